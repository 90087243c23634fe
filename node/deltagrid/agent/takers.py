"""How much of a home's export its neighbours would buy, judged by the slots last settled."""

import math
from typing import NamedTuple

from deltagrid_chaincode import records_pb2 as pb

__all__ = ["Takers"]

_FRESH_S = 900
_LEAST_RISE_W = 50
_SPARE_SHARE, _LEAST_SPARE_W = 0.2, 200  # loads get orders only for a surplus that they can see


class _Totals(NamedTuple):
    """Settled energy up to a slot, in mWh."""

    slot: int
    own_export: int
    exports: int  # of all members
    imports: int  # of the others


class Takers:
    """This home's part of what the neighbours import.

    The parts follow the homes' exports, so several homes that curtail together cover the
    neighbours once, and leave them to homes that cannot curtail.
    """

    def __init__(self, slot_seconds: int) -> None:
        self.orders_rise = False  # in the last round
        self._slot_seconds = slot_seconds
        self._fresh_s = max(_FRESH_S, 2 * slot_seconds)
        self._totals: _Totals | None = None
        self._wanted_w, self._until_s, self._ordered_w = 0.0, -math.inf, 0

    def wanted_w(self, time_s: float) -> float:
        """The export that would find a buyer. It is 0 while that is not known."""
        return self._wanted_w if time_s < self._until_s else 0

    def note(self, books: pb.Books, member: int) -> None:
        accounts, last = books.accounts, books.last_round
        exports = [each.local_sold_milliwh + each.grid_sold_milliwh for each in accounts]
        imports = [each.local_bought_milliwh + each.grid_bought_milliwh for each in accounts]
        if member >= len(accounts):
            return
        ordered_w = sum(
            max(order_w, 0)
            for orders_w in (last.order_w, last.battery_order_w)
            for other, order_w in enumerate(orders_w)
            if other != member
        )
        rise_w, self._ordered_w = ordered_w - self._ordered_w, ordered_w
        self.orders_rise = rise_w > _LEAST_RISE_W
        slot, before = last.first_unsettled_slot, self._totals
        now = self._totals = _Totals(
            slot, exports[member], sum(exports), sum(imports) - imports[member]
        )
        if not (before and (span_s := (slot - before.slot) * self._slot_seconds) > 0):
            return
        if span_s > self._fresh_s or len(accounts) == 1:
            self._until_s = -math.inf
            return
        own_w, offered_w, needed_w = (
            max(new - old, 0) * 3.6 / span_s for new, old in zip(now[1:], before[1:], strict=True)
        )
        needed_w = max(needed_w + rise_w, 0)  # the settled slots had the old orders
        if last.had_offers:
            needed_w += max(_SPARE_SHARE * needed_w, _LEAST_SPARE_W)
        part = own_w / offered_w if offered_w else 0
        if needed_w > offered_w:  # a home that exported nothing must be able to start
            part = max(part, 1 / len(accounts))
        self._wanted_w = max(own_w + part * (needed_w - offered_w), 0)
        self._until_s = slot * self._slot_seconds + self._fresh_s
