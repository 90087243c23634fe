"""How long rows last, and which end of its interval a row's time marks, judged by the times."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby, pairwise
from typing import Literal
from zoneinfo import ZoneInfo

__all__ = ["changing_steps", "day_shape", "starts_before", "usual_step_s"]

_DAY_S = 86400
_LONGEST_METER_STEP_S = 3600
_ROWS_OF_A_NEW_STEP = 12  # fewer rows with a longer step between them are rows among gaps


def usual_step_s(seconds: Sequence[int]) -> int:
    """The most common time between two rows; the shortest, if several are as common."""
    steps = Counter(later - earlier for earlier, later in pairwise(seconds))
    return min(steps, key=lambda step: (-steps[step], step))


def changing_steps(seconds: Sequence[int], stamps: str) -> list[int] | None:
    """How long each row lasts, if the meter was set to another step on the way. Otherwise None."""
    runs = [(step, len(list(run))) for step, run in groupby(b - a for a, b in pairwise(seconds))]
    is_steady = [n >= _ROWS_OF_A_NEW_STEP and step <= _LONGEST_METER_STEP_S for step, n in runs]
    steady = [step for (step, _), holds in zip(runs, is_steady, strict=True) if holds]
    if len(set(steady)) < 2 or any(step % min(steady) and step % 300 for step, _ in runs):
        return None
    lengths, passed = list[int](), 0
    for (step, count), holds in zip(runs, is_steady, strict=True):
        passed += holds
        before, after = steady[max(passed - 1, 0)], steady[min(passed, len(steady) - 1)]
        if not holds and step not in (before, after):
            # A gap. The row that ends after it may have the new step already.
            step = min(step, after if stamps == "end" else before)
        lengths += [step] * count
    return [steady[0], *lengths] if stamps == "end" else [*lengths, steady[-1]]


def starts_before(ends_s: Sequence[int]) -> list[int]:
    """The starts of the intervals that end at these times. There must be two or more."""
    lengths = changing_steps(ends_s, "end") or [usual_step_s(ends_s)] * len(ends_s)
    starts = [end - length for end, length in zip(ends_s, lengths, strict=True)]
    return [starts[0], *map(max, starts[1:], ends_s)]


def day_shape(
    seconds: Sequence[int], written_s: tuple[int, int], zone: ZoneInfo
) -> Literal["start", "end", "late"] | None:
    """Whether the times fill whole days as starts (00:00 to 23:45) or as ends (00:15 to 00:00).

    They are "late" if they only begin as ends do. `written_s` has the first and the last clock
    as the file writes them, which may be in another zone than the home's.
    """
    first_step, last_step = seconds[1] - seconds[0], seconds[-1] - seconds[-2]
    if first_step > _LONGEST_METER_STEP_S:
        return None
    local = (datetime.fromtimestamp(seconds[row], zone) for row in (0, -1))
    first, last = (moment.hour * 3600 + moment.minute * 60 + moment.second for moment in local)
    views = [written_s, (first, last)]
    if (0, _DAY_S - last_step) in views:
        return "start"
    if (first_step, 0) in views:
        return "end"
    if any(first == 0 for first, _ in views):
        return "start" if all(last for _, last in views) else None
    is_long = seconds[-1] - seconds[0] >= _DAY_S
    return "late" if is_long and any(first == first_step for first, _ in views) else None
