"""Mean power per row to whole energy per slot, with nothing lost or made on the way."""

from array import array
from collections.abc import Sequence
from itertools import accumulate, pairwise

__all__ = ["slot_energies", "slots_covering"]

_MICROJOULES_PER_MILLIWH = 3_600_000


def slots_covering(start_seconds: int, end_seconds: int, slot_seconds: int) -> range:
    return range(start_seconds // slot_seconds, -(-end_seconds // slot_seconds))


def slot_energies(
    power_microw: Sequence[int],
    *,
    start_seconds: int,
    step_seconds: int,
    slot_seconds: int,
    limit_milliwh: int,
) -> "array[int]":
    """The mWh in each slot that the rows touch. Time outside the rows has no power.

    The running total is rounded, as a meter's is, so it is never 1 mWh away from the truth.
    """
    if step_seconds == slot_seconds and start_seconds % slot_seconds == 0:
        totals = [
            total * step_seconds // _MICROJOULES_PER_MILLIWH
            for total in accumulate(power_microw, initial=0)
        ]
    else:
        totals = _totals_at_slot_edges(power_microw, start_seconds, step_seconds, slot_seconds)
    energies = [after - before for before, after in pairwise(totals)]
    if max(energies) > limit_milliwh:
        _defer_excess(energies, limit_milliwh)
    return array("q", energies)


def _totals_at_slot_edges(
    power_microw: Sequence[int], start_seconds: int, step_seconds: int, slot_seconds: int
) -> list[int]:
    sums = list(accumulate(power_microw, initial=0))
    span_seconds = len(power_microw) * step_seconds
    totals = [0]
    for edge in range(slot_seconds - start_seconds % slot_seconds, span_seconds, slot_seconds):
        row, seconds_in = divmod(edge, step_seconds)
        microjoules = sums[row] * step_seconds + power_microw[row] * seconds_in
        totals.append(microjoules // _MICROJOULES_PER_MILLIWH)
    totals.append(sums[-1] * step_seconds // _MICROJOULES_PER_MILLIWH)
    return totals


def _defer_excess(energies: list[int], limit_milliwh: int) -> None:
    """At the power limit itself, a carried remainder would make the contract refuse the slot."""
    excess = 0
    for slot, energy in enumerate(energies):
        energies[slot] = min(energy + excess, limit_milliwh)
        excess += energy - energies[slot]
