"""ENTSO-E's price document (type A44 of IEC 62325-451-3), as its API and its site give it."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...model.times import parse_datetime
from ...model.wording import quoted
from .day_ahead import Quote, main_auction
from .price_units import PriceUnit
from .published import Published, number_of
from .spans import HOUR_S, Span
from .zones import zone_name

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

__all__ = ["read_entsoe_xml"]

_DAY_AHEAD = "A01"  # of the contract types
_EVERY_POINT, _CHANGES_ONLY = "A01", "A03"  # of the curve types
_RESOLUTION = re.compile(r"PT(\d{1,2})([MH])", re.A)
_MOST_PERIODS = 1_000_000  # a few points may stand for any number of them


def read_entsoe_xml(text: str, zone: str | None, timezone: str | None) -> Published:
    quotes: list[Quote] = []
    for number, series in enumerate(_price_document(text).iterfind("{*}TimeSeries"), 1):
        is_day_ahead = _text(series, "contract_MarketAgreement.type", _DAY_AHEAD) == _DAY_AHEAD
        if is_day_ahead and _text(series, "cancelledTS", "A02") != "A01":
            try:
                for quote in _quotes(series):
                    quotes.append(quote)
                    if len(quotes) > _MOST_PERIODS:
                        raise ValueError(f"the file has over {_MOST_PERIODS:,} prices; split it")
            except ValueError as error:
                raise ValueError(f"TimeSeries {number}: {error}") from None
    return main_auction(quotes, zone, timezone)


def _price_document(text: str) -> "Element":
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import ParseError, fromstring

    try:
        root: Element = fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise ValueError("declares a document type or entities, as no price file does") from None
    except ParseError as error:
        raise ValueError(f"is not valid XML, or is cut short: {error}") from None
    name = root.tag.rpartition("}")[2]
    if name == "Acknowledgement_MarketDocument":
        reason = " ".join(root.findtext("{*}Reason/{*}text", "no reason given").split())
        raise ValueError(f"is an error from ENTSO-E, and holds no prices: {quoted(reason)}")
    if name != "Publication_MarketDocument":
        raise ValueError(f"is the XML document {quoted(name)}, not ENTSO-E's day-ahead prices")
    if (kind := _text(root, "type")) != "A44":
        raise ValueError(f"is ENTSO-E's document type {quoted(kind)}; prices have the type A44")
    return root


def _quotes(series: "Element") -> Iterator[Quote]:
    currency = _text(series, "currency_Unit.name").upper()
    if not re.fullmatch("[A-Z]{3}", currency):
        raise ValueError(f"{quoted(currency)} is not a currency")
    if (energy := _text(series, "price_Measure_Unit.name").upper()) not in ("MWH", "KWH"):
        raise ValueError(f"its prices are per {quoted(energy)}, not per MWh")
    if (curve := _text(series, "curveType", _EVERY_POINT)) not in (_EVERY_POINT, _CHANGES_ONLY):
        raise ValueError(f"the curve type {quoted(curve)} is neither A01 nor A03")
    zone = zone_name(_text(series, "in_Domain.mRID", _text(series, "out_Domain.mRID", "")))
    sequence = _count(series, "classificationSequence_AttributeInstanceComponent.position", "1")
    unit = PriceUnit(currency, False, energy == "MWH")
    for period in series.iterfind("{*}Period"):
        for span in _spans(period, unit, holds_on=curve == _CHANGES_ONLY):
            yield Quote(zone, sequence, currency, span)


def _spans(period: "Element", unit: PriceUnit, *, holds_on: bool) -> Iterator[Span]:
    """A period's prices. With `holds_on`, a point that is left out repeats the one before it."""
    start_s, end_s = (_seconds(_text(period, f"timeInterval/{{*}}{e}")) for e in ("start", "end"))
    match = _RESOLUTION.fullmatch(resolution := _text(period, "resolution"))
    step_s = int(match[1]) * (HOUR_S if match[2] == "H" else 60) if match else 0
    if not step_s or HOUR_S % step_s:
        raise ValueError(f"the resolution {quoted(resolution)} is not an hour, or a part of one")
    if end_s <= start_s or (end_s - start_s) % step_s:
        raise ValueError(f"a period does not last a whole number of steps of {resolution}")
    starts = range(start_s, end_s, step_s)
    prices: dict[int, int] = {}
    for point in period.iterfind("{*}Point"):
        place = f"position {(position := _count(point, 'position'))}"
        if not 1 <= position <= len(starts):
            raise ValueError(f"{place} lies outside its period, which has {len(starts)} steps")
        price = unit.micro_per_kwh(number_of(_text(point, "price.amount"), place))
        if prices.setdefault(position - 1, price) != price:
            raise ValueError(f"{place} has two prices")
    given = sorted(prices)
    for first, following in zip(given, [*given[1:], len(starts)], strict=False):
        for time_s in starts[first : following if holds_on else first + 1]:
            yield Span(time_s, time_s + step_s, prices[first])


def _text(parent: "Element", name: str, default: str | None = None) -> str:
    text = parent.findtext(f"{{*}}{name}", "").strip() or default
    if text is None:
        raise ValueError(f"the element {name.replace('{*}', '')} is missing")
    return text


def _count(parent: "Element", name: str, default: str | None = None) -> int:
    if not re.fullmatch(r"\d{1,9}", text := _text(parent, name, default), re.A):
        raise ValueError(f"the {name} {quoted(text)} is not a whole number")
    return int(text)


def _seconds(text: str) -> int:
    moment = parse_datetime(text)
    if moment.tzinfo is None:
        raise ValueError(f"{quoted(text)} has lost the Z that marks it as UTC")
    return int(moment.timestamp())
