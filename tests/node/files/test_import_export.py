"""Members that are known by their import and export. All values are synthetic."""

import json
import subprocess
import sys

import pytest

from deltagrid.files import profile_table
from deltagrid.files.scenario import load_scenario
from tests.runs import deltagrid, read_csv

HEAD = """
name = "test"
timezone = "UTC"
market.slot_seconds = 3600
tariff = {buy_per_kwh = 0.3, sell_per_kwh = 0.1}
"""


def hourly(header, *cells):
    rows = (f"2024-06-14 {n:02}:00,{cell}\n" for n, cell in enumerate(cells) if cell is not None)
    return f"time,{header}\n" + "".join(rows)


BOTH = hourly("import_kwh,export_kwh", "2,0", "0,3", "1,0")


@pytest.fixture
def community(write):
    def community(member, table=BOTH, shared=""):
        write("m.csv", table)
        return write("c.toml", f'{HEAD}{shared}\n[[member]]\nid = "a"\n{member}')

    return community


def kwh(scenario):
    series = scenario.demand_milliwh["a"], scenario.pv_milliwh["a"]
    return [[energy / 10**6 for energy in each] for each in series]


@pytest.mark.parametrize(
    ("member", "table"),
    [
        ('profile.meter = "m.csv"', BOTH),
        ('pv_kw = 4\nprofile.file = "m.csv"', BOTH),
        ('profile.meter = ["m.csv"]', hourly("Consumption (kWh)", 2, -3, 1)),
        ("", BOTH.replace("import", "a_import").replace("export", "a_export")),
        (
            'profile = {import_column = "x_kwh", export_column = "y_kwh"}',
            BOTH.replace("import", "x").replace("export", "y"),
        ),
        ('profile = {demand = "import_kwh", pv = "export_kwh"}', BOTH),
    ],
)
def test_every_way_to_give_import_and_export(community, member, table):
    scenario = load_scenario(community(member, table, 'simulation.profiles = "m.csv"'))
    assert kwh(scenario) == [[2, 0, 1], [0, 3, 0]]
    assert scenario.unknown_yields == ["a"]
    assert any("names export" in note for note in scenario.notes) == ("demand" in member)


def test_a_file_for_each_direction_and_one_from_the_inverter(community, write):
    write("out.csv", hourly("export_kwh", 0, 3, 0))
    write("roof.csv", hourly("made_kwh", 0.5, 2.5, 1))
    member = 'profile = {meter = ["m.csv", "out.csv"], file = "roof.csv", pv = "made_kwh"}'
    scenario = load_scenario(community(member, hourly("import_kwh", 2, 0, 1)))
    assert kwh(scenario) == [[2.5, 0, 2], [0.5, 3, 1]]
    assert scenario.unknown_yields == []
    assert "raised by 0.500 kWh" in "".join(scenario.warnings)


@pytest.mark.parametrize(("exported", "warns"), [(3, True), (0, False)])
def test_export_that_is_left_out_is_named(community, exported, warns):
    table = hourly("import_kwh,export_kwh", "2,0", f"0,{exported}")
    scenario = load_scenario(community('profile = {file = "m.csv", demand = "import_kwh"}', table))
    assert any("'export_kwh' of 'm.csv' is left out" in note for note in scenario.notes) == warns


def test_a_roof_s_production_is_not_taken_for_export(community):
    member = 'profile = {file = "m.csv", demand = "use_kwh", pv = "production_kwh"}'
    scenario = load_scenario(community(member, hourly("use_kwh,production_kwh", "1,2", "1,0")))
    assert (scenario.unknown_yields, scenario.notes) == ([], ())


def test_export_under_any_name_is_known_by_its_flow(community):
    member = 'profile = {file = "m.csv", demand = "x_kwh", pv = "y_kwh"}'
    scenario = load_scenario(community(member, hourly("x_kwh,y_kwh", "1,0", *["0,2"] * 6)))
    assert scenario.unknown_yields == ["a"]


def test_the_results_price_netting_and_report_no_yield(community, tmp_path):
    path = community('profile.meter = "m.csv"', hourly("import_kwh,export_kwh", "2,0.5", "1,3"))
    ran = deltagrid("simulate", path, "--out", tmp_path / "out", "--json")
    assert ran.json["cost"] == pytest.approx(1.5 * 0.3 - 2 * 0.1)
    assert ran.json["unknown_yields"] == ["a"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for text in (ran.err, page):
        assert "1.500 kWh within the same slot" in text
        assert "0.30 EUR more" in text
    assert "Supply seen by meters" in page
    (bill,) = read_csv(tmp_path / "out" / "bills.csv")
    assert (bill["pv_kwh"], float(bill["grid_sold_kwh"])) == ("", 2)


def test_a_gap_or_a_huge_power_is_refused_only_inside_the_period(community, refusal):
    member = 'profile.meter = "m.csv"'
    for last, cause in ((None, "there is a gap from 2024-06-14T03:00"), (500, "max_power_kw")):
        table = hourly("import_kwh", 2, 1, 2, last, 1)
        assert cause in refusal(load_scenario, community(member, table))
        scenario = load_scenario(community(member, table, 'simulation.until = "02:30"'))
        assert kwh(scenario)[0] == [2, 1, 1]


def test_demand_beside_a_meter_is_refused(community, refusal):
    path = community('profile = {meter = "m.csv", demand = "x"}')
    assert "profile.demand: give either" in refusal(load_scenario, path)


@pytest.mark.parametrize(("until", "cause"), [("2025-01-01", "limit is"), ("2024-01-21", "MB")])
def test_seconds_that_do_not_fit_are_refused_and_not_tried(write, tmp_path, until, cause):
    write("m.csv", f"time,demand_kw\n2023-12-01,1\n{until},1\n")
    text = HEAD.replace("3600", "1") + f'simulation.until = "{until}"\n'
    path = write("c.toml", text + '[[member]]\nid = "a"\nprofile.file = "m.csv"')
    arguments = ["deltagrid", "simulate", str(path), "--out", str(tmp_path / "out")]
    program = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30));"
        f"sys.argv = {json.dumps(arguments)}; from deltagrid.cli import main; main()"
    )
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ran.returncode == 2
    assert "too many to hold" in ran.stderr
    assert cause in ran.stderr


def test_an_unused_column_is_compared_with_few_names(write, refusal, monkeypatch):
    names = [f"home{number:03}" for number in range(60)]
    members = "".join(f'[[member]]\nid = "{name}"\n' for name in names)
    path = write("c.toml", f'{HEAD}simulation.profiles = "p.csv"\n{members}')
    header = ",".join(f"{name}_demand_kw,{name}_voltage" for name in names)
    sizes, closest = [], profile_table.closest

    def counting(word, choices, likeness):
        sizes.append(len(choices))
        return closest(word, choices, likeness)

    monkeypatch.setattr(profile_table, "closest", counting)
    write("p.csv", hourly(header, *[",".join("1" * 120)] * 2))
    assert len(load_scenario(path).ignored_columns) == 60
    assert max(sizes) <= 8
    write("p.csv", hourly(header.replace("031_voltage", "031_vp_kw"), *[",".join("1" * 120)] * 2))
    assert "did you mean 'home031_pv_kw'" in refusal(load_scenario, path)
