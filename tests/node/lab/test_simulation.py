"""Small communities whose bills can be worked out on paper. Grid prices are 0.20 and 0.05."""

from decimal import Decimal

import pytest

from tests.runs import HEATER, between, bills, deltagrid, read_csv, simulate, write_community

# Supply equals demand, so the local price is midway: 0.125.
PAIR = {"seller": (1, 0), "buyer": (0, 1)}
TRIO = PAIR | {"idle": (0, 0)}


@pytest.fixture
def run(tmp_path):
    def run(homes, *options, **settings):
        community = write_community(tmp_path / "in", homes, **settings)
        summary = simulate(community, tmp_path, *options)
        return summary, pytest.approx({k: float(v) for k, v in bills(tmp_path).items()}, abs=1e-5)

    return run


def heated_wh(out, member, first="00:00", end="24:00"):
    rows = [row for row in read_csv(out / "flows.csv") if row["member"] == member]
    return [Decimal(row["flex_wh"]) for row in rows if first <= row["time"][11:16] < end]


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_days_when_the_clocks_change(run, tmp_path, day, hours):
    summary, costs = run(TRIO, day=day, extra={"idle": HEATER})
    assert summary["slots"] == summary["settled_slots"] == hours * 60
    assert costs == {"seller": -0.125 * hours, "buyer": 0.125 * hours, "idle": 3.6 * 0.2}
    assert sum(heated_wh(tmp_path, "idle", "20:00", "22:24")) == 3600
    times = [row["time"] for row in read_csv(tmp_path / "flows.csv")]
    assert len(set(times)) == hours * 60
    assert {time[-6:] for time in times} == {"+01:00", "+02:00"}


def test_negative_prices(run):
    _, costs = run(PAIR, prices=lambda _: (-0.02, -0.10))
    assert costs == {"seller": 24 * 0.06, "buyer": -24 * 0.06}


def test_each_quarter_hour_has_its_own_price(run):
    first_quarters = {"only": (0, lambda time: 2.4 if time.minute == 15 else 0)}
    _, costs = run(first_quarters, prices=lambda time: (0.1 + time.minute / 100, 0))
    assert costs == {"only": 24 * 0.6 * 0.25}


def test_zero_demand_sells_everything_to_the_grid(run):
    summary, costs = run({"a": (2, 0), "b": (0, 0)})
    assert costs == {"a": -48 * 0.05, "b": 0}
    assert summary["traded_kwh"] == 0


def test_one_member_pays_what_it_would_alone(run):
    summary, costs = run({"only": (between(10, 12, 1.5), 0.3)}, extra={"only": HEATER})
    assert costs == {"only": (22 * 0.3 + 3.6 - 2.4) * 0.2}
    assert summary["cost"] == summary["cost_alone"]


def test_a_member_joins_at_noon(run, tmp_path):
    _, costs = run(PAIR, extra={"buyer": 'joins = "12:00"'})
    assert costs == {"seller": -12 * (0.05 + 0.125), "buyer": 12 * 0.125}
    assert len(heated_wh(tmp_path, "buyer")) == 12 * 60


@pytest.mark.parametrize("leaver", ["seller", "buyer"])
def test_a_member_leaves_between_rounds(run, leaver):
    _, costs = run(PAIR, extra={leaver: 'leaves = "12:30"'})
    alone = {"seller": -11.5 * 0.05, "buyer": 11.5 * 0.2} | {leaver: 0}
    assert costs == {
        "seller": -12.5 * 0.125 + alone["seller"],
        "buyer": 12.5 * 0.125 + alone["buyer"],
    }


def test_an_absence_past_the_grace_period_is_billed_at_grid_prices(run, tmp_path):
    summary, costs = run(TRIO, "--offline", "buyer@10:00-16:00", market="grace_hours = 2")
    # The buyer last reported at 09:01. Its backlog comes two hours a round from 16:00, and by the
    # third of those rounds the slots before 14:01 have settled without it.
    late_hours = 5
    assert bills(tmp_path, "late_kwh") == {"seller": 0, "buyer": late_hours, "idle": 0}
    assert costs == {
        "seller": -(24 - late_hours) * 0.125 - late_hours * 0.05,
        "buyer": (24 - late_hours) * 0.125 + late_hours * 0.2,
        "idle": 0,
    }
    assert summary["waiting_kwh"] == 0


def test_slots_wait_for_a_member_who_is_still_away_at_the_end(run):
    summary, costs = run(TRIO, "--offline", "buyer@2026-06-14T22:30-2026-06-16T00:00")
    reported_slots = 22 * 60 + 1  # the first surplus set the hourly rounds to a minute past
    assert summary["settled_slots"] == reported_slots
    assert summary["waiting_kwh"] == pytest.approx((1440 - reported_slots) / 60, abs=1e-5)
    cost = reported_slots / 60 * 0.125
    assert costs == {"seller": -cost, "buyer": cost, "idle": 0}


def test_a_heater_may_run_at_the_communitys_power_limit(run):
    heater = "heater = { power_kw = 10, capacity_kwh = 20 }"
    _, costs = run({"a": (0, 0)}, market="max_power_kw = 10", extra={"a": heater})
    assert costs == {"a": 20 * 0.2}


def test_without_a_majority_the_market_pauses_and_then_catches_up(run):
    away = ["--offline", "buyer@03:00-24:00", "--offline", "idle@02:00-23:00"]
    summary, costs = run(TRIO, *away)
    assert summary["settled_slots"] == 1440
    assert costs == {"seller": -3, "buyer": 3, "idle": 0}


SUN_AND_TANK = {"sun": (between(10, 12, 1.2), 0), "tank": (0, 0), "idle": (0, 0)}


def test_a_surplus_heats_a_neighbours_water_from_the_next_slot(run, tmp_path):
    run(SUN_AND_TANK, extra={"tank": HEATER})
    assert heated_wh(tmp_path, "tank", "10:00", "12:02") == [0, *[20] * 120, 0]


def test_the_papers_trigger_misses_a_vanished_surplus_until_the_heartbeat(run, tmp_path):
    run(SUN_AND_TANK | {"sun": (between(10, 11, 1.2), 0)}, extra={"tank": HEATER})
    assert heated_wh(tmp_path, "tank", "11:01", "20:00") == [0] * 539
    homes = SUN_AND_TANK | {"sun": (lambda t: 1.2 * (t.hour == 10 and t.minute < 30), 0)}
    run(homes, "--trigger", "paper", extra={"tank": HEATER})
    assert heated_wh(tmp_path, "tank", "10:31", "11:02") == [*[20] * 30, 0]


def test_a_home_that_is_cut_off_drops_its_order(run, tmp_path):
    run(SUN_AND_TANK, "--offline", "tank@10:30-13:00", extra={"tank": HEATER})
    assert heated_wh(tmp_path, "tank", "10:29", "20:00") == [20, *[0] * 570]
    assert sum(heated_wh(tmp_path, "tank")) == 3600


@pytest.mark.parametrize(("sun_kw", "daytime_wh"), [(1.2, {0}), (1.8, {0, 25})])
def test_a_heater_that_cannot_modulate_runs_at_full_power_or_not(run, tmp_path, sun_kw, daytime_wh):
    heater = "heater = { power_kw = 1.5, capacity_kwh = 3.6, modulating = false }"
    run(SUN_AND_TANK | {"sun": (between(10, 12, sun_kw), 0)}, extra={"tank": heater})
    assert set(heated_wh(tmp_path, "tank", "00:00", "20:00")) == daytime_wh
    assert sum(heated_wh(tmp_path, "tank")) == 3600


def test_heaters_fill_again_each_day(run, tmp_path):
    summary, _ = run(SUN_AND_TANK, days=3, extra={"tank": HEATER})
    assert sum(heated_wh(tmp_path, "tank")) == 3 * 3600
    assert summary["heaters_not_full"] == []


def test_a_top_up_that_starts_too_late_is_reported(run):
    summary, _ = run({"a": (0, 0)}, extra={"a": HEATER.replace("20:00", "23:00")})
    assert summary["heaters_not_full"] == [
        {"member": "a", "date": "2026-06-14", "missing_kwh": 2.1}
    ]


def test_members_that_trigger_together_make_one_round(run, tmp_path):
    homes = {name: (between(10, 11, 3), 0) for name in "abcd"} | {"tank": (0, 0)}
    run(homes, extra={"tank": HEATER})
    rounds = deltagrid("audit", "rounds", tmp_path / "ledger", "--json").json
    assert [entry["time"][11:16] for entry in rounds if entry["cause"] == "delta"] == [
        "10:01",
        "11:01",
    ]


@pytest.mark.parametrize("slot_seconds", [10, 900, 3600])
def test_other_slot_lengths(run, slot_seconds):
    _, costs = run(PAIR, market=f"slot_seconds = {slot_seconds}")
    assert costs == {"seller": -3, "buyer": 3}


def test_a_leaver_that_never_reports_its_last_slots_is_named(run, tmp_path):
    away = ["--offline", "buyer@2026-06-14T11:50-2026-06-30T00:00"]
    summary, _ = run(TRIO, *away, market="grace_hours = 2", extra={"buyer": 'leaves = "12:00"'})
    assert summary["unreported_slots"] == {"buyer": 59}
    assert "buyer's bill lacks 59" in deltagrid("audit", "statement", tmp_path / "ledger").out


def test_closing_waits_for_a_member_without_whom_there_is_no_quorum(run):
    _, costs = run(PAIR, "--offline", "buyer@2026-06-14T00:00-2026-06-15T00:15")
    assert costs == {"seller": -3, "buyer": 3}
