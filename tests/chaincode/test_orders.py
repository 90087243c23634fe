from deltagrid_chaincode import records_pb2 as pb
from tests.market import START

SLOT = START + 1


def exporting(market, name, power_w, slot=SLOT):
    return market.reading(name, slot, balance_milliwh=power_w * 1000 // 60)


def offering(market, name, spare_w, capacity_milliwh, slot=SLOT, **fields):
    offer = pb.Offer(spare_w=spare_w, capacity_milliwh=capacity_milliwh, **fields)
    return market.reading(name, slot, offer=offer)


def test_the_offer_with_most_capacity_is_served_first(market):
    offers = [offering(market, "b", 2000, 1), offering(market, "c", 2000, 2)]
    result = market.round(SLOT, [exporting(market, "a", 3000), *offers])
    assert list(result.order_w) == [0, 1000, 2000]
    assert result.had_offers


def test_an_all_or_nothing_load_that_does_not_fit_leaves_the_surplus_to_the_next(market):
    offers = [offering(market, "b", 2000, 1), offering(market, "c", 2000, 2, all_or_nothing=True)]
    result = market.round(SLOT, [exporting(market, "a", 1500), *offers])
    assert list(result.order_w) == [0, 1500, 0]


def test_neighbours_deficits_come_off_the_surplus_first(market):
    balances = [exporting(market, "a", 3000), exporting(market, "b", -2400)]
    result = market.round(SLOT, [*balances, offering(market, "c", 2000, 1)])
    assert list(result.order_w) == [0, 0, 600]


def test_an_offer_counts_as_made_when_there_is_no_surplus(market):
    result = market.round(SLOT, ["a", offering(market, "b", 2000, 1)])
    assert result.had_offers
    assert not any(result.order_w)


def test_a_full_load_makes_no_offer(market):
    result = market.round(SLOT, [exporting(market, "a", 3000), offering(market, "b", 2000, 0)])
    assert not result.had_offers
    assert not any(result.order_w)


def test_orders_expire_one_slot_after_the_hourly_round_is_due(market):
    market.round(SLOT, [exporting(market, "a", 600), offering(market, "b", 2000, 1)])
    status = market.ask("status")
    assert (status["orders_w"], status["orders_end_slot"]) == ({"b": 600}, SLOT + 61)


def test_a_round_without_the_member_withdraws_its_order(market):
    market.round(SLOT, [exporting(market, "a", 600), offering(market, "b", 2000, 1)])
    market.round(SLOT + 1, [exporting(market, "a", 600, SLOT + 1), "c"])
    assert market.ask("status")["orders_w"] == {}


def test_a_reading_from_an_earlier_slot_is_recorded_but_its_balance_does_not_count(market):
    stale = exporting(market, "a", 3000)
    result = market.round(SLOT + 1, [stale, offering(market, "b", 2000, 1, SLOT + 1), "c"])
    assert list(result.present) == [False, True, True]
    assert list(result.unreported_slots) == [1, 0, 0]
    assert not any(result.order_w)


def test_a_member_gets_no_order_in_the_slot_that_it_leaves(market):
    market.leave("b", SLOT)
    result = market.round(SLOT, [exporting(market, "a", 3000), offering(market, "b", 2000, 1)])
    assert not any(result.order_w)
