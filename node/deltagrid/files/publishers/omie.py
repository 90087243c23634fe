"""OMIE's day-ahead report: a title with the day, a row of periods and a row for each country."""

import csv
import re
from collections.abc import Sequence

from .published import PriceZone, Published, day_spans, folded, micro_per_kwh, need_zone
from .spans import HOUR_S

__all__ = ["is_omie", "read_omie"]

_TITLE = re.compile(r"omie ?- ?mercado de electricidad\"? ?([;,|]?)")
_COUNTRIES = {"sistema espa": "peninsula", "sistema portugu": "portugal"}


def is_omie(line: str) -> bool:
    return bool(_TITLE.search(folded(line)))


def read_omie(lines: Sequence[str], zone: PriceZone) -> Published:
    titles = [number for number, line in enumerate(lines) if is_omie(line)]
    spans = []
    for first, end in zip(titles, [*titles[1:], len(lines)], strict=True):
        title = _TITLE.search(folded(lines[first]))
        delimiter = (title and title[1]) or "\t"
        rows = {n + 1: _cells(lines[n], delimiter) for n in range(first, end)}
        day = _day(rows.pop(first + 1))
        periods = next((cells[1:] for cells in rows.values() if cells[:1] == [""]), [])
        line = _price_line(rows, zone)
        if not lines[line - 1].endswith(("\n", delimiter)):
            raise ValueError(f"line {line}: the file is cut short")
        prices = [micro_per_kwh(cell, f"line {line}") for cell in rows[line][1:]]
        if len(prices) != len(periods):
            raise ValueError(f"line {line}: has {len(prices)} prices for {len(periods)} periods")
        spans += day_spans(day, prices, _step_s(periods), line)
    return Published("OMIE day-ahead", None, spans)


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return [folded(cell) for cell in cells]


def _day(title: Sequence[str]) -> str:
    """The day that the prices are for, which the title gives just before the report's name.

    The earlier date in the title is the day of issue.
    """
    for place, cell in enumerate(title):
        if place and cell.startswith("precio del mercado diario"):
            return title[place - 1]
    raise ValueError("is from OMIE, but is not its report 'Precio del mercado diario'")


def _price_line(rows: dict[int, list[str]], zone: PriceZone) -> int:
    lines: dict[str, int] = {}
    for line, cells in rows.items():
        for words, country in _COUNTRIES.items():
            if cells and cells[0].startswith("precio marginal") and words in cells[0]:
                if "eur/mwh" not in cells[0]:
                    raise ValueError(f"line {line}: the prices are not in EUR/MWh")
                if rows[lines.setdefault(country, line)] != cells:
                    raise ValueError(f"line {line}: contradicts line {lines[country]}")
    if not lines:
        raise ValueError("has no row of marginal prices")
    need_zone(zone, lines)
    return lines[zone]


def _step_s(periods: list[str]) -> int:
    numbers = range(len(periods))
    if periods == [f"h{n // 4 + 1}q{n % 4 + 1}" for n in numbers]:
        return HOUR_S // 4
    if [period.removeprefix("h") for period in periods] == [str(n + 1) for n in numbers]:
        return HOUR_S if len(periods) <= 25 else HOUR_S // 4
    raise ValueError("the periods under the title must count up from 1 or H1Q1")
