"""A table's cells as times and as integer quantities."""

import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

from .table import Row, Table
from .times import (
    UnknownDateOrderError,
    local_text,
    parse_datetime,
    possible_seconds,
    proves_day_first,
)
from .wording import closest, quoted

__all__ = ["TIME", "Quantity", "TimeSeries", "read_time_series", "require_columns"]

TIME = "time"

_BLOCK_ROWS = 256
_MARK_NAMES = {".": "point", ",": "comma"}
_USUAL_MARKS = {",": ".", ";": ","}  # by delimiter
_NUMBER = re.compile(r"[-+]?(?:\d+|(?=[.,]\d))(?:([.,])\d*)?(?:[eE][-+]?\d+)?", re.A)
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+", re.A)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2019", "-  '")


class Quantity(NamedTuple):
    """How to read a number: its bounds in the file's unit, and the integers kept per unit."""

    per_unit: int
    lowest: float
    highest: float
    bounds_text: str  # ends the sentence "it must be ..."


@dataclass(frozen=True)
class TimeSeries:
    """One entry per row in each array. Times are Unix seconds, strictly ascending."""

    lines: "array[int]"
    seconds: "array[int]"
    values: "dict[str, array[int]]"


def require_columns(table: Table, names: Sequence[str]) -> None:
    for name in names:
        if name not in table.places:
            cause = f"the column {quoted(name)} is missing"
            if near := closest(name, table.other_headings()):
                cause += f"; the nearest is {quoted(near)}"
            raise table.error(cause, table.header_line)


def read_time_series(
    table: Table, zone: ZoneInfo, names: Sequence[str], quantity: Quantity
) -> TimeSeries:
    """Read the `time` column and the named ones. Times without an offset are in `zone`."""
    series = TimeSeries(array("q"), array("q"), {name: array("q") for name in names})
    times = _TimeReader(table, zone)
    numbers = _NumberReader(table, quantity)
    with closing(table.rows()) as rows:
        while block := list(islice(rows, _BLOCK_ROWS)):
            series.lines.extend(row.line for row in block)
            series.seconds.extend(map(times.read, block))
            numbers.read_block(block, series.values)
    if not series.lines:
        raise table.error("there are no rows under the header", table.header_line)
    times.finish()
    numbers.finish()
    return series


class _TimeReader:
    """Reads times in file order, which tells the two passes of a repeated hour apart."""

    def __init__(self, table: Table, zone: ZoneInfo) -> None:
        self._table = table
        self._zone = zone
        self._place = table.places[TIME]
        self._day_first: bool | None = None
        self._last_seconds = self._last_line = 0
        self._in_repeated_hour = False
        self._unproved: Row | None = None  # taken as the first pass, with no second seen yet
        self._starts_unproved = False

    def read(self, row: Row) -> int:
        try:
            earlier, later = possible_seconds(self._parse(row.cells[self._place]), self._zone)
        except ValueError as error:
            raise self._table.error(str(error), row.line, TIME) from None
        seconds = earlier if earlier > self._last_seconds else later
        if seconds <= self._last_seconds:
            relation = "repeats" if seconds == self._last_seconds else "is earlier than"
            cause = (
                f"{local_text(seconds, self._zone)} {relation} the time in line "
                f"{self._last_line}; rows must be in order, each time once"
            )
            raise self._table.error(cause, row.line, TIME)
        if seconds != earlier:
            self._unproved = None
        elif earlier == later:
            self._refuse_unproved()
        elif not self._in_repeated_hour:
            self._unproved, self._starts_unproved = row, not self._last_line
        self._in_repeated_hour = earlier != later
        self._last_seconds, self._last_line = seconds, row.line
        return seconds

    def finish(self) -> None:
        # A file that runs into the first pass and stops there leaves no doubt.
        if self._starts_unproved:
            self._refuse_unproved()

    def _refuse_unproved(self) -> None:
        if row := self._unproved:
            cause = (
                f"{quoted(row.cells[self._place])} is ambiguous: it happens twice in "
                f"{self._zone.key}, and the file has it once; give both, or add UTC offsets"
            )
            raise self._table.error(cause, row.line, TIME)

    def _parse(self, text: str) -> datetime:
        text = text.strip()
        if not text:
            raise ValueError("the cell is empty")
        try:
            return parse_datetime(text, self._day_first)
        except UnknownDateOrderError:
            with closing(self._table.rows()) as rows:
                proofs = (proves_day_first(row.cells[self._place]) for row in rows)
                self._day_first = next((proof for proof in proofs if proof is not None), None)
            return parse_datetime(text, self._day_first)


class _NumberReader:
    """Reads numbers as integers, holding the whole table to one decimal mark.

    They pass through doubles, which hold every written digit of a result under 2^50.
    """

    def __init__(self, table: Table, quantity: Quantity) -> None:
        self._table = table
        self._quantity = quantity
        self._mark = ""
        self._mark_is_certain = False
        self._doubtful: tuple[str, int, str] | None = None  # the text, line and column

    def read_block(self, block: list[Row], values: "Mapping[str, array[int]]") -> None:
        columns = list(zip(*(row.cells for row in block), strict=False))
        for name, column in values.items():
            cells = columns[self._table.places[name]]
            try:
                column.fromlist(self._read_plain(cells))
            except ValueError:
                column.extend(self._read_each(cells, block, name))

    def _read_plain(self, cells: Sequence[str]) -> list[int]:
        """A shortcut for cells that need no tidying. It raises `ValueError` for any others."""
        mark = self._mark if self._mark_is_certain else ""
        # Given only these characters, float accepts what _NUMBER does: no NaN and no "1_000".
        if "".join(cells).encode().translate(None, f"0123456789eE+- {mark}".encode()):
            raise ValueError
        if mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        numbers = list(map(float, cells))
        per_unit, lowest, highest, _ = self._quantity
        if min(numbers) < lowest or max(numbers) > highest:
            raise ValueError
        return list(map(float.__round__, map(float(per_unit).__mul__, numbers)))

    def _read_each(self, cells: Sequence[str], block: list[Row], name: str) -> Iterator[int]:
        for cell, row in zip(cells, block, strict=True):
            try:
                yield self._read_cell(cell)
            except ValueError as error:
                raise self._table.error(str(error), row.line, name) from None
            if self._mark and not self._doubtful:
                self._doubtful = cell, row.line, name

    def finish(self) -> None:
        if self._doubtful and not self._mark_is_certain:
            text, line, name = self._doubtful
            cause = (
                f"{quoted(text)} is ambiguous: no number in the file shows whether "
                f"{self._mark!r} marks decimals or thousands; add a decimal place, or drop the mark"
            )
            raise self._table.error(cause, line, name)

    def _read_cell(self, cell: str) -> int:
        text = cell.strip().translate(_TYPOGRAPHY)
        if grouped := _GROUPED_NUMBER.fullmatch(text):
            text = text.replace(grouped[1], "")
        match = _NUMBER.fullmatch(text)
        if match is None:
            raise ValueError(f"{quoted(cell)} is not a number" if text else "the cell is empty")
        if (mark := match[1]) and not (mark == self._mark and self._mark_is_certain):
            self._note_mark(mark, text)
        per_unit, lowest, highest, bounds_text = self._quantity
        number = float(text.replace(",", "."))
        if not lowest <= number <= highest:
            fault = "negative" if number < 0 <= lowest else "out of range"
            raise ValueError(f"{quoted(cell)} is {fault}: it must be {bounds_text}")
        return round(number * per_unit)

    def _note_mark(self, mark: str, text: str) -> None:
        if self._mark not in ("", mark):
            raise ValueError(
                f"{quoted(text)} has a {_MARK_NAMES[mark]}, unlike other numbers in the file; "
                "use one decimal mark and no thousands separator"
            )
        self._mark = mark
        is_usual = _USUAL_MARKS.get(self._table.delimiter) == mark
        self._mark_is_certain = is_usual or not _MAYBE_THOUSANDS.fullmatch(text)
