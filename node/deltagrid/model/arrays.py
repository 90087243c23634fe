"""The array type that forecasts, plans and studies pass around, and resampling into it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .series import History

__all__ = ["HOUR_S", "QUARTER_S", "Floats", "resampled"]

Floats = NDArray[np.float64]


HOUR_S, QUARTER_S = 3600, 900


def resampled(history: History, values: Sequence[float], steps: range, step_s: int) -> Floats:
    """Means over these steps of Unix time; NaN where under half of one is known."""
    measured = np.asarray(values, dtype=np.float64)
    slot_s = history.step_s
    if slot_s > step_s:
        measured, slot_s = np.repeat(measured, slot_s // step_s), step_s
    places = (history.start_s + np.arange(len(measured)) * slot_s) // step_s - steps.start
    usable = np.isfinite(measured) & (places >= 0) & (places < len(steps))
    counts = np.bincount(places[usable], minlength=len(steps))
    sums = np.bincount(places[usable], measured[usable], minlength=len(steps))
    return np.where(2 * counts * slot_s >= step_s, sums / np.maximum(counts, 1), np.nan)
