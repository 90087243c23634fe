"""A market round: record the readings, settle what can be settled, and order flexible loads."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from . import records_pb2 as pb
from .books import BilledSlot, BookedCorrection, load_accounts, load_books
from .commitments import COMMITMENTS_KEY
from .corrections import correct_late
from .limits import MAX_SETTLED_SLOTS
from .plant import PLANT_KEY, run_plant
from .prices import PriceBook, price_key
from .readings import Accepted, screen_readings
from .refusal import Reason, RefusalError, explain
from .revenue import PlantSlot
from .roster import NEVER, Roster, first_unrecorded_slot, load_roster
from .rules import Offer, grant_orders, majority
from .series import Series
from .settlement import bill_late, keep_waiting, settle, take_waiting
from .signing import Kind, check_origin, decode
from .state import BOOKS_KEY, COMMUNITY_KEY, State, read_ahead
from .units import watts_from_milliwh
from .unpacking import unpacks_through

__all__ = ["Outcome", "describe_refused", "run_round"]


@unpacks_through("billed")
class Outcome(NamedTuple):
    """A transaction's event, and the detail behind its totals.

    The ledger stores only the event: a replay derives the detail again from the signed readings.
    The accounts are the sum of every outcome's `recorded`, `billed` and `corrections`. Both a
    change and a round can have corrections; BookedCorrection says how they count.
    """

    event: pb.Event
    recorded: Sequence[tuple[int, Series]] = ()
    billed: Sequence[BilledSlot] = ()
    plant: Sequence[PlantSlot] = ()
    corrections: Sequence[BookedCorrection] = ()


def run_round(state: State, signed: pb.Signed) -> Outcome:
    read_ahead(state, [COMMUNITY_KEY, BOOKS_KEY])
    roster = load_roster(state)
    books = load_books(state)
    last = books.last_round
    proposal = decode(pb.Round, signed.body)
    slot = proposal.slot
    leader = _check_proposal(proposal, signed, roster, last)

    recorded_before = [first_unrecorded_slot(roster, last, member) for member in range(len(roster))]
    accepted, refused = screen_readings(proposal.readings, slot, roster, recorded_before)
    _check_quorum(slot, last.slot, roster, accepted, refused)
    new = {member: taken.new_series for member, taken in accepted.items()}
    recorded = [
        end + len(new[member].pv_milliwh) if member in new else end
        for member, end in enumerate(recorded_before)
    ]

    book = PriceBook(state)
    first_unsettled = last.first_unsettled_slot
    due_end = _settlement_horizon(slot, roster, recorded, first_unsettled)
    has_plant = slot >= roster.format_2_from_slot
    price_keys = [price_key(first_unsettled)] if first_unsettled < due_end else []
    read_ahead(state, [*price_keys, PLANT_KEY, COMMITMENTS_KEY] if has_plant else price_keys)
    prices = book.per_slot(first_unsettled, min(due_end, first_unsettled + MAX_SETTLED_SLOTS))
    settled_end = first_unsettled + len(prices)
    billed: list[BilledSlot] = []
    for member, series in new.items():
        if series.first_slot < first_unsettled:
            billed += bill_late(member, series.between(0, first_unsettled), book)
    pieces = list(new.items())
    if prices and _has_waiting(roster, recorded_before, first_unsettled):
        pieces += take_waiting(state, settled_end)
    billed += settle(first_unsettled, prices, pieces)
    unsettled = {
        member: series.between(settled_end, NEVER)
        for member, series in new.items()
        if series.end_slot > settled_end
    }
    keep_waiting(state, last.number + 1, unsettled)

    accounts = load_accounts(books, roster)
    for member, series in new.items():
        accounts[member].record(series)
    for entry in billed:
        entry.post_to(accounts)
    corrections = correct_late(state, roster, billed, slot)
    for correction in corrections:
        correction.post_to(accounts)

    present = {
        member: taken.reading
        for member, taken in accepted.items()
        if taken.present and roster.is_member(member, slot)
    }
    orders_w = _grant(present, roster.slot_seconds)
    result = pb.RoundResult(
        number=last.number + 1,
        slot=slot,
        leader=leader,
        cause=proposal.cause,
        unreported_slots=[slot - end for end in recorded],
        present=[member in present for member in range(len(roster))],
        order_w=[orders_w.get(member, 0) for member in range(len(roster))],
        # One slot past the next heartbeat, so that the renewing round has time to commit.
        orders_end_slot=slot + roster.heartbeat_slots + 1,
        had_offers=bool(orders_w),
        first_unsettled_slot=settled_end,
        local_micro_per_kwh=billed[-1].local_micro_per_kwh if prices else None,
        more_to_settle=len(prices) == MAX_SETTLED_SLOTS and settled_end < due_end,
    )
    plant = []
    if has_plant:
        plant = run_plant(state, result, {m: accepted[m] for m in present}, billed, roster, pieces)
    records = [account.to_record() for account in accounts]
    state.put(BOOKS_KEY, pb.Books(last_round=result, accounts=records).SerializeToString())
    result.refused.extend(refused)
    return Outcome(pb.Event(round=result), list(new.items()), billed, plant, corrections)


def describe_refused(refused: pb.RefusedReading, roster: Roster) -> str:
    known = refused.HasField("claimed_member") and refused.claimed_member < len(roster)
    author = f" in the name of {roster.member_ids[refused.claimed_member]}" if known else ""
    reason = Reason(refused.reason)
    return f"reading {refused.position + 1}{author} was refused ({reason}): {explain(reason)}"


def _check_proposal(
    proposal: pb.Round, signed: pb.Signed, roster: Roster, last: pb.RoundResult
) -> int:
    """Check a round's origin, cause, size, slot and signature, and return its leader."""
    check_origin(proposal, roster.id)
    last_cause = pb.CAUSE_CALL if proposal.slot >= roster.format_2_from_slot else pb.CAUSE_CLOSING
    if not pb.CAUSE_DELTA <= proposal.cause <= last_cause:
        raise RefusalError(Reason.MALFORMED, "the round states no known cause")
    if len(proposal.readings) > len(roster):
        raise RefusalError(Reason.OVERSIZED, "the round holds more readings than there are members")
    if proposal.slot <= last.slot:
        raise RefusalError(
            Reason.SLOT_TAKEN, f"the round is for slot {proposal.slot}; the last was {last.slot}"
        )
    signers = roster.signers(signed, Kind.ROUND, proposal.slot - 1, key_slot=proposal.slot)
    if len(signers) != 1:
        raise RefusalError(Reason.UNAUTHORISED, "a round is signed by its leader alone")
    return signers.pop()


def _check_quorum(
    slot: int,
    last_slot: int,
    roster: Roster,
    accepted: Mapping[int, Accepted],
    refused: list[pb.RefusedReading],
) -> None:
    """Refuse the round unless a majority of the members signed readings in its slot.

    The contract has no clock, so these signatures vouch for the time. A majority of the last
    round's remaining voters must also sign. Otherwise newcomers could vouch for their own arrival
    long before it is due.
    """
    voters = set(roster.voters(slot))
    remaining = voters.intersection(roster.voters(last_slot)) or voters
    for group, name in (voters, "members"), (remaining, "members of the last round"):
        vouching = sum(member in accepted and accepted[member].present for member in group)
        needed = majority(len(group))
        if vouching < needed:
            shortfall = f"{vouching} of {len(group)} {name} signed in slot {slot}; {needed} must"
            causes = [describe_refused(reading, roster) for reading in refused[:5]]
            raise RefusalError(Reason.NO_QUORUM, "; ".join([shortfall, *causes]))


def _settlement_horizon(
    slot: int, roster: Roster, recorded: list[int], first_unsettled: int
) -> int:
    """The end of the slots that everyone has reported, or whose grace period is over."""
    reported = sorted((recorded[member] for member in roster.voters(slot)), reverse=True)
    contract_time = reported[majority(len(reported)) - 1]
    closed_end = max(first_unsettled, contract_time - roster.parameters(slot).grace_slots)
    # A former member whose last slots have expired holds up no later ones.
    spans = zip(recorded, roster.leave_slots, strict=True)
    owing = [end for end, left in spans if max(end, closed_end) < left]
    return max(min([slot, *owing]), closed_end)


def _has_waiting(roster: Roster, recorded: list[int], first_unsettled: int) -> bool:
    """Whether any stored series may be waiting to settle.

    This spares the usual round a range read, which Fabric would store in the block.
    """
    spans = zip(roster.join_slots, recorded, strict=True)
    return any(end > first_unsettled and end > joined for joined, end in spans)


def _grant(readings: Mapping[int, pb.Reading], slot_seconds: int) -> dict[int, int]:
    """The order in W for every member that made an offer, including orders of zero."""
    offers = {
        member: Offer(offer.spare_w, offer.capacity_milliwh, offer.all_or_nothing)
        for member, reading in readings.items()
        if (offer := reading.offer).spare_w and offer.capacity_milliwh
    }
    surplus_milliwh = sum(reading.balance_milliwh for reading in readings.values())
    surplus_w = watts_from_milliwh(surplus_milliwh, slot_seconds)
    return dict(zip(offers, grant_orders(surplus_w, list(offers.values())), strict=True))
