"""Whatever the bytes, the contract commits or refuses; it never crashes or writes by halves."""

from contextlib import suppress
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.queries import QUERIES
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import (
    SIGNATURE_BYTES,
    Kind,
    community_id,
    is_signed_by,
    seal,
    sign,
)
from tests.market import BUY, START, Market, MemoryLedger, applicant

FUNCTIONS = [Kind.CHARTER, Kind.CHANGE, Kind.PRICES, Kind.ROUND]
RECORDS = dict(zip(FUNCTIONS, [pb.Charter, pb.Change, pb.PricePost, pb.Round], strict=True))
SLOT = START + 6
EDGES = [0, 1, 2, 3, 120, 121, START, START + 4, SLOT, SLOT + 1, 2**31 - 1, 2**32 - 1]
EDGES += [-1, -(2**31), 2**63 - 1, -(2**63)]

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.fixture(scope="module")
def market():
    """With settled and waiting slots. Tests work on copies of its state."""
    market = Market("abc").found()
    market.post_prices()
    market.meter(range(START, SLOT), a=(900, 100, -5), b=(0, 300, 50), c=(7, 700, 1))
    market.round(START + 2)
    market.round(START + 4, "ab")
    return market


def ledger_for(market, function):
    return MemoryLedger(() if function == Kind.CHARTER else market.ledger.entries)


def honest_payload(market, function):
    return {
        Kind.CHARTER: market.signed_charter,
        Kind.CHANGE: market.signed_change(SLOT, join=applicant("d")),
        Kind.PRICES: market.signed_prices((SLOT, SLOT + 9, BUY, -1)),
        Kind.ROUND: market.signed_round(SLOT),
    }[function]


def mutated_bytes(data, random):
    place, noise = random.randrange(len(data)), random.randbytes(random.randint(1, 3))
    before, after = data[:place], data[place + 1 :]
    flipped = bytes([data[place] ^ 1 << random.randrange(8)])
    return random.choice([before, before + after, before + flipped + after, before + noise + after])


def mutate_field(record, random):
    """Set one number, at any depth, to a value at the edge of some range."""
    field = random.choice(record.DESCRIPTOR.fields)
    value, repeated = getattr(record, field.name), field.label == field.LABEL_REPEATED
    if field.message_type:
        mutate_field(random.choice(value or [value.add()]) if repeated else value, random)
    else:
        with suppress(TypeError, ValueError):  # the field cannot hold this value
            if not repeated:
                setattr(record, field.name, random.choice(EDGES))
            else:
                value[-1:] = [random.choice(EDGES)]


def mutated(record_type, body, random):
    if random.random() < 0.4:
        return mutated_bytes(body, random)
    record = record_type.FromString(body)
    mutate_field(record, random)
    return record.SerializeToString()


@seeded
@given(function=st.sampled_from(FUNCTIONS), payload=st.binary(max_size=200), wrapped=st.booleans())
def test_arbitrary_bytes_are_refused(market, function, payload, wrapped):
    if wrapped:
        payload = pb.Signed(body=payload).SerializeToString()
    with pytest.raises(RefusalError):
        ledger_for(market, function).submit(function, payload)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_deeply_nested_bytes_are_refused(market, function):
    with pytest.raises(RefusalError):
        ledger_for(market, function).submit(function, b"\x7b" * 50_000 + b"\x7c" * 50_000)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_damaged_transaction_is_refused_or_does_what_was_signed(market, function):
    payload, honest = honest_payload(market, function), ledger_for(market, function)
    honest.submit(function, payload)
    random = Random(1)
    for _ in range(500):
        ledger = ledger_for(market, function)
        try:
            ledger.submit(function, mutated_bytes(payload, random))
        except RefusalError:
            assert ledger.writes == []
        else:
            assert ledger.entries == honest.entries


@pytest.mark.parametrize("function", FUNCTIONS)
def test_nonsense_that_is_properly_signed_is_refused_or_leaves_readable_state(market, function):
    signed, random = pb.Signed.FromString(honest_payload(market, function)), Random(2)
    keys = market.keys_of(market.names[signature.member] for signature in signed.signatures)
    committed = 0
    for _ in range(400):
        body = mutated(RECORDS[function], signed.body, random)
        community = community_id(body) if function == Kind.CHARTER else market.id
        ledger = ledger_for(market, function)
        try:
            ledger.submit(function, seal(function, community, body, keys))
        except RefusalError:
            assert ledger.writes == []
        else:
            committed += 1
            assert all(ledger.evaluate(name) for name in ("community", "status", "bills"))
    assert 0 < committed < 400


def test_nothing_that_one_member_signs_blocks_this_round_or_the_next(market):
    offer = pb.Offer(spare_w=500, capacity_milliwh=9)
    honest = market.reading("c", SLOT, balance_milliwh=9000, offer=offer)[:-SIGNATURE_BYTES]
    others = [market.reading(name, SLOT) for name in "ab"]
    next_round, random = market.signed_round(SLOT + 1), Random(3)
    reasons = set()
    for _ in range(600):
        body = mutated(pb.Reading, honest, random)
        reading = body + sign(market.keys["c"], Kind.READING, market.id, body)
        ledger = MemoryLedger(market.ledger.entries)
        result = ledger.submit(Kind.ROUND, market.signed_round(SLOT, [*others, reading])).round
        reasons.update(refused.reason for refused in result.refused)
        assert ledger.submit(Kind.ROUND, next_round).round.first_unsettled_slot == SLOT + 1
    assert reasons >= {"malformed", "oversized", "future-dated", "forged"}


@seeded
@given(
    name=st.sampled_from(list(QUERIES)),
    arguments=st.lists(st.text() | st.integers(0, 10**11).map(str), max_size=2),
)
def test_any_question_gets_json_or_a_refusal(market, name, arguments):
    with suppress(RefusalError):
        assert isinstance(market.ask(name, *arguments), dict | list | str)


def test_a_weak_key_under_which_anyone_could_sign_verifies_nothing():
    neutral_point = b"\x01" + bytes(31)
    assert not is_signed_by(neutral_point, neutral_point + bytes(32), Kind.READING, b"", b"any")
