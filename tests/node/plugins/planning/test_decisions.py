"""Single steps of the plugin, on synthetic views."""

import datetime as dt
from array import array

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.files.community import Community
from deltagrid.plugins import Context, History, Measurement, Price, Series, View
from deltagrid.plugins.planning.connection import Connection
from deltagrid.plugins.planning.daylight import clear_yield, place_of
from deltagrid.plugins.planning.plugin import PlannerPlugin
from tests.runs import MADRID

MIDNIGHT_S = int(dt.datetime(2026, 6, 14, tzinfo=MADRID).timestamp())
TANK = {"heater": {"power_kw": 1.5, "capacity_kwh": 3.6}}
BATTERY = {"battery": {"capacity_kwh": 10, "power_kw": 3}}
PANELS = {"pv_kw": 4}
CHEAP_HOUR = [0.10] + [0.25] * 23


def community_of(*members, timezone="Europe/Madrid"):
    return Community.model_validate(
        {
            "name": "synthetic",
            "timezone": timezone,
            "tariff": {"buy_per_kwh": 0.2, "sell_per_kwh": 0.05},
            "member": [{"id": f"home{n}", **member} for n, member in enumerate(members)],
        }
    )


def step(members, buy=CHEAP_HOUR, sell=0.02, hour=0, soc=None, table=None, **view):
    """For the first member."""
    community = community_of(*members)
    chosen = PlannerPlugin.Settings(**table or {})
    plugin = PlannerPlugin(chosen, Context(community, community.members[0], None))
    starts_s = range(MIDNIGHT_S, MIDNIGHT_S + 48 * 3600, 3600)
    prices = [Price(s, s + 3600, price, sell) for s, price in zip(starts_s, buy, strict=False)]
    remaining_wh = 3600 if "heater" in members[0] else None
    blank = View(MIDNIGHT_S + hour * 3600, History(0, 900), prices, [], remaining_wh, {}, {}, {})
    devices = {"battery": Measurement(0, 0, 0, state_of_charge=soc)}
    return plugin.step(blank._replace(devices=devices, **view))


def buys_w(outputs):
    return outputs.setpoints[0].power_w


def published(outputs, name):
    return next(series for series in outputs.series if series.name == name)


def hourly(name, noon_w):
    values = tuple(noon_w if 10 <= hour < 18 else 0 for hour in range(36))
    return Series(name, "W", MIDNIGHT_S, 3600, values, values, values)


def past(clearness, steps, until_s=MIDNIGHT_S):
    times_s = until_s - 900.0 * np.arange(steps, 0, -1)
    pv_w = 4000 * clearness * clear_yield(place_of(community_of({})), times_s + 450)
    return History(int(times_s[0]), 900, *(array("f", c) for c in (pv_w, [300] * steps, 0 * pv_w)))


def test_a_cheap_night_is_taken_only_if_it_beats_the_chance_of_sun():
    assert buys_w(step([TANK, PANELS], [0.03] + [0.25] * 23)) > 1400
    assert buys_w(step([TANK, PANELS], [0.20] + [0.25] * 23)) == 0


@pytest.mark.parametrize(("noon_w", "buys"), [(3000, False), (0, True)])
def test_it_heeds_its_own_forecast_and_the_neighbours(noon_w, buys):
    own = step([TANK | PANELS], outputs={"forecast": [hourly("pv", noon_w)]})
    theirs = step([TANK, PANELS], neighbours={"home1": [hourly("net", noon_w)]})
    assert (buys_w(own) > 0, buys_w(theirs) > 0) == (buys, buys)


@pytest.mark.parametrize(("clearness", "buys"), [(1, False), (0.05, True)])
def test_it_learns_from_past_days(clearness, buys):
    assert (buys_w(step([TANK | PANELS], history=past(clearness, 7 * 96))) > 0) == buys


@pytest.mark.parametrize(("clearness", "buys"), [(1, False), (0.05, True)])
def test_it_learns_from_the_morning(clearness, buys):
    history = past(clearness, 48, MIDNIGHT_S + 12 * 3600)
    outputs = step([TANK | PANELS], [0.25] * 12 + [0.07] + [0.25] * 11, hour=12, history=history)
    assert (buys_w(outputs) > 0) == buys


@pytest.mark.parametrize(("night", "buys"), [(0.12, True), (0.25, False)])
def test_a_tank_frees_its_roof_for_the_neighbours_only_if_their_price_beats_the_night(night, buys):
    """By day they import at 0.30, but pay the owner only about 0.19."""
    outputs = step(
        [TANK | PANELS, {}],
        [night] + [0.3] * 23,
        outputs={"forecast": [hourly("pv", 2000)]},
        neighbours={"home1": [hourly("net", -4000)]},
    )
    assert (buys_w(outputs) > 1400) == buys


@pytest.mark.parametrize(("night", "buys"), [(0.06, True), (0.12, False)])
def test_a_tank_waits_for_the_neighbours_surplus_only_if_their_price_beats_the_night(night, buys):
    """Their surplus would earn 0.02 from the grid, but costs the owner about 0.10."""
    neighbours = {"home1": [hourly("net", 3000)]}
    outputs = step([TANK, PANELS], [night] + [0.3] * 23, neighbours=neighbours)
    assert (buys_w(outputs) > 1400) == buys


@pytest.mark.parametrize(("evening", "waits"), [(0.06, True), (0.2, False)])
def test_a_tank_declines_a_surplus_that_is_dearer_than_a_later_hour(evening, waits):
    buy, neighbours = [0.3] * 20 + [evening] * 4, {"home1": [hourly("net", 3000)]}
    assert bool(step([TANK, PANELS], buy, hour=12, neighbours=neighbours).offers) == waits


@pytest.mark.parametrize(("own_w", "waits"), [(0, False), (1500, True)])
def test_a_tank_declines_a_surplus_if_its_own_panels_will_fill_it(own_w, waits):
    forecast, neighbours = [hourly("pv", own_w)], {"home1": [hourly("net", 3000)]}
    homes, buy = [TANK | PANELS, PANELS], [0.25] * 24
    outputs = step(homes, buy, hour=10, outputs={"forecast": forecast}, neighbours=neighbours)
    assert bool(outputs.offers) == waits


@pytest.mark.parametrize(("night", "gives"), [(0.1, True), (0.22, False)])
def test_a_battery_covers_the_neighbours_only_if_their_price_pays_for_refilling_it(night, gives):
    buy, neighbours = [0.3] * 13 + [night] * 24, {"home1": [hourly("net", -2000)]}
    offer = step([BATTERY, {}], buy, 0.05, 12, 0.85, neighbours=neighbours).battery_offers[0]
    assert (offer.give_above_soc < 0.85, offer.take_below_soc) == (gives, 0)


@pytest.mark.parametrize(("own_w", "takes"), [(0, True), (3000, False)])
def test_a_battery_buys_no_surplus_that_would_push_out_its_own(own_w, takes):
    morning = Series("net", "W", MIDNIGHT_S + 6 * 3600, 3600, (3000,) * 2)
    outputs = step(
        [BATTERY | PANELS, {}],
        [0.25] * 24,
        hour=7,
        soc=0.3,
        outputs={"forecast": [hourly("pv", own_w)]},
        neighbours={"home1": [morning]},
    )
    assert (outputs.battery_offers[0].take_below_soc > 0.3) == takes


def test_a_battery_keeps_what_its_home_needs_after_the_known_prices_end():
    neighbours = {"home1": [hourly("net", -2000)]}
    outputs = step([BATTERY, {}], [0.25] * 24, hour=17, soc=0.5, neighbours=neighbours)
    assert outputs.battery_offers[0].give_above_soc == 1
    assert len(published(outputs, "battery_plan").values) == 96


def test_the_first_turn_of_the_day_goes_to_each_heater_in_turn():
    relay = {"heater": TANK["heater"] | {"modulating": False}}
    connection = Connection(community_of(relay, relay, relay).members, 1.5, MADRID)
    days_s = [MIDNIGHT_S + day * 86_400 for day in range(3)]
    assert [sum(connection.heater_kw_at(n, s) for s in days_s) for n in range(3)] == [1.5] * 3


def test_a_surplus_is_let_go_when_buying_later_is_paid_for():
    neighbours = {"home1": [hourly("net", 3000)]}
    outputs = step([TANK, PANELS], [0.2] * 20 + [-0.1] * 4, hour=12, neighbours=neighbours)
    assert (buys_w(outputs), outputs.offers[0].spare_w) == (0, 1)


@pytest.mark.parametrize(("wear", "least_w"), [(0, 3000), (0.2, 0)])
def test_a_battery_buys_if_the_spread_beats_its_wear(wear, least_w):
    outputs = step([BATTERY], soc=0.15, table={"wear_per_kwh": wear})
    assert outputs.battery[0].least_w == pytest.approx(least_w, abs=1)


def test_a_charging_battery_gets_a_ceiling_and_a_discharging_one_a_floor():
    table = {"connection_spare_kw": 2, "demand_per_home_kw": 0}
    charging = step([BATTERY], [-0.1] + [0.2] * 23, soc=0.15, table=table).battery[0]
    assert (charging.least_w, charging.import_limit_w) == pytest.approx((2000, 2000))
    rationed = step([BATTERY], [0.3, 0.35] + [0.2] * 22, soc=0.18).battery[0]
    assert 0.17 < rationed.floor_soc < 0.18  # the rest is for the dearer hour
    saved = step([BATTERY], [0.2] * 20 + [0.21] * 4, soc=0.16).battery[0]
    assert saved.least_w == 0


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [({"buy": []}, "prices are not known"), ({"table": {"solver_seconds": 0}}, "solver stopped")],
)
def test_without_a_plan_it_says_why_and_only_lifts_the_battery_to_its_floor(trouble, cause):
    outputs = step([TANK | BATTERY], soc=0.14, **trouble)
    assert cause in published(outputs, "battery_plan").note
    assert outputs.setpoints == ()
    assert [plan.least_w for plan in outputs.battery] == pytest.approx([100 / 0.9 * 4])


def test_a_battery_of_unknown_charge_is_left_alone():
    assert step([BATTERY]).battery == step([TANK | BATTERY]).battery == ()


def test_a_tank_that_cannot_be_filled_in_time_is_reported():
    assert "2.10 kWh may not fit" in published(step([TANK], hour=23), "heater_plan").note


def test_nonsense_from_a_neighbour_still_gives_a_plan():
    names = ("prospect", "net", "tank_room", "charge")
    for values in ((), (1e300,) * 96, (-1e300,) * 96):
        shared = [Series(name, "", MIDNIGHT_S, 900, values, (1,)) for name in names]
        outputs = step([TANK, TANK | BATTERY], neighbours={"home1": shared})
        assert sum(published(outputs, "heater_plan").values) / 4 == pytest.approx(3600, abs=5)


@pytest.mark.parametrize(
    ("zone", "place"),
    [("Europe/Madrid", (40.4, -3.68)), ("America/Lima", (-12.05, -77.05)), ("Etc/GMT-2", (0, 30))],
)
def test_without_a_place_the_time_zone_gives_one(zone, place):
    assert place_of(community_of({}, timezone=zone))[:2] == pytest.approx(place, abs=0.01)


HOMES = st.builds(
    lambda kw, kwh, modulating, battery: (
        {"heater": {"power_kw": kw, "capacity_kwh": kwh, "modulating": modulating}} | battery
    ),
    st.integers(1, 3),
    st.integers(1, 9),
    st.booleans(),
    st.sampled_from([{}, BATTERY]),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(HOMES, min_size=1, max_size=8), st.integers(0, 20))
def test_the_parts_of_the_connection_never_exceed_it(homes, more_kw):
    """Provided that it carries the largest heater, beside what fills the tanks in a day."""
    tanks = [home["heater"] for home in homes]
    spare_kw = max(t["power_kw"] for t in tanks) + sum(t["capacity_kwh"] / 22 for t in tanks)
    spare_kw += more_kw
    connection = Connection(community_of(*homes).members, spare_kw)
    for time_s in range(0, 8 * 900, 900):
        heating_kw = sum(connection.heater_kw_at(n, time_s) for n in range(len(homes)))
        assert heating_kw + connection.battery_kw.sum() <= spare_kw + 1e-6


def test_the_planned_export_is_the_surplus_less_the_planned_loads():
    outputs = step([TANK | PANELS | BATTERY], soc=0.15)
    names = ("planned_export", "heater_plan", "battery_plan")
    export, heater, battery = (np.array(published(outputs, name).values) for name in names)
    idle = published(step([PANELS]), "planned_export")
    assert (idle.unit, idle.start_s, len(idle.values)) == ("W", MIDNIGHT_S, 96)
    assert export == pytest.approx(idle.values - heater - battery, abs=0.3)
    assert export[0] < -3000
