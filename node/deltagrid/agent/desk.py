"""The steward's desk: posting its plugins' commitments and an operator's set-point."""

import math
from collections.abc import Sequence
from typing import Literal, cast

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.commitments import call_at, clipped, overlay, product_name
from deltagrid_chaincode.limits import MAX_COMMITMENTS, MAX_PRICE_SPAN_SLOTS
from deltagrid_chaincode.units import MICRO_PER_UNIT

from ..model.proposals import Commitment
from .agent import Agent

__all__ = ["Desk", "held_commitments"]


def held_commitments(agent: Agent) -> list[Commitment]:
    """The commitments on the ledger that have not ended."""
    seconds = agent.market.roster.slot_seconds
    return [
        Commitment(
            each.first_slot * seconds,
            each.end_slot * seconds,
            cast(
                Literal["schedule", "band", "activation", "set_point"], product_name(each.product)
            ),
            max(-1e9, min(each.power_w, 1e9)),
            each.price_micro / MICRO_PER_UNIT,
            each.call_price_micro / MICRO_PER_UNIT,
        )
        for each in agent.market.commitments.open
        if each.end_slot > agent.slot
    ]


class Desk:
    """Posts commitments. A set-point stands until an operator replaces it, across restarts too."""

    def __init__(self) -> None:
        self._instruction: list[Commitment] | None = None  # the operator's, until it is posted
        self._posted: list[Commitment] = []

    def take_set_point(
        self, time_s: float, duration_s: float, export_w: float, price: float
    ) -> None:
        """Take a set-point in place of any earlier one and of plugins' calls. Raises ValueError."""
        self._instruction = [Commitment(time_s, time_s + duration_s, "set_point", export_w, price)]

    def release(self) -> None:
        self._instruction = []

    def post(self, agent: Agent, time_s: float, proposed: Sequence[Commitment]) -> bool:
        """Post what the ledger lacks, from the next slot's start; True if there was any.

        Of proposals that overlap, the first counts. Raises RefusalError or LedgerError.
        """
        instruction = self._instruction
        if (instruction is None and list(proposed) == self._posted) or not agent.is_steward:
            return False
        market, seconds = agent.market, agent.market.roster.slot_seconds
        first_slot = max(math.ceil(time_s / seconds), market.last_round.slot + 1)
        slots = first_slot, first_slot + MAX_PRICE_SPAN_SLOTS
        held = [part for each in market.commitments.open for part in clipped(each, *slots)]
        calls = [each for each in held if call_at([each], each.first_slot)]
        set_points = [each for each in calls if each.product == pb.PRODUCT_SET_POINT]
        # Plugins that propose nothing at all are starting or have failed: their calls stand.
        withdrawn = calls if proposed else set_points
        layers = [
            *(
                pb.Commitment(
                    product=pb.PRODUCT_ACTIVATION, first_slot=c.first_slot, end_slot=c.end_slot
                )
                for c in withdrawn
            ),
            *(part for each in reversed(proposed) for part in _records(each, seconds, *slots)),
            *(set_points if instruction is None else ()),
            *(part for each in instruction or () for part in _records(each, seconds, *slots)),
        ]
        known = {each.SerializeToString() for each in held}
        new = [each for each in overlay([], layers) if each.SerializeToString() not in known]
        if new:
            agent.commit(new[:MAX_COMMITMENTS])
        if len(new) <= MAX_COMMITMENTS:
            self._posted = list(proposed)
            if self._instruction is instruction:  # the operator's thread may have brought another
                self._instruction = None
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
        call_price_micro=round(wanted.call_price * MICRO_PER_UNIT),
    )
    return [record] if start < end else []
