"""A table's times as Unix seconds, in order and each once."""

from array import array
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from itertools import pairwise
from typing import Literal
from zoneinfo import ZoneInfo

from ..model import times
from ..model.errors import InputError
from ..model.wording import counted, quoted
from .cells import cell_kind
from .layout import or_set
from .repeated_hour import is_clock_change, relabel_ends, settle_passes
from .rows import TIME, Row, Table
from .steps import day_shape
from .time_cells import TimeCells
from .vocabulary import says

__all__ = ["TimeColumn"]

_HOUR_S, _DAY_S = 3600, 86400

Values = Sequence[Sequence[float]]  # by column, then by row


class TimeColumn:
    """Reads a table's column of times, row by row.

    When clocks go back, an hour repeats. The order of the rows shows which of the two is meant.
    """

    def __init__(self, table: Table, zone: ZoneInfo, name: str = TIME) -> None:
        self._table, self._name, self._layout = table, name, table.layout
        self._cells = TimeCells(table, zone, name)
        self._home_zone, self._zone = zone, self._cells.zone
        self.lines, self._earlier = array("q"), array("q")
        self.lengths_s = array("q")  # of the rows, if the file gives them
        self._clocks_s = array("l")  # as written, with 24:00 as 86,400
        self._later: dict[int, int] = {}  # by row, in the hour that repeats
        self._texts: dict[int, str] = {}  # of those rows
        self._skipped: dict[int, InputError] = {}  # by row, in the hour that clocks skip
        self._has_offsets = False
        self.stamps: Literal["start", "end"] = "start"
        self.warnings: list[str] = []

    def add(self, row: Row) -> None:
        moment, number = self._cells.moment(row), len(self.lines)
        try:
            earlier, later = self._instants(moment, row)
        except InputError as error:
            earlier = later = int(moment.replace(tzinfo=self._zone).timestamp())
            self._skipped[number] = error
        if earlier != later:
            self._later[number], self._texts[number] = later, self._cells.text(row)
        clock_s = moment.hour * 3600 + moment.minute * 60 + moment.second
        if not clock_s and self._cells.timing.form == "plain":
            clock_s = _DAY_S * any(f"{c}24:00" in self._cells.text(row) for c in " T")
        if self._cells.has_lengths:
            self.lengths_s.append(self._cells.length_s(row, moment))
        self._has_offsets = moment.tzinfo is not None
        self.lines.append(row.line)
        self._earlier.append(earlier)
        self._clocks_s.append(clock_s)

    def instants(self, row: Row) -> tuple[int, int]:
        """The earliest and latest instant that the row may mean."""
        return self._instants(self._cells.moment(row), row)

    def finish(
        self, values: Values = (), *, repeats_ok: bool = False, is_market: bool = False
    ) -> "tuple[array[int], Sequence[int] | None]":
        """Return the times in order, and the row that each comes from. It also sets `stamps`.

        The rows are None if all of them were kept, and were in order already. With `repeats_ok`, a
        row that repeats another's time and values is dropped. A market's day may start at 01:00.
        """
        seconds = self._earlier
        is_plain = not self._later and not self._skipped
        if is_plain and all(a < b for a, b in pairwise(seconds)):
            self._find_stamps(range(len(seconds)), values, is_market)
            return seconds, None
        order = [row for row in range(len(seconds)) if not self._is_padding(row, values)]
        if sum((a > b) - (a < b) for a, b in pairwise(seconds)) > 0:  # newest first
            order.reverse()
        self._move_midnights(order)
        by_time = {seconds[row]: row for row in order}
        self._find_stamps([by_time[time] for time in sorted(by_time)], values, is_market)
        for row in order if self._skipped else ():
            # The last interval before the change may end at the time that is skipped.
            is_end = self.stamps == "end" and row in self._skipped
            if row in self._skipped and not (
                is_end
                and is_clock_change(seconds[row], self._zone)
                and seconds.count(seconds[row]) < 2
            ):
                raise self._skipped[row]
        if self._later:
            self._settle_repeated_hours(order)
        if not order:
            raise next(iter(self._skipped.values()))
        order.sort(key=seconds.__getitem__)
        rows = self._each_once(order, values if repeats_ok else ())
        return array("q", map(seconds.__getitem__, rows)), rows

    def _instants(self, moment: datetime, row: Row) -> tuple[int, int]:
        try:
            return times.possible_seconds(moment, self._zone)
        except ValueError as error:
            setting = or_set(self._layout, 'file_timezone, such as "UTC"')
            cause = f"{error}; add UTC offsets{setting}"
            raise self._table.error(cause, row.line, self._name) from None

    def _is_padding(self, row: int, values: Values) -> bool:
        """Whether the row only fills the place of a time that the clocks skip."""
        if row not in self._skipped or not values:
            return False
        zero_ok = self._cells.timing.form == "number"
        return all(v[row] != v[row] or (zero_ok and not v[row]) for v in values)

    def _move_midnights(self, order: list[int]) -> None:
        """A day's last interval may end at 00:00 of the same date, which stands for 24:00."""
        seconds, clocks = self._earlier, self._clocks_s
        for place, (before, row) in enumerate(pairwise(order), 2):
            left_s = _DAY_S - clocks[before]
            is_same_day = abs(seconds[before] - seconds[row] - clocks[before]) <= _HOUR_S
            if clocks[row] == 0 and 0 < left_s <= _HOUR_S and is_same_day:
                following = order[place : place + 1]
                if not any(0 < seconds[n] - seconds[row] <= _HOUR_S for n in following):
                    seconds[row], clocks[row] = seconds[before] + left_s, _DAY_S

    def _find_stamps(self, rows: Sequence[int], values: Values, is_market: bool) -> None:
        timing, clocks = self._cells.timing, self._clocks_s
        stated = self._layout.stamps if self._layout else None
        if timing.form != "plain":
            return
        if known := stated or (timing.marks if timing.marks != "usually_end" else None):
            self.stamps = known
            return
        if len(rows) < 2:
            return
        if _DAY_S in clocks and 0 not in clocks:
            self.stamps = "end"
            return
        # A first row that only has a counter's reading holds no interval.
        is_opening = any(v[rows[0]] != v[rows[0]] and v[rows[1]] == v[rows[1]] for v in values)
        is_opening = is_opening and len(rows) > 2 and clocks[rows[0]] == clocks[rows[-1]] == 0
        ends = [rows[n] for n in (is_opening, is_opening + 1, -2, -1)]
        seconds = [self._earlier[row] for row in ends]
        shape = day_shape(seconds, (clocks[ends[0]], clocks[ends[-1]] % _DAY_S), self._home_zone)
        if timing.marks == "usually_end":
            self.stamps = (
                "start" if shape == "start" and clocks[rows[-1]] >= 23 * _HOUR_S else "end"
            )
            return
        # Whole days of the zone next door also run from 01:00 to 00:00.
        is_ours = self._has_offsets and self._table.headings[self._table.places[TIME]] == TIME
        may_be_shifted = seconds[1] - seconds[0] == _HOUR_S and (is_market or is_ours)
        if shape == "end" and not may_be_shifted:
            self.stamps = "end"
            self._warn_of_stamps("the times run from one step after midnight to midnight", "start")
        elif shape in ("end", "late") and not is_market:
            self._warn_of_stamps("the times begin one step after midnight", "end")

    def _warn_of_stamps(self, sign: str, other: str) -> None:
        remedy = f'set stamps = "{other}"' if self._layout else f"name the column {other}"
        self.warnings.append(
            f"{self._table.path}: {sign}; each is read as the {self.stamps} of its interval; "
            f"if it is the {other}, {remedy}"
        )

    def _settle_repeated_hours(self, order: list[int]) -> None:
        choice = self._layout.repeated_hour if self._layout else "both"
        for row, later in self._later.items() if choice == "second" else ():
            self._earlier[row] = later
        if choice != "both":
            return
        if self.stamps == "end":
            relabel_ends(self._earlier, self._later, order, self._zone)
        doubtful = settle_passes(self._earlier, self._later, order)
        # With a column for each period, a day has no room for the second pass.
        if doubtful and not self._cells.timing.period_s:
            setting = or_set(self._layout, 'repeated_hour = "first" or "second"')
            cause = (
                f"{quoted(self._texts[doubtful[0]])} is ambiguous: it happens twice in "
                f"{self._zone.key}, and the file has it once; "
                f"give both, or add UTC offsets{setting}"
            )
            raise self._table.error(cause, self.lines[doubtful[0]], self._name)

    def _each_once(self, order: list[int], values: Values) -> "array[int]":
        choice = self._layout.duplicates if self._layout else "refuse"
        seconds, rows, dropped = self._earlier, array("q", order[:1]), []
        for row in order[1:]:
            last = rows[-1]
            if seconds[row] > seconds[last]:
                rows.append(row)
                continue
            is_copy = values and all(repr(v[row]) == repr(v[last]) for v in values)
            if choice == "refuse" and not is_copy:
                raise self._repeats(row, last, len(order) - len(set(seconds)))
            rows[-1] = min(row, last) if choice == "first" else max(row, last)
            dropped.append(self.lines[row])
        if dropped:
            self.warnings.append(
                f"{self._table.path}: dropped {counted(len(dropped), 'row')} with a repeated "
                f"time, the first at line {dropped[0]}"
            )
        return rows

    def _repeats(self, row: int, last: int, count: int) -> InputError:
        cause = (
            f"{times.local_text(self._earlier[row], self._zone)} repeats the time in line "
            f"{self.lines[last]}; "
        )
        # To drop a row of another series, or half of all rows, would lose energy.
        if heading := self._differing_label({self.lines[row], self.lines[last]}):
            cause += (
                f"the rows differ in the column {quoted(heading)}, so keep one series in a file"
            )
        elif count >= max(len(self.lines) // 3, 12):
            cause += "so many repeats suggest several series, or times without AM and PM"
        else:
            setting = or_set(self._layout, 'duplicates = "first" or "last"')
            cause += f"give each time once{setting}"
        return self._table.error(cause, self.lines[row], self._name)

    def _differing_label(self, lines: set[int]) -> str | None:
        table = self._table
        with closing(table.rows()) as all_rows:
            cells = {row.line: row.cells for row in all_rows if row.line in lines}
        for heading, *pair in zip(table.headings, *cells.values(), strict=False):
            is_label = set(map(cell_kind, pair)) == {"text"} and not says(heading, "quality")
            if is_label and len(set(pair)) > 1:
                return str(heading)
        return None
