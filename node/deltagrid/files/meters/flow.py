"""Energy in one direction over time, and how such series are set on one grid."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from ..resample import totals_at
from ..vocabulary import Direction

__all__ = ["MICROJ_PER_KWH", "Flow", "common_edges", "padded"]

MICROJ_PER_KWH = 3600 * 10**9

_DAY_S = 86400


@dataclass(frozen=True)
class Flow:
    """A series' energy in each interval, and where it comes from."""

    path: Path
    name: str
    edges_s: list[int]
    microj: list[int | None]  # None in a gap
    direction: Direction = "import"
    part: str = ""  # a tariff or phase
    meters: tuple[str, ...] = ()
    form: str = ""  # its unit and times, in words
    bridged: tuple[tuple[int, int], ...] = ()  # where a counter gives only the total
    stands: bool = False  # it is a counter that is logged only when it changes

    def on(self, edges_s: list[int]) -> list[int | None]:
        """The energy between other edges, with the power even inside each interval."""
        if edges_s == self.edges_s:
            return list(self.microj)
        totals = totals_at([energy or 0 for energy in self.microj], self.edges_s, edges_s)
        numbers = (bisect_right(self.edges_s, start_s) - 1 for start_s in edges_s)
        return [
            after - before if 0 <= n < len(self.microj) and self.microj[n] is not None else None
            for (before, after), n in zip(pairwise(totals), numbers, strict=False)
        ]

    def trimmed(self) -> "Flow":
        """Without the intervals before the first value and after the last."""
        known = [number for number, energy in enumerate(self.microj) if energy is not None]
        first, end = known[0], known[-1] + 1
        return replace(self, edges_s=self.edges_s[first : end + 1], microj=self.microj[first:end])


def padded(flow: Flow, others: list[Flow]) -> Flow:
    """A counter that `stands` has no energy in the hours that only the others' rows reach."""
    if not flow.stands:
        return flow
    first_s, last_s, edges = flow.edges_s[0], flow.edges_s[-1], common_edges(others)
    before = [edge for edge in edges if first_s - _DAY_S <= edge < first_s]
    after = [edge for edge in edges if last_s < edge <= last_s + _DAY_S]
    microj = [*[0] * len(before), *flow.microj, *[0] * len(after)]
    return replace(flow, edges_s=[*before, *flow.edges_s, *after], microj=microj)


def common_edges(flows: Iterable[Flow]) -> list[int]:
    return sorted({edge for flow in flows for edge in flow.edges_s})
