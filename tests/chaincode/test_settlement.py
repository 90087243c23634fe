from decimal import Decimal

import pytest

from deltagrid_chaincode import limits
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.books import Account
from tests.market import BUY, SELL, START, Market, parameters

KWH = 10**6


def costs_of_one_slot(pv, demand, flex, buy=BUY, sell=SELL):
    names = "abcd"[: len(pv)]
    market = Market(names, slot_seconds=3600).found()
    market.post_prices((START, START + 1, buy, sell))
    for name, *flow in zip(names, pv, demand, flex, strict=True):
        market.meter(START, **{name: [kwh * KWH for kwh in flow]})
    market.round(START + 1)
    return list(market.costs().values())


def decimals(text):
    return [Decimal(word) for word in text.split()]


@pytest.mark.parametrize(
    ("pv", "demand", "flex", "costs"),
    [
        ([3, 0, 0, 0], [1, 1, 3, 0], [0, 0, 0, 0], "-0.274 0.1685 0.5055 0"),
        ([9, 3, 0, 0], [1, 1, 1, 1], [0, 0, 1, 0], "-0.508 -0.127 0.19 0.095"),
    ],
    ids=["firm deficits share", "sellers share"],
)
def test_worked_examples_are_billed_exactly(pv, demand, flex, costs):
    assert costs_of_one_slot(pv, demand, flex) == decimals(costs)


def test_the_worked_example_with_soft_deficits_is_billed_to_the_milliwatt_hour():
    costs = costs_of_one_slot([6, 2, 0, 0], [1, 1, 1, 1], [0, 0, 2, 4])
    # c and d share 4 kWh as 1 to 2. The odd third of a mWh, worth 0.105 per kWh, goes to d.
    third = Decimal("0.105") / KWH / 3
    a, b, c, d = decimals("-0.475 -0.095 0.355 0.615")
    assert costs == [a, b, c + third, d - third]


@pytest.mark.parametrize(
    ("buy", "sell", "costs"),
    [
        pytest.param(100_000, -100_000, "0.14 -0.04", id="exports cost money"),
        pytest.param(-20_000, -120_000, "0.21 -0.09", id="imports earn money"),
        pytest.param(50_000, 150_000, "-0.27 0.12", id="buy below sell"),
        pytest.param(0, 0, "0 0", id="free"),
    ],
)
def test_unusual_prices_follow_the_same_formula(buy, sell, costs):
    assert costs_of_one_slot([2, 0], [0, 1], [0, 0], buy, sell) == decimals(costs)


def test_with_no_demand_a_flexible_load_buys_at_the_lowest_local_price():
    assert costs_of_one_slot([1, 0], [0, 0], [0, 1]) == decimals("-0.095 0.095")


@pytest.mark.parametrize(("pv", "cost"), [(0, "0.4"), (2, "0"), (5, "-0.15")])
def test_a_lone_member_pays_the_grids_prices(pv, cost):
    assert costs_of_one_slot([pv], [1], [1]) == decimals(cost)


def test_each_slot_of_a_reading_settles_at_its_own_price(market):
    market.post_prices((START + 1, START + 2, 300_000, 0))
    market.meter(range(START, START + 3), b=(0, KWH, 0))
    market.round(START + 3)
    assert market.costs()["b"] == Decimal("0.7")


def test_an_indivisible_unit_goes_to_the_lowest_member_number(market):
    market.meter(START, a=(0, 1, 0), b=(0, 1, 0), c=(1, 0, 0))
    market.round(START + 1, "cba")
    assert [account.local_bought_milliwh for account in market.books().accounts] == [1, 0, 0]


def test_resent_slots_are_ignored_even_with_other_values(market):
    market.meter(range(START, START + 2), b=(0, KWH, 0))
    market.round(START + 1)
    market.meter(START, b=(KWH, 0, 0))
    resent = market.reading("b", START + 2, series=market.series("b", START, START + 2))
    assert not market.round(START + 2, ["a", resent, "c"]).refused
    assert market.costs()["b"] == Decimal("0.4")


def test_estimated_energy_is_billed_and_counted_once(market):
    series = pb.Series(first_slot=START, slots=3, demand_milliwh=[1, 20, 300], estimated=[0, 2])
    market.round(START + 3, ["a", market.reading("b", START + 3, series=series), "c"])
    market.round(START + 4, ["a", market.reading("b", START + 4, series=series), "c"])
    account = market.books().accounts[1]
    assert (account.estimated_milliwh, account.grid_bought_milliwh) == (301, 321)


@pytest.mark.parametrize("pico", [0, 1, -1, 127, 128, -128, -129, 2**63, -(2**100)])
def test_money_of_any_size_survives_storage(pico):
    account = Account(local_cost_pico=pico, grid_cost_pico=-pico)
    assert Account.from_record(account.to_record()) == account


def test_a_round_at_every_limit_at_once_is_billed_exactly():
    slots, last_slot = limits.MAX_READING_SLOTS, 2**32 - 1
    first_slot, most = last_slot - slots, limits.MAX_POWER_W * 1000
    terms = parameters(max_power_w=limits.MAX_POWER_W, grace_slots=2**32 - 1)
    market = Market("ab", slot_seconds=3600, first_slot=first_slot, parameters=terms).found()
    price = limits.MAX_PRICE_MICRO_PER_KWH
    market.post_prices((first_slot, last_slot, price, -price))
    market.meter(range(first_slot, last_slot), a=(most, most, most), b=(most, most, most))
    offer = pb.Offer(spare_w=limits.MAX_POWER_W, capacity_milliwh=2**32 - 1, all_or_nothing=True)
    readings = []
    for name in "ab":
        series = market.series(name, first_slot, last_slot)
        series.estimated.extend(range(slots))
        readings.append(
            market.reading(name, last_slot, series=series, balance_milliwh=most, offer=offer)
        )
    result = market.round(last_slot, readings)
    assert list(result.order_w) == [limits.MAX_POWER_W] * 2
    assert market.costs() == {"a": slots * 10**9, "b": slots * 10**9}


def test_the_most_energy_that_all_slots_can_hold_fits_an_account():
    most = limits.MAX_POWER_W * 1000 * 2**32
    account = Account(most, most, -most, *[2 * most] * 6)
    assert Account.from_record(account.to_record()) == account
