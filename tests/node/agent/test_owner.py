"""A battery or heater serves others only where its owner gains, and spares an outage reserve."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from deltagrid.agent.backlog import Backlog, MeteredSlot
from deltagrid.agent.battery import BatteryControl, BatteryOrder
from deltagrid.agent.home import Home
from deltagrid.agent.supply import SupplyControl
from deltagrid.model.backup import Backup
from deltagrid.model.battery import Battery, soc_after
from deltagrid.model.worth import Tariff, call_costs_per_kwh
from deltagrid.plugins import BatteryOffer, BatteryPlan, Bid
from deltagrid_chaincode.rules import local_price
from deltagrid_chaincode.units import PriceInterval
from tests.runs import HEATER, between, bills, read_csv, simulate, write_community

BATTERY = Battery(capacity_kwh=10, power_kw=4)
HOUR_S = 3600
NINE_S = (24 + 9) * HOUR_S
GIVING = BatteryOffer(0, 1e9, give_above_soc=0, only_at_a_gain=True)


def after_a_day(soc, sun_kw=0, *, pv_kw=0, hours=33, prices=lambda hour: (0.2, 0.05)):
    """A home that uses 0.5 kW and has its sun from 12:00 to 18:00, at 09:00 on its second day."""
    control = BatteryControl(BATTERY, HOUR_S)
    control.soc, control.interest.pv_kw = soc, pv_kw
    for slot in range(33 - hours, 33):
        pv_milliwh = round(sun_kw * 1e6) * (12 <= slot % 24 < 18)
        control.interest.note_slot(MeteredSlot(slot, pv_milliwh, 500_000, 0))
    known = range(48) if prices else ()
    control.take_prices(
        [PriceInterval(h, h + 1, *(round(1e6 * each) for each in prices(h % 24))) for h in known]
    )
    return control


def taken_w(control):
    offer = control.offer(NINE_S, -500, 0)
    ordered_w = control.setpoint_w(NINE_S, -500, 0, BatteryOrder(9000))
    offered_w = offer.charge_w if offer else 0
    assert ordered_w - control.own_w(NINE_S, control.soc, -500, 0) == approx(offered_w, abs=1)
    return offered_w


@pytest.mark.parametrize("hours", [1, 33])
def test_a_home_without_panels_takes_all_that_it_can(hours):
    assert taken_w(after_a_day(0.15, hours=hours)) == 4000


def test_a_home_with_panels_takes_only_what_it_uses_before_its_own_sun():
    assert taken_w(after_a_day(0.15, 3, pv_kw=4)) == int(1500 / 0.81)
    assert taken_w(after_a_day(0.5, 3, pv_kw=4)) == 0


def test_small_panels_leave_room_and_dull_days_do_not_hide_large_ones():
    assert taken_w(after_a_day(0.5, 0.4, pv_kw=0.6)) > 3000
    assert taken_w(after_a_day(0.5, 0.4, pv_kw=6)) == 0


@pytest.mark.parametrize("pv_kw", [4, None])
def test_panels_whose_day_is_not_yet_known_may_fill_it(pv_kw):
    assert taken_w(after_a_day(0.15, 3, pv_kw=pv_kw, hours=9)) == 0


@pytest.mark.parametrize(
    "prices",
    [
        None,
        lambda _: (0.2, 0.15),
        lambda hour: (0.4 if hour == 9 else 0.2, 0.05),
    ],
    ids=["unknown", "losses eat the margin", "dear now"],
)
def test_nothing_is_taken_unless_the_prices_show_a_gain(prices):
    assert taken_w(after_a_day(0.5, prices=prices)) == 0


def test_it_pays_no_more_than_its_plan_could_pay_at_night():
    control = after_a_day(0.15, prices=lambda hour: (0.1 if hour < 6 else 0.3, 0.05))
    assert taken_w(control) == 4000
    control.plans = [BatteryPlan(0, 1e9)]
    assert taken_w(control) == 0


@pytest.mark.parametrize(
    ("sun_kw", "sell", "gives"), [(3, 0.05, True), (0, 0.05, False), (3, 0.15, False)]
)
def test_it_gives_only_what_its_sun_replaces_for_less(sun_kw, sell, gives):
    control = after_a_day(0.8, sun_kw, prices=lambda _: (0.2, sell))
    control.offers = [GIVING]
    assert (control.setpoint_w(NINE_S, 0, 0, BatteryOrder(-1000)) == -1000) is gives


def test_two_roofs_and_one_battery_leave_its_owner_no_worse_off(tmp_path):
    homes = {"early": (between(7, 17, 4), 0.2), "late": (between(13, 18, 3.5), 0.2)}
    extra = {"late": "battery = { capacity_kwh = 8, power_kw = 4 }"}
    path = write_community(
        tmp_path / "in", homes, days=3, market="slot_seconds = 1800", extra=extra
    )
    simulate(path, tmp_path)
    assert bills(tmp_path)["late"] <= bills(tmp_path, "cost_alone")["late"]


@pytest.mark.parametrize(("own_kw", "bought_wh"), [(1.5, 0), (0.5, 1600)])
def test_a_heater_buys_only_what_its_own_panels_will_not_bring(tmp_path, own_kw, bought_wh):
    homes = {"early": (between(7, 12, 4), 0), "late": (between(13, 17, own_kw), 0)}
    options = {"days": 2, "market": "slot_seconds = 1800", "extra": {"late": HEATER}}
    simulate(write_community(tmp_path / "in", homes, **options), tmp_path)
    rows = [row for row in read_csv(tmp_path / "flows.csv") if row["time"] >= "2026-06-15"]
    heated_wh = {
        row["time"][11:16]: float(row["flex_wh"]) for row in rows if row["member"] == "late"
    }
    assert sum(wh for time, wh in heated_wh.items() if time < "13") == approx(bought_wh, abs=30)
    assert sum(heated_wh.values()) == approx(3600)


@pytest.mark.parametrize(("evening", "paid"), [(0.08, 0.08), (0.25, 0.125)])
def test_a_heater_buys_no_surplus_that_is_dearer_than_its_top_up(tmp_path, evening, paid):
    homes = {"sun": (between(8, 16, 4), 0), "tank": (0, 0)}
    options = {"market": "slot_seconds = 1800", "extra": {"tank": HEATER}}
    path = write_community(
        tmp_path / "in", homes, prices=lambda t: (evening if t.hour >= 20 else 0.3, 0.05), **options
    )
    simulate(path, tmp_path)
    assert float(bills(tmp_path, "cost")["tank"]) == approx(3.6 * paid)


def test_trades_and_calls_are_counted_at_their_worst_when_selling_pays_more_than_buying():
    now = Tariff(0.2, 0.4)
    with_surplus, with_deficit = (local_price(pv, 1, 200, 400) / 1000 for pv in (2, 0))
    assert (now.taking_per_kwh, now.giving_per_kwh) == approx((with_surplus, with_deficit))
    # A kWh that is called up may only spare a purchase, and be refilled in place of a sale.
    kept = BATTERY.efficiency**2
    assert call_costs_per_kwh(BATTERY, [now], [now]) == approx((0.4 / kept - 0.2, 0.4 - 0.2 * kept))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.floats(0, 1), st.floats(-5000, 5000), st.integers(-9000, 0), st.booleans(), st.booleans())
def test_no_order_uses_an_outage_reserve_or_slows_its_refilling(
    soc, surplus_w, order_w, call, bids
):
    battery = Battery(capacity_kwh=4, power_kw=4, min_soc=0.4)
    control, bid = BatteryControl(battery, 900), Bid(0, 0.01) if bids else None
    Home(None, 900, Backlog(10**9), battery=control, supply=SupplyControl(Backup(), battery))
    control.soc, control.offers = soc, [BatteryOffer(0, 1e9, 1, 0, bid, bid)]
    power_w = control.setpoint_w(0, surplus_w, 0, BatteryOrder(order_w, call))
    own_soc = soc_after(battery, soc, control.own_w(0, soc, surplus_w, 0), 900)
    assert soc_after(battery, soc, power_w, 900) >= (0.4 if soc >= 0.4 else own_soc) - 1e-9
    if soc <= 0.4 and (offer := control.offer(0, min(surplus_w, 0), 0)):
        assert offer.up.most_w == offer.discharge_w == 0
