"""Founding a community, and the changes that a majority makes to it."""

from . import records_pb2 as pb
from .books import BookedCorrection, load_books
from .corrections import book_correction, change_digest
from .formats import decode_known
from .limits import (
    LEDGER_FORMAT,
    MAX_MEMBERS,
    MAX_POWER_W,
    MAX_PRICE_MICRO_PER_KWH,
)
from .refusal import Reason, RefusalError
from .roster import NEVER, Roster, load_roster
from .rules import majority
from .signing import KEY_BYTES, Kind, check_origin, check_sequence, check_text, community_id
from .state import BOOKS_KEY, COMMUNITY_KEY, State

__all__ = ["apply_change", "change", "check_sequence", "found"]

_TRIGGERS = (pb.TRIGGER_DELTA, pb.TRIGGER_PAPER, pb.TRIGGER_PERIODIC)


def found(state: State, signed: pb.Signed) -> pb.Event:
    """Found the community from its charter, which every founder must have signed."""
    if state.get(COMMUNITY_KEY) is not None:
        raise RefusalError(Reason.NOT_ALLOWED, "this ledger already has a community")
    charter = decode_known(pb.Charter, signed.body, 2)
    if charter.format_version == 3:
        charter = decode_known(pb.Charter, signed.body, 3)
    _check_charter(charter)
    first_slot = charter.first_slot
    community = pb.Community(id=community_id(signed.body), charter=charter)
    community.charter.ClearField("founders")
    if charter.format_version >= 2:
        community.format_2_from_slot = first_slot
    if charter.format_version >= 3:
        community.format_3_from_slot = first_slot
    for founder in charter.founders:
        _admit(community, founder, first_slot)
    community.parameters.add(from_slot=first_slot, parameters=charter.parameters)
    community.stewards.add(from_slot=first_slot, member=charter.steward)
    roster = Roster(community.SerializeToString())
    signers = roster.signers(signed, Kind.CHARTER, first_slot)
    if missing := [name for number, name in enumerate(roster.member_ids) if number not in signers]:
        raise RefusalError(Reason.UNAUTHORISED, f"the charter lacks {missing[0]}'s signature")
    # Nothing is known about offers yet, so the first surplus may start a round.
    opening = pb.RoundResult(slot=first_slot, first_unsettled_slot=first_slot, had_offers=True)
    state.put(COMMUNITY_KEY, roster.record)
    state.put(BOOKS_KEY, pb.Books(last_round=opening).SerializeToString())
    return pb.Event(community_changes=0)


def change(state: State, signed: pb.Signed) -> pb.Event:
    """The event of `apply_change`."""
    return apply_change(state, signed)[0]


def apply_change(state: State, signed: pb.Signed) -> tuple[pb.Event, list[BookedCorrection]]:
    """Apply a change that a majority of the last round's voters has signed.

    A newcomer therefore has no vote until a round has counted it, and a newcomer that never answers
    cannot block its own removal. If the change is a correction, its entry comes with the event.
    """
    roster = load_roster(state)
    proposal = decode_known(pb.Change, signed.body, roster.ledger_format())
    check_origin(proposal, roster.id)
    present_slot = load_books(state).last_round.slot
    voting_slot = max(present_slot - 1, roster.charter.first_slot)
    signers = roster.signers(signed, Kind.CHANGE, voting_slot, key_slot=present_slot)
    needed = majority(len(roster.voters(present_slot)))
    if len(signers) < needed:
        raise RefusalError(
            Reason.UNAUTHORISED, f"a change needs {needed} signatures, and has {len(signers)}"
        )
    check_sequence(proposal.sequence, roster.changes)
    community, booked = pb.Community.FromString(roster.record), []
    if proposal.HasField("correction"):
        booked.append(entry := book_correction(state, proposal.correction, roster))
        community.corrections.add(
            first_slot=entry.first_slot,
            end_slot=entry.end_slot,
            booked_slot=entry.booked_slot,
            digest=change_digest(signed.body),
        )
    elif proposal.from_slot <= present_slot:
        raise RefusalError(
            Reason.NOT_ALLOWED, f"a change must start after slot {present_slot}, the last round's"
        )
    else:
        if proposal.adopt_format == 3:  # its bound alone, so that no newer action can ride on it
            adoption = decode_known(pb.Change, signed.body, 3)
            proposal.max_price_micro_per_kwh = adoption.max_price_micro_per_kwh
        _apply(proposal, community, roster)
    community.changes = proposal.sequence
    state.put(COMMUNITY_KEY, community.SerializeToString())
    return pb.Event(community_changes=community.changes), booked


def _apply(proposal: pb.Change, community: pb.Community, roster: Roster) -> None:
    slot = proposal.from_slot
    match proposal.WhichOneof("action"):
        case "join":
            _admit(community, proposal.join, slot)
        case "leave":
            _check_leaving(roster, proposal.leave, slot)
            community.members[proposal.leave].leave_slot = slot
        case "replace_key":
            member, public_key = proposal.replace_key.member, proposal.replace_key.public_key
            _check_member(roster, member, slot)
            _check_key(community, public_key)
            community.members[member].keys.add(from_slot=slot, public_key=public_key)
        case "parameters":
            _check_parameters(proposal.parameters)
            community.parameters.add(from_slot=slot, parameters=proposal.parameters)
        case "steward":
            _check_member(roster, proposal.steward, slot)
            community.stewards.add(from_slot=slot, member=proposal.steward)
        case "adopt_format":
            _adopt(proposal, community, roster)
        case "declare_battery":
            if slot < roster.format_2_from_slot:
                raise RefusalError(Reason.NOT_ALLOWED, "the community must first adopt format 2")
            declared = proposal.declare_battery
            _check_member(roster, declared.member, slot)
            community.members[declared.member].batteries.add(
                from_slot=slot, battery=declared.battery
            )
        case _:
            raise RefusalError(Reason.MALFORMED, "the change has no action")


def _adopt(proposal: pb.Change, community: pb.Community, roster: Roster) -> None:
    if not 2 <= proposal.adopt_format <= LEDGER_FORMAT:
        raise RefusalError(Reason.UNSUPPORTED_VERSION)
    if (agreed := roster.ledger_format()) >= proposal.adopt_format:
        raise RefusalError(Reason.NOT_ALLOWED, f"the community already has format {agreed}")
    community.format_2_from_slot = min(proposal.from_slot, roster.format_2_from_slot)
    if proposal.adopt_format == 3:
        community.format_3_from_slot = proposal.from_slot
        for term in community.parameters:  # also those that are agreed and have not begun
            term.parameters.max_price_micro_per_kwh = proposal.max_price_micro_per_kwh
            _check_parameters(term.parameters)


def _admit(community: pb.Community, applicant: pb.Applicant, slot: int) -> None:
    if len(community.members) >= MAX_MEMBERS:
        raise RefusalError(Reason.OVERSIZED, f"a community has at most {MAX_MEMBERS} members")
    check_text("a member's id", applicant.id)
    if any(member.id == applicant.id for member in community.members):
        raise RefusalError(Reason.NOT_ALLOWED, f"the id {applicant.id!r} is taken")
    _check_key(community, applicant.public_key)
    member = community.members.add(id=applicant.id, join_slot=slot, equipment=applicant.equipment)
    member.keys.add(from_slot=slot, public_key=applicant.public_key)
    if not community.HasField("format_2_from_slot"):
        member.equipment.ClearField("battery")  # as a contract of format 1 would


def _check_member(roster: Roster, member: int, slot: int) -> None:
    if not roster.is_member(member, slot):
        raise RefusalError(Reason.NOT_A_MEMBER, f"number {member} is no member in slot {slot}")


def _check_leaving(roster: Roster, member: int, slot: int) -> None:
    _check_member(roster, member, slot)
    if roster.leave_slots[member] != NEVER:
        raise RefusalError(Reason.NOT_ALLOWED, f"{roster.member_ids[member]} is already leaving")
    departures = [slot, *(left for left in roster.leave_slots if slot < left < NEVER)]
    if any(roster.members_at(departure) == [member] for departure in departures):
        raise RefusalError(Reason.NOT_ALLOWED, "the community would be left with no member")


def _check_key(community: pb.Community, public_key: bytes) -> None:
    if len(public_key) != KEY_BYTES:
        raise RefusalError(Reason.MALFORMED, f"a public key has {KEY_BYTES} bytes")
    for member in community.members:
        if any(term.public_key == public_key for term in member.keys):
            raise RefusalError(Reason.NOT_ALLOWED, f"that key has been used by {member.id}")


def _check_charter(charter: pb.Charter) -> None:
    if not 1 <= charter.format_version <= LEDGER_FORMAT:
        raise RefusalError(Reason.UNSUPPORTED_VERSION)
    check_text("the community's name", charter.name)
    check_text("the time zone", charter.timezone)
    check_text("the currency", charter.currency)
    if charter.slot_seconds == 0 or 3600 % charter.slot_seconds:
        raise RefusalError(Reason.MALFORMED, "slot_seconds must divide an hour")
    if charter.steward >= len(charter.founders):
        raise RefusalError(Reason.NOT_A_MEMBER, "the steward must be a founder")
    _check_parameters(charter.parameters)


def _check_parameters(parameters: pb.Parameters) -> None:
    if parameters.trigger not in _TRIGGERS:
        raise RefusalError(Reason.MALFORMED, "the trigger must be delta, paper or periodic")
    if parameters.delta_milliwh == 0 or parameters.grace_slots == 0:
        raise RefusalError(Reason.MALFORMED, "the delta and the grace period must be positive")
    if not 0 < parameters.max_power_w <= MAX_POWER_W:
        raise RefusalError(Reason.MALFORMED, f"the power limit must be 1 to {MAX_POWER_W} W")
    if parameters.max_price_micro_per_kwh > MAX_PRICE_MICRO_PER_KWH:
        raise RefusalError(Reason.OVERSIZED, "the price limit is beyond a million per kWh")
