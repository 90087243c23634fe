"""OMIE's `marginalpdbc`: rows of year, month, day, period, Portugal's price and Spain's."""

import csv
import re
from collections.abc import Sequence

from .published import Published, day_spans, micro_per_kwh, need_zone
from .spans import HOUR_S, Span

__all__ = ["is_marginalpdbc", "read_marginalpdbc"]

_TITLE = re.compile(r'\W*marginalpdbc(?:pt)?[;,|"\s]*', re.I)
_PLACES = {"portugal": 4, "peninsula": 5}
_MOST_HOURS = 25


def is_marginalpdbc(line: str) -> bool:
    return bool(_TITLE.fullmatch(line))


def read_marginalpdbc(lines: Sequence[str], zone: str) -> Published:
    """Read one day, or several whose files were joined end to end."""
    need_zone(zone, _PLACES)
    spans: list[Span] = []
    days: dict[str, dict[int, tuple[int, int]]] = {}  # by day and period: the price and its line
    is_open = False
    for number, line in enumerate(lines, 1):
        delimiter = next((mark for mark in ";\t|" if mark in line), ",")
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
        if is_open and cells and cells[0].startswith("*"):
            spans += (span for day, prices in days.items() for span in _day(day, prices))
            days, is_open = {}, False
        elif is_open and any(cells) and not is_marginalpdbc(line):
            if len(cells) < 6 or any(cells[6:]) or not all(map(str.isdecimal, cells[:4])):
                raise ValueError(
                    f"line {number}: is not a year, month, day, period and two prices; "
                    "is the file cut short?"
                )
            if any(cells[4:]):  # a day of 23 hours may have an empty 24th
                price = micro_per_kwh(cells[_PLACES[zone]], f"line {number}")
                periods = days.setdefault("-".join(cells[:3]), {})
                if periods.setdefault(int(cells[3]), (price, number))[0] != price:
                    raise ValueError(f"line {number}: period {cells[3]} has a second price")
        is_open = is_open or is_marginalpdbc(line)
    # Without its end, the first 24 quarter-hours of a day would pass for its hours.
    if is_open:
        raise ValueError("the file is cut short, since it lacks the last line, *")
    return Published("OMIE day-ahead", None, spans)


def _day(day: str, periods: dict[int, tuple[int, int]]) -> list[Span]:
    numbers = range(1, len(periods) + 1)
    if missing := [number for number in numbers if number not in periods]:
        raise ValueError(f"{day} has no price for period {missing[0]}")
    step_s = HOUR_S if len(periods) <= _MOST_HOURS else HOUR_S // 4
    spans = day_spans(day, [periods[number][0] for number in numbers], step_s)
    return [span._replace(line=periods[number][1]) for number, span in enumerate(spans, 1)]
