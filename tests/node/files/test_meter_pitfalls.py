"""Synthetic meter files in which energy is easily lost, or moved in time."""

from datetime import UTC, timedelta

import pytest

from deltagrid.files.meters import read_meter
from tests.node.files.synthetic_meters import AUTUMN, SPRING, VIENNA, as_read, home, text, truth

CLOCK, HOUR = "%Y-%m-%d %H:%M:%S", timedelta(hours=1)
FLOWS = "Import Wh,Export Wh"


def read(folder, *texts):
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, content in zip(paths, texts, strict=True):
        path.write_text(content)
    return read_meter(paths, VIENNA)


@pytest.mark.parametrize("day", [SPRING, AUTUMN])
@pytest.mark.parametrize(
    ("header", "minutes", "when"),
    [
        ("Time", 60, lambda i: f"{i.start:%Y-%m-%d %H}:59"),
        ("Time", 15, lambda i: f"{i.start + timedelta(seconds=899):{CLOCK}}"),
        ("Time (UTC+1)", 60, lambda i: f"{i.start.astimezone(UTC) + HOUR:{CLOCK}}"),
        ("Time (GMT-01:00)", 60, lambda i: f"{i.start.astimezone(UTC) - HOUR:{CLOCK}}"),
        ("Date (UTC),Time", 60, lambda i: f"{i.start.astimezone(UTC):%Y-%m-%d,%H:%M}"),
        ("Time zone:,UTC\nTime", 60, lambda i: f"{i.start.astimezone(UTC):{CLOCK}}"),
    ],
)
def test_times_are_placed_as_the_file_says(tmp_path, day, header, minutes, when):
    intervals = home(day, minutes)
    rows = (f"{when(i)},{i.bought_wh},{i.sold_wh}" for i in intervals)
    assert as_read(read(tmp_path, text(f"{header},{FLOWS}", rows))) == truth(intervals)


@pytest.mark.parametrize(
    "headings",
    [
        "General usage Wh,Controlled load Wh",
        "Import Wh,Controlled load Wh",
        "Import Wh,Import off-peak Wh",
        "HT Wh,NT Wh",
        "Consommation heures pleines Wh,Consommation heures creuses Wh",
    ],
)
def test_the_parts_of_the_import_are_added(tmp_path, headings):
    intervals = home()
    rows = (
        f"{i.start:{CLOCK}}," + ("{},0" if 6 <= i.start.hour < 22 else "0,{}").format(i.bought_wh)
        for i in intervals
    )
    assert as_read(read(tmp_path, text(f"Time,{headings}", rows))) == truth(intervals, ["import"])


def test_a_tariff_is_not_added_to_its_total(tmp_path):
    intervals = home()
    rows = (
        f"{i.start:{CLOCK}},{i.bought_wh},{i.sold_wh},{i.bought_wh * (i.start.hour < 6)}"
        for i in intervals
    )
    data = read(tmp_path, text(f"Time,{FLOWS},Import off-peak Wh", rows))
    assert (as_read(data), data.warnings) == (truth(intervals), ())


def test_an_australian_suffix_gives_the_direction(tmp_path):
    intervals = home()
    rows = (
        f"{i.start:{CLOCK}},{register},{wh}"
        for i in intervals
        for register, wh in (("E1", i.bought_wh), ("B1", i.sold_wh))
    )
    assert as_read(read(tmp_path, text("Time,Register,Consumption Wh", rows))) == truth(intervals)


def test_an_unread_solar_column_is_named_if_there_is_no_export(tmp_path):
    rows = (f"{i.start:{CLOCK}},{i.bought_wh},{i.sold_wh}" for i in home())
    [warning] = read(tmp_path, text("Time,Usage Wh,Solar Wh", rows)).warnings
    assert "did not read 'Solar Wh'" in warning


def test_a_file_that_starts_within_a_day_has_the_end_times_of_its_sibling(tmp_path):
    intervals = home(minutes=15)[30:]
    files = (
        text(f"Time,{FLOWS}", (f"{i.end:{CLOCK}},{i.bought_wh},{i.sold_wh}" for i in part))
        for part in (intervals[:-96], intervals[-96:])
    )
    assert as_read(read(tmp_path, *files)) == truth(intervals)
