"""Hourly load, of one home or a whole feeder, up to two days ahead."""

from collections.abc import Iterator

import numpy as np

from ..backtest import Issue
from ..kind import Kind
from ..method import Known
from .blend import Blend, Ridge
from .forest import Forest
from .history import HOUR_S, local_hours
from .simple import LastWeek, Persistence, Profile

__all__ = ["KIND"]


def _midnights(data: Known, first: int) -> Iterator[Issue]:
    # A change of date, since some clocks skip midnight itself.
    days = local_hours(data, first - 1, len(data.measured)) // 24
    for step in np.flatnonzero(np.diff(days) > 0):
        yield Issue(first + int(step), 24)


KIND = Kind(
    HOUR_S,
    _midnights,
    {
        "default": Blend(),
        "ridge": Ridge(),
        "random-forest": Forest(),
        "profile": Profile(),
        "last-week": LastWeek(),
        "persistence": Persistence(),
    },
    ("ridge", "profile", "last-week", "persistence"),
)
