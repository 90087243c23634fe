"""Inputs of the load models, as departures from the target hour's usual load.

They use only what is known at the origin, which is the step at which a forecast is issued.
"""

from typing import NamedTuple

import numpy as np

from ..method import Floats
from .history import History, Steps, mean_of_known

__all__ = ["Features", "features_of"]

_HEATING_BELOW_C = 14
_COOLING_ABOVE_C = 20


class Features(NamedTuple):
    """The usual load of each target hour, and the inputs that explain a departure from it."""

    usual_kw: Floats  # the mean of the same hour over the latest week
    columns: Floats  # along the last axis; 0 where unknown, which means "as usual"


def _running_mean(values: Floats, hours: int) -> Floats:
    window = np.ones(hours)
    sums = np.convolve(np.nan_to_num(values), window)[: len(values)]
    counts = np.convolve(np.isfinite(values), window)[: len(values)]
    return np.asarray(sums / np.where(counts, counts, np.nan), dtype=np.float64)


def _at(values: Floats, steps: Steps) -> Floats:
    return np.where(steps >= 0, values.take(steps, mode="clip"), np.nan)


def features_of(history: History, origins: Steps, targets: Steps) -> Features:
    hours = history.same_hours(origins, targets, 14)
    lags = history.load_at(hours, origins[..., None])
    week = hours[..., :7]
    usual = mean_of_known(lags[..., :7])
    weeks = history.days_before(targets[..., None], np.array([7, 14, 21, 28]))
    weekly = history.load_at(weeks, origins[..., None])
    loads = [lags[..., 0], lags[..., 1], mean_of_known(lags[..., :3]), mean_of_known(lags[..., 7:])]
    loads += [weekly[..., 0], mean_of_known(weekly)]
    loads += [mean_of_known(history.load_at(week + by, origins[..., None])) for by in (-1, 1)]
    columns = [load - usual for load in loads]

    def unusual(values: Floats, steps: Steps) -> Floats:
        earlier = history.days_before(steps[..., None], np.arange(1, 8))
        return _at(values, steps) - mean_of_known(_at(values, earlier))

    columns += [unusual(_running_mean(history.load_kw, n), origins - 1) for n in (1, 3, 8, 24)]

    # Buildings answer to the last hours' temperature as well as to the present one.
    now_c = history.temperature_c
    heating_c = np.maximum(_HEATING_BELOW_C - now_c, 0)
    day_c = _running_mean(now_c, 24)
    cooling_c = np.maximum(now_c - _COOLING_ABOVE_C, 0)
    for values in (now_c, heating_c, cooling_c, day_c, _running_mean(heating_c, 8)):
        past = _at(values, week)
        mean = mean_of_known(past)
        columns += [_at(values, targets) - mean, past[..., 0] - mean]
    columns += [unusual(values, origins - 1) for values in (now_c, day_c)]

    weekdays = history.weekdays(targets)
    columns += [(weekdays == day) - 1 / 7 for day in range(7)]
    columns.append(np.where(weekdays >= 5, 5 / 7, -2 / 7))
    return Features(usual, np.nan_to_num(np.stack(np.broadcast_arrays(*columns), axis=-1)))
