"""The density of an appliance's start, and one draw from it (doi:10.3390/en11092476, Eq. 6-7)."""

import numpy as np
from numpy.typing import NDArray

__all__ = ["Floats", "blend", "cell_edges_s", "draw_s", "valley_weights"]

Floats = NDArray[np.float64]

_FLAT_W = 1


def cell_edges_s(from_s: float, until_s: float, cell_s: int) -> Floats:
    """Cut a span at each multiple of `cell_s`. The density is steady within a cell."""
    inner_s = np.arange((from_s // cell_s + 1) * cell_s, until_s, cell_s)
    return np.concatenate([[from_s], inner_s, [until_s]])


def valley_weights(load_w: Floats) -> Floats:
    """From 0 at the load's peak to 1 at its lowest. A flat load has 1 throughout."""
    swing_w = load_w.max() - load_w.min()
    return (load_w.max() - load_w) / swing_w if swing_w >= _FLAT_W else np.ones(len(load_w))


def blend(sun: Floats, valley: Floats, beta: float) -> Floats:
    """Eq. 7, with the valley weight in place of the paper's oscillator."""
    return beta * sun + (1 - beta) * valley


def draw_s(edges_s: Floats, weights: Floats, quantile: float) -> float:
    """The time before which this share of the density lies (Eq. 6). No weight means uniform."""
    areas = weights * np.diff(edges_s)
    if not areas.sum() > 0:
        return float(edges_s[0] + quantile * (edges_s[-1] - edges_s[0]))
    totals = np.cumsum(areas)
    target = quantile * totals[-1]
    cell = min(np.searchsorted(totals, target, side="right"), np.flatnonzero(areas)[-1])
    start_s = edges_s[cell + 1] - (totals[cell] - target) / weights[cell]
    return float(min(max(start_s, edges_s[cell]), edges_s[cell + 1]))
