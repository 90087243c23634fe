"""What a node knows of the market, kept current by the ledger's events."""

import json
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.commitments import COMMITMENTS_KEY
from deltagrid_chaincode.limits import MAX_PRICE_SPAN_SLOTS
from deltagrid_chaincode.plant import PLANT_KEY
from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.roster import NEVER, Roster, decoded_roster, first_unrecorded_slot
from deltagrid_chaincode.state import BOOKS_KEY, COMMUNITY_KEY
from deltagrid_chaincode.units import MICRO_PER_UNIT, PriceInterval
from deltagrid_network.ledger import Ledger, LedgerError, UnavailableError

from .battery import NO_ORDER, BatteryOrder

__all__ = ["MarketView", "read_books", "read_plant", "read_prices", "read_roster"]

_HOUR_S = 3600
_PRICES_AROUND_S = 25 * _HOUR_S


def _record(ledger: Ledger, key: str) -> bytes:
    return bytes.fromhex(json.loads(ledger.evaluate("record", key)))


def _record_if_any(ledger: Ledger, key: str) -> bytes:
    try:
        return _record(ledger, key)
    except RefusalError as refusal:
        if refusal.reason is not Reason.NOT_FOUND:
            raise
        return b""


def read_plant(ledger: Ledger) -> pb.PlantBooks:
    return pb.PlantBooks.FromString(_record_if_any(ledger, PLANT_KEY))


def read_roster(ledger: Ledger) -> Roster:
    return decoded_roster(_record(ledger, COMMUNITY_KEY))


def read_books(ledger: Ledger) -> pb.Books:
    return pb.Books.FromString(_record(ledger, BOOKS_KEY))


def read_prices(ledger: Ledger, first_slot: int, end_slot: int) -> list[PriceInterval]:
    prices: list[PriceInterval] = []
    for first in range(first_slot, end_slot, MAX_PRICE_SPAN_SLOTS):
        end = min(first + MAX_PRICE_SPAN_SLOTS, end_slot)
        prices += _decoded_prices(ledger.evaluate("grid-prices", str(first), str(end)))
    return prices


@lru_cache(maxsize=2)  # the homes of a simulation all get the same answer
def _decoded_prices(answer: bytes) -> tuple[PriceInterval, ...]:
    return tuple(
        PriceInterval(
            price["first_slot"],
            price["end_slot"],
            int(Decimal(price["buy_per_kwh"]) * MICRO_PER_UNIT),
            int(Decimal(price["sell_per_kwh"]) * MICRO_PER_UNIT),
        )
        for price in json.loads(answer)
    )


class MarketView:
    """The roster and the last round. It starts from the present state, and needs no old events."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._block = ledger.height() - 1
        self.roster = read_roster(ledger)
        self.last_round = read_books(ledger).last_round
        self.commitments = pb.Commitments()
        if self.roster.format_2_from_slot != NEVER:
            self._read_commitments()
        self.price_posts = 0  # as far as events have shown
        self.reachable = True
        self._prices: list[PriceInterval] = []
        self._prices_for: tuple[int, int] | None = None

    def follow(self, wait_s: float = 0) -> list[pb.RoundResult]:
        """Catch up; returns the rounds that are new."""
        rounds = []
        try:
            while events := self._ledger.events(self._block, wait_s):
                wait_s = 0
                for committed in events:
                    rounds += self._note(committed.event)
                    self._block = committed.block
            self.reachable = True
        except UnavailableError:
            self.reachable = False
        return rounds

    def prices_around(self, slot: int) -> list[PriceInterval]:
        """The prices of a day before and after, read again after each post and each hour."""
        seconds = self.roster.slot_seconds
        occasion, span = (slot * seconds // _HOUR_S, self.price_posts), _PRICES_AROUND_S // seconds
        if self.reachable and occasion != self._prices_for:
            with suppress(RefusalError, LedgerError):  # the old ones serve until the next try
                self._prices = read_prices(self._ledger, max(slot - span, 0), slot + span)
                self._prices_for = occasion
        return self._prices

    def _note(self, event: pb.Event) -> list[pb.RoundResult]:
        if event.community_changes > self.roster.changes:
            self.roster = read_roster(self._ledger)
        if event.plant_posts > self.commitments.posts:
            self._read_commitments()
        self.price_posts = max(self.price_posts, event.price_posts)
        # The state that this view started from may be ahead of its first events.
        if event.round.number <= self.last_round.number:
            return []
        self.last_round = event.round
        return [event.round]

    def _read_commitments(self) -> None:
        self.commitments = pb.Commitments.FromString(_record_if_any(self._ledger, COMMITMENTS_KEY))

    def first_unrecorded_slot(self, member: int) -> int:
        return first_unrecorded_slot(self.roster, self.last_round, member)

    def is_awaited(self, member: int) -> bool:
        """False once a member has left and all its slots are recorded."""
        return self.first_unrecorded_slot(member) < self.roster.leave_slots[member]

    def order_w(self, member: int, slot: int) -> int:
        """A member's order. It is zero once it has expired, and while the ledger is silent."""
        last = self.last_round
        if self.reachable and slot < last.orders_end_slot and member < len(last.order_w):
            return last.order_w[member]
        return 0

    def battery_order(self, member: int, slot: int) -> BatteryOrder:
        """A member's battery order. It lapses as other orders do, and when its call ends."""
        last = self.last_round
        end_slot = min(last.orders_end_slot, last.call_end_slot or NEVER)
        if self.reachable and slot < end_slot and member < len(last.battery_order_w):
            return BatteryOrder(last.battery_order_w[member], bool(last.call_end_slot))
        return NO_ORDER
