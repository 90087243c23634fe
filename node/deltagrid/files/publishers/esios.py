"""Red Eléctrica's ESIOS: an indicator as CSV or JSON, and the daily PVPC file."""

import json
import re
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from ...model.times import local_text, parse_datetime
from ...model.wording import quoted
from ..columns import require_columns
from ..table import open_table
from .published import MADRID, PriceZone, Published, day_spans, folded, micro_per_kwh, need_zone
from .spans import HOUR_S, Side, Span, row_spans

__all__ = ["is_esios_header", "read_esios_csv", "read_esios_json"]

_COLUMNS = ("id", "name", "geoname", "value", "datetime")
_INDICATOR_ID = re.compile(r"(\d+)(?:[.,]0+)?")
_SIDES: dict[str, Side] = {"1001": "buy", "1739": "sell"}
_PRICE_WORDS = ("precio", "price", "pvpc")
_SPAIN = ("peninsula", "baleares", "canarias", "ceuta", "melilla")
_ZONE_NAMES = {
    "balearic islands": "baleares",
    "canary islands": "canarias",
    "espana": "",
    "spain": "",
}


class _Value(NamedTuple):
    geography: str
    time: str
    per_mwh: object
    place: str
    line: int = 0


def is_esios_header(line: str) -> bool:
    return all(name in folded(line) for name in ("geoname", "value", "datetime"))


def read_esios_csv(path: Path, zone: PriceZone) -> Published:
    table = open_table(path, _COLUMNS)
    require_columns(table, [name for name in _COLUMNS if name != "name"])
    indicators, values = {}, []
    for row in table.rows():
        cells = {name: row.cells[place].strip() for name, place in table.places.items()}
        place = f"line {row.line}"
        if not (number := _INDICATOR_ID.fullmatch(cells["id"])):
            raise ValueError(f"{place}: {quoted(cells['id'])} is not an indicator's id")
        indicators[number[1]] = cells.get("name", number[1])
        if len(indicators) > 1:
            raise ValueError(f"{place}: a second indicator begins; export one to a file")
        values.append(_Value(cells["geoname"], cells["datetime"], cells["value"], place, row.line))
    if not values:
        raise ValueError("there are no rows under the header")
    return _indicator(*indicators.popitem(), values, zone)


def read_esios_json(text: str, zone: PriceZone) -> Published:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is not valid JSON, or is cut short: {error}") from None
    try:
        if "PVPC" in document:
            return _daily(document["PVPC"], zone)
        indicator = document["indicator"]
        values = [
            _Value(entry["geo_name"] or "", entry["datetime"], entry["value"], f"values[{number}]")
            for number, entry in enumerate(indicator["values"])
        ]
        name = f"{indicator['name']} {indicator.get('magnitud', '')}"
        return _indicator(str(indicator["id"]).removesuffix(".0"), name, values, zone)
    except (KeyError, TypeError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else "its shape differs"
        raise ValueError(f"is not an ESIOS or aWATTar price file: {cause}") from None


def _daily(hours: Sequence[Any], zone: PriceZone) -> Published:
    need_zone(zone, _SPAIN)
    column = "CYM" if zone in ("ceuta", "melilla") else "PCB"
    spans = []
    for day, group in groupby(hours, lambda hour: hour["Dia"]):
        entries = list(group)
        starts = [int(entry["Hora"][:2]) for entry in entries]
        # Labels are not relied on where clocks change, so only there may one repeat.
        if starts != sorted(starts) or len(set(starts)) < min(len(starts), 24):
            raise ValueError(f"the hours of {quoted(day)} are repeated or out of order")
        prices = [micro_per_kwh(e[column], quoted(f"{day} {e['Hora']}")) for e in entries]
        spans += day_spans(day, prices, HOUR_S)
    return _published("1001", spans, zone)


def _indicator(number: str, name: str, values: Iterable[_Value], zone: PriceZone) -> Published:
    if number not in _SIDES and not any(word in folded(name) for word in _PRICE_WORDS):
        raise ValueError(f"the indicator {quoted(name)} is not a price")
    by_zone: dict[str, list[_Value]] = {}
    for value in values:
        geography = folded(value.geography)
        by_zone.setdefault(_ZONE_NAMES.get(geography, geography), []).append(value)
    if not by_zone:
        raise ValueError("holds no prices")
    if national := by_zone.pop("", None):
        by_zone = dict.fromkeys(_SPAIN, national) | by_zone
    need_zone(zone, by_zone)
    prices: dict[int, tuple[int, int]] = {}
    for value in by_zone[zone]:
        start_s, price = _seconds(value), micro_per_kwh(value.per_mwh, value.place)
        if prices.setdefault(start_s, (price, value.line))[0] != price:
            raise ValueError(f"{value.place}: a second price for {local_text(start_s, MADRID)}")
    starts = sorted(prices)
    if min((later - earlier for earlier, later in pairwise(starts)), default=0) > HOUR_S:
        raise ValueError("its values are over an hour apart; export hours or quarter-hours")
    spans = [Span(start, end, *prices[start]) for start, end in row_spans(starts, MADRID)]
    return _published(number, spans, zone)


def _seconds(value: _Value) -> int:
    try:
        moment = parse_datetime(value.time.strip())
    except ValueError as error:
        raise ValueError(f"{value.place}: {error}") from None
    if moment.tzinfo is None:
        raise ValueError(
            f"{value.place}: {quoted(value.time)} has lost the UTC offset that ESIOS writes; "
            "use the file as it was downloaded"
        )
    return int(moment.timestamp())


def _published(number: str, spans: list[Span], zone: PriceZone) -> Published:
    if zone == "canarias":  # stamped in Madrid's time, but charged by the islands' own clock
        spans = [Span(span.start_s + HOUR_S, span.end_s + HOUR_S, *span[2:]) for span in spans]
    return Published(f"ESIOS {number}", _SIDES.get(number), spans)
