"""Which of the slots that are still to settle have no price on the ledger."""

from deltagrid_network.ledger import Ledger

from ..agent.market_view import MarketView
from .books import read_prices
from .price_runs import unpriced

__all__ = ["PriceGaps"]

_HOUR_S = 3600
_HORIZON_S = 48 * _HOUR_S
# Day-ahead prices never reach this far, and the latest of them appear at about 20:30.
_BEYOND_DAY_AHEAD_S, _DAY_AHEAD_WARNING_S = 40 * _HOUR_S, 3 * _HOUR_S
_WARNING_S = 24 * _HOUR_S


class PriceGaps:
    """The gaps up to two days ahead, read again after each post and each hour."""

    def __init__(self, slot_seconds: int) -> None:
        self.gaps: list[range] = []
        self.end_slot = 0  # a gap that reaches this has no known end
        self._slot_seconds = slot_seconds
        self._read_for = (-1, -1)
        self._long_known_slot = -1

    def refresh(self, ledger: Ledger, market: MarketView, slot: int) -> None:
        seconds = self._slot_seconds
        occasion = slot * seconds // _HOUR_S, market.price_posts
        if occasion == self._read_for:
            return
        priced_end = self.gaps[0].start if self.gaps else self.end_slot  # no price is ever removed
        first_slot = max(priced_end, market.last_round.first_unsettled_slot)
        slots = range(first_slot, max(slot + _HORIZON_S // seconds, first_slot))
        self.gaps = unpriced(read_prices(ledger, slots.start, slots.stop), slots)
        self.end_slot, self._read_for = slots.stop, occasion
        if (gap := self._next(slot)) and (gap.start - slot) * seconds > _BEYOND_DAY_AHEAD_S:
            self._long_known_slot = gap.start

    def lacks(self, slot: int) -> bool:
        return any(slot in gap for gap in self.gaps)

    def imminent(self, slot: int) -> range | None:
        """The next gap, once its prices are overdue.

        Day-ahead prices run out every midnight, so they get a later warning than those that
        were known further ahead.
        """
        gap = self._next(slot)
        if gap is None or gap.start <= slot:
            return None
        is_daily = gap.stop == self.end_slot and gap.start != self._long_known_slot
        warning_s = _DAY_AHEAD_WARNING_S if is_daily else _WARNING_S
        return gap if (gap.start - slot) * self._slot_seconds < warning_s else None

    def _next(self, slot: int) -> range | None:
        return next((gap for gap in self.gaps if gap.stop > slot), None)
