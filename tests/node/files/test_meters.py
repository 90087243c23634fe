"""Meter files that are split, faulty or in doubt. All of them are synthetic."""

import json
import tomllib
from datetime import datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.layout import Layout
from deltagrid.files.meters import NotMeterFileError, read_meter
from tests.node.files.synthetic_meters import (
    AUTUMN,
    SPRING,
    SUMMER,
    VIENNA,
    as_read,
    counters,
    home,
    kwh,
    text,
    truth,
)
from tests.runs import deltagrid

DAYS = home()
IMPORT = ("import",)
CASES = """
datadis-end-hours edistribucion-hour-number edistribuzione-day-rows enedis-end-stamps
enedis-step-change fluvius-long graz-counter-dips ha-history-entities nem12 netznoe-end-stamps
netznoe-two-files pge-short-rows pvgis-hourly sdge-signed-net shelly-unsorted tinetz-twin-headings
"""


def table(header, cells, intervals=DAYS):
    return text(f"start,{header}", (f"{i.start.isoformat()},{cells(i)}" for i in intervals))


def both(intervals):
    return table("import_wh,export_wh", lambda i: f"{i.bought_wh},{i.sold_wh}", intervals)


def counter(change=lambda number, wh: wh):
    readings = enumerate(counters(DAYS))
    rows = (f"{time.isoformat()},{kwh(change(n, wh))}" for n, (time, wh, _) in readings)
    return text("time,Import kWh", rows)


@pytest.fixture
def read(write):
    def read(*contents, names="abc", **settings):
        paths = [write(f"{n}.csv", content) for n, content in zip(names, contents, strict=False)]
        return read_meter(paths, VIENNA, Layout(**settings))

    return read


@pytest.mark.parametrize("case", CASES.split())
def test_the_shared_cases_need_only_a_zone(shared, case):
    folder = shared / "cases/files" / case
    zone = ZoneInfo(tomllib.loads((folder / "community.toml").read_text())["timezone"])
    expected = json.loads((folder / "expected.json").read_text())
    data = read_meter(sorted(folder.glob("*.csv")), zone)
    rows = {start: (bought / 1000, sold / 1000) for start, _, bought, sold in as_read(data)}
    period = [datetime.fromisoformat(expected[key]).timestamp() for key in ("from", "until")]
    assert [data.start_s, data.end_s, data.step_s] == [*period, expected["step_seconds"]]
    totals = expected["import_kwh"], expected["export_kwh"]
    assert (data.import_kwh, data.export_kwh) == pytest.approx(totals)
    for time, values in expected["values"].items():
        found = rows[datetime.fromisoformat(time).timestamp()]
        assert found == pytest.approx((values["import_kwh"], values["export_kwh"]))


def test_files_that_overlap_count_once_in_any_order(read):
    assert as_read(read(both(DAYS[40:]), both(DAYS[:50]), both(DAYS[10:20]))) == truth(DAYS)


def test_a_finer_file_gives_the_overlap(read):
    halves = home(minutes=30)
    hours = [
        a._replace(bought_wh=a.bought_wh + b.bought_wh, sold_wh=a.sold_wh + b.sold_wh)
        for a, b in zip(halves[::2], halves[1::2], strict=True)
    ]
    assert as_read(read(both(hours), both(halves))) == truth(halves)


def test_a_correction_needs_a_choice_and_another_meter_gets_none(read, refusal):
    corrected = [*DAYS[:5], DAYS[5]._replace(bought_wh=1234), *DAYS[6:]]
    assert "set duplicates" in refusal(read, both(DAYS), both(corrected))
    assert as_read(read(both(DAYS), both(corrected), duplicates="last")) == truth(corrected)
    assert "different meters" in refusal(read, both(DAYS), both(home(seed=2)))


def test_file_names_give_the_direction_when_headings_are_alike(read):
    bought, sold = (table("Consumption (Wh)", lambda i, n=n: i[n]) for n in (3, 4))
    assert as_read(read(sold, bought, names=["export", "import"])) == truth(DAYS)
    assert read(bought, names=["export_2025"]).directions == IMPORT


def test_what_only_flows_by_day_is_never_silently_import(read, refusal):
    data = read(table("Wh", lambda i: i.sold_wh))
    assert data.directions == ("export",) and "only flows by day" in data.warnings[0]
    sold = table("Consumption (Wh)", lambda i: i.sold_wh)
    assert "export_column" in refusal(read, sold)
    assert as_read(read(sold, export_column="Consumption (Wh)")) == truth(DAYS, ("export",))


def test_demand_and_yield_are_not_import_and_export(read, refusal):
    gross = table("Consumption (Wh),Production (Wh)", lambda i: f"{400 + i.number % 2},{i.sold_wh}")
    assert "profile.demand and profile.pv" in refusal(read, gross)
    roof = table("Import (Wh),PV production (Wh)", lambda i: f"{i.bought_wh},{i.sold_wh}")
    assert read(roof).directions == IMPORT
    unclear = table("Import (Wh),Production (Wh)", lambda i: f"{i.bought_wh},{i.sold_wh + 1}")
    assert "export or the roof's yield" in refusal(read, unclear)


def test_several_meters_are_not_added_up(read, refusal):
    rows = (
        f"{meter},{i.start.isoformat()},{wh}"
        for i in DAYS
        for meter, wh in (("111", i.bought_wh), ("222", 5))
    )
    content = text("Meter number,start,Consumption Wh", rows)
    assert "several meters: '111', '222'; set meter_id" in refusal(read, content)
    assert as_read(read(content, meter_id="111")) == truth(DAYS, IMPORT)


def test_two_columns_of_import_need_a_choice(read, refusal):
    content = table(
        "House import Wh,Barn import Wh", lambda i: f"{i.bought_wh // 2},{(i.bought_wh + 1) // 2}"
    )
    assert "set import_column" in refusal(read, content)
    data = read(content, import_column="House import Wh + Barn import Wh")
    assert data.import_kwh == pytest.approx(sum(i.bought_wh for i in DAYS) / 1000)


@pytest.mark.parametrize(
    "content",
    [
        table("Gas consumption (kWh)", lambda i: 1),
        table("Consumption,Unit", lambda i: "1,m³"),
        table("Import (kvarh),Cost (EUR)", lambda i: "1,2"),
        "Sparte,Gas\n" + table("Verbrauch kWh", lambda i: 1),
        "Dear neighbour,\nhere are my files.",
    ],
    ids=range(5),
)
def test_other_things_are_no_meter_files(read, content):
    with pytest.raises(NotMeterFileError):
        read(content)


def test_a_title_that_names_the_download_gives_no_direction(read):
    content = table("Value", lambda i: f"{i.bought_wh} Wh")
    assert as_read(read("Energy data export\n" + content)) == truth(DAYS, IMPORT)
    assert read("Direction,Export\n" + content).directions == ("export",)


def test_a_unit_that_a_program_split_and_a_total_of_the_hours(read):
    rows = (f"{i.start:%F};{i.number}.0;{kwh(i.bought_wh)}" for i in DAYS)
    content = text("Fecha;Hora;Consumo (K Wh)\n;-;", rows, "Total;900;24.5")
    assert as_read(read(content)) == truth(DAYS, IMPORT)


def test_zeros_that_are_left_out(read):
    content = table("Import Wh,Export Wh", lambda i: f"{i.bought_wh or ''},{i.sold_wh or ''}")
    assert as_read(read(content)) == truth(DAYS)


def test_a_unit_is_never_guessed(read, refusal):
    content = table("Import", lambda i: i.bought_wh)
    assert "set unit" in refusal(read, content)
    assert as_read(read(content, unit="wh")) == truth(DAYS, IMPORT)


def test_a_sign_that_the_nights_do_not_show(read, refusal):
    content = table("Net Wh", lambda i: i.sold_wh - i.bought_wh, DAYS[6:20])
    assert "which sign is import" in refusal(read, content)
    assert as_read(read(content, export_column="Net Wh")) == truth(DAYS[6:20])


@pytest.mark.parametrize("wrong", [0, 4_321_000, 99_999_000])
def test_a_wrong_reading_does_not_change_the_total(read, wrong):
    data = read(counter(lambda number, wh: wrong if number == 30 else wh))
    assert data.import_kwh == pytest.approx(sum(i.bought_wh for i in DAYS) / 1000)
    assert as_read(data)[31:] == truth(DAYS, IMPORT)[31:] and "line 32" in data.warnings[0]


@pytest.mark.parametrize("shift_wh", [-4_321_000, 8_000_000])
def test_a_new_meter_is_no_energy(read, refusal, shift_wh):
    content = counter(lambda number, wh: wh + shift_wh * (number > 30))
    assert 'faults = "fill"' in refusal(read, content)
    assert read(content, faults="fill").import_kwh == pytest.approx(
        read(counter()).import_kwh, abs=1
    )


def test_a_counter_that_starts_each_day_anew_is_not_energy_per_row(read, refusal):
    def today(i):
        return sum(
            other.bought_wh for other in DAYS if other.start.day == i.start.day and other < i
        )

    assert "as a counter does" in refusal(read, table("Import Wh", today))


def test_entities_that_are_logged_when_they_change(read):
    random, rows = Random(1), []
    for name, field in ("sensor.grid_import", 1), ("sensor.grid_export", 2):
        changes = {reading[field]: reading[0] for reading in reversed(counters(home(minutes=10)))}
        for wh, time in reversed(changes.items()):
            time += timedelta(seconds=random.randint(0, 50))
            rows.append(f"{name},{kwh(wh)},{time.isoformat()}")
        rows.insert(-9, f"{name},unavailable,{(time - timedelta(seconds=5555)).isoformat()}")
    data = read(text("entity_id,state,last_changed", rows))
    expected = [sum(i[field] for i in home(minutes=10)) / 1000 for field in (3, 4)]
    assert [data.import_kwh, data.export_kwh] == pytest.approx(expected)
    assert (data.step_s, data.gaps) == (900, ())


def test_a_long_gap_is_filled_from_the_nearest_day(read):
    content = both(DAYS[:30] + DAYS[44:])
    gap = (DAYS[30].start.timestamp(), DAYS[44].start.timestamp())
    assert read(content).gaps == (gap,) and read(content).import_microj[30] is None
    rows = as_read(read(content, gaps="fill"))
    assert [row[2:] for row in rows[30:44]] == [row[2:] for row in rows[6:20]]


def test_export_is_not_invented_before_its_file_begins(read):
    bought = table("Import Wh", lambda i: i.bought_wh)
    data = read(bought, table("Export Wh", lambda i: i.sold_wh, DAYS[36:]), gaps="fill")
    assert data.export_kwh == pytest.approx(sum(i.sold_wh for i in DAYS[36:]) / 1000)
    assert "export is only known from 2025-06-15T12:00" in data.warnings[0]


def test_a_gap_after_the_step_changes_is_still_a_gap(read):
    quarters = home("2025-06-17", 15)
    data = read(both(DAYS + quarters[:50] + quarters[53:]))
    assert data.gaps == ((quarters[50].start.timestamp(), quarters[53].start.timestamp()),)
    assert as_read(data)[:122] == truth(DAYS + quarters[:50])


def test_a_workbook_with_dates_and_clocks(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Data", "Hora", "Consumo (Wh)", "Injeção (Wh)"])
    for i in DAYS:
        book.active.append([i.end.date(), i.end.time(), i.bought_wh, i.sold_wh])
    book.save(tmp_path / "m.xlsx")
    assert as_read(read_meter([tmp_path / "m.xlsx"], VIENNA)) == truth(DAYS)


def random_files(random, intervals):
    """The intervals in a random combination of the kinds."""
    delimiter, mark = random.choice([(",", "."), (";", ","), ("\t", ".")])
    day = random.choice(["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"])
    headings, times = random.choice(
        [
            (["Timestamp"], lambda i: [f"{i.start:{day} %R}"]),
            (["Zeitpunkt"], lambda i: [f"{i.end:{day} %R}"]),
            (["Period end"], lambda i: [i.end.isoformat()]),
            (
                ["Datum", "von", "bis"],
                lambda i: [f"{i.start:{day}}", f"{i.start:%R}", f"{i.end:%R}"],
            ),
            (["Fecha", "Hora"], lambda i: [f"{i.start:{day}}", str(i.number)]),
            (["Date", "Start time"], lambda i: [f"{i.start:{day}}", f"{i.start:%I:%M %p}"]),
        ]
    )
    per_hour = 3600 // (intervals[1].start - intervals[0].start).seconds
    unit, cell = random.choice(
        [("Wh", str), ("kWh", lambda wh: kwh(wh, mark)), ("W", lambda wh: str(wh * per_hour))]
    )
    words = random.choice([("Bezug", "Einspeisung"), ("Afname", "Injectie"), ("1.8.0", "2.8.0")])
    suffix, title = random.choice([(f" ({unit})", "Synthetic"), ("", f"Unit: {unit}")])
    shape = random.choice(["columns", "registers", "signed", "directions", "periods"])
    order = random.choice(["oldest", "newest", "blocks"])
    footer = random.choice(["", "Total" + delimiter * len(headings) + "12", "\nEnd of file"])

    def file(names, cells, part=intervals):
        cut = sum(i.start.date() == part[0].start.date() for i in part) // 2
        part = {"oldest": part, "newest": part[::-1], "blocks": part[cut:] + part[:cut]}[order]
        rows = (delimiter.join([*times(i), *row]) for i in part for row in cells(i))
        return text(f"{title}\n{delimiter.join([*headings, *names, 'Notes'])}", rows, footer)

    def columns(part):
        return file([word + suffix for word in words], lambda i: [map(cell, i[3:])], part)

    if shape == "registers":
        names = ["Register", "Value" + suffix]
        return [file(names, lambda i: zip(words, map(cell, i[3:]), strict=True))]
    if shape == "signed":
        return [file(["Net" + suffix], lambda i: [[cell(i.bought_wh - i.sold_wh)]])]
    if shape == "directions":
        return [file([words[n] + suffix], lambda i, n=n: [[cell(i[3 + n])]]) for n in (1, 0)]
    if shape == "periods":
        dates = sorted({i.start.date() for i in intervals})
        return [columns([i for i in intervals if i.start.date() != d]) for d in dates[::2]]
    return [columns(intervals)]


@pytest.mark.parametrize("seed", range(40))
def test_any_combination_of_kinds_gives_the_series_back(read, seed):
    random = Random(seed)
    intervals = home(random.choice([SUMMER, SPRING, AUTUMN]), random.choice([30, 60]), seed=seed)
    data = read(*random_files(random, intervals))
    assert as_read(data) == truth(intervals)


def test_the_command_writes_what_it_can_read_again(write, tmp_path):
    intervals = home(AUTUMN)
    rows = (f"{i.end:%d.%m.%Y %R};{i.bought_wh};{i.sold_wh}" for i in intervals)
    source = write("m.csv", text("Messzeitpunkt;Bezug;Einspeisung", rows))
    out = tmp_path / "out.csv"
    command = ["meter", "import", source, "--timezone", "Europe/Vienna", "--out", out]
    refused = deltagrid(*command, "--set", "unit=watt")
    assert (refused.code, out.exists()) == (2, False) and "--set unit: must be" in refused.err
    summary = json.loads(deltagrid(*command, "--set", "unit=wh", "--json").out)
    assert (summary["rows"], summary["step_seconds"], summary["gaps"]) == (73, 3600, [])
    first = (
        f"time,import_kwh,export_kwh\n{AUTUMN}T00:00:00+02:00,{kwh(intervals[0][3])}000,0.000000"
    )
    assert out.read_text().startswith(first)
    assert as_read(read_meter([out], VIENNA)) == truth(intervals)
