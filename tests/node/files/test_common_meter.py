from decimal import Decimal
from math import isnan
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.common_meter import load_common_meter
from deltagrid.files.series import read_columns

UTC = ZoneInfo("UTC")
DAY = 1_718_323_200  # 2024-06-14


def hourly(header, *cells):
    rows = (f"2024-06-14 {n:02}:00,{cell}\n" for n, cell in enumerate(cells) if cell is not None)
    return f"time,{header}\n" + "".join(rows)


@pytest.fixture
def load(write):
    def load(text):
        return [
            ((start - DAY) / 3600, (end - DAY) / 3600, bought / 10**6, sold / 10**6, cost)
            for start, end, bought, sold, cost in load_common_meter(write("m.csv", text), UTC)
        ]

    return load


@pytest.mark.parametrize(
    "text",
    [
        hourly("import_kwh,export_wh", "1,0", "0,2000"),
        hourly("net_w", -1000, 2000),
        hourly("import_total_kwh,export_total_kwh", "5,7", "6,7", "6,9"),
        hourly("net_total_kwh", 5, 4, 6),
        "from,until,import_kwh,export_kwh\n2024-06-14,2024-06-14 01:00,1,0\n"
        "2024-06-14 01:00,2024-06-14 02:00,0,2",
    ],
)
def test_every_form_gives_the_same_periods(load, text):
    assert load(text) == [(0, 1, 1, 0, None), (1, 2, 0, 2, None)]


def test_missing_intervals_are_left_out(load):
    assert [period[0] for period in load(hourly("import_kw", 1, None, 1, "", 1))] == [0, 2, 4]


def test_a_counter_spans_its_gap(load):
    periods = load(hourly("import_total_kwh", "", 1, "", 4, 5, ""))
    assert periods == [(1, 3, 3, 0, None), (3, 4, 1, 0, None)]


def test_a_bill_with_its_cost(load):
    text = "From;Until;Import (kWh);Cost\n14.06.2024;15.06.2024;1.234,5;12,30"
    assert load(text) == [(0, 24, 1234.5, 0, Decimal("12.3"))]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (hourly("import_total_kwh", 5, 1), "the counter falls"),
        (hourly("import_kwh", *range(10)), "as a counter does"),
        (hourly("import_kwh,exported_kwh", "1,1", "1,1"), "like export_kwh"),
        ("from,until,import_kwh\n2024-06-01,2024-06-30,1\n2024-07-01,2024-07-31,1", "not included"),
        ("from,until,import_kwh\n2024-06-01,2024-06-30,1\n2024-06-20,2024-07-31,1", "overlaps"),
    ],
)
def test_refusals(load, refusal, text, expected):
    assert expected in refusal(load, text)


def test_plain_columns(write):
    path = write("t.csv", hourly("a,b", "1.5,x", ",y"))
    columns = read_columns(path, UTC, ["a"], optional=["c"])
    assert (list(columns.seconds), list(columns.values)) == ([DAY, DAY + 3600], ["a"])
    assert columns.values["a"][0] == 1.5 and isnan(columns.values["a"][1])
