"""Metered slots that the ledger does not hold yet, kept in step with those that it does."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from deltagrid_chaincode.series import Series
from deltagrid_chaincode.unpacking import unpacks_through

from ..model.battery import clamp
from .difference import Netting, still_to_report
from .gaps import Gaps
from .ports import SlotFlows
from .spreading import Piece, spread_both_ways, spread_by_sun, spread_evenly

__all__ = ["Backlog", "Energy", "MeteredSlot"]


class Energy(NamedTuple):
    pv_milliwh: int = 0
    net_milliwh: int = 0
    flex_milliwh: int = 0

    def plus(self, other: "Energy", times: int = 1) -> "Energy":
        return Energy(*(a + b * times for a, b in zip(self, other, strict=True)))


_NOTHING = Energy()
# A guess across a slot's edge can be wrong by a part of the limit, or by a counter's steps.
_SMALL_PART, _SMALL_MILLIWH = 20, 200_000
_BOTH_WAYS_PART = 10  # of the limit: more than a home both imports and exports, slot after slot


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


def _exported_milliwh(slots: Iterable[MeteredSlot]) -> int:
    return sum(max(metered.energy.net_milliwh, 0) for metered in slots)


@dataclass
class Backlog:
    """Consecutive slots. Nothing measured is lost: what fits no slot yet is `owed` to later ones.

    `before` is this home's total up to the first slot, on the ledger's scale once that is known.
    Import and export have different prices, so each is owed apart, and never offsets the other.
    """

    limit_milliwh: int
    slots: list[MeteredSlot] = field(default_factory=list)
    end_slot: int = 0
    owed: Energy = _NOTHING
    before: Energy | None = None
    owed_export_milliwh: int | None = None  # the import that is owed is this less `owed`'s net
    exported_before_milliwh: int | None = None
    agreed_slot: int = 0  # where the totals were last compared with the ledger's
    in_doubt: bool = False  # what is owed rests on a guess
    gaps: Gaps = field(default_factory=Gaps)
    netting: Netting = field(default_factory=Netting)

    def __post_init__(self) -> None:
        self.daylight: Callable[[int], float] = lambda slot: 1  # the sun's strength in a slot
        self.twilight: Callable[[int], float] = lambda slot: 0  # and its nearness, in a dark one
        self.counters: Collection[str] = "forward_wh", "reverse_wh"  # of the grid meter
        self.changed: list[MeteredSlot] = []  # since they were appended; for a store to take

    def __len__(self) -> int:
        return len(self.slots)

    def append(self, flows: SlotFlows) -> MeteredSlot:
        (slot, pv, net, heater, battery), others = flows[:5], flows.others_milliwh
        flex = heater + battery + sum(others.values())
        metered = MeteredSlot(slot, pv, pv - flex - net, flex, battery, flows.estimated, others)
        if flows.gap:
            self.gaps.note(slot, slot + 1, lost=flows.gap == "lost")
            self._owe(_NOTHING, flows.both_ways_milliwh)
            self.in_doubt = True
        else:
            self.netting.note(flows.both_ways_milliwh)
            if self.in_doubt and not flows.estimated:
                self._write_off(slot)
        demand, limit = metered.demand_milliwh, self.limit_milliwh
        is_within = 0 <= pv <= limit and 0 <= demand <= limit and -limit <= flex <= limit
        if not is_within or self.owed != _NOTHING or self.owed_export_milliwh:
            metered = self._fit(metered)
        self.slots.append(metered)
        self.end_slot = slot + 1
        return metered

    def forget_before(self, slot: int) -> None:
        count = max(slot - self.end_slot + len(self.slots), 0)
        if self.before is not None:
            self.before = _total(self.slots[:count], self.before)
        if self.exported_before_milliwh is not None:
            self.exported_before_milliwh += _exported_milliwh(self.slots[:count])
        del self.slots[:count]

    def reconcile(
        self, unrecorded_slot: int, recorded: Energy, exported_milliwh: int | None = None
    ) -> None:
        """Agree with the ledger's totals, which run up to `unrecorded_slot`.

        A node that lost its last minutes or days guesses their slots from its counters, and the
        ledger may hold some of them as they were measured. The difference moves into the slots
        that are still open. Where the counters do not cover that time, the ledger's totals stand.
        """
        oldest = self.end_slot - len(self.slots)
        if unrecorded_slot > self.end_slot:
            return
        if unrecorded_slot < oldest:
            if self.before is None:  # the slots in between will be reported empty
                self.gaps.note(unrecorded_slot, oldest, lost=True)
                self.before, self.exported_before_milliwh = recorded, exported_milliwh
                self.agreed_slot = unrecorded_slot
            return
        self.forget_before(unrecorded_slot)
        if self.before is not None and not self.gaps.has_loss(self.agreed_slot, unrecorded_slot):
            held_slots = unrecorded_slot - self.agreed_slot if self.agreed_slot else 0
            self._take_difference(self.before.plus(recorded, -1), held_slots, exported_milliwh)
        elif exported_milliwh is None and self.before != recorded:
            self.exported_before_milliwh = None
        self.before, self.agreed_slot = recorded, unrecorded_slot
        if exported_milliwh is not None:
            self.exported_before_milliwh = exported_milliwh

    def doubt_times(self, first_slot: int) -> None:
        """Mark the slots from this one as estimated, since the clock that cut them was wrong."""
        for place, metered in enumerate(self.slots):
            if metered.slot >= first_slot and not metered.estimated:
                self.slots[place] = metered._replace(estimated=True)
                self.changed.append(self.slots[place])
                self.gaps.note(metered.slot, metered.slot + 1, lost=False)

    def take_back(self, first_slot: int) -> None:
        """Undo slots that a clock running ahead closed too early. Their energy is owed."""
        kept = max(first_slot - self.end_slot + len(self.slots), 0)
        self._owe(_total(self.slots[kept:], _NOTHING), _exported_milliwh(self.slots[kept:]))
        del self.slots[kept:]
        self.end_slot = min(self.end_slot, first_slot)
        self.gaps.end_at(first_slot)

    def guess_again(self, first_slot: int) -> None:
        """Spread anew the slots from the first estimated one at or after this slot."""
        places = (
            p for p, each in enumerate(self.slots) if each.estimated and each.slot >= first_slot
        )
        if (place := next(places, None)) is not None:
            self.gaps.note(self.slots[place].slot, self.end_slot, lost=False)
            self._spread_again(slice(place, None))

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

    @property
    def _small_milliwh(self) -> int:
        return max(self.limit_milliwh // _SMALL_PART, _SMALL_MILLIWH)

    def _owe(self, energy: Energy, exported_milliwh: int) -> None:
        self.owed_export_milliwh = self._owed_both_ways()[1] + exported_milliwh
        self.owed = self.owed.plus(energy)

    def _owed_both_ways(self) -> tuple[int, int]:
        """The import and the export that are owed. Less than zero was reported too early."""
        exported, net = self.owed_export_milliwh, self.owed.net_milliwh
        exported = max(net, 0) if exported is None else exported
        return exported - net, exported

    def _take_difference(self, difference: Energy, held_slots: int, export: int | None) -> None:
        """Owe what this home's totals have more than the ledger's, and put it in the open gap."""
        ours = self.exported_before_milliwh
        more_export = None if export is None or ours is None else ours - export
        if not more_export and difference == _NOTHING:
            return
        if more_export is None:
            self.exported_before_milliwh = None
        gap = list(takewhile(lambda metered: metered.estimated, self.slots))
        imported, exported = self._owed_both_ways()
        exported += (gap_export := _exported_milliwh(gap))
        imported += gap_export - _total(gap, _NOTHING).net_milliwh
        new_import, new_export = still_to_report(
            (imported, exported),
            difference.net_milliwh,
            more_export,
            self.counters,
            netted=self.netting.most_milliwh(held_slots),
            most_both_ways=max(self.limit_milliwh // _BOTH_WAYS_PART, 1) * (len(gap) + 1),
            small=self._small_milliwh,
        )
        net = new_export - exported - (new_import - imported)
        self._owe(difference._replace(net_milliwh=net), new_export - exported)
        self.in_doubt = True
        if gap:
            self._spread_again(slice(len(gap)))

    def _spread_again(self, places: slice) -> None:
        """Share what these slots hold, and what is owed, among them afresh."""
        old = self.slots[places]
        self._owe(_total(old, _NOTHING), _exported_milliwh(old))
        imported, exported = (max(each, 0) for each in self._owed_both_ways())
        pieces = [Piece(1, self.daylight(metered.slot)) for metered in old]
        pv_milliwh = max(self.owed.pv_milliwh, 0)
        if not any(sun for _, sun in pieces):  # any more of either waits for the morning
            exported = min(exported, _exported_milliwh(old))
            pv_milliwh = min(pv_milliwh, _total(old, _NOTHING).pv_milliwh)
            pieces = [Piece(1, self.twilight(metered.slot)) for metered in old]
        most = self.limit_milliwh * 3.6  # as a power, since a piece counts as one second
        imports, exports = spread_both_ways(imported, exported, pieces, most)
        pvs = spread_by_sun(pv_milliwh, pieces, most)
        flexes = spread_evenly(self.owed.flex_milliwh, [1] * len(old))
        new = []
        for metered, pv, out, into, flex in zip(old, pvs, exports, imports, flexes, strict=True):
            empty = metered._replace(pv_milliwh=0, demand_milliwh=0, flex_milliwh=0, estimated=True)
            new.append(self._filled(empty, Energy(pv, out or -into, flex), least_flex=min(flex, 0)))
        self.slots[places] = new
        self.changed += new

    def _write_off(self, slot: int) -> None:
        """At a gap's end, drop the large debts that only a wrong guess about it can explain.

        A counter that shows less than the ledger holds was changed. Taking the rest off later
        slots would hide energy that really flowed.
        """
        small = self._small_milliwh
        pv, _, flex = self.owed
        owed = self._owed_both_ways()
        imported, exported = (0 if each < -small else each for each in owed)
        if (imported, exported) != owed:
            self.gaps.note(min(self.agreed_slot, slot - 1), slot, lost=True)
        self.owed = Energy(
            0 if pv < -small else pv, exported - imported, flex * (abs(flex) <= small)
        )
        self.owed_export_milliwh, self.in_doubt = exported, False

    def _fit(self, metered: MeteredSlot) -> MeteredSlot:
        """Move what is owed into a slot, as its direction and the contract's bounds allow."""
        pv, net, flex = metered.energy
        imported, exported = self._owed_both_ways()
        is_lit = pv > 0 or self.daylight(metered.slot) > 0
        if not is_lit:
            exported = min(exported, 0)
        if net > 0 or (net == 0 and exported > max(imported, 0)):
            net = max(net + exported, 0)
        else:
            net = min(net - imported, 0)
        wanted = Energy(pv + self.owed.pv_milliwh * is_lit, net, flex + self.owed.flex_milliwh)
        return self._filled(metered, wanted, least_flex=min(flex, 0))

    def _filled(self, metered: MeteredSlot, wanted: Energy, least_flex: int) -> MeteredSlot:
        """The slot with as much of `wanted` as it can hold. What it gains is no longer owed.

        The grid meter decides the bill. So where it shows more export than the PV explains, as
        when they are read at different instants, the PV is advanced and repays it later.
        """
        limit, measured = self.limit_milliwh, metered.energy
        pv, net, flex = wanted
        # A load whose time is a guess waits for a slot that had the energy, and invents no sun.
        flex = min(flex, max(max(pv, 0) - net, 0 if metered.estimated else measured.flex_milliwh))
        flex = clamp(flex, max(least_flex, -limit), limit)
        net = clamp(net, -limit - flex, limit - flex)
        pv = clamp(pv, max(net + flex, 0), min(limit, limit + net + flex))
        kept = Energy(pv, net, flex)
        self._owe(measured.plus(kept, -1), max(measured.net_milliwh, 0) - max(net, 0))
        return metered._replace(
            pv_milliwh=pv,
            demand_milliwh=pv - flex - net,
            flex_milliwh=flex,
            estimated=metered.estimated or net != measured.net_milliwh,
        )
