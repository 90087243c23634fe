"""What the publishers' formats share. Problems are `ValueError`s; the caller adds the file."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Literal, NamedTuple, get_args
from zoneinfo import ZoneInfo

from deltagrid_chaincode.unpacking import unpacks_through

from ...model.times import local_text, parse_datetime
from ...model.wording import quoted
from .spans import Side, Span
from .zones import choose_zone

__all__ = [
    "MADRID",
    "PRICE_ZONES",
    "PriceZone",
    "Published",
    "day_spans",
    "folded",
    "in_order",
    "micro_per_kwh",
    "need_zone",
    "number_of",
]

PriceZone = Literal["peninsula", "canarias", "baleares", "ceuta", "melilla", "portugal"]
PRICE_ZONES: tuple[PriceZone, ...] = get_args(PriceZone)
MADRID = ZoneInfo("Europe/Madrid")

_NUMBER = re.compile(r"[-+]?(\d{1,9}([.,]\d*)?|[.,]\d+)([eE][-+]?\d\d?)?", re.A)
_GROUPED = re.compile(r"[-+]?\d{1,3}([., ])\d{3}(?!\1)[.,]\d+", re.A)
_MAX_PER_MWH = 100_000


@unpacks_through("spans")
class Published(NamedTuple):
    """One series of prices from a publisher's file."""

    series: str  # files of one series may be joined
    side: Side | None  # None for a wholesale price, which may serve as either
    spans: list[Span]
    currency: str = "EUR"  # empty if the file does not say
    zone: str = ""  # likewise
    is_wholesale: bool = False
    notes: tuple[str, ...] = ()  # what was left out or inferred
    may_hide_a_cut: bool = False  # it would still be read if it were cut inside its last price

    @property
    def title(self) -> str:
        zone = f", zone {self.zone}" if self.zone else ""
        return f"{self.series}{zone}{f', in {self.currency}' if self.currency else ''}"


def folded(text: str) -> str:
    """The text in lower case, without accents and spare spaces."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def number_of(price: object, place: str) -> Decimal:
    text = str(price).strip().replace("\u2212", "-").replace("\u00a0", " ")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{place}: {quoted(str(price))} is not a price")
    return Decimal(text.replace(",", "."))


def micro_per_kwh(per_mwh: object, place: str) -> int:
    if abs(price := number_of(per_mwh, place)) > _MAX_PER_MWH:
        raise ValueError(
            f"{place}: {quoted(str(per_mwh).strip())} is too large for a price per MWh"
        )
    return round(price * 1000)


def need_zone(zone: str, present: Collection[str]) -> None:
    choose_zone(present, zone, None)


def in_order(spans: Sequence[Span]) -> list[Span]:
    """The spans by time, each once. They must not overlap."""
    ordered = sorted({span[:3]: span for span in spans}.values())
    if not ordered:
        raise ValueError("holds no prices")
    for earlier, later in pairwise(ordered):
        if later.start_s < earlier.end_s:
            raise ValueError(f"there are two prices for {local_text(later.start_s, MADRID)}")
    return ordered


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
