"""What a node asks the ledger between rounds: its own account, and the grid's prices."""

import json
from bisect import bisect_right
from contextlib import suppress
from decimal import Decimal

from deltagrid_chaincode.books import Account, load_accounts
from deltagrid_chaincode.limits import MAX_PRICE_SPAN_SLOTS
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.roster import Roster, first_unrecorded_slot
from deltagrid_chaincode.units import MILLIWH_PER_KWH, PriceInterval
from deltagrid_network.ledger import Ledger

from ..agent.backlog import Energy
from ..agent.market_view import read_books, read_prices

__all__ = ["OwnAccount", "PostedPrices", "read_prices"]

_PRICE_HORIZON_S = 2 * 86_400


class OwnAccount:
    """This member's totals on the ledger, as of the last round."""

    def __init__(
        self, ledger: Ledger, roster: Roster, member: int, *, with_waiting: bool = False
    ) -> None:
        books = read_books(ledger)
        self.round = books.last_round.number
        self.unrecorded_slot = first_unrecorded_slot(roster, books.last_round, member)
        self.totals: Account = load_accounts(books, roster)[member]
        # Of all recorded slots. It is None while some wait to settle, unless those were asked for.
        self.exported_milliwh: int | None = None
        if self.unrecorded_slot <= max(
            books.last_round.first_unsettled_slot, roster.join_slots[member]
        ):
            self.exported_milliwh = self.totals.local_sold_milliwh + self.totals.grid_sold_milliwh
        elif with_waiting:
            with suppress(RefusalError):  # a contract of an earlier release has no such query
                answer = json.loads(ledger.evaluate("exported", roster.member_ids[member]))
                if answer["first_unrecorded_slot"] == self.unrecorded_slot:
                    self.exported_milliwh = int(Decimal(answer["exported_kwh"]) * MILLIWH_PER_KWH)

    @property
    def recorded(self) -> Energy:
        pv, demand = self.totals.pv_milliwh, self.totals.demand_milliwh
        return Energy(pv, pv - demand - self.totals.flex_milliwh, self.totals.flex_milliwh)


class PostedPrices:
    """The next two days' prices, read again after each post and each hour."""

    def __init__(self, slot_seconds: int) -> None:
        self.intervals: list[PriceInterval] = []
        self._slot_seconds = slot_seconds
        self._read_for = (-1, -1)

    def refresh(self, ledger: Ledger, slot: int, posts: int) -> None:
        occasion = slot * self._slot_seconds // 3600, posts
        if occasion != self._read_for:
            horizon = min(_PRICE_HORIZON_S // self._slot_seconds, MAX_PRICE_SPAN_SLOTS)
            self.intervals, self._read_for = read_prices(ledger, slot, slot + horizon), occasion

    def at(self, slot: int) -> PriceInterval | None:
        intervals = self.intervals
        place = bisect_right(intervals, slot, key=lambda interval: interval.end_slot)
        return next((i for i in intervals[place : place + 1] if i.first_slot <= slot), None)
