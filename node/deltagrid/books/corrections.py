"""Corrections, summed from a verified ledger: to propose one, to sign one, and to audit them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.adjustments import (
    COLUMNS,
    corrected_prices,
    group_changes,
    group_of,
    price_changes,
    row_costs_pico,
    work_out,
)
from deltagrid_chaincode.books import BookedCorrection
from deltagrid_chaincode.corrections import billed_end_slots, change_digest, check_correction
from deltagrid_chaincode.prices import intervals_of
from deltagrid_chaincode.rules import local_price
from deltagrid_chaincode.signing import Kind
from deltagrid_chaincode.units import MILLIWH_PER_KWH, PriceInterval

from ..model.errors import InputError
from .index.hours import Flag
from .index.reader import Index, MemberSlot

__all__ = ["Corrections", "mismatched_corrections"]

_WHOLE = 10**9  # the buy price's part in a local price is counted in billionths


class _Booked(NamedTuple):
    correction: pb.Correction
    adjustment: pb.Adjustment


def mismatched_corrections(index: Index) -> list[str]:
    """A sentence for each booked correction whose quantities differ from the ledger's history.

    A replay cannot find these, because the contract has to take the quantities on trust.
    """
    return Corrections(index).mismatches()


class Corrections:
    """A verified ledger's corrections, and what a further one would be."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self._booked: list[_Booked] = []
        for term in index.roster.corrections:
            correction = self._signed(term)
            self._booked.append(_Booked(correction, self._work_out(correction, self._booked)[0]))

    def prices(self, slots: range) -> list[PriceInterval]:
        """The grid's prices of settled slots, as they have been corrected so far."""
        return corrected_prices(self._posted(slots), _overlapping(self._booked, slots))

    def of_prices(self, prices: Sequence[PriceInterval], reason: str) -> pb.Correction | None:
        """The correction that gives a period these prices. None if it already has them."""
        correction = pb.Correction(
            reason=reason,
            first_slot=prices[0].first_slot,
            end_slot=prices[-1].end_slot,
            prices=pb.Repricing(prices=[price._asdict() for price in prices]),
        )
        check_correction(correction, self._index.roster, self._index.last_round)
        ends = self._billed_end_slots(correction)
        correction.prices.CopyFrom(self._repricing(correction, ends, self._booked))
        return correction if correction.prices.quantities else None

    def of_energy(self, slots: range, energy: pb.EnergyChange, reason: str) -> pb.Correction | None:
        """The correction that adds this energy. None if the very same one has been booked."""
        correction = pb.Correction(
            reason=reason, first_slot=slots.start, end_slot=slots.stop, energy=energy
        )
        if any(each.correction == correction for each in self._booked):
            return None
        self.preview(correction)
        return correction

    def preview(self, correction: pb.Correction) -> BookedCorrection:
        """What a proposed correction would book. Raises InputError or RefusalError."""
        check_correction(correction, self._index.roster, self._index.last_round)
        ends = self._billed_end_slots(correction)
        if correction.HasField("prices") and list(correction.prices.billed_end_slots) != ends:
            raise InputError(
                "the correction does not count all the energy that has been billed for its period; "
                "make a new proposal"
            )
        if fault := self._fault(correction, self._booked):
            raise InputError(f"the correction is wrong: {fault}")
        return self._work_out(correction, self._booked)[1]

    def mismatches(self) -> list[str]:
        return [
            f"correction {place + 1} ({each.correction.reason!r}) is wrong: {fault}"
            for place, each in enumerate(self._booked)
            if (fault := self._fault(each.correction, self._booked[:place]))
        ]

    def _fault(self, correction: pb.Correction, before: Sequence[_Booked]) -> str | None:
        if correction.HasField("energy"):
            return self._energy_fault(correction, before)
        stated = correction.prices
        summed = self._repricing(correction, stated.billed_end_slots, before)
        return None if stated == summed else "its quantities differ from the ledger's history"

    def _energy_fault(self, correction: pb.Correction, before: Sequence[_Booked]) -> str | None:
        """Whether it takes away more energy than the member was billed for in the period."""
        energy, slots = correction.energy, _period(correction)
        account = self._index.totals(slots)[energy.member].account
        billed = {
            "import": account.grid_bought_milliwh + account.local_bought_milliwh,
            "export": account.grid_sold_milliwh + account.local_sold_milliwh,
        }
        for side, milliwh in billed.items():
            for each in _overlapping(before, slots):
                if each.energy.member == energy.member:
                    shared = min(each.end_slot, slots.stop) - max(each.first_slot, slots.start)
                    added = getattr(each.energy, f"{side}_milliwh")
                    milliwh += added * shared // (each.end_slot - each.first_slot)
            if -getattr(energy, f"{side}_milliwh") > max(milliwh, 0):
                return (
                    f"it takes away more {side} than the {milliwh / MILLIWH_PER_KWH:.3f} kWh that "
                    f"{self._index.roster.member_ids[energy.member]} was billed for in the period"
                )
        return None

    def _repricing(
        self, correction: pb.Correction, ends: Sequence[int], before: Sequence[_Booked]
    ) -> pb.Repricing:
        """The correction's prices, with the sums of each member's slots up to its end."""
        slots, members = _period(correction), len(ends)
        old = corrected_prices(self._posted(slots), _overlapping(before, slots))
        changes = price_changes(old, intervals_of(correction.prices.prices))
        step, groups = group_changes(changes, members)
        sums = {group: [[0] * len(COLUMNS) for _ in ends] for group in groups}
        exact_pico = local_pico, grid_pico, unshared_pico = [[0] * members for _ in range(3)]
        held = next(old_prices := iter(old))
        for change in changes:
            first_slot, end_slot, more_buy, more_sell = change
            rows = sums[group_of(change, step)]
            for slot, homes in self._billed(range(first_slot, end_slot), ends):
                while held.end_slot <= slot:
                    held = next(old_prices)
                timely = [home for home in homes if Flag.LATE not in home.flags]
                mix = sum(h.pv_milliwh for h in timely), sum(h.demand_milliwh for h in timely)
                buy, sell = held[2:]
                more = local_price(*mix, buy + more_buy, sell + more_sell)
                more -= local_price(*mix, buy, sell)
                at_buy = local_price(*mix, _WHOLE, 0)
                for _, member, pv, demand, flex, local, *_ in homes:
                    row, grid = rows[member], demand + flex - pv - local
                    row[0 if grid > 0 else 1] += abs(grid)
                    row[2 if local > 0 else 3] += abs(local)
                    row[4] += local * at_buy
                    local_pico[member] += local * more
                    grid_pico[member] += grid * (more_buy if grid > 0 else more_sell)
                    drawn = grid + local
                    unshared_pico[member] += drawn * (more_buy if drawn > 0 else more_sell)
        return _packed(correction.prices.prices, ends, sums, exact_pico)

    def _billed(self, slots: range, ends: Sequence[int]) -> Iterator[tuple[int, list[MemberSlot]]]:
        """Each slot with its members' energy, in order, and with only an hour in memory."""
        size = self._index.roster.heartbeat_slots
        for _, hour in groupby(self._index.member_slots(slots), lambda home: home.slot // size):
            by_slot: defaultdict[int, list[MemberSlot]] = defaultdict(list)
            for home in hour:
                if home.member < len(ends) and home.slot < ends[home.member]:
                    by_slot[home.slot].append(home)
            yield from sorted(by_slot.items())

    def _billed_end_slots(self, correction: pb.Correction) -> list[int]:
        roster, last = self._index.roster, self._index.last_round
        return billed_end_slots(roster, last, correction.first_slot, correction.end_slot)

    def _work_out(
        self, correction: pb.Correction, before: Sequence[_Booked]
    ) -> tuple[pb.Adjustment, BookedCorrection]:
        slots, present_slot = _period(correction), self._index.last_round.slot
        earlier = _overlapping(before, slots)
        return work_out(correction, self._posted(slots), earlier, len(before) + 1, present_slot)

    def _posted(self, slots: range) -> list[PriceInterval]:
        posted, first_slot = [], slots.start
        for (buy, sell), run in groupby(self._index.slot_prices(slots), lambda each: each[1:3]):
            end_slot = first_slot + sum(1 for _ in run)
            posted.append(PriceInterval(first_slot, end_slot, buy, sell))
            first_slot = end_slot
        return posted

    def _signed(self, term: pb.CorrectionTerm) -> pb.Correction:
        """A booked correction's transaction, which follows the round of its slot."""
        (last,) = self._index.rounds(range(term.booked_slot, term.booked_slot + 1), limit=1)
        bodies = (
            pb.Signed.FromString(transaction.payload).body
            for block in range(last.block, self._index.head.number + 1)
            for transaction in self._index.transactions_in(block)
            if transaction.function == Kind.CHANGE
        )
        change = pb.Change.FromString(next(b for b in bodies if change_digest(b) == term.digest))
        change.DiscardUnknownFields()
        return change.correction


def _period(correction: pb.Correction) -> range:
    return range(correction.first_slot, correction.end_slot)


def _overlapping(booked: Sequence[_Booked], slots: range) -> list[pb.Adjustment]:
    adjustments = (each.adjustment for each in booked)
    return [a for a in adjustments if a.first_slot < slots.stop and slots.start < a.end_slot]


def _packed(
    prices: Sequence[pb.Price],
    ends: Sequence[int],
    sums: Mapping[tuple[int, int], list[list[int]]],
    exact_pico: Sequence[Sequence[int]],
) -> pb.Repricing:
    """The record of each group's sums, with what they miss of the exact costs."""
    repricing = pb.Repricing(prices=prices, billed_end_slots=ends)
    missed_pico = [list(costs) for costs in exact_pico]
    for group, rows in sums.items():
        for member, milliwh in enumerate(_whole_milliwh([row[4] for row in rows])):
            rows[member][4] = milliwh
            for missed, pico in zip(missed_pico, row_costs_pico(rows[member], *group), strict=True):
                missed[member] -= pico
        columns = zip(COLUMNS, zip(*rows, strict=True), strict=True)
        repricing.quantities.add(**{name: column for name, column in columns if any(column)})
    repricing.local_rounding_pico.extend(missed_pico[0])
    repricing.grid_rounding_pico.extend(missed_pico[1])
    repricing.unshared_rounding_pico.extend(missed_pico[2])
    return repricing


def _whole_milliwh(billionths: Sequence[int]) -> list[int]:
    """Round amounts that sum to zero so that they still do. The largest remainders round up."""
    wholes = [amount // _WHOLE for amount in billionths]
    by_remainder = sorted(range(len(wholes)), key=lambda place: -(billionths[place] % _WHOLE))
    for place in by_remainder[: -sum(wholes)]:
        wholes[place] += 1
    return wholes
