"""Planning one home's flexible loads for its own lowest bill, with its neighbours as a pool.

Trade with the neighbours counts at the price that the settlement gives. So a load serves them only
where its owner gains, and the plan that the home would follow alone is always open to it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deltagrid.files.community import Member
from deltagrid_chaincode.unpacking import unpacks_through

from .car import CarPlan, Stay, car_plan, car_task
from .connection import Connection
from .hedging import Problem, Tank, Trades, hedge
from .local_market import LocalMarket, expect_market, own_heating_kw
from .neighbourhood import Neighbourhood
from .optimiser import Trade
from .plan import charge_curve
from .prospect import STEP_S
from .site import Battery, Floats

__all__ = ["Part", "Pools"]

_STEP_H = STEP_S / 3600
_TINY_KW, _EMPTY_KWH, _TINY_PRICE = 1e-3, 1e-4, 1e-6
# The skies' own plans know their weather, and so are too sure of what waiting would bring.
_WORTH_OF_WAITING_PER_H = 0.002  # of the mean price
# An order answers the last slot, so some of a battery's trade misses the neighbours.
_TRADE_THAT_ARRIVES = 0.8


@unpacks_through("soc")
class Part(NamedTuple):
    """One home's plan. Each array is indexed by sky and step."""

    net_kw: Floats  # the community's PV less its inflexible demand
    grid_kw: Floats  # import beyond what the neighbours supply; negative: export beyond their need
    heater_kw: Floats
    unbidden_kw: Floats  # the part of `heater_kw` that needs no bidding
    battery_kw: Floats
    soc: Floats  # at the step's end
    heater_waits: tuple[int, ...] = ()  # the steps in which the neighbours' surplus is too dear
    car: CarPlan | None = None


class Pools:
    """Plans a member's loads against its share of the neighbours' pooled surplus and deficit."""

    def __init__(
        self,
        members: Sequence[Member],
        connection: Connection,
        wear_per_kwh: float,
        demand_per_home_kw: float = 0.3,
    ) -> None:
        self._members, self._connection = members, connection
        self._wear_per_kwh, self._demand_kw = wear_per_kwh, demand_per_home_kw

    def plan(
        self,
        own: int,
        homes: Neighbourhood,
        prices: Floats,
        today: int,
        time_limit_s: float,
        stay: Stay | None = None,
    ) -> Part:
        """Find the plan with the lowest expected bill for member `own`. Raises SolverError.

        `prices` has a row for buying and one for selling. `today` counts the steps until midnight.
        """
        battery = self._battery(own, float(homes.soc[own]), prices)
        present = stay.present if stay else np.zeros(prices.shape[1])
        prices = prices if battery else prices[:, : max(today, int(present.sum()))]
        present = present[: prices.shape[1]]
        homes = homes._replace(net_kw=homes.net_kw[:, :, : prices.shape[1]].copy())
        (buy, sell), steps = prices, np.arange(prices.shape[1])
        is_today = heating = steps < today
        if self._connection.is_limited:
            # The agent finishes a late tank at full power. So end early, even with no sun at all.
            heating = steps < max(today - self._connection.steps_between_turns, 1)
            homes.net_kw[:, 0, 1:] = np.minimum(homes.net_kw[:, 0, 1:], 0)
        own_kw, room_kwh = homes.net_kw[own], float(homes.tank_room_kwh[own])
        tanks = self._tanks(own, own_kw * is_today, room_kwh, heating, today)
        nothing, wallbox = 0 * own_kw, None
        unbidden_kw = tanks["today"].unbidden_kw if "today" in tanks else nothing
        if stay:
            tanks["car"], wallbox = car_task(stay, own_kw, unbidden_kw)
        car_kwh = stay.needs_kwh * present if stay else 0
        market = expect_market(self._members, own, homes, prices, today, self._demand_kw, car_kwh)
        tilt = _WORTH_OF_WAITING_PER_H * np.abs(buy).mean() * _STEP_H * steps[::-1]
        local, arrives = market.price_per_kwh, _TRADE_THAT_ARRIVES if battery else 1
        is_open = buy > sell
        bought = Trade(
            (market.covered_kw + market.spare_kw) * is_open, buy - arrives * (buy - local) - tilt
        )
        sold = Trade(market.wanted_kw * is_open, sell + arrives * (local - sell) - tilt)
        problem = Problem(
            _STEP_H,
            own_kw,
            buy + tilt,
            sell - tilt,
            np.abs(np.diff([buy, sell, heating, is_today, present], prepend=0)).sum(axis=0) > 0,
            tanks,
            battery,
            float(self._connection.battery_kw[own]),
        )
        may_sell = _may_sell(battery, own_kw, market, sold, prices) if battery else nothing
        found = hedge(problem, time_limit_s, Trades(bought, sold, may_sell), wallbox)
        heater_kw = found.get("today", nothing) + found.get("tomorrow", nothing)
        battery_kw = found.get("battery", nothing)
        car_kw = found.get("car", nothing)
        home_kw = heater_kw + battery_kw + car_kw - own_kw
        grid_kw = home_kw - np.clip(home_kw, -sold.most_kw, bought.most_kw)
        return Part(
            homes.net_kw.sum(axis=0),
            grid_kw,
            heater_kw,
            unbidden_kw,
            battery_kw,
            charge_curve(battery, battery_kw, _STEP_H) if battery else nothing,
            _heater_waits(tanks["today"], own_kw, market, prices) if "today" in tanks else (),
            car_plan(car_kw, home_kw, grid_kw, market, prices) if stay else None,
        )

    def _tanks(
        self, own: int, own_kw: Floats, room_kwh: float, heating: NDArray[np.bool_], today: int
    ) -> dict[str, Tank]:
        tanks: dict[str, Tank] = {}
        if not (heater := self._members[own].heater):
            return tanks
        bought_kw, later = self._connection.heater_kw[own], len(heating) - today
        if room_kwh > _EMPTY_KWH:
            unbidden_kw = own_heating_kw(self._members[own], own_kw, room_kwh)
            tanks["today"] = Tank(heater.power_kw, room_kwh, bought_kw * heating, unbidden_kw)
        if later > 0:
            needs_kwh = heater.capacity_kwh * min(later * _STEP_H / 24, 1)
            is_later = np.arange(len(heating)) >= today
            tanks["tomorrow"] = Tank(heater.power_kw, needs_kwh, bought_kw * is_later, 0 * own_kw)
        return tanks

    def _battery(self, own: int, soc: float, prices: Floats) -> Battery | None:
        if not ((battery := self._members[own].battery) and np.isfinite(soc)):
            return None
        # What is left at the end spares a later purchase, unless the sun fills the battery anyway.
        cheapest = prices[0].min()
        worth = max(min((cheapest + prices[1].mean()) / 2, cheapest), 0)
        return Battery.model_construct(
            capacity_kwh=battery.capacity_kwh,
            power_kw=battery.power_kw,
            efficiency=battery.efficiency,
            min_soc=battery.min_soc,
            max_soc=max(battery.max_soc, soc),  # a charge above its range is not to be dumped
            soc=soc,
            leftover_per_kwh=worth * battery.efficiency,
            wear_per_kwh=self._wear_per_kwh,
        )


def _may_sell(
    battery: Battery, own_kw: Floats, market: LocalMarket, sold: Trade, prices: Floats
) -> Floats:
    """Give 1 where a sale pays for refilling the battery, which may come after the plan's end."""
    buy, sell = prices
    refill = np.where(market.spare_kw[1] > _TINY_KW, market.price_per_kwh[1], buy)
    if own_kw[1].sum() > 0:
        refill = np.where(own_kw[1] > 0, sell, refill)
    earned = np.maximum(sold.price_per_kwh, sell) - battery.wear_per_kwh
    return np.where(earned * battery.efficiency**2 > refill.min(), 1.0, 0.0)


def _heater_waits(
    tank: Tank, own_kw: Floats, market: LocalMarket, prices: Floats
) -> tuple[int, ...]:
    """List the steps whose local price is above that of the heat which an order would replace."""
    skies = zip(tank.unbidden_kw, own_kw, *market, strict=True)
    worth = np.mean(
        [_last_heat_per_kwh(tank, kw, net, LocalMarket(*rest), prices) for kw, net, *rest in skies]
    )
    # While there is a surplus to order, the local price is at most midway between the grid's.
    ordered = np.minimum(market.price_per_kwh[1], prices.mean(axis=0))
    return tuple(np.flatnonzero(ordered > worth + _TINY_PRICE).tolist())


def _last_heat_per_kwh(
    tank: Tank, unbidden_kw: Floats, own_kw: Floats, market: LocalMarket, prices: Floats
) -> float:
    """Give what the tank's last kWh costs under one sky, if the cheapest are taken first."""
    (buy, sell), local = prices, market.price_per_kwh
    lacking_kwh = tank.needs_kwh - unbidden_kw.sum() * _STEP_H
    if lacking_kwh < _EMPTY_KWH / 2:  # its own panels fill it, so that kWh could be sold instead
        last = np.flatnonzero(unbidden_kw > 0)[-1]
        is_wanted = market.wanted_kw[last] > own_kw[last] - unbidden_kw[last] + _TINY_KW
        return float(local[last] if is_wanted else sell[last])
    free_kw = (tank.power_kw - unbidden_kw) * (tank.bought_kw > 0)
    spare_kw = np.minimum(market.spare_kw, free_kw)
    costs = np.append(local, buy)
    powers_kw = np.append(spare_kw, np.minimum(free_kw - spare_kw, tank.bought_kw))
    order = np.argsort(costs)
    place = np.searchsorted(np.cumsum(powers_kw[order]) * _STEP_H, lacking_kwh)
    return float(costs[order][min(int(place), len(costs) - 1)])
