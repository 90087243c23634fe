"""Turning energy per interval into whole mWh per slot, with the same total."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

__all__ = ["slot_energies", "slots_covering", "totals_at"]

_MICROJOULES_PER_MILLIWH = 3_600_000


def slots_covering(start_seconds: int, end_seconds: int, slot_seconds: int) -> range:
    return range(start_seconds // slot_seconds, -(-end_seconds // slot_seconds))


def slot_energies(
    microj: Sequence[int], edges_s: list[int], *, slot_seconds: int, limit_milliwh: int
) -> "array[int]":
    """The mWh in each slot that the intervals touch. Time outside them has no power.

    The running total is rounded, as a meter's is, so it is never 1 mWh away from the truth.
    """
    slots = slots_covering(edges_s[0], edges_s[-1], slot_seconds)
    slot_edges: Sequence[int] = range(
        slots.start * slot_seconds, (slots.stop + 1) * slot_seconds, slot_seconds
    )
    if len(slot_edges) == len(edges_s):
        slot_edges = list(slot_edges)  # so that totals_at can see that they are the same
    totals = (total // _MICROJOULES_PER_MILLIWH for total in totals_at(microj, edges_s, slot_edges))
    energies = array("q", (after - before for before, after in pairwise(totals)))
    if max(energies) > limit_milliwh:
        _defer_excess(energies, limit_milliwh)
    return energies


def totals_at(microj: Sequence[int], edges_s: list[int], times_s: Sequence[int]) -> Iterable[int]:
    """The energy up to each of `times_s`, with the power even inside each interval."""
    if times_s == edges_s:
        return accumulate(microj, initial=0)
    sums = list(accumulate(microj, initial=0))

    def total(seconds: int) -> int:
        number = bisect_right(edges_s, seconds) - 1
        if not 0 <= number < len(microj):
            return sums[max(number, 0)]
        start, end = edges_s[number], edges_s[number + 1]
        return sums[number] + microj[number] * (seconds - start) // (end - start)

    return map(total, times_s)


def _defer_excess(energies: "array[int]", limit_milliwh: int) -> None:
    """Move energy above the limit into the following slots.

    At full power, a remainder from rounding would make the contract refuse the slot.
    """
    excess = 0
    for slot, energy in enumerate(energies):
        energies[slot] = min(energy + excess, limit_milliwh)
        excess += energy - energies[slot]
