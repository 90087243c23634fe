"""A member's three energy series over consecutive slots."""

from typing import NamedTuple, Self

from . import records_pb2 as pb

__all__ = ["Series"]


class Series(NamedTuple):
    """A member's PV, demand and flexible energy in each slot from `first_slot`."""

    first_slot: int
    pv_milliwh: list[int]
    demand_milliwh: list[int]
    flex_milliwh: list[int]
    estimated_slots: list[int]

    @classmethod
    def from_record(cls, record: pb.Series) -> Self:
        first_slot, zeros = record.first_slot, [0] * record.slots
        return cls(
            first_slot,
            record.pv_milliwh[:] or zeros,
            record.demand_milliwh[:] or zeros,
            record.flex_milliwh[:] or zeros,
            [first_slot + offset for offset in record.estimated],
        )

    def to_record(self) -> pb.Series:
        return pb.Series(
            first_slot=self.first_slot,
            slots=len(self.pv_milliwh),
            pv_milliwh=self.pv_milliwh if any(self.pv_milliwh) else None,
            demand_milliwh=self.demand_milliwh if any(self.demand_milliwh) else None,
            flex_milliwh=self.flex_milliwh if any(self.flex_milliwh) else None,
            estimated=[slot - self.first_slot for slot in self.estimated_slots],
        )

    @property
    def end_slot(self) -> int:
        return self.first_slot + len(self.pv_milliwh)

    def net_milliwh(self, slot: int) -> int:
        """What the grid meter measured: positive when the member exports."""
        place = slot - self.first_slot
        return self.pv_milliwh[place] - self.demand_milliwh[place] - self.flex_milliwh[place]

    def between(self, first_slot: int, end_slot: int) -> "Series":
        """The part within these slots, which may be empty."""
        if first_slot <= self.first_slot and end_slot >= self.end_slot:
            return self
        first_slot = max(first_slot, self.first_slot)
        part = slice(first_slot - self.first_slot, max(end_slot, first_slot) - self.first_slot)
        return Series(
            first_slot,
            self.pv_milliwh[part],
            self.demand_milliwh[part],
            self.flex_milliwh[part],
            [slot for slot in self.estimated_slots if first_slot <= slot < end_slot],
        )
