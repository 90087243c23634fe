"""The two measures by which the paper judges a day (doi:10.3390/en11092476, Eq. 2-3)."""

import numpy as np

from .density import Floats

__all__ = ["crest_factor", "self_consumption"]


def crest_factor(load_w: Floats) -> float:
    """The peak over the root mean square. A constant load has 1."""
    rms_w = np.sqrt(np.mean(load_w**2))
    return float(np.abs(load_w).max() / rms_w) if rms_w else 1.0


def self_consumption(pv_w: Floats, load_w: Floats) -> float:
    """The share of the load's energy that PV covers at the same time."""
    return float(np.minimum(pv_w, load_w).sum() / load_w.sum()) if load_w.any() else 0.0
