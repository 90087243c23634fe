"""A period's totals, exact and in cents that add up."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

from deltagrid_chaincode.roster import NEVER, Roster
from deltagrid_chaincode.rules import apportion
from deltagrid_chaincode.units import PICO_PER_UNIT
from deltagrid_chaincode.unpacking import unpacks_through

from ...model.errors import InputError
from ...model.local_time import local_day
from ...model.times import local_text, seconds_at
from ..index.hours import Totals
from ..index.reader import BlockRow, Index
from ..rounding import round_beside, round_bills
from .corrections import CorrectionLine, correction_lines, entries_about

__all__ = ["Cents", "Line", "Statement", "build_statement", "period_slots", "slot_text"]

_PICO_PER_CENT = PICO_PER_UNIT // 100


@unpacks_through("cost_alone")
class Cents(NamedTuple):
    """A line's money, rounded to cents that add up."""

    local_cost: int
    grid_cost: int
    cost: int
    cost_alone: int
    cost_unshared: int = 0

    @property
    def sharing_saved(self) -> int:
        return self.cost_unshared - self.cost

    @property
    def shifting_saved(self) -> int:
        return self.cost_alone - self.cost_unshared


class Line(NamedTuple):
    """One member's row of a statement, or the row of totals."""

    member: str
    totals: Totals
    cents: Cents
    unreported_slots: int
    plant_pico: int = 0  # its share of the plant's revenue, which is paid apart from the bill
    plant_cents: int = 0


@dataclass(frozen=True)
class Statement:
    """The members' bills for a period, and the last block that they are based on."""

    roster: Roster
    slots: range
    head: BlockRow
    lines: Sequence[Line]
    corrections: Sequence[CorrectionLine] = ()  # the lines' amounts include them
    later_corrections: Sequence[CorrectionLine] = ()  # of this period, but on a later bill

    @property
    def total(self) -> Line:
        cents = [(*line.cents, line.cents.cost_unshared) for line in self.lines]
        return Line(
            "Total",
            sum((line.totals for line in self.lines), Totals()),
            Cents(*map(sum, zip(*cents, strict=True))),
            sum(line.unreported_slots for line in self.lines),
            sum(line.plant_pico for line in self.lines),
            sum(line.plant_cents for line in self.lines),
        )


def slot_text(roster: Roster, slot: int) -> str:
    return local_text(slot * roster.slot_seconds, ZoneInfo(roster.charter.timezone))


def period_slots(roster: Roster, start: str | None, until: str | None) -> range:
    """The slots between two local months, dates or times.

    A time without a date is on the community's first day.
    """
    first_slot = _slot_at("--from", start, roster) if start else 0
    end_slot = _slot_at("--until", until, roster) if until else NEVER
    if end_slot <= first_slot:
        raise InputError(f"--until {until}: it must be later than --from {start}")
    return range(first_slot, end_slot)


def _slot_at(option: str, text: str, roster: Roster) -> int:
    zone, seconds = ZoneInfo(roster.charter.timezone), roster.slot_seconds
    first_day = local_day(roster.charter.first_slot * seconds, zone).date
    try:
        moment = f"{text}-01" if re.fullmatch(r"\d{4}-\d\d", text) else text
        return seconds_at(moment, first_day, zone) // seconds
    except ValueError as error:
        raise InputError(f"{option} {text}: {error}") from None


def build_statement(index: Index, slots: range, member: int | None) -> Statement:
    """The statement for a period, of one member or of all.

    Cents are rounded across all members, so a member's own statement shows the same amounts.
    """
    roster, by_member = index.roster, index.totals(slots)
    totals = [by_member[number] for number in range(len(roster))]
    shares = index.plant_shares(slots)
    earned = [shares[number].revenue_pico for number in range(len(roster))]
    earned_cents = apportion((sum(earned) + _PICO_PER_CENT // 2) // _PICO_PER_CENT, earned)
    unreported = [index.unreported_slots(number, slots) for number in range(len(roster))]
    lines = [
        Line(name, totals[number], cents, unreported[number], earned[number], earned_cents[number])
        for number, (name, cents) in enumerate(zip(roster.member_ids, _cents(totals), strict=True))
        if member in (None, number)
    ]
    booked = correction_lines(row.entry for row in index.corrections(slots))
    first_slot, end_slot = slots.start or roster.charter.first_slot, slots.stop
    if end_slot == NEVER:
        end_slot = max(index.last_round.slot, first_slot, *(c.booked_slot + 1 for c in booked))
    later = correction_lines(e for e in entries_about(index, slots) if e.booked_slot >= slots.stop)
    shown = ([line for line in each if member in (None, line.member)] for each in (booked, later))
    return Statement(roster, range(min(first_slot, end_slot), end_slot), index.head, lines, *shown)


def _cents(totals: Sequence[Totals]) -> list[Cents]:
    unshared = [each.unshared_pico / PICO_PER_UNIT for each in totals]
    costs, costs_unshared = round_bills(
        [each.account.cost_pico / PICO_PER_UNIT for each in totals], unshared
    )
    alone = [each.alone_pico / PICO_PER_UNIT for each in totals]
    costs_alone = round_beside(costs_unshared, unshared, alone)
    # Each local part is rounded so that the grid's part is within a cent too. Where that leaves a
    # choice, it is used to keep the local payments cancelling.
    exact = []
    for each, cost in zip(totals, costs, strict=True):
        grid_down, inexact = divmod(each.account.grid_cost_pico, _PICO_PER_CENT)
        most_pico = (cost - grid_down) * _PICO_PER_CENT
        least_pico = most_pico - bool(inexact) * _PICO_PER_CENT
        exact.append(max(least_pico, min(each.account.local_cost_pico, most_pico)))
    local = [amount // _PICO_PER_CENT for amount in exact]
    choices = [row for row, amount in enumerate(exact) if amount % _PICO_PER_CENT]
    choices.sort(key=lambda row: -(exact[row] % _PICO_PER_CENT))
    for row in choices[: max(-sum(local), 0)]:
        local[row] += 1
    return [
        Cents(part, cost - part, cost, *baselines)
        for part, cost, *baselines in zip(local, costs, costs_alone, costs_unshared, strict=True)
    ]
