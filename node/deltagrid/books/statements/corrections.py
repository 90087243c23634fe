"""A period's corrections, as the lines of a statement."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from deltagrid_chaincode.books import BookedCorrection, MemberCorrection
from deltagrid_chaincode.roster import NEVER
from deltagrid_chaincode.units import PICO_PER_UNIT

from ..index.reader import Index
from ..rounding import round_hundredths

__all__ = ["CorrectionLine", "correction_lines", "entries_about"]


class CorrectionLine(NamedTuple):
    """What one correction adds to one member's bill."""

    member: int
    number: int
    kind: str
    reason: str
    slots: range  # that it corrects
    booked_slot: int
    change: MemberCorrection
    cents: int


def correction_lines(entries: Iterable[BookedCorrection]) -> list[CorrectionLine]:
    """A line for each correction and member. A correction's cents add up to its rounded total."""
    by_number = defaultdict[int, list[BookedCorrection]](list)
    for entry in entries:
        by_number[entry.number].append(entry)
    lines = []
    for number, group in sorted(by_number.items()):
        first, members = group[0], sorted({m for entry in group for m in entry.changes})
        sums = [_sum(e.changes[m] for e in group if m in e.changes) for m in members]
        cents = round_hundredths([change.cost_pico / PICO_PER_UNIT for change in sums])
        about = first.kind, first.reason, range(first.first_slot, first.end_slot), first.booked_slot
        lines += [
            CorrectionLine(member, number, *about, change, amount)
            for member, change, amount in zip(members, sums, cents, strict=True)
        ]
    return lines


def entries_about(index: Index, slots: range) -> list[BookedCorrection]:
    """The entries that correct any of these slots, whenever they were booked."""
    entries = (row.entry for row in index.corrections(range(NEVER)))
    return [e for e in entries if e.first_slot < slots.stop and slots.start < e.end_slot]


def _sum(changes: Iterable[MemberCorrection]) -> MemberCorrection:
    return MemberCorrection(*map(sum, zip(*changes, strict=True)))
