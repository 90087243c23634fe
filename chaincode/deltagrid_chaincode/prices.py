"""The grid's prices, as the steward posts them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import pairwise
from operator import attrgetter

from . import records_pb2 as pb
from .books import load_books
from .limits import MAX_PRICE_INTERVALS, MAX_PRICE_MICRO_PER_KWH, MAX_PRICE_SPAN_SLOTS
from .refusal import Reason, RefusalError
from .roster import NEVER, Roster, load_roster
from .signing import Kind, check_origin, check_sequence, decode
from .state import State
from .units import MICRO_PER_UNIT, PriceInterval, decimal_text

__all__ = [
    "PriceBook",
    "check_price_limit",
    "clip_prices",
    "count_price_posts",
    "intervals_of",
    "post_prices",
    "price_key",
]

_POSTS_KEY = "price-posts"
_PAGE_SLOTS = 1440


def _page_key(page: int) -> str:
    return f"prices/{page:07d}"


def price_key(slot: int) -> str:
    """The key of the page that holds a slot's prices."""
    return _page_key(slot // _PAGE_SLOTS)


def _pages(first_slot: int, end_slot: int) -> range:
    return range(first_slot // _PAGE_SLOTS, (end_slot - 1) // _PAGE_SLOTS + 1)


def intervals_of(prices: Iterable[pb.Price]) -> list[PriceInterval]:
    return [
        PriceInterval(
            each.first_slot, each.end_slot, each.buy_micro_per_kwh, each.sell_micro_per_kwh
        )
        for each in prices
    ]


def clip_prices(
    intervals: Iterable[PriceInterval], first_slot: int, end_slot: int
) -> list[PriceInterval]:
    return [
        PriceInterval(max(first, first_slot), min(end, end_slot), buy, sell)
        for first, end, buy, sell in intervals
        if first < end_slot and end > first_slot
    ]


@lru_cache(maxsize=2)  # round after round reads the same page
def _decoded_page(record: bytes) -> tuple[PriceInterval, ...]:
    return tuple(intervals_of(pb.PricePage.FromString(record).prices))


class PriceBook:
    """One transaction's view of the prices; it reads each page once."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._pages: dict[int, list[PriceInterval]] = {}

    def page(self, page: int) -> list[PriceInterval]:
        if page not in self._pages:
            self._pages[page] = list(_decoded_page(self._state.get(_page_key(page)) or b""))
        return self._pages[page]

    def intervals(self, first_slot: int, end_slot: int) -> Iterator[PriceInterval]:
        if first_slot < end_slot:
            for page in _pages(first_slot, end_slot):
                stored = self.page(page)  # in order, and with no overlaps
                start = bisect_right(stored, first_slot, key=attrgetter("end_slot"))
                stop = bisect_left(stored, end_slot, key=attrgetter("first_slot"))
                yield from clip_prices(stored[start:stop], first_slot, end_slot)

    def per_slot(self, first_slot: int, end_slot: int) -> list[tuple[int, int]]:
        """Buy and sell prices from `first_slot`, stopping at the first slot that has none."""
        prices: list[tuple[int, int]] = []
        for first, end, buy, sell in self.intervals(first_slot, end_slot):
            if first != first_slot + len(prices):
                break
            prices += [(buy, sell)] * (end - first)
        return prices


def count_price_posts(state: State) -> int:
    return int(state.get(_POSTS_KEY) or b"0")


def post_prices(state: State, signed: pb.Signed) -> pb.Event:
    """Store the steward's new prices, which replace older ones for the same slots.

    The price of a settled slot may be repeated, but not changed.
    """
    roster = load_roster(state)
    post = decode(pb.PricePost, signed.body)
    check_origin(post, roster.id)
    last_round = load_books(state).last_round
    steward = roster.steward(last_round.slot)
    if roster.signers(signed, Kind.PRICES, last_round.slot) != {steward}:
        raise RefusalError(
            Reason.UNAUTHORISED, f"only the steward, {roster.member_ids[steward]}, posts prices"
        )
    check_sequence(post.sequence, count_price_posts(state))
    posted = _checked_intervals(post)
    unsettled = clip_prices(posted, last_round.first_unsettled_slot, NEVER)
    check_price_limit(unsettled, roster, last_round.slot)
    book = PriceBook(state)
    for interval in clip_prices(posted, roster.charter.first_slot, last_round.first_unsettled_slot):
        for stored in book.intervals(interval.first_slot, interval.end_slot):
            if stored[2:] != interval[2:]:
                raise RefusalError(
                    Reason.ALREADY_SETTLED, f"slot {stored.first_slot} settled at another price"
                )
    for page in _pages(posted[0].first_slot, posted[-1].end_slot):
        if new := clip_prices(posted, page * _PAGE_SLOTS, (page + 1) * _PAGE_SLOTS):
            record = pb.PricePage(prices=[price._asdict() for price in _overlay(book, page, new)])
            state.put(_page_key(page), record.SerializeToString())
    state.put(_POSTS_KEY, b"%d" % post.sequence)
    return pb.Event(price_posts=post.sequence)


def check_price_limit(prices: Iterable[PriceInterval], roster: Roster, slot: int) -> None:
    """Refuse prices beyond the community's bound in `slot`, the last round's."""
    limit = roster.max_price_micro_per_kwh(slot) or MAX_PRICE_MICRO_PER_KWH
    for first_slot, _, buy, sell in prices:
        if abs(price := max(buy, sell, key=abs)) > limit:
            raise RefusalError(
                Reason.OVERSIZED,
                f"the price of slot {first_slot}, {decimal_text(price, MICRO_PER_UNIT)} per kWh, "
                f"is beyond the community's limit of {decimal_text(limit, MICRO_PER_UNIT)}",
            )


def _overlay(book: PriceBook, page: int, new: list[PriceInterval]) -> list[PriceInterval]:
    gap_starts = [page * _PAGE_SLOTS, *(interval.end_slot for interval in new)]
    gap_ends = [*(interval.first_slot for interval in new), (page + 1) * _PAGE_SLOTS]
    gaps = zip(gap_starts, gap_ends, strict=True)
    return sorted([*new, *(kept for gap in gaps for kept in book.intervals(*gap))])


def _checked_intervals(post: pb.PricePost) -> list[PriceInterval]:
    if len(post.prices) > MAX_PRICE_INTERVALS:
        raise RefusalError(Reason.OVERSIZED, f"a post holds at most {MAX_PRICE_INTERVALS} prices")
    intervals = intervals_of(post.prices)
    if (
        not intervals
        or any(interval.first_slot >= interval.end_slot for interval in intervals)
        or any(earlier.end_slot > later.first_slot for earlier, later in pairwise(intervals))
    ):
        raise RefusalError(Reason.MALFORMED, "prices must be in order, and not empty or overlap")
    if intervals[-1].end_slot - intervals[0].first_slot > MAX_PRICE_SPAN_SLOTS:
        raise RefusalError(Reason.OVERSIZED, f"a post spans at most {MAX_PRICE_SPAN_SLOTS} slots")
    if any(max(abs(buy), abs(sell)) > MAX_PRICE_MICRO_PER_KWH for _, _, buy, sell in intervals):
        raise RefusalError(Reason.OVERSIZED, "a price is beyond a million per kWh")
    return intervals
