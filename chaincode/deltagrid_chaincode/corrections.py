"""Booking a majority's correction of settled slots, and applying it to energy that comes late."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from . import records_pb2 as pb
from .adjustments import quantity_rows, work_out
from .books import (
    Account,
    BilledSlot,
    BookedCorrection,
    MemberCorrection,
    load_accounts,
    load_books,
)
from .limits import MAX_CORRECTION_SLOTS, MAX_REASON_CHARACTERS
from .prices import PriceBook, check_price_limit, clip_prices, intervals_of
from .refusal import Reason, RefusalError
from .roster import Roster, first_unrecorded_slot
from .signing import check_text
from .state import BOOKS_KEY, State
from .units import milliwh_from_watts

__all__ = [
    "billed_end_slots",
    "book_correction",
    "change_digest",
    "check_correction",
    "correct_late",
]


def change_digest(body: bytes) -> bytes:
    """What tells one signed correction from another in the Community record."""
    return hashlib.sha256(body).digest()[:16]


def book_correction(state: State, correction: pb.Correction, roster: Roster) -> BookedCorrection:
    """Check a correction that a majority has signed, store it, and post it to the accounts."""
    books = load_books(state)
    last, accounts = books.last_round, load_accounts(books, roster)
    check_correction(correction, roster, last)
    period = correction.first_slot, correction.end_slot
    if correction.HasField("prices"):
        if list(correction.prices.billed_end_slots) != billed_end_slots(roster, last, *period):
            raise RefusalError(
                Reason.NOT_ALLOWED, "more energy has been billed for the period since it was summed"
            )
        _check_quantities(correction.prices, accounts)
    posted, number = list(PriceBook(state).intervals(*period)), len(roster.corrections) + 1
    earlier = list(_overlapping(state, roster, *period).values())
    adjustment, entry = work_out(correction, posted, earlier, number, last.slot)
    entry.post_to(accounts)
    records = [account.to_record() for account in accounts]
    state.put(BOOKS_KEY, pb.Books(last_round=last, accounts=records).SerializeToString())
    state.put(_key(number), adjustment.SerializeToString())
    return entry


def check_correction(correction: pb.Correction, roster: Roster, last: pb.RoundResult) -> None:
    """Check what a correction asks for, but not its quantities. Raises RefusalError."""
    check_text("the reason", correction.reason, MAX_REASON_CHARACTERS)
    first_slot, end_slot = correction.first_slot, correction.end_slot
    if not roster.charter.first_slot <= first_slot < end_slot <= last.first_unsettled_slot:
        raise RefusalError(Reason.NOT_ALLOWED, "only slots that have settled can be corrected")
    if end_slot - first_slot > MAX_CORRECTION_SLOTS:
        raise RefusalError(
            Reason.OVERSIZED, f"a correction spans at most {MAX_CORRECTION_SLOTS} slots"
        )
    if correction.HasField("energy"):
        _check_energy(correction, roster, last)
        return
    prices = intervals_of(correction.prices.prices)
    edges = [first_slot, *(slot for price in prices for slot in price[:2]), end_slot]
    if edges[::2] != edges[1::2] or any(a >= b for a, b in pairwise(edges[::2])):
        raise RefusalError(Reason.MALFORMED, "the prices must be in order and cover the period")
    check_price_limit(prices, roster, max(last.slot, roster.format_3_from_slot))


def billed_end_slots(
    roster: Roster, last: pb.RoundResult, first_slot: int, end_slot: int
) -> list[int]:
    """How far each member has been billed in a period that has settled."""
    ends = (first_unrecorded_slot(roster, last, member) for member in range(len(roster)))
    return [min(max(end, first_slot), end_slot) for end in ends]


def correct_late(
    state: State, roster: Roster, billed: Sequence[BilledSlot], round_slot: int
) -> list[BookedCorrection]:
    """The entries that bring a round's late energy from the posted prices to the corrected ones."""
    if not (roster.corrections and (late := [each for each in billed if each.late])):
        return []
    span = min(each.slot for each in late), max(each.slot for each in late) + 1
    entries = []
    for number, adjustment in _overlapping(state, roster, *span).items():
        changes = clip_prices(intervals_of(adjustment.price_changes), *span)
        costs: defaultdict[int, int] = defaultdict(int)
        for each in late:
            (member,), (net,) = each.members, each.net_milliwh
            for _, _, buy, sell in clip_prices(changes, each.slot, each.slot + 1):
                costs[member] -= net * (sell if net > 0 else buy)
        if members := {
            m: MemberCorrection(0, pico, 0, 0, pico) for m, pico in costs.items() if pico
        }:
            terms = adjustment.reason, adjustment.first_slot, adjustment.end_slot
            entries.append(
                BookedCorrection(number, "prices", *terms, round_slot, members, late=True)
            )
    return entries


def _key(number: int) -> str:
    return f"corrections/{number:07d}"


def _overlapping(
    state: State, roster: Roster, first_slot: int, end_slot: int
) -> dict[int, pb.Adjustment]:
    return {
        number: pb.Adjustment.FromString(state.get(_key(number)) or b"")
        for number, term in enumerate(roster.corrections, 1)
        if term.first_slot < end_slot and first_slot < term.end_slot
    }


def _check_energy(correction: pb.Correction, roster: Roster, last: pb.RoundResult) -> None:
    energy, first_slot, last_slot = (
        correction.energy,
        correction.first_slot,
        correction.end_slot - 1,
    )
    member = energy.member
    if not (roster.is_member(member, first_slot) and roster.is_member(member, last_slot)):
        raise RefusalError(Reason.NOT_A_MEMBER, "the home was not a member for the whole period")
    # A member that returns reports what it missed, and would then pay for it twice.
    if (
        roster.is_member(member, last.slot)
        and first_unrecorded_slot(roster, last, member) <= last_slot
    ):
        raise RefusalError(
            Reason.NOT_ALLOWED, f"{roster.member_ids[member]} has yet to report the period itself"
        )
    seconds = (correction.end_slot - first_slot) * roster.slot_seconds
    # A home's net flow is its demand and its flexible load, or its PV and its battery.
    most_milliwh = milliwh_from_watts(2 * roster.highest_power_w(first_slot, last_slot), seconds)
    milliwh = max(abs(energy.import_milliwh), abs(energy.export_milliwh))
    if not milliwh:
        raise RefusalError(Reason.MALFORMED, "the correction changes no energy")
    if milliwh > most_milliwh:
        raise RefusalError(Reason.OVERSIZED, "no home can move so much energy in that period")


def _check_quantities(repricing: pb.Repricing, accounts: Sequence[Account]) -> None:
    """Refuse sums that no history could have. Only signers and auditors can do more."""
    groups = [quantity_rows(quantities, len(accounts)) for quantities in repricing.quantities]
    for rows in groups:
        _, _, bought, sold, at_buy = map(sum, zip(*rows, strict=True))
        if bought != sold or at_buy or any(abs(row[4]) > row[2] + row[3] for row in rows):
            raise RefusalError(Reason.MALFORMED, "the local trades do not balance")
    for member, account in enumerate(accounts):
        grid = account.grid_bought_milliwh, account.grid_sold_milliwh
        totals = *grid, account.local_bought_milliwh, account.local_sold_milliwh
        if any(sum(rows[member][n] for rows in groups) > total for n, total in enumerate(totals)):
            raise RefusalError(Reason.OVERSIZED, "the quantities exceed all that has been billed")
