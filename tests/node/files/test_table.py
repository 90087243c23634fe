import gzip
from random import Random
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.columns import Quantity, read_time_series, require_columns
from deltagrid.files.table import open_table
from deltagrid_chaincode.units import decimal_text

NOON = 1_718_359_200  # 2024-06-14T12:00+02:00
PLAIN = "time,año_kw\n2024-06-14 12:00,1.500\n2024-06-14 13:00,0.25\n"
CONTINENTAL = PLAIN.replace(",", ";").replace(".", ",")


def read(path):
    table = open_table(path, ["time", "año_kw"])
    require_columns(table, ["time", "año_kw"])
    quantity = Quantity(10**6, -(10**6), 10**6, "smaller")
    series = read_time_series(table, ZoneInfo("Europe/Madrid"), ["año_kw"], quantity)
    return list(series.seconds), list(series.values["año_kw"])


def table_of(cells, delimiter=","):
    rows = (
        f"2024-06-14 {row // 60}:{row % 60:02d}{delimiter}{cell}\n"
        for row, cell in enumerate(cells)
    )
    return f"time{delimiter}año_kw\n" + "".join(rows)


SAVED_AS = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CONTINENTAL.encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "tabs": PLAIN.replace(",", "\t"),
    "tabs and decimal commas": CONTINENTAL.replace(";", "\t"),
    "semicolons and decimal points": PLAIN.replace(",", ";"),
    "sep line": "sep=;\n" + CONTINENTAL,
    "spaces": PLAIN.replace(",", " , "),
    "headings": PLAIN.replace("time,año_kw", " Time ,AN\u0303O (kW)"),
    "line break in a heading": PLAIN.replace("año_kw", '"año\nkW"'),
    "quoted": '"' + CONTINENTAL.replace(";", '","').replace("\n", '"\n"')[:-1],
    "titles": '"Export; unclosed\ntime,zone\n\n' + PLAIN,
    "empty rows and columns": PLAIN.replace("\n", ",,\n,,,\n\n"),
    "index column": ",año_kw,time\n0,1.5,2024-06-14 12:00\n1,.25,2024-06-14 13:00",
    "newest first": "time,año_kw\n2024-06-14 13:00,0.25\n2024-06-14 12:00,1.500\n",
    "a row of totals": PLAIN + "Total,1.75",
    "units in cells": PLAIN.replace("0.25", "0.25 kW"),
    "exponents": PLAIN.replace("0.25", "2.5E-01"),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_every_way_of_saving_reads_the_same(write, content):
    assert read(write("t.csv", content)) == ([NOON, NOON + 3600], [1_500_000, 250_000])


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ",")])
def test_numbers_are_exact(write, delimiter, mark):
    random = Random(1)
    values = [random.randint(-(10**12), 10**12) for _ in range(1000)]
    cells = [decimal_text(value, 10**6).replace(".", mark) for value in values]
    assert read(write("t.csv", table_of(cells, delimiter)))[1] == values


def test_grouped_digits_and_a_typeset_minus(write):
    path = write("t.csv", table_of(["1.234,5", "1\u00a0234,5", "\u22120,5", "1.100", "(2)"], ";"))
    assert read(path)[1] == [1_234_500_000, 1_234_500_000, -500_000, 1_100_000_000, -2_000_000]


@pytest.mark.parametrize("rows_before", [1, 700])
@pytest.mark.parametrize(
    "cell", ["", "NaN", "inf", "1e999", "2e6", "1_000", "1 2", "1.2.3", "-", ".", '"1,234"', "3 W"]
)
def test_a_bad_number_is_found_wherever_it_is(write, refusal, cell, rows_before):
    message = refusal(read, write("t.csv", table_of(["0.5"] * rows_before + [cell])))
    assert message.startswith(f"t.csv: line {rows_before + 2}, column 'año_kw': ")


@pytest.mark.parametrize("dates", [("12/06/2024", "13/06/2024"), ("06/12/2024", "06/13/2024")])
def test_a_later_date_settles_the_order_of_day_and_month(write, dates):
    path = write("t.csv", "time,año_kw\n" + "".join(f"{day} 12:00,1\n" for day in dates))
    assert read(path)[0] == [NOON - 2 * 86400, NOON - 86400]


REFUSED = [
    (b"", "the file is empty"),
    (b"\xef\xbb\xbf\r\n", "the file is empty"),
    (bytes(range(256)), "holds binary data"),
    (b"PK\x03\x04\x14\x00", "is a workbook"),
    (gzip.compress(PLAIN.encode())[:-9], "gzip data is damaged"),
    (PLAIN.encode("utf-16")[:-1], "save it as UTF-8"),
    ("x" * 2**20, "line 1: is over a million characters long"),
    ("time,año_kw\n", "line 1: there are no rows"),
    (PLAIN.partition("\n")[2], "found no header row such as 'time,año_kw'"),
    (PLAIN.replace("año", "ano"), "the column 'año_kw' is missing; the nearest is 'ano_kw'"),
    (PLAIN.replace("time", "time,Time"), "column 'time': it appears twice, as columns 1 and 2"),
    (PLAIN.replace("0.25", "0,25"), "line 3: the header has 2 columns, but this row has 3"),
    (PLAIN.replace(",0.25", ""), "line 3: the header has 2 columns, but this row has 1"),
    (PLAIN.replace("1.500", '"1.500'), "line 2: a quote is misplaced or never closed"),
    ("Title\n\n" + PLAIN + "\nLater,1.75", "line 7, column 'time': 'Later' is not a date"),
    (PLAIN.replace("13:", "12:"), "line 3, column 'time': 2024-06-14T12:00:00+02:00 repeats"),
    (PLAIN.replace("2024-06-14", "01/02/2024"), "may have the day or the month first"),
    (table_of(["900", "1.500"], ";"), "line 3, column 'año_kw': '1.500' is ambiguous"),
    (table_of(['"1,500"', "900"]), "line 2, column 'año_kw': '1,500' is ambiguous"),
    (table_of(["0,5", "1.500"], ";"), "line 3, column 'año_kw': '1.500' has a point"),
]


@pytest.mark.parametrize(("content", "expected"), REFUSED, ids=[case[1] for case in REFUSED])
def test_refusals(write, refusal, content, expected):
    message = refusal(read, write("t.csv", content))
    assert message.startswith("t.csv: ")
    assert expected in message


def test_paths_that_are_not_files(tmp_path, refusal):
    assert refusal(read, tmp_path / "t.csv") == "t.csv: there is no such file"
    (tmp_path / "t.csv").mkdir()
    assert refusal(read, tmp_path / "t.csv") == "t.csv: is a directory, not a file"
