"""The tables that ENTSO-E's site exports. Each row's market time unit (MTU) is "start - end"."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ...model.times import parse_datetime, possible_seconds
from ...model.wording import quoted
from ..table import Row, open_table
from .day_ahead import Quote, main_auction
from .price_units import PriceUnit, price_unit, words_of
from .published import Published, number_of
from .spans import HOUR_S, Span
from .zones import clock_in, zone_name

__all__ = ["is_entsoe_header", "read_entsoe_csv"]

_MOMENT = r"(.+?)(?: ?\(([a-z]{3,4})\))?"
_RANGE = re.compile(rf"{_MOMENT} [-\u2013] {_MOMENT}", re.I)
_WITH_CURRENCY = re.compile(r"(.*\d) ([A-Z]{3})")
_SEQUENCE = re.compile(r"[a-z -]*(\d{1,3})?", re.I | re.A)  # or "Without Sequence"
_NO_PRICE = ("", "-", "n/e", "n/a", "na", "nan")


class _Entry(NamedTuple):
    line: int
    zone: str
    sequence: int
    start: datetime  # with an offset where the row marks summer or winter time
    length_s: int
    price: str
    currency: str


def is_entsoe_header(cells: Sequence[str]) -> bool:
    return bool(_heading(cells, "mtu") and _heading(cells, "day ahead price"))


def read_entsoe_csv(
    path: Path, header: Sequence[str], zone: str | None, timezone: str | None
) -> Published:
    starts = ("mtu", "day ahead price", "area", "sequence", "currency", "bzn")
    names = {start: name for start in starts if (name := _heading(header, start))}
    # The old form names its zone in a last heading that has no cells under it.
    area = names.pop("bzn", "")
    table = open_table(path, list(names.values()))
    if table.headings[-1] == area:
        table = replace(table, headings=table.headings[:-1])
    clock = _clock(names["mtu"], timezone)
    unit = price_unit(names["day ahead price"]) or PriceUnit("", False, True)
    places = {start: table.places[name] for start, name in names.items()}
    timed = (row for row in table.rows() if re.search(r"\d", row.cells[places["mtu"]]))
    entries = [_entry(row, places, area) for row in timed]
    if entries and entries[0].start.replace(tzinfo=None) > entries[-1].start.replace(tzinfo=None):
        entries.reverse()
    counts = Counter((entry.zone, entry.sequence, entry.start, entry.length_s) for entry in entries)
    quotes, seen = [], set()
    for entry in entries:
        key, place = (entry.zone, entry.sequence, entry.start, entry.length_s), f"line {entry.line}"
        is_repeat = key in seen
        seen.add(key)
        if entry.price.casefold() in _NO_PRICE:  # also the hour that clocks skip in spring
            continue
        try:
            instants = possible_seconds(entry.start, clock)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        if instants[0] != instants[1] and counts[key] != 2:
            raise ValueError(
                f"{place}: {entry.start} happens twice, and the file does not show which one is "
                "meant; export the prices in UTC"
            )
        if not (currency := entry.currency or unit.currency):
            raise ValueError(f"{place}: neither the row nor the heading names a currency")
        start_s, price = instants[is_repeat], unit.micro_per_kwh(number_of(entry.price, place))
        span = Span(start_s, start_s + entry.length_s, price, entry.line)
        quotes.append(Quote(entry.zone, entry.sequence, currency, span))
    ends_in_price = places["day ahead price"] == len(table.headings) - 1
    return main_auction(quotes, zone, timezone)._replace(may_hide_a_cut=ends_in_price)


def _heading(cells: Sequence[str], start: str) -> str | None:
    found = (cell for cell in cells if f"{' '.join(words_of(cell))} ".startswith(f"{start} "))
    return next((cell.strip() for cell in found), None)


def _clock(heading: str, timezone: str | None) -> ZoneInfo:
    if (key := clock_in(heading) or timezone) is None:
        raise ValueError(f"the heading {quoted(heading)} names no time zone; give --timezone")
    return ZoneInfo(key)


def _entry(row: Row, places: dict[str, int], area: str) -> _Entry:
    cells = {name: " ".join(row.cells[place].split()) for name, place in places.items()}
    try:
        if not (match := _RANGE.fullmatch(cells["mtu"])):
            raise ValueError(f"{quoted(cells['mtu'])} is not a start and an end")
        start, end = (parse_datetime(match[group], day_first=True) for group in (1, 3))
        # Across a change of the clocks, the end is written an hour early or late.
        written_s = int((end.replace(tzinfo=None) - start.replace(tzinfo=None)).total_seconds())
        if not 0 < written_s <= HOUR_S and not _may_change_clocks(start, written_s):
            raise ValueError(f"{quoted(cells['mtu'])} is not an hour, or a part of one")
        if match[2]:
            start = parse_datetime(f"{start:%Y-%m-%d %H:%M} {match[2]}")
    except ValueError as error:
        raise ValueError(f"line {row.line}: {error}") from None
    price, currency = cells["day ahead price"], cells.get("currency", "")
    if priced := _WITH_CURRENCY.fullmatch(price):
        price, currency = priced.groups()
    if currency and not re.fullmatch("[A-Za-z]{3}", currency) and price.lower() not in _NO_PRICE:
        raise ValueError(f"line {row.line}: {quoted(currency)} is not a currency")
    if not (sequence := _SEQUENCE.fullmatch(cells.get("sequence", ""))):
        raise ValueError(f"line {row.line}: {quoted(cells['sequence'])} is not a sequence")
    return _Entry(
        row.line,
        zone_name(cells.get("area", area)),
        int(sequence[1] or 1),
        start,
        written_s % HOUR_S or HOUR_S,
        price,
        currency.upper(),
    )


def _may_change_clocks(start: datetime, written_s: int) -> bool:
    is_last_sunday = start.weekday() == 6 and start.day > 24 and start.month in (3, 10)
    return is_last_sunday and 0 < written_s + (HOUR_S if start.month == 10 else -HOUR_S) <= HOUR_S
