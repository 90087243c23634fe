"""A table whose header has been found, as a stream of rows of text cells."""

import csv
import re
import unicodedata
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from ..model.errors import InputError
from ..model.wording import quoted
from .cells import DATED, NO_VALUE, Kind, cell_kind, column_kind
from .layout import Layout
from .limits import MAX_ROWS
from .text import read_lines
from .vocabulary import KnownLayout, known_layout, says
from .workbook import sheet_rows

__all__ = ["DATE", "END", "TIME", "Register", "Row", "Table", "Timing", "heading_key"]

TIME, DATE, END = "time", "date", "end of the interval"

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 50_000


class Row(NamedTuple):
    """One row of a table, as cells of text."""

    line: int  # counted from 1, as an editor shows it
    cells: list[str]


class Timing(NamedTuple):
    """What the header and the first rows show about the times."""

    marks: Literal["start", "end", "usually_end"] | None = None
    form: Literal["plain", "span", "number"] = "plain"  # a number counts the periods of its day
    period_s: int | None = None  # of such numbers, where a day's values stand in one row
    zone: str | None = None


class Register(NamedTuple):
    """One of the series in a table that has several rows for a time."""

    name: str
    places: tuple[int, ...]  # of the columns that tell the series apart
    keys: frozenset[tuple[str, ...]]  # what its rows have in those columns
    text: str  # all that those cells say, for its meaning
    unit: str
    meters: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """A table's layout, and where the columns that were asked for are. It holds no open file."""

    path: Path
    delimiter: str
    header_line: int
    headings: tuple[str, ...]
    places: dict[str, int]  # of the names that were found
    layout: Layout | None = None  # None where the user has no settings for this table
    sheet: str | None = None  # of a workbook
    units_line: int = 0
    above: tuple[list[str], ...] = ()  # the rows above the header
    timing: Timing = field(default_factory=Timing)
    reshape: Callable[[Iterable[Row]], Iterator[Row]] | None = None  # gives a row per time
    only: Register | None = None  # the other registers' rows are left out
    registers: "dict[str, tuple[Table, int]]" = field(default_factory=dict)  # and the values' place

    def rows(self) -> Generator[Row, None, None]:
        """The rows of data under the header, each with a cell for every heading."""
        with closing(self.all_rows()) as found:
            rows = self._data_rows(found)
            if self.only is None:
                yield from rows
                return
            places, keys = self.only.places, self.only.keys
            yield from (row for row in rows if tuple(row.cells[p].strip() for p in places) in keys)

    def all_rows(self) -> Generator[Row, None, None]:
        """The rows under the header, whatever they hold."""
        with closing(self._sheet_rows() if self.sheet is not None else self._records()) as rows:
            yield from self.reshape(rows) if self.reshape else rows

    @cached_property
    def sample(self) -> list[Row]:
        """The first rows that hold anything."""
        count = max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(self.headings)), 20)
        with closing(self.all_rows()) as rows:
            filled = (row for row in rows if not self._is_blank(row))
            return list(islice(filled, count))

    @cached_property
    def kinds(self) -> list[Kind]:
        """What each column holds in the first rows."""
        return [column_kind(self.first_cells(place)) for place in range(len(self.headings))]

    @cached_property
    def known(self) -> KnownLayout:
        return known_layout(self.headings)

    def first_cells(self, place: int) -> list[str]:
        return [row.cells[place].strip() for row in self.sample if place < len(row.cells)]

    def other_headings(self) -> list[str]:
        """The headings that nobody asked for."""
        taken = set(self.places.values())
        return [text for place, text in enumerate(self.headings) if text and place not in taken]

    def error(self, cause: str, line: int, column: str | None = None) -> InputError:
        place = f"line {line}" if column is None else f"line {line}, column {quoted(column)}"
        return InputError(f"{self.path}: {place}: {cause}")

    def _data_rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        width, place = len(self.headings), self.places.get(TIME, self.places.get("from"))
        lead = self.places.get(DATE, place)  # a row of data has a digit first there
        text_row: Row | None = None  # it is a footer, unless data follows
        for count, row in enumerate(rows):
            cells = row.cells
            if count >= MAX_ROWS:
                raise InputError(f"{self.path}: has over {MAX_ROWS:,} rows; split it")
            if len(cells) != width or lead is None or not cells[lead][:1].isdigit():
                if self._is_blank(row):
                    continue
                if place is not None and not self._has_time(cells, place):
                    first = next(filter(str.strip, cells))
                    if says(first, "footer") or self._repeats_header(cells):
                        continue
                    if text_row or not self._has_value(cells) or first.endswith(":"):
                        text_row = text_row or row
                        continue
                row = self._fitted(row)
            if text_row:
                start = quoted(next(filter(str.strip, text_row.cells)))
                cause = f"{start} is not a date and time, and more rows follow; keep one table"
                raise self.error(cause, text_row.line, TIME)
            yield row

    def _is_blank(self, row: Row) -> bool:
        return row.line == self.units_line or NO_VALUE.issuperset(map(str.strip, row.cells))

    def _has_time(self, cells: list[str], place: int) -> bool:
        day = "".join(cells[self.places.get(DATE, place) :][:1])
        time = "".join(cells[place : place + 1]).strip()
        is_serial = cell_kind(day) == "number"
        return is_serial or cell_kind(day) in DATED or cell_kind(time) in (*DATED, "clock")

    def _has_value(self, cells: list[str]) -> bool:
        pairs = zip(self.kinds, map(cell_kind, cells), strict=False)
        return ("number", "number") in pairs and not says(cells[0], "meter")

    def _repeats_header(self, cells: list[str]) -> bool:
        filled = [[c.strip() for c in row if c.strip()] for row in (cells, self.headings)]
        return filled[0] == filled[1]

    def _fitted(self, row: Row) -> Row:
        """A row may leave out empty cells at its end, but no cell may seem to have moved."""
        cells, width = row.cells, len(self.headings)
        if len(cells) >= width:
            extra = set(map(cell_kind, cells[width:])) - {"empty"}
            has_words = extra == {"text"} and self.delimiter != ","
            if (
                not extra
                or has_words
                or (extra == {"text"} and cell_kind(cells[width - 1]) == "text")
            ):
                return row
        else:
            lacking = range(len(cells), width)
            is_habit = sum(len(other.cells) == len(cells) for other in self.sample) > 2
            if is_habit or not any(
                self.kinds[place] == "number" or place in self.places.values() for place in lacking
            ):
                return Row(row.line, cells + [""] * len(lacking))
        raise self.error(f"the header has {width} columns, but this row has {len(cells)}", row.line)

    def _sheet_rows(self) -> Generator[Row, None, None]:
        with closing(sheet_rows(self.path, self.sheet or "")) as rows:
            for line, cells in islice(enumerate(rows, 1), self.header_line, None):
                yield Row(line, cells + [""] * (len(self.headings) - len(cells)))

    def _records(self) -> Generator[Row, None, None]:
        with closing(read_lines(self.path)) as lines:
            body = islice(lines, self.header_line, None)
            # Strict, or an unclosed quote would swallow the rows after it.
            reader = csv.reader(body, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            line = self.header_line + 1
            try:
                for cells in reader:
                    yield Row(line, cells)
                    line = self.header_line + reader.line_num + 1
            except csv.Error as error:
                raise self.error(f"a quote is misplaced or never closed ({error})", line) from None


def heading_key(text: str) -> str:
    """What is left of a heading without letter case, spacing and brackets: `PV (kW)` is `pv_kw`."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[-\s_()\[\]\u200b\ufeff]+", "_", folded).strip("_")
