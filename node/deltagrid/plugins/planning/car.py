"""A car's part in a plan: when it is there, what the fuse leaves, and what is due by when."""

from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from deltagrid.files.community import Member
from deltagrid.model.arrays import HOUR_S, resampled
from deltagrid.model.car import MAINS_V, MOST_STAGGER_S, USUAL_PEAK_W, Car, expected_pace
from deltagrid.model.local_time import local_day
from deltagrid.plugins import View

from .hedging import Tank, Wallbox
from .local_market import LocalMarket, until_full
from .prospect import STEP_S
from .site import Floats

__all__ = ["CarPlan", "Stay", "car_plan", "car_task", "stay_of"]

_STEP_H = STEP_S / HOUR_S
_PAST_HOURS = 48
_TINY_KW, _TINY_PRICE = 1e-3, 1e-6


class Stay(NamedTuple):
    """A car that is plugged in and needs energy. The arrays have a value for each step."""

    car: Car
    needs_kwh: float
    present: Floats  # 1 until the departure
    due_kwh: Floats  # by the step's end; with less, the agent would begin its top-up


class CarPlan(NamedTuple):
    """A car's part of its home's plan."""

    power_kw: Floats  # by sky and step
    waits: tuple[int, ...]  # the steps in which the neighbours' surplus is too dear


def stay_of(member: Member, view: View, zone: ZoneInfo, times_s: Floats) -> Stay | None:
    """Describe the home's car, or give None if there is nothing to plan for it."""
    car, measured = member.car, view.devices.get("car")
    if not (car and measured and measured.ready and measured.state_of_charge is not None):
        return None
    if (needs_kwh := car.need_kwh * (1 - measured.state_of_charge)) <= 0:
        return None
    departure_s, history = car.departure_s(view.time_s, zone), view.history
    hours = range(int(view.time_s // HOUR_S) - _PAST_HOURS, int(view.time_s // HOUR_S))
    past_w = resampled(history, history.demand_w, hours, HOUR_S) if history.demand_w else [0]
    tanks = 1 + (departure_s > local_day(view.time_s, zone).end_s)
    peak_w = float(np.nanmax([USUAL_PEAK_W, *past_w]))
    pace = expected_pace(car, peak_w, np.inf, member.heater, tanks)
    leads_s = departure_s - times_s - STEP_S - MOST_STAGGER_S - history.step_s
    due_kwh = [max(needs_kwh - pace.milliwh_in(lead_s) / 1e6, 0) for lead_s in leads_s]
    return Stay(car, needs_kwh, np.where(times_s < departure_s, 1.0, 0.0), np.array(due_kwh))


def car_task(stay: Stay, net_kw: Floats, heating_kw: Floats) -> tuple[Tank, Wallbox]:
    """Give the car as a tank that fills by its departure, with the limits that only a car has.

    `net_kw` is the home's surplus, and `heating_kw` what its heater takes of it, by sky and step.
    """
    car, steps = stay.car, net_kw.shape[1]
    present, usable_w = stay.present[:steps], np.vectorize(car.usable_w, otypes=[float])
    bought_kw = usable_w(car.room_w(0) + 1000 * car.phases * np.minimum(net_kw[1], 0)) / 1000
    bought_kw *= present
    own_kw = until_full(usable_w(1000 * (net_kw - heating_kw)) / 1000 * present, stay.needs_kwh)
    return Tank(car.power_kw, stay.needs_kwh, bought_kw, own_kw), Wallbox(
        min(car.least_w / 1000, stay.needs_kwh / _STEP_H),
        car.phases,
        car.fuse_a * MAINS_V / 1000,
        np.minimum(stay.due_kwh[:steps], np.cumsum(bought_kw) * _STEP_H),
    )


def car_plan(
    car_kw: Floats, home_kw: Floats, grid_kw: Floats, market: LocalMarket, prices: Floats
) -> CarPlan:
    """Add the steps whose local price is above that of the dearest kWh in the car's plan."""
    (buy, sell), local = prices, market.price_per_kwh
    costs = np.where(grid_kw > _TINY_KW, buy, np.where(home_kw > _TINY_KW, local, sell))
    worth = np.where(car_kw > _TINY_KW, costs, -np.inf).max(axis=1).mean()
    # While there is a surplus to order, the local price is at most midway between the grid's.
    ordered = np.minimum(local[1], prices.mean(axis=0))
    return CarPlan(car_kw, tuple(np.flatnonzero(ordered > worth + _TINY_PRICE).tolist()))
