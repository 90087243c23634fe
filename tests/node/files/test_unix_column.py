"""A synthetic meter file that gives each time twice: as text with no zone, and as Unix time."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from deltagrid.files.meters import read_meter

LONDON = ZoneInfo("Europe/London")
START = datetime(2026, 6, 14, 5, tzinfo=UTC)


@pytest.mark.parametrize("written_in", [UTC, LONDON])
def test_the_unix_time_shows_the_zone(tmp_path, written_in):
    moments = [START + timedelta(hours=hour) for hour in range(48)]
    rows = (
        f"{m.timestamp():.0f},0.{1 + m.hour % 3},{m.astimezone(written_in):%Y-%m-%d %H:%M}"
        for m in moments
    )
    (path := tmp_path / "meter.csv").write_text("\n".join(["epoch,Import (kWh),dateTime", *rows]))
    assert read_meter([path], LONDON).start_s == START.timestamp()
