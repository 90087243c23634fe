from decimal import Decimal

import pytest

from deltagrid_chaincode.drafts import split_prices
from deltagrid_chaincode.limits import (
    MAX_PRICE_INTERVALS,
    MAX_PRICE_MICRO_PER_KWH,
    MAX_PRICE_SPAN_SLOTS,
)
from deltagrid_chaincode.prices import PriceBook
from deltagrid_chaincode.refusal import Reason
from deltagrid_chaincode.signing import Kind
from deltagrid_chaincode.units import PriceInterval
from tests.market import BUY, SELL, START, Market, MemoryState, key_for


def stored(market, first_slot, end_slot):
    return PriceBook(MemoryState(market.ledger.entries)).per_slot(first_slot, end_slot)


def test_a_post_replaces_only_the_slots_that_it_names_across_midnight(market):
    midnight = (START // 1440 + 1) * 1440
    market.post_prices((midnight - 1, midnight + 1, 1, 2), (midnight + 2, midnight + 3, 3, 4))
    old = (BUY, SELL)
    assert stored(market, midnight - 2, midnight + 4) == [old, (1, 2), (1, 2), old, (3, 4), old]


def test_a_settled_slots_price_cannot_change(market, refused):
    market.round(START + 5)
    with refused(Reason.ALREADY_SETTLED, f"slot {START + 4}"):
        market.post_prices((START + 4, START + 9, BUY, SELL + 1))


def test_a_post_may_repeat_settled_prices_and_change_the_rest(market):
    market.round(START + 5)
    market.post_prices((START - 9, START + 5, BUY, SELL), (START + 5, START + 6, 1, 2))
    assert stored(market, START + 4, START + 6) == [(BUY, SELL), (1, 2)]


def test_a_waiting_slot_settles_at_the_latest_price(market):
    market.meter(START, a=(0, 10**6, 0))
    market.round(START + 1, "ab")
    market.post_prices((START, START + 1, 300_000, 0))
    market.round(START + 2)
    assert market.costs()["a"] == Decimal("0.3")


@pytest.mark.parametrize("signers", ["", "b", "bc"])
def test_only_the_steward_posts_prices(market, signers, refused):
    with refused(Reason.UNAUTHORISED, "only the steward, a"):
        market.post_prices(by=signers)


def test_a_post_in_the_stewards_name_needs_its_key(market, refused):
    market.keys["a"] = key_for("b")
    with refused(Reason.FORGED):
        market.post_prices()


def test_a_new_steward_takes_over_once_a_round_reaches_its_slot(market, refused):
    market.change(START + 5, by="bc", steward=1)
    with refused(Reason.UNAUTHORISED):
        market.post_prices(by="b")
    market.round(START + 5)
    with refused(Reason.UNAUTHORISED):
        market.post_prices(by="a")
    assert market.post_prices(by="b").price_posts == 2


def test_settlement_resumes_under_a_successor_after_the_steward_has_left(refused):
    market = Market("abc").found()
    market.leave("a", START + 1)
    market.round(START + 2, "abc")
    with refused(Reason.UNAUTHORISED):
        market.post_prices(by="a")
    market.change(START + 3, steward=2)
    market.round(START + 3)
    market.post_prices(by="c")
    assert market.round(START + 4).first_unsettled_slot == START + 4


def test_an_old_post_cannot_be_replayed_over_its_correction(market, refused):
    mistake = market.signed_prices((START, START + 1, 9, 9))
    market.submit(Kind.PRICES, mistake)
    market.post_prices()
    with refused(Reason.REPLAYED):
        market.submit(Kind.PRICES, mistake)


def test_a_post_for_another_community_is_refused(market, refused):
    other = Market("abc", nonce=b"other").found()
    with refused(Reason.FOREIGN):
        market.submit(Kind.PRICES, other.signed_prices(sequence=2))


@pytest.mark.parametrize(
    ("intervals", "reason"),
    [
        pytest.param([(5, 5, 1, 1)], Reason.MALFORMED, id="empty"),
        pytest.param([(1, 3, 1, 1), (2, 4, 1, 1)], Reason.MALFORMED, id="overlapping"),
        pytest.param([(3, 4, 1, 1), (1, 2, 1, 1)], Reason.MALFORMED, id="unordered"),
        pytest.param([(0, MAX_PRICE_SPAN_SLOTS + 1, 1, 1)], Reason.OVERSIZED, id="long"),
        pytest.param([(0, 1, 1, -MAX_PRICE_MICRO_PER_KWH - 1)], Reason.OVERSIZED, id="dear"),
        pytest.param(
            [(slot, slot + 1, 1, 1) for slot in range(MAX_PRICE_INTERVALS + 1)],
            Reason.OVERSIZED,
            id="many",
        ),
    ],
)
def test_an_unsound_post_is_refused(market, intervals, reason, refused):
    with refused(reason):
        market.post_prices(*intervals)


def test_any_ordered_prices_split_into_posts_that_are_accepted(market):
    middle, end = START + MAX_PRICE_INTERVALS + 5, START + 3 * MAX_PRICE_SPAN_SLOTS
    prices = [PriceInterval(slot, slot + 1, slot, 0) for slot in range(START, middle)]
    for post in split_prices([*prices, PriceInterval(middle, end, 7, 8)]):
        market.post_prices(*post)
    assert stored(market, START, end) == [price[2:] for price in prices] + [(7, 8)] * (end - middle)
