"""Intervals from past errors in the clear-sky index, by lead time and the state of the sky."""

import numpy as np

from ..method import Floats, Model
from .sky import DAY, LEADS, Ints, Sky

__all__ = ["day_ahead_offsets", "fit_intervals", "interval_offsets"]

_LEVELS = np.array([0, 0.005, 0.01, *np.linspace(0.025, 0.975, 39), 0.99, 0.995, 1])
_CLASSES = 12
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
            sample = own if len(own) >= _LEAST_ERRORS else pooled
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
    place = np.interp([(1 - confidence) / 2, (1 + confidence) / 2], _LEVELS, range(len(_LEVELS)))
    below = np.minimum(place.astype(int), len(_LEVELS) - 2)
    share = place - below
    return np.asarray(quantiles[:, below] * (1 - share) + quantiles[:, below + 1] * share).T


def _classes(sky: Sky, at: Ints, expected: Floats, laplace: bool) -> Ints:
    if laplace:
        # Overcast, cloudy or sunny so far, by each three hours since sunrise.
        risen = sky.risen_steps[at, None]
        today = sky.mean(sky.index, at, np.where(risen > 1, risen, DAY), sky.latest[at - 1, None])
        classes = np.digitize(today, [0.45, 0.85]) * 4 + np.minimum(risen // 12, 3)
        return np.broadcast_to(classes, expected.shape)
    unrest = sky.mean(sky.changes(), at, 6, 0.05)
    return np.digitize(expected, [0.45, 0.75, 0.9]) * 3 + np.digitize(unrest, [0.02, 0.08])
