import pytest

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.limits import MAX_READING_BYTES, MAX_READING_SLOTS, MAX_TRANSACTION_BYTES
from deltagrid_chaincode.refusal import Reason, explain
from deltagrid_chaincode.rounds import describe_refused
from deltagrid_chaincode.signing import SIGNATURE_BYTES, Kind, seal, sign
from tests.market import START, Market, MemoryLedger, key_for

LAST, SLOT = START + 2, START + 4
LIMIT_MILLIWH, LIMIT_W = 10**6, 60_000
OTHER = Market("abc", nonce=b"other").id


@pytest.fixture
def market(market):
    """One round has been held, and d will join later."""
    market.meter(range(START, SLOT + 9), a=(900, 100, 0), b=(0, 300, 50), c=(0, 700, 0))
    market.join("d", START + 99)
    market.round(LAST)
    return market


def reading(**fields):
    return lambda market: market.reading("c", SLOT, **fields)


def series(**fields):
    return reading(series=pb.Series(**{"first_slot": LAST, "slots": 2} | fields))


def body_with(market, **fields):
    record = pb.Reading.FromString(market.reading("c", SLOT)[:-SIGNATURE_BYTES])
    for name, value in fields.items():
        setattr(record, name, value)
    return record.SerializeToString()


def signed_as(kind=Kind.READING, community=None, **fields):
    def make(market):
        body = body_with(market, **fields)
        return body + sign(market.keys["c"], kind, community or market.id, body)

    return make


def altered(market):
    return body_with(market, balance_milliwh=1) + market.reading("c", SLOT)[-SIGNATURE_BYTES:]


BAD_READINGS = {
    Reason.FORGED: {
        "a neighbour's key": reading(key=key_for("a")),
        "altered after signing": altered,
        "signed for another purpose": signed_as(Kind.ROUND),
        "another community's, retagged": signed_as(community=OTHER),
    },
    Reason.REPLAYED: {
        "the last round's": reading(
            signed_in_slot=LAST,
            series=pb.Series(first_slot=START, slots=2, demand_milliwh=[700, 700]),
        ),
        "a second copy": lambda market: market.reading("a", SLOT),
    },
    Reason.FOREIGN: {"another community's": reading(community=OTHER)},
    Reason.FUTURE_DATED: {
        "signed in a later slot": reading(signed_in_slot=SLOT + 1),
        "an unfinished slot": series(slots=3),
        "past the last slot number": series(first_slot=2**32 - 1),
    },
    Reason.GAP: {"a slot left out": series(first_slot=LAST + 1, slots=1)},
    Reason.NOT_A_MEMBER: {
        "unknown number": reading(member=2**32 - 1),
        "not joined yet": lambda market: market.reading("d", SLOT),
    },
    Reason.OVERSIZED: {
        "bytes": lambda market: bytes(MAX_READING_BYTES + 1),
        "slots": series(first_slot=SLOT - MAX_READING_SLOTS - 1, slots=MAX_READING_SLOTS + 1),
        "billions of empty slots": series(slots=2**32 - 1),
        "pv": series(pv_milliwh=[0, LIMIT_MILLIWH + 1]),
        "demand": series(demand_milliwh=[LIMIT_MILLIWH + 1, 0]),
        "flex": series(flex_milliwh=[0, -LIMIT_MILLIWH - 1]),
        "surplus": reading(balance_milliwh=LIMIT_MILLIWH + 1),
        "deficit": reading(balance_milliwh=-2 * LIMIT_MILLIWH - 1),
        "offer": reading(offer=pb.Offer(spare_w=LIMIT_W + 1, capacity_milliwh=1)),
    },
    Reason.MALFORMED: {
        "empty": lambda market: b"",
        "noise": lambda market: b"\xff" * 100,
        "no version": signed_as(format_version=0),
        "short series": series(pv_milliwh=[1]),
        "long series": series(flex_milliwh=[1, 2, 3]),
        "estimate outside the series": series(estimated=[2]),
        "estimate repeated": series(estimated=[1, 1]),
    },
    Reason.UNSUPPORTED_VERSION: {"newer version": signed_as(format_version=2)},
}


@pytest.mark.parametrize(
    ("reason", "make"),
    [
        pytest.param(reason, make, id=f"{reason}: {name}")
        for reason, cases in BAD_READINGS.items()
        for name, make in cases.items()
    ],
)
def test_a_bad_reading_is_refused_and_the_round_runs_as_if_without_it(market, reason, make):
    without = MemoryLedger(market.ledger.entries)
    without.submit(Kind.ROUND, market.signed_round(SLOT, "ab"))
    result = market.round(SLOT, ["a", make(market), "b"])
    assert [(refused.position, refused.reason) for refused in result.refused] == [(1, reason)]
    assert market.ledger.entries == without.entries
    assert explain(reason) != reason
    assert explain(reason) in describe_refused(result.refused[0], market.roster())


def test_a_reading_at_the_power_limit_is_accepted(market):
    market.meter(LAST, c=(LIMIT_MILLIWH, LIMIT_MILLIWH, -LIMIT_MILLIWH))
    offer = pb.Offer(spare_w=LIMIT_W, capacity_milliwh=1)
    extreme = market.reading("c", SLOT, balance_milliwh=-2 * LIMIT_MILLIWH, offer=offer)
    assert not market.round(SLOT, [*"ab", extreme]).refused


def test_a_forgery_does_not_displace_the_members_own_reading(market):
    forgery = market.reading("c", SLOT, key=key_for("a"))
    assert market.round(SLOT, [forgery, *"abc"]).first_unsettled_slot == SLOT


def test_of_two_readings_by_one_member_the_same_counts_in_either_order(market):
    first, second = (series(demand_milliwh=[0, demand])(market) for demand in (1, 2))
    swapped = MemoryLedger(market.ledger.entries)
    swapped.submit(Kind.ROUND, market.signed_round(SLOT, [*"ab", second, first]))
    market.round(SLOT, [*"ab", first, second])
    assert market.ledger.entries == swapped.entries


def test_a_round_that_lacks_a_quorum_names_the_refused_readings(market, refused):
    with refused(Reason.NO_QUORUM, r"reading 2 in the name of c was refused \(forged\)"):
        market.round(SLOT, ["a", altered(market)])


def test_copies_of_one_reading_make_no_quorum(market, refused):
    with refused(Reason.NO_QUORUM):
        market.round(SLOT, "aaa")


def test_at_most_one_round_commits_per_slot(market, refused):
    payload, rival = market.signed_round(SLOT), market.signed_round(SLOT, leader="b")
    market.submit(Kind.ROUND, payload)
    for late in (payload, rival, market.signed_round(SLOT - 1)):
        with refused(Reason.SLOT_TAKEN):
            market.submit(Kind.ROUND, late)


@pytest.mark.parametrize("leaders", ["", "ab", "d"])
def test_a_round_is_signed_by_exactly_one_member(market, leaders, refused):
    body = pb.Signed.FromString(market.signed_round(SLOT)).body
    with refused(Reason.UNAUTHORISED):
        market.submit(Kind.ROUND, seal(Kind.ROUND, market.id, body, market.keys_of(leaders)))


def test_a_round_states_its_cause(market, refused):
    with refused(Reason.MALFORMED):
        market.round(SLOT, cause=99)


def test_a_round_holds_no_more_readings_than_there_are_members(market, refused):
    with refused(Reason.OVERSIZED):
        market.round(SLOT, "abcab")


def test_an_oversized_transaction_is_refused(market, refused):
    with refused(Reason.OVERSIZED):
        market.submit(Kind.ROUND, bytes(MAX_TRANSACTION_BYTES + 1))


def test_an_unknown_function_is_refused(market, refused):
    with refused(Reason.NOT_FOUND):
        market.submit(Kind.READING, market.signed_round(SLOT))
