import os
from array import array
from dataclasses import replace
from datetime import datetime

import pytest

from deltagrid.files.community import load_community
from deltagrid.model.errors import InputError
from deltagrid.plugins import Context, History, Measurement, Series, View
from deltagrid.plugins.demand_response.controller import Report
from deltagrid.plugins.demand_response.plugin import DemandResponsePlugin
from deltagrid.plugins.demand_response.sharing import report_in, shared_series
from tests.runs import MADRID, write_community

MIDNIGHT_S = int(datetime(2026, 6, 14, tzinfo=MADRID).timestamp())
NOON_S = MIDNIGHT_S + 12 * 3600
FORECAST = "time,pv_kw\n2026-06-14T11:00,2\n2026-06-14T12:00,2\n"


@pytest.fixture
def start(tmp_path):
    """The plugin of home `a`, which has a tank and half of the community's panels."""
    homes = dict.fromkeys("ab", (0, 0))
    path = write_community(tmp_path, homes, extra={"a": "hot_water = { power_kw = 3 }"})

    def start(forecast=None, change=lambda text: text, **keys):
        path.write_text(change(path.read_text()))
        community = load_community(path)
        if forecast is not None:
            keys["forecast_file"] = tmp_path / "forecast.csv"
            keys["forecast_file"].write_text(forecast)
        context = Context(community, community.members[0], tmp_path)
        return DemandResponsePlugin(DemandResponsePlugin.Settings(**keys), context)

    return start


def view(time_s, pv_w=1600, **more):
    history = History(time_s - 600, 60, array("f", [pv_w] * 10))
    tank = Measurement(0, temperature_c=58 + time_s % 3600 / 1e5)
    return View(time_s, history, (), (), None, {}, {}, {}, {"hot_water": tank})._replace(**more)


def named(outputs, name):
    return next(series for series in outputs.series if series.name == name)


def error_w(outputs):
    return named(outputs, "dr_error_w").values[-1]


def test_a_home_counts_its_share_of_the_file_or_its_own_column(start):
    assert error_w(start(FORECAST).step(view(NOON_S))) == 600
    own = "time,pv_kw,a_pv_kw\n2026-06-14T11:00,2,1.5\n"
    assert error_w(start(own).step(view(NOON_S))) == 100


def test_hours_that_the_file_lacks_have_no_error_and_the_page_says_so(start):
    outputs = start(FORECAST).step(view(NOON_S + 2 * 3600))
    assert error_w(outputs) == 0
    assert "forecast.csv has no forecast for now" in named(outputs, "pv_error").note


def test_a_new_file_is_taken_up_and_a_broken_one_is_not(start, tmp_path):
    plugin, path = start(FORECAST), tmp_path / "forecast.csv"
    for step, text in enumerate([FORECAST.replace(",2\n", ",3\n"), "time,wind\n"]):
        path.write_text(text)
        os.utime(path, (step, step))
        outputs = plugin.step(view(NOON_S + 300 * step))
        assert error_w(outputs) == 100
    assert "the last forecast stays" in named(outputs, "pv_error").note


@pytest.mark.parametrize(
    ("forecast", "removed", "message"),
    [
        ("time,wind_kw\n2026-06-14T11:00,2\n", "", "needs a column pv_kw"),
        ("time,pv_kw\n2026-06-14T11:00,2000\n", "", "pv_kw must be from 0 to 200 kW, not 2000"),
        ("time,pv_kw\n2026-06-14T11:00,-1\n", "", "not -1"),
        (None, "pv_kw = 10", "no member in community.toml has pv_kw"),
        (None, "hot_water = { power_kw = 3 }", "has hot_water or space_heating"),
    ],
)
def test_bad_input_is_refused_by_name(start, forecast, removed, message):
    with pytest.raises(InputError, match=message):
        start(forecast, lambda text: text.replace(removed, ""))


def test_the_days_first_forecast_holds_against_later_ones_and_over_a_restart(start):
    def forecast(power_w):
        hourly = Series("pv", "W", MIDNIGHT_S, 3600, (power_w,) * 36)
        return {"forecast": [hourly, replace(hourly, name="pv_soon", values=(1600,) * 36)]}

    plugin = start()
    plugin.step(view(MIDNIGHT_S, outputs=forecast(1000)))
    for running in plugin, start():
        assert error_w(running.step(view(NOON_S, outputs=forecast(1500)))) == 600


def test_without_the_forecast_plugin_it_expects_the_sun_of_recent_days(start):
    assert "no forecast yet" in named(start().step(view(NOON_S)), "pv_error").note
    history = History(NOON_S - 2 * 86_400, 60, array("f", [900] * 2160 + [1600] * 720))
    assert error_w(start().step(view(NOON_S, history=history))) == 700


@pytest.mark.parametrize(("said", "is_steered"), [(b"OFF", True), (b"ON", False), (b"?", False)])
def test_the_override_topic_frees_the_loads_and_withdraws_their_room(start, said, is_steered):
    plugin = start(FORECAST, override_topic="home/override")
    plugin.step(view(NOON_S))
    assert plugin.step(view(NOON_S + 300)).setpoints[0].power_w > 0
    outputs = plugin.step(view(NOON_S + 600, messages=dict.fromkeys(plugin.topics, said)))
    assert bool(outputs.setpoints) == (named(outputs, "dr_up_w").values[-1] > 0) == is_steered
    assert ("override is on" in named(outputs, "hot_water").note) != is_steered


def test_a_second_step_in_one_period_changes_nothing(start):
    plugin = start(FORECAST)
    plugin.step(view(NOON_S))
    assert plugin.step(view(NOON_S + 300)) == plugin.step(view(NOON_S + 360, pv_w=0))


@pytest.mark.parametrize(("age_s", "heard"), [(300, 2), (600, 1)])
def test_a_neighbours_error_counts_only_while_it_is_fresh(start, age_s, heard):
    plugin = start(FORECAST)
    plugin.step(view(NOON_S - 300, pv_w=1000))
    shared = shared_series([Report(sun_w=900, expected_w=500)], NOON_S - age_s, 300)
    outputs = plugin.step(view(NOON_S, pv_w=1000, neighbours={"b": shared}))
    assert outputs.setpoints[0].power_w == pytest.approx(500 * (heard - 1), abs=1)
    assert f"{heard} of 2 homes report" in named(outputs, "pv_error").note


def test_a_neighbours_report_is_held_to_what_a_home_can_do():
    shared = shared_series([Report(error_w=-1e308, up_w=-5, down_w=1e308)], 0, 300)
    assert report_in(shared, 0, 300, 1e5) == Report(error_w=-1e5, down_w=1e5)
    assert report_in(shared[1:], 0, 300, 1e5) is report_in(shared, 0, 600, 1e5) is None


def test_the_page_warns_of_scalding_and_of_a_forecast_that_is_always_too_low(start):
    plugin = start("time,pv_kw\n2026-06-14T00:00,0\n2026-06-15T00:00,0\n")
    hot = {"hot_water": Measurement(0, temperature_c=63)}
    for step in range(72):
        outputs = plugin.step(view(NOON_S + 300 * step, pv_w=9000, devices=hot))
    assert "scalds" in named(outputs, "hot_water").note
    assert named(outputs, "dr_scalding_hours").values == (6,)
    assert "too low, so 100% of that error is not absorbed" in named(outputs, "pv_error").note
    assert error_w(outputs) == 9000


def test_degree_hours_show_on_the_page(start):
    plugin, cold = start(FORECAST), {"hot_water": Measurement(3000, temperature_c=30)}
    for step in range(7):
        outputs = plugin.step(view(NOON_S + 300 * step, devices=cold))
    assert "3.00 degree-hours outside the band" in named(outputs, "hot_water").note
    assert not outputs.setpoints
