"""Methods that repeat the past, and so need no training. As yardsticks, they know no holidays."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..method import Floats, Forecast, Known, Model, Untrained
from .history import History, Steps, mean_of_known

__all__ = ["LastWeek", "Persistence", "Profile"]

_ERROR_DAYS = 42


class _Repeating(Untrained, ABC):
    _needed_days = 0

    @abstractmethod
    def _repeat(self, history: History, origins: Steps, targets: Steps) -> Floats: ...

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        history = History(replace(known, calendar=None), steps, self._needed_days)
        origins = history.daily_origins(_ERROR_DAYS)
        targets = origins + np.arange(steps)
        values = self._repeat(history, origins, targets)
        latest_kw = history.load_kw[np.isfinite(history.load_kw)][-24:].mean()
        errors = history.load_at(targets, history.now) - values
        expected = np.where(np.isnan(values[-1]), latest_kw, values[-1])
        return history.with_interval(expected, errors, confidence)


def _first_known(values: Floats) -> Floats:
    return np.take_along_axis(values, np.isfinite(values).argmax(-1)[..., None], -1)[..., 0]


class Persistence(_Repeating):
    """Repeats the same hour of the latest day that has it."""

    def _repeat(self, history: History, origins: Steps, targets: Steps) -> Floats:
        hours = history.same_hours(origins, targets, 28)
        return _first_known(history.load_at(hours, origins[..., None]))


class LastWeek(_Repeating):
    """Repeats the same hour of the same weekday. After a gap, it uses the latest day."""

    _needed_days = 7

    def _repeat(self, history: History, origins: Steps, targets: Steps) -> Floats:
        hours = history.days_before(targets[..., None], np.array([7, 14, *range(1, 7)]))
        return _first_known(history.load_at(hours, origins[..., None]))


class Profile(_Repeating):
    """Forecasts each hour as its mean over the last two weeks."""

    _needed_days = 2

    def _repeat(self, history: History, origins: Steps, targets: Steps) -> Floats:
        hours = history.same_hours(origins, targets, 14)
        return mean_of_known(history.load_at(hours, origins[..., None]))
