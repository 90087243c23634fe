"""What a server has to show."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..model.status import HomeStatus
from .source import Source

__all__ = ["LiveHome", "PublishedSeries", "Site"]


class PublishedSeries(NamedTuple):
    """A plugin's forecast or plan. Value `i` holds for `step_s` from `start_s + i * step_s`."""

    producer: str
    name: str
    unit: str
    start_s: int
    step_s: int
    values: Sequence[float]
    lower: Sequence[float] | None = None
    upper: Sequence[float] | None = None
    note: str = ""


class LiveHome(NamedTuple):
    """The functions that give a running home's status and its plugins' outputs."""

    status: Callable[[], HomeStatus]
    outputs: Callable[[], Sequence[PublishedSeries]]


@dataclass(frozen=True)
class Site:
    """What the pages draw on: the ledger's index, the clock, and any running homes.

    Only a node has a `status` and `outputs`, both of its own home. A testbed has all `homes`.
    """

    source: Source
    now_s: Callable[[], float] = time.time
    status: Callable[[], HomeStatus] | None = None
    outputs: Callable[[], Sequence[PublishedSeries]] | None = None
    homes: Mapping[str, LiveHome] = field(default_factory=dict)
