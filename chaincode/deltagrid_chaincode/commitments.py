"""What the steward promises for the community as one plant."""

from collections.abc import Iterable, Sequence

from . import records_pb2 as pb
from .books import load_books
from .formats import decode_known
from .limits import (
    MAX_COMMITMENTS,
    MAX_OPEN_COMMITMENTS,
    MAX_PRICE_MICRO_PER_KWH,
    MAX_PRICE_SPAN_SLOTS,
)
from .refusal import Reason, RefusalError
from .roster import load_roster
from .signing import Kind, check_origin, check_sequence
from .state import State

__all__ = [
    "CALLS",
    "COMMITMENTS_KEY",
    "call_at",
    "clipped",
    "committed_at",
    "load_commitments",
    "overlay",
    "post_commitments",
    "product_name",
]

COMMITMENTS_KEY = "plant/commitments"

CALLS = (pb.PRODUCT_ACTIVATION, pb.PRODUCT_SET_POINT)


def product_name(product: int) -> str:
    return pb.Product.Name(product).removeprefix("PRODUCT_").lower()


def load_commitments(state: State) -> pb.Commitments:
    return pb.Commitments.FromString(state.get(COMMITMENTS_KEY) or b"")


def committed_at(
    commitments: Iterable[pb.Commitment], slot: int, *products: pb.Product
) -> pb.Commitment | None:
    covering = (each for each in commitments if each.first_slot <= slot < each.end_slot)
    return next((each for each in covering if each.product in products), None)


def call_at(commitments: Iterable[pb.Commitment], slot: int) -> pb.Commitment | None:
    call = committed_at(commitments, slot, *CALLS)
    return call if call and (call.power_w or call.product == pb.PRODUCT_SET_POINT) else None


def clipped(commitment: pb.Commitment, first_slot: int, end_slot: int) -> list[pb.Commitment]:
    """The part of a commitment within these slots, as a list of one or none."""
    part = pb.Commitment.FromString(commitment.SerializeToString())
    part.first_slot, part.end_slot = max(part.first_slot, first_slot), min(part.end_slot, end_slot)
    return [part] if part.first_slot < part.end_slot else []


def overlay(old: Iterable[pb.Commitment], new: Iterable[pb.Commitment]) -> list[pb.Commitment]:
    """Merge new commitments into old ones.

    A later commitment replaces those of its kind in its slots. All calls are of one kind.
    """
    kept = list(old)
    for added in new:
        first_slot, end_slot, kind = added.first_slot, added.end_slot, _kind(added)
        before, kept = kept, [added]
        for each in before:
            if each.first_slot < end_slot and first_slot < each.end_slot and _kind(each) == kind:
                kept += clipped(each, 0, first_slot) + clipped(each, end_slot, each.end_slot)
            else:
                kept.append(each)
    return sorted(kept, key=lambda each: (each.first_slot, each.product))


def post_commitments(state: State, signed: pb.Signed) -> pb.Event:
    """Store the steward's new commitments for the plant.

    They must start after the last round's slot, so that nothing is promised after its delivery.
    """
    roster = load_roster(state)
    post = decode_known(pb.PlantPost, signed.body, roster.ledger_format())
    check_origin(post, roster.id)
    last_round = load_books(state).last_round
    steward = roster.steward(last_round.slot)
    if roster.signers(signed, Kind.PLANT, last_round.slot) != {steward}:
        raise RefusalError(
            Reason.UNAUTHORISED,
            f"only the steward, {roster.member_ids[steward]}, commits the plant",
        )
    stored = load_commitments(state)
    check_sequence(post.sequence, stored.posts)
    _check(post.commitments)
    first_slot = min(each.first_slot for each in post.commitments)
    if first_slot < roster.format_2_from_slot:
        raise RefusalError(Reason.NOT_ALLOWED, "a plant needs the community to adopt format 2")
    if first_slot <= last_round.slot:
        raise RefusalError(
            Reason.NOT_ALLOWED,
            f"a commitment must start after slot {last_round.slot}, the last round's",
        )
    unsettled = (each for each in stored.open if each.end_slot > last_round.first_unsettled_slot)
    record = pb.Commitments(posts=post.sequence, open=overlay(unsettled, post.commitments))
    if len(record.open) > MAX_OPEN_COMMITMENTS:
        raise RefusalError(
            Reason.OVERSIZED, f"at most {MAX_OPEN_COMMITMENTS} commitments may be open"
        )
    state.put(COMMITMENTS_KEY, record.SerializeToString())
    return pb.Event(plant_posts=post.sequence)


def _kind(commitment: pb.Commitment) -> int:
    return CALLS[0] if commitment.product in CALLS else commitment.product


def _check(commitments: Sequence[pb.Commitment]) -> None:
    if not 0 < len(commitments) <= MAX_COMMITMENTS:
        raise RefusalError(Reason.OVERSIZED, f"a post holds 1 to {MAX_COMMITMENTS} commitments")
    for each in commitments:
        if not pb.PRODUCT_SCHEDULE <= each.product <= pb.PRODUCT_SET_POINT:
            raise RefusalError(Reason.MALFORMED, "a commitment states no known product")
        if not 0 < each.end_slot - each.first_slot <= MAX_PRICE_SPAN_SLOTS:
            raise RefusalError(
                Reason.MALFORMED, f"a commitment spans 1 to {MAX_PRICE_SPAN_SLOTS} slots"
            )
        if each.product == pb.PRODUCT_BAND and each.power_w < 0:
            raise RefusalError(Reason.MALFORMED, "a band cannot be negative")
        if max(each.price_micro, each.call_price_micro) > MAX_PRICE_MICRO_PER_KWH:
            raise RefusalError(Reason.OVERSIZED, "a price is beyond a million per kWh")
