"""Readings of a counter that its later readings prove wrong."""

from collections.abc import Sequence
from math import isnan
from typing import NamedTuple

__all__ = ["Dips", "find_dips"]

_LONGEST_DIP_S = 86400
_MOST_DIP_ROWS = 1500
_FEW_ROWS = 3


class Dips(NamedTuple):
    """The rows of wrong readings. Without them, the counter's total is still exact."""

    slight: list[int]  # a little too low, as when decimals are cut off
    wild: list[int]  # near zero or far too high, which may also be a counter that was replaced


def find_dips(values: Sequence[float], seconds: Sequence[int]) -> Dips:
    rows = [row for row, value in enumerate(values) if not isnan(value)]
    dips, good, place = Dips([], []), rows[:1], 1
    while place < len(rows):
        row, peak = rows[place], values[good[-1]]
        if values[row] >= peak:
            good.append(row)
            place += 1
            continue
        low = _until_recovery(values, seconds, rows[place : place + _MOST_DIP_ROWS], peak)
        levels = [values[n] for n in low]
        is_brief = len(low) <= _FEW_ROWS or len(set(levels)) == 1
        if low and 2 * min(levels) >= peak:
            dips.slight.extend(low)
        elif low and is_brief and 2 * levels[-1] < peak:
            dips.wild.extend(low)
        elif place == len(rows) - 1 and values[row] == int(peak):
            dips.slight.append(row)
        elif len(good) > 1 and 0 < values[good[-2]] <= values[row]:
            dips.wild.append(good.pop())
            continue
        else:  # a real fall
            good.append(row)
            low = []
        place += len(low) or 1
    if len(dips.slight) + len(dips.wild) > max(len(rows) // 3, _FEW_ROWS):  # it is no counter
        return Dips([], [])
    return dips


def _until_recovery(
    values: Sequence[float], seconds: Sequence[int], rows: list[int], peak: float
) -> list[int]:
    """The rows before the counter is back at its peak. There are none if that takes too long."""
    for count, row in enumerate(rows):
        if values[row] >= peak:
            return rows[:count]
        if count >= _FEW_ROWS and seconds[row] - seconds[rows[0]] > _LONGEST_DIP_S:
            break
    return []
