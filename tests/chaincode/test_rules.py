import pytest

from deltagrid_chaincode.rules import (
    Offer,
    apportion,
    grant_orders,
    local_price,
    local_trades,
    majority,
)
from deltagrid_chaincode.units import decimal_text, milliwh_from_watts, watts_from_milliwh
from tests.market import BUY, SELL


@pytest.mark.parametrize(
    ("pv", "demand", "price"),
    [
        pytest.param(0, 100, 155_000, id="no generation"),
        pytest.param(60, 100, 137_000, id="scarce"),
        pytest.param(100, 100, 125_000, id="balanced"),
        pytest.param(199, 100, 95_300, id="just below the cap"),
        pytest.param(200, 100, 95_000, id="at the cap"),
        pytest.param(10**9, 1, 95_000, id="beyond the cap"),
        pytest.param(100, 0, 95_000, id="no demand"),
        pytest.param(0, 0, 95_000, id="nothing at all"),
    ],
)
def test_the_local_price_falls_as_generation_rises(pv, demand, price):
    assert local_price(pv, demand, BUY, SELL) == price


@pytest.mark.parametrize(
    ("buy", "sell", "price"),
    [(100, 100, 100), (100, -100, 0), (-20, -100, -60), (50, 200, 125), (1, 0, 1), (0, -1, 0)],
)
def test_a_balanced_community_trades_midway_rounded_half_up(buy, sell, price):
    assert local_price(7, 7, buy, sell) == price


@pytest.mark.parametrize(
    ("available", "claims", "shares"),
    [
        pytest.param(9, [2, 3], [2, 3], id="enough for all"),
        pytest.param(0, [2, 3], [0, 0], id="nothing to share"),
        pytest.param(5, [], [], id="no claims"),
        pytest.param(4, [2, 6], [1, 3], id="exact"),
        pytest.param(5, [1, 2, 4], [1, 1, 3], id="largest remainders"),
        pytest.param(2, [0, 1, 1, 1], [0, 1, 1, 0], id="earlier claim on a tie"),
    ],
)
def test_claims_are_met_in_proportion(available, claims, shares):
    assert apportion(available, claims) == shares


def test_firm_deficits_are_covered_before_soft_ones():
    assert local_trades([10, 0, 0], [0, 8, 0], [10, -8, -8]) == [-10, 8, 2]


def test_own_generation_counts_against_the_firm_part_of_a_deficit():
    assert local_trades([4, 5, 0], [0, 6, 3], [4, -9, -3]) == [-4, 1, 3]


def test_a_discharging_battery_sells_like_generation():
    assert local_trades([0, 0], [1, 3], [4, -3]) == [-3, 3]


@pytest.mark.parametrize(
    ("surplus_w", "offers", "orders_w"),
    [
        pytest.param(1500, [(1000, 1, False), (1000, 2, False)], [500, 1000], id="most capacity"),
        pytest.param(1500, [(1000, 2, False), (1000, 2, False)], [1000, 500], id="tie"),
        pytest.param(9000, [(1000, 1, False), (2000, 2, True)], [1000, 2000], id="plenty"),
        pytest.param(1999, [(1000, 1, False), (2000, 2, True)], [1000, 0], id="passed over"),
        pytest.param(2000, [(1000, 1, False), (2000, 2, True)], [0, 2000], id="exact fit"),
        pytest.param(0, [(1000, 1, False)], [0], id="no surplus"),
        pytest.param(-5, [(1000, 1, False)], [0], id="deficit"),
    ],
)
def test_the_surplus_goes_to_the_offers_in_turn(surplus_w, offers, orders_w):
    assert grant_orders(surplus_w, [Offer(*offer) for offer in offers]) == orders_w


def test_a_majority_is_more_than_half():
    assert [majority(voters) for voters in range(1, 7)] == [1, 2, 2, 3, 3, 4]


def test_power_and_energy_round_down():
    assert milliwh_from_watts(1000, 60) == 16_666
    assert watts_from_milliwh(16_666, 60) == 999


def test_decimals_are_exact_and_keep_the_sign_of_a_fraction():
    assert decimal_text(-5, 1000) == "-0.005"
    assert decimal_text(10**30 + 1, 10**12) == "1000000000000000000.000000000001"
