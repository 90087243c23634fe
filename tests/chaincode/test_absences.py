from collections import Counter
from decimal import Decimal

from deltagrid_chaincode.limits import MAX_READING_SLOTS, MAX_SETTLED_SLOTS
from deltagrid_chaincode.refusal import Reason
from tests.market import BUY, SELL, START, Market, parameters

KWH = 10**6


def trading(grace_slots=10, slots=1000, prices=True):
    """In every slot a exports 1 kWh and c imports it, at 0.125 if they trade."""
    market = Market("abc", parameters=parameters(grace_slots=grace_slots)).found()
    if prices:
        market.post_prices()
    market.meter(range(START, START + slots), a=(KWH, 0, 0), c=(0, KWH, 0))
    return market


def traded(slots):
    return {"a": slots * Decimal("-0.125"), "b": 0, "c": slots * Decimal("0.125")}


def waiting_keys(market):
    return [key for key in market.ledger.entries if key.startswith("waiting/")]


def test_slots_wait_for_an_absent_member_and_settle_on_its_return():
    market = trading()
    assert market.round(START + 4, "ab").first_unsettled_slot == START
    assert market.costs() == traded(0)
    assert [bill["waiting_slots"] for bill in market.ask("bills")] == [4, 4, 0]
    assert market.round(START + 6).first_unsettled_slot == START + 6
    assert market.costs() == traded(6)


def test_waiting_series_are_written_once_and_deleted_once():
    market = trading()
    for slot in (3, 6, 9, 11, 12, 14):  # the last three settle parts of records
        market.round(START + slot, "ab")
    market.round(START + 15)
    writes = Counter(
        (key, value is None) for key, value in market.ledger.writes if key.startswith("waiting/")
    )
    assert len(writes) == 12
    assert set(writes.values()) == {1}
    assert waiting_keys(market) == []


def test_a_round_with_everyone_present_writes_only_the_books():
    market = trading()
    market.ledger.writes.clear()
    market.round(START + 5)
    assert [key for key, _ in market.ledger.writes] == ["books"]


def test_members_who_are_never_all_present_still_settle():
    market = trading()
    market.round(START + 2, "ab")
    assert market.round(START + 4, "bc").first_unsettled_slot == START + 2
    assert market.round(START + 6, "ac").first_unsettled_slot == START + 4
    assert market.costs() == traded(4)


def test_settlement_stops_at_a_missing_price_and_resumes_once_it_is_posted():
    market = trading(prices=False)
    market.post_prices((START, START + 2, BUY, SELL), (START + 3, START + 99, BUY, SELL))
    result = market.round(START + 50)
    assert (result.first_unsettled_slot, result.more_to_settle) == (START + 2, False)
    market.post_prices((START + 2, START + 3, BUY, SELL))
    market.round(START + 51)
    assert market.costs() == traded(51)


def test_a_long_wait_for_prices_settles_in_bounded_steps():
    market = trading(prices=False)
    for slot in range(100, 501, 100):
        market.round(START + slot)
    market.post_prices()
    results = [market.round(START + slot) for slot in (501, 502, 503)]
    assert [(result.first_unsettled_slot - START, result.more_to_settle) for result in results] == [
        (MAX_SETTLED_SLOTS, True),
        (2 * MAX_SETTLED_SLOTS, True),
        (503, False),
    ]
    assert market.costs() == traded(503)
    assert waiting_keys(market) == []


def test_a_slot_settles_among_those_present_only_when_its_grace_period_is_over():
    market = trading()
    assert market.round(START + 10, "ab").first_unsettled_slot == START
    assert market.round(START + 11, "ab").first_unsettled_slot == START + 1
    assert market.costs() == {"a": Decimal("-0.05"), "b": 0, "c": 0}


def test_late_energy_is_billed_at_the_grids_prices_and_marked_late():
    market = trading()
    market.post_prices((START + 1, START + 2, 300_000, SELL))
    market.round(START + 12, "ab")
    market.round(START + 13)
    assert market.costs() == {
        "a": Decimal("-0.1") + traded(11)["a"],
        "b": 0,
        "c": Decimal("0.5") + traded(11)["c"],
    }
    assert [Decimal(bill["late_kwh"]) for bill in market.ask("bills")] == [0, 0, 2]
    late = [entry.slot for entry in market.ledger.outcomes[-1].billed if entry.late]
    assert late == [START, START + 1]


def test_a_late_export_earns_the_grids_selling_price():
    market = trading(slots=1)
    market.round(START + 11, "bc")
    market.round(START + 12)
    assert market.costs() == {"a": Decimal("-0.05"), "b": 0, "c": Decimal("0.2")}


def test_a_backlog_arrives_in_bounded_pieces_and_changes_no_bill():
    market = trading(grace_slots=300)
    for slot in (100, 200, 300):
        market.round(START + slot, "ab")
    settled = [market.round(START + slot).first_unsettled_slot - START for slot in (301, 302, 303)]
    assert settled == [MAX_READING_SLOTS, 2 * MAX_READING_SLOTS, 303]
    assert market.costs() == traded(303)


def test_nothing_expires_while_everyone_is_absent():
    market = trading()
    for slot in range(900, 908):
        market.round(START + slot)
    assert market.costs() == traded(907)


def test_one_wrong_clock_cannot_hold_a_round(refused):
    market = trading()
    with refused(Reason.NO_QUORUM, "1 of 3 members signed"):
        market.round(START + 100, ["a", market.reading("b", START + 1)])


def test_one_member_far_ahead_in_its_reports_cannot_force_expiry():
    market = trading()
    behind = market.reading("b", START + 100, series=market.series("b", START, START + 5))
    assert market.round(START + 100, ["a", behind]).first_unsettled_slot == START


def test_one_member_that_withholds_its_series_delays_settlement_by_the_grace_period_at_most():
    market = trading()
    empty = market.reading("b", START + 100, series=market.series("b", START, START))
    market.round(START + 100, ["a", empty, "c"])
    assert market.costs() == traded(90)


def test_a_former_member_that_never_reports_stops_delaying_the_others():
    market = trading()
    market.leave("b", START + 5)
    assert market.round(START + 14).first_unsettled_slot == START + 4
    assert market.round(START + 15).first_unsettled_slot == START + 15
    assert market.round(START + 16).first_unsettled_slot == START + 16
    assert market.costs() == traded(16)


def test_a_former_member_can_still_report_late():
    market = trading()
    market.leave("c", START + 5)
    market.round(START + 20)
    market.round(START + 21, "abc")
    assert market.costs()["c"] == 5 * Decimal("0.2")


def test_a_backlog_metered_under_a_higher_power_limit_is_not_stranded(market):
    market.change(START + 2, parameters=parameters(max_power_w=120_000))
    market.change(START + 4, parameters=parameters(max_power_w=6000))
    market.meter(START + 3, c=(0, 2 * KWH, 0))
    assert not market.round(START + 6).refused
    assert market.costs()["c"] == Decimal("0.4")


def test_raising_the_power_limit_frees_a_member_that_exceeded_it(market):
    market.meter(START, c=(0, 2 * KWH, 0))
    assert market.round(START + 1).refused[0].reason == Reason.OVERSIZED
    market.change(START + 2, parameters=parameters(max_power_w=120_000))
    market.round(START + 2)
    assert market.costs()["c"] == Decimal("0.4")
