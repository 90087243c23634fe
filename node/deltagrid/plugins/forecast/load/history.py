"""Past load and temperature, looked up by the local clock, which people's habits follow."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.arrays import HOUR_S

from ..method import Floats, Forecast, Known, UnfitError
from .holiday_effect import holiday_effect_kw

__all__ = ["HOUR_S", "History", "Steps", "local_hours", "mean_of_known"]

Steps = NDArray[np.int64]
_KEPT_HOURS = 760 * 24
_HOLIDAY_DOUBT = 0.5  # the share of a holiday's effect that widens the interval


def local_hours(known: Known, first: int, end: int) -> Steps:
    """Hours since 1970 on the site's clock, at the starts of these steps."""
    zone = ZoneInfo(known.site.timezone)

    def offset_s(step: int) -> int:
        offset = datetime.fromtimestamp(known.start_s + step * HOUR_S, zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    offsets_s: list[int] = []
    for day in range(first, end, 24):
        steady = (offset := offset_s(day)) == offset_s(day + 23)
        offsets_s += [offset] * 24 if steady else map(offset_s, range(day, day + 24))
    times_s = known.start_s + np.arange(first, end) * HOUR_S
    return (times_s + np.array(offsets_s[: len(times_s)], dtype=np.int64)) // HOUR_S


def mean_of_known(values: Floats) -> Floats:
    """Average along the last axis, ignoring NaN. The mean is NaN where all values are."""
    known, ones = np.isfinite(values), np.ones(values.shape[-1])
    if known.all():
        return np.asarray(values @ ones / len(ones))  # a product is quicker than a short sum
    counts = known @ ones
    return np.asarray(np.where(known, values, 0) @ ones / np.where(counts, counts, np.nan))


class History:
    """A site's recent load and temperature, with spikes clipped.

    `origins` are the steps at which a forecast is issued, and `targets` the steps that it is for.
    If there is a calendar, `load_kw` is as if there were no holidays, until `with_interval`.
    """

    def __init__(self, known: Known, steps: int, needed_days: int) -> None:
        first = max(len(known.measured) - _KEPT_HOURS, 0)
        self.now = len(known.measured) - first
        measured = known.measured[first:]
        finite = measured[np.isfinite(measured)]
        if len(finite) < max(needed_days * 24, 1):
            days = f"{needed_days} days of " if needed_days else ""
            raise UnfitError(f"it needs {days}measured load")
        # A spike is no guide to the days after it, and would swamp a least-squares fit.
        low = np.quantile(finite, 0.01, method="higher")
        high = np.quantile(finite, 0.99, method="lower")
        reach = max(high - low, abs(high) / 2) if len(finite) > 2 and high else np.inf
        self.load_kw = np.clip(measured, low - reach, high + reach)
        self.floor_kw = 0.0 if low >= 0 else -np.inf  # net load may be negative
        self.hours = local_hours(known, first, first + self.now + steps)
        self._holiday_kw = np.zeros(self.now + steps)
        if known.calendar:
            self._holiday_kw = holiday_effect_kw(self.load_kw, self.hours, known.calendar)
            self.load_kw = self.load_kw - self._holiday_kw[: self.now]
        self.temperature_c = np.full(self.now + steps, np.nan)
        given = known.weather.get("temperature", np.empty(0))[first : first + self.now + steps]
        self.temperature_c[: len(given)] = given

    def daily_origins(self, days: int) -> Steps:
        """A column of the same hour on past days, ending with now."""
        back = np.arange(min(days, self.now // 24), -1, -1)
        return self.days_before(np.array(self.now), back).clip(0)[:, None]

    def days_before(self, steps: Steps, days: Steps) -> Steps:
        plain = steps - 24 * days
        shift = self.hours.take(steps, mode="clip") - self.hours.take(plain, mode="clip")
        return np.where(plain < 0, plain, plain + shift - 24 * days)

    def load_at(self, steps: Steps, origins: Steps | int) -> Floats:
        """Give the load at these steps, or NaN where it was not measured before the origin."""
        seen = (steps >= 0) & (steps < origins)
        return np.where(seen, self.load_kw.take(steps, mode="clip"), np.nan)

    def same_hours(self, origins: Steps, targets: Steps, days: int) -> Steps:
        """The targets' hour on the latest days before the origin, along a new last axis."""
        latest = (targets - origins) // 24 + 1
        return self.days_before(targets[..., None], latest[..., None] + np.arange(days))

    def weekdays(self, steps: Steps) -> Steps:
        """Give the local weekday of each step. Monday is 0."""
        return (self.hours.take(steps, mode="clip") // 24 + 3) % 7

    def with_interval(self, expected: Floats, errors: Floats, confidence: float) -> Forecast:
        """Add an interval from past errors, which have a row per day and a column per step."""
        known = np.isfinite(errors)
        if known.sum() < 12:  # nothing to go by but the load's own spread
            spread = max(float(np.nanstd(self.load_kw)), float(np.abs(expected).mean()) / 2)
            above = np.full(len(expected), -spread * np.log(1 - confidence))
            below = -above
        else:
            # Each hour has its own size of error, steadied by its neighbours; all share a shape.
            sizes, counts = np.nansum(np.abs(errors), axis=0), known.sum(axis=0)
            overall = sizes.sum() / counts.sum() + 1e-12
            sizes, counts = (np.convolve(each, [0.5, 1, 0.5])[1:-1] for each in (sizes, counts))
            scale = (sizes + 2 * overall) / (counts + 2)
            tail = (1 - confidence) / 2
            # Tomorrow's error will have had no say in its scale, so neither may these.
            shapes = errors * (counts + 1) / (sizes - np.abs(errors) + 2 * overall)
            low, high = np.quantile(shapes[known], [tail, 1 - tail], method="weibull")
            below, above = min(low, 0) * scale, max(high, 0) * scale
        if (holiday_kw := self._holiday_kw[self.now :]).any():
            expected, doubt_kw = expected + holiday_kw, _HOLIDAY_DOUBT * holiday_kw
            below, above = -np.hypot(below, doubt_kw), np.hypot(above, doubt_kw)
        parts = expected, expected + below, expected + above
        return Forecast(*(np.maximum(part, self.floor_kw) for part in parts))
