"""Finding a table's header: by the names that are wanted, or else by the dated rows under it."""

import csv
import re
from collections.abc import Iterator
from contextlib import closing
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from ..model.errors import InputError
from ..model.wording import quoted, suggestion
from .cells import DATED, cell_kind
from .layout import Layout, or_set
from .limits import MAX_COLUMNS
from .rows import DATE, TIME, Row, heading_key
from .text import read_lines
from .workbook import is_workbook, sheet_names, sheet_rows

__all__ = ["ANY_UNIT", "TIME_HEADING", "Header", "find_header", "is_nem12"]

TIME_HEADING = re.compile(
    r"(?:(?:utc|local|unix)_)?(?:time|time_?stamp|date_?time|date/time|start|zeit|uhrzeit|hora)"
    r"(?:_(?:utc|gmt|local))?"
)
ANY_UNIT = re.compile(r"(?:.*[/_])?[kmg]?wh?")

_DELIMITERS = ",;\t|"
_SEARCH_LINES = 50
_ENOUGH_DATED_ROWS = 8  # the lines above a header hold fewer dates in a row
_CELLS_TO_SEARCH = 30
_DELIMITER_LINE = re.compile(r'"?sep=([^\w"])"?[,;\t ]*', re.IGNORECASE)


class Header(NamedTuple):
    """A table's header, and where it was found."""

    row: Row
    above: tuple[list[str], ...]
    delimiter: str
    sheet: str | None


class _Head(NamedTuple):
    """One way to read the first rows of a file."""

    rows: list[Row]
    delimiter: str = ","
    sheet: str | None = None


def find_header(path: Path, keys: set[str], layout: Layout | None) -> Header | None:
    """The early row that has the most of `keys`. If none has more than a time, the dates decide."""
    heads = _sheet_heads(path, layout) if is_workbook(path) else _text_heads(path)
    found = [(_best_named(head.rows, keys), head) for head in heads]
    has_names = any(row and _score(row.cells, keys - {TIME}) for (_, row), _ in found)
    if TIME in keys and not has_names:
        dated = [(_best_dated(head.rows), head) for head in heads]
        found = dated if any(row for (_, row), _ in dated) else found
    best = max((score for (score, _), _ in found), default=0)
    fitting = [(row, head) for (score, row), head in found if row and score == best]
    if not fitting:
        return None
    if len(fitting) > 1 and fitting[0][1].sheet is not None:
        both = " and ".join(sorted(quoted(head.sheet or "") for _, head in fitting)[:2])
        raise InputError(f"{path}: the sheets {both} both fit; keep one{or_set(layout, 'sheet')}")
    row, head = fitting[0]
    above = tuple(other.cells for other in head.rows if other.line < row.line)
    return Header(row, above, head.delimiter, head.sheet)


def is_nem12(cells: list[str]) -> bool:
    """Whether this row opens an Australian NEM12 file, whose first record may be left out."""
    is_channel = cells[:1] == ["200"] and len(cells) > 8 and cells[8].strip().isdigit()
    return is_channel or cells[:2] == ["100", "NEM12"]


def _text_heads(path: Path) -> list[_Head]:
    with closing(read_lines(path)) as lines:
        head = list(islice(lines, _SEARCH_LINES + _ENOUGH_DATED_ROWS))
    declared = _DELIMITER_LINE.fullmatch(head[0].rstrip("\n"))
    delimiters = declared[1] if declared else _DELIMITERS
    return [_Head(list(_each_line(head, delimiter)), delimiter) for delimiter in delimiters]


def _each_line(head: list[str], delimiter: str) -> Iterator[Row]:
    # Each line gets a fresh start, since a title above the header need not be valid CSV.
    for skipped in range(len(head)):
        reader = csv.reader(head[skipped:], delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            continue
        yield Row(skipped + reader.line_num, cells)


def _sheet_heads(path: Path, layout: Layout | None) -> list[_Head]:
    sheets = sheet_names(path)
    if layout and layout.sheet is not None:
        if layout.sheet not in sheets:
            advice = suggestion(layout.sheet, sheets)
            raise InputError(f"{path}: has no sheet {quoted(layout.sheet)}{advice}")
        sheets = [layout.sheet]
    heads = []
    for sheet in sheets:
        with closing(sheet_rows(path, sheet)) as rows:
            first = enumerate(islice(rows, _SEARCH_LINES + _ENOUGH_DATED_ROWS), 1)
            heads.append(_Head([Row(*row) for row in first], sheet=sheet))
    return heads


def _best_named(rows: list[Row], keys: set[str]) -> tuple[int, Row | None]:
    best: tuple[int, Row | None] = 0, None
    for row in rows[:_SEARCH_LINES]:
        if re.search(r"[^\W\dTZ]", "".join(row.cells)):  # not only times and numbers
            score = _score(row.cells, keys)
            best = (score, row) if score > best[0] else best
            if score == len(keys):
                break
    return best


def _score(cells: list[str], keys: set[str]) -> int:
    found = set(map(heading_key, cells[: MAX_COLUMNS + 1]))
    if TIME in keys and any(TIME_HEADING.fullmatch(key) or key == DATE for key in found):
        found.add(TIME)
    # A row of units may complete a heading.
    return len(keys & found) + sum(f"{key}_kw" in keys for key in found - keys)


def _best_dated(rows: list[Row]) -> tuple[int, Row | None]:
    """The row of text that the most dated rows follow, and their number."""
    rows = [row for row in rows if any(map(str.strip, row.cells)) and not _is_units(row.cells)]
    if rows and (is_nem12(rows[0].cells) or _has_times_across(rows[0].cells)):
        return _ENOUGH_DATED_ROWS, rows[0]
    dated = [_is_dated(row.cells) for row in rows]
    best: tuple[int, Row | None] = 0, None
    for number, row in enumerate(rows[:_SEARCH_LINES]):
        if not dated[number] and sum(map(bool, map(str.strip, row.cells))) > 1:
            count = min(sum(takewhile(bool, dated[number + 1 :])), _ENOUGH_DATED_ROWS)
            best = (count, row) if count and count >= best[0] else best
            if count == _ENOUGH_DATED_ROWS:
                break
    return best


def _is_dated(cells: list[str]) -> bool:
    return len(cells) > 1 and any(
        cell_kind(cell) in DATED or re.fullmatch(r"20\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?", cell)
        for cell in cells[:_CELLS_TO_SEARCH]
    )


def _has_times_across(cells: list[str]) -> bool:
    kinds = list(map(cell_kind, cells[:_CELLS_TO_SEARCH]))
    return kinds[0] == "text" and kinds[-3:] == ["moment"] * 3 and "number" not in kinds


def _is_units(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    return all(
        re.fullmatch(r"(?i)\[.*\]|\(.*\)|[kmg]?wh?|utc|gmt|local|-", cell) for cell in filled
    )
