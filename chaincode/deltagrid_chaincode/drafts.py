"""Writing and signing the records that the contract takes."""

from collections.abc import Iterator, Mapping, Sequence

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from . import records_pb2 as pb
from .limits import FORMAT_VERSION, LEDGER_FORMAT, MAX_PRICE_INTERVALS, MAX_PRICE_SPAN_SLOTS
from .signing import Kind, community_id, community_tag, seal, sign
from .units import PriceInterval

__all__ = [
    "sign_change",
    "sign_charter",
    "sign_commitments",
    "sign_prices",
    "sign_reading",
    "sign_round",
    "split_prices",
]

_Keys = Mapping[int, Ed25519PrivateKey]


def _stamped(
    record: pb.Change | pb.PricePost | pb.Round | pb.Reading | pb.PlantPost, community: bytes
) -> bytes:
    record.format_version = FORMAT_VERSION
    record.community_tag = community_tag(community)
    return record.SerializeToString()


def sign_charter(charter: pb.Charter, keys: _Keys) -> bytes:
    charter.format_version = charter.format_version or LEDGER_FORMAT
    body = charter.SerializeToString()
    return seal(Kind.CHARTER, community_id(body), body, keys)


def sign_change(community: bytes, change: pb.Change, keys: _Keys) -> bytes:
    return seal(Kind.CHANGE, community, _stamped(change, community), keys)


def sign_prices(
    community: bytes, sequence: int, prices: Sequence[PriceInterval], keys: _Keys
) -> bytes:
    post = pb.PricePost(sequence=sequence, prices=[price._asdict() for price in prices])
    return seal(Kind.PRICES, community, _stamped(post, community), keys)


def sign_commitments(
    community: bytes, sequence: int, commitments: Sequence[pb.Commitment], keys: _Keys
) -> bytes:
    post = pb.PlantPost(sequence=sequence, commitments=commitments)
    return seal(Kind.PLANT, community, _stamped(post, community), keys)


def sign_round(community: bytes, proposal: pb.Round, keys: _Keys) -> bytes:
    return seal(Kind.ROUND, community, _stamped(proposal, community), keys)


def sign_reading(community: bytes, reading: pb.Reading, key: Ed25519PrivateKey) -> bytes:
    body = _stamped(reading, community)
    return body + sign(key, Kind.READING, community, body)


def split_prices(prices: Sequence[PriceInterval]) -> Iterator[list[PriceInterval]]:
    """Cut ordered prices into posts that each stay within the contract's limits."""
    post: list[PriceInterval] = []
    for price in prices:
        for first_slot in range(price.first_slot, price.end_slot, MAX_PRICE_SPAN_SLOTS):
            end_slot = min(first_slot + MAX_PRICE_SPAN_SLOTS, price.end_slot)
            if post and (
                len(post) == MAX_PRICE_INTERVALS
                or end_slot - post[0].first_slot > MAX_PRICE_SPAN_SLOTS
            ):
                yield post
                post = []
            post.append(price._replace(first_slot=first_slot, end_slot=end_slot))
    if post:
        yield post
