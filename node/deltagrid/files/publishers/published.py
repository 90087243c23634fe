"""What the publishers' formats share. Problems are `ValueError`s; the caller adds the file."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple, get_args
from zoneinfo import ZoneInfo

from ...model.times import parse_datetime
from ...model.wording import quoted
from .spans import Side, Span

__all__ = [
    "MADRID",
    "PRICE_ZONES",
    "PriceZone",
    "Published",
    "day_spans",
    "folded",
    "micro_per_kwh",
    "need_zone",
]

PriceZone = Literal["peninsula", "canarias", "baleares", "ceuta", "melilla", "portugal"]
PRICE_ZONES: tuple[PriceZone, ...] = get_args(PriceZone)
MADRID = ZoneInfo("Europe/Madrid")

_NUMBER = re.compile(r"[-+]?(\d{1,9}([.,]\d*)?|[.,]\d+)([eE][-+]?\d\d?)?", re.A)
_GROUPED = re.compile(r"[-+]?\d{1,3}([., ])\d{3}(?!\1)[.,]\d+", re.A)
_MAX_PER_MWH = 100_000


class Published(NamedTuple):
    """One series of prices from a publisher's file."""

    series: str  # files of one series may be joined
    side: Side | None  # None for a wholesale price, which may serve as either
    spans: list[Span]


def folded(text: str) -> str:
    """The text in lower case, without accents and spare spaces."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def micro_per_kwh(per_mwh: object, place: str) -> int:
    text = str(per_mwh).strip().replace("\u2212", "-").replace("\u00a0", " ")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{place}: {quoted(str(per_mwh))} is not a price")
    price = Decimal(text.replace(",", "."))
    if abs(price) > _MAX_PER_MWH:
        raise ValueError(f"{place}: {quoted(text)} is too large for a price per MWh")
    return round(price * 1000)


def need_zone(zone: PriceZone, present: Collection[str]) -> None:
    if zone not in present:
        raise ValueError(
            f"has no prices for the zone {zone}, only for {quoted(', '.join(sorted(present)))}; "
            "choose with --zone or tariff.zone"
        )


def day_spans(day: str, prices: Sequence[int], step_s: int, line: int = 0) -> list[Span]:
    """Give each of a day's prices its span of time.

    Periods count from Madrid's midnight, so a day on which clocks change has 23 or 25 hours.
    """
    date = parse_datetime(day.strip(), day_first=True)
    midnight = datetime(date.year, date.month, date.day, tzinfo=MADRID)
    start_s, end_s = int(midnight.timestamp()), int((midnight + timedelta(days=1)).timestamp())
    starts = range(start_s, end_s, step_s)
    if len(starts) != len(prices):
        raise ValueError(
            f"{midnight.date()} has {len(starts)} periods of {step_s // 60} minutes, "
            f"but the file has {len(prices)} prices for it"
        )
    return [Span(s, s + step_s, price, line) for s, price in zip(starts, prices, strict=True)]
