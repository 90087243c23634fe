from decimal import Decimal

import pytest

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.drafts import sign_charter
from deltagrid_chaincode.limits import MAX_MEMBERS, MAX_POWER_W
from deltagrid_chaincode.refusal import Reason
from deltagrid_chaincode.signing import Kind
from tests.market import START, Market, applicant, key_for, parameters

KWH = 10**6
A_KEY, D_KEY = applicant("a").public_key, applicant("d").public_key


def test_every_founder_must_sign_the_charter(refused):
    market = Market("abc")
    with refused(Reason.UNAUTHORISED, "lacks c's signature"):
        market.submit(Kind.CHARTER, sign_charter(market.charter, market.keys_of("ab")))


def test_a_ledger_holds_one_community(market, refused):
    with refused(Reason.NOT_ALLOWED):
        market.submit(Kind.CHARTER, Market("xy").signed_charter)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"name": ""}, Reason.MALFORMED),
        ({"currency": "E\x1bR"}, Reason.MALFORMED),
        ({"timezone": "x" * 65}, Reason.MALFORMED),
        ({"slot_seconds": 0}, Reason.MALFORMED),
        ({"slot_seconds": 7}, Reason.MALFORMED),
        ({"steward": 3}, Reason.NOT_A_MEMBER),
        ({"parameters": parameters(grace_slots=0)}, Reason.MALFORMED),
    ],
)
def test_an_unsound_charter_is_refused(fields, reason, refused):
    with refused(reason):
        Market("abc", **fields).found()


def test_a_full_community_admits_nobody(refused):
    market = Market([f"home{number}" for number in range(MAX_MEMBERS)]).found()
    with refused(Reason.OVERSIZED):
        market.join("one more", START + 1)


def test_a_newcomer_is_awaited_and_billed_only_from_its_first_slot(market):
    market.join("d", START + 5, by="bc")
    market.meter(range(START, START + 9), d=(0, KWH, 0))
    assert market.round(START + 3).first_unsettled_slot == START + 3
    assert market.round(START + 7, "abc").first_unsettled_slot == START + 5
    from_the_start = market.reading("d", START + 8, series=market.series("d", START, START + 8))
    market.round(START + 8, [*"abc", from_the_start])
    assert market.costs()["d"] == Decimal("0.6")


def test_a_leaver_is_billed_up_to_its_last_slot_and_then_not_awaited(market):
    market.leave("c", START + 2)
    market.meter(range(START, START + 9), c=(0, KWH, 0))
    assert market.round(START + 4, "ab").first_unsettled_slot == START
    assert market.round(START + 5, "abc").first_unsettled_slot == START + 5
    assert market.round(START + 6, "ab").first_unsettled_slot == START + 6
    assert market.costs()["c"] == Decimal("0.4")


def test_a_former_member_has_no_voice(market, refused):
    market.leave("c", START + 1)
    market.round(START + 2, "abc")
    assert market.round(START + 3, "abc").refused[0].reason == Reason.NOT_A_MEMBER
    with refused(Reason.UNAUTHORISED):
        market.round(START + 4, "ab", leader="c")
    with refused(Reason.UNAUTHORISED):
        market.join("d", START + 9, by="ac")


def test_the_market_goes_on_when_most_members_leave_without_a_last_round(market):
    market.leave("a", START + 5)
    market.leave("b", START + 5)
    assert list(market.round(START + 9, "c").present) == [False, False, True]


def test_the_last_member_cannot_leave_whatever_the_order_of_the_changes(market, refused):
    market.leave("a", START + 50)
    market.leave("b", START + 90)
    with refused(Reason.NOT_ALLOWED, "no member"):
        market.leave("c", START + 10)


def test_a_member_leaves_once(market, refused):
    market.leave("a", START + 50)
    with refused(Reason.NOT_ALLOWED, "already leaving"):
        market.leave("a", START + 10)


def test_a_newcomer_that_never_answers_can_be_removed(refused):
    market = Market("a").found()
    market.join("b", START + 5)
    market.round(START + 5, "a")
    with refused(Reason.NO_QUORUM):
        market.round(START + 6, "a")
    market.leave("b", START + 6, by="a")
    assert market.round(START + 7, "a").number == 2


def test_future_members_and_a_minority_cannot_move_time_on_to_their_arrival(market, refused):
    market.join("d", START + 5000)
    market.join("e", START + 5000)
    with refused(Reason.NO_QUORUM, "1 of 3 members of the last round"):
        market.round(START + 5001, "cde")
    assert market.round(START + 5001, "bcd").number == 1
    assert market.round(START + 5002, "cde").number == 2


def test_a_community_can_pass_wholly_to_new_members():
    market = Market("a").found()
    market.join("b", START + 5)
    market.leave("a", START + 5)
    assert market.round(START + 6, "b").leader == 1


def test_a_new_key_replaces_the_old_one_from_its_slot(market):
    new_key = key_for("new")
    market.replace_key("c", new_key, START + 3, by="ab")
    early = market.reading("c", START + 1, key=new_key)
    assert market.round(START + 1, [*"ab", early]).refused[0].reason == Reason.FORGED
    assert not market.round(START + 2).refused
    assert market.round(START + 3).refused[0].reason == Reason.FORGED
    market.keys["c"] = new_key
    assert market.round(START + 4).first_unsettled_slot == START + 4


def test_a_leader_signs_its_round_and_its_reading_with_the_same_key(market, refused):
    market.replace_key("c", key_for("new"), START + 3)
    with refused(Reason.FORGED):
        market.round(START + 3, "ab", leader="c")
    market.keys["c"] = key_for("new")
    assert not market.round(START + 3, leader="c").refused


def test_a_replaced_key_signs_no_change(market, refused):
    market.replace_key("c", key_for("new"), START + 3)
    market.round(START + 3, "ab")
    with refused(Reason.FORGED):
        market.leave("a", START + 9, by="bc")


def test_new_parameters_apply_from_their_slot(market):
    market.change(START + 20, parameters=parameters(grace_slots=5))
    assert market.round(START + 19, "ab").first_unsettled_slot == START
    assert market.round(START + 20, "ab").first_unsettled_slot == START + 15


def test_of_two_terms_from_the_same_slot_the_later_decision_holds(market):
    market.change(START + 2, steward=1)
    market.change(START + 2, steward=2)
    market.change(START + 1, steward=1)
    market.round(START + 2)
    assert market.ask("community")["steward"] == "c"


@pytest.mark.parametrize("signers", ["", "a", "ab"])
@pytest.mark.parametrize(
    "action",
    [
        {"join": applicant("e")},
        {"leave": 3},
        {"replace_key": pb.NewKey(member=3, public_key=applicant("e").public_key)},
        {"parameters": parameters(grace_slots=1)},
        {"steward": 1},
    ],
    ids=lambda action: next(iter(action)),
)
def test_half_of_the_members_or_fewer_can_change_nothing(action, signers, refused):
    with refused(Reason.UNAUTHORISED, "needs 3 signatures"):
        Market("abcd").found().change(START + 5, by=signers, **action)


@pytest.mark.parametrize(
    ("claimed", "reason"), [(0, Reason.MALFORMED), (1, Reason.FORGED), (7, Reason.UNAUTHORISED)]
)
def test_one_signature_cannot_be_counted_twice(market, claimed, reason, refused):
    signed = pb.Signed.FromString(market.signed_change(START + 5, by="a", leave=2))
    signed.signatures.add(member=claimed, ed25519=signed.signatures[0].ed25519)
    with refused(reason):
        market.submit(Kind.CHANGE, signed.SerializeToString())


def test_a_future_member_has_no_vote(market, refused):
    market.join("d", START + 5)
    with refused(Reason.UNAUTHORISED):
        market.leave("b", START + 9, by="ad")


def test_changes_apply_once_and_in_sequence(market, refused):
    payload = market.signed_change(START + 5, steward=1)
    assert market.submit(Kind.CHANGE, payload).community_changes == 1
    with refused(Reason.REPLAYED):
        market.submit(Kind.CHANGE, payload)
    with refused(Reason.GAP):
        market.change(START + 5, steward=1, sequence=3)


def test_a_change_for_another_community_is_refused(market, refused):
    other = Market("abc", nonce=b"other").found()
    with refused(Reason.FOREIGN):
        market.submit(Kind.CHANGE, other.signed_change(START + 5, leave=2))


def test_a_change_cannot_reach_back_to_the_last_round(market, refused):
    market.round(START + 5)
    with refused(Reason.NOT_ALLOWED, "must start after"):
        market.leave("c", START + 5)


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        ({}, Reason.MALFORMED),
        ({"join": pb.Applicant(id="a", public_key=D_KEY)}, Reason.NOT_ALLOWED),
        ({"join": pb.Applicant(id="d", public_key=A_KEY)}, Reason.NOT_ALLOWED),
        ({"join": pb.Applicant(id="d", public_key=b"short")}, Reason.MALFORMED),
        ({"join": pb.Applicant(id="d\n", public_key=D_KEY)}, Reason.MALFORMED),
        ({"leave": 3}, Reason.NOT_A_MEMBER),
        ({"steward": 3}, Reason.NOT_A_MEMBER),
        ({"replace_key": pb.NewKey(member=3, public_key=D_KEY)}, Reason.NOT_A_MEMBER),
        ({"replace_key": pb.NewKey(member=1, public_key=A_KEY)}, Reason.NOT_ALLOWED),
        ({"parameters": parameters(trigger=9)}, Reason.MALFORMED),
        ({"parameters": parameters(delta_milliwh=0)}, Reason.MALFORMED),
        ({"parameters": parameters(max_power_w=MAX_POWER_W + 1)}, Reason.MALFORMED),
    ],
)
def test_an_unsound_change_is_refused_even_if_all_sign_it(market, action, reason, refused):
    with refused(reason):
        market.change(START + 5, **action)
