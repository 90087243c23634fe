"""`init`, on folders of synthetic meter files."""

import json
import re
import shutil
import tomllib
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from deltagrid.files.scenario import load_scenario
from deltagrid.web.report.assets import chart_library_path
from tests.node.lab.study.test_study_sun import pvgis
from tests.runs import bills, deltagrid, read_csv, simulate

EXAMPLE = Path(__file__).parents[3] / "examples" / "meter-files"


def meter(path, kwh=1, *, heading="import_kwh", day="2025-06-14", days=1, minutes=60, zone=None):
    """Write a file with the same energy in each row. With a zone, its times have no offset."""
    start = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone or "UTC")).astimezone(UTC)
    times = [start + timedelta(minutes=m) for m in range(0, days * 1440, minutes)]
    texts = [f"{t.astimezone(ZoneInfo(zone)):%F %H:%M}" if zone else t.isoformat() for t in times]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"time,{heading}\n" + "".join(f"{text},{kwh}\n" for text in texts))
    return path


def init(folder, *options):
    ran = deltagrid("init", folder, "--json", *options)
    assert ran.code == 0, ran.err
    return ran.json


def totals(found):
    return {home["id"]: (home["import_kwh"], home["export_kwh"]) for home in found["homes"]}


@pytest.fixture(autouse=True)
def a_computer_in_utc(monkeypatch):
    monkeypatch.setenv("TZ", "UTC")


def test_files_are_grouped_by_folder_and_by_name(tmp_path):
    meter(tmp_path / "mill" / "a.csv", 1, days=2)
    meter(tmp_path / "mill" / "b.csv", 2, days=2, heading="export_kwh")
    meter(tmp_path / "barn_import.csv", 3, days=2)
    meter(tmp_path / "barn-export.csv", 4, days=2, heading="export_kwh")
    meter(tmp_path / "flat1 2025-06-14.csv", 5)
    meter(tmp_path / "flat1 2025-06-15.csv", 5, day="2025-06-15")
    meter(tmp_path / "data (1).csv", 6, days=2)
    shutil.copy(meter(tmp_path / "flat2.csv", 7, days=2), tmp_path / "flat2 (1).csv")
    meter(tmp_path / "data (2).csv", 8, days=2)
    (tmp_path / "notes.txt").write_text("Ask the mill.\n")
    found = init(tmp_path)
    per_hour = {"mill": (1, 2), "barn": (3, 4), "flat1": (5, 0), "flat2": (7, 0)}
    per_hour |= {"data-(1)": (6, 0), "data-(2)": (8, 0)}
    assert totals(found) == {name: (48 * a, 48 * b) for name, (a, b) in per_hour.items()}
    assert list(found["unused"]) == [str(tmp_path / "notes.txt")]
    assert sum(load_scenario(tmp_path / "community.toml").pv_milliwh["barn"]) == 192 * 10**6


def test_assumptions_are_printed_commented_and_repeated_in_the_results(tmp_path):
    meter(tmp_path / "a.csv", 1)
    meter(tmp_path / "b.csv", 0.5, heading="export_kwh", minutes=15)
    ran, path = deltagrid("init", tmp_path), tmp_path / "community.toml"
    for sentence in ("the time zone is UTC", "the currency is EUR", "buying from the grid costs"):
        assert sentence in ran.out
        assert f"# ASSUMED: {sentence}" in path.read_text()
    summary = simulate(path, tmp_path / "out")
    assert (summary["slots"], summary["traded_kwh"], len(summary["notes"])) == (96, 24, 2)
    assert deltagrid("study", "compare", path).code == 0

    before = path.read_text()
    assert "--force" in deltagrid("init", tmp_path).err
    assert path.read_text() == before
    options = "--timezone", "Europe/Oslo", "--currency", "NOK", "--buy", 1.5, "--sell", 0.5
    found = init(tmp_path, "--force", *options)
    assert (found["assumed"], found["unused"], load_scenario(path).notes) == ([], {}, ())


@pytest.mark.parametrize(
    ("zone", "day", "currency"),
    [("Europe/London", "2025-03-29", "GBP"), ("America/New_York", "2025-11-01", "USD")],
)
def test_the_clock_change_shows_the_zone(tmp_path, zone, day, currency):
    path = meter(tmp_path / "a.csv", day=day, days=3, zone=zone)
    rows = path.read_text().splitlines()
    path.write_text("\n".join([rows[0], *(f"{row}.{n % 2}" for n, row in enumerate(rows[1:]))]))
    found = init(tmp_path)
    assert (found["timezone"], found["currency"]) == (zone, currency)
    assert (totals(found), found["homes"][0]["gaps"]) == ({"a": (approx(75.6), 0)}, [])


def test_periods_that_differ_and_gaps(tmp_path):
    path = meter(tmp_path / "a.csv", days=4)
    path.write_text(re.sub("2025-06-16T05.*\n", "", path.read_text()))
    meter(tmp_path / "old.csv", day="2023-01-01", days=2)
    assert "no two homes have a day in common" in deltagrid("init", tmp_path).err
    meter(tmp_path / "b.csv", day="2025-06-16", days=3)
    found = init(tmp_path)
    assert [home["id"] for home in found["homes"] if home["left_out"]] == ["old"]
    assert "b starts last and a ends first" in "".join(found["warnings"])
    scenario = load_scenario(tmp_path / "community.toml")
    assert {name: sum(e) / 10**6 for name, e in scenario.demand_milliwh.items()} == {
        "a": 48,
        "b": 48,
    }
    assert "filled by estimate: a (1 h)" in "".join(scenario.notes)


def test_prices_and_pvgis_are_recognised(tmp_path):
    meter(tmp_path / "mill" / "m.csv", "0,1", heading="import_kwh,export_kwh")
    pvgis(tmp_path / "mill" / "roof.json")
    meter(tmp_path / "spot.csv", 0.04, heading="price_per_kwh", minutes=15)
    meter(tmp_path / "older.csv", 0.09, heading="price_per_kwh", day="2020-01-01")
    found = init(tmp_path, "--out", path := tmp_path / "elsewhere" / "c.toml")
    assert (list(totals(found)), found["slot_seconds"]) == (["mill"], 900)
    assert "do not cover" in found["unused"][str(tmp_path / "older.csv")]
    scenario = load_scenario(path)
    assert {price[2:] for price in scenario.prices} == {(190_000, 40_000)}
    assert scenario.community.member("mill").pv_kw == 2
    assert deltagrid("study", "size", path, "--json").json["homes"][0]["yield_basis"] == "estimated"


def test_a_publisher_s_prices_set_the_currency_unless_another_is_given(tmp_path):
    meter(tmp_path / "a.csv")
    starts_ms = range(1_749_859_200_000, 1_749_945_600_000, 3_600_000)
    price = {"marketprice": 50, "unit": "Eur/MWh"}
    rows = [{"start_timestamp": ms, "end_timestamp": ms + 3_600_000} | price for ms in starts_ms]
    (tmp_path / "p.json").write_text(json.dumps({"object": "list", "data": rows}))
    found = init(tmp_path, "--timezone", "Europe/Zurich")
    assert (found["currency"], found["tariff"]["sell_file"]) == ("EUR", str(tmp_path / "p.json"))
    found = init(tmp_path, "--force", "--currency", "CHF")
    assert list(found["unused"].values()) == ["its prices are in EUR, not in CHF"]


def test_names_stay_text(tmp_path):
    names = ['a"b\\c', "<b>x", "=1+1", "é" * 100, "x\u202ey"]
    for number, name in enumerate([*names, "evil\n[market]\x1b[2J"], 1):
        meter(tmp_path / f"{name}.csv", number)
    ran = deltagrid("init", tmp_path)
    assert not re.search("[\x1b\u202e]", ran.out + ran.err)
    assert "rename it" in ran.out
    members = tomllib.loads((tmp_path / "community.toml").read_text("utf-8"))["member"]
    assert {m["profile"]["meter"][0] for m in members} == {f"{name}.csv" for name in names}
    assert simulate(tmp_path / "community.toml", tmp_path / "out")["members"] == 5


def test_a_folder_without_meter_files_gets_no_community(tmp_path):
    (tmp_path / "list.csv").write_text("name,phone\nmill,1\n")
    ran = deltagrid("init", tmp_path)
    assert (ran.code, (tmp_path / "community.toml").exists()) == (2, False)
    assert "list.csv" in ran.err


def test_months_are_local_and_add_up_to_the_bills(tmp_path):
    options = {"day": "2025-01-28", "days": 8, "zone": "Asia/Tokyo"}
    meter(tmp_path / "a.csv", 1, **options)
    meter(tmp_path / "b.csv", 1, heading="export_kwh", **options)
    init(tmp_path, "--timezone", "Asia/Tokyo", "--buy", 0.3, "--sell", 0.1)
    simulate(tmp_path / "community.toml", out := tmp_path / "out")
    rows = [(r["month"], r["member"], float(r["saved"])) for r in read_csv(out / "months.csv")]
    assert rows == [(month, name, 9.6) for month in ("2025-01", "2025-02") for name in "ab"]
    page = (out / "report.html").read_text("utf-8")
    assert "January 2025 (part)" in page
    assert page.count("<td>9.60</td>") == 4


@pytest.mark.slow
def test_the_example_goes_to_a_report_of_the_year(tmp_path):
    found = init(EXAMPLE, "--out", path := tmp_path / "community.toml")
    assert (found["timezone"], len(found["homes"])) == ("Europe/Berlin", 6)
    summary = simulate(path, out := tmp_path / "out")
    assert (summary["synthetic"], summary["slots"]) == (True, 8760)
    assert summary["cost_unshared"] - summary["cost"] == approx(0.17 * summary["traded_kwh"])
    months = read_csv(out / "months.csv")
    assert len(months) == 12 * 6
    for name, cost in bills(out).items():
        assert sum(Decimal(row["cost"]) for row in months if row["member"] == name) == cost
    assert (out / "report.html").stat().st_size - chart_library_path().stat().st_size < 100_000


def test_a_home_counts_once_however_its_downloads_are_filed(tmp_path):
    meter(tmp_path / "mill" / "hours.csv", 1, days=2)
    meter(tmp_path / "mill" / "quarters.csv", 0.25, days=2, minutes=15)
    shutil.copy(meter(tmp_path / "barn.csv", 2, days=2), tmp_path / "barn - Copy.csv")
    meter(tmp_path / "2025" / "forge.csv", 3, days=2)
    meter(tmp_path / "export" / "forge.csv", 4, days=2, heading="export_kwh")
    assert totals(init(tmp_path)) == {"mill": (48, 0), "barn": (96, 0), "forge": (144, 192)}
