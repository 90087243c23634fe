"""The one reader of tables: it finds the header, then streams rows of text cells.

What the cells mean is left to `columns.py`.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ..model.errors import InputError
from ..model.wording import quoted, suggestion
from .layout import Layout, or_set
from .limits import MAX_COLUMNS, MAX_ROWS
from .text import read_lines
from .units import UNITS
from .workbook import is_workbook, sheet_names, sheet_rows

__all__ = ["DATE", "TIME", "Row", "Table", "heading_key", "open_table"]

TIME, DATE = "time", "date"

_TIME_HEADING = re.compile(
    r"(?:(?:utc|local|unix)_)?(?:time|time_?stamp|date_?time|date/time|start|zeit|uhrzeit|hora)"
    r"(?:_(?:utc|gmt|local))?"
)
_DATE_HEADING = re.compile("date|day|datum|fecha")
_TOTAL = re.compile(r"\s*(?:totals?|sum|summe|gesamt|suma):?\s*", re.IGNORECASE)
_ANY_UNIT = re.compile(r"(?:.*[/_])?[kmg]?wh?")
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 50
_DELIMITER_LINE = re.compile(r'"?sep=([^\w"])"?[,;\t ]*', re.IGNORECASE)


class Row(NamedTuple):
    """One row of a table, as cells of text."""

    line: int  # counted from 1, as an editor shows it
    cells: list[str]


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

    def rows(self) -> Generator[Row, None, None]:
        """The rows under the header that hold anything, each with a cell for every heading."""
        width = len(self.headings)
        with closing(self._all_rows()) as rows:
            for row in rows:
                cells = row.cells
                if row.line > MAX_ROWS:
                    raise InputError(f"{self.path}: has over {MAX_ROWS:,} rows; split it")
                if row.line == self.units_line or not any(map(str.strip, cells)):
                    continue
                if cells[0][:1].isalpha() and _TOTAL.fullmatch(cells[0]) and self._is_timeless(row):
                    continue
                if len(cells) < width or any(map(str.strip, cells[width:])):
                    cause = f"the header has {width} columns, but this row has {len(cells)}"
                    raise self.error(cause, row.line)
                yield row

    def other_headings(self) -> list[str]:
        """The headings that nobody asked for."""
        taken = set(self.places.values())
        return [text for place, text in enumerate(self.headings) if text and place not in taken]

    def error(self, cause: str, line: int, column: str | None = None) -> InputError:
        place = f"line {line}" if column is None else f"line {line}, column {quoted(column)}"
        return InputError(f"{self.path}: {place}: {cause}")

    def _is_timeless(self, row: Row) -> bool:
        """Whether the row has no time. A row that starts with "Total" is skipped only then."""
        place = self.places.get(TIME, self.places.get("from"))
        return place is not None and not re.search(r"\d", "".join(row.cells[place : place + 1]))

    def _all_rows(self) -> Generator[Row, None, None]:
        if self.sheet is None:
            with closing(read_lines(self.path)) as lines:
                yield from self._records(lines)
            return
        with closing(sheet_rows(self.path, self.sheet)) as rows:
            for line, cells in islice(enumerate(rows, 1), self.header_line, None):
                yield Row(line, cells + [""] * (len(self.headings) - len(cells)))

    def _records(self, lines: Iterable[str]) -> Iterator[Row]:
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


def open_table(path: Path, names: Collection[str], layout: Layout | None = None) -> Table:
    """Find the header, which is the early row that has the most of `names`.

    `TIME` also finds the other usual headings of times, and a `DATE` column beside it.
    """
    keys = {heading_key(name) for name in names}
    if layout and layout.time_column:
        keys.add(heading_key(layout.time_column))
    if is_workbook(path):
        delimiter, (sheet, header) = ",", _find_sheet(path, keys, layout)
    else:
        sheet, (delimiter, header) = None, _find_layout(path, keys)
    if header is None:
        expected = ",".join(islice(names, 3)) + (",..." if len(names) > 3 else "")
        raise InputError(f"{path}: found no header row such as {quoted(expected)}")
    headings = [cell.strip() for cell in header.cells]
    while not headings[-1]:
        headings.pop()
    if len(headings) > MAX_COLUMNS:
        raise InputError(f"{path}: has over {MAX_COLUMNS:,} columns; split it")
    table = Table(path, delimiter, header.line, tuple(headings), {}, layout, sheet)
    table.places.update(_match_headings(table, names))
    table = _with_units(table, names)
    if TIME in names:
        _find_times(table)
    return table


def heading_key(text: str) -> str:
    """What is left of a heading without letter case, spacing and brackets: `PV (kW)` is `pv_kw`."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[-\s_()\[\]\u200b\ufeff]+", "_", folded).strip("_")


def _score(cells: list[str], keys: set[str]) -> int:
    found = set(map(heading_key, cells[: MAX_COLUMNS + 1]))
    if TIME in keys and any(_TIME_HEADING.fullmatch(key) or key == DATE for key in found):
        found.add(TIME)
    # A row of units may complete a heading.
    return len(keys & found) + sum(f"{key}_kw" in keys for key in found - keys)


def _find_layout(path: Path, keys: set[str]) -> tuple[str, Row | None]:
    with closing(read_lines(path)) as lines:
        head = list(islice(lines, _HEADER_SEARCH_LINES))
    declared = _DELIMITER_LINE.fullmatch(head[0].rstrip("\n"))
    best_count = 0
    best: tuple[str, Row | None] = ",", None
    for delimiter in declared[1] if declared else _DELIMITERS:
        for row in _possible_headers(head, delimiter):
            if not re.search(r"[^\W\dTZ]", "".join(row.cells)):  # only times and numbers
                continue
            count = _score(row.cells, keys)
            if count > best_count:
                best_count, best = count, (delimiter, row)
            if count == len(keys):
                return delimiter, row
    return best


def _find_sheet(path: Path, keys: set[str], layout: Layout | None) -> tuple[str, Row | None]:
    sheets = sheet_names(path)
    if layout and layout.sheet is not None:
        if layout.sheet not in sheets:
            advice = suggestion(layout.sheet, sheets)
            raise InputError(f"{path}: has no sheet {quoted(layout.sheet)}{advice}")
        sheets = [layout.sheet]
    found: list[tuple[int, str, Row]] = []
    for sheet in sheets:
        with closing(sheet_rows(path, sheet)) as rows:
            head = enumerate(islice(rows, _HEADER_SEARCH_LINES), 1)
            found += [(_score(cells, keys), sheet, Row(line, cells)) for line, cells in head]
    best = max((count for count, _, _ in found), default=0)
    headers = {sheet: row for count, sheet, row in reversed(found) if count == best > 0}
    if len(headers) > 1:
        both = " and ".join(map(quoted, sorted(headers)[:2]))
        raise InputError(f"{path}: the sheets {both} both fit; keep one{or_set(layout, 'sheet')}")
    return next(iter(headers.items()), ("", None))


def _with_units(table: Table, names: Collection[str]) -> Table:
    """Take in a row of units under the header. They complete a heading, or must agree with it."""
    with closing(table._all_rows()) as rows:
        row = next((row for row in islice(rows, 5) if any(map(str.strip, row.cells))), None)
    if row is None or any(re.match(r"\s*[-+.,]?\d", cell) for cell in row.cells):
        return table
    units = [heading_key(cell) for cell in row.cells]
    if not any(map(_ANY_UNIT.fullmatch, units)) or any(":" in u and u[-1].isdigit() for u in units):
        return table
    headings = list(table.headings)
    for place, (heading, unit) in enumerate(zip(table.headings, units, strict=False)):
        key = heading_key(heading)
        if unit in ("utc", "gmt") or (unit in UNITS and not _ANY_UNIT.fullmatch(key)):
            headings[place] = f"{heading} {unit}"
        elif unit and _ANY_UNIT.fullmatch(key) and place in table.places.values():
            is_price = key.endswith("_per_kwh") and re.fullmatch(r"(eur|usd|gbp|[€$£])/kwh", unit)
            if not (is_price or key.endswith("_" + unit)):
                cause = f"the unit {quoted(row.cells[place])} is not the one in the heading"
                raise table.error(cause, row.line, heading)
    table = replace(table, headings=tuple(headings), units_line=row.line)
    table.places.update(_match_headings(table, names))
    return table


def _find_times(table: Table) -> None:
    keys, layout = [heading_key(heading) for heading in table.headings], table.layout

    def find(setting: str, stated: str | None, usual: re.Pattern[str]) -> int | None:
        if stated is None:
            places = [place for place, key in enumerate(keys) if usual.fullmatch(key)]
        elif not (places := [n for n, key in enumerate(keys) if key == heading_key(stated)]):
            cause = f"the {setting} {quoted(stated)} is missing{suggestion(stated, table.headings)}"
            raise table.error(cause, table.header_line)
        if len(places) > 1:
            both = " and ".join(quoted(table.headings[place]) for place in places[:2])
            cause = f"{both} may both be the time; keep one{or_set(layout, setting)}"
            raise table.error(cause, table.header_line)
        return places[0] if places else None

    stated = layout.time_column if layout else None
    time = table.places.get(TIME) if stated is None else None
    if time is None:
        time = find("time_column", stated, _TIME_HEADING)
    date = find("date_column", layout.date_column if layout else None, _DATE_HEADING)
    if time is not None:
        table.places[TIME] = time
    if date is not None:
        table.places[TIME if time is None else DATE] = date


def _possible_headers(head: list[str], delimiter: str) -> Iterator[Row]:
    # Each line gets a fresh start, since a title above the header need not be valid CSV.
    for skipped in range(len(head)):
        reader = csv.reader(head[skipped:], delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            continue
        yield Row(skipped + reader.line_num, cells)


def _match_headings(table: Table, names: Collection[str]) -> Iterator[tuple[str, int]]:
    places_per_key: dict[str, list[int]] = {}
    for place, heading in enumerate(table.headings):
        places_per_key.setdefault(heading_key(heading), []).append(place)
    names_per_key = Counter(map(heading_key, names))
    for name in names:
        key = heading_key(name)
        places = places_per_key.get(key, [])
        if names_per_key[key] > 1:  # members "A" and "a": only the exact spelling tells them apart
            places = [place for place in places if table.headings[place] == name]
        if len(places) > 1:
            cause = f"it appears twice, as columns {places[0] + 1} and {places[1] + 1}"
            raise table.error(cause, table.header_line, name)
        if places:
            yield name, places[0]
