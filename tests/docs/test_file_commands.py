"""`forecast`, `plan` and `reconcile`: their guides' commands, and files in other layouts."""

import re
import shlex
import shutil
from datetime import datetime, timedelta
from itertools import accumulate
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.common_meter import read_common_meter
from tests.runs import deltagrid, read_csv

PROJECT = Path(__file__).resolve().parents[2]
HOURS = [datetime.fromisoformat("2025-06-02") + timedelta(hours=n) for n in range(73)]
LOAD_KW = [1 + (hour.hour == 18) for hour in HOURS[:-1]]


def run_guide(name, folder, monkeypatch):
    """Run the commands that name an example, and give the last one's result."""
    shutil.copytree(PROJECT / "examples", folder / "examples")
    monkeypatch.chdir(folder)
    text = (PROJECT / "docs/guides" / name).read_text(encoding="utf-8").replace("\\\n", "")
    commands = re.findall(r"^ *deltagrid (.*examples/.*)$", text, re.MULTILINE)
    assert commands
    for command in commands:
        ran = deltagrid(*shlex.split(command))
        assert ran.code == 0, f"{command}\n{ran.out}{ran.err}"
    return ran


@pytest.mark.slow
def test_the_guide_to_forecasts(tmp_path, monkeypatch):
    assert "holidays" in run_guide("forecast.md", tmp_path, monkeypatch).out
    noon = {row["time"][:13]: float(row["forecast"]) for row in read_csv(tmp_path / "out.csv")}
    assert noon["2025-05-01T12"] < 0.7 * noon["2025-05-02T12"]


@pytest.mark.slow
def test_the_guide_to_reconciliation(tmp_path, monkeypatch):
    _, totals, gap, *_ = run_guide("statements.md", tmp_path, monkeypatch).out.splitlines()
    assert f"{totals}\n   {gap}" in (PROJECT / "docs/guides/statements.md").read_text("utf-8")


def test_the_guide_to_plans(tmp_path, monkeypatch):
    assert "Drew the plan" in run_guide("planner.md", tmp_path, monkeypatch).out
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def write(path, header, times, values):
    rows = (f"{time:%d.%m.%Y %H:%M};{value}\n" for time, value in zip(times, values, strict=True))
    path.write_text(f"{header}\n{''.join(rows)}")
    return path


@pytest.mark.parametrize(
    ("header", "times", "values", "options"),
    [
        ("time;load_w", HOURS[:-1], [1000 * kw for kw in LOAD_KW], ()),
        ("time;demand_kwh", HOURS[1:], LOAD_KW, ("--set", "stamps=end")),
        ("time;load_total_kwh", HOURS, [0, *accumulate(LOAD_KW)], ()),
        ("time;Main", HOURS[:-1], LOAD_KW, ("--column", "Main", "--set", "unit=kw")),
        ("Messzeitpunkt Ende;Verbrauch (kWh)", HOURS[1:], LOAD_KW, ()),
    ],
    ids=range(5),
)
def test_a_load_in_any_layout_gives_the_same_forecast(tmp_path, header, times, values, options):
    path = write(tmp_path / "load.csv", header, times, values)
    ran = deltagrid("forecast", "load", path, "--method", "persistence", "--json", *options)
    assert ran.code == 0, ran.err
    assert ran.json["issued"] == "2025-06-05T00:00:00+00:00"
    assert [row["forecast"] for row in ran.json["values"]] == LOAD_KW[:24]


def test_export_is_not_forecast_as_a_load_or_a_yield(tmp_path):
    path = write(tmp_path / "meter.csv", "time;export_kwh", HOURS[:-1], LOAD_KW)
    assert "only export" in deltagrid("forecast", "load", path).err
    assert "'pv_kw' is missing" in deltagrid("forecast", "pv", path, "--lat", 48, "--lon", 8).err


def test_a_plan_reads_other_units_end_stamps_and_gaps(tmp_path):
    (tmp_path / "site.toml").write_text("[grid]")
    rows = ["2000;30;5", ";20;5", "1000;10;5"]
    path = write(
        tmp_path / "f.csv", "time;Demand (Wh);Buy (ct/kWh);Sell (ct/kWh)", HOURS[1:4], rows
    )
    command = "plan", tmp_path / "site.toml", path, "--json", "--set", "stamps=end"
    assert "demand_kw at 2025-06-02T01:00" in deltagrid(*command).err
    plan = deltagrid(*command, "--set", "gaps=fill").json
    assert (plan["time"][0], plan["grid_kw"]) == ("2025-06-02T00:00:00+00:00", [2, 1.5, 1])
    assert plan["cost"] == pytest.approx(1.0) and "1 gap filled" in plan["warnings"][-1]


def test_the_common_meter_may_come_as_an_operators_two_files(tmp_path):
    paths = [
        write(tmp_path / f"{name}.csv", f"Ende;{name} (kWh)", HOURS[1:3], values)
        for name, values in (("Bezug", [3, 0]), ("Einspeisung", [0, 2]))
    ]
    periods, _ = read_common_meter(paths, ZoneInfo("UTC"))
    first_s = 1_748_822_400
    assert [period[:4] for period in periods] == [
        (first_s, first_s + 3600, 3_000_000, 0),
        (first_s + 3600, first_s + 7200, 0, 2_000_000),
    ]
