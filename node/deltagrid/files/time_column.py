"""A table's times as Unix seconds, in order and each once."""

import re
from array import array
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from ..model import times
from ..model.wording import counted, quoted
from .layout import or_set
from .table import DATE, TIME, Row, Table, heading_key

__all__ = ["TimeColumn"]

_FRACTION = re.compile(r"(?<=:\d\d:\d\d)[.,]\d+")


class TimeColumn:
    """Reads a table's column of times, row by row.

    When clocks go back, an hour repeats. The order of the rows shows which of the two is meant.
    """

    def __init__(self, table: Table, zone: ZoneInfo, name: str = TIME) -> None:
        self._table, self._name, self._layout = table, name, table.layout
        self._place = table.places[name]
        self._date_place = table.places.get(DATE) if name == TIME else None
        if self._layout and self._layout.file_timezone:
            zone = ZoneInfo(self._layout.file_timezone)
        elif {"utc", "gmt"} & set(heading_key(table.headings[self._place]).split("_")):
            zone = ZoneInfo("UTC")
        self._zone = zone
        self._day_first = self._layout.day_first if self._layout else None
        self.lines, self._earlier = array("q"), array("q")
        self._twice: dict[int, tuple[int, str]] = {}  # by row: the later instant, and the text
        self.warnings: list[str] = []

    def add(self, row: Row) -> None:
        earlier, later = self.instants(row)
        if earlier != later:
            self._twice[len(self.lines)] = later, self._text(row)
        self.lines.append(row.line)
        self._earlier.append(earlier)

    def instants(self, row: Row) -> tuple[int, int]:
        """The earliest and latest instant that the row may mean."""
        try:
            moment = self._parse(self._text(row))
        except ValueError as error:
            advice = isinstance(error, times.UnknownDateOrderError)
            cause = f"{error}{or_set(self._layout, 'day_first = true or false') * advice}"
            raise self._table.error(cause, row.line, self._name) from None
        if moment.tzinfo is None and self._zone.key == "UTC":
            moment = moment.replace(tzinfo=UTC)
        try:
            return times.possible_seconds(moment, self._zone)
        except ValueError as error:
            setting = or_set(self._layout, 'file_timezone, such as "UTC"')
            cause = f"{error}; add UTC offsets{setting}"
            raise self._table.error(cause, row.line, self._name) from None

    def finish(self) -> "tuple[array[int], Sequence[int] | None]":
        """Return the times in order, and the row that each comes from.

        The rows are None if all of them were kept, and were in order already.
        """
        seconds = self._earlier
        if not self._twice and all(a < b for a, b in pairwise(seconds)):
            return seconds, None
        order = range(len(seconds))
        if sum(a > b for a, b in pairwise(seconds)) > max(len(seconds) // 2, 1):  # newest first
            order = order[::-1]
        if self._twice:
            self._settle_repeated_hours(order)
        rows = self._each_once(order)
        return array("q", map(seconds.__getitem__, rows)), rows

    def _settle_repeated_hours(self, order: range) -> None:
        choice = self._layout.repeated_hour if self._layout else "both"
        seconds, last, was_twice = self._earlier, 0, False
        unproved: int | None = None  # taken as the first pass, with no second seen yet
        for row in order:
            if row not in self._twice:
                if unproved is not None:
                    break
            elif choice == "second" or (choice == "both" and seconds[row] <= last):
                seconds[row], unproved = self._twice[row][0], None
            elif choice == "both" and not was_twice:
                unproved = row
            last, was_twice = seconds[row], row in self._twice
        else:
            if unproved != order[0]:  # running into the first pass and stopping leaves no doubt
                return
        if unproved is not None:
            setting = or_set(self._layout, 'repeated_hour = "first" or "second"')
            cause = (
                f"{quoted(self._twice[unproved][1])} is ambiguous: it happens twice in "
                f"{self._zone.key}, and the file has it once; "
                f"give both, or add UTC offsets{setting}"
            )
            raise self._table.error(cause, self.lines[unproved], self._name)

    def _each_once(self, order: range) -> "array[int]":
        choice = self._layout.duplicates if self._layout else "refuse"
        seconds, rows, dropped = self._earlier, array("q", order[:1]), []
        for row in order[1:]:
            last = rows[-1]
            if seconds[row] > seconds[last]:
                rows.append(row)
            elif seconds[row] == seconds[last] and choice != "refuse":
                rows[-1] = min(row, last) if choice == "first" else max(row, last)
                dropped.append(self.lines[row])
            else:
                repeats = seconds[row] == seconds[last]
                setting = or_set(self._layout, 'duplicates = "first" or "last"') * repeats
                cause = (
                    f"{times.local_text(seconds[row], self._zone)} "
                    f"{'repeats' if repeats else 'is earlier than'} the time in line "
                    f"{self.lines[last]}; put the rows in order, each time once{setting}"
                )
                raise self._table.error(cause, self.lines[row], self._name)
        if dropped:
            self.warnings.append(
                f"{self._table.path}: dropped {counted(len(dropped), 'row')} with a repeated "
                f"time, the first at line {dropped[0]}"
            )
        return rows

    def _text(self, row: Row) -> str:
        text = row.cells[self._place].strip()
        # A time cell that has its own date needs no other.
        if self._date_place is None or not re.match(r"\d\d?[:.]\d\d(?![./\d])", text):
            return text
        day = row.cells[self._date_place].strip()
        serial = times.parse_serial(day)
        day = serial.date().isoformat() if serial else re.sub(r"[T ]0?0:00(:00)?$", "", day)
        return f"{day} {text}"

    def _parse(self, text: str) -> datetime:
        if not text:
            raise ValueError("the cell is empty")
        if "." in text or "," in text:
            text = _FRACTION.sub("", text)
        if ":" not in text and (serial := times.parse_serial(text)):
            return serial
        stated = self._layout is not None and self._layout.day_first is not None
        try:
            return times.parse_datetime(text, self._day_first, year_last=stated)
        except times.UnknownDateOrderError:
            with closing(self._table.rows()) as rows:
                proofs = (times.proves_day_first(self._text(row)) for row in rows)
                self._day_first = next((proof for proof in proofs if proof is not None), None)
            return times.parse_datetime(text, self._day_first, year_last=stated)
