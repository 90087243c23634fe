"""Roofs beside their neighbours: measured ones in Konstanz, and synthetic ones in a simulation."""

import math
from array import array
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from benchmarks.sensor_health import HOMES, RATED_KW, hourly_kwh
from deltagrid.files.community import Community
from deltagrid.model.daylight import Daylight
from deltagrid.plugins import Context, History, View
from deltagrid.plugins.sensor_health.plugin import SensorHealthPlugin
from deltagrid.plugins.sensor_health.roofs import DAY_S, daily_yields, find_shortfall
from deltagrid.plugins.sensor_health.settings import SensorHealthSettings
from tests.runs import between, bills, read_csv, simulate, write_community

JUNE_S = int(datetime.fromisoformat("2016-06-01T00:00Z").timestamp())


@pytest.fixture(scope="module")
def konstanz():
    if not HOMES.exists():
        pytest.skip("the measured roofs are not in ../shared/data")
    return hourly_kwh()


def alerts_by_day(roofs_kwh, folder, days):
    """The homes that have an alert on each day. History starts on 1 June."""
    community = Community.model_validate(
        {
            "name": "Konstanz",
            "timezone": "Europe/Berlin",
            "market": {"slot_seconds": 3600},
            "tariff": {"buy_per_kwh": 0.3, "sell_per_kwh": 0.1},
            "member": [{"id": str(home), "pv_kw": kw} for home, kw in RATED_KW.items()],
        }
    )
    plugins = {
        int(m.id): SensorHealthPlugin(SensorHealthSettings(), Context(community, m, folder))
        for m in community.members
    }
    shared, found = {}, {}
    for day in days:
        now_s, found[day] = JUNE_S + day * DAY_S, {}
        for home, plugin in plugins.items():
            pv_w = array("f", (roofs_kwh[home][t] * 1000 for t in range(JUNE_S, now_s, 3600)))
            others = {name: series for name, series in shared.items() if name != home}
            outputs = plugin.step(
                View(now_s, History(JUNE_S, 3600, pv_w), (), (), None, {}, others, {})
            )
            shared[home] = [series for series in outputs.series if series.shared]
            if outputs.alerts:
                found[day][home] = outputs
    return found


def test_ten_healthy_weeks_raise_no_alert_and_a_real_gap_in_the_data_does(konstanz, tmp_path):
    """From 11 to 15 August, the first home's counter shows a fifth of the others' yield."""
    found = alerts_by_day(konstanz, tmp_path, range(1, 77))
    assert not any(found[day] for day in range(1, 72))
    assert list(found[76]) == [1]


@pytest.mark.parametrize("left", [0, 1 / 2, 2 / 3])
@pytest.mark.parametrize("home", RATED_KW)
def test_a_dead_string_is_found_and_stays_found(konstanz, tmp_path, home, left):
    dead_s = JUNE_S + 30 * DAY_S
    broken = {t: kwh * (left if t >= dead_s else 1) for t, kwh in konstanz[home].items()}
    found = alerts_by_day(konstanz | {home: broken}, tmp_path, [29, 30, 39, 40, 69, 70])
    assert [list(found[day]) for day in (30, 40, 70)] == [[], [home], [home]]
    outputs = found[40][home]
    assert "dead string" in outputs.alerts[0]
    [substitute] = [series for series in outputs.series if not series.shared]
    hours_s = range(substitute.start_s, substitute.start_s + DAY_S, 3600)
    assert substitute.values[0] == pytest.approx(sum(konstanz[home][t] for t in hours_s), rel=0.2)


def days(*yields):
    return {n * DAY_S: value for n, value in enumerate(yields)}


def test_a_mended_roof_loses_its_alert():
    others = [days(*[5] * 20)] * 2
    assert find_shortfall(days(*[5] * 8, 2, 2, 2, 5), others)
    assert not find_shortfall(days(*[5] * 8, 2, 2, 2, 5, 5, 5), others)


def test_a_meter_that_read_high_for_a_week_leaves_no_alert():
    assert not find_shortfall(days(*[5] * 8, *[9] * 7, *[5] * 5), [days(*[5] * 20)] * 2)


def test_one_neighbour_is_too_few_and_one_wrong_rating_blames_nobody():
    sound, doubled = days(*[5] * 9), days(*[11] * 9)
    assert not find_shortfall(sound, [doubled])
    assert not find_shortfall(sound, [doubled, sound])
    assert not find_shortfall(sound, [doubled, doubled]).has_fallen


@pytest.mark.parametrize(("hours", "yields"), [(range(5), {0: 4.0}), (range(11, 13), {})])
def test_a_day_counts_only_if_its_sun_was_metered(hours, yields):
    pv_w = array("f", (math.nan if h in hours else 1000 * (8 <= h < 16) for h in range(24)))
    assert daily_yields(History(0, 3600, pv_w), 2, Daylight(ZoneInfo("UTC")), DAY_S) == yields


def test_a_simulation_tells_the_member_and_no_bill_changes(tmp_path):
    sun = between(9, 17, 6)
    homes = {"a": (sun, 1), "b": (sun, 1), "c": (lambda t: sun(t) / (1 + (t.day > 19)), 1)}
    community = write_community(tmp_path, homes, days=10, market="slot_seconds = 3600")
    simulate(community, tmp_path / "plain")
    summary = simulate(community, tmp_path / "watched", "--plugin", "sensor-health")
    assert not summary["plugin_problems"]
    [(member, [alert])] = summary["plugin_alerts"].items()
    assert member == "c" and alert.startswith("Since 2026-06-20")
    assert bills(tmp_path / "watched") == bills(tmp_path / "plain")
    assert read_csv(tmp_path / "watched/flows.csv") == read_csv(tmp_path / "plain/flows.csv")
