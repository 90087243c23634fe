"""Planning the neighbourhood as one site, and taking one home's part of that plan.

Similar tanks are pooled, and so are all batteries, so the problem does not grow with the number of
homes. Every home solves the same problem from what all have shared, so their parts fit together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deltagrid.files.community import Member
from deltagrid.model.battery import clamp, soc_after

from .connection import Connection
from .hedging import Problem, Tank, hedge
from .neighbourhood import Neighbourhood
from .plan import charge_curve
from .prospect import STEP_S
from .site import Battery, Floats

__all__ = ["Part", "Pools"]

_STEP_H = STEP_S / 3600
_SUNNY_POOLS = 3
_SLOW = 1.5  # times the usual time to fill a tank
_EMPTY_KWH = 1e-4
# The skies' own plans know their weather, and so are too sure of what waiting would bring.
_WORTH_OF_WAITING_PER_H = 0.002  # of the mean price


class Part(NamedTuple):
    """One home's part of the common plan. Each array is indexed by sky and step."""

    net_kw: Floats  # the community's PV less its inflexible demand
    grid_kw: Floats  # the community's import
    heater_kw: Floats
    unbidden_kw: Floats  # the part of `heater_kw` that needs no bidding
    battery_kw: Floats
    soc: Floats  # at the step's end


class Pools:
    """Groups the members' tanks and batteries into pools, and plans them together."""

    def __init__(
        self, members: Sequence[Member], connection: Connection, wear_per_kwh: float
    ) -> None:
        self._members, self._connection, self._wear_per_kwh = members, connection, wear_per_kwh
        heaters = {number: m.heater for number, m in enumerate(members) if m.heater}
        self._rated_kw = np.array([m.heater.power_kw if m.heater else 0.0 for m in members])
        self._tanks_kwh = sum(heater.capacity_kwh for heater in heaters.values())
        self._modulates = np.array([bool(m.heater and m.heater.modulating) for m in members])
        sunny = sorted(
            (number for number in heaters if members[number].pv_kw),
            key=lambda number: -members[number].pv_kw / heaters[number].capacity_kwh,
        )
        hours = {number: each.capacity_kwh / each.power_kw for number, each in heaters.items()}
        usual_h = np.median(list(hours.values())) if hours else 0
        self._pools: dict[str, list[int]] = {}
        for number in heaters:
            rank = sunny.index(number) * _SUNNY_POOLS // len(sunny) if number in sunny else "none"
            name = f"panels {rank}, slow {hours[number] > _SLOW * usual_h}"
            self._pools.setdefault(name, []).append(number)

    def plan(
        self, own: int, homes: Neighbourhood, prices: Floats, today: int, time_limit_s: float
    ) -> Part:
        """Plan all pools, and return the part of member `own`. Raises SolverError.

        `prices` has a row for buying and one for selling. `today` counts the steps until midnight.
        """
        battery = self._battery(homes.soc, prices)
        steps = prices.shape[1] if battery else today
        (buy, sell), net_kw = prices[:, :steps], homes.net_kw[:, :, :steps].copy()
        is_today = np.arange(steps) < today
        heating = is_today
        if self._connection.is_limited:
            # The agent finishes a late tank at full power. So end early, even with no sun at all.
            heating = np.arange(steps) < max(today - self._connection.steps_between_turns, 1)
            net_kw[:, 0, 1:] = np.minimum(net_kw[:, 0, 1:], 0)
        tanks = {
            name: self._tank(numbers, homes.tank_room_kwh, net_kw * is_today, heating)
            for name, numbers in self._pools.items()
            if homes.tank_room_kwh[numbers].sum() > _EMPTY_KWH
        }
        total_kw = net_kw.sum(axis=0)
        if self._pools and steps > today:
            needs_kwh = self._tanks_kwh * min((steps - today) * _STEP_H / 24, 1)
            bought_kw = self._connection.heater_kw.sum() * ~is_today
            tanks["tomorrow"] = Tank(self._rated_kw.sum(), needs_kwh, bought_kw, 0 * total_kw)
        tilt = _WORTH_OF_WAITING_PER_H * np.abs(buy).mean() * _STEP_H * np.arange(steps)[::-1]
        breaks = np.abs(np.diff([buy, sell, heating, is_today], prepend=0)).sum(axis=0) > 0
        battery_bought_kw = float(self._connection.battery_kw[np.isfinite(homes.soc)].sum())
        problem = Problem(
            _STEP_H, total_kw, buy + tilt, sell, breaks, tanks, battery, battery_bought_kw
        )
        found = hedge(problem, time_limit_s)
        heater_kw = unbidden_kw = battery_kw = soc = 0 * total_kw
        for name, tank in tanks.items():
            if own in self._pools.get(name, ()):
                share = homes.tank_room_kwh[own] / tank.needs_kwh
                heater_kw, unbidden_kw = share * found[name], share * tank.unbidden_kw
        if battery and np.isfinite(homes.soc[own]):
            battery_kw, soc = self._battery_part(own, homes.soc[own], battery, found["battery"])
        grid_kw = sum(found.values()) - total_kw
        return Part(total_kw, grid_kw, heater_kw, unbidden_kw, battery_kw, soc)

    def _tank(
        self, numbers: list[int], room_kwh: Floats, net_kw: Floats, heating: NDArray[np.bool_]
    ) -> Tank:
        """Pool these tanks. They heat in proportion to their room, so the slowest sets the pace."""
        room_kwh, rated_kw = room_kwh[numbers], self._rated_kw[numbers]
        needs_kwh, full_kw = float(room_kwh.sum()), rated_kw[:, None, None]
        own_kw = np.clip(net_kw[numbers], 0, full_kw)
        own_kw *= self._modulates[numbers, None, None] | (own_kw == full_kw)
        taken = np.minimum(np.cumsum(own_kw, axis=2), room_kwh[:, None, None] / _STEP_H)
        unbidden_kw = np.diff(taken.sum(axis=0), prepend=0, axis=1)
        power_kw = max(needs_kwh / (room_kwh / rated_kw).max(), unbidden_kw.max())
        bought_kw = needs_kwh / (room_kwh / self._connection.heater_kw[numbers]).max()
        return Tank(power_kw, needs_kwh, bought_kw * heating, unbidden_kw)

    def _battery(self, soc: Floats, prices: Floats) -> Battery | None:
        """Pool the batteries' ranges of daily use into one battery that runs from empty to full."""
        capacity_kwh = stored_kwh = power_kw = kept_kwh = 0.0
        for member, charge in zip(self._members, soc, strict=True):
            if (each := member.battery) and np.isfinite(charge):
                usable_kwh = (each.max_soc - each.min_soc) * each.capacity_kwh
                capacity_kwh += usable_kwh
                stored_kwh += min(max(charge - each.min_soc, 0) * each.capacity_kwh, usable_kwh)
                power_kw += each.power_kw
                kept_kwh += each.efficiency * usable_kwh
        if not capacity_kwh:
            return None
        # What is left at the end spares a later purchase, unless the sun fills the battery anyway.
        cheapest, efficiency = prices[0].min(), kept_kwh / capacity_kwh
        worth = max(min((cheapest + prices[1].mean()) / 2, cheapest), 0)
        return Battery.model_construct(
            capacity_kwh=capacity_kwh,
            power_kw=power_kw,
            efficiency=efficiency,
            min_soc=0,
            max_soc=1,
            soc=stored_kwh / capacity_kwh,
            leftover_per_kwh=worth * efficiency,
            wear_per_kwh=self._wear_per_kwh,
        )

    def _battery_part(
        self, own: int, soc: float, pool: Battery, pool_kw: Floats
    ) -> tuple[Floats, Floats]:
        """Give the power and charge of this home's battery, from the pool's power.

        It fills the same share of its room as the pool does, or gives the same share of its charge.
        """
        battery = self._members[own].battery
        assert battery
        levels = np.insert(charge_curve(pool, pool_kw, _STEP_H), 0, pool.soc, axis=1)
        change, before = np.diff(levels), levels[:, :-1]
        shares = change / np.maximum(np.where(change > 0, 1 - before, before), 1e-9)
        power_kw, socs = np.zeros((2, *pool_kw.shape))
        whole_kw = battery.capacity_kwh / _STEP_H
        for sky, row in enumerate(shares.tolist()):
            now = soc
            for step, share in enumerate(row):
                if share > 0:
                    kw = share * max(battery.max_soc - now, 0) * whole_kw / battery.efficiency
                else:
                    kw = share * max(now - battery.min_soc, 0) * whole_kw * battery.efficiency
                if now < battery.min_soc:  # it comes back to its floor first, whatever the price
                    lacking_kw = (battery.min_soc - now) * whole_kw / battery.efficiency
                    kw = max(kw, min(lacking_kw, self._connection.battery_kw[own]))
                power_kw[sky, step] = kw = clamp(kw, -battery.power_kw, battery.power_kw)
                socs[sky, step] = now = soc_after(battery, now, 1000 * kw, STEP_S)
        return power_kw, socs
