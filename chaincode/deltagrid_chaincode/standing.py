"""Which batteries have failed a call, and so earn nothing from the band until they deliver."""

from collections.abc import Iterable, Sequence
from copy import copy

from . import records_pb2 as pb
from .series import Series
from .units import milliwh_from_watts

__all__ = ["Standings"]

# A smaller request is lost in an inverter's dead band, or in the steps of a meter.
_LEAST_ASKED_W = 100
_LEAST_ASKED_MILLIWH = 10_000


class Standings:
    """The batteries' standing, while a round judges the slots that it settles in their order."""

    def __init__(
        self,
        records: Iterable[pb.Standing],
        pieces: Sequence[tuple[int, Series]],
        slot_seconds: int,
    ) -> None:
        self._standings = {record.member: copy(record) for record in records}
        self._pieces = pieces
        self._slot_seconds = slot_seconds

    def has_failed(self, member: int) -> bool:
        return member in self._standings and self._standings[member].failed

    def judge(self, part: pb.Part, slot: int, moved_milliwh: int) -> None:
        """Count a slot of a call, in which the home's export rose by `moved_milliwh`.

        A kettle can hide a delivery, and a sunny minute can fake one. So a verdict needs the meter
        to agree with the movement that is left after the change in the home's PV and demand.
        """
        if abs(part.asked_w) < _LEAST_ASKED_W:
            return
        member, sign = part.member, 1 if part.asked_w > 0 else -1
        own_before_milliwh = milliwh_from_watts(part.own_export_w, self._slot_seconds)
        own_change_milliwh = self._own_export_milliwh(member, slot) - own_before_milliwh
        standing = self._standings.setdefault(member, pb.Standing(member=member))
        standing.asked_milliwh += milliwh_from_watts(abs(part.asked_w), self._slot_seconds)
        standing.metered_milliwh += sign * moved_milliwh
        standing.flex_milliwh += sign * (moved_milliwh - own_change_milliwh)
        if (asked := standing.asked_milliwh) >= _LEAST_ASKED_MILLIWH:
            short = 2 * standing.metered_milliwh < asked, 2 * standing.flex_milliwh < asked
            failed = any(short) if standing.failed else all(short)
            self._standings[member] = pb.Standing(member=member, failed=failed)

    def to_records(self) -> list[pb.Standing]:
        ordered = (self._standings[member] for member in sorted(self._standings))
        return [standing for standing in ordered if standing.failed or standing.asked_milliwh]

    def _own_export_milliwh(self, member: int, slot: int) -> int:
        return next(
            piece.pv_milliwh[slot - piece.first_slot]
            - piece.demand_milliwh[slot - piece.first_slot]
            for owner, piece in self._pieces
            if owner == member and piece.first_slot <= slot < piece.end_slot
        )
