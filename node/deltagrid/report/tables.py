"""The report's figures, rounded so that every total is the sum of its rows."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from deltagrid.report.data import MemberBill, ReportData
from deltagrid.report.rounding import round_bills, round_hundredths
from deltagrid.report.timeline import round_rows
from deltagrid.report.wording import REASONS

__all__ = ["Bar", "BillRow", "Column", "bill_rows", "energy_columns", "round_columns"]

_ENERGY = {
    "local_bought_kwh": "Bought from neighbours",
    "local_sold_kwh": "Sold to neighbours",
    "grid_bought_kwh": "Bought from the grid",
    "grid_sold_kwh": "Sold to the grid",
}
_EXCEPTIONS = {"late_kwh": "Late", "estimated_kwh": "Estimated", "waiting_kwh": "Waiting"}


class Bar(NamedTuple):
    left_percent: float
    width_percent: float


class BillRow(NamedTuple):
    member: str
    cost_cents: int
    alone_cents: int
    cost_bar: Bar
    alone_bar: Bar
    zero_percent: float

    @property
    def saved_cents(self) -> int:
        return self.alone_cents - self.cost_cents


class Column(NamedTuple):
    title: str
    values: list[int]


def bill_rows(bills: Sequence[MemberBill]) -> list[BillRow]:
    """All bars share one scale, and a negative bill runs left of zero."""
    costs, alone = round_bills([bill.cost for bill in bills], [bill.cost_alone for bill in bills])
    lowest = min([0, *costs, *alone])
    span = max([0, *costs, *alone]) - lowest or 1

    def bar(cents: int) -> Bar:
        left = min(cents, 0) - lowest
        return Bar(round(100 * left / span, 2), round(100 * abs(cents) / span, 2))

    zero_percent = bar(0).left_percent
    return [
        BillRow(bill.member, cost, cost_alone, bar(cost), bar(cost_alone), zero_percent)
        for bill, cost, cost_alone in zip(bills, costs, alone, strict=True)
    ]


def energy_columns(bills: Sequence[MemberBill]) -> dict[str, Column]:
    """Hundredths of a kWh by field; late, estimated and waiting energy only when there is some."""
    columns = {}
    for field, title in (_ENERGY | _EXCEPTIONS).items():
        values_kwh = [getattr(bill, field) for bill in bills]
        if field in _ENERGY or any(values_kwh):
            columns[field] = Column(title, round_hundredths(values_kwh))
    return columns


def round_columns(data: ReportData) -> dict[str, Column]:
    """For each reason that occurs, the rounds started by each of `round_rows`."""
    counts = Counter((mark.reason, mark.leader) for mark in data.rounds)
    seen = {reason for reason, _ in counts}
    members = round_rows(data)
    return {
        reason: Column(REASONS.get(reason, reason), [counts[reason, name] for name in members])
        for reason in dict.fromkeys([*REASONS, *sorted(seen)])
        if reason in seen
    }
