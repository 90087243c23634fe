"""The report's figures, rounded so that every total is the sum of its rows."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from deltagrid_chaincode.unpacking import unpacks_through

from ...books.rounding import round_beside, round_bills, round_hundredths
from .data import MemberBill, ReportData
from .timeline import round_rows
from .wording import REASONS

__all__ = [
    "Bar",
    "BillRow",
    "Column",
    "Table",
    "bill_rows",
    "energy_table",
    "irregular_table",
    "rounds_table",
]

_TRADED = {
    "local_bought_kwh": "Bought from neighbours",
    "local_sold_kwh": "Sold to neighbours",
    "grid_bought_kwh": "Bought from the grid",
    "grid_sold_kwh": "Sold to the grid",
}
_IRREGULAR = {"waiting_kwh": "Waiting", "late_kwh": "Late", "estimated_kwh": "Estimated"}


class Bar(NamedTuple):
    """A bar's left edge and width, in percent of the chart's width."""

    left_percent: float
    width_percent: float


@unpacks_through("zero_percent")
class BillRow(NamedTuple):
    """A member's bill and its baselines, in cents and as bars."""

    member: str
    cost_cents: int
    alone_cents: int
    cost_bar: Bar
    alone_bar: Bar
    zero_percent: float
    unshared_cents: int = 0
    unshared_bar: Bar = Bar(0, 0)

    @property
    def sharing_cents(self) -> int:
        return self.unshared_cents - self.cost_cents

    @property
    def shifting_cents(self) -> int:
        return self.alone_cents - self.unshared_cents

    @property
    def saved_cents(self) -> int:
        return self.alone_cents - self.cost_cents


class Column(NamedTuple):
    """A titled column of a table, with a whole number for each member."""

    title: str
    values: list[int]

    @property
    def total(self) -> int:
        return sum(self.values)


class Table(NamedTuple):
    """A row for each member, and columns by their keys."""

    members: list[str]
    columns: dict[str, Column]


def bill_rows(bills: Sequence[MemberBill]) -> list[BillRow]:
    """A row for each bill. All bars share one scale, and a negative bill runs left of zero."""
    exact = [b.cost_alone if b.cost_unshared is None else b.cost_unshared for b in bills]
    costs, unshared = round_bills([bill.cost for bill in bills], exact)
    alone = round_beside(unshared, exact, [bill.cost_alone for bill in bills])
    lowest = min([0, *costs, *unshared, *alone])
    span = max([0, *costs, *unshared, *alone]) - lowest or 1

    def bar(cents: int) -> Bar:
        left = min(cents, 0) - lowest
        return Bar(round(100 * left / span, 2), round(100 * abs(cents) / span, 2))

    zero_percent = bar(0).left_percent
    return [
        BillRow(bill.member, cost, own, bar(cost), bar(own), zero_percent, grid, bar(grid))
        for bill, cost, own, grid in zip(bills, costs, alone, unshared, strict=True)
    ]


def energy_table(bills: Sequence[MemberBill]) -> Table:
    """What each member bought and sold, in hundredths of a kWh."""
    return _energy_table(bills, _TRADED)


def irregular_table(bills: Sequence[MemberBill]) -> Table:
    """Late, estimated and waiting energy, with only the rows and columns that have some."""
    affected = [bill for bill in bills if any(getattr(bill, field) for field in _IRREGULAR)]
    titles = {
        field: title
        for field, title in _IRREGULAR.items()
        if any(getattr(bill, field) for bill in affected)
    }
    return _energy_table(affected, titles)


def rounds_table(data: ReportData) -> Table:
    """How many rounds each member started, for each reason that occurs."""
    counts = Counter((mark.reason, mark.leader) for mark in data.rounds)
    seen = {reason for reason, _ in counts}
    members = round_rows(data)
    columns = {
        reason: Column(REASONS.get(reason, reason), [counts[reason, name] for name in members])
        for reason in dict.fromkeys([*REASONS, *sorted(seen)])
        if reason in seen
    }
    return Table(members, columns)


def _energy_table(bills: Sequence[MemberBill], titles: dict[str, str]) -> Table:
    columns = {
        field: Column(title, round_hundredths([getattr(bill, field) for bill in bills]))
        for field, title in titles.items()
    }
    return Table([bill.member for bill in bills], columns)
