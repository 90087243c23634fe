"""A long run's figures by month, rounded so that they add up to the bills."""

from collections.abc import Sequence
from typing import NamedTuple

from ...books.rounding import round_hundredths
from .data import Month
from .tables import BillRow, Column, Table

__all__ = ["MonthRow", "month_tables"]


class MonthRow(NamedTuple):
    """The community's figures in one month."""

    title: str
    cost_cents: int
    saved_cents: int
    traded_hundredths: int  # of a kWh
    bar_percent: float


def month_tables(
    months: Sequence[Month], bills: Sequence[BillRow]
) -> tuple[list[MonthRow], list[Table]]:
    """A row for each month, and each member's saving in tables of up to twelve months."""
    by_member = [
        _round_to_total([month.saved[row] for month in months], bill.sharing_cents)
        for row, bill in enumerate(bills)
    ]
    saved = [list(column) for column in zip(*by_member, strict=True)]
    costs = _round_to_total([month.cost for month in months], sum(b.cost_cents for b in bills))
    traded = round_hundredths([month.traded_kwh for month in months])
    most = max(1, *map(sum, saved))
    rows = [
        MonthRow(
            f"{month.first_day:%B %Y}{' (part)' * month.is_part}",
            cost,
            sum(cents),
            hundredths,
            round(100 * max(sum(cents), 0) / most, 2),
        )
        for month, cost, cents, hundredths in zip(months, costs, saved, traded, strict=True)
    ]
    form = "%b" if len(months) <= 12 else "%b %Y"  # the year, only where a month comes twice
    columns = [
        (month.first_day.isoformat(), Column(format(month.first_day, form), cents))
        for month, cents in zip(months, saved, strict=True)
    ]
    width = 13 if len(months) == 13 else 12  # a year that starts inside a month touches 13
    members = [bill.member for bill in bills]
    firsts = range(0, len(columns), width)
    return rows, [Table(members, dict(columns[first : first + width])) for first in firsts]


def _round_to_total(values: Sequence[float], total_cents: int) -> list[int]:
    """Whole cents with a given sum, which an earlier rounding left a cent or two from theirs."""
    cents = round_hundredths(values)
    if lacking := total_cents - sum(cents):
        way = 1 if lacking > 0 else -1
        # Months in which nothing happened stay at zero, if any other can take the cent.
        rows = sorted(
            range(len(cents)), key=lambda n: (not values[n], way * (cents[n] - 100 * values[n]))
        )
        for count in range(abs(lacking)):
            cents[rows[count % len(rows)]] += way
    return cents
