import csv
import gzip
import json
import subprocess
import sys
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

import pytest

from deltagrid.files.scenario import load_scenario

HEAD = """
name = "test"
timezone = "Europe/Berlin"
market.slot_seconds = 3600
tariff = {buy_per_kwh = 0.3, sell_per_kwh = 0.1}
[simulation]
"""
KONSTANZ = "data/household/opsd_konstanz_6homes_60min_cumulative_kwh.csv.gz"


def hourly(header, *cells):
    rows = (f"2024-06-14 {n:02}:00,{cell}\n" for n, cell in enumerate(cells) if cell is not None)
    return f"time,{header}\n" + "".join(rows)


def at(*rows):
    return "time,a_demand_kw\n" + "".join(f"{row}\n" for row in rows)


@pytest.fixture
def load(write):
    def load(table, settings="", member=""):
        write("p.csv", table)
        text = f'{HEAD}profiles = "p.csv"\n{settings}\n[[member]]\nid = "a"\n{member}'
        return load_scenario(write("c.toml", text))

    return load


def kwh(scenario, member="a"):
    return [energy / 10**6 for energy in scenario.demand_milliwh[member]]


@pytest.mark.parametrize(
    "table",
    [
        hourly("a_demand_w", 1000, 2000),
        hourly("A demand (Wh)", 1000, 2000),
        hourly("a_demand_kwh", 1, 2),
        hourly("a_demand_total_kwh", 50, 51, 53),
        "time,a_demand\n,W\n2024-06-14 00:00,1000\n2024-06-14 01:00,2000",
        "Date;Time;a_demand_kw\n14.06.24;00:00;1\n14.06.24;01:00;2",
        "utc_timestamp,a_demand_kw\n2024-06-13 22:00,1\n2024-06-13 23:00,2",
        at("1718316000,1", "1718319600000,2"),
        at("45457,1", "45457.04167,2"),
        at(*(f"2024-06-14 {t},{int(t[0]) + 1}" for t in ("1:30", "1:00", "0:30", "0:00"))),
    ],
)
def test_units_and_times_as_people_give_them(load, table):
    scenario = load(table)
    assert (scenario.first_slot * 3600, kwh(scenario)) == (1_718_316_000, [1, 2])
    assert not scenario.warnings


SETTLED = [
    (hourly("a_demand_kw", 1, None, 3, 3), 'gaps = "fill"', [1, 2, 3, 3], "1 gap, 60 minutes"),
    (hourly("a_demand_kw", 1, "", 3), 'gaps = "skip"', [1, 0, 3], "1 gap"),
    (hourly("a_demand_total_kwh", 1, "", 5, 6), 'gaps = "fill"', [2, 2, 1], "120 minutes"),
    (hourly("a_demand_total_kwh", 8, 9, 0, 3), 'faults = "fill"', [1, 2, 3], "counter falls"),
    (hourly("a_demand_total_kwh", 8, 9, 0, 11, 12), 'faults = "skip"', [1, 0, 0, 1], "in 2 int"),
    (hourly("a_demand_total_kwh", 8, 9, 900, 901), 'faults = "skip"', [1, 0, 1], "counter jumps"),
    (hourly("a_demand_kw", 1, -1), 'faults = "skip"', [1, 0], "negative in 1 interval"),
    (hourly("a_demand_kw", 1, 2) + "2024-06-14 01:00,3", 'duplicates = "last"', [1, 3], "1 row"),
    (at("01/02/2024 00:00,1", "01/02/2024 01:00,2"), "day_first = true", [1, 2], ""),
    (at("2024-10-27 02:00,2", "2024-10-27 03:00,3"), 'repeated_hour = "second"', [2, 3], ""),
    (at("2024-03-31 01:00,1", "2024-03-31 02:00,2"), 'file_timezone = "UTC"', [1, 2], ""),
    (
        at(*(f"2024-06-14 0:{m},3" for m in ("00", "20", "40", "45"))),
        "max_step_seconds = 1200",
        [3, 0.25],
        "",
    ),
    (hourly("a_demand_w", '"1,500"', 900), 'decimal_mark = "."', [1.5, 0.9], ""),
    (hourly("a_demand_kwh", *range(10)), 'unit = "total_kwh"', [1] * 9, ""),
]


@pytest.mark.parametrize(("table", "setting", "expected", "warning"), SETTLED)
def test_a_refusal_names_the_setting_that_resolves_it(
    load, refusal, table, setting, expected, warning
):
    assert setting.split()[0] in refusal(load, table)
    scenario = load(table, setting)
    assert kwh(scenario) == expected
    assert warning in "".join(scenario.warnings)


def test_stamps_at_the_ends_and_a_period(load):
    table = hourly("a_demand_kw", "", 2, 3, 4)
    settings = 'stamps = "end"\nfrom = 2024-06-14\nuntil = "01:30"'
    assert kwh(load(table, settings)) == [2, 1.5]


def test_a_unit_row_must_agree_with_the_heading(load, refusal):
    table = hourly("a_demand_kw", 1, 2).replace("kw\n", "kw\n,W\n")
    assert "the unit 'W' is not the one in the heading" in refusal(load, table)


def test_a_file_per_member_and_a_sum_of_different_units(load, write):
    write("b.csv", hourly("in_total_kwh,PV - roof (W)", "5,500", "6,250", "8,0"))
    b = '[[member]]\nid = "b"\nprofile.file = "b.csv"\n'
    b += 'profile.demand = "in_total_kwh + `PV - roof (W)`"'
    scenario = load(hourly("a_demand_kw", 1, 2, 3), member=b)
    assert (kwh(scenario), kwh(scenario, "b")) == ([1, 2], [1.5, 2.25])
    assert "cover different times" in scenario.warnings[0]


def test_a_workbook(load, tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    sheet.append(["Time", "a_demand_kw"])
    for hour in (0, 1):
        sheet.append([datetime.fromisoformat(f"2024-06-14T0{hour}:00"), 1.234])
    book.save(tmp_path / "p.xlsx")
    assert kwh(load((tmp_path / "p.xlsx").read_bytes())) == [1.234, 1.234]


def test_limits(load, refusal, write):
    assert "over 5,000 columns" in refusal(load, hourly("a_demand_kw" + ",x" * 5000))
    assert "over 1 MB" in refusal(load_scenario, write("c.toml", gzip.compress(b"#\n" * 10**6)))


def konstanz(shared, write, settings):
    text = f"{HEAD}profiles = '{shared / KONSTANZ}'\nunit = 'total_kwh'\n{settings}\n"
    for home in range(1, 7):
        feed = f"DE_KN_residential{home}"
        demand = f"{feed}_grid_import"
        text += f'[[member]]\nid = "home{home}"\n'
        if home in (3, 4, 6):
            demand += f" + {feed}_pv - {feed}_grid_export"
            text += f'pv_kw = 10\nprofile.pv = "{feed}_pv"\n'
        text += f'profile.demand = "{demand}"\n'
    return write("konstanz.toml", text)


@pytest.mark.slow
def test_six_konstanz_homes_simulate_for_a_month(shared, write, tmp_path):
    path = konstanz(shared, write, "from = 2016-06-01\nuntil = 2016-07-01\nfaults = 'skip'")
    program = Path(sys.executable).with_name("deltagrid")
    command = [program, "simulate", path, "--out", tmp_path / "out", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    summary = json.loads(run.stdout)
    assert summary["slots"] == 720
    with gzip.open(shared / KONSTANZ, "rt") as stream:
        rows = [
            row
            for row in csv.DictReader(stream)
            if "2016-05-31T22" < row["utc_timestamp"] < "2016-06-30T23"
        ]

    def rises(home, feed):
        values = [Decimal(row.get(f"DE_KN_residential{home}_{feed}", 0)) for row in rows]
        return [after - before for before, after in pairwise(values)]

    scenario, balances = load_scenario(path), []
    for home in range(1, 7):
        pv = rises(home, "pv") if home in (3, 4, 6) else [0] * 720
        flows = zip(rises(home, "grid_import"), pv, rises(home, "grid_export"), strict=True)
        demand = [bought + made - sold for bought, made, sold in flows]
        assert list(scenario.pv_milliwh[f"home{home}"]) == [e * 10**6 for e in pv]
        assert list(scenario.demand_milliwh[f"home{home}"]) == [max(e, 0) * 10**6 for e in demand]
        assert (f"'home{home}' is negative" in run.stderr) == (min(demand) < 0)
        balances.append([float(made - max(used, 0)) for made, used in zip(pv, demand, strict=True)])
    surplus = [sum(max(e, 0) for e in hour) for hour in zip(*balances, strict=True)]
    deficit = [sum(max(-e, 0) for e in hour) for hour in zip(*balances, strict=True)]
    assert summary["traded_kwh"] == pytest.approx(sum(map(min, surplus, deficit)))
    assert summary["cost_alone"] == pytest.approx(0.3 * sum(deficit) - 0.1 * sum(surplus))


def test_a_real_counter_jump_is_refused(shared, write, refusal):
    text = f"""{HEAD}profiles = '{shared / KONSTANZ}'
        unit = "total_kwh"
        from = 2017-07-07
        until = 2017-07-08T20:00:00
        gaps = "fill"
        [[member]]
        id = "a"
        profile.demand = "DE_KN_residential3_grid_import"
    """
    assert "the counter jumps" in refusal(load_scenario, write("c.toml", text))


@pytest.mark.slow
def test_refit_loads_as_it_is(shared, write):
    path = shared / "data/household/refit_house20_1min_w.csv.gz"
    text = f"""{HEAD}profiles = '{path}'
        unit = "w"
        file_timezone = "UTC"
        zero_is_gap = true
        gaps = "fill"
        [[member]]
        id = "a"
        profile.demand = "Aggregate"
    """
    scenario = load_scenario(write("c.toml", text))
    assert 8 < sum(kwh(scenario)) / len(scenario.slots) * 24 < 11
    assert "gaps" in scenario.warnings[0]
