from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid_chaincode.refusal import RefusalError
from tests.market import START, Market, parameters

SLOT = START + 1
BAND, SCHEDULE = "PRODUCT_BAND", "PRODUCT_SCHEDULE"
ACTIVATION, SET_POINT = "PRODUCT_ACTIVATION", "PRODUCT_SET_POINT"


def founded(**charter):
    market = Market("abc", batteries_w=(3000, 3000), **charter).found()
    market.post_prices()
    return market


def bidding(market, slot, present="abc", most_w=None):
    """c draws 600 W. By default a can move 3 kW either way, and b 1.5 kW, at the same prices."""
    line = {"base_micro_per_kwh": 10_000, "rise_micro_per_kwh": 30_000}
    bids = {name: line | {"most_w": w} for name, w in (most_w or {"a": 3000, "b": 1500}).items()}
    readings = [
        market.offering(name, slot, -600 * (name == "c"), up=bids.get(name), down=bids.get(name))
        for name in present
    ]
    return market.round(slot, readings)


def earned(market, key="revenue"):
    return {share["member"]: Decimal(share[key]) for share in market.ask("plant")["members"]}


def test_a_set_point_is_met_from_the_bids_and_paid_by_the_meters():
    market = founded()
    market.commit((SET_POINT, SLOT, SLOT + 1, 1200, 100_000))
    result = bidding(market, SLOT)
    assert (result.battery_order_w, result.call_end_slot) == ([-1200, -600, 0], SLOT + 1)
    market.meter(SLOT, a=(0, 0, -25_000), b=(0, 0, -4000), c=(0, 10_000, 0))  # 20 and 10 Wh asked
    assert bidding(market, SLOT + 1).battery_order_w == []
    assert earned(market) == {"a": Decimal("0.002"), "b": Decimal("0.0004")}
    assert sum(market.costs().values()) == Decimal("-0.019") * Decimal("0.05")  # the grid's bill


def test_an_activation_is_on_top_of_what_the_plant_does_anyway():
    market = founded()
    market.commit((ACTIVATION, SLOT, SLOT + 5, -900, 100_000))
    assert bidding(market, SLOT).battery_order_w == [600, 300, 0]
    market.commit((ACTIVATION, SLOT + 1, SLOT + 5, 0))
    assert bidding(market, SLOT + 1).call_end_slot == 0


def test_a_call_under_every_bid_moves_nothing():
    market = founded()
    market.commit((ACTIVATION, SLOT, SLOT + 5, 900, 9_999))
    assert bidding(market, SLOT).battery_order_w == []


@pytest.mark.parametrize(("band_w", "revenue"), [(3000, "0.06"), (9000, "0.09")])
def test_a_band_earns_only_for_what_was_ready(band_w, revenue):
    market = founded()
    market.commit((BAND, SLOT, SLOT + 600, band_w, 20_000, 100_000))
    bidding(market, SLOT)
    bidding(market, SLOT + 60, most_w={"c": 0})
    bidding(market, SLOT + 120)
    a, b = (earned(market)[name] for name in "ab")
    assert a + b == Decimal(revenue)
    assert abs(a - 2 * b) < Decimal("1e-9")  # each slot's odd unit goes to one of them


def test_a_band_earns_nothing_once_the_last_round_has_lapsed():
    market = founded()
    market.commit((BAND, SLOT, SLOT + 600, 3000, 20_000, 100_000))
    bidding(market, SLOT)
    bidding(market, SLOT + 110)
    assert Decimal(market.ask("plant")["revenue"]) == Decimal("0.061")


def test_an_absent_member_delays_the_shares_and_changes_none():
    def run(present):
        market = founded()
        market.commit(
            (BAND, SLOT, SLOT + 9, 3000, 20_000, 100_000),
            (ACTIVATION, SLOT, SLOT + 3, 1800, 100_000),
        )
        market.meter(range(SLOT, SLOT + 3), a=(0, 0, -20_000), b=(0, 0, -10_000))
        for slot in range(SLOT, SLOT + 5):
            bidding(market, slot, present)
        meanwhile = market.ask("plant")["revenue"]
        bidding(market, SLOT + 5)
        assert not [key for key in market.ledger.entries if "waiting" in key]
        return Decimal(meanwhile), earned(market)

    assert run("ab") == (0, run("abc")[1])
    assert sum(run("abc")[1].values()) == Decimal("0.014")


def test_a_band_pays_only_for_power_that_is_declared_affordable_and_delivered():
    market = founded()
    market.commit((BAND, SLOT, SLOT + 9, 9000, 20_000, 25_000))
    bidding(market, SLOT, most_w={"a": 120_000, "b": 1500, "c": 120_000})
    market.commit((ACTIVATION, SLOT + 1, SLOT + 2, 900, 100_000))
    bidding(market, SLOT + 1)
    # Half of each line lies under the price, and a's is cut to twice its rating.
    assert earned(market) == {"a": Decimal("0.001"), "b": Decimal("0.00025")}
    market.meter(SLOT + 1, b=(0, 0, -5000))
    bidding(market, SLOT + 2)
    assert earned(market, "band_revenue") == {"a": Decimal("0.001"), "b": Decimal("0.0005")}


def test_a_false_balance_earns_nothing_without_a_flow():
    market, bid = founded(), {"most_w": 6000, "rise_micro_per_kwh": 1}
    market.commit((SET_POINT, SLOT, SLOT + 9, 0, 100_000))
    for slot in range(SLOT, SLOT + 4):
        result = market.round(slot, [market.offering("a", slot, -6000, up=bid), "b", "c"])
    assert result.battery_order_w[0] == -6000
    assert Decimal(market.ask("plant")["revenue"]) == 0


def test_a_battery_that_is_declared_later_bids_from_then():
    market = founded()
    market.commit((ACTIVATION, SLOT, SLOT + 9, 900, 100_000))
    market.change(SLOT + 1, declare_battery={"member": 2, "battery": {"power_w": 1000}})
    market.change(SLOT + 2, declare_battery={"member": 2})
    orders_w = [bidding(market, SLOT + n, most_w={"c": 1000}).battery_order_w for n in range(3)]
    assert orders_w == [[], [0, 0, -900], []]


def test_a_later_commitment_replaces_its_own_kind():
    market = founded()
    market.commit(
        (SCHEDULE, SLOT, SLOT + 9, 1), (BAND, SLOT, SLOT + 9, 2), (ACTIVATION, SLOT, SLOT + 9, 3)
    )
    market.commit((SET_POINT, SLOT + 2, SLOT + 4, 4))
    held = [
        (c["first_slot"] - SLOT, c["end_slot"] - SLOT, c["power_w"])
        for c in market.ask("plant")["commitments"]
    ]
    assert held == [(0, 9, 1), (0, 9, 2), (0, 2, 3), (2, 4, 4), (4, 9, 3)]


@pytest.mark.parametrize(
    ("commitments", "options", "cause"),
    [
        ([(BAND, SLOT + 1, SLOT + 2, 1)], {"by": "b"}, "only the steward"),
        ([(BAND, SLOT + 1, SLOT + 2, 1)], {"sequence": 2}, "1 is next"),
        ([(BAND, SLOT, SLOT + 2, 1)], {}, "must start after"),
        ([(BAND, SLOT + 2, SLOT + 2, 1)], {}, "spans 1 to"),
        ([(BAND, SLOT + 1, SLOT + 2, -1)], {}, "negative"),
        ([(BAND, SLOT + 1, SLOT + 2, 1, 2**50)], {}, "beyond a million"),
        ([(9, SLOT + 1, SLOT + 2, 1)], {}, "no known product"),
        ([], {}, "holds 1 to"),
    ],
)
def test_a_bad_post_is_refused(commitments, options, cause):
    market = founded()
    market.round(SLOT)
    with pytest.raises(RefusalError, match=cause):
        market.commit(*commitments, **options)


ENERGY, POWER = st.integers(-70_000, 70_000), st.integers(0, 5000)
COMMITMENT = st.tuples(
    st.sampled_from([BAND, ACTIVATION, SET_POINT]),
    st.integers(1, 4),
    st.integers(1, 9),
    POWER,
    st.integers(0, 999_983),
)
STEP = st.tuples(
    st.integers(1, 4),
    st.sampled_from(["abc", "ab", "bc", "ac"]),
    st.tuples(POWER, POWER, POWER),
    st.tuples(ENERGY, ENERGY, ENERGY),
    COMMITMENT,
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(STEP, min_size=2, max_size=8))
def test_the_shares_sum_exactly_to_the_revenue(steps):
    market, slot = founded(parameters=parameters(grace_slots=5)), START
    for gap, present, most_w, flexes, (product, ahead, length, power_w, price) in steps:
        market.commit((product, slot + ahead, slot + ahead + length, power_w, price, 30_000))
        market.meter(
            range(slot, slot + gap), **{n: (0, 0, f) for n, f in zip("abc", flexes, strict=True)}
        )
        slot += gap
        bidding(market, slot, present, dict(zip("abc", most_w, strict=True)))
    bidding(market, slot + 1)
    settled = [entry for outcome in market.ledger.outcomes for entry in outcome.plant]
    for entry in settled:
        assert sum(share.revenue_pico for share in entry.shares.values()) == entry.revenue_pico
        assert 0 <= entry.delivered_milliwh <= entry.asked_milliwh
    assert len({entry.slot for entry in settled}) == len(settled)
    assert sum(earned(market).values()) * 10**12 == sum(entry.revenue_pico for entry in settled)
    assert not [key for key in market.ledger.entries if "waiting" in key]
