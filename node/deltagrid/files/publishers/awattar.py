"""aWATTar's market data: JSON whose `data` lists each period's times, price and unit."""

import json
from typing import Any

from ...model.wording import quoted
from .price_units import price_unit
from .published import Published, number_of
from .spans import Span
from .zones import choose_zone

__all__ = ["is_awattar", "read_awattar"]

_ZONES = {"/at/": "AT", "/de/": "DE-LU"}  # by the start of `url`
_TIMES_S = range(10**9, 4 * 10**9)
_LONGEST_S = 86_400


def is_awattar(text: str) -> bool:
    return '"marketprice"' in text or ('"object"' in text and '"data"' in text)


def read_awattar(text: str, zone: str | None) -> Published:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"is not valid JSON, or is cut short: {error}") from None
    spans, currencies = [], set()
    try:
        is_bare = isinstance(document, list)
        for number, entry in enumerate(document if is_bare else document["data"]):
            place = f"data[{number}]"
            start_s, end_s = (_seconds(entry[f"{e}_timestamp"], place) for e in ("start", "end"))
            if not 0 < end_s - start_s <= _LONGEST_S:
                raise ValueError(f"{place}: must end after its start, and within a day")
            if not ((unit := price_unit(entry["unit"])) and unit.currency):
                raise ValueError(f"{place}: {quoted(entry['unit'])} is not a unit such as Eur/MWh")
            if entry["marketprice"] is not None:
                price = unit.micro_per_kwh(number_of(entry["marketprice"], place))
                spans.append(Span(start_s, end_s, price))
                currencies.add(unit.currency)
        named = "" if is_bare else _ZONES.get(str(document.get("url"))[:4], "")
    except (KeyError, TypeError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else "its shape differs"
        raise ValueError(f"is not aWATTar's market data: {cause}") from None
    if len(currencies) > 1:
        raise ValueError(f"mixes the currencies {', '.join(sorted(currencies))}")
    chosen = choose_zone([named], zone, None)
    return Published("aWATTar day-ahead", None, spans, "".join(currencies), chosen, True)


def _seconds(milliseconds: Any, place: str) -> int:
    text = str(milliseconds).removesuffix(".0")
    if not (text.isdecimal() and text.endswith("000") and int(text[:-3] or 0) in _TIMES_S):
        raise ValueError(f"{place}: {quoted(text)} is not a Unix time in milliseconds")
    return int(text[:-3])
