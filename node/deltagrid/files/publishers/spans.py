"""One side's prices as spans of time, whatever they were read from."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

__all__ = ["HOUR_S", "SIDES", "Side", "Span", "overlay", "row_spans"]

Side = Literal["buy", "sell"]
SIDES: tuple[Side, Side] = ("buy", "sell")
HOUR_S = 3600


class Span(NamedTuple):
    """One price, and the time for which it holds."""

    start_s: int
    end_s: int
    micro_per_kwh: int
    line: int = 0  # 0 where the source has no lines


def overlay(old: Sequence[Span], new: Sequence[Span]) -> list[Span]:
    """Lay `new` prices over `old` ones, which remain only in the gaps. Both must be in order."""
    spans = list(new)
    for span in old:
        first = bisect_right(new, span.start_s, key=lambda cover: cover.end_s)
        end = bisect_left(new, span.end_s, key=lambda cover: cover.start_s)
        starts = [span.start_s, *(cover.end_s for cover in new[first:end])]
        ends = [*(cover.start_s for cover in new[first:end]), span.end_s]
        spans += (Span(a, b, *span[2:]) for a, b in zip(starts, ends, strict=True) if a < b)
    return sorted(spans)


def row_spans(seconds: Sequence[int], zone: ZoneInfo) -> Iterator[tuple[int, int]]:
    """When each row's prices start and end. A missing row leaves a hole, not a stale price.

    Markets move between hours and quarter-hours, so the step may change on the hour. Then no row
    lasts over an hour, and one coarse hour between finer ones is taken to have lost rows.
    """
    steps = [later - earlier for earlier, later in pairwise(seconds)] or [HOUR_S]
    if len(set(steps)) == 1:
        yield from ((start, start + steps[0]) for start in seconds)
        return
    hours = [_hour_start(start, zone) for start in seconds]
    shortest: dict[int, int] = {}
    for hour, step in zip(hours, steps, strict=False):
        shortest[hour] = min(step, shortest.get(hour, HOUR_S))
    shortest.setdefault(hours[-1], shortest[hours[-2]])
    for start, hour in zip(seconds, hours, strict=True):
        # An hour that is missing between others says nothing about the step.
        beside = (hour - HOUR_S, hour + HOUR_S)
        neighbours = [
            shortest.get(other, HOUR_S)
            for other in beside
            if other in shortest or not hours[0] < other < hours[-1]
        ]
        yield start, start + min(shortest[hour], max(neighbours, default=HOUR_S))


def _hour_start(seconds: int, zone: ZoneInfo) -> int:
    moment = datetime.fromtimestamp(seconds, zone)
    return seconds - moment.minute * 60 - moment.second
