"""What the intra-day methods share: turning a forecast clear-sky index into irradiance."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..method import Floats, Forecast, Known, Model, UnfitError
from .intervals import day_ahead_offsets, fit_intervals, interval_offsets
from .sky import DAY, LEADS, MEMORY, STEP_S, Ints, Sky, fit_envelope, read_sky

__all__ = ["IndexMethod", "Learner"]

_HANDOVER_STEPS = 6  # 1.5 h after sunrise
_LONGEST_HISTORY = 731 * DAY  # bounds a fit's time and memory
_LEAST_STEPS_A_DAY = 16


class Learner(Protocol):
    """A model of the clear-sky index. `at` holds the steps at which forecasts are issued."""

    def learn(self, sky: Sky, at: Ints) -> Model: ...

    def indices(self, model: Model, sky: Sky, at: Ints) -> Floats:
        """A row of LEADS clear-sky indices for each issue."""


@dataclass
class IndexMethod:
    """A method that forecasts irradiance, with intervals, from a learner's clear-sky indices."""

    learner: Learner
    least_days: int
    refit_days: int
    laplace: bool = False  # the intervals of Moreno et al. 2021

    def fit(self, known: Known) -> Model:
        _check_step(known)
        known = _recent(known)
        envelope = fit_envelope(known)
        sky = read_sky(known, envelope, 0)
        measured = np.flatnonzero(np.isfinite(sky.index))
        days = len(np.unique(measured // DAY))
        if days < self.least_days or len(measured) < self.least_days * _LEAST_STEPS_A_DAY:
            raise UnfitError(f"it needs {self.least_days} days of measured daylight")
        at = _examples(sky)
        # Intervals come from the errors on days that a first model was not shown.
        noon_offset = round(known.start_s / STEP_S + known.site.longitude / 360 * DAY)
        day = np.unique((at + noon_offset) // DAY, return_inverse=True)[1]
        unseen = day % 3 == 1 if self.least_days else np.ones(len(at), dtype=bool)
        trial = self.learner.learn(sky, at[~unseen])
        parts = np.array_split(at[unseen], unseen.sum() // 200 + 1)  # to bound memory
        expected = np.vstack([self._indices(trial, sky, part) for part in parts])
        intervals = fit_intervals(sky, at[unseen], expected, self.laplace)
        return self.learner.learn(sky, at) | intervals | {"envelope": envelope}

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        _check_step(known)
        if steps > LEADS:
            raise UnfitError("it looks no more than 6 hours ahead")
        sky = read_sky(known, np.asarray(model["envelope"], np.float64), len(known.measured))
        at, ahead = np.array([MEMORY]), slice(MEMORY, None)
        clear_w_m2, day_ahead = sky.clear_w_m2[ahead], sky.day_ahead_w_m2[ahead]
        if not clear_w_m2[:steps].any():
            return Forecast(np.zeros(steps), np.zeros(steps), np.zeros(steps))
        # In the first days after polar night there was nothing to measure.
        sunny_steps = np.count_nonzero(sky.sun.cos_zenith[MEMORY - 2 * DAY : MEMORY] > 0.1)
        blind = sky.age_steps[MEMORY - 1] >= 2 * DAY and sunny_steps > 0
        early = sky.risen_steps[MEMORY] <= _HANDOVER_STEPS
        handed = np.isfinite(day_ahead) & (early or blind)
        if blind and not (handed | (clear_w_m2 == 0))[:steps].all():
            raise UnfitError("no irradiance was measured in the last two days")
        index = self._indices(model, sky, at)
        offsets = interval_offsets(model, sky, at, index, confidence, self.laplace)
        expected = index[0] * clear_w_m2
        if handed.any():
            expected = np.where(handed & (clear_w_m2 > 0), day_ahead, expected)
            offsets = np.where(handed, day_ahead_offsets(model, confidence), offsets)
        lower, upper = expected + offsets * clear_w_m2
        lower, upper = np.clip(lower, 0, expected), np.maximum(upper, expected)
        return Forecast(expected[:steps], lower[:steps], upper[:steps])

    def _indices(self, model: Model, sky: Sky, at: Ints) -> Floats:
        return np.clip(self.learner.indices(model, sky, at), 0, 2)


def _check_step(known: Known) -> None:
    if known.step_s != STEP_S:
        raise UnfitError("it needs a measurement every 15 minutes")


def _recent(known: Known) -> Known:
    cut = max(len(known.measured) - _LONGEST_HISTORY, 0)
    weather = {name: values[cut:] for name, values in known.weather.items()}
    start_s = known.start_s + cut * STEP_S
    return replace(known, start_s=start_s, measured=known.measured[cut:], weather=weather)


def _examples(sky: Sky) -> Ints:
    """Choose the issues to learn from: all by day, and a few by night, when a node asks too.

    Each must have a measurement to be scored against.
    """
    at = np.arange(MEMORY, len(sky.index) - LEADS)
    scored = np.isfinite(sky.index[sky.ahead(at)]).any(axis=1)
    wanted = (sky.risen_steps[at] > 0) | (at % 5 == 0)
    return np.asarray(at[scored & wanted & (sky.age_steps[at - 1] < 2 * DAY)])
