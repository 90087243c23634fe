"""The one reader of tables: it finds the header, then streams rows of text cells.

What the cells mean is left to `columns.py`. Another file format needs only its own `_records`
and `_find_layout`.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .text import read_lines
from .wording import quoted

__all__ = ["Row", "Table", "heading_key", "open_table"]

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 50
_DELIMITER_LINE = re.compile(r'"?sep=([^\w"])"?[,;\t ]*', re.IGNORECASE)


class Row(NamedTuple):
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

    def rows(self) -> Generator[Row, None, None]:
        """The rows under the header that hold anything, each with a cell for every heading."""
        width = len(self.headings)
        with closing(read_lines(self.path)) as lines:
            for row in self._records(lines):
                cells = row.cells
                if not any(map(str.strip, cells)):
                    continue
                if len(cells) < width or any(map(str.strip, cells[width:])):
                    raise self.error(
                        f"the header has {width} columns, but this row has {len(cells)}", row.line
                    )
                yield row

    def other_headings(self) -> list[str]:
        """The headings that nobody asked for."""
        taken = set(self.places.values())
        return [text for place, text in enumerate(self.headings) if text and place not in taken]

    def error(self, cause: str, line: int, column: str | None = None) -> InputError:
        place = f"line {line}" if column is None else f"line {line}, column {quoted(column)}"
        return InputError(f"{self.path}: {place}: {cause}")

    def _records(self, lines: Iterable[str]) -> Iterator[Row]:
        # Strict, or an unclosed quote would swallow the rows after it.
        reader = csv.reader(
            islice(lines, self.header_line, None),
            delimiter=self.delimiter,
            skipinitialspace=True,
            strict=True,
        )
        line = self.header_line + 1
        try:
            for cells in reader:
                yield Row(line, cells)
                line = self.header_line + reader.line_num + 1
        except csv.Error as error:
            raise self.error(f"a quote is misplaced or never closed ({error})", line) from None


def open_table(path: Path, names: Collection[str]) -> Table:
    """Find the header, which is the early row that has the most of `names`."""
    delimiter, header = _find_layout(path, names)
    headings = [cell.strip() for cell in header.cells]
    while not headings[-1]:
        headings.pop()
    table = Table(path, delimiter, header.line, tuple(headings), places={})
    table.places.update(_match_headings(table, names))
    return table


def heading_key(text: str) -> str:
    """What is left of a heading without letter case, spacing and brackets: `PV (kW)` is `pv_kw`."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    return re.sub(r"[-\s_()\[\]\u200b\ufeff]+", "_", folded).strip("_")


def _find_layout(path: Path, names: Collection[str]) -> tuple[str, Row]:
    with closing(read_lines(path)) as lines:
        head = list(islice(lines, _HEADER_SEARCH_LINES))
    declared = _DELIMITER_LINE.fullmatch(head[0].rstrip("\n"))
    keys = {heading_key(name) for name in names}
    best_count, best = 0, None
    for delimiter in declared[1] if declared else _DELIMITERS:
        for row in _possible_headers(head, delimiter):
            count = len(keys.intersection(map(heading_key, row.cells)))
            if count > best_count:
                best_count, best = count, (delimiter, row)
            if count == len(keys):
                return delimiter, row
    if best is None:
        expected = ",".join(islice(names, 3)) + (",..." if len(names) > 3 else "")
        raise InputError(f"{path}: found no header row such as {quoted(expected)}")
    return best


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
    heading_keys = [heading_key(heading) for heading in table.headings]
    names_per_key = Counter(map(heading_key, names))
    for name in names:
        key = heading_key(name)
        places = [place for place, found in enumerate(heading_keys) if found == key]
        if names_per_key[key] > 1:  # members "A" and "a": only the exact spelling tells them apart
            places = [place for place in places if table.headings[place] == name]
        if len(places) > 1:
            raise table.error(
                f"it appears twice, as columns {places[0] + 1} and {places[1] + 1}",
                table.header_line,
                name,
            )
        if places:
            yield name, places[0]
