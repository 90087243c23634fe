from collections import Counter

import pytest

from tests.runs import HEATER, deltagrid, read_csv, simulate, write_community


@pytest.mark.slow
@pytest.mark.parametrize(
    ("day", "delta_cost", "bound", "closed"),
    [
        ("cloudy", 19.1171, 16.6464, 0.8),
        ("broken-cloud", 16.8226, 14.7303, 0.8),
        ("sunny", 10.9303, 10.3058, 0),
    ],
)
def test_the_planner_closes_the_gap_to_perfect_foresight(
    shared, tmp_path, day, delta_cost, bound, closed
):
    summary = simulate(
        shared / "scenarios" / day / "community.toml", tmp_path, "--plugin", "planner"
    )
    assert summary["cost"] <= delta_cost - closed * (delta_cost - bound)
    assert summary["heaters_not_full"] == summary["plugin_problems"] == []


def run_three_tanks(folder, command, pv_kw, heater=HEATER):
    """A day without sun. Gives the summary, and the heaters' highest power together in kW."""
    homes = dict.fromkeys("abc", (0, 0))
    slot_s = 900 if command == "testbed" else 300  # a slot over MMS takes far longer
    path = write_community(
        folder / "in",
        homes,
        market=f"slot_seconds = {slot_s}\n[plugin.planner]\nconnection_spare_kw = 2.4",
        prices=lambda time: (0.02 if time.hour == 3 else 0.1 if time.hour < 8 else 0.3, 0),
        extra=dict.fromkeys(homes, heater),
    )
    members = path.read_text().replace("pv_kw = 10", f"pv_kw = {pv_kw}")
    path.write_text(f"latitude = 40.5\nlongitude = -3.4\n{members}")
    summary = deltagrid(command, path, "--out", folder, "--json").json
    assert summary["heaters_not_full"] == []
    heating_kw = Counter()
    for row in read_csv(folder / "flows.csv"):
        heating_kw[row["time"]] += float(row["flex_wh"]) * 3.6 / slot_s
    return summary, max(heating_kw.values())


@pytest.mark.parametrize("command", ["simulate", pytest.param("testbed", marks=pytest.mark.slow)])
def test_homes_that_chase_one_cheap_hour_share_the_connection(tmp_path, command):
    summary, peak_kw = run_three_tanks(tmp_path, command, pv_kw=0)
    assert peak_kw == pytest.approx(2.4, abs=0.01)
    assert summary["cost"] == pytest.approx(2.4 * 0.02 + (3 * 3.6 - 2.4) * 0.1, abs=0.005)


@pytest.mark.slow
def test_the_limit_holds_when_the_hoped_for_sun_never_comes(tmp_path):
    assert run_three_tanks(tmp_path, "simulate", pv_kw=10)[1] == pytest.approx(2.4, abs=0.01)


def test_heaters_that_cannot_modulate_take_turns(tmp_path):
    heater = HEATER.replace("3.6,", "3.6, modulating = false,")
    summary, peak_kw = run_three_tanks(tmp_path, "simulate", pv_kw=0, heater=heater)
    assert peak_kw == pytest.approx(1.5, abs=0.01)
    least, a_turn_too_late = 1.5 * 0.02 + (3 * 3.6 - 1.5) * 0.1, 1.5 / 4 * (0.3 - 0.1)
    assert least <= summary["cost"] <= least + a_turn_too_late
