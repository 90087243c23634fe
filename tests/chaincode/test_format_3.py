"""Adopting format 3, and its bound on prices."""

import pytest

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import Kind, seal
from tests.market import BUY, SELL, START, Market, parameters

LIMIT = 10_000_000


def post(market, buy, sell=SELL):
    market.post_prices((START + 20, START + 30, buy, sell))


@pytest.mark.parametrize("founded_in", [1, 2])
def test_adoption_bounds_prices_from_its_slot_also_under_terms_agreed_before(founded_in):
    market = Market(format_version=founded_in).found()
    market.post_prices()
    market.change(START + 5, parameters=parameters(grace_slots=9))
    market.change(START + 2, adopt_format=3, max_price_micro_per_kwh=LIMIT)
    post(market, 30_000_000)
    assert market.ask("plant")["format"] == founded_in
    for slot in START + 2, START + 5:
        market.round(slot)
        post(market, LIMIT, -LIMIT)
        for prices in (LIMIT + 1, SELL), (BUY, -LIMIT - 1):
            with pytest.raises(RefusalError, match="beyond the community's limit of 10"):
                post(market, *prices)
    assert market.ask("plant")["format"] == 3
    assert market.ask("community")["max_price_per_kwh"] == "10.000000"
    market.commit(("PRODUCT_BAND", START + 6, START + 9, 1))
    for again in 2, 3:
        with pytest.raises(RefusalError, match="already has format 3"):
            market.change(START + 9, adopt_format=again)


def test_a_majority_moves_the_bound_and_a_settled_price_may_still_be_repeated():
    market = Market().found()
    market.post_prices((START, START + 2, 3 * LIMIT, SELL))
    market.change(START + 2, parameters=parameters(max_price_micro_per_kwh=LIMIT), by="ab")
    market.round(START + 2)
    market.post_prices((START, START + 2, 3 * LIMIT, SELL), (START + 2, START + 9, BUY, SELL))
    with pytest.raises(RefusalError, match="limit"):
        post(market, 2 * LIMIT)
    market.change(START + 3, parameters=parameters(max_price_micro_per_kwh=2 * LIMIT), by="ab")
    market.round(START + 3)
    post(market, 2 * LIMIT)


def test_a_correction_needs_format_3_and_cannot_ride_on_the_adoption():
    market = Market(format_version=2).found()
    market.post_prices()
    market.round(START + 1)
    correction = pb.Correction(
        reason="lost", first_slot=START, end_slot=START + 1, energy={"import_milliwh": 1000}
    )
    with pytest.raises(RefusalError, match="no action"):
        market.change(START + 2, correction=correction)
    body = pb.Signed.FromString(market.signed_change(START + 2, adopt_format=3)).body
    body += pb.Change(correction=correction).SerializeToString()
    market.submit(Kind.CHANGE, seal(Kind.CHANGE, market.id, body, market.keys_of("ab")))
    assert (market.roster().ledger_format(), market.costs()["a"]) == (3, 0)
