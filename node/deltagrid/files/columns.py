"""A table's cells as times and as numbers."""

import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from math import nan
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from ..model.wording import closest, quoted
from .cells import NO_VALUE
from .layout import or_set
from .steps import starts_before
from .table import TIME, Row, Table, heading_key
from .time_column import TimeColumn

__all__ = [
    "TIME",
    "Quantity",
    "Readings",
    "TimeSeries",
    "read_numbers",
    "read_readings",
    "read_time_series",
    "require_columns",
]

_BLOCK_ROWS = 256
_MARK_NAMES = {".": "point", ",": "comma"}
_USUAL_MARKS = {",": ".", ";": ","}  # by delimiter
_NUMBER = re.compile(r"[-+]?(?:\d+|(?=[.,]\d))(?:([.,])\d*)?(?:[eE][-+]?\d+)?", re.A)
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+", re.A)
_GROUPED_WHOLE = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*", re.A)
_WITH_UNIT = re.compile(r"(.*\d) ?(k?wh?)", re.I)
_ACCOUNTING_MINUS = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u2019", "-  '")


class Quantity(NamedTuple):
    """How to read a number: its bounds in the file's unit, and the integers kept per unit."""

    per_unit: int
    lowest: float
    highest: float
    bounds_text: str  # ends the sentence "it must be ..."


_ANY_NUMBER = Quantity(1, -1e15, 1e15, "within 1e15 of zero")


@dataclass(frozen=True)
class Readings:
    """A table's times and numbers, in the file's own units. A cell with no value is NaN."""

    lines: "array[int]"
    seconds: "array[int]"
    values: "dict[str, array[float]]"
    warnings: tuple[str, ...]
    stamps: Literal["start", "end"] | None = None  # which end of its interval a time marks
    lengths_s: Sequence[int] = ()  # of the rows, if the file gives both ends of each

    def starts_s(self) -> "array[int]":
        """The start of each row's interval."""
        is_start = self.stamps != "end" or len(self.seconds) < 2
        return self.seconds if is_start else array("q", starts_before(self.seconds))


@dataclass(frozen=True)
class TimeSeries:
    """A table's times and whole numbers, by row. Times are starts in Unix seconds, ascending."""

    lines: "array[int]"
    seconds: "array[int]"
    values: "dict[str, array[int]]"
    warnings: tuple[str, ...] = ()


def require_columns(table: Table, names: Sequence[str], advice: str = "") -> None:
    for name in names:
        if name not in table.places:
            cause = f"the column {quoted(name)} is missing"
            if near := closest(name, table.other_headings()):
                cause += f"; the nearest is {quoted(near)}"
            if name == TIME and table.layout:
                cause += "; set time_column to its heading"
            raise table.error(f"{cause}; {advice}" if advice else cause, table.header_line)


def read_time_series(
    table: Table, zone: ZoneInfo, names: Sequence[str], quantity: Quantity
) -> TimeSeries:
    """Read the `time` column and the named ones. Times without an offset are in `zone`."""
    readings = _read(table, zone, names, quantity, is_market=True)
    scale = float(quantity.per_unit).__mul__
    values = {
        name: array("q", map(float.__round__, map(scale, column)))
        for name, column in readings.values.items()
    }
    return TimeSeries(readings.lines, readings.starts_s(), values, readings.warnings)


def read_readings(
    table: Table,
    zone: ZoneInfo,
    names: Sequence[str],
    *,
    repeats_ok: bool = False,
    is_market: bool = False,
) -> Readings:
    """Read the `time` column and the named ones, whose cells may be empty.

    With `repeats_ok`, a row that repeats the time and the values of another is dropped. A market's
    day may start at 01:00, so with `is_market` that does not make the times ends.
    """
    return _read(table, zone, names, None, repeats_ok=repeats_ok, is_market=is_market)


def read_numbers(table: Table, rows: list[Row], names: Sequence[str]) -> "dict[str, array[float]]":
    """The named columns of a table that has no single time column."""
    values = {name: array("d") for name in names}
    numbers = _NumberReader(table, _ANY_NUMBER, empty_ok=True)
    if rows:
        numbers.read_block(rows, values)
    numbers.finish()
    return values


def _read(
    table: Table,
    zone: ZoneInfo,
    names: Sequence[str],
    quantity: Quantity | None,
    *,
    is_market: bool,
    repeats_ok: bool = False,
) -> Readings:
    """Without a quantity, any number will do, and so will an empty cell."""
    if table.registers:
        return _read_registers(table, zone, names, quantity, is_market)
    numbers = _NumberReader(table, quantity or _ANY_NUMBER, empty_ok=quantity is None)
    values = {name: array("d") for name in names}
    times = TimeColumn(table, zone)
    with closing(table.rows()) as rows:
        while block := list(islice(rows, _BLOCK_ROWS)):
            for row in block:
                times.add(row)
            numbers.read_block(block, values)
    if not (lines := times.lines):
        raise table.error("there are no rows under the header", table.header_line)
    seconds, kept = times.finish([*values.values()], repeats_ok=repeats_ok, is_market=is_market)
    numbers.finish()
    lengths_s = times.lengths_s if all(times.lengths_s) else array("q")
    if kept is not None:
        lines = array("q", map(lines.__getitem__, kept))
        lengths_s = lengths_s and array("q", map(lengths_s.__getitem__, kept))
        for name, column in values.items():
            values[name] = array("d", map(column.__getitem__, kept))
    return Readings(lines, seconds, values, tuple(times.warnings), times.stamps, lengths_s)


def _read_registers(
    table: Table, zone: ZoneInfo, names: Sequence[str], quantity: Quantity | None, is_market: bool
) -> Readings:
    """Read each register by itself, and set them side by side."""
    parts = {}
    for name in names:
        rows, place = table.registers[name]
        rows = replace(rows, places=rows.places | {name: place})
        parts[name] = _read(rows, zone, [name], quantity, is_market=is_market)
    lines = {s: n for part in parts.values() for s, n in zip(part.seconds, part.lines, strict=True)}
    seconds, values = array("q", sorted(lines)), {}
    for name, part in parts.items():
        known = dict(zip(part.seconds, part.values[name], strict=True))
        if quantity and (lacking := lines.keys() - known):
            raise table.error("it has no row for this time", lines[min(lacking)], name)
        values[name] = array("d", (known.get(time, nan) for time in seconds))
    first = parts[names[0]]
    warnings = tuple(dict.fromkeys(text for part in parts.values() for text in part.warnings))
    lengths_s = first.lengths_s if first.seconds == seconds else ()
    rows_lines = array("q", map(lines.__getitem__, seconds))
    return Readings(rows_lines, seconds, values, warnings, first.stamps, lengths_s)


class _NumberReader:
    """Reads numbers, holding the whole table to one decimal mark.

    Doubles hold every written digit of a result under 2^50.
    """

    def __init__(self, table: Table, quantity: Quantity, *, empty_ok: bool) -> None:
        self._table = table
        self._quantity = quantity
        self._empty_ok = empty_ok
        self._mark: str = (table.layout and table.layout.decimal_mark) or ""
        self._mark_is_certain = bool(self._mark)
        self._thousands_mark = {".": ",", ",": "."}.get(self._mark, "")
        self._doubtful: tuple[str, int, str] | None = None  # the text, line and column

    def read_block(self, block: list[Row], values: "Mapping[str, array[float]]") -> None:
        columns = list(zip(*(row.cells for row in block), strict=False))
        for name, column in values.items():
            cells = columns[self._table.places[name]]
            try:
                column.fromlist(self._read_plain(cells))
            except ValueError:
                column.extend(self._read_each(cells, block, name))

    def _read_plain(self, cells: Sequence[str]) -> list[float]:
        """A shortcut for cells that need no tidying. It raises `ValueError` for any others."""
        mark = self._mark if self._mark_is_certain else ""
        # Given only these characters, float accepts what _NUMBER does: no NaN and no "1_000".
        if "".join(cells).encode().translate(None, f"0123456789eE+- {mark}".encode()):
            raise ValueError
        if mark == ",":
            cells = [cell.replace(",", ".") for cell in cells]
        if self._empty_ok and not any(cells):
            return [nan] * len(cells)
        numbers = list(map(float, cells))
        _, lowest, highest, _ = self._quantity
        if min(numbers) < lowest or max(numbers) > highest:
            raise ValueError
        return numbers

    def _read_each(self, cells: Sequence[str], block: list[Row], name: str) -> Iterator[float]:
        for cell, row in zip(cells, block, strict=True):
            try:
                yield self._read_cell(cell, name)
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
                f"{or_set(self._table.layout, 'decimal_mark')}"
            )
            raise self._table.error(cause, line, name)

    def _read_cell(self, cell: str, name: str) -> float:
        text = cell.strip().translate(_TYPOGRAPHY)
        unit = _WITH_UNIT.fullmatch(text)
        if unit and heading_key(name).endswith(f"_{unit[2].lower()}"):
            text = unit[1]
        if owed := _ACCOUNTING_MINUS.fullmatch(text):
            text = "-" + (owed[1] or owed[2])
        if self._empty_ok and text.lower() in NO_VALUE:
            return nan
        if (whole := _GROUPED_WHOLE.fullmatch(text)) and (
            whole[2] or whole[1] in "' " or whole[1] == self._thousands_mark
        ):
            text = text.replace(whole[1], "")
        elif grouped := _GROUPED_NUMBER.fullmatch(text):
            text = text.replace(grouped[1], "")
            if grouped[1] in _MARK_NAMES:
                self._thousands_mark = grouped[1]
        match = _NUMBER.fullmatch(text)
        if match is None:
            raise ValueError(f"{quoted(cell)} is not a number" if text else "the cell is empty")
        if (mark := match[1]) and not (mark == self._mark and self._mark_is_certain):
            self._note_mark(mark, text)
        _, lowest, highest, bounds_text = self._quantity
        number = float(text.replace(",", "."))
        if not lowest <= number <= highest:
            fault = "negative" if number < 0 <= lowest else "out of range"
            raise ValueError(f"{quoted(cell)} is {fault}: it must be {bounds_text}")
        return number

    def _note_mark(self, mark: str, text: str) -> None:
        if self._mark not in ("", mark):
            raise ValueError(
                f"{quoted(text)} has a {_MARK_NAMES[mark]}, unlike other numbers in the file; "
                "use one decimal mark and no thousands separator"
                f"{or_set(self._table.layout, 'decimal_mark')}"
            )
        self._mark = mark
        is_usual = _USUAL_MARKS.get(self._table.delimiter) == mark
        self._mark_is_certain = is_usual or not _MAYBE_THOUSANDS.fullmatch(text)
