"""One home's part in the plant: its outlook, its battery's plan, and what it offers."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple
from zoneinfo import ZoneInfo

from deltagrid.model.battery import Battery, clamp, soc_after
from deltagrid.model.local_time import local_day
from deltagrid.model.series import PLANNED_EXPORT
from deltagrid.model.worth import (
    Tariff,
    band_w,
    call_costs_per_kwh,
    night_limit_per_kwh,
    night_target_soc,
)
from deltagrid.plugins import (
    BatteryControl,
    BatteryOffer,
    BatteryPlan,
    Bid,
    Price,
    View,
    expected_w,
)

from .settings import VppSettings

__all__ = [
    "HOUR_S",
    "BatteryPlanner",
    "Outlook",
    "band_w",
    "battery_offer",
    "planned_exports_w",
    "price_at",
    "roll_forward",
    "surplus_outlook",
    "tariffs",
]

HOUR_S = 3600

_HOURS_AHEAD = 40  # from a late neighbour's noon to the end of a long tomorrow
_BID_STANDS_S = 1200  # until the next step has surely replaced it
_MOST_BID_PER_KWH = 1e6
_COVERED_W = _CRUMB_WH = 10


class Outlook(NamedTuple):
    """A home's expected PV minus demand, as hourly means from `start_s`."""

    start_s: int
    surplus_w: Sequence[float]


def surplus_outlook(view: View) -> Outlook:
    """Estimate PV minus demand for the hours ahead.

    Where no past day is known, it assumes the recent mean demand and no sun.
    """
    start_s = int(view.time_s // HOUR_S) * HOUR_S
    times_s = range(start_s, start_s + _HOURS_AHEAD * HOUR_S, HOUR_S)
    pv_w, demand_w = (expected_w(view, name, times_s, HOUR_S) for name in ("pv", "demand"))
    if any(map(math.isnan, demand_w)):
        recent_w = view.history.demand_w[-24 * HOUR_S // view.history.step_s :]
        mean_w = fmean([power_w for power_w in recent_w if not math.isnan(power_w)] or [0])
        demand_w = [mean_w if math.isnan(power_w) else power_w for power_w in demand_w]
    surplus_w = [(0 if math.isnan(a) else a) - b for a, b in zip(pv_w, demand_w, strict=True)]
    return Outlook(start_s, surplus_w)


def planned_exports_w(view: View, start_s: int) -> list[float]:
    """The hourly means of the export that a planner expects, as far as its plan reaches."""
    published = (each for series in view.outputs.values() for each in series)
    plan = next((each for each in published if each.name == PLANNED_EXPORT and each.values), None)
    if plan is None or plan.start_s >= start_s + HOUR_S:
        return []
    end_s = min(plan.start_s + plan.step_s * len(plan.values), start_s + _HOURS_AHEAD * HOUR_S)
    piece_s = math.gcd(plan.step_s, HOUR_S, plan.start_s - start_s)
    return [
        fmean(
            plan.values[(time_s - plan.start_s) // plan.step_s]
            for time_s in range(max(hour_s, plan.start_s), hour_s + HOUR_S, piece_s)
        )
        for hour_s in range(start_s, end_s - HOUR_S + 1, HOUR_S)
    ]


def tariffs(prices: Sequence[Price], time_s: float, for_s: float = 24 * HOUR_S) -> list[Tariff]:
    """The known prices from a time on. There are none if the price at that time is not known."""
    known = (p for p in prices if p.until_s > time_s and p.from_s < time_s + for_s)
    return (
        [Tariff(p.buy_per_kwh, p.sell_per_kwh) for p in known] if price_at(prices, time_s) else []
    )


def price_at(prices: Sequence[Price], time_s: float) -> Price | None:
    return next((price for price in prices if price.from_s <= time_s < price.until_s), None)


def roll_forward(
    battery: Battery, soc: float, plans: Sequence[BatteryPlan], outlook: Outlook
) -> tuple[list[float], list[float]]:
    """Predict the home's export in each hour, and its battery's charge at that hour's end."""
    control, exports_w, socs = BatteryControl(battery, HOUR_S), [], []
    control.plans = plans
    for hour, surplus_w in enumerate(outlook.surplus_w):
        power_w = control.own_w(outlook.start_s + (hour + 1) * HOUR_S - 1, soc, surplus_w, 0)
        soc = soc_after(battery, soc, power_w, HOUR_S)
        exports_w.append(surplus_w - power_w)
        socs.append(soc)
    return exports_w, socs


def battery_offer(
    settings: VppSettings,
    battery: Battery,
    soc: float,
    outlook: Outlook,
    zone: ZoneInfo,
    view: View | None = None,
) -> BatteryOffer:
    """Offer the battery to the neighbours, and bid for calls if the view has prices.

    It gives only what the home does not need for the rest of its day.
    """
    hours = math.ceil((local_day(outlook.start_s, zone).end_s - outlook.start_s) / HOUR_S)
    today = outlook._replace(surplus_w=outlook.surplus_w[:hours])
    exports_w, _ = roll_forward(battery, min(soc, settings.give_above_soc), (), today)
    up, down = _bids(settings, battery, soc, view) if view else (None, None)
    return BatteryOffer(
        outlook.start_s,
        outlook.start_s + _HOURS_AHEAD * HOUR_S,
        take_below_soc=settings.take_below_soc,
        give_above_soc=settings.give_above_soc if min(exports_w) > -_COVERED_W else 1,
        up=up,
        down=down,
        only_at_a_gain=True,
    )


def _bids(
    settings: VppSettings, battery: Battery, soc: float, view: View
) -> tuple[Bid | None, Bid | None]:
    """Bid the cost of a call and a margin. A fuller battery asks less for its energy."""
    if not (after := tariffs(view.prices, view.time_s)):
        return None, None
    up, down = call_costs_per_kwh(battery, tariffs(view.prices, view.time_s, _BID_STANDS_S), after)
    ask, spread = settings.ask_per_kwh, settings.spread_per_kwh
    return (
        Bid(min(up + ask + spread * (1 - soc), _MOST_BID_PER_KWH), spread),
        Bid(min(down + ask + spread * soc, _MOST_BID_PER_KWH), spread),
    )


class BatteryPlanner:
    """Plans a battery's return to its daily range after a call, and its charge for the morning."""

    def __init__(self, settings: VppSettings, battery: Battery, zone: ZoneInfo) -> None:
        self._settings, self._battery, self._zone = settings, battery, zone
        self._recovery_s: int | None = None
        self._holding: list[BatteryPlan] = []

    def plans(self, soc: float, view: View, outlook: Outlook) -> list[BatteryPlan]:
        is_planned = planned_exports_w(view, outlook.start_s)  # then the planner does the buying
        night = [] if is_planned else self._night_purchase(soc, view, outlook)
        # What was bought is held until the morning, also once the cheap hours are over.
        begun = [plan for plan in self._holding if plan.from_s <= view.time_s < plan.until_s]
        self._holding = begun or night[-1:]
        return [*self._recovery(soc, view.time_s, outlook.start_s), *night, *begun]

    def _recovery(self, soc: float, time_s: float, hour_s: int) -> list[BatteryPlan]:
        """Plan the return to the daily range, in the first hour that can still be traded.

        To return at once would undo the call.
        """
        battery = self._battery
        lacking_soc = clamp(soc, battery.min_soc, battery.max_soc) - soc
        lacking_wh = lacking_soc * battery.capacity_kwh * 1000
        if abs(lacking_wh) < _CRUMB_WH:
            self._recovery_s = None
            return []
        if self._recovery_s is None or self._recovery_s < hour_s:
            self._recovery_s = hour_s + (self._settings.intraday_lead_hours + 1) * HOUR_S
        span = self._recovery_s, self._recovery_s + HOUR_S
        power_w = lacking_wh * HOUR_S / min(span[1] - time_s, HOUR_S)
        if power_w > 0:
            return [BatteryPlan(*span, least_w=power_w / battery.efficiency)]
        return [BatteryPlan(*span, most_w=power_w * battery.efficiency)]

    def _night_purchase(self, soc: float, view: View, outlook: Outlook) -> list[BatteryPlan]:
        """Plan to charge in the night's cheapest hours.

        It buys nothing if the sun will fill the battery, or if the losses cost more than is gained.
        """
        settings, battery, zone = self._settings, self._battery, self._zone
        day = local_day(view.time_s, zone)
        if view.time_s >= day.at_s(settings.morning):
            day = local_day(day.end_s, zone)
        morning_s, whole_wh = day.at_s(settings.morning), battery.capacity_kwh * 1000
        night, daytime_prices, sun_wh = [], [], 0.0
        for hour, surplus_w in enumerate(outlook.surplus_w):
            time_s = outlook.start_s + hour * HOUR_S
            price = price_at(view.prices, max(time_s, view.time_s))
            if price and day.start_s <= time_s < morning_s:
                night.append((price.buy_per_kwh, -time_s))  # of equal hours, the later
            elif morning_s <= time_s < day.end_s:
                daytime_prices += [price.buy_per_kwh] if price else []
                sun_wh += max(surplus_w, 0)
        target_soc = night_target_soc(battery, settings.morning_soc, sun_wh / 1000)
        if not daytime_prices or target_soc <= battery.min_soc:
            return []
        worth = night_limit_per_kwh(battery, daytime_prices)
        cheapest = sorted(night)[: settings.night_hours]
        starts_s = sorted(-key for price, key in cheapest if price < worth)
        if not starts_s:
            return []
        hours_before = (starts_s[0] - outlook.start_s) // HOUR_S
        before = outlook._replace(surplus_w=outlook.surplus_w[:hours_before])
        soc = [soc, *roll_forward(battery, soc, (), before)[1]][-1]
        # Spread over the hours, so that the plant's batteries do not all draw full power at once.
        buying_h = len(starts_s) - max(view.time_s - starts_s[0], 0) / HOUR_S
        least_w = max(target_soc - soc, 0) * whole_wh / battery.efficiency / buying_h
        return [
            *(
                BatteryPlan(start_s, start_s + HOUR_S, least_w=least_w, ceiling_soc=target_soc)
                for start_s in (starts_s if least_w else ())
            ),
            BatteryPlan(starts_s[0], morning_s, floor_soc=target_soc),
        ]
