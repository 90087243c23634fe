"""Finding import and export that cancel each other in the ledger, though both really flowed.

The common meter sees only what the neighbours did not trade, so the members' import and export are
upper bounds on its own, and no more than that.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .index.hours import Flag
from .index.reader import Index, MemberSlot

__all__ = ["Directions", "MeteredPeriod", "Netting", "find_netting"]

# The ledger holds only each slot's net, while a meter also counts the swings inside a slot. Over a
# long period, they are taken to be at most these shares of the energy that the homes both made and
# used, and of the energy through their meters. In a short period they can be anything.
_LONG_PERIOD_S, _LONG_SLOT_S = 6 * 3600, 900
_SWING_SHARE, _LONG_SLOT_SWING_SHARE, _METERED_SWING_SHARE = 0.25, 0.5, 0.1
_DAY_S = 86_400


class Netting(NamedTuple):
    """Energy that flowed each way at least, and that the members' readings lack."""

    slots: range
    import_milliwh: int
    export_milliwh: int
    estimated_members: tuple[str, ...]


@dataclass
class Directions:
    """What the members reported for some slots. Each pair is import and export."""

    measured: list[int] = field(default_factory=lambda: [0, 0])  # netted between them, by slot
    estimated: list[int] = field(default_factory=lambda: [0, 0])  # home by home
    swing_milliwh: float = 0
    estimated_members: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, rows: Iterable[MemberSlot], slot_seconds: int) -> "Directions":
        found, estimated_slots = cls(), set()
        slots: defaultdict[int, list[int]] = defaultdict(lambda: [0, 0, 0])
        for slot, member, pv, demand, flex, _, flags in rows:
            net, sums = pv - demand - flex, slots[slot]
            sums[0] += pv + max(-flex, 0)
            sums[1] += demand + max(flex, 0)
            found.swing_milliwh += _METERED_SWING_SHARE * abs(net)
            if Flag.ESTIMATED in flags:
                found.estimated[net > 0] += abs(net)
                found.estimated_members.add(member)
                estimated_slots.add(slot)
            else:
                sums[2] += net
        for slot, (made, used, net) in slots.items():
            found.measured[net > 0] += abs(net)
            # An estimate comes from both of a meter's registers, and so includes its home's swings.
            is_coarse = slot_seconds >= _LONG_SLOT_S and slot not in estimated_slots
            share = _LONG_SLOT_SWING_SHARE if is_coarse else _SWING_SHARE
            found.swing_milliwh += share * min(made, used)
        return found


class MeteredPeriod(NamedTuple):
    """A period that every member has reported. Each pair is import and export."""

    slots: range
    meter_milliwh: Sequence[int]
    allowed_milliwh: Sequence[int]  # for losses and the meters' errors
    members: Directions

    def unexplained_milliwh(self, way: int, slot_seconds: int) -> float:
        """The meter's import (0) or export (1) that the measured homes cannot have caused."""
        meter, measured = self.meter_milliwh, self.members.measured
        least: float = (meter[way] - meter[1 - way]) - (measured[way] - measured[1 - way])
        if len(self.slots) * slot_seconds > _LONG_PERIOD_S:
            least = max(least, meter[way] - measured[way] - self.members.swing_milliwh)
        return max(least - self.allowed_milliwh[way], 0)


def find_netting(index: Index, periods: Sequence[MeteredPeriod], doubt: float) -> list[Netting]:
    """The stretches in which both directions fall short. `doubt` is a share of estimated energy."""
    roster, found = index.roster, []
    for stretch in _stretches(periods):
        slots = range(stretch[0].slots.start, stretch[-1].slots.stop)
        needed = [
            sum(each.unexplained_milliwh(way, roster.slot_seconds) for each in stretch)
            for way in (0, 1)
        ]
        if min(needed) <= 0:
            continue
        members = {member for each in stretch for member in each.members.estimated_members}
        reported = [*(each.members for each in stretch), *_adjoining(index, slots, members)]
        imported, exported = (
            round(needed[way] - (1 + doubt) * sum(each.estimated[way] for each in reported))
            for way in (0, 1)
        )
        if min(imported, exported) > 0:
            names = tuple(roster.member_ids[member] for member in sorted(members))
            found.append(Netting(slots, imported, exported, names))
    return found


def _stretches(periods: Sequence[MeteredPeriod]) -> list[list[MeteredPeriod]]:
    """Each measured period alone, and each run of estimated ones, whose timing is a guess."""
    stretches: list[list[MeteredPeriod]] = []
    for period in periods:
        if stretches and period.members.estimated_members:
            last = stretches[-1][-1]
            if last.members.estimated_members and last.slots.stop == period.slots.start:
                stretches[-1].append(period)
                continue
        stretches.append([period])
    return stretches


def _adjoining(index: Index, slots: range, members: set[int]) -> Iterator[Directions]:
    """The rest of these members' estimates, where the meter's file covers only a part of them."""
    seconds = index.roster.slot_seconds
    for member in members:
        for slot, step in ((slots.start - 1, -1), (slots.stop, 1)):
            while True:
                day = range(slot, slot + step * (_DAY_S // seconds), step)
                rows = index.member_slots(range(max(min(day), 0), max(day) + 1), member)
                estimated = {row.slot: row for row in rows if Flag.ESTIMATED in row.flags}
                run = []
                while slot in estimated:
                    run.append(estimated[slot])
                    slot += step
                yield Directions.of(run, seconds)
                if len(run) < len(day):
                    break
