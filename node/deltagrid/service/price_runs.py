"""Comparing and combining ordered lists of prices."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from deltagrid_chaincode.prices import clip_prices
from deltagrid_chaincode.units import PriceInterval

from ..files.publishers.spans import SIDES, Side

__all__ = ["differing", "extent", "unpriced", "within"]

_Prices = Sequence[PriceInterval]


def unpriced(prices: Iterable[PriceInterval], slots: range) -> list[range]:
    """The parts of `slots` that these prices leave out."""
    gaps, slot = [], slots.start
    for interval in prices:
        gaps.append(range(slot, min(interval.first_slot, slots.stop)))
        slot = max(slot, interval.end_slot)
    return [gap for gap in (*gaps, range(slot, slots.stop)) if gap]


def within(prices: _Prices, *ranges: range) -> list[PriceInterval]:
    return [each for r in ranges if r for each in clip_prices(prices, r.start, r.stop)]


def extent(prices: _Prices) -> range:
    return range(prices[0].first_slot, prices[-1].end_slot)


def differing(
    wanted: _Prices, posted: _Prices, sides: Collection[Side] = SIDES
) -> Iterator[PriceInterval]:
    """The parts of `wanted` for which `posted` has another price on one of these sides."""
    places = [2 + SIDES.index(side) for side in sides]
    ours, theirs = iter(wanted), iter(posted)
    new, old = next(ours, None), next(theirs, None)
    while new and old:
        first, end = max(new.first_slot, old.first_slot), min(new.end_slot, old.end_slot)
        if first < end and any(new[place] != old[place] for place in places):
            yield new._replace(first_slot=first, end_slot=end)
        new = next(ours, None) if new.end_slot == end else new
        old = next(theirs, None) if old.end_slot == end else old
