"""A roof's daily yield beside the neighbours', which have the same weather."""

import math
from collections.abc import Iterable, Mapping
from statistics import median
from typing import NamedTuple

import numpy as np

from ...model.daylight import Daylight
from ...model.series import History, Series

__all__ = [
    "DAY_S",
    "YIELD",
    "Shortfall",
    "Yields",
    "daily_yields",
    "find_shortfall",
    "shared",
    "unshared",
]

DAY_S = 86_400
YIELD = "roof_yield"
Yields = Mapping[int, float]  # kWh per rated kW, by the Unix time at which the day starts

_DAYS = 120
_UNKNOWN = -1.0
_MOST_YIELD = 12  # more than any day's sun gives, so the rating or the meter is wrong
_LEAST_SUN_SEEN = 0.98
_LEAST_NEIGHBOURS = 2
_BRIGHT_YIELD = 3.5  # under a weak or low sun, sound roofs differ by half and more
_USUAL_DAYS, _LEAST_USUAL_DAYS = 10, 5
_MOST_RISE = 1.05  # so that a meter which reads high for a while does not set the standard
_FALLEN_DAYS, _FALLEN_SHARE = 3, 0.75
_POOR_DAYS, _POOR_SHARE = 7, 0.55


class Shortfall(NamedTuple):
    """A roof that yields too little."""

    since_s: int
    has_fallen: bool  # from its own usual share; otherwise it was never seen to do better
    share: float  # of what it should yield
    latest_s: int  # the last day that was judged
    expected_yield: float  # on that day


def daily_yields(history: History, pv_kw: float, daylight: Daylight, today_s: int) -> Yields:
    """The yield of each recent day whose sunlight was metered, not estimated."""
    step_s, count = history.step_s, DAY_S // history.step_s
    powers_w, yields = np.asarray(history.pv_w), {}
    for day_s in range(today_s - _DAYS * DAY_S, today_s, DAY_S):
        first = (day_s - history.start_s) // step_s
        if first < 0 or first + count > len(powers_w):
            continue
        day_w, seen = powers_w[first : first + count], 1.0
        if (missing := np.isnan(day_w)).any():
            sun = np.array([daylight.strength(day_s + (n + 0.5) * step_s) for n in range(count)])
            seen = 1 - sun[missing].sum() / sun.sum() if sun.any() else 0
        if seen >= _LEAST_SUN_SEEN:
            yields[day_s] = round(float(np.nansum(day_w)) * step_s / 3.6e6 / pv_kw, 2)
    return yields


def shared(yields: Yields) -> Series:
    """The series for the neighbours. It has no unit, so that the pages leave it out."""
    days_s = range(min(yields), max(yields) + 1, DAY_S)
    values = tuple(yields.get(day_s, _UNKNOWN) for day_s in days_s)
    note = "kWh per rated kW and day; -1 is not known"
    return Series(YIELD, "", days_s.start, DAY_S, values, note=note, shared=True)


def unshared(series: Iterable[Series]) -> Yields:
    """A neighbour's yields, which are negative where they are not known."""
    found = next((s for s in series if s.name == YIELD and s.step_s == DAY_S), None)
    days = enumerate(found.values if found else ())
    return {found.start_s + n * DAY_S: value for n, value in days if found}


def find_shortfall(own: Yields, neighbours: Iterable[Yields]) -> Shortfall | None:
    """Judge the bright days in order. Low days never become the roof's usual share."""
    others = list(neighbours)
    theirs = {  # a roof that gives nothing is no measure for the others
        day_s: [each[day_s] for each in others if 0 < each.get(day_s, 0) <= _MOST_YIELD]
        for day_s in sorted(own)
        if own[day_s] <= _MOST_YIELD
    }
    bright = {
        day_s: _middle(values)
        for day_s, values in theirs.items()
        if len(values) >= _LEAST_NEIGHBOURS and _middle(values) >= _BRIGHT_YIELD
    }
    shares = {day_s: own[day_s] / reference for day_s, reference in bright.items()}
    good: list[float] = []
    low_days_s: list[int] = []
    usual, good_run = math.nan, 0
    for day_s, share in shares.items():
        usual = median(good[-_USUAL_DAYS:]) if len(good) >= _LEAST_USUAL_DAYS else math.nan
        if share < _FALLEN_SHARE * usual:
            low_days_s, good_run = [*low_days_s, day_s], 0
            continue
        good_run += 1
        # One day on which a cloud favoured this roof does not end an alert.
        if len(low_days_s) < _FALLEN_DAYS or good_run >= _FALLEN_DAYS:
            good.append(share if math.isnan(usual) else min(share, _MOST_RISE * usual))
            low_days_s = []
    if len(low_days_s) >= _FALLEN_DAYS:
        share, last_s = median(shares[day_s] for day_s in low_days_s) / usual, low_days_s[-1]
        return Shortfall(low_days_s[0], True, share, last_s, usual * bright[last_s])
    recent_s = list(shares)[-_POOR_DAYS:]
    if (
        len(recent_s) == _POOR_DAYS
        and (share := median(map(shares.__getitem__, recent_s))) < _POOR_SHARE
    ):
        since_s = min(day_s for day_s in shares if shares[day_s] < _POOR_SHARE)
        return Shortfall(since_s, False, share, recent_s[-1], bright[recent_s[-1]])
    return None


def _middle(values: list[float]) -> float:
    """The median; of an even number, the lower one, so that one wrong rating raises no alert."""
    return sorted(values)[(len(values) - 1) // 2]
