import pytest

from deltagrid_chaincode.limits import MAX_PRICE_SPAN_SLOTS
from deltagrid_chaincode.refusal import Reason
from tests.market import START, Market, applicant


def test_community_lists_the_terms_and_every_member_past_and_future(market):
    market.join("d", START + 5)
    market.leave("d", START + 9)
    community = market.ask("community")
    members = community.pop("members")
    assert community == {
        "id": market.id.hex(),
        "name": "Test Street",
        "timezone": "Europe/Madrid",
        "currency": "EUR",
        "synthetic": True,
        "slot_seconds": 60,
        "trigger": "delta",
        "delta_wh": "5.000",
        "grace_slots": 2880,
        "max_power_w": 60_000,
        "steward": "a",
        "changes": 2,
        "price_posts": 1,
    }
    assert [member["leave_slot"] for member in members] == [None, None, None, START + 9]
    assert members[3] == {
        "id": "d",
        "number": 3,
        "public_key": applicant("d").public_key.hex(),
        "join_slot": START + 5,
        "leave_slot": START + 9,
    }


def test_status_tells_how_far_rounds_and_settlement_have_come(market):
    market.round(START + 2)
    market.round(START + 5, "ab")
    assert market.ask("status") == {
        "rounds": 2,
        "slot": START + 5,
        "first_unsettled_slot": START + 2,
        "orders_w": {},
        "orders_end_slot": START + 66,
    }


def test_a_bill_gives_exact_decimals(market):
    market.meter(START, a=(600_000, 100_000, 100_000), b=(0, 100_000, 0))
    market.round(START + 1)
    assert market.ask("bill", "a") == {
        "member": "a",
        "currency": "EUR",
        "cost": "-0.024500000000",
        "local_cost": "-0.009500000000",
        "grid_cost": "-0.015000000000",
        "local_bought_kwh": "0.000000",
        "local_sold_kwh": "0.100000",
        "grid_bought_kwh": "0.000000",
        "grid_sold_kwh": "0.300000",
        "pv_kwh": "0.600000",
        "demand_kwh": "0.100000",
        "flex_kwh": "0.100000",
        "estimated_kwh": "0.000000",
        "late_kwh": "0.000000",
        "first_unrecorded_slot": START + 1,
        "waiting_slots": 0,
    }


def test_a_member_admitted_since_the_last_round_has_an_empty_bill(market):
    market.round(START + 1)
    market.join("d", START + 5)
    bill = market.ask("bills")[3]
    assert (bill["first_unrecorded_slot"], bill["waiting_slots"]) == (START + 5, 0)
    assert market.costs()["d"] == 0


def test_grid_prices_are_clipped_to_the_slots_asked_for(market):
    assert market.ask("grid-prices", START - 5, START + 2) == [
        {
            "first_slot": START,
            "end_slot": START + 2,
            "buy_per_kwh": "0.200000",
            "sell_per_kwh": "0.050000",
        }
    ]
    assert market.ask("grid-prices", START + 2, START) == []


@pytest.mark.parametrize(
    ("question", "reason"),
    [
        (["weather"], Reason.NOT_FOUND),
        (["bill"], Reason.MALFORMED),
        (["bill", "nobody"], Reason.NOT_FOUND),
        (["record", "nothing"], Reason.NOT_FOUND),
        (["grid-prices", "-1", "5"], Reason.MALFORMED),
        (["grid-prices", "0", "\N{SUPERSCRIPT TWO}"], Reason.MALFORMED),
        (["grid-prices", "0", "9" * 5000], Reason.MALFORMED),
        (["grid-prices", 0, MAX_PRICE_SPAN_SLOTS + 1], Reason.OVERSIZED),
    ],
)
def test_a_bad_question_is_refused(market, question, reason, refused):
    with refused(reason):
        market.ask(*question)


@pytest.mark.parametrize("name", ["community", "status", "bills"])
def test_an_empty_ledger_says_that_it_has_no_community(name, refused):
    with refused(Reason.NOT_FOUND, "no community"):
        Market().ask(name)
