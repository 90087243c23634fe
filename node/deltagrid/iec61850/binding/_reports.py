"""Reading the reports that a server sends, and passing each to the subscription that it is for.

The library's own reader tells reports apart by their RptID alone, which blocks may share. It also
shows a member's former value when it cannot take the new one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..model import Attribute
from ._types import name_leaves
from .values import Value, decode_bits, decode_one

__all__ = ["Members", "Report", "Subscription", "deliver"]

# Bits of OptFlds, and the fields that each adds to a report's head, in their order there.
_OPTIONAL_FIELDS = {
    1: ("SqNum",),
    2: ("TimeOfEntry",),
    4: ("DatSet",),
    6: ("BufOvfl",),
    7: ("EntryID",),
    8: ("ConfRev",),
    9: ("SubSeqNum", "MoreSegmentsFollow"),
}
_WITH_REFERENCES = 5


class Report(NamedTuple):
    """The values that a server has sent for a data set, without a request."""

    values: dict[str, Value]  # each basic attribute of the members that it includes
    complete: bool  # it includes every member that was asked for


class Members(NamedTuple):
    """A data set's size, and by position the reference and type of the members that we read."""

    size: int
    typed: Mapping[int, tuple[str, Attribute]]

    def leaves(self, encoded: Mapping[int, bytes]) -> dict[str, Value]:
        """Name these members' values. One that cannot be decoded gives None for its attributes."""
        leaves: dict[str, Value] = {}
        for position, (reference, attribute) in self.typed.items():
            if position in encoded:
                name_leaves(reference, attribute, decode_one(encoded[position]), leaves)
        return leaves


@dataclass(eq=False)
class Subscription:
    """One enabled report block, with the marks by which its reports are known."""

    report_id: str
    data_set: str | None  # None if its reports do not name it
    members: Members
    on_report: Callable[[Report], None]
    segments: dict[int, bytes] = field(default_factory=dict)  # the members of an unfinished report


def deliver(parts: Sequence[bytes], subscriptions: Sequence[Subscription]) -> None:
    """Pass on a report, given as its encoded parts. One that is malformed is dropped."""
    try:
        head, size, encoded = _parse(parts)
    except (ValueError, IndexError):
        return
    named = str(head["DatSet"]).replace("$", ".") if "DatSet" in head else None
    for each in subscriptions:
        if (each.report_id, each.data_set, each.members.size) != (head["RptID"], named, size):
            continue
        each.segments = each.segments | encoded if head.get("SubSeqNum") else encoded
        if not head.get("MoreSegmentsFollow"):
            whole, each.segments = each.segments, {}
            complete = whole.keys() >= each.members.typed.keys()
            each.on_report(Report(each.members.leaves(whole), complete))


def _parse(parts: Sequence[bytes]) -> tuple[dict[str, Value], int, dict[int, bytes]]:
    options = decode_bits(parts[1]).ljust(10, "0")
    names = [n for bit, added in _OPTIONAL_FIELDS.items() if options[bit] == "1" for n in added]
    head = {name: decode_one(parts[place]) for place, name in enumerate(names, 2)}
    inclusion, rest = decode_bits(parts[2 + len(names)]), parts[3 + len(names) :]
    included = [position for position, bit in enumerate(inclusion) if bit == "1"]
    if options[_WITH_REFERENCES] == "1":
        rest = rest[len(included) :]
    encoded = dict(zip(included, rest[: len(included)], strict=True))
    return head | {"RptID": decode_one(parts[0])}, len(inclusion), encoded
