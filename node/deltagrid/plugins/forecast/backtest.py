"""Issuing forecasts through a past period, each from what was known at its time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .method import Floats, Forecast, Known, Method, Model, UnfitError

__all__ = ["Forecaster", "Issue", "Issued", "Results", "backtest"]

_DAY_S = 86_400


class Issue(NamedTuple):
    """One forecast to make: `steps` after `known_steps`. The first `skipped` are not wanted."""

    known_steps: int
    steps: int
    skipped: int = 0


class Issued(NamedTuple):
    """A forecast, with the name of the method that made it."""

    forecast: Forecast
    method: str
    note: str  # why better methods were passed over


@dataclass
class Forecaster:
    """Forecasts with the best method that works. Each is fitted when it is first needed."""

    methods: Sequence[tuple[str, Method]]
    models: dict[str, tuple[int, Model | str]] = field(default_factory=dict)  # or why there is none

    def forecast(
        self, known: Known, steps: int, confidence: float, refit_days: float | None = None
    ) -> Issued:
        causes = []
        for name, method in self.methods:
            try:
                model = self._model(name, method, known, refit_days or method.refit_days)
                forecast = method.predict(model, known, steps, confidence)
                if not np.isfinite(forecast).all():
                    raise UnfitError("it gave no number")
            except UnfitError as error:
                causes.append(f"{name}: {error}")
            else:
                return Issued(forecast, name, "; ".join(causes))
        raise UnfitError("; ".join(causes))

    def _model(self, name: str, method: Method, known: Known, refit_days: float) -> Model:
        fitted_s, model = self.models.get(name, (0, ""))
        # A young model is refitted sooner, and one that could not be fitted is tried daily.
        history_days = (fitted_s - known.start_s) / _DAY_S
        days = 1 if isinstance(model, str) else min(refit_days, max(history_days / 2, 1))
        if name not in self.models or not 0 <= known.issued_s - fitted_s < days * _DAY_S:
            try:
                model = method.fit(known.until(len(known.measured), 0))
            except UnfitError as error:
                model = str(error)
            except ImportError as error:
                model = f"training needs {error.name}, from deltagrid's `forecast` extra"
            self.models[name] = known.issued_s, model
        if isinstance(model, str):
            raise UnfitError(model)
        return model


class Results(NamedTuple):
    """A backtest's results, with one entry per forecast value. `measured` is NaN in gaps."""

    issued_s: Floats
    time_s: Floats
    expected: Floats
    lower: Floats
    upper: Floats
    measured: Floats
    fallbacks: dict[str, int]  # how many issues used a simpler method, or none, by cause


def backtest(
    data: Known, issues: Iterator[Issue], forecaster: Forecaster, confidence: float
) -> Results:
    parts, fallbacks = [np.empty((6, 0))], Counter[str]()
    for known_steps, steps, skipped in issues:
        known = data.until(known_steps, steps)
        try:
            forecast, method, note = forecaster.forecast(known, steps, confidence)
        except UnfitError as error:
            fallbacks[f"no forecast ({error})"] += 1
            continue
        if note:
            fallbacks[f"{method} ({note})"] += 1
        measured = np.full(steps, np.nan)
        actual = data.measured[known_steps : known_steps + steps]
        measured[: len(actual)] = actual
        times_s = known.issued_s + np.arange(steps) * data.step_s
        rows = np.vstack([np.full(steps, known.issued_s), times_s, *forecast, measured])
        parts.append(rows[:, skipped:])
    issued_s, time_s, expected, lower, upper, measured = np.hstack(parts)
    return Results(issued_s, time_s, expected, lower, upper, measured, fallbacks)
