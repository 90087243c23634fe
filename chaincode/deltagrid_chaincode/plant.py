"""The plant's part of a round: ordering the batteries, and keeping the plant's books."""

from collections.abc import Mapping, Sequence

from . import records_pb2 as pb
from .books import BilledSlot
from .commitments import call_at, load_commitments
from .dispatch import dispatch_call, share_batteries
from .readings import Accepted
from .revenue import PlantSlot, Share, settle_plant
from .roster import NEVER, Roster
from .series import Series
from .standing import Standings
from .state import State
from .units import watts_from_milliwh

__all__ = ["PLANT_KEY", "load_plant", "run_plant"]

PLANT_KEY = "plant/books"

_WAITING_PREFIX = "plant/waiting/"


def load_plant(state: State) -> pb.PlantBooks:
    return pb.PlantBooks.FromString(state.get(PLANT_KEY) or b"")


def run_plant(
    state: State,
    result: pb.RoundResult,
    present: Mapping[int, Accepted],
    billed: Sequence[BilledSlot],
    roster: Roster,
    pieces: Sequence[tuple[int, Series]] = (),
) -> list[PlantSlot]:
    """Add the batteries' orders to a round's result, and account for the slots that it settled.

    `pieces` are the members' series for those slots.
    """
    books, commitments = load_plant(state), load_commitments(state).open
    before, seconds = books.SerializeToString(), roster.slot_seconds
    dispatches = _take_dispatches(state, books, result, commitments)
    settled = []
    if commitments:
        standings = Standings(books.standings, pieces, seconds)
        for each in (each for each in billed if not each.late):
            judge = standings if each.slot >= roster.format_3_from_slot else None
            if entry := settle_plant(each, commitments, dispatches, seconds, judge):
                settled.append(entry)
        books.ClearField("standings")
        books.standings.extend(standings.to_records())
    _post_shares(books, settled)
    books.ClearField("dispatch")
    dispatch = _order(result, present, call_at(commitments, result.slot), roster)
    if dispatch.parts or dispatch.HasField("call"):
        if billed and billed[-1].slot == result.slot - 1:
            dispatch.metered_export_w = watts_from_milliwh(sum(billed[-1].net_milliwh), seconds)
        books.dispatch.CopyFrom(dispatch)
    if (after := books.SerializeToString()) != before:
        if after:
            state.put(PLANT_KEY, after)
        else:
            state.delete(PLANT_KEY)
    return settled


def _order(
    result: pb.RoundResult,
    present: Mapping[int, Accepted],
    call: pb.Commitment | None,
    roster: Roster,
) -> pb.Dispatch:
    """Add the batteries' orders to the result.

    The batteries share what the heaters leave. The power for a call is added to that.
    """
    seconds = roster.slot_seconds
    offers = {member: taken.battery for member, taken in present.items() if taken.battery}
    surplus_milliwh = sum(taken.reading.balance_milliwh for taken in present.values())
    surplus_w = watts_from_milliwh(surplus_milliwh, seconds) - sum(result.order_w)
    orders_w = share_batteries(surplus_w, offers)
    dispatch = pb.Dispatch(
        first_slot=result.slot,
        end_slot=min(result.orders_end_slot, NEVER - 1),
        call=call,
        usual_export_w=surplus_w - sum(orders_w.values()),
    )
    for member, offer in offers.items():
        swing_w = 2 * roster.battery(member, result.slot).power_w
        if swing_w and (offer.HasField("up") or offer.HasField("down")):
            order_w = orders_w[member]
            balance_w = watts_from_milliwh(_credible_balance_milliwh(present[member]), seconds)
            usual_w = balance_w - result.order_w[member] - order_w
            part = dispatch.parts.add(member=member, usual_export_w=usual_w)
            if call and roster.format_3_from_slot != NEVER:
                own_milliwh = _own_export_milliwh(present[member])
                part.own_export_w = watts_from_milliwh(own_milliwh, seconds)
            for bid, kept, shift_w in (
                (offer.up, part.up, order_w),
                (offer.down, part.down, -order_w),
            ):
                if bid.rise_micro_per_kwh:
                    kept.CopyFrom(bid)
                    kept.most_w = min(max(bid.most_w + shift_w, 0), swing_w)
    if call:
        dispatch_call(dispatch)
        result.call_end_slot = call.end_slot
        for part in dispatch.parts:
            orders_w[part.member] -= part.asked_w
    if any(orders_w.values()):
        result.battery_order_w.extend(orders_w.get(member, 0) for member in range(len(roster)))
    result.had_offers |= any(offer.charge_w for offer in offers.values())
    result.had_discharge_offers = any(offer.discharge_w for offer in offers.values())
    return dispatch


def _credible_balance_milliwh(taken: Accepted) -> int:
    """The balance that a member reported, limited to what its own series allows.

    Pay is measured from this balance. It must lie in the range of three values: what the member
    metered, what it would export with idle loads, and zero.
    """
    series, slot, bounds = taken.new_series, taken.reading.signed_in_slot - 1, [0]
    if series.first_slot <= slot < series.end_slot:
        bounds += [series.net_milliwh(slot), _own_export_milliwh(taken)]
    return max(min(bounds), min(taken.reading.balance_milliwh, max(bounds)))


def _own_export_milliwh(taken: Accepted) -> int:
    """A member's PV less its demand in the slot before the round; 0 if it has not reported that."""
    series, slot = taken.new_series, taken.reading.signed_in_slot - 1
    is_reported = series.first_slot <= slot < series.end_slot
    return series.pv_milliwh[-1] - series.demand_milliwh[-1] if is_reported else 0


def _take_dispatches(
    state: State, books: pb.PlantBooks, result: pb.RoundResult, commitments: Sequence[pb.Commitment]
) -> list[pb.Dispatch]:
    """The dispatches that may cover the newly settled slots.

    Each dispatch stays in the state until its last slot has settled.
    """
    dispatches, settled_end = [], result.first_unsettled_slot
    waiting = state.scan(_WAITING_PREFIX, _waiting_key(settled_end)) if books.waiting else ()
    for key, value in waiting:
        dispatches.append(dispatch := pb.Dispatch.FromString(value))
        if dispatch.end_slot <= settled_end:
            state.delete(key)
            books.waiting -= 1
    if books.HasField("dispatch"):
        dispatches.append(ended := pb.Dispatch.FromString(books.dispatch.SerializeToString()))
        ended.end_slot = min(ended.end_slot, result.slot)
        if ended.end_slot > settled_end and any(
            each.first_slot < ended.end_slot and each.end_slot > settled_end for each in commitments
        ):
            state.put(_waiting_key(ended.first_slot), ended.SerializeToString())
            books.waiting += 1
    return dispatches


def _waiting_key(first_slot: int) -> str:
    return f"{_WAITING_PREFIX}{first_slot:010d}"


def _post_shares(books: pb.PlantBooks, settled: Sequence[PlantSlot]) -> None:
    totals: dict[int, Share] = {}
    for entry in settled:
        for member, share in entry.shares.items():
            totals.setdefault(member, Share()).add(share)
    for member, total in totals.items():
        books.accounts.extend([pb.PlantAccount()] * (member + 1 - len(books.accounts)))
        total.add(Share.from_record(books.accounts[member]))
        books.accounts[member].CopyFrom(total.to_record())
