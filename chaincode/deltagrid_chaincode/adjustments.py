"""The money of a correction. Pure integer functions, which a signer runs too before it signs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

from . import records_pb2 as pb
from .books import BookedCorrection, MemberCorrection
from .limits import MAX_QUANTITY_ROWS
from .prices import clip_prices, intervals_of
from .refusal import Reason, RefusalError
from .units import PriceInterval

__all__ = [
    "COLUMNS",
    "corrected_prices",
    "energy_cost_pico",
    "group_changes",
    "group_of",
    "price_changes",
    "quantity_rows",
    "row_costs_pico",
    "work_out",
]

COLUMNS = tuple(field.name for field in pb.Quantities.DESCRIPTOR.fields)


def corrected_prices(
    posted: Sequence[PriceInterval], earlier: Iterable[pb.Adjustment]
) -> list[PriceInterval]:
    """The prices that hold for a period: those that were `posted`, as corrected so far."""
    changes = [change for each in earlier for change in intervals_of(each.price_changes)]
    return _summed([*posted, *changes], posted[0].first_slot, posted[-1].end_slot)


def price_changes(
    old: Sequence[PriceInterval], new: Sequence[PriceInterval]
) -> list[PriceInterval]:
    """What must be added to the old prices of a period, wherever the new ones differ."""
    less = [PriceInterval(first, end, -buy, -sell) for first, end, buy, sell in old]
    changes = _summed([*new, *less], old[0].first_slot, old[-1].end_slot)
    return [change for change in changes if any(change[2:])]


def group_changes(
    changes: Sequence[PriceInterval], members: int
) -> tuple[int, list[tuple[int, int]]]:
    """The step to which changes of price are rounded, and the groups that they then form.

    The step is 1 unless the groups' quantities would not fit into a transaction.
    """
    step = 1
    while True:
        groups = list(dict.fromkeys(group_of(change, step) for change in changes))
        if len(groups) * members <= MAX_QUANTITY_ROWS:
            return step, groups
        step *= 2


def group_of(change: PriceInterval, step: int) -> tuple[int, int]:
    _, _, buy, sell = change
    return buy - buy % step, sell - sell % step


def quantity_rows(quantities: pb.Quantities, members: int) -> list[tuple[int, ...]]:
    """Each member's quantities, in the order of COLUMNS."""
    columns = [getattr(quantities, name) or [0] * members for name in COLUMNS]
    if any(len(column) != members for column in columns):
        raise RefusalError(Reason.MALFORMED, "the quantities are not one for each member")
    return list(zip(*columns, strict=True))


def row_costs_pico(row: Sequence[int], buy: int, sell: int) -> tuple[int, int, int]:
    """The local, grid and unshared cost of a member's quantities at these grid prices."""
    grid_bought, grid_sold, bought, sold, at_buy = row
    grid = grid_bought * buy - grid_sold * sell
    return at_buy * buy + (bought - sold - at_buy) * sell, grid, grid + bought * buy - sold * sell


def energy_cost_pico(adjustment: pb.Adjustment, prices: Iterable[PriceInterval]) -> int:
    """What an adjustment's energy costs at these prices, in the slots that they cover."""
    start, slots = adjustment.first_slot, adjustment.end_slot - adjustment.first_slot

    def part(milliwh: int, first_slot: int, end_slot: int) -> int:
        # By magnitude, so that taking energy back undoes adding it exactly.
        before, after = (abs(milliwh) * (slot - start) // slots for slot in (first_slot, end_slot))
        return after - before if milliwh > 0 else before - after

    energy = adjustment.energy
    return sum(
        part(energy.import_milliwh, first, end) * buy
        - part(energy.export_milliwh, first, end) * sell
        for first, end, buy, sell in clip_prices(prices, start, adjustment.end_slot)
    )


def work_out(
    correction: pb.Correction,
    posted: Sequence[PriceInterval],
    earlier: Sequence[pb.Adjustment],
    number: int,
    booked_slot: int,
) -> tuple[pb.Adjustment, BookedCorrection]:
    """A correction's stored record and its entry in the accounts.

    `posted` are the steward's prices for its period, and `earlier` the corrections that overlap it.
    """
    terms = correction.reason, correction.first_slot, correction.end_slot
    adjustment = pb.Adjustment(reason=terms[0], first_slot=terms[1], end_slot=terms[2])
    prices = corrected_prices(posted, earlier)
    if correction.HasField("energy"):
        energy = correction.energy
        adjustment.energy.CopyFrom(energy)
        cost = energy_cost_pico(adjustment, prices)
        change = MemberCorrection(0, cost, energy.import_milliwh, energy.export_milliwh, cost)
        members = {energy.member: change}
        return adjustment, BookedCorrection(number, "energy", *terms, booked_slot, members)
    changes = price_changes(prices, intervals_of(correction.prices.prices))
    adjustment.price_changes.extend(pb.Price(**change._asdict()) for change in changes)
    members = _reprice(correction.prices, changes, earlier)
    return adjustment, BookedCorrection(number, "prices", *terms, booked_slot, members, changes)


def _reprice(
    repricing: pb.Repricing, changes: Sequence[PriceInterval], earlier: Sequence[pb.Adjustment]
) -> dict[int, MemberCorrection]:
    members = len(repricing.billed_end_slots)
    step, groups = group_changes(changes, members)
    if not groups:
        raise RefusalError(Reason.NOT_ALLOWED, "the period already has these prices")
    if len(repricing.quantities) != len(groups):
        raise RefusalError(Reason.MALFORMED, "the quantities are not one for each change of price")
    roundings = (
        repricing.local_rounding_pico,
        repricing.grid_rounding_pico,
        repricing.unshared_rounding_pico,
    )
    if any(len(rounding) != members for rounding in roundings):
        raise RefusalError(Reason.MALFORMED, "the rounding is not one for each member")
    local, grid, unshared = costs = [list(rounding) for rounding in roundings]
    slack = [0] * members
    for (buy, sell), quantities in zip(groups, repricing.quantities, strict=True):
        spread = abs(buy - sell)
        for member, row in enumerate(quantity_rows(quantities, members)):
            for cost, pico in zip(costs, row_costs_pico(row, buy, sell), strict=True):
                cost[member] += pico
            # Each local price is rounded to a millionth, its mix to a billionth, the sum to a mWh.
            slack[member] += (row[2] + row[3]) * (2 + spread // 10**9) + spread
            slack[member] += sum(row[:4]) * (step - 1)
    if any(max(map(abs, picos)) > most for most, *picos in zip(slack, *roundings, strict=True)):
        raise RefusalError(Reason.MALFORMED, "the rounding is more than rounding can be")
    if sum(local):
        raise RefusalError(Reason.MALFORMED, "the local payments do not sum to zero")
    for each in earlier:
        if each.HasField("energy"):
            pico = energy_cost_pico(each, changes)
            grid[each.energy.member] += pico
            unshared[each.energy.member] += pico
    entries = (
        MemberCorrection(a, b, 0, 0, c) for a, b, c in zip(local, grid, unshared, strict=True)
    )
    return {member: entry for member, entry in enumerate(entries) if any(entry)}


def _summed(prices: Iterable[PriceInterval], first_slot: int, end_slot: int) -> list[PriceInterval]:
    """The sum of overlapping intervals, as the fewest intervals that cover these slots."""
    steps: defaultdict[int, list[int]] = defaultdict(lambda: [0, 0])
    for first, end, buy, sell in clip_prices(prices, first_slot, end_slot):
        for slot, sign in (first, 1), (end, -1):
            steps[slot][0] += sign * buy
            steps[slot][1] += sign * sell
    edges = sorted({first_slot, end_slot, *(slot for slot, step in steps.items() if any(step))})
    summed, buy, sell = [], 0, 0
    for first, end in pairwise(edges):
        buy, sell = buy + steps[first][0], sell + steps[first][1]
        summed.append(PriceInterval(first, end, buy, sell))
    return summed
