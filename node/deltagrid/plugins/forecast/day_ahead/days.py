"""Hourly series as tables with a row for each solar day, cleaned of impossible values."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.arrays import HOUR_S
from deltagrid.model.sun import sun_at

from ..method import Floats, Forecast, Known, UnfitError

__all__ = ["HOUR_S", "Days", "Mask", "days_of", "first_hour", "past_mean", "ratio", "shifted"]

Mask = NDArray[np.bool_]

_PLAUSIBLE = {"ghi": (-20, 1500), "cloud_cover": (0, 1), "temperature": (-90, 70)}
_FULL_SUN_W_M2 = 1000
_DIFFUSE_FLOOR_W_M2 = 50  # keeps an index sane at dawn and dusk


@dataclass(frozen=True)
class Days:
    """A site's data, as arrays of days by 24 hours. `unit` scales power to look like irradiance."""

    measured: Floats  # NaN in gaps, at night and in the future
    weather: dict[str, Floats]
    clear_w_m2: Floats
    extraterrestrial_w_m2: Floats
    unit: float  # of the caller's series, per unit of `measured`
    wanted: slice  # the hours to forecast, in the flattened table

    @property
    def daylight(self) -> Mask:
        return self.extraterrestrial_w_m2 > 0

    @property
    def reference_w_m2(self) -> Floats:
        """What a value is divided by to give its clear-sky index."""
        return self.clear_w_m2 + _DIFFUSE_FLOOR_W_M2

    @property
    def targets(self) -> Mask:
        """The daylight hours to forecast."""
        wanted = np.zeros(self.measured.size, dtype=bool)
        wanted[self.wanted] = True
        return wanted.reshape(-1, 24) & self.daylight

    @property
    def day_numbers(self) -> NDArray[np.int64]:
        return np.repeat(np.arange(len(self.measured)), 24).reshape(-1, 24)

    def daily_mean(self, table: Floats, otherwise: float = np.nan) -> Floats:
        """Give each day's mean at all of its hours. An hour's weight is its clear-sky light."""
        weights = self.clear_w_m2 * np.isfinite(table)
        means = ratio(np.nansum(table * weights, axis=1), weights.sum(axis=1), otherwise)
        return means[self.day_numbers]

    def require(self, usable: Mask, days: int, what: str = "daylight measurements") -> None:
        if usable.any(axis=1).sum() < days:
            dark = len(self.measured) > days and not self.daylight.any()
            cause = ", and the sun has not risen (polar night)" if dark else ""
            raise UnfitError(f"it needs {days} {'day' if days == 1 else 'days'} of {what}{cause}")

    def covering(self, name: str) -> Floats:
        """Give this weather forecast. Raises UnfitError unless it covers the hours to forecast."""
        if name not in self.weather or np.isnan(self.weather[name][self.targets]).any():
            raise UnfitError(f"the weather forecast has no {name} for some of these hours")
        return self.weather[name]

    def forecast(self, expected: Floats, lower: Floats, upper: Floats) -> Forecast:
        """Build a forecast in the caller's unit from values for `targets`.

        It is zero at night, and never negative.
        """
        expected = np.maximum(expected, 0)
        table = np.zeros((3, *self.measured.shape))
        table[:, self.targets] = expected, np.clip(lower, 0, expected), np.maximum(upper, expected)
        return Forecast(*(table.reshape(3, -1)[:, self.wanted] * self.unit))


def first_hour(known: Known) -> int:
    """Which hour of its solar day the first step is."""
    return int(known.start_s / HOUR_S + 0.5 + known.site.longitude / 15) % 24


def days_of(known: Known, steps: int = 0, *, power: bool = False) -> Days:
    if known.step_s != HOUR_S:
        raise UnfitError("it needs hourly values")
    lead, now = first_hour(known), len(known.measured)
    size = max(-(-(lead + now + steps) // 24), 1) * 24

    def laid_out(values: Floats) -> Floats:
        table, values = np.full(size, np.nan), values[: size - lead]
        table[lead : lead + len(values)] = values
        return table.reshape(-1, 24)

    # Three samples, since the sun may rise or set within the hour.
    sun = sun_at(known.site, known.middles_s(-lead, size - lead) + np.array([[-1200], [0], [1200]]))
    clear = sun.clear_sky_w_m2.mean(axis=0).reshape(-1, 24)
    top = sun.extraterrestrial_w_m2.mean(axis=0).reshape(-1, 24)
    measured, unit = laid_out(known.measured), 1.0
    measured[(top <= 0) | ~np.isfinite(measured)] = np.nan
    if power:
        producing = measured[measured > 0]
        high = np.quantile(producing, 0.97, method="lower") if len(producing) else 1.0
        unit = float(high) / _FULL_SUN_W_M2
        measured /= unit
    # Wide enough for a tilted sensor under a low sun.
    ceiling = 3 * _FULL_SUN_W_M2 if power else np.minimum(3 * top + 200, 1500)
    measured[(measured > ceiling) | (measured < -50)] = np.nan
    weather = {}
    for name, values in known.weather.items():
        low, high = _PLAUSIBLE.get(name, (-1e30, 1e30))
        table = laid_out(values)
        table[(table < low) | (table > high)] = np.nan
        if np.isfinite(table).any():
            weather[name] = _bridged(table)
    wanted = slice(lead + now, lead + now + steps)
    return Days(np.maximum(measured, 0), weather, clear, top, unit, wanted)


def _bridged(table: Floats) -> Floats:
    """Fill gaps of an hour or two by interpolation, so that a three-hourly feed can be used."""
    values, hours = table.ravel().copy(), np.arange(table.size)
    seen = np.flatnonzero(np.isfinite(values))
    spans = np.r_[table.size, np.diff(seen), table.size][np.searchsorted(seen, hours)]
    short = np.isnan(values) & (spans <= 3)
    values[short] = np.interp(hours[short], seen, values[seen])
    return values.reshape(-1, 24)


def ratio(above: Floats, below: Floats, otherwise: Floats | float = np.nan) -> Floats:
    usable = np.isfinite(above) & (below > 1e-9)
    return np.where(usable, above / np.where(usable, below, 1), otherwise)


def shifted(table: Floats, hours: int) -> Floats:
    """The value this many hours later on the same day, or the hour's own if there is none."""
    other = table[:, np.clip(np.arange(24) + hours, 0, 23)]
    return np.where(np.isnan(other), table, other)


def past_mean(table: Floats, half_life_days: float) -> Floats:
    """For each cell, a fading mean of its column on earlier days only; NaN if there are none."""
    seen = np.isfinite(table)
    terms = np.stack([np.where(seen, table, 0), seen], axis=1)
    sums, fading = np.zeros_like(terms), 0.5 ** (1 / half_life_days)
    for day in range(1, len(table)):
        sums[day] = sums[day - 1] * fading + terms[day - 1]
    return ratio(sums[:, 0], sums[:, 1])
