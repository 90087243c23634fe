import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.dispatch import dispatch_call, offer_curve, share_batteries
from deltagrid_chaincode.refusal import Reason, RefusalError
from tests.market import START, Market, applicant

SLOT = START + 1
WATTS = st.integers(0, 10_000)
BIDS = st.builds(
    pb.Bid,
    most_w=WATTS,
    base_micro_per_kwh=st.integers(0, 300_000),
    rise_micro_per_kwh=st.integers(1, 300_000),
)


def founded(**charter):
    market = Market("abc", **charter).found()
    market.post_prices()
    return market


def with_two_batteries(market, balance_w, slot=SLOT, heater=None):
    ranges = {"charge_w": 3000, "discharge_w": 3000}
    return market.round(
        slot,
        [
            market.offering("a", slot, balance_w, heater),
            market.offering("b", slot, stored_wh=2000, **ranges),
            market.offering("c", slot, stored_wh=3200, **ranges),
        ],
    )


@pytest.mark.parametrize(
    ("balance_w", "orders_w"),
    [
        (600, [0, 600, 0]),
        (2400, [0, 1800, 600]),  # both hold 3800 Wh an hour later
        (9000, [0, 3000, 3000]),
        (-600, [0, 0, -600]),
        (-2400, [0, -600, -1800]),
        (0, []),
    ],
)
def test_orders_level_out_the_stored_energy(balance_w, orders_w):
    assert with_two_batteries(founded(), balance_w).battery_order_w == orders_w


def test_heaters_have_the_surplus_first():
    result = with_two_batteries(founded(), 1800, heater=pb.Offer(spare_w=1500, capacity_milliwh=9))
    assert (result.order_w, result.battery_order_w) == ([1500, 0, 0], [0, 300, 0])


@settings(derandomize=True, deadline=None)
@given(st.integers(-30_000, 30_000), st.lists(st.tuples(WATTS, WATTS, WATTS), max_size=6))
def test_orders_fit_their_offers_and_leave_no_battery_behind(surplus_w, batteries):
    offers = [pb.BatteryOffer(stored_wh=s, charge_w=c, discharge_w=d) for s, c, d in batteries]
    orders_w = list(share_batteries(surplus_w, dict(enumerate(offers))).values())
    sign = 1 if surplus_w > 0 else -1
    rooms_w = [offer.charge_w if sign > 0 else offer.discharge_w for offer in offers]
    assert sign * sum(orders_w) == min(abs(surplus_w), sum(rooms_w))
    rows = [
        (sign * (offer.stored_wh + order_w), sign * order_w, room_w)
        for offer, order_w, room_w in zip(offers, orders_w, rooms_w, strict=True)
    ]
    assert all(0 <= order_w <= room_w for _, order_w, room_w in rows)
    for served in (level for level, order_w, _ in rows if order_w):
        assert all(level >= served - 1 for level, order_w, room_w in rows if order_w < room_w)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(BIDS, BIDS), min_size=1, max_size=5),
    st.integers(-30_000, 30_000),
    st.integers(0, 600_000),
)
def test_a_call_follows_the_offer_curve_and_pays_nobody_under_their_bid(bids, export_w, price):
    call = pb.Commitment(product=pb.PRODUCT_SET_POINT, power_w=export_w, price_micro=price)
    dispatch = pb.Dispatch(
        call=call, usual_export_w=500, parts=[{"up": u, "down": d} for u, d in bids]
    )
    dispatch_call(dispatch)
    for part in dispatch.parts:
        bid, asked_w = part.up if part.asked_w > 0 else part.down, abs(part.asked_w)
        assert asked_w <= bid.most_w
        assert (
            not asked_w
            or bid.base_micro_per_kwh + bid.rise_micro_per_kwh * asked_w / bid.most_w
            <= price + 1e-6
        )
    curve, reached_w = offer_curve(dispatch), 500 + sum(part.asked_w for part in dispatch.parts)
    assert [w for w, _ in curve] == sorted(w for w, _ in curve)
    assert min(500, export_w) <= reached_w <= max(500, export_w)
    affordable_w = [w for w, asked in curve if asked <= price]
    if min(affordable_w) <= export_w <= max(affordable_w):
        assert reached_w == export_w


@pytest.mark.parametrize(
    ("offer", "reason"),
    [
        (b"\xff", Reason.MALFORMED),
        (pb.BatteryOffer(charge_w=120_001).SerializeToString(), Reason.OVERSIZED),
        (pb.BatteryOffer(up={"most_w": 5}).SerializeToString(), Reason.MALFORMED),
        (pb.BatteryOffer(down={"base_micro_per_kwh": 2**60}).SerializeToString(), Reason.OVERSIZED),
    ],
)
def test_a_senseless_offer_costs_only_its_own_reading_and_only_in_format_2(offer, reason):
    for version, reasons in (2, [reason]), (1, []):
        market = founded(format_version=version)
        result = market.round(SLOT, ["a", "b", market.reading("c", SLOT, battery_offer=offer)])
        assert [refused.reason for refused in result.refused] == reasons


def test_a_community_of_format_1_keeps_its_rules_until_a_majority_adopts_format_2():
    market = founded(format_version=1)
    newcomer = applicant("d")
    newcomer.equipment.battery.power_w = 1000
    market.change(START + 1000, join=newcomer)
    assert not market.roster().equipment[3].HasField("battery")
    result = with_two_batteries(market, 600)
    assert (result.battery_order_w, result.had_offers) == ([], False)
    for refused, cause in (
        (lambda: market.commit(("PRODUCT_BAND", SLOT + 5, SLOT + 9, 1)), "adopt format 2"),
        (lambda: market.change(SLOT + 2, declare_battery={}), "first adopt format 2"),
        (lambda: market.round(SLOT + 1, cause=pb.CAUSE_CALL), "no known cause"),
        (lambda: market.change(SLOT + 2, adopt_format=2, by="a"), "needs 2 signatures"),
        (lambda: market.change(SLOT + 2, adopt_format=4), "format version"),
    ):
        with pytest.raises(RefusalError, match=cause):
            refused()
    market.change(SLOT + 2, adopt_format=2, by="ab")
    assert with_two_batteries(market, 600, SLOT + 1).battery_order_w == []
    assert with_two_batteries(market, 600, SLOT + 2).battery_order_w == [0, 600, 0, 0]
    assert market.ask("plant")["format"] == 2
