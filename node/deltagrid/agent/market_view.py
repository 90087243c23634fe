"""What a node knows of the market, kept current by the ledger's events."""

import json

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.roster import Roster, first_unrecorded_slot
from deltagrid_chaincode.state import BOOKS_KEY, COMMUNITY_KEY
from deltagrid_network.ledger import Ledger, UnavailableError

__all__ = ["MarketView", "read_books", "read_roster"]


def _record(ledger: Ledger, key: str) -> bytes:
    return bytes.fromhex(json.loads(ledger.evaluate("record", key)))


def read_roster(ledger: Ledger) -> Roster:
    return Roster(_record(ledger, COMMUNITY_KEY))


def read_books(ledger: Ledger) -> pb.Books:
    return pb.Books.FromString(_record(ledger, BOOKS_KEY))


class MarketView:
    """Starts from the present state, so a restart needs no old events."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._block = ledger.height() - 1
        self.roster = read_roster(ledger)
        self.last_round = read_books(ledger).last_round
        self.price_posts = 0  # as far as events have shown
        self.reachable = True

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

    def _note(self, event: pb.Event) -> list[pb.RoundResult]:
        if event.community_changes > self.roster.changes:
            self.roster = read_roster(self._ledger)
        self.price_posts = max(self.price_posts, event.price_posts)
        # The state that this view started from may be ahead of its first events.
        if event.round.number <= self.last_round.number:
            return []
        self.last_round = event.round
        return [event.round]

    def first_unrecorded_slot(self, member: int) -> int:
        return first_unrecorded_slot(self.roster, self.last_round, member)

    def is_awaited(self, member: int) -> bool:
        """False once a member has left and all its slots are recorded."""
        return self.first_unrecorded_slot(member) < self.roster.leave_slots[member]

    def order_w(self, member: int, slot: int) -> int:
        """An order lapses when it expires, and while no round could be heard withdrawing it."""
        last = self.last_round
        if self.reachable and slot < last.orders_end_slot and member < len(last.order_w):
            return last.order_w[member]
        return 0
