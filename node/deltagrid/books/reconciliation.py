"""Comparing what the members reported with what the common meter measured.

Signatures cannot show that a home's meter is honest. The sum of all homes can.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.units import PICO_PER_UNIT

from ..files.common_meter import MeterPeriod
from .index.hours import Flag
from .index.reader import Index
from .netting import Directions, MeteredPeriod, Netting, find_netting

__all__ = ["Allowance", "Comparison", "Reconciliation", "Suspect", "reconcile"]

# A pattern counts only if chance could hardly make it, and it is more than a long cable loses.
_LEAST_PERIODS = 20
_LEAST_EXPLAINED = 0.6
_LEAST_SHARE = 0.05


class Allowance(NamedTuple):
    """How far the meters may honestly differ.

    `losses` and `accuracy` are shares of the energy through the members' meters, in either
    direction.
    """

    losses: float = 0.03
    accuracy: float = 0.01
    resolution_milliwh: int = 10_000


class Comparison(NamedTuple):
    """The common meter against the members' sum in one period, and the gap that is allowed."""

    slots: range
    meter_milliwh: int  # imported less exported
    members_milliwh: int
    least_gap_milliwh: int
    most_gap_milliwh: int
    basis: Literal["measured", "estimated", "incomplete"]

    @property
    def gap_milliwh(self) -> int:
        """Energy that came in and that no member accounts for."""
        return self.meter_milliwh - self.members_milliwh

    @property
    def fits(self) -> bool:
        return self.least_gap_milliwh <= self.gap_milliwh <= self.most_gap_milliwh


class Suspect(NamedTuple):
    """A member whose reported energy follows the pattern of the gaps."""

    member: str
    quantity: str
    missing_share: float  # of what it reported
    explained: float  # of the gaps' variance, once losses are allowed for


@dataclass(frozen=True)
class Reconciliation:
    """The result of comparing the ledger with the common meter."""

    periods: Sequence[Comparison]
    whole: Comparison | None  # over the periods that every member has reported
    suspect: Suspect | None
    billed_cost: Decimal | None  # by the utility, where the file says
    members_cost: Decimal | None
    netted: Sequence[Netting] = ()

    @property
    def misfits(self) -> list[Comparison]:
        """The measured periods whose gap is outside the allowance.

        Estimated energy may lie in the wrong period, so it is judged only as part of the whole.
        """
        return [each for each in self.periods if each.basis == "measured" and not each.fits]

    @property
    def fits(self) -> bool:
        is_faulty = self.misfits or self.suspect or self.netted
        return bool(self.whole and self.whole.fits and not is_faulty)


def reconcile(index: Index, meter: Sequence[MeterPeriod], allowance: Allowance) -> Reconciliation:
    roster = index.roster
    periods, flows, reported = [], [], []
    for slots, registers in _in_whole_slots(meter, roster.slot_seconds):
        meter_milliwh = registers[0] - registers[1]
        used, imported, exported = flow = np.zeros((3, len(roster)))
        count, estimated = 0, False
        for _, member, pv, demand, flex, _, flags in index.member_slots(slots):
            net = pv - demand - flex
            used[member] += demand + flex
            (exported if net > 0 else imported)[member] += abs(net)
            count, estimated = count + 1, estimated or Flag.ESTIMATED in flags
        complete = slots.start >= roster.charter.first_slot and count == _expected(roster, slots)
        basis: Literal["measured", "estimated"] = "estimated" if estimated else "measured"
        comparison = _compare(slots, meter_milliwh, flow, allowance)
        periods.append(comparison._replace(basis=basis if complete else "incomplete"))
        flows.append(flow)
        if complete:
            allowed = comparison.most_gap_milliwh, -comparison.least_gap_milliwh
            members = Directions.of(index.member_slots(slots), roster.slot_seconds)
            reported.append(MeteredPeriod(slots, registers, allowed, members))
    known = [place for place, each in enumerate(periods) if each.basis != "incomplete"]
    whole = None
    if known:
        span = range(periods[known[0]].slots.start, periods[known[-1]].slots.stop)
        meter_milliwh = sum(periods[place].meter_milliwh for place in known)
        whole = _compare(span, meter_milliwh, np.sum([flows[p] for p in known], axis=0), allowance)
    measured = [place for place in known if periods[place].basis == "measured"]
    gaps = np.array([periods[place].gap_milliwh for place in measured], dtype=float)
    suspect = _find_suspect(roster, gaps, np.array([flows[place] for place in measured]))
    netted = find_netting(index, reported, allowance.losses + allowance.accuracy)
    return Reconciliation(periods, whole, suspect, *_costs(index, meter), netted)


def _in_whole_slots(
    meter: Sequence[MeterPeriod], seconds: int
) -> Iterator[tuple[range, list[int]]]:
    """Joins periods that begin or end inside a slot, and leaves out what cannot be joined.

    Each comes with its import and its export.
    """
    start_s, end_s, energy_milliwh = None, None, [0, 0]
    for period in meter:
        if start_s is None or period.start_s != end_s:
            start_s, energy_milliwh = (None if period.start_s % seconds else period.start_s), [0, 0]
        end_s = period.end_s
        energy_milliwh[0] += period.imported_milliwh
        energy_milliwh[1] += period.exported_milliwh
        if start_s is not None and end_s % seconds == 0:
            yield range(start_s // seconds, end_s // seconds), energy_milliwh
            start_s = None


def _expected(roster: Roster, slots: range) -> int:
    terms = zip(roster.join_slots, roster.leave_slots, strict=True)
    return sum(max(min(left, slots.stop) - max(joined, slots.start), 0) for joined, left in terms)


def _compare(
    slots: range, meter_milliwh: int, flow: NDArray[np.float64], allowance: Allowance
) -> Comparison:
    _, imported, exported = flow.sum(axis=1)
    doubt = allowance.accuracy * (imported + exported) + allowance.resolution_milliwh
    losses = allowance.losses * (imported + exported)
    members = round(imported - exported)
    return Comparison(
        slots, meter_milliwh, members, round(-doubt), round(losses + doubt), "measured"
    )


def _find_suspect(
    roster: Roster, gaps: NDArray[np.float64], flows: NDArray[np.float64]
) -> Suspect | None:
    """The member whose energy best explains the gaps, if any explains enough of them.

    One home among many is too small to break the allowance, but the gaps follow its shape.
    """
    if len(gaps) < _LEAST_PERIODS or not flows.any():
        return None
    scale = np.abs(flows).max()
    gaps, flows = gaps / scale, flows / scale
    imported, exported = flows[:, 1].sum(axis=1), flows[:, 2].sum(axis=1)
    net = imported - exported
    # Losses that are constant, in proportion or quadratic, and the common meter's own error.
    honest = np.column_stack([np.ones_like(gaps), imported, exported, np.abs(net), net**2])

    def unexplained(series: NDArray[np.float64]) -> NDArray[np.float64]:
        return series - honest @ np.linalg.lstsq(honest, series, rcond=None)[0]  # type: ignore[no-any-return]

    rest, best = unexplained(gaps), None
    for row, quantity in enumerate(("use", "import", "export")):
        for member, shape in enumerate(unexplained(flows[:, row]).T):
            if min(shape @ shape, rest @ rest) < 1e-9:
                continue
            share = float(shape @ rest / (shape @ shape))
            explained = float(share * (shape @ rest) / (rest @ rest))
            to_beat = best.explained if best else _LEAST_EXPLAINED
            if share >= _LEAST_SHARE and explained >= to_beat:
                best = Suspect(roster.member_ids[member], quantity, share, explained)
    return best


def _costs(index: Index, meter: Sequence[MeterPeriod]) -> tuple[Decimal | None, Decimal | None]:
    priced = [period for period in meter if period.cost is not None]
    if not priced:
        return None, None
    seconds = index.roster.slot_seconds
    spans = (range(period.start_s // seconds, period.end_s // seconds) for period in priced)
    members_pico = sum(t.account.cost_pico for slots in spans for t in index.totals(slots).values())
    billed = sum((period.cost or Decimal() for period in priced), Decimal())
    return billed, Decimal(members_pico) / PICO_PER_UNIT
