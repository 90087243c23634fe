"""Cutting running totals into slots, and keeping the slots until the ledger has them."""

from typing import NamedTuple

from deltagrid_chaincode.series import Series

from .ports import Totals

__all__ = ["Backlog", "MeteredSlot", "SlotMeter"]


class MeteredSlot(NamedTuple):
    slot: int
    pv_milliwh: int
    demand_milliwh: int
    flex_milliwh: int
    estimated: bool


class SlotMeter:
    """Slots are differences of the totals at their edges, so their sum never drifts."""

    def __init__(self, slot_seconds: int) -> None:
        self._slot_seconds = slot_seconds
        self._latest: Totals | None = None
        self._slot = 0
        self._edge = (0, 0, 0)  # pv, net and flex at the start of the open slot
        self._estimated = False

    def add(self, totals: Totals) -> list[MeteredSlot]:
        """The slots that these totals complete. Energy is spread evenly since the totals before."""
        before, seconds = self._latest, self._slot_seconds
        if before is None:
            self._latest, self._edge = totals, totals[1:4]
            self._slot = int(totals.time_s // seconds)
            self._estimated = totals.time_s > self._slot * seconds
            return []
        span_s = totals.time_s - before.time_s
        if span_s <= 0:
            return []
        estimated = totals.estimated or span_s > 1.5 * seconds
        self._estimated |= estimated
        closed = []
        while (edge_s := (self._slot + 1) * seconds) <= totals.time_s:
            edge = totals[1:4]
            if edge_s < totals.time_s:
                share = (edge_s - before.time_s) / span_s
                pv, net, flex = (
                    old + round((new - old) * share)
                    for old, new in zip(before[1:4], edge, strict=True)
                )
                edge = pv, net, flex
            closed.append(self._close(edge))
            self._estimated = estimated and edge_s < totals.time_s
        self._latest = totals
        return closed

    def _close(self, edge: tuple[int, int, int]) -> MeteredSlot:
        start = self._edge
        net, flex = edge[1] - start[1], edge[2] - start[2]
        # Meters are not read at one instant. The grid meter decides the bill, so where it shows
        # more export than the PV explains, the PV is advanced and pays it back in a later slot.
        pv = max(edge[0] - start[0], net + flex, 0)
        self._edge = start[0] + pv, edge[1], edge[2]
        self._slot += 1
        return MeteredSlot(self._slot - 1, pv, pv - flex - net, flex, self._estimated)


class Backlog:
    """Consecutive metered slots that the ledger does not hold yet."""

    def __init__(self) -> None:
        self._slots: list[MeteredSlot] = []

    def __len__(self) -> int:
        return len(self._slots)

    def extend(self, slots: list[MeteredSlot]) -> None:
        self._slots += slots

    def forget_before(self, slot: int) -> None:
        if self._slots:
            del self._slots[: max(slot - self._slots[0].slot, 0)]

    def series(self, first_slot: int, end_slot: int) -> Series:
        """As much of this range as is metered. Slots from before metering began are empty."""
        if not self._slots:
            return Series(first_slot, [], [], [], [])
        oldest = self._slots[0].slot
        unmetered = range(first_slot, min(oldest, end_slot))
        slots = [MeteredSlot(slot, 0, 0, 0, estimated=True) for slot in unmetered]
        slots += self._slots[max(first_slot - oldest, 0) : max(end_slot - oldest, 0)]
        return Series(
            first_slot,
            [metered.pv_milliwh for metered in slots],
            [metered.demand_milliwh for metered in slots],
            [metered.flex_milliwh for metered in slots],
            [metered.slot for metered in slots if metered.estimated],
        )
