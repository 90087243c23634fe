"""Intervals from past errors in the clear-sky index, by lead time and the state of the sky."""

import numpy as np

from ..method import Floats, Model
from .sky import DAY, LEADS, MEMORY, Ints, Sky

__all__ = ["day_ahead_offsets", "fit_intervals", "interval_offsets"]

_LEVELS = np.array([0, 0.005, 0.01, *np.linspace(0.025, 0.975, 39), 0.99, 0.995, 1])
_GRADES = 5  # of unrest, or of time since sunrise, within each of four levels of the index
_CLASSES = 4 * _GRADES
_LEAST_ERRORS = 100
_PRIOR = np.interp(_LEVELS, [0, 0.1, 0.9, 1], [-1, -0.4, 0.4, 1])  # until there are errors


def fit_intervals(sky: Sky, at: Ints, expected: Floats, laplace: bool) -> Model:
    errors = sky.index[sky.ahead(at)] - expected
    classes = _classes(sky, at, expected, laplace)
    quantiles, mae = np.empty((LEADS, _CLASSES, len(_LEVELS))), np.empty((LEADS, _CLASSES))
    for lead in range(LEADS):
        near = slice(lead - lead // 4, lead + lead // 4 + 1)  # far leads differ little
        scored = np.isfinite(errors[:, near])
        pooled, pooled_classes = errors[:, near][scored], classes[:, near][scored]
        for each in range(_CLASSES):
            own = pooled[pooled_classes == each]
            level = pooled[pooled_classes // _GRADES == each // _GRADES]
            sample = next((part for part in (own, level) if len(part) >= _LEAST_ERRORS), pooled)
            quantiles[lead, each] = _quantiles(sample)
            mae[lead, each] = np.abs(sample if len(sample) >= _LEAST_ERRORS else _PRIOR).mean()
    missed = sky.day_ahead_w_m2 / np.maximum(sky.clear_w_m2, 1) - sky.index
    table: Model = {"mae": mae} if laplace else {"quantiles": quantiles}
    return table | {"day_ahead_quantiles": _quantiles(-missed[np.isfinite(missed)])}


def interval_offsets(
    model: Model, sky: Sky, at: Ints, expected: Floats, confidence: float, laplace: bool
) -> Floats:
    """What to add to one issue's indices: a row for the lower bound and one for the upper."""
    cells = np.arange(LEADS), _classes(sky, at, expected, laplace)[0]
    if laplace:
        half_width = -np.asarray(model["mae"][cells], np.float64) * np.log(1 - confidence)
        return np.array([-half_width, half_width])
    return _bounds(np.asarray(model["quantiles"][cells], np.float64), confidence)


def day_ahead_offsets(model: Model, confidence: float) -> Floats:
    return _bounds(np.asarray(model["day_ahead_quantiles"], np.float64)[None], confidence)


def _quantiles(errors: Floats) -> Floats:
    return np.asarray(np.quantile(errors, _LEVELS)) if len(errors) >= _LEAST_ERRORS else _PRIOR


def _bounds(quantiles: Floats, confidence: float) -> Floats:
    """Give the lower and upper bound for each row of error quantiles.

    The tails are equal, unless the errors are so skewed that the forecast would lie outside.
    """
    bounds = []
    for row in quantiles:
        overshot = np.interp(0, row, _LEVELS)
        tail = min(max((1 - confidence) / 2, overshot - confidence), overshot)
        bounds.append(np.interp([tail, tail + confidence], _LEVELS, row))
    return np.array(bounds).T


def _classes(sky: Sky, at: Ints, expected: Floats, laplace: bool) -> Ints:
    if laplace:
        # Overcast, cloudy or sunny so far, by each three hours since sunrise.
        risen = sky.risen_steps[at, None]
        today = sky.mean(sky.index, at, np.where(risen > 1, risen, DAY), sky.latest[at - 1, None])
        classes = np.digitize(today, [0.45, 0.85]) * _GRADES + np.minimum(risen // 12, 3)
        return np.broadcast_to(classes, expected.shape)
    # The last hours say most about the next, and the last days about later ones.
    hours, day, week = sky.mean(sky.changes(), at, np.array([6, DAY, MEMORY]), 0.05).T[..., None]
    lasting = 0.9 * np.exp(-np.arange(LEADS) / 12)
    unrest = lasting * hours + (1 - lasting) * (0.7 * day + 0.3 * week)
    grade = np.digitize(unrest, [0.01, 0.02, 0.04, 0.08])
    return np.asarray(np.digitize(expected, [0.45, 0.75, 0.9]) * _GRADES + grade)
