"""The series that the charts draw, averaged down to what a screen can show."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import TypedDict
from zoneinfo import ZoneInfo

from .data import ReportData

__all__ = ["Timeline", "build_timeline", "end_s", "round_rows", "series_timeline"]

_MAX_POINTS = 1500  # a day of 25 hours keeps every minute
_DAILY_FROM_S = 93 * 86400
_STEPS_S = (60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


class Timeline(TypedDict):
    """The data that a page's charts draw.

    Point `i` of a series is the mean over `step_s` from `start_s + i * step_s`. `offsets` holds
    (from Unix time, seconds east of UTC, the zone's abbreviation), so that a browser needs no time
    zone rules. `rounds[reason][row]` lists the points during which `members[row]` started a round.
    """

    start_s: int
    end_s: int
    step_s: int
    offsets: list[tuple[int, int, str]]
    currency: str
    series: dict[str, list[float | None]]
    members: list[str]
    rounds: dict[str, list[list[int]]]


def end_s(data: ReportData) -> int:
    return data.start_s + len(data.pv_kw) * data.slot_seconds


def round_rows(data: ReportData) -> list[str]:
    """Every billed member, then any other that started a round."""
    billed = [bill.member for bill in data.bills]
    return list(dict.fromkeys(billed + [mark.leader for mark in data.rounds]))


def build_timeline(data: ReportData) -> Timeline:
    width = _slots_per_point(len(data.pv_kw), data.slot_seconds)
    step_s = width * data.slot_seconds
    members = round_rows(data)
    return Timeline(
        start_s=data.start_s,
        end_s=end_s(data),
        step_s=step_s,
        offsets=list(_offsets(data.start_s, end_s(data), ZoneInfo(data.timezone))),
        currency=data.currency,
        series={
            "pv_kw": _means(data.pv_kw, width, digits=3),
            "demand_kw": _means(data.demand_kw, width, digits=3),
            "flex_kw": _means(data.flex_kw, width, digits=3),
            "traded_kw": _means(data.traded_kw, width, digits=3),
            "buy_per_kwh": _means(data.buy_per_kwh, width, digits=5),
            "sell_per_kwh": _means(data.sell_per_kwh, width, digits=5),
            "local_per_kwh": _means(data.local_per_kwh, width, digits=5),
        },
        members=members,
        rounds=_round_points(data, members, step_s),
    )


def series_timeline(
    start_s: int,
    step_s: int,
    zone: ZoneInfo,
    currency: str,
    series: Mapping[str, Sequence[float | None]],
) -> Timeline:
    """A timeline of any series that are equally long. It shows no rounds."""
    count = max(map(len, series.values()))
    width, until_s = _slots_per_point(count, step_s), start_s + count * step_s
    return Timeline(
        start_s=start_s,
        end_s=until_s,
        step_s=width * step_s,
        offsets=list(_offsets(start_s, until_s, zone)),
        currency=currency,
        series={name: _means(values, width, digits=5) for name, values in series.items()},
        members=[],
        rounds={},
    )


def _slots_per_point(slots: int, slot_seconds: int) -> int:
    least = -(-slots // _MAX_POINTS)
    if least <= 1:
        return 1
    # Points of several hours would only draw the days' ups and downs as a solid band.
    if slots * slot_seconds > _DAILY_FROM_S:
        least = max(least, 86400 // slot_seconds)
    tidy = (step_s // slot_seconds for step_s in _STEPS_S if step_s % slot_seconds == 0)
    return next((width for width in tidy if width >= least), least)


def _means(values: Sequence[float | None], width: int, digits: int) -> list[float | None]:
    if width == 1:
        return [None if value is None else round(value, digits) for value in values]
    means = []
    for first in range(0, len(values), width):
        known = [value for value in values[first : first + width] if value is not None]
        means.append(round(sum(known) / len(known), digits) if known else None)
    return means


def _round_points(data: ReportData, members: list[str], step_s: int) -> dict[str, list[list[int]]]:
    last_point = max((end_s(data) - data.start_s - 1) // step_s, 0)
    points: dict[str, dict[str, set[int]]] = {}
    for mark in data.rounds:
        # The closing round comes after the last slot, and is drawn at the edge.
        point = min(max((mark.time_s - data.start_s) // step_s, 0), last_point)
        points.setdefault(mark.reason, {}).setdefault(mark.leader, set()).add(point)
    return {
        reason: [sorted(by_member.get(member, ())) for member in members]
        for reason, by_member in points.items()
    }


def _offsets(start_s: int, until_s: int, zone: ZoneInfo) -> Iterator[tuple[int, int, str]]:
    previous = None
    # Clocks change on a quarter of an hour everywhere.
    for time_s in range(start_s - start_s % 900, until_s + 1, 900):
        offset = zone.utcoffset(local := datetime.fromtimestamp(time_s, zone))
        if offset is not None and offset != previous:
            yield time_s, int(offset.total_seconds()), local.tzname() or ""
            previous = offset
