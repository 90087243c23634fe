"""A kind of forecast: its step, when it is issued, and its methods."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from .backtest import Forecaster, Issue
from .method import Known, Method

__all__ = ["Kind"]


class Kind(NamedTuple):
    """One thing that can be forecast, such as load or PV, with its schedule and methods."""

    step_s: int
    issues: Callable[[Known, int], Iterator[Issue]]  # through the data, from this step on
    methods: Mapping[str, Method]  # always with `default` and `persistence`
    fallbacks: Sequence[str]  # from the best to the simplest

    def forecaster(self, method: str = "default") -> Forecaster:
        first = self.fallbacks.index(method) + 1 if method in self.fallbacks else 0
        simpler = self.fallbacks[first:]
        return Forecaster([(name, self.methods[name]) for name in (method, *simpler)])
