"""A column of power, energy or counter readings as the energy of each interval."""

from array import array
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import isnan, nan
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ..model.times import local_text
from .columns import TIME, Readings
from .dips import find_dips
from .layout import or_set
from .steps import changing_steps
from .table import Table
from .units import Unit

__all__ = ["Grid", "Intervals", "intervals_of", "only_rises", "row_grid"]

_HOUR_SECONDS, _DAY_SECONDS = 3600, 86400
_COUNTER_LIKE_ROWS = 24


class Grid(NamedTuple):
    """The intervals of a table's rows. Interval `n` runs from `edges_s[n]` to `edges_s[n + 1]`."""

    edges_s: list[int]
    rows: list[int]  # the row that gives each interval's value; -1 where rows are missing
    longest_s: int  # anything longer holds a gap

    def within(self, start_s: int, end_s: int) -> "Grid":
        """The intervals that touch a period."""
        first = max(bisect_right(self.edges_s, start_s) - 1, 0)
        last = bisect_left(self.edges_s, end_s)
        return Grid(self.edges_s[first : last + 1], self.rows[first:last], self.longest_s)


@dataclass(frozen=True)
class Intervals:
    """One column's energy in each interval, in microjoules."""

    edges_s: list[int]
    microj: list[int | None]  # None where the table does not say
    bridged: Sequence[int] = ()  # intervals in a counter's gap, which share its rise evenly
    dips: Sequence[int] = ()  # rows with a counter's wrong readings, which were left out


def row_grid(table: Table, readings: Readings, zone: ZoneInfo, *, counter: bool) -> Grid:
    """The time that each row stands for."""
    seconds, layout = readings.seconds, table.layout
    if len(seconds) < 2:
        cause = "one row does not show how long a row lasts; give two or more"
        raise table.error(cause, readings.lines[0])
    if table.timing.form != "plain":  # spans and numbers have been read as starts
        stamps = "start"
    elif counter:  # it is read at its time, unless the row gives both ends
        stamps = (layout and layout.stamps) or ("start" if readings.lengths_s else "end")
    else:
        stamps = readings.stamps or (layout and layout.stamps) or "start"
    lengths, longest = _row_lengths_s(table, readings, zone, stamps, counter)
    if counter:
        edges = list(seconds) if stamps == "end" else [*seconds[1:], seconds[-1] + lengths[-1]]
        return Grid(edges, list(range(1, len(seconds))), max(longest))
    edges, rows = [seconds[0] - lengths[0] * (stamps == "end")], []
    for row, stamp in enumerate(seconds):
        if stamps == "end":
            if stamp - edges[-1] > longest[row]:
                edges.append(stamp - lengths[row])
                rows.append(-1)
            edges.append(stamp)
            rows.append(row)
            continue
        following = seconds[row + 1] if row + 1 < len(seconds) else stamp + lengths[row]
        rows.append(row)
        if following - stamp > longest[row]:
            edges.append(stamp + lengths[row])
            rows.append(-1)
        edges.append(following)
    return Grid(edges, rows, max(longest))


def _row_lengths_s(
    table: Table, readings: Readings, zone: ZoneInfo, stamps: str, counter: bool
) -> tuple[Sequence[int], Sequence[int]]:
    """For each row: how long it lasts beside a gap, and the longest step that is no gap."""
    seconds, layout = readings.seconds, table.layout
    steps = Counter(later - earlier for earlier, later in pairwise(seconds))
    stated_s = layout.max_step_seconds if layout else None
    lengths = readings.lengths_s or (changing_steps(seconds, stamps) if len(steps) > 1 else None)
    if lengths and stated_s:
        return [min(length, stated_s) for length in lengths], [stated_s] * len(seconds)
    if lengths:
        return lengths, [length + length // 20 for length in lengths]
    step_s = min(steps, key=lambda candidate: (-steps[candidate], candidate))
    longest_s = stated_s or _longest_step_s(steps, step_s, counter)
    if longest_s is None:
        row = next(n for n in range(1, len(seconds)) if (seconds[n] - seconds[n - 1]) % step_s)
        cause = (
            f"the step changes: rows are {step_s} s apart, so "
            f"{local_text(seconds[row - 1] + step_s, zone)} should come next, not "
            f"{local_text(seconds[row], zone)}; use one step"
            f"{or_set(layout, 'max_step_seconds to the longest that a row lasts')}"
        )
        raise table.error(cause, readings.lines[row], TIME)
    usual = [min(step_s, longest_s)] * len(seconds)
    # The first and the last row last as long as the two beside them, if those agree.
    for row, (a, b, c) in ((0, seconds[:3]), (-1, seconds[-3:])) if len(seconds) > 2 else ():
        if b - a == c - b <= longest_s:
            usual[row] = b - a
    return usual, [longest_s] * len(seconds)


def intervals_of(
    table: Table, readings: Readings, name: str, unit: Unit, grid: Grid, *, signed: bool = False
) -> Intervals:
    """Turn a column into the energy of each interval. A `signed` counter may run backwards."""
    values, layout = readings.values[name], table.layout
    if layout and layout.zero_is_gap:
        values = type(values)("d", (value or float("nan") for value in values))
    if unit.kind == "counter":
        slight, wild = ([], []) if signed else find_dips(values, readings.seconds)
        if dips := sorted(slight + wild * bool(layout and layout.faults == "fill")):
            return _rises_without(dips, values, unit, grid, readings.seconds)
        return _rises(values, unit, grid, readings.seconds, signed)
    if unit.kind == "energy" and not (layout and layout.unit) and only_rises(values):
        setting = or_set(layout, 'unit to "total_kwh" for a counter, or "kwh" for energy per row')
        cause = f"it only ever rises, as a counter does; if so, end its name in _total_kwh{setting}"
        raise table.error(cause, table.header_line, name)
    micro, edges = float(unit.micro), grid.edges_s
    microj = [
        None
        if row < 0 or isnan(value := values[row])
        else round(value * micro) * (end - start if unit.kind == "power" else _HOUR_SECONDS)
        for row, start, end in zip(grid.rows, edges, edges[1:], strict=False)
    ]
    return Intervals(edges, microj)


def _longest_step_s(steps: Counter[int], usual_s: int, counter: bool) -> int | None:
    """The longest step that is not a gap; None if a gap cannot be told from a longer row."""
    if all(step % usual_s == 0 for step in steps):
        return usual_s
    if counter:  # its energy is known whatever the step
        return 2 * sorted(steps.elements())[steps.total() // 2]
    # Days are longer and shorter when the clocks change, and a logger's stamps jitter.
    slack_s = _HOUR_SECONDS if usual_s == _DAY_SECONDS else usual_s // 20
    if all(abs(step - max(round(step / usual_s), 1) * usual_s) <= slack_s for step in steps):
        return usual_s + slack_s
    return None


def only_rises(values: Sequence[float]) -> bool:
    """Whether the values rise as steadily as only a counter's do."""
    known = [value for value in values if not isnan(value)]
    enough = min(_COUNTER_LIKE_ROWS, max(len(known) // 3, 8))
    return all(a <= b for a, b in pairwise(known)) and len(set(known)) >= enough


def _rises_without(
    dips: list[int], values: Sequence[float], unit: Unit, grid: Grid, seconds: Sequence[int]
) -> Intervals:
    """A counter's rises without its wrong readings. The intervals beside those are no gap."""
    kept = array("d", values)
    for row in dips:
        kept[row] = nan
    found = _rises(kept, unit, grid, seconds, False)
    gaps = _rises(values, unit, grid, seconds, False).bridged
    inside = [row for row in dips if grid.rows[0] - 1 <= row <= grid.rows[-1]]
    return replace(found, bridged=gaps, dips=inside)


def _rises(
    values: Sequence[float], unit: Unit, grid: Grid, seconds: Sequence[int], signed: bool
) -> Intervals:
    """A counter's rise in each interval.

    A fall is negative, and so is the leap back from a fall, so that callers notice both.
    """
    microj: list[int | None] = [None] * len(grid.rows)
    bridged: list[int] = []
    first, end = grid.rows[0], grid.rows[-1] + 1
    before = next((row for row in range(first - 1, -1, -1) if not isnan(values[row])), None)
    peak: float | None = None  # the reading before a fall
    for row in range(first, len(values)):
        if isnan(values[row]):
            continue
        if before is not None:
            rise = round(values[row] * unit.micro) - round(values[before] * unit.micro)
            if rise < 0 and not signed:
                peak = max(values[before], peak or 0)
            elif peak is not None and values[row] >= peak:
                rise, peak = -rise if 2 * values[before] < peak else rise, None
            rise *= _HOUR_SECONDS
            origin_s, span_s = seconds[before], seconds[row] - seconds[before]
            for part in range(max(before + 1, first), min(row + 1, end)):
                microj[part - first] = (
                    rise * (seconds[part] - origin_s) // span_s
                    - rise * (seconds[part - 1] - origin_s) // span_s
                )
                if span_s > grid.longest_s or row - before > 1:
                    bridged.append(part - first)
        before = row
        if row >= end - 1:
            break
    return Intervals(grid.edges_s, microj, bridged)
