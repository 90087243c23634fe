"""The forecast of the community as one plant: the sum of its members' forecasts.

Clouds pass over all homes together, but each home uses its kettle at its own time. So it is wrong
to add the members' intervals, and also wrong to treat them as independent. The interval comes from
the sum of their past errors instead.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from deltagrid.model.arrays import HOUR_S
from deltagrid.model.series import NET
from deltagrid.plugins import Series

from .method import Floats

__all__ = ["ERRORS", "ERRORS_KNOWN", "NET", "plant_forecast"]

ERRORS, ERRORS_KNOWN = "net_errors", "net_errors_known"

_LEAST_ERRORS = 15
_LEAST_HOURS_AHEAD = 12


def _on_hours(series: Series | None, values: Sequence[float], hours: range) -> Floats:
    placed = np.full(len(hours), np.nan)
    if series and series.step_s == HOUR_S:
        for hour, value in enumerate(values, series.start_s // HOUR_S):
            if hour in hours:
                placed[hour - hours.start] = value
    return placed


def plant_forecast(
    members: Mapping[str, Sequence[Series]], ahead: range, past: range, confidence: float
) -> Series:
    """Forecast the community's export in W. `ahead` and `past` are hours of Unix time."""
    curves, errors, left_out = [], [], []
    for name, shared in members.items():
        named = {series.name: series for series in shared}
        net, misses, known = (named.get(key) for key in (NET, ERRORS, ERRORS_KNOWN))
        parts = (net.values, net.lower, net.upper) if net else ((),) * 3
        curve = np.array([_on_hours(net, part, ahead) for part in parts])
        if np.isnan(curve[:, :_LEAST_HOURS_AHEAD]).any():
            left_out.append(name)
            continue
        curves.append(curve)
        valid = _on_hours(known, known.values if known else (), past) == 1
        missed = _on_hours(misses, misses.values if misses else (), past)
        errors.append(np.where(valid, missed, np.nan))
    notes = [f"{len(curves)} of {len(members)} homes"]
    if left_out:
        notes.append(f"without {', '.join(left_out)}"[:150])
    if not curves:
        return Series("plant", "W", ahead.start * HOUR_S, HOUR_S, (), note="; ".join(notes))
    summed, joint = np.sum(curves, axis=0), np.sum(errors, axis=0)
    expected, lower, upper = summed[:, np.isfinite(summed).all(axis=0)]
    tails, added = [(1 - confidence) / 2, (1 + confidence) / 2], False
    for step, hour in enumerate(ahead[: len(expected)]):
        like = joint[(np.array(past) - hour + 1) % 24 <= 2]  # within an hour of that time of day
        if len(like := like[np.isfinite(like)]) < _LEAST_ERRORS:
            added = True
            continue
        low, high = np.quantile(like, tails, method="weibull")
        lower[step], upper[step] = expected[step] + min(low, 0), expected[step] + max(high, 0)
    if added:
        notes.append("too few joint errors yet, so the homes' intervals are added")
    middle, low_end, high_end = (tuple(each.round().tolist()) for each in (expected, lower, upper))
    start_s = ahead.start * HOUR_S
    return Series("plant", "W", start_s, HOUR_S, middle, low_end, high_end, "; ".join(notes))
