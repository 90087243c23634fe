"""Rounds, readings, blocks and transactions, decoded."""

from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.readings import open_reading
from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.series import Series
from deltagrid_chaincode.signing import SIGNATURE_BYTES

from ..books.index.reader import BlockRow, Index, RoundRow
from .parameters import check_member, not_found

__all__ = [
    "Block",
    "BlockDetail",
    "Page",
    "PassedOver",
    "Round",
    "RoundDetail",
    "SignedReading",
    "Transaction",
    "block_detail",
    "block_page",
    "find_reading",
    "find_transaction",
    "passed_over_page",
    "round_detail",
    "round_page",
]

_Row = TypeVar("_Row")
_CAUSES = {number: name.removeprefix("CAUSE_").lower() for name, number in pb.Cause.items()}
_BODIES: dict[str, type[Message]] = {
    "charter": pb.Charter,
    "change": pb.Change,
    "prices": pb.PricePost,
    "commitments": pb.PlantPost,
}


@dataclass(frozen=True)
class Page(Generic[_Row]):
    """One page of a list, newest first. Pass `next_before` as `before` to get the next page."""

    items: list[_Row]
    next_before: int | None


@dataclass(frozen=True)
class Round:
    """A market round: who led it, who was present, and what it ordered and settled."""

    number: int
    slot: int
    time_s: int
    leader: int
    cause: str
    present: list[int]
    order_w: list[int]
    settled_first_slot: int
    settled_end_slot: int
    block: int
    transaction_id: str
    battery_order_w: list[int]


@dataclass(frozen=True)
class SignedReading:
    """A member's reading, with what is needed to check its signature.

    The signature covers `deltagrid/reading/`, the community's id and `body`. Bytes are in hex.
    """

    member: int
    signed_in_slot: int
    first_slot: int
    pv_milliwh: list[int]
    demand_milliwh: list[int]
    flex_milliwh: list[int]
    estimated_slots: list[int]
    balance_milliwh: int
    spare_w: int
    capacity_milliwh: int
    body: str
    signature: str
    public_key: str


@dataclass(frozen=True)
class RefusedReading:
    """A reading that a round refused, and the member that it claimed to come from."""

    claimed_member: int | None
    reason: str


@dataclass(frozen=True)
class RoundDetail:
    """A round with its accepted and refused readings."""

    round: Round
    readings: list[SignedReading]
    refused: list[RefusedReading]


@dataclass(frozen=True)
class Block:
    """A block, with its counts of valid and invalid transactions."""

    number: int
    hash: str
    size_bytes: int
    valid_transactions: int
    invalid_transactions: int


@dataclass(frozen=True)
class PassedOver:
    """A transaction that could not have changed the books.

    `author` is the Fabric organisation that signed it. It and `id` are empty if there is none.
    """

    block: int
    id: str
    author: str
    why: str


@dataclass(frozen=True)
class BlockDetail:
    """A block, with the function of each of the market's transactions in it, by their ids."""

    block: Block
    transactions: dict[str, str]
    passed_over: list[PassedOver] = field(default_factory=list)


@dataclass(frozen=True)
class Transaction:
    """One of the market's transactions.

    `signatures` are by member. `content` is the decoded `body`, or null for a round.
    """

    id: str
    block: int
    function: str
    round: int | None
    content: dict[str, Any] | None
    body: str
    signatures: dict[int, str]


def round_page(
    index: Index, slots: range, limit: int, leader: int | None, before: int | None
) -> Page[Round]:
    check_member(index.roster, leader)
    if before is not None and (edge := index.round(before)):  # spares a scan of the later rounds
        slots = range(slots.start, min(slots.stop, edge.result.slot))
    rows = index.rounds(slots, limit=limit + 1, leader=leader, before=before)
    items = [_round(index.roster, row) for row in rows[:limit]]
    return Page(items, items[-1].number if rows[limit:] else None)


def round_detail(index: Index, number: int) -> RoundDetail:
    row = index.round(number)
    if not row or not (transaction := index.transaction(row.transaction_id)):
        raise not_found(f"round {number}")
    proposal = pb.Round.FromString(pb.Signed.FromString(transaction.payload).body)
    refused = {
        each.position: RefusedReading(
            each.claimed_member if each.HasField("claimed_member") else None, each.reason
        )
        for each in row.result.refused
    }
    readings = [
        _reading(index.roster, proposal.slot, signed)
        for position, signed in enumerate(proposal.readings)
        if position not in refused
    ]
    readings.sort(key=lambda reading: reading.member)
    return RoundDetail(_round(index.roster, row), readings, list(refused.values()))


def find_reading(index: Index, number: int, member: int) -> SignedReading:
    for reading in round_detail(index, number).readings:
        if reading.member == member:
            return reading
    raise not_found(f"reading by member number {member} in round {number}")


def block_page(index: Index, limit: int, before: int | None) -> Page[Block]:
    rows = index.blocks(limit=limit + 1, before=before)
    items = list(map(_block, rows[:limit]))
    return Page(items, items[-1].number if rows[limit:] else None)


def block_detail(index: Index, number: int) -> BlockDetail:
    rows = index.blocks(limit=1, before=number + 1)
    if not rows or rows[0].number != number:
        raise not_found(f"block {number}")
    transactions = {row.id: row.function for row in index.transactions_in(number)}
    latest = index.passed_over(limit=1, before=number + 1)
    passed_over = [PassedOver(*row) for row in latest if row.block == number]
    return BlockDetail(_block(rows[0]), transactions, passed_over)


def passed_over_page(index: Index, limit: int, before: int | None) -> Page[PassedOver]:
    """The transactions that were passed over in up to `limit` blocks."""
    items = [PassedOver(*row) for row in index.passed_over(limit=limit, before=before)]
    has_more = items and index.passed_over(limit=1, before=items[-1].block)
    return Page(items, items[-1].block if has_more else None)


def find_transaction(index: Index, id_prefix: str) -> Transaction:
    row = index.transaction(id_prefix.lower()) or index.transaction(id_prefix)
    if not row:
        raise not_found("single transaction whose id starts like that")
    signed, number, content = pb.Signed.FromString(row.payload), None, None
    if body_type := _BODIES.get(row.function):
        content = MessageToDict(body_type.FromString(signed.body), preserving_proto_field_name=True)
    else:
        slot = pb.Round.FromString(signed.body).slot
        number = index.rounds(range(slot, slot + 1), limit=1)[0].result.number
    signatures = {each.member: each.ed25519.hex() for each in signed.signatures}
    return Transaction(
        row.id, row.block, row.function, number, content, signed.body.hex(), signatures
    )


def _round(roster: Roster, row: RoundRow) -> Round:
    result = row.result
    return Round(
        number=result.number,
        slot=result.slot,
        time_s=result.slot * roster.slot_seconds,
        leader=result.leader,
        cause=_CAUSES.get(result.cause, "unspecified"),
        present=[member for member, present in enumerate(result.present) if present],
        order_w=list(result.order_w),
        settled_first_slot=row.settled_slots.start,
        settled_end_slot=row.settled_slots.stop,
        block=row.block,
        transaction_id=row.transaction_id,
        battery_order_w=list(result.battery_order_w),
    )


def _reading(roster: Roster, round_slot: int, signed: bytes) -> SignedReading:
    reading = open_reading(signed)
    return SignedReading(
        member=reading.member,
        signed_in_slot=reading.signed_in_slot,
        **Series.from_record(reading.series)._asdict(),
        balance_milliwh=reading.balance_milliwh,
        spare_w=reading.offer.spare_w,
        capacity_milliwh=reading.offer.capacity_milliwh,
        body=signed[:-SIGNATURE_BYTES].hex(),
        signature=signed[-SIGNATURE_BYTES:].hex(),
        public_key=roster.key(reading.member, round_slot).hex(),
    )


def _block(row: BlockRow) -> Block:
    return Block(row.number, row.hash.hex(), row.size_bytes, row.valid, row.invalid)
