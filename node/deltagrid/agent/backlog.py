"""Metered slots that the ledger does not hold yet, kept in step with those that it does."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from deltagrid_chaincode.series import Series
from deltagrid_chaincode.unpacking import unpacks_through

from ..model.battery import clamp
from .ports import SlotFlows

__all__ = ["Backlog", "Energy", "MeteredSlot"]


class Energy(NamedTuple):
    pv_milliwh: int = 0
    net_milliwh: int = 0
    flex_milliwh: int = 0

    def plus(self, other: "Energy", times: int = 1) -> "Energy":
        return Energy(*(a + b * times for a, b in zip(self, other, strict=True)))


_NOTHING = Energy()


@unpacks_through("estimated")
class MeteredSlot(NamedTuple):
    slot: int
    pv_milliwh: int
    demand_milliwh: int
    flex_milliwh: int
    battery_milliwh: int = 0  # the part of flex
    estimated: bool = False
    others_milliwh: Mapping[str, int] = {}  # the parts of any further loads, by role

    @property
    def heater_milliwh(self) -> int:
        return self.flex_milliwh - self.battery_milliwh - sum(self.others_milliwh.values())

    @property
    def surplus_milliwh(self) -> int:
        """What the home has left for its heater and its neighbours."""
        return self.pv_milliwh - self.demand_milliwh - self.battery_milliwh

    @property
    def energy(self) -> Energy:
        pv, demand, flex = self[1:4]
        return Energy(pv, pv - demand - flex, flex)


def _total(slots: Iterable[MeteredSlot], start: Energy) -> Energy:
    for metered in slots:
        start = start.plus(metered.energy)
    return start


@dataclass
class Backlog:
    """Consecutive slots. Nothing measured is lost: what fits no slot yet is `owed` to later ones.

    `before` is this home's total up to the first slot, on the ledger's scale once that is known.
    """

    limit_milliwh: int
    slots: list[MeteredSlot] = field(default_factory=list)
    end_slot: int = 0
    owed: Energy = _NOTHING
    before: Energy | None = None

    def __len__(self) -> int:
        return len(self.slots)

    def append(self, flows: SlotFlows) -> MeteredSlot:
        (slot, pv, net, heater, battery), others = flows[:5], flows.others_milliwh
        flex = heater + battery + sum(others.values())
        metered = MeteredSlot(slot, pv, pv - flex - net, flex, battery, flows.estimated, others)
        largest = max(pv, metered.demand_milliwh, abs(flex))
        if self.owed != _NOTHING or min(metered[1:3]) < 0 or largest > self.limit_milliwh:
            metered = self._fit(metered, self.owed)
        self.slots.append(metered)
        self.end_slot = slot + 1
        return metered

    def forget_before(self, slot: int) -> None:
        count = max(slot - self.end_slot + len(self.slots), 0)
        if self.before is not None:
            self.before = _total(self.slots[:count], self.before)
        del self.slots[:count]

    def reconcile(self, unrecorded_slot: int, recorded: Energy) -> None:
        """Agree with the ledger's totals, which run up to `unrecorded_slot`.

        A node that lost its last minutes spreads them evenly, and the ledger may hold some of them
        as they were measured. The difference moves into the slots that are still open.
        """
        if not self.end_slot - len(self.slots) <= unrecorded_slot <= self.end_slot:
            if self.before is None and self.slots and unrecorded_slot < self.end_slot:
                self.before = recorded  # the slots in between will be reported empty
            return
        self.forget_before(unrecorded_slot)
        if self.before is not None:
            self.owed = self.owed.plus(self.before).plus(recorded, -1)
        self.before = recorded
        places = [place for place, metered in enumerate(self.slots) if metered.estimated]
        for done, place in enumerate(places if self.owed != _NOTHING else ()):
            share = Energy(*(amount // (len(places) - done) for amount in self.owed))
            self.slots[place] = self._fit(self.slots[place], share)

    def take_back(self, first_slot: int) -> None:
        """Undo slots that a clock running ahead closed too early."""
        kept = max(first_slot - self.end_slot + len(self.slots), 0)
        self.owed = _total(self.slots[kept:], self.owed)
        del self.slots[kept:]
        self.end_slot = min(self.end_slot, first_slot)

    def series(self, first_slot: int, end_slot: int) -> Series:
        """As much of this range as is metered. Slots from before metering began are empty."""
        oldest = self.end_slot - len(self.slots)
        unmetered = range(first_slot, min(oldest, end_slot))
        slots = [MeteredSlot(slot, 0, 0, 0, estimated=True) for slot in unmetered]
        slots += self.slots[max(first_slot - oldest, 0) : max(end_slot - oldest, 0)]
        return Series(
            first_slot,
            [metered.pv_milliwh for metered in slots],
            [metered.demand_milliwh for metered in slots],
            [metered.flex_milliwh for metered in slots],
            [metered.slot for metered in slots if metered.estimated],
        )

    def _fit(self, metered: MeteredSlot, share: Energy) -> MeteredSlot:
        """Move a share of what is owed into a slot, as far as the contract's bounds allow.

        The grid meter decides the bill. So where it shows more export than the PV explains, as
        when they are read at different instants, the PV is advanced and repays it later.
        """
        limit, measured = self.limit_milliwh, metered.energy
        pv, net, flex = measured.plus(share)
        flex = clamp(flex, max(min(measured.flex_milliwh, 0), -limit), limit)
        net = clamp(net, -limit - flex, limit - flex)
        pv = clamp(pv, max(net + flex, 0), min(limit, limit + net + flex))
        self.owed = self.owed.plus(measured).plus(Energy(pv, net, flex), -1)
        return metered._replace(
            pv_milliwh=pv,
            demand_milliwh=pv - flex - net,
            flex_milliwh=flex,
            estimated=metered.estimated or net != measured.net_milliwh,
        )
