"""The hour that clocks repeat in autumn: which of its two passes each row is in."""

from array import array
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

__all__ = ["is_clock_change", "relabel_ends", "settle_passes"]


def is_clock_change(seconds: int, zone: ZoneInfo) -> bool:
    before, after = (datetime.fromtimestamp(seconds - n, zone).utcoffset() for n in (1, 0))
    return before != after


def relabel_ends(
    seconds: "array[int]", later: dict[int, int], order: Sequence[int], zone: ZoneInfo
) -> None:
    """Where the first pass is written as ending at 03:00, make that the second 02:00."""
    changes = [row for row, second in later.items() if is_clock_change(second, zone)]
    for row in changes:
        change_s, start_s = later[row], seconds[row]
        if sum(later[other] == change_s for other in changes) == 1:
            ends = [other for other in order if seconds[other] == 2 * change_s - start_s]
            if len(ends) == 2:
                seconds[ends[0]], later[ends[0]] = start_s, change_s


def settle_passes(seconds: "array[int]", later: dict[int, int], order: Sequence[int]) -> list[int]:
    """Move the rows of each second pass to their `later` time, in place.

    The two passes may follow each other, or take turns. Returns the first row of each hour that
    the file has only once, and so leaves in doubt.
    """
    doubtful = []
    for is_twice, group in groupby(range(len(order)), key=lambda n: order[n] in later):
        if not is_twice:
            continue
        places = list(group)
        rows = [order[place] for place in places]
        clocks = [seconds[row] for row in rows]
        if all(a < b for a, b in pairwise(clocks)):
            following = order[places[-1] + 1 : places[-1] + 2]
            # Running into the first pass and stopping leaves no doubt.
            if places[0] == 0 or any(seconds[row] > clocks[-1] for row in following):
                doubtful.append(rows[0])
            continue
        takes_turns = clocks == sorted(clocks)
        for (before, row), (clock, next_clock) in zip(
            pairwise(rows), pairwise(clocks), strict=True
        ):
            if next_clock == clock if takes_turns else next_clock <= seconds[before]:
                seconds[row] = later[row]
    return doubtful
