"""What every forecasting method gets and gives. It is never handed a measurement of the future."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.arrays import Floats
from deltagrid.model.sun import Site

from .calendars import Calendar

__all__ = ["Floats", "Forecast", "Known", "Method", "Model", "UnfitError", "Untrained"]

Model = dict[str, NDArray[np.generic]]  # plain arrays, so that it is stored without a pickle


class UnfitError(Exception):
    """A method lacks the history or inputs that it needs. The message says which, for people."""


@dataclass(frozen=True)
class Known:
    """The data that a method may use: means over equal steps from `start_s`, with NaN for gaps.

    The forecast is issued at the end of `measured`. `weather` holds forecasts on the same steps, as
    far as the horizon: any of `ghi` (W/m2), `cloud_cover` (0 to 1) and `temperature` (C).
    """

    site: Site
    start_s: int
    step_s: int
    measured: Floats
    weather: Mapping[str, Floats] = field(default_factory=dict)
    calendar: Calendar | None = None  # of public holidays, which only load follows

    @property
    def issued_s(self) -> int:
        return self.start_s + len(self.measured) * self.step_s

    def middles_s(self, first: int, end: int) -> Floats:
        """Unix times of the middles of these steps."""
        return self.start_s + (np.arange(first, end, dtype=np.float64) + 0.5) * self.step_s

    def until(self, steps: int, horizon: int) -> "Known":
        """What was known after this many steps."""
        weather = {name: values[: steps + horizon] for name, values in self.weather.items()}
        return replace(self, measured=self.measured[:steps], weather=weather)


class Forecast(NamedTuple):
    """Expected values and their interval: a finite number for each step from the time of issue."""

    expected: Floats
    lower: Floats
    upper: Floats


class Method(Protocol):
    """A way to forecast. If either call raises UnfitError, a simpler method is used instead."""

    refit_days: int  # in a backtest; a node refits every night

    def fit(self, known: Known) -> Model: ...

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast: ...


class Untrained:
    """The base of methods that need no training, and so have an empty model."""

    refit_days = 365

    def fit(self, known: Known) -> Model:
        return {}
