"""What ENTSO-E's two formats share: choosing one auction's prices for one zone."""

from collections.abc import Sequence
from typing import NamedTuple

from ...model.wording import quoted
from .published import Published, in_order
from .spans import Span, overlay
from .zones import choose_zone

__all__ = ["Quote", "main_auction"]

# Europe's main auction has traded quarter-hours since 2025-10-01. Before that, quarter-hours
# beside hours came from a smaller auction.
_QUARTER_HOURS_FROM_S = 1_759_269_600


class Quote(NamedTuple):
    """One price in a file that may hold several zones and auctions."""

    zone: str
    sequence: int  # 1 for the main auction
    currency: str
    span: Span


def main_auction(quotes: Sequence[Quote], zone: str | None, timezone: str | None) -> Published:
    """The prices of one zone in the main day-ahead auction. Another auction never fills a gap."""
    if not quotes:
        raise ValueError("holds no day-ahead prices")
    chosen = choose_zone({quote.zone for quote in quotes}, zone, timezone)
    local = [quote for quote in quotes if quote.zone == chosen]
    main = [quote for quote in local if quote.sequence == 1]
    if not main:
        raise ValueError(
            f"holds only sequence {local[0].sequence}, which is another auction; "
            "download sequence 1, the main day-ahead auction"
        )
    if len(currencies := sorted({quote.currency for quote in main})) > 1:
        raise ValueError(f"mixes the currencies {quoted(', '.join(currencies))}; split it")
    layers: dict[int, list[Span]] = {}
    for *_, span in main:
        length_s = span.end_s - span.start_s
        rank = length_s if span.start_s < _QUARTER_HOURS_FROM_S else -length_s
        layers.setdefault(rank, []).append(span)
    spans: list[Span] = []
    notes = ["only sequence 1, the main auction, was read"] * (len(main) < len(local))
    has_twins = False
    for _, layer in sorted(layers.items()):
        ordered = in_order(layer)
        both_s, spans = _covered_s(spans) + _covered_s(ordered), overlay(spans, ordered)
        has_twins |= _covered_s(spans) < both_s
    if has_twins:
        notes.append(
            "some times have prices in two resolutions; the longer periods were read before "
            "October 2025, and the shorter ones since"
        )
    return Published("ENTSO-E day-ahead", None, spans, currencies[0], chosen, True, tuple(notes))


def _covered_s(spans: Sequence[Span]) -> int:
    return sum(span.end_s - span.start_s for span in spans)
