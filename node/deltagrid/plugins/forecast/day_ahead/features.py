"""Inputs of the learned methods, mostly as clear-sky indices. Measurements are of earlier days."""

from collections.abc import Sequence

import numpy as np

from ..method import Floats
from .days import Days, past_mean, ratio, shifted
from .simple import usual_index

__all__ = ["features_of"]

_PEAK_DAYS = 20


def features_of(days: Days, inputs: Sequence[str]) -> Floats:
    """Build an array of days by hours by features, with NaN where a value is unknown.

    The first feature is the usual clear-sky index at that hour.
    """
    reference, index = days.reference_w_m2, days.measured / days.reference_w_m2
    usual, peak = usual_index(days, 10), _recent_peak(index)
    peak = np.where(np.isnan(peak), usual, peak)
    hour = np.broadcast_to((np.arange(24) - 11.5) / 6, index.shape)
    surprise = days.daily_mean(index - usual)
    columns = [
        usual,
        peak,
        usual_index(days, 30),
        hour,
        days.clear_w_m2 / reference,
        days.clear_w_m2,
        past_mean(surprise, 0.3) * peak,
    ]
    for name in inputs:
        values = days.weather[name]
        if name == "temperature":
            # Anomalies, since the level only tells the season. Clear days warm up more.
            lit = np.where(days.daylight, values, np.nan)
            swing = (np.fmax.reduce(lit, axis=1) - np.fmin.reduce(lit, axis=1))[:, None] + 0 * hour
            mean, rise = days.daily_mean(values), shifted(values, 1) - shifted(values, -1)
            columns += [
                (each - past_mean(each, half_life)) * peak
                for each, half_life in ((swing, 15), (mean, 0.3), (mean, 7), (rise, 15))
            ]
        elif name in ("ghi", "cloud_cover"):
            sky = values / reference if name == "ghi" else 1 - 0.75 * values**2
            best = _recent_peak(sky)
            relative = np.minimum(ratio(sky, np.fmax(best, 0.05)), 1.3)
            near = np.mean([shifted(relative, hours) for hours in range(-2, 3)], axis=0)
            daily = days.daily_mean(relative)
            scaled = sky * np.minimum(ratio(usual, past_mean(sky, 10) + 0.01), 3)
            missed = days.daily_mean(index - scaled)
            columns += [sky, scaled, daily, relative, past_mean(missed, 0.3), past_mean(missed, 3)]
            columns += [each * peak for each in (near, near**3, daily, daily**3)]
            columns += [shifted(relative, hours) * peak for hours in (-2, 2)]
            columns.append(np.sqrt(days.daily_mean((relative - daily) ** 2)) * peak)
        else:
            columns += [values, days.daily_mean(values)]
    return np.stack(columns, axis=-1)


def _recent_peak(table: Floats) -> Floats:
    """Give each hour's highest recent value: the site's own clear day, with its tilt and shade."""
    peak = np.full_like(table, np.nan)
    for lag in range(1, _PEAK_DAYS + 1):
        peak[lag:] = np.fmax(peak[lag:], table[:-lag])
    return peak
