"""The plugin by itself, on views that are made by hand."""

import datetime as dt
import json
import shutil
from array import array

import pytest

from deltagrid.files.community import load_community
from deltagrid.model.backup import State
from deltagrid.model.errors import InputError
from deltagrid.plugins import Context, History, Measurement, Outputs, Price, View
from deltagrid.plugins.backup_site.plugin import BackupSitePlugin
from deltagrid.plugins.registry import Choice
from tests.runs import MADRID

IRRADIANCE = {"irradiance": {"topic": "roof", "path": "sun.w_m2"}}


def at(hour):
    return dt.datetime(2025, 6, 14, hour, tzinfo=MADRID).timestamp()


class Mast:
    """The example's site. Its tie does what was last proposed, unless a step says otherwise."""

    def __init__(self, example, member="mast", hour=13, **settings):
        community = load_community(example)
        checked = Choice("backup-site", settings, example).settings(BackupSitePlugin)
        context = Context(community, community.member(member), example.parent)
        self.plugin = BackupSitePlugin(checked, context)
        self.time_s, self.outputs = at(hour) - 60, Outputs()

    def step(self, pv_w, *, soc=0.7, battery_w=-500, demand_w=3000, roof=None, prices=(), **given):
        self.time_s += 60
        closed = not any(each.island for each in self.outputs.switching)
        devices = {
            "pv": Measurement(pv_w),
            "battery": Measurement(battery_w, state_of_charge=soc),
            "tie": Measurement(closed=closed, voltage_v=230),
            "shed": Measurement(1000, closed=True),
        } | given
        devices = {role: each for role, each in devices.items() if each}
        history = History(0, 60, demand_w=array("f", [demand_w]))
        messages = {"roof": roof} if roof else {}
        view = View(self.time_s, history, prices, (), None, {}, {}, messages, devices)
        self.outputs = self.plugin.step(view)
        self.series = {each.name: each for each in self.outputs.series}
        states = self.series["backup_state"].values if self.series else ()
        return State(states[-1]) if states else None


def sky(w_m2):
    return json.dumps({"sun": {"w_m2": w_m2}}).encode()


def test_a_home_without_backup_is_left_alone(example):
    house = Mast(example, "house", sensors=IRRADIANCE)
    house.step(2500)
    assert (house.outputs, house.plugin.topics) == (Outputs(), ())


@pytest.mark.parametrize(
    ("hour", "soc", "bounds_w"), [(13, 0.7, (-1000, 0)), (13, 0.35, (0, 0)), (23, 0.95, (0, 0))]
)
def test_the_battery_feeds_only_the_sheddable_loads_or_rests(example, hour, soc, bounds_w):
    mast = Mast(example, hour=hour)
    mast.step(0, soc=soc)
    assert [(plan.least_w, plan.most_w) for plan in mast.outputs.battery] == [bounds_w]


@pytest.mark.parametrize(
    ("hour", "is_peak"), [(1, True), (2, False), (9, True), (21, False), (22, True)]
)
def test_peaks_may_be_several_and_pass_midnight(example, hour, is_peak):
    state = Mast(example, hour=hour, peak=["22:00-02:00", "08:00 - 10:00"]).step(0)
    assert state is (State.DISCHARGE if is_peak else State.TRANSITION)


def in_a_cloud(example, **settings):
    mast = Mast(example, **settings)
    assert [mast.step(2600) for _ in range(15)] == [State.ISLAND] * 15
    assert mast.step(900) is State.CLOUD
    return mast


@pytest.mark.parametrize(
    ("battery", "roof", "state"),
    [
        ({"soc": 0.95, "battery_w": 0}, None, State.ISLAND),
        ({"soc": 0.95, "battery_w": 0}, sky(900), State.ISLAND),
        ({"soc": 0.95, "battery_w": 0}, sky(450), State.CLOUD),
        ({"soc": 0.95, "battery_w": -200}, sky(900), State.CLOUD),
        ({"soc": 0.70, "battery_w": 0}, sky(900), State.CLOUD),
    ],
)
def test_curtailed_panels_are_not_taken_for_a_cloud(example, battery, roof, state):
    assert in_a_cloud(example, sensors=IRRADIANCE).step(1000, roof=roof, **battery) is state


def test_a_cloud_that_stays_ends_the_island_and_the_tie_then_rests(example):
    mast = in_a_cloud(example)
    # Seven minutes at 900 W bring the mean from 2600 W to 1807 W; six leave it at 1920 W.
    assert [mast.step(900) for _ in range(6)] == [State.CLOUD] * 5 + [State.DISCHARGE]
    assert [mast.step(2600) for _ in range(5)] == [State.DISCHARGE] * 4 + [State.ISLAND]


@pytest.mark.parametrize(
    ("trouble", "remark"),
    [
        ({"demand_w": 4000}, "could not carry 4000 W"),
        ({"shed": None}, "shed switch does not answer"),
        ({"tie": Measurement(closed=True, voltage_v=230)}, "tie stayed closed"),
    ],
)
def test_an_island_that_is_unsafe_or_refused_ends_and_says_why(example, trouble, remark):
    mast = Mast(example)
    assert [mast.step(2600), mast.step(2600, **trouble)] == [State.ISLAND, State.DISCHARGE]
    assert remark in mast.series["backup_state"].note


def test_an_outage_between_two_steps_shows_as_backup(example):
    mast, held_open = Mast(example), Measurement(closed=False, voltage_v=230)
    states = [mast.step(0), mast.step(0, tie=held_open), mast.step(0)]
    assert states == [State.DISCHARGE, State.BACKUP, State.DISCHARGE]


@pytest.mark.parametrize(("lost", "lacking"), [("tie", "voltage"), ("battery", "charge")])
def test_without_a_sensor_the_state_is_unknown_and_no_island_is_asked(example, lost, lacking):
    mast = in_a_cloud(example)
    assert (mast.step(2600, **{lost: None}), mast.outputs.switching) == (None, ())
    assert lacking in mast.series["backup_state"].note


@pytest.mark.parametrize(
    ("roof", "problem"),
    [
        (None, "Nothing has come on roof"),
        (b"\xff{", "holds no such number"),
        (b'{"wind": 3}', "holds no such number"),
        (sky(65535), "65535 W/m² is not between"),
    ],
)
def test_a_bad_weather_message_is_named_and_not_used(example, roof, problem):
    mast = Mast(example, sensors=IRRADIANCE)
    assert mast.step(None, roof=roof) is State.DISCHARGE
    assert mast.series["irradiance"].values == ()
    assert problem in mast.series["irradiance"].note


def test_the_station_stands_in_for_the_inverter_until_it_goes_quiet(example):
    mast = Mast(example, sensors=IRRADIANCE)
    assert [mast.step(None, roof=sky(1000)) for _ in range(16)] == [State.ISLAND] * 16
    assert mast.series["backup_sun"].values[-1] == pytest.approx(2700 * (1 - 0.004 * 26.25))
    assert mast.step(None, roof=sky(1000)) is State.CLOUD


@pytest.mark.parametrize(("dear", "saving", "papers"), [(0.17, 101, 153), (0.08, -52, 0)])
def test_the_saving_pays_for_the_losses_both_ways(example, dear, saving, papers):
    mast = Mast(example)
    mast.step(0, prices=[Price(at(12), at(22), dear, 0)])
    assert mast.series["backup_saving"].values == ()
    mast.step(0, prices=[Price(at(12), at(22), dear, 0), Price(at(22), at(23), 0.08, 0)])
    assert round(mast.series["backup_saving"].values[0]) == saving
    assert f"saves {saving} EUR a year" in mast.series["backup_saving"].note
    assert f"it saves {papers} EUR a year" in mast.series["backup_saving"].note


@pytest.mark.parametrize("soc", [0.6, 0.95])
def test_a_surplus_keeps_the_site_on_the_grid_unless_the_settings_ask_otherwise(example, soc):
    mast, surplus = Mast(example), {"soc": soc, "demand_w": 500, "battery_w": 0}
    assert mast.step(2600, **surplus) is State.DISCHARGE
    assert "surplus to store or export" in mast.series["backup_state"].note
    assert mast.outputs.battery[0].most_w >= 2100
    assert Mast(example, island_with_surplus=True).step(2600, **surplus) is State.ISLAND


def test_an_island_ends_when_its_panels_are_held_back_and_does_not_start_again_at_once(example):
    mast = Mast(example)
    assert mast.step(2600) is State.ISLAND
    assert mast.step(2000, demand_w=2000, soc=0.95, battery_w=0) is State.DISCHARGE
    held_open = Measurement(closed=False, voltage_v=230)  # for its least time, and no outage
    assert mast.step(2600, tie=held_open) is State.DISCHARGE
    assert [mast.step(2600) for _ in range(14)] == [State.DISCHARGE] * 13 + [State.ISLAND]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"peak": "12:00-22:00"}, "peak: must be a list"),
        ({"peak": ["12-22"]}, "must be two times"),
        ({"peak": ["12:00-25:00"]}, "must be two times"),
        ({"peak": ["12:00-12:00"]}, "another time of day"),
        ({"cloud_under_w": 2000}, "cloud_under_w: must not be above"),
        ({"island_from_w": 2000}, "island_again_over_w: must not be under"),
        ({"sensors": {"irradiance": {"topic": "roof/#"}}}, "must name one topic"),
        ({"sensors": {"iradiance": {"topic": "roof"}}}, "irradiance"),
    ],
)
def test_a_bad_setting_is_named(example, settings, cause):
    with pytest.raises(InputError, match=cause):
        Mast(example, **settings)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("float_voltage_v = 54.0", "", "needs float_voltage_v"),
        ("full_voltage_v = 51.0", "", "give both"),
        ("full_voltage_v = 51.0", "full_voltage_v = 55", "must be under float_voltage_v"),
        ("sheddable_share = 0.3333", "most_grid_voltage_v = 130", "must be above least"),
        ('"buck"', '"bock"', "conversion: must be"),
    ],
)
def test_bad_equipment_is_named(example, tmp_path, old, new, cause):
    path = shutil.copytree(example.parent, tmp_path / "in") / example.name
    path.write_text(example.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_community(path)
