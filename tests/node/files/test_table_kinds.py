"""The kinds of table as every command reads them, without the recognition of meter files."""

import gzip
from math import isnan
from zipfile import ZIP_DEFLATED, ZipFile
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.columns import Quantity, read_time_series
from deltagrid.files.layout import Layout
from deltagrid.files.limits import MAX_ROWS
from deltagrid.files.scenario import load_scenario
from deltagrid.files.series import read_columns
from deltagrid.files.table import open_table
from tests.node.files.synthetic_meters import AUTUMN, VIENNA, counters, home, kwh, text, truth

DAYS = home(AUTUMN, 30)
STARTS = [start for start, *_ in truth(DAYS)]
COMMUNITY = """
name = "test"
timezone = "Europe/Vienna"
market.slot_seconds = 1800
tariff = {buy_per_kwh = 0.3, sell_per_kwh = 0.1}
[[member]]
id = "a"
profile.file = "p.csv"
"""
TIMES = {
    "an end by its heading": ("Ende", lambda i: f"{i.end:%F %R}"),
    "an end by the day's shape": ("time", lambda i: i.end.isoformat()),
    "an unknown heading": ("Időpont", lambda i: f"{i.start:%F %R}"),
    "both ends": ("bis;von", lambda i: f"{i.end:%F %R};{i.start:%F %R}"),
    "numbered periods": ("Date;Period", lambda i: f"{i.start:%F};{i.number}"),
    "a span": ("Date;Interval", lambda i: f"{i.start:%F;%R}-{i.end:%R}"),
}


@pytest.fixture
def simulate(write):
    def simulate(content, settings):
        write("p.csv", content)
        return load_scenario(write("c.toml", COMMUNITY + settings))

    return simulate


@pytest.mark.parametrize("name", TIMES)
def test_no_reader_is_an_interval_late(write, simulate, name):
    heading, time = TIMES[name]
    content = text(f"{heading};a_wh", (f"{time(i)};{i.bought_wh}" for i in DAYS))
    path, expected = write("t.csv", content), [i.bought_wh for i in DAYS]
    columns = read_columns(path, VIENNA, ["a_wh"])
    assert (list(columns.seconds), list(columns.values["a_wh"])) == (STARTS, expected)
    assert bool(columns.warnings) == ("shape" in name)
    table = open_table(path, ["time", "a_wh"])
    assert (
        list(read_time_series(table, VIENNA, ["a_wh"], Quantity(1, 0, 1e4, "")).seconds) == STARTS
    )
    scenario = simulate(content, 'profile.demand = "a_wh"')
    assert scenario.first_slot * 1800 == STARTS[0]
    assert [milliwh / 1000 for milliwh in scenario.demand_milliwh["a"]] == expected


def test_the_setting_overrules_the_shape_of_the_day(write):
    path = write("t.csv", text("time,a", (f"{i.end.isoformat()},1" for i in DAYS)))
    columns = read_columns(path, VIENNA, ["a"], layout=Layout(stamps="start"))
    assert (columns.seconds[0], columns.warnings) == (STARTS[1], ())


def test_whole_days_of_another_zone_are_not_ends(write):
    hours = home("2025-01-14", zone=ZoneInfo("UTC"))
    for zone in ZoneInfo("UTC"), VIENNA:  # in Vienna, they run from 01:00 to 00:00
        rows = (f"{i.start.astimezone(zone).isoformat()},1" for i in hours)
        columns = read_columns(write("t.csv", text("time,a", rows)), VIENNA, ["a"])
        assert columns.seconds[0] == hours[0].start.timestamp()


def test_times_that_only_begin_like_ends_give_a_warning(write):
    path = write("t.csv", text("time,a", (f"{i.end.isoformat()},1" for i in DAYS[:-7])))
    assert 'set stamps = "end"' in read_columns(path, VIENNA, ["a"], layout=Layout()).warnings[0]


def test_registers_are_named_like_columns_and_never_mixed(simulate, refusal):
    rows = (
        f"{i.start.isoformat()},{name},{wh},Wh"
        for i in DAYS
        for name, wh in (("Oven", i.bought_wh), ("Roof", i.sold_wh))
    )
    content = text("time,register,value,unit", rows)
    scenario = simulate(content, 'profile.demand = "Oven"\nprofile.pv = "Roof"')
    assert list(scenario.pv_milliwh["a"]) == [1000 * i.sold_wh for i in DAYS]
    settings = 'profile.demand = "value"\nprofile.unit = "wh"\nprofile.duplicates = "last"'
    assert "rows for each of 'Oven', 'Roof'" in refusal(simulate, content, settings)


def test_dropping_rows_is_not_advised_for_a_second_series(write, refusal):
    rows = (f"{i.start.isoformat()},{name},1" for i in DAYS for name in ("north", "south"))
    path = write("t.csv", text("time,site,a", rows))
    message = refusal(read_columns, path, VIENNA, ["a"], layout=Layout())
    assert "differ in the column 'site'" in message and "duplicates" not in message


def test_skipping_is_not_advised_for_export(simulate, refusal):
    rows = (f"{i.start.isoformat()},{i.bought_wh - i.sold_wh}" for i in DAYS)
    message = refusal(simulate, text("time,a_wh", rows), 'profile.demand = "a_wh"')
    assert "profile.meter" in message and "faults" not in message.rpartition(".csv")[2]


@pytest.mark.parametrize(("wrong", "setting"), [("4321", ""), ("0", 'profile.faults = "fill"')])
def test_a_dip_is_counted_once(simulate, wrong, setting):
    readings = counters(DAYS)
    cells = [wrong if n == 5 else kwh(bought) for n, (_, bought, _) in enumerate(readings)]
    rows = (f"{time.isoformat()},{cell}" for (time, *_), cell in zip(readings, cells, strict=True))
    scenario = simulate(text("time,demand_total_kwh", rows), setting)
    assert sum(scenario.demand_milliwh["a"]) == 1000 * sum(i.bought_wh for i in DAYS)
    assert "left out 1 reading" in scenario.warnings[0]


def test_short_rows_footers_and_unknown(write):
    rows = "2025-06-14 00:00,1\n2025-06-14 01:00,unknown,ok\ntime,a,note\n2025-06-14 02:00,3,a, b"
    path = write("t.csv", f"time,a,note\n{rows}\n\nAverage,2\nMade on 1.7.2025\nMeter,1234")
    first, second, third = read_columns(path, VIENNA, ["a"]).values["a"]
    assert (first, isnan(second), third) == (1, True, 3)


def test_text_between_rows_is_no_footer(write, refusal):
    path = write("t.csv", "time,a\n2025-06-14 00:00,1\nExport\n2025-06-14 01:00,1")
    assert "line 3, column 'time': 'Export' is not" in refusal(read_columns, path, VIENNA, ["a"])


@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 1)], ids=["text", "gzip"])
def test_rows_are_counted_before_any_is_read(write, refusal, pack):
    path = write("t.csv", pack(b"time,a\nnever,1\n" + b"\n" * MAX_ROWS))
    assert "has over 5,000,000 rows" in refusal(read_columns, path, VIENNA, ["a"])


def test_a_workbook_is_counted_too(tmp_path, refusal):
    with ZipFile(path := tmp_path / "t.xlsx", "w", ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", f'<row r="1"/><row r="{MAX_ROWS + 1}"/>')
    assert "has over 5,000,000 rows" in refusal(read_columns, path, VIENNA, ["a"])
