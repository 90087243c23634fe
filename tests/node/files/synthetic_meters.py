"""A synthetic home with known flows, and ways to write it as operators do."""

from datetime import UTC, datetime, timedelta
from random import Random
from typing import NamedTuple
from zoneinfo import ZoneInfo

VIENNA = ZoneInfo("Europe/Vienna")
SUMMER, SPRING, AUTUMN = "2025-06-14", "2025-03-29", "2025-10-25"


class Interval(NamedTuple):
    start: datetime
    end: datetime
    number: int  # in its day, from 1
    bought_wh: int
    sold_wh: int


def home(first_day=SUMMER, minutes=60, zone=VIENNA, days=3, seed=1):
    """The clocks change on the second day of SPRING and AUTUMN."""
    random = Random(seed)
    midnight = datetime.fromisoformat(first_day).replace(tzinfo=zone)
    time, last = midnight.astimezone(UTC), (midnight + timedelta(days)).astimezone(UTC)
    step, intervals = timedelta(minutes=minutes), []
    while time < last:
        start = time.astimezone(zone)
        is_sunny = 9 <= start.hour < 16
        is_new_day = not intervals or intervals[-1].start.date() != start.date()
        number = 1 if is_new_day else intervals[-1].number + 1
        wh = random.randint(20, 900) * minutes // 60 + 1
        end = (time + step).astimezone(zone)
        intervals.append(Interval(start, end, number, wh * (not is_sunny), wh * is_sunny))
        time += step
    return intervals


def kwh(wh, mark="."):
    return f"{wh / 1000:.3f}".replace(".", mark)


def counters(intervals, first_wh=(4_321_000, 987_000)):
    """The time, import counter and export counter at each edge."""
    readings = [(intervals[0].start, *first_wh)]
    for interval in intervals:
        _, bought, sold = readings[-1]
        readings.append((interval.end, bought + interval.bought_wh, sold + interval.sold_wh))
    return readings


def text(header, rows, footer=""):
    return "\n".join([header, *rows, footer])


def truth(intervals, directions=("import", "export")):
    return [
        (
            int(i.start.timestamp()),
            int(i.end.timestamp()),
            i.bought_wh * ("import" in directions),
            i.sold_wh * ("export" in directions),
        )
        for i in intervals
    ]


def as_read(data):
    columns = (
        [e and round(e / 3.6e9, 3) for e in c] for c in (data.import_microj, data.export_microj)
    )
    return list(zip(data.edges_s, data.edges_s[1:], *columns, strict=False))
