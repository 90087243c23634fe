"""Rounding to hundredths so that the rows of a table add up to its total."""

import math
from collections.abc import Sequence

__all__ = ["round_beside", "round_bills", "round_hundredths"]


def round_hundredths(values: Sequence[float]) -> list[int]:
    """Whole hundredths, such as cents, whose sum is the rounded sum of `values`.

    Each is less than a hundredth from its value. The largest remainders round up, and the
    earlier row wins a tie.
    """
    exact = _hundredths(values)
    return _apportion(exact, round(math.fsum(exact)))


def round_bills(
    costs: Sequence[float], costs_alone: Sequence[float]
) -> tuple[list[int], list[int]]:
    """Round both columns to cents as `round_hundredths` does, but flip the sign of no saving.

    If each column were rounded alone, two equal amounts could show a loss of a cent. Where both
    aims cannot be met, the total of `costs_alone` may differ from its rounded sum.
    """
    cents = round_hundredths(costs)
    return cents, round_beside(cents, costs, costs_alone)


def round_beside(
    cents: Sequence[int], costs: Sequence[float], others: Sequence[float]
) -> list[int]:
    """Round a further column as `round_bills` does, beside `costs` that are shown as `cents`."""
    exact = _hundredths(others)
    bounded = []
    for shown, cost, other in zip(cents, _hundredths(costs), exact, strict=True):
        could_flip = cost <= other < shown or shown < other <= cost
        bounded.append(shown if could_flip else other)
    return _apportion(bounded, round(math.fsum(exact)))


def _hundredths(values: Sequence[float]) -> list[float]:
    # 0.29 * 100 is just under 29 in binary.
    return [round(value * 100, 6) for value in values]


def _apportion(exact: Sequence[float], total: int) -> list[int]:
    whole = [math.floor(value) for value in exact]
    inexact = [row for row, value in enumerate(exact) if value != whole[row]]
    inexact.sort(key=lambda row: whole[row] - exact[row])
    for row in inexact[: max(total - sum(whole), 0)]:
        whole[row] += 1
    return whole
