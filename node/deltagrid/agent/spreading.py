"""Sharing a gap's energy among its pieces of time, so that each direction keeps its own total."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

__all__ = ["Piece", "spread_around", "spread_both_ways", "spread_by_sun", "spread_evenly"]

_LEAST_DARK_SHARE = 0.25  # of a gap, for its dark pieces to hold all the import


class Piece(NamedTuple):
    """The part of a gap that lies in one slot."""

    seconds: float
    sun: float  # on any scale; zero at night


def spread_evenly(milliwh: int, weights: Sequence[float]) -> list[int]:
    """Whole shares in proportion to the weights, which add up exactly."""
    sums = list(accumulate(weights))
    return [b - a for a, b in pairwise([0, *(round(milliwh * (s / sums[-1])) for s in sums)])]


def spread_around(milliwh: int, weights: Sequence[float], known: Sequence[int]) -> list[int]:
    """Give each piece its known part as far as the energy goes, and spread the rest evenly."""
    if sum(known) > milliwh:
        return spread_evenly(milliwh, known)
    return list(map(int.__add__, known, spread_evenly(milliwh - sum(known), weights)))


def spread_by_sun(milliwh: int, pieces: Sequence[Piece], rated_w: float = math.inf) -> list[int]:
    """Follow the sun. Dark pieces get a share only if the light ones cannot hold the energy."""
    weights = [seconds * sun for seconds, sun in pieces]
    brightest = max(sun for _, sun in pieces)
    if not any(weights):
        weights = [seconds for seconds, _ in pieces]
    elif milliwh * 3.6 * brightest > rated_w * sum(weights):
        lit_s = sum(seconds for seconds, sun in pieces if sun)
        weights = _sunniest_seconds(pieces, max(lit_s, milliwh * 3.6 / rated_w))
    return spread_evenly(milliwh, weights)


def spread_both_ways(
    imported_milliwh: int, exported_milliwh: int, pieces: Sequence[Piece], rated_w: float = math.inf
) -> tuple[list[int], list[int]]:
    """Each piece's import and export: export in daylight, and import in the other pieces.

    A piece has both only if the gap has no other.
    """
    exports = spread_by_sun(exported_milliwh, pieces, rated_w)
    whole_s = sum(seconds for seconds, _ in pieces)
    share = imported_milliwh / max(imported_milliwh + exported_milliwh, 1)
    left = [0 if out else seconds for (seconds, _), out in zip(pieces, exports, strict=True)]
    least_s = max(whole_s * min(share, _LEAST_DARK_SHARE), imported_milliwh * 3.6 / rated_w)
    if exported_milliwh and sum(left) < least_s:
        lit = _sunniest_seconds(pieces, whole_s * (1 - share), leave_one=True)
        exports = spread_evenly(exported_milliwh, lit)
        left = [0 if used else seconds for (seconds, _), used in zip(pieces, lit, strict=True)]
    return spread_evenly(imported_milliwh, left if any(left) else [s for s, _ in pieces]), exports


def _sunniest_seconds(
    pieces: Sequence[Piece], wanted_s: float, *, leave_one: bool = False
) -> list[float]:
    """The lengths of the sunniest pieces that together last this long, and zero for the rest."""
    order = sorted(
        (p for p, piece in enumerate(pieces) if piece.seconds), key=lambda p: -pieces[p].sun
    )
    chosen = [0.0] * len(pieces)
    for place in order[: max(len(order) - leave_one, 1)]:
        chosen[place] = pieces[place].seconds
        if (wanted_s := wanted_s - chosen[place]) <= 0:
            break
    return chosen
