from datetime import date
from zoneinfo import ZoneInfo

import pytest

from deltagrid.model.times import local_text, parse_datetime, seconds_at


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2024-06-14T13:05:00+02:00", "2024-06-14T13:05:00+02:00"),
        ("2024-06-14 13:05:00.000Z", "2024-06-14T13:05:00+00:00"),
        ("2024-06-14 13:05 UTC", "2024-06-14T13:05:00+00:00"),
        ("2024-06-14 13:05:00 -0330", "2024-06-14T13:05:00-03:30"),
        ("2024-06-14 13:05:00+02", "2024-06-14T13:05:00+02:00"),
        ("20240614T130500Z", "2024-06-14T13:05:00+00:00"),
        ("2024/6/14 3:05", "2024-06-14T03:05:00"),
        ("14/06/2024 13:05", "2024-06-14T13:05:00"),
        ("01.02.2024 13:05", "2024-02-01T13:05:00"),
        ("6/14/2024 1:05 PM", "2024-06-14T13:05:00"),
        ("6/6/2024 12:05:00 AM", "2024-06-06T00:05:00"),
        ("14-Jun-2024 13:05", "2024-06-14T13:05:00"),
        ("June 14, 2024, 12:05 p.m.", "2024-06-14T12:05:00"),
        ("2024-06-14T24:00", "2024-06-15T00:00:00"),
        ("2024-06-14", "2024-06-14T00:00:00"),
    ],
)
def test_spellings(text, expected):
    assert parse_datetime(text).isoformat() == expected


@pytest.mark.parametrize(
    "text",
    [
        "2024-06-14+02:00",
        "2024-02-30 00:00",
        "2024-06-14 24:01",
        "2024-06-14 13:60",
        "2024-06-14 13:05:00.5",
        "2024-06-14 13:05 CST",
        "2024-06-14 13:05 PM",
        "2024-06-14 13:05+25:00",
        "01/02/2024 00:00",
        "14/06/24 00:00",
        "1718363100",
        "45457.5",
        "1969-12-31 00:00",
        "9999-12-31 24:00",
    ],
)
def test_doubtful_spellings_are_refused(text):
    with pytest.raises(ValueError) as caught:
        parse_datetime(text)
    assert text in str(caught.value)


def test_a_day_ends_even_where_clocks_skip_midnight():
    zone = ZoneInfo("America/Santiago")
    end = seconds_at("24:00", date(2023, 9, 2), zone)
    assert local_text(end, zone) == "2023-09-03T01:00:00-03:00"
