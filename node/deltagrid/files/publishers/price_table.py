"""Any table with a column of prices per kWh or MWh, which is found by its unit."""

import csv
from collections.abc import Mapping, Sequence
from contextlib import closing
from decimal import Decimal
from itertools import islice, pairwise
from math import isnan
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...model.errors import InputError
from ...model.wording import quoted
from ..columns import TIME, Readings, read_readings, require_columns
from ..layout import Layout
from ..table import Table, open_table
from ..text import read_lines
from ..workbook import is_workbook, sheet_names, sheet_rows
from .price_units import (
    PriceUnit,
    is_same_currency,
    names_a_price,
    price_unit,
    unknown_money,
    words_of,
)
from .published import Published
from .spans import Side, Span, row_spans
from .zones import clock_in

__all__ = ["Hints", "PriceColumn", "first_rows", "price_columns", "read_price_table"]

_HEAD_ROWS, _HEAD_COLUMNS = 50, 200
_SIDE_WORDS: dict[Side, set[str]] = {
    "buy": {"buy", "buying", "import", "purchase", "bezug", "bezugspreis", "compra", "achat"},
    "sell": {
        "sell",
        "selling",
        "export",
        "feed",
        "einspeisung",
        "einspeisepreis",
        "venta",
        "vente",
    },
}
_WHOLESALE_WORDS = ("spot", "ahead", "wholesale", "market", "markt", "epex", "pool", "borse")
_COLUMN_SETTINGS = "--column, tariff.buy_column or tariff.sell_column"


class Hints(NamedTuple):
    """What the user has said about a table of prices."""

    column: str | None = None
    unit: str | None = None  # for a heading that gives none
    currency: str = ""  # chooses among columns
    layout: Layout | None = None


class PriceColumn(NamedTuple):
    """A column of prices, and the side that its heading names."""

    heading: str
    unit: PriceUnit
    side: Side | None


def first_rows(path: Path) -> list[list[str]]:
    """The rows among which a header may be. Each is split at the delimiter that it has most."""
    rows: list[list[str]] = []
    if is_workbook(path):
        for sheet in sheet_names(path):
            with closing(sheet_rows(path, sheet)) as cells:
                rows += islice(cells, _HEAD_ROWS)
    else:
        with closing(read_lines(path)) as lines:
            rows += map(_cells, islice(lines, _HEAD_ROWS))
    return [[cell.strip() for cell in row[:_HEAD_COLUMNS]] for row in rows]


def price_columns(path: Path, hints: Hints) -> tuple[Table, dict[Side | None, PriceColumn]] | None:
    """A table and its prices by side, which is None if unnamed. None if it shows no prices."""
    rows = [row for row in first_rows(path) if any(row)]
    cells = [cell for row in rows for cell in row if price_unit(cell) or names_a_price(cell)]
    if not (cells or hints.column):
        return None
    names = [hints.column] if hints.column else list(dict.fromkeys(cells))
    table = open_table(path, [TIME, *names], hints.layout)
    if hints.column:
        require_columns(table, names)
    headings = [name for name in names if name in table.places]
    units = {name: price_unit(table.headings[table.places[name]]) for name in headings}
    stated = price_unit(hints.unit or "")
    if not any(units.values()):
        units = {heading: _unit_nearby(heading, rows) for heading in headings}
    if not any(units.values()):
        units = dict.fromkeys(headings, stated)
    found = [PriceColumn(name, unit, _side_of(name)) for name, unit in units.items() if unit]
    if headings and not found:
        cause = 'its heading gives no unit; give one such as "EUR/MWh" in --unit or tariff.unit'
        raise table.error(cause, table.header_line, headings[0])
    chosen = _chosen(table, found, hints.currency)
    for side, (heading, unit, _) in chosen.items():
        if stated and not unit.currency and unit.is_per_mwh == stated.is_per_mwh:
            chosen[side] = PriceColumn(heading, stated, side)  # the heading names no money
        elif not stated and (money := unknown_money(heading)):
            cause = (
                f"{quoted(money)} may be a currency or a part of one; write the currency's code "
                'in the heading, or give a unit such as "ct/kWh" in --unit or tariff.unit'
            )
            raise table.error(cause, table.header_line, heading)
        elif stated and (unit[1:] != stated[1:] or not is_same_currency(unit[0], stated[0])):
            cause = f"it is in {unit}, which contradicts the unit {quoted(hints.unit or '')}"
            raise table.error(cause, table.header_line, heading)
    return (table, chosen) if chosen else None


def read_price_table(
    path: Path, timezone: str | None, hints: Hints
) -> dict[Side | None, Published] | None:
    """Read a table's prices by side. An empty cell is a time without a price."""
    if (found := price_columns(path, hints)) is None:
        return None
    table, columns = found
    require_columns(table, [TIME])
    timezone = clock_in(table.headings[table.places[TIME]]) or timezone
    clock, headings = ZoneInfo(timezone or "UTC"), [each.heading for each in columns.values()]
    read = read_readings(table, clock, headings, is_market=True)
    if timezone is None:
        elsewhere = read_readings(table, ZoneInfo("Etc/GMT-1"), headings, is_market=True)
        if elsewhere.seconds != read.seconds:
            raise InputError(f"{path}: its times name no time zone; give --timezone")
    starts_s = read.starts_s()
    if read.lengths_s and read.stamps != "end":
        times = [(s, s + length_s) for s, length_s in zip(starts_s, read.lengths_s, strict=True)]
    else:
        times = list(row_spans(starts_s, clock))
    return {side: _published(path, column, read, times) for side, column in columns.items()}


def _published(
    path: Path, column: PriceColumn, read: Readings, times: Sequence[tuple[int, int]]
) -> Published:
    heading, unit, side = column
    spans = [
        Span(*time, unit.micro_per_kwh(Decimal(repr(price))), line)
        for time, price, line in zip(times, read.values[heading], read.lines, strict=True)
        if not isnan(price)
    ]
    if not spans:
        raise InputError(f"{path}: the column {quoted(heading)} holds no prices")
    for earlier, later in pairwise(spans):
        if later.start_s < earlier.end_s:
            raise InputError(f"{path}: line {later.line}: its time overlaps line {earlier.line}")
    words = " ".join(words_of(heading))
    is_wholesale = any(word in words for word in _WHOLESALE_WORDS) or (unit.is_per_mwh and not side)
    series = f"the column {quoted(heading)}"
    return Published(series, side, spans, unit.currency, "", is_wholesale, read.warnings, True)


def _cells(line: str) -> list[str]:
    try:
        splits = [next(csv.reader([line], delimiter=d, skipinitialspace=True), []) for d in ";\t,|"]
    except csv.Error:
        return []
    return max(splits, key=len)


def _unit_nearby(heading: str, rows: Sequence[list[str]]) -> PriceUnit | None:
    """The unit in the cell under a heading, or else the only one that the lines above name."""
    number = next((n for n, row in enumerate(rows) if heading in row and len(row) > 1), None)
    if number is None:
        return None
    place = rows[number].index(heading)
    under = "".join(
        cell for row in rows[number + 1 : number + 2] for cell in row[place : place + 1]
    )
    above = {unit for row in rows[:number] for cell in row if (unit := price_unit(cell))}
    return price_unit(under) or (above.pop() if len(above) == 1 else None)


def _side_of(heading: str) -> Side | None:
    sides = [side for side, words in _SIDE_WORDS.items() if words & set(words_of(heading))]
    return sides[0] if len(sides) == 1 else None


def _chosen(
    table: Table, found: Sequence[PriceColumn], currency: str
) -> dict[Side | None, PriceColumn]:
    found = [each for each in found if is_same_currency(each.unit.currency, currency)] or found
    by_side: Mapping[Side | None, PriceColumn] = {each.side: each for each in found}
    if len(by_side) < len(found) or (len(found) > 1 and None in by_side):
        both = " and ".join(quoted(each.heading) for each in found[:2])
        cause = f"{both} may both be the price; name one in {_COLUMN_SETTINGS}"
        raise table.error(cause, table.header_line)
    return dict(by_side)
