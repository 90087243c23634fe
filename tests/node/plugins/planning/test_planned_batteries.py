"""A synthetic evening, in a community that names no place: dear, then cheap, then dear again."""

from collections import Counter

import pytest

from tests.runs import HEATER, deltagrid, read_csv, write_community

SPARE_KW = 3
BATTERY = "battery = { capacity_kwh = 4, power_kw = 2, soc = %s }"
LOADS = {"low": BATTERY % 0.05, "empty": BATTERY % 0.15, "tank": HEATER}
PLANNER = f"[plugin.planner]\nconnection_spare_kw = {SPARE_KW}"

both = pytest.mark.parametrize(
    "command", ["simulate", pytest.param("testbed", marks=pytest.mark.slow)]
)


def run_evening(folder, command, table):
    """Gives the summary, the loads' highest power together in kW, and each battery's charges."""
    path = write_community(
        folder / "in",
        dict.fromkeys(LOADS, (0, 0.5)),
        market=f"slot_seconds = 900\n{table}",
        prices=lambda time: (0.05 if 16 <= time.hour < 20 else 0.3, 0.01),
        extra=LOADS,
    )
    text = path.read_text().replace("pv_kw = 10", "")
    path.write_text(text.replace("[simulation]", '[simulation]\nfrom = "15:00"'))
    summary = deltagrid(command, path, "--out", folder / "out", "--json").json
    assert summary["heaters_not_full"] == summary.get("plugin_problems", []) == []
    loads_kw = Counter()
    for row in read_csv(folder / "out" / "flows.csv"):
        loads_kw[row["time"]] += float(row["flex_wh"]) * 4 / 1000
    rows = read_csv(folder / "out" / "devices.csv")
    charges = {
        name: [float(row["soc"]) for row in rows if row["member"] == name]
        for name in ("low", "empty")
    }
    return summary, max(loads_kw.values()), charges


@both
def test_batteries_buy_cheaply_within_the_connection_and_their_range(tmp_path, command):
    summary, peak_kw, charges = run_evening(tmp_path, command, PLANNER)
    own_rule, _, _ = run_evening(tmp_path / "alone", "simulate", "")
    tank_saves = 3.6 * (0.3 - 0.05)  # at the very most
    batteries_save = 2 * 0.7 * 4 * (0.9 * 0.3 - 0.05 / 0.9)  # one whole cycle each
    kept = sum(each[-1] - 0.15 for each in charges.values()) * 4 * 0.9 * 0.3  # for the night
    assert summary["cost"] - kept < own_rule["cost"] - tank_saves - 0.75 * batteries_save
    assert peak_kw == pytest.approx(SPARE_KW, abs=0.01)
    assert charges["low"][1] == pytest.approx(0.15, abs=0.002)  # although the hour is dear
    for later in (charges["low"][1:], charges["empty"]):
        assert (min(later), max(later)) == pytest.approx((0.15, 0.85), abs=0.002)
    shown = {(row["series"], row["unit"]) for row in read_csv(tmp_path / "out" / "series.csv")}
    assert {("battery_plan", "W"), ("battery_charge_plan", "%"), ("heater_plan", "W")} <= shown


@both
def test_when_the_solver_fails_the_home_is_safe(tmp_path, command):
    table = PLANNER.replace(str(SPARE_KW), "1.4") + "\nsolver_seconds = 0"
    _, peak_kw, charges = run_evening(tmp_path, command, table)
    assert peak_kw <= 1.4  # the heater's own top-up would take 1.5
    assert charges["low"][4:] == pytest.approx([0.15] * 32, abs=0.002)
    assert max(charges["empty"]) == pytest.approx(0.15)
