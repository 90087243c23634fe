"""What one home can expect to trade with its neighbours, and at which price.

Every home works this out from the same shared estimates, and counts only on its own share. So no
two homes count on the same surplus, or on the same deficit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deltagrid.files.community import Member
from deltagrid_chaincode.rules import local_price
from deltagrid_chaincode.units import MICRO_PER_UNIT

from .neighbourhood import Neighbourhood
from .prospect import STEP_S
from .site import Floats

__all__ = ["LocalMarket", "expect_market", "own_heating_kw", "until_full"]

_STEP_H = STEP_S / 3600
_TINY = 1e-6


class LocalMarket(NamedTuple):
    """The trade that is open to one home. Each array is indexed by sky and step."""

    price_per_kwh: Floats
    covered_kw: Floats  # the part of its firm deficit that the neighbours cover
    spare_kw: Floats  # its share of the surplus that is left after all firm deficits
    wanted_kw: Floats  # what the neighbours would buy from it


def own_heating_kw(member: Member, net_kw: Floats, room_kwh: float) -> Floats:
    """Give what a heater takes from its own panels if it is left alone, by sky and step."""
    if not member.heater:
        return np.zeros_like(net_kw)
    own_kw = np.clip(net_kw, 0, member.heater.power_kw)
    if not member.heater.modulating:
        own_kw *= own_kw == member.heater.power_kw
    return until_full(own_kw, room_kwh)


def expect_market(
    members: Sequence[Member],
    own: int,
    homes: Neighbourhood,
    prices: Floats,
    today: int,
    demand_per_home_kw: float,
    car_kwh: Floats | float = 0,
) -> LocalMarket:
    """Predict the settlement for member `own`. `today` counts the steps until midnight.

    `car_kwh` is what its car needs, in each step. The neighbours' cars are in their own estimates.
    """
    tanks_kwh = np.array([m.heater.capacity_kwh if m.heater else 0.0 for m in members])
    days = (slice(today), homes.tank_room_kwh), (slice(today, None), tanks_kwh)
    taken_kw = np.zeros_like(homes.net_kw)  # by the heaters, from their own panels
    unfilled_kwh = np.zeros_like(homes.net_kw)  # the room that this leaves in the day's tank
    for day, rooms_kwh in days:
        for number, (member, room_kwh) in enumerate(zip(members, rooms_kwh, strict=True)):
            own_kw = own_heating_kw(member, homes.net_kw[number, :, day], room_kwh)
            taken_kw[number, :, day] = own_kw
            unfilled_kwh[number, :, day] = room_kwh - own_kw.sum(axis=1, keepdims=True) * _STEP_H
    flows_kw = homes.net_kw - taken_kw
    for number, member in enumerate(members):
        if member.battery and number != own:  # it serves its own home first
            flows_kw[number] = _beyond_battery(member, flows_kw[number], homes.soc[number])
    surplus_kw, firm_kw = np.maximum(flows_kw, 0), np.maximum(-flows_kw, 0)
    supply_kw, need_kw = surplus_kw.sum(axis=0), firm_kw.sum(axis=0)
    spare_kw = np.maximum(supply_kw - need_kw, 0)
    sold_kw = surplus_kw[own] * np.minimum(need_kw / np.maximum(supply_kw, _TINY), 1)
    covered_kw = firm_kw[own] * np.minimum(supply_kw / np.maximum(need_kw, _TINY), 1)
    lacking_kw = np.maximum(need_kw - supply_kw, 0) - (firm_kw[own] - covered_kw)
    theirs_kw = spare_kw - (surplus_kw[own] - sold_kw)  # a home cannot buy its own surplus
    # The market serves heaters before batteries.
    left_kw = theirs_kw - np.hstack(
        [until_full(theirs_kw[:, day], unfilled_kwh[:, :, day].sum(axis=0)) for day, _ in days]
    )
    of_batteries = _share(np.array([m.battery.power_kw if m.battery else 0 for m in members]), own)
    unfilled_kwh[own] += car_kwh
    return LocalMarket(
        _prices(members, homes.net_kw, prices, demand_per_home_kw),
        covered_kw,
        np.maximum(_share(unfilled_kwh, own) * theirs_kw, of_batteries * left_kw).clip(0),
        # A tank that is filled beforehand frees its roof for the neighbours.
        sold_kw + np.maximum(_share(taken_kw, own), of_batteries) * lacking_kw.clip(0),
    )


def _share(by_member: Floats, own: int) -> Floats:
    return np.asarray(by_member[own] / np.maximum(by_member.sum(axis=0), _TINY))


def until_full(power_kw: Floats, room_kwh: Floats | float) -> Floats:
    """Give this power in each step until the room is filled, and nothing afterwards."""
    taken = np.minimum(np.cumsum(power_kw, axis=-1), room_kwh / _STEP_H)
    return np.diff(taken, prepend=0, axis=-1)


def _beyond_battery(member: Member, net_kw: Floats, soc: float) -> Floats:
    """Give the surplus that a neighbour's battery leaves. Nobody counts on that home's deficit."""
    battery = member.battery
    assert battery
    soc = battery.min_soc if np.isnan(soc) else soc
    room_kwh = max(battery.max_soc - soc, 0) * battery.capacity_kwh
    used_kwh = np.cumsum(np.maximum(-net_kw, 0), axis=1) * _STEP_H
    usable_kwh = (battery.max_soc - battery.min_soc) * battery.capacity_kwh
    surplus_kw = np.maximum(net_kw, 0)
    room = np.minimum(room_kwh + used_kwh, room_kwh + usable_kwh) / battery.efficiency
    stored_kw = until_full(np.minimum(surplus_kw, battery.power_kw), room)
    return np.maximum(surplus_kw - stored_kw, 0)


def _prices(
    members: Sequence[Member], net_kw: Floats, prices: Floats, demand_per_home_kw: float
) -> Floats:
    """Apply the contract's price rule. Homes share only their net, so panels hide a demand."""
    hidden_kw = np.array([demand_per_home_kw * bool(member.pv_kw) for member in members])
    demand_kw = np.maximum(-net_kw, hidden_kw[:, None, None]).sum(axis=0)
    columns = np.broadcast_arrays(demand_kw + net_kw.sum(axis=0), demand_kw, *prices)
    rows = np.rint(np.reshape(columns, (4, -1)).T * MICRO_PER_UNIT).astype(np.int64).tolist()
    return np.reshape([local_price(*row) for row in rows], demand_kw.shape) / MICRO_PER_UNIT
