"""What a home bids: prices that cover its costs, and the export that its planner expects."""

import pytest
from pytest import approx

from deltagrid.files.community import Community
from deltagrid.model.series import PLANNED_EXPORT
from deltagrid.plugins import Context, History, Measurement, Price, Series, View
from deltagrid.plugins.vpp.plugin import VppPlugin
from deltagrid.plugins.vpp.settings import VppSettings
from tests.runs import bills, read_csv, simulate, write_community

HOUR_S, DAY_S = 3600, 86_400
NOON_S = 20_000 * DAY_S + 12 * HOUR_S
BATTERY = {"capacity_kwh": 10, "power_kw": 4}
HEATER = {"power_kw": 2, "capacity_kwh": 4}
FLAT = (Price(0, 2 * NOON_S, 0.3, 0.05),)


def step(folder, assets, prices=FLAT, planned_w=(), **settings):
    """The steward's step at noon, in a community of one home that uses 500 W."""
    tariff, members = {"buy_per_kwh": 0.3, "sell_per_kwh": 0.05}, [{"id": "a"} | assets]
    community = Community(name="t", timezone="UTC", tariff=tariff, member=members)
    history = History(NOON_S - DAY_S, HOUR_S)
    history.pv_w.extend([0] * 24)
    history.demand_w.extend([500] * 24)
    outputs = {"planner": [Series(PLANNED_EXPORT, "W", NOON_S, 900, tuple(planned_w))]}
    devices = {"battery": Measurement(state_of_charge=0.15)}
    view = View(NOON_S, history, prices, [], 4000, outputs, {}, {}, devices, True)
    context = Context(community, community.members[0], folder)
    return VppPlugin(VppSettings(**settings), context).step(view)


def scheduled_w(outputs):
    """By the hours since the first midnight."""
    schedules = (each for each in outputs.commitments if each.product == "schedule")
    return {12 + int(each.from_s - NOON_S) // HOUR_S: each.power_w for each in schedules}


def test_bids_cover_the_dearest_hour_and_the_losses(tmp_path):
    prices = [Price(0, NOON_S + HOUR_S, 0.2, 0.06), Price(NOON_S + HOUR_S, 2 * NOON_S, 0.405, 0.02)]
    [offer] = step(tmp_path, {"battery": BATTERY}, prices).battery_offers
    assert offer.up.base_per_kwh == approx(0.5 - 0.06 + 0.02 + 0.03 * 0.85)
    assert offer.down.base_per_kwh == approx(0.2 - 0.81 * 0.02 + 0.02 + 0.03 * 0.15)


def test_without_prices_there_are_no_bids(tmp_path):
    [offer] = step(tmp_path, {"battery": BATTERY}, ()).battery_offers
    assert offer.up is offer.down is None


def test_the_plant_asks_what_covers_its_bids_and_says_when_a_given_price_does_not(tmp_path):
    asked = step(tmp_path / "a", {"battery": BATTERY}, band_per_kw_h=0.01)
    assert {each.call_price for each in asked.commitments if each.product == "band"} == {0.41}
    given = step(tmp_path / "b", {"battery": BATTERY}, call_per_kwh=0.1)
    assert "calls pay 0.1, and batteries may decline under 0.41" in given.series[-1].note


def test_a_backup_site_sells_no_band(tmp_path):
    outputs = step(tmp_path, {"battery": BATTERY, "backup": {}}, band_per_kw_h=0.01)
    assert {each.product for each in outputs.commitments} == {"schedule"}


def test_a_markup_that_is_written_as_a_share_is_explained():
    with pytest.raises(ValueError, match=r"write 1\.05 to add 5%"):
        VppSettings(intraday_markup=0.05)


@pytest.mark.parametrize("hours", [12, 6], ids=["to midnight", "to 18:00"])
def test_a_planned_heater_counts_once_and_its_own_rule_follows_the_plan(tmp_path, hours):
    planned_w = [-2500 if 8 <= quarter < 16 else -500 for quarter in range(4 * hours)]
    heated = 14, 15, 24 + 20, 24 + 21
    assert scheduled_w(step(tmp_path, {"heater": HEATER}, planned_w=planned_w)) == {
        hour: -2500 if hour in heated else -500 for hour in range(13, 48)
    }


def test_a_planned_battery_is_bid_by_the_hour_and_buys_nothing_besides(tmp_path):
    night_s = NOON_S + 12 * HOUR_S, NOON_S + 19 * HOUR_S
    spans = (0, night_s[0], 0.3), (*night_s, 0.1), (night_s[1], 2 * NOON_S, 0.3)
    prices = [Price(*span, 0.05) for span in spans]
    assert step(tmp_path / "alone", {"battery": BATTERY}, prices).battery
    outputs = step(tmp_path, {"battery": BATTERY}, prices, [0] * 4 + [-4000, -4000, 0, 0] * 2)
    assert [scheduled_w(outputs)[hour] for hour in (13, 14, 15)] == [-2000, -2000, -500]
    assert outputs.battery == ()


@pytest.mark.slow
@pytest.mark.parametrize(("export_kw", "soc"), [(0.6, 0.15), (-0.8, 0.85)])
@pytest.mark.parametrize(("price", "serves"), [("call_per_kwh = 0.1", False), ("", True)])
def test_a_call_is_served_only_at_a_gain(tmp_path, export_kw, soc, price, serves):
    path = write_community(
        tmp_path / "in",
        {"a": (0, 0)},
        market=f"slot_seconds = 1800\n[plugin.vpp]\n{price}",
        prices=lambda _: (0.28, 0.04),
        extra={"a": f"battery = {{ capacity_kwh = 10, power_kw = 4, soc = {soc} }}"},
    )
    simulate(path, tmp_path, "--set-point", f"{export_kw}@09:00-10:00")
    cost, revenue = (bills(tmp_path, column)["a"] for column in ("cost", "plant_revenue"))
    assert (0 < cost < revenue) if serves else (cost == revenue == 0)
    assert float(read_csv(tmp_path / "devices.csv")[-1]["soc"]) == approx(soc, abs=0.002)


@pytest.mark.slow
def test_the_plant_expects_the_heating_that_the_real_planner_moved(tmp_path):
    path = write_community(
        tmp_path / "in",
        {"a": (0, 0.5)},
        market="slot_seconds = 900\n[plugin.planner]\n[plugin.vpp]",
        prices=lambda time: (0.1 if time.hour in (4, 5) else 0.3, 0.05),
        extra={"a": "heater = { power_kw = 2, capacity_kwh = 4 }"},
    )
    path.write_text(path.read_text().replace("pv_kw = 10", ""))
    simulate(path, tmp_path)
    bids = read_csv(tmp_path / "outbox/vpp/a/day-ahead/2026-06-14.csv")
    # On its first day, the planner can only guess the demand, which is under 1 kW.
    heated_kwh = [int(-float(bid["energy_kwh"])) for bid in bids]
    assert heated_kwh == [2 if hour in (4, 5) else 0 for hour in range(1, 24)]
