"""Whole nodes and IEDs over real MMS and GOOSE."""

import signal
import subprocess
from decimal import Decimal

import pytest

from deltagrid.files.scenario import load_scenario
from deltagrid.lab.options import narrowed
from deltagrid.lab.results.files import write_results
from deltagrid.lab.testbed import open_testbed
from deltagrid.service.describe import describe
from tests.components import need_raw_sockets, program, wait_until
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

HOMES = {"sun": (between(10, 12, 1.8), 0.3), "tank": (0, 0.3), "flat": (0, 0.6)}
MORNING = ["--from", "09:30", "--until", "11:00"]


@pytest.fixture
def community(tmp_path):
    return write_community(tmp_path / "in", HOMES, extra={"tank": HEATER})


@pytest.mark.slow
def test_eighteen_measured_homes_cost_what_the_simulation_says(shared, tmp_path):
    sunny = shared / "scenarios" / "sunny" / "community.toml"
    summary = deltagrid("testbed", sunny, "--out", tmp_path / "bed", "--json").json
    simulated = simulate(sunny, tmp_path / "simulated")
    assert (summary["members"], summary["settled_slots"]) == (18, 1440)
    assert summary["cost"] == pytest.approx(simulated["cost"], rel=0.02)
    assert (summary["estimated_kwh"], summary["heaters_not_full"]) == (0, [])
    verify = ["audit", "verify", tmp_path / "bed" / "ledger", "--expect-head", summary["head"]]
    assert deltagrid(*verify).code == 0


def heated_wh(out):
    return sum(Decimal(row["flex_wh"]) for row in read_csv(out / "flows.csv"))


def test_an_order_reaches_a_neighbours_heater_by_goose(community, tmp_path):
    need_raw_sockets()
    summary = deltagrid("testbed", community, "--out", tmp_path, *MORNING, "--json").json
    assert [path.split()[0] for path in summary["orders_by"]] == ["GOOSE"]
    assert heated_wh(tmp_path) == pytest.approx(59 * 10, abs=1)  # 600 W from 10:01


def test_without_the_right_to_send_goose_orders_go_by_mms(community, tmp_path):
    need_raw_sockets()
    plain = [program("setpriv"), "--bounding-set=-net_raw", "--inh-caps=-net_raw"]
    command = [*plain, *COMMAND, "testbed", community, "--out", tmp_path, *MORNING]
    assert "took orders by MMS control" in subprocess.check_output(command, text=True)
    assert heated_wh(tmp_path) == pytest.approx(59 * 10, abs=1)


def test_members_join_and_leave(tmp_path):
    terms = {"tank": 'joins = "00:20"', "flat": 'leaves = "00:45"'}
    community = write_community(tmp_path / "in", HOMES, extra=terms)
    assert deltagrid("testbed", community, "--out", tmp_path, "--until", "02:00").code == 0
    demand_kwh = {"sun": "0.6", "tank": "0.5", "flat": "0.45"}
    assert bills(tmp_path, "grid_bought_kwh") == {k: Decimal(v) for k, v in demand_kwh.items()}


@pytest.mark.slow
def test_a_stop_request_closes_the_books_on_what_has_run(community, tmp_path):
    command = [*COMMAND, "testbed", community, "--out", tmp_path, "--speed", "600"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        ledger = tmp_path / "ledger"
        wait_until(lambda: ledger.exists() and deltagrid("audit", "rounds", ledger, "--json").json)
        process.send_signal(signal.SIGTERM)
        assert b"stopped early" in process.communicate()[1]
    assert process.returncode == 130
    slots = len(read_csv(tmp_path / "flows.csv")) // 3
    assert 60 <= slots < 1440
    assert bills(tmp_path, "grid_bought_kwh")["flat"] == Decimal("0.01") * slots


@pytest.mark.parametrize(
    "options", [["--members", "4"], ["--from", "25:00"], ["--from", "11:00", "--until", "10:00"]]
)
def test_bad_options_are_named(community, tmp_path, options):
    ran = deltagrid("testbed", community, "--out", tmp_path / "out", *options)
    assert ran.code == 2
    assert options[0] in ran.err
    assert not (tmp_path / "out").exists()


def run_with_fault(community, out, fault):
    """Two night hours, in which `flat` uses 1.2 kWh. `fault(testbed, minute)` runs after each."""
    scenario = narrowed(load_scenario(community), None, "02:00", None)
    minutes = iter(range(1, 121))
    with open_testbed(scenario, community, out / "ledger") as testbed:
        testbed.houses["flat"].imported_milliwh = 5 * 10**9
        testbed.run(lambda: fault(testbed, next(minutes)))
    write_results(out, scenario.slots)
    return bills(out, "grid_bought_kwh")["flat"], bills(out, "estimated_kwh")["flat"]


def show(testbed, **values):
    """From now on, the meter of `flat` shows these values."""
    house = testbed.houses["flat"]
    true = type(house).measurements
    house.measurements = lambda *w: (
        (m := true(house, *w)) | {"meter": m["meter"]._replace(**values)}
    )


@pytest.mark.parametrize("shown", [0, 4e9, None, float("nan")])
def test_a_meter_that_shows_nonsense_for_a_while_changes_no_total(community, tmp_path, shown):
    def fault(testbed, minute):
        if minute in (30, 50):
            show(testbed, **({"forward_wh": shown} if minute == 30 else {}))

    assert run_with_fault(community, tmp_path, fault) == (Decimal("1.2"), Decimal("0.21"))


@pytest.mark.parametrize("new_milliwh", [0, 9 * 10**9])
def test_a_meter_that_resets_or_jumps_for_good_changes_no_total(community, tmp_path, new_milliwh):
    def fault(testbed, minute):
        if minute == 30:
            testbed.houses["flat"].imported_milliwh = new_milliwh

    assert run_with_fault(community, tmp_path, fault) == (Decimal("1.2"), Decimal("0.03"))


@pytest.fixture
def _short_patience(monkeypatch):
    """A home that doubts its clock signs nothing, so each wait for it runs to the end."""
    monkeypatch.setattr("deltagrid.lab.testbed._PATIENCE_S", 2)


def set_clock(testbed, offset_s, name="flat"):
    testbed.nodes[name].local.clock.time_s = lambda: testbed.time_s() + offset_s


@pytest.mark.slow
@pytest.mark.parametrize("offset_s", [-3600, -1.7e9, 10 * 365 * 86_400])
@pytest.mark.usefixtures("_short_patience")
def test_a_wrong_clock_reports_nothing_until_it_is_right_again(community, tmp_path, offset_s):
    def fault(testbed, minute):
        if minute in (40, 70):
            problems = describe(testbed.nodes["flat"]).problems
            assert any("the clock" in problem for problem in problems) == (minute == 70)
            set_clock(testbed, offset_s if minute == 40 else 0)

    assert run_with_fault(community, tmp_path, fault) == (Decimal("1.2"), Decimal("0.31"))
    rows = [row for row in read_csv(tmp_path / "flows.csv") if row["member"] == "flat"]
    assert {row["demand_wh"] for row in rows} == {"10.000"}


@pytest.mark.slow
@pytest.mark.usefixtures("_short_patience")
def test_a_clock_that_ran_ahead_is_believed_again_once_a_round_agrees(community, tmp_path):
    def fault(testbed, minute):
        if minute in (20, 25):
            set_clock(testbed, 86_400 if minute == 20 else 0)

    assert run_with_fault(community, tmp_path, fault)[0] == Decimal("1.2")


@pytest.mark.usefixtures("_short_patience")
def test_a_heater_is_left_to_its_own_control_while_the_clock_is_in_doubt(community, tmp_path):
    setpoints_w = []

    def fault(testbed, minute):
        setpoints_w.append(testbed.houses["tank"].ieds["heater"].setpoint_w)
        if minute in (10, 25):
            set_clock(testbed, 10**9 if minute == 10 else 0, "tank")

    run_with_fault(community, tmp_path, fault)
    assert [setpoints_w[minute] for minute in (9, 24, 26)] == [0, None, 0]


def test_a_tank_is_known_to_be_full_while_the_grid_meter_is_silent(tmp_path):
    heater = 'heater = { power_kw = 1.5, capacity_kwh = 0.5, top_up_from = "00:30" }'
    community = write_community(tmp_path / "in", HOMES, extra={"flat": heater})
    setpoints_w = []

    def fault(testbed, minute):
        setpoints_w.append(testbed.houses["flat"].ieds["heater"].setpoint_w)
        if minute in (10, 100):
            show(testbed, **({"forward_wh": None} if minute == 10 else {}))

    run_with_fault(community, tmp_path, fault)
    assert setpoints_w == [*[0] * 30, *[1500] * 20, *[0] * 70]
