"""The series that the pages draw."""

import math
from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH

from ..books.index.reader import Index
from .report.timeline import Timeline, series_timeline
from .site import PublishedSeries

__all__ = ["output_timeline", "period_timeline"]

_POWER = ("pv_kw", "demand_kw", "flex_kw", "traded_kw")
_PRICES = ("buy_per_kwh", "sell_per_kwh", "local_per_kwh")
_MOST_READINGS = 40_000  # beyond that, the hourly totals
_MOST_PRICES = 50_000  # beyond that, one slot of each hour

_Flows = Iterator[tuple[int, tuple[int, int, int, int]]]


def period_timeline(index: Index, period: range, member: int | None) -> Timeline:
    """The chart of a member or the community, for the part of a period that rounds have reached.

    A home's `traded_kw` is negative while it sells.
    """
    roster = index.roster
    first_slot = max(period.start, roster.charter.first_slot)
    slots = range(first_slot, max(min(period.stop, index.last_round.slot), first_slot))
    readings = len(slots) * (len(roster) if member is None else 1)
    by_hour = readings > _MOST_READINGS or len(slots) * roster.slot_seconds > 2 * 86400
    width = 3600 // roster.slot_seconds if by_hour else 1
    points = range(slots.start // width, -(-slots.stop // width))
    step_s = width * roster.slot_seconds

    sums: dict[int, list[int]] = {}
    flows = _hours(index, points, member) if by_hour else _slots(index, slots, member)
    for point, (pv, demand, flex, traded) in flows:
        row = sums.get(point) or sums.setdefault(point, [0, 0, 0, 0])
        row[:] = row[0] + pv, row[1] + demand, row[2] + flex, row[3] + traded

    def kw(point: int, column: int) -> float | None:
        covered = min(slots.stop, (point + 1) * width) - max(slots.start, point * width)
        hours = covered * roster.slot_seconds / 3600
        return sums[point][column] / MILLIWH_PER_KWH / hours if point in sums else None

    series = {name: [kw(point, column) for point in points] for column, name in enumerate(_POWER)}
    if member is None:
        series |= _prices(index, slots, points, width)
    zone = ZoneInfo(roster.charter.timezone)
    return series_timeline(points.start * step_s, step_s, zone, roster.charter.currency, series)


def output_timeline(output: PublishedSeries, zone: ZoneInfo) -> Timeline:
    def finite(values: Sequence[float]) -> list[float | None]:
        return [float(value) if math.isfinite(value) else None for value in values]

    parts = {"values": output.values, "lower": output.lower, "upper": output.upper}
    series = {
        name: finite(values)
        for name, values in parts.items()
        if values is not None and len(values) == len(output.values)
    }
    return series_timeline(int(output.start_s), int(output.step_s), zone, "", series)


def _slots(index: Index, slots: range, member: int | None) -> _Flows:
    for slot, _, pv, demand, flex, local, _ in index.member_slots(slots, member):
        yield slot, (pv, demand, flex, 0 if member is None and local < 0 else local)


def _hours(index: Index, hours: range, member: int | None) -> _Flows:
    for hour, totals in index.hourly(hours, member):
        account = totals.account
        sold = 0 if member is None else account.local_sold_milliwh
        traded = account.local_bought_milliwh - sold
        yield hour, (account.pv_milliwh, account.demand_milliwh, account.flex_milliwh, traded)


def _prices(index: Index, slots: range, points: range, width: int) -> dict[str, list[float | None]]:
    series: dict[str, list[float | None]] = {name: [None] * len(points) for name in _PRICES}
    parts = [slots]
    if len(slots) > _MOST_PRICES:
        parts = [range(slot, slot + 1) for slot in slots[::width]]
    by_point: dict[int, list[tuple[int, ...]]] = {}
    for part in parts:
        for prices in index.slot_prices(part):
            by_point.setdefault(prices.slot // width, []).append(prices)
    for point, rows in by_point.items():
        _, *columns = zip(*rows, strict=True)
        for name, column in zip(_PRICES, columns, strict=True):
            series[name][point - points.start] = sum(column) / len(rows) / MICRO_PER_UNIT
    return series
