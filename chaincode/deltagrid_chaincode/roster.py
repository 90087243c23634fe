"""Who belongs to the community, with which key and under which terms, at any slot."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TypeVar

from . import records_pb2 as pb
from .refusal import Reason, RefusalError
from .signing import Kind, is_signed_by
from .state import COMMUNITY_KEY, State

__all__ = ["NEVER", "Roster", "decoded_roster", "first_unrecorded_slot", "load_roster"]

NEVER = 2**32  # later than any slot
_HEARTBEAT_SECONDS = 3600

_Term = TypeVar("_Term", pb.BatteryTerm, pb.KeyTerm, pb.ParameterTerm, pb.StewardTerm)


def _in_force(terms: Sequence[_Term], slot: int) -> _Term:
    """The term that began last by `slot`; of two that begin together, the one agreed later."""
    current = terms[0]
    if len(terms) == 1:  # the usual case, met by every reading
        return current
    for term in terms[1:]:
        if current.from_slot <= term.from_slot <= slot:
            current = term
    return current


class Roster:
    """A read-only view of the stored Community record."""

    def __init__(self, record: bytes) -> None:
        community = pb.Community.FromString(record)
        self.record = record
        self.id = community.id
        self.charter = community.charter
        self.changes = community.changes
        adopted = community.HasField("format_2_from_slot")
        self.format_2_from_slot = community.format_2_from_slot if adopted else NEVER
        adopted = community.HasField("format_3_from_slot")
        self.format_3_from_slot = community.format_3_from_slot if adopted else NEVER
        self.corrections = list(community.corrections)
        self.slot_seconds = community.charter.slot_seconds
        self.heartbeat_slots = _HEARTBEAT_SECONDS // self.slot_seconds
        self.member_ids = [member.id for member in community.members]
        self.join_slots = [member.join_slot for member in community.members]
        self.leave_slots = [
            member.leave_slot if member.HasField("leave_slot") else NEVER
            for member in community.members
        ]
        self.equipment = [member.equipment for member in community.members]
        self._batteries = [
            [pb.BatteryTerm(battery=member.equipment.battery), *member.batteries]
            for member in community.members
        ]
        self._keys = [list(member.keys) for member in community.members]
        self._parameters = list(community.parameters)
        self._stewards = list(community.stewards)

    def __reduce__(self) -> tuple[type["Roster"], tuple[bytes]]:
        return Roster, (self.record,)

    def __len__(self) -> int:
        return len(self.member_ids)

    def ledger_format(self, slot: int = NEVER - 1) -> int:
        """The format whose rules hold in a slot; by default, the newest that has been agreed."""
        return 3 if slot >= self.format_3_from_slot else 2 if slot >= self.format_2_from_slot else 1

    def number(self, member_id: str) -> int:
        try:
            return self.member_ids.index(member_id)
        except ValueError:
            raise RefusalError(Reason.NOT_FOUND, f"no member is called {member_id!r}") from None

    def is_member(self, member: int, slot: int) -> bool:
        joins = self.join_slots
        return member < len(joins) and joins[member] <= slot < self.leave_slots[member]

    def members_at(self, slot: int) -> list[int]:
        terms = enumerate(zip(self.join_slots, self.leave_slots, strict=True))
        return [member for member, (joined, left) in terms if joined <= slot < left]

    def voters(self, round_slot: int) -> list[int]:
        """The members who vouch for a round: those of the slot that it closes."""
        return self.members_at(max(round_slot - 1, self.charter.first_slot))

    def key(self, member: int, slot: int) -> bytes:
        return _in_force(self._keys[member], slot).public_key

    def battery(self, member: int, slot: int) -> pb.Battery:
        """The battery that a member has declared for this slot; all zeros if it has none."""
        return _in_force(self._batteries[member], slot).battery

    def battery_end_slot(self, member: int, slot: int) -> int:
        """The next slot in which another battery declaration starts, or NEVER."""
        starts = (term.from_slot for term in self._batteries[member] if term.from_slot > slot)
        return min(starts, default=NEVER)

    def parameters(self, slot: int) -> pb.Parameters:
        return _in_force(self._parameters, slot).parameters

    def max_price_micro_per_kwh(self, slot: int) -> int:
        """The bound on prices that are posted or corrected in this slot; 0 if there is none."""
        is_bound = slot >= self.format_3_from_slot
        return self.parameters(slot).max_price_micro_per_kwh if is_bound else 0

    def highest_power_w(self, first_slot: int, last_slot: int) -> int:
        """The highest power limit in force in any of these slots, the last included."""
        if len(self._parameters) == 1:  # the usual case, met by every reading
            return self._parameters[0].parameters.max_power_w
        starts = [term.from_slot for term in self._parameters]
        slots = [first_slot, *(start for start in starts if first_slot < start <= last_slot)]
        return max(self.parameters(slot).max_power_w for slot in slots)

    def steward(self, slot: int) -> int:
        return _in_force(self._stewards, slot).member

    def signers(
        self, signed: pb.Signed, kind: Kind, slot: int, *, key_slot: int | None = None
    ) -> set[int]:
        """The members of `slot` who signed. Any other signature raises RefusalError.

        They sign with their keys of `key_slot`, which is `slot` unless given.
        """
        signers: set[int] = set()
        for signature in signed.signatures:
            member = signature.member
            if not self.is_member(member, slot):
                raise RefusalError(Reason.UNAUTHORISED, f"signer {member} is not a member")
            name = self.member_ids[member]
            if member in signers:
                raise RefusalError(Reason.MALFORMED, f"{name} signed twice")
            key = self.key(member, slot if key_slot is None else key_slot)
            if not is_signed_by(key, signature.ed25519, kind, self.id, signed.body):
                raise RefusalError(Reason.FORGED, f"the signature is not by {name}'s key")
            signers.add(member)
        return signers


decoded_roster = lru_cache(maxsize=4)(Roster)  # it is read-only, so its readers can share it


def load_roster(state: State) -> Roster:
    record = state.get(COMMUNITY_KEY)
    if record is None:
        raise RefusalError(Reason.NOT_FOUND, "no community has been founded on this ledger")
    return decoded_roster(record)


def first_unrecorded_slot(roster: Roster, last_round: pb.RoundResult, member: int) -> int:
    if member < len(last_round.unreported_slots):
        return last_round.slot - last_round.unreported_slots[member]
    return roster.join_slots[member]
