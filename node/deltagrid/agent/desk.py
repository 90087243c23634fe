"""The steward's desk: posting its plugins' commitments and an operator's set-point."""

import math
from collections.abc import Sequence

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.commitments import clipped, overlay
from deltagrid_chaincode.limits import MAX_COMMITMENTS, MAX_PRICE_SPAN_SLOTS
from deltagrid_chaincode.units import MICRO_PER_UNIT

from .agent import Agent
from .proposals import Commitment

__all__ = ["Desk"]


class Desk:
    def __init__(self) -> None:
        self._operators: Commitment | None = None
        self._posted: list[Commitment] = []

    def take_set_point(
        self, time_s: float, duration_s: float, export_w: float, price: float
    ) -> None:
        """Raises ValueError. It overrules any call that a plugin proposes for that time."""
        self._operators = Commitment(time_s, time_s + duration_s, "set_point", export_w, price)

    def release(self, time_s: float, until_s: float) -> None:
        """End set-points: the one taken here, and any that the ledger holds up to `until_s`."""
        until_s = max(until_s, self._operators.until_s if self._operators else 0)
        self._operators = Commitment(time_s, until_s, "activation", 0)

    def post(self, agent: Agent, time_s: float, proposed: Sequence[Commitment]) -> bool:
        """Post what the ledger lacks, from the next slot's start; True if there was any.

        Of proposals that overlap, the first counts. Raises RefusalError or LedgerError.
        """
        wanted = [*filter(None, [self._operators]), *proposed]
        if wanted == self._posted or not agent.is_steward:
            return False
        market, seconds = agent.market, agent.market.roster.slot_seconds
        first_slot = max(math.ceil(time_s / seconds), market.last_round.slot + 1)
        slots = first_slot, first_slot + MAX_PRICE_SPAN_SLOTS
        records = [part for each in reversed(wanted) for part in _records(each, seconds, *slots)]
        held = [part for each in market.commitments.open for part in clipped(each, *slots)]
        known = {each.SerializeToString() for each in held}
        new = [each for each in overlay([], records) if each.SerializeToString() not in known]
        if new:
            agent.commit(new[:MAX_COMMITMENTS])
        self._posted = wanted
        return bool(new)


def _records(
    wanted: Commitment, slot_seconds: int, first_slot: int, end_slot: int
) -> list[pb.Commitment]:
    start, end = (
        max(first_slot, min(math.ceil(time_s / slot_seconds), end_slot))
        for time_s in (wanted.from_s, wanted.until_s)
    )
    record = pb.Commitment(
        product=f"PRODUCT_{wanted.product.upper()}",
        first_slot=start,
        end_slot=end,
        power_w=round(wanted.power_w),
        price_micro=round(wanted.price * MICRO_PER_UNIT),
    )
    return [record] if start < end else []
