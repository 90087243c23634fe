"""How far a battery can serve the neighbours at a gain, judged by its home's last week."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH, PriceInterval

from ..model.battery import Battery, followed_w
from ..model.worth import (
    HOURS_AHEAD,
    Hour,
    Layer,
    Tariff,
    highest_paying_soc,
    layers,
    lowest_paying_soc,
)
from .backlog import MeteredSlot

__all__ = ["OwnersInterest", "tariff_in"]

_HOUR_S, _DAY_H = 3600, 24
_DAYS = 7
_FRESH_S = 900
_CLEAR_SHARE = 0.8  # of their rating is what panels give at a clear noon
_STANDBY_KW = 0.02  # an idle inverter's meter may show this much
_NO_SHARING = math.inf, -math.inf


@dataclass(slots=True)
class _Metered:
    hours: float = 0
    pv_kwh: float = 0
    surplus_kwh: float = 0  # for the battery


class OwnersInterest:
    """Keeps a week of hourly means. Sharing must pay whichever of those days comes again."""

    def __init__(self, battery: Battery, slot_seconds: int) -> None:
        self.pv_kw: float | None = None  # the panels' rating, if it is known
        self.prices: Sequence[PriceInterval] | None = None  # None outside a market
        self._battery, self._slot_seconds = battery, slot_seconds
        self._hours: dict[int, _Metered] = {}
        self._layers: list[Layer] = []
        self._valued_for: object = None

    def note_slot(self, metered: MeteredSlot) -> None:
        if (hour := metered.slot * self._slot_seconds // _HOUR_S) not in self._hours:
            oldest = hour - _DAYS * _DAY_H
            self._hours = {h: each for h, each in self._hours.items() if oldest <= h < hour}
            self._hours[hour] = _Metered()
        loads_milliwh = metered.flex_milliwh - metered.battery_milliwh
        left_milliwh = followed_w(metered.pv_milliwh - metered.demand_milliwh, loads_milliwh)
        sums = self._hours[hour]
        sums.hours += self._slot_seconds / _HOUR_S
        sums.pv_kwh += metered.pv_milliwh / MILLIWH_PER_KWH
        sums.surplus_kwh += left_milliwh / MILLIWH_PER_KWH

    def paying_range(self, time_s: float, soc: float, is_planned: bool) -> tuple[float, float]:
        """The charge down to which giving pays, and the charge up to which taking pays."""
        if self.prices is None:
            return -math.inf, math.inf
        if (now := self._tariff(time_s)) is None:
            return _NO_SHARING
        occasion = time_s // _FRESH_S, self.prices, is_planned, bool(self._hours)
        if occasion != self._valued_for:
            self._valued_for, self._layers = occasion, self._value(time_s, now, is_planned)
        if not self._layers:
            return _NO_SHARING
        terms = self._battery, self._layers, soc, now
        return lowest_paying_soc(*terms), highest_paying_soc(*terms)

    def _value(self, time_s: float, now: Tariff, is_planned: bool) -> list[Layer]:
        hour, tariffs = int(time_s // _HOUR_S), [now]
        for ahead in range(1, _DAY_H):  # a price that is not yet posted is taken from a day before
            at_s = (hour + ahead) * _HOUR_S
            tariffs.append(self._tariff(at_s) or self._tariff(at_s - _DAY_H * _HOUR_S) or now)
        days_kw, worth = self._days_kw(hour), []
        if not days_kw and (seen := self._hours.values()):
            # Until a whole day is known, the sun may bring nothing, or fill the battery.
            used_kwh = sum(each.pv_kwh - each.surplus_kwh for each in seen)
            days_kw = [[-used_kwh / sum(each.hours for each in seen)] * _DAY_H]
            if self.pv_kw != 0 or any(each.pv_kwh > _STANDBY_KW * each.hours for each in seen):
                worth.append(_worth_at_most(-math.inf))
        for day_kw in days_kw:
            hours = list(map(Hour, day_kw, tariffs)) * (HOURS_AHEAD // _DAY_H)
            hours[0] = Hour(day_kw[0] * (hour + 1 - time_s / _HOUR_S), now)
            worth += layers(self._battery, hours)
        if worth and is_planned:  # a plan may buy the same energy in the cheapest hour
            cheapest = min(each.buy_per_kwh for each in tariffs)
            worth.append(_worth_at_most(cheapest / self._battery.efficiency))
        return worth

    def _days_kw(self, hour: int) -> list[list[float]]:
        """The surpluses that the next 24 hours may bring, by the whole days that are known."""
        firsts = range(hour - _DAY_H, hour - _DAYS * _DAY_H - 1, -_DAY_H)
        spans = ([self._hours.get(h) for h in range(first, first + _DAY_H)] for first in firsts)
        days = [known for span in spans if len(known := list(filter(None, span))) == _DAY_H]
        if not days:
            return []
        days_kw = [[each.surplus_kwh / each.hours for each in day] for day in days]
        # The neighbours have a surplus on bright days, and this may be the first for a week.
        brightest = max(days, key=lambda day: sum(each.pv_kwh for each in day))
        peak_kw = max(each.pv_kwh / each.hours for each in brightest)
        if _STANDBY_KW < peak_kw < (clear_kw := _CLEAR_SHARE * (self.pv_kw or 0)):
            more = clear_kw / peak_kw - 1
            days_kw.append([(e.surplus_kwh + more * e.pv_kwh) / e.hours for e in brightest])
        return days_kw

    def _tariff(self, time_s: float) -> Tariff | None:
        return tariff_in(self.prices or (), time_s // self._slot_seconds)


def tariff_in(prices: Sequence[PriceInterval], slot: float) -> Tariff | None:
    """The grid's prices in a slot, or None if they are not posted."""
    place = bisect_right(prices, slot, key=lambda price: price.end_slot)
    if place == len(prices) or prices[place].first_slot > slot:
        return None
    _, _, buy, sell = prices[place]
    return Tariff(buy / MICRO_PER_UNIT, sell / MICRO_PER_UNIT)


def _worth_at_most(per_kwh: float) -> Layer:
    """A limit on what the battery pays for any charge. It does not limit giving."""
    return Layer(0, 1, per_kwh, -math.inf)
