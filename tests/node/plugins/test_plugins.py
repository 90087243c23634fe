import json
import subprocess
from decimal import Decimal

import pytest

from deltagrid.files.scenario import load_scenario
from deltagrid.lab import simulation
from deltagrid.lab.plugins import LabPlugins
from deltagrid.plugins.registry import choose
from tests.components import wait_until
from tests.neighbourhood import TIMING, Neighbourhood
from tests.runs import (
    COMMAND,
    HEATER,
    between,
    bills,
    deltagrid,
    read_csv,
    simulate,
    write_community,
)

pytestmark = pytest.mark.usefixtures("_installed")

HOMES = {"tank": (0, lambda time: time.hour / 10), "sun": (between(10, 12, 1.2), 0)}


def community(folder, tables="", **options):
    def prices(time):
        return (0.01 if time.hour == 2 else 0.2), 0

    return write_community(
        folder / "in", HOMES, market=tables, prices=prices, extra={"tank": HEATER}, **options
    )


def heated_wh(out):
    """By local hour."""
    rows = [row for row in read_csv(out / "flows.csv") if row["member"] == "tank"]
    return [
        sum(Decimal(row["flex_wh"]) for row in rows[m : m + 60]) for m in range(0, len(rows), 60)
    ]


@pytest.mark.slow
def test_an_installed_package_is_listed_with_its_settings():
    listed = {entry["name"]: entry for entry in deltagrid("plugins", "--json").json}
    assert listed["cheap-hours"]["package"] == "deltagrid-cheap-hours"
    assert listed["cheap-hours"]["settings"] == {"under_per_kwh": "0.05"}


@pytest.mark.parametrize("command", [["simulate"], ["testbed", "--until", "04:00"]])
def test_the_example_moves_a_heater_to_the_cheap_hour(tmp_path, command):
    ran = deltagrid(*command, community(tmp_path), "--out", tmp_path, "--plugin", "cheap-hours")
    assert ran.code == 0, ran.err
    assert heated_wh(tmp_path)[:4] == [0, 0, 1500, 0]
    plan = [row for row in read_csv(tmp_path / "series.csv") if row["member"] == "tank"]
    assert [row["time"][11:13] for row in plan if float(row["value"])] == ["02"] * 4
    assert plan[0]["producer"] == "cheap-hours 1.0"


@pytest.mark.parametrize(
    ("tables", "options", "cause"),
    [
        ("", ["--plugin", "cheap-hour"], "cheap-hours"),
        (
            "[plugin.cheap-hours]\nunder_per_kw = 1",
            [],
            "plugin.cheap-hours.under_per_kw: unknown key",
        ),
        ("[plugin.cheap-hours]\nunder_per_kwh = 11", [], "must be at most 10"),
    ],
)
def test_a_wrong_name_or_setting_stops_the_run_before_it_starts(tmp_path, tables, options, cause):
    ran = deltagrid("simulate", community(tmp_path, tables), "--out", tmp_path / "out", *options)
    assert ran.code == 2
    assert cause in ran.err
    assert not (tmp_path / "out").exists()


def test_a_plugin_sees_the_past_and_its_peers_and_no_more(tmp_path):
    simulate(community(tmp_path, "[plugin.cheap-hours]\n[plugin.spy]", days=2), tmp_path)
    seen = {}
    for row in read_csv(tmp_path / "series.csv"):
        if row["member"] == "tank" and row["producer"] == "spy 0":
            seen.setdefault(row["series"], []).append(float(row["value"]))
    assert set(seen["history_s"][1:]) == {0}
    assert seen["demand_w"][:4] == pytest.approx([-1, 0, 100, 200], abs=0.1)
    assert seen["prices_h"][18:22] == [6, 5, 28, 27]
    assert seen["rounds"][3] == seen["others"][3] == seen["neighbours"][3] == 1


@pytest.mark.parametrize(
    ("settings", "hours_wh"),
    [
        ("power_w = 1e9", {0: 1500, 1: 1500, 2: 600}),
        ("power_w = -1e9\nspare_w = 0", {21: 600, 22: 1500, 23: 1500}),
        ("power_w = 0\nspare_w = 600", {10: 590, 11: 600, 12: 10, 22: 925, 23: 1475}),
    ],
)
def test_the_agent_bounds_proposals_and_still_fills_the_tank(tmp_path, settings, hours_wh):
    homes = HOMES | {"tank": (0, 0)}
    path = write_community(
        tmp_path / "in", homes, market=f"[plugin.proposer]\n{settings}", extra={"tank": HEATER}
    )
    assert simulate(path, tmp_path)["heaters_not_full"] == []
    heated = {hour: float(energy) for hour, energy in enumerate(heated_wh(tmp_path)) if energy}
    assert heated == pytest.approx(hours_wh, abs=25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("does", "problem"), [("raise", "on purpose"), ("die", "its process failed"), ("nan", "finite")]
)
def test_a_failing_plugin_is_reported_and_changes_no_bill(tmp_path, does, problem):
    simulate(community(tmp_path), tmp_path / "plain")
    path = community(tmp_path, f'[plugin.unruly]\ndoes = "{does}"')
    printed = subprocess.check_output([*COMMAND, "simulate", path, "--out", tmp_path, "--json"])
    assert problem in json.loads(printed)["plugin_problems"][0]
    assert bills(tmp_path) == bills(tmp_path / "plain")


@pytest.mark.slow
def test_a_plugin_that_hangs_is_ended_once_and_the_run_goes_on(tmp_path):
    path = community(tmp_path)
    scenario = load_scenario(path)
    with LabPlugins(choose({"unruly": {"does": "hang"}}, path)) as plugins:
        plugins.check(scenario)
        plugins.timeout_s = 3
        simulation.simulate(scenario, tmp_path / "ledger", plugins=plugins)
        assert plugins.problems == ["plugin unruly: it took over 3 s"]


@pytest.mark.slow
def test_a_node_trades_and_runs_one_plugin_while_another_computes_without_end(tmp_path):
    plugins = {"unruly": {"does": "compute"}, "cheap-hours": {"under_per_kwh": 1.0}}
    with Neighbourhood(tmp_path, timing=TIMING) as street:
        street.power_w["sun"] = (0, 0)
        street.edit("tank", lambda node: node.update(plugin=plugins))
        street.start(*street.houses)
        heater = street.houses["tank"].ieds["heater"]
        wait_until(lambda: heater.setpoint_w == 1500, 120)
        wait_until(lambda: "heater_plan" in street.get("tank", "/home/1")[1])
        street.wait_for_slots(4)
        assert heater.setpoint_w == 1500
        street.processes["tank"].terminate()
        assert street.processes["tank"].wait(60) == 0


@pytest.mark.slow
def test_a_busy_plugin_ends_when_its_node_is_killed(tmp_path):
    with Neighbourhood(tmp_path) as street:
        street.edit("tank", lambda node: node.update(plugin={"unruly": {"does": "compute"}}))
        node = subprocess.Popen(
            [*COMMAND, "node", "run", street.path("tank")], stderr=subprocess.PIPE, text=True
        )
        street.callback(node.kill)
        assert "noise\n" in node.stderr
        node.kill()
        node.communicate(timeout=60)  # the plugin's process holds this pipe open while it lives
