"""Correcting the next half hour of a PV forecast by its recent errors.

It follows Ruiz-Abellon et al. 2019 (doi:10.3390/en13010011).
"""

import numpy as np

from ..method import Floats

__all__ = ["short_term_correction"]

_HALF_HOUR_S = 1800
_CAP_DAYS = 15
_LEAST_SHARE = 0.02  # of the forecast's peak: at dawn, a ratio means nothing


def short_term_correction(measured: Floats, forecast: Floats, step_s: int) -> Floats:
    """The forecast from now on, with its first 30 minutes corrected.

    Both series start at the same step; `measured` ends now and `forecast` runs on. The factor is
    measured over forecast energy from 90 to 30 minutes ago. It raises no value above the highest
    measured at that time of day in the last 15 days. Without usable data, nothing changes.
    """
    if step_s <= 0 or _HALF_HOUR_S % step_s:
        raise ValueError("the step must divide 30 minutes")
    now, half_hour = len(measured), _HALF_HOUR_S // step_s
    ahead = np.array(forecast[now:], dtype=np.float64)
    if now < 3 * half_hour or not len(ahead):
        return ahead
    window, day = slice(now - 3 * half_hour, now - half_hour), 48 * half_hour
    seen = np.isfinite(measured[window] + forecast[window])
    peak = np.fmax.reduce(forecast[max(now - day, 0) : now + day])
    if not seen.any() or forecast[window][seen].mean() <= _LEAST_SHARE * peak:
        return ahead
    factor = max(measured[window][seen].sum() / forecast[window][seen].sum(), 0)
    for step, value in enumerate(ahead[:half_hour]):
        earlier = np.arange(now + step - day, -1, -day)[:_CAP_DAYS]
        cap = np.fmax.reduce(measured[earlier], initial=value)
        ahead[step] = min(value * factor, cap)
    return ahead
