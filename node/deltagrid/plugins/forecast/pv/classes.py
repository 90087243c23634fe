"""Grouping days by the shape of their forecast PV curve.

It follows Ruiz-Abellon et al. 2019 (doi:10.3390/en13010011).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..method import Floats, UnfitError

__all__ = ["DayClasses", "day_classes"]


class DayClasses(NamedTuple):
    """Groups of similar days. They are numbered by past error, so group 0 is the most reliable."""

    labels: NDArray[np.intp]  # of each past day; -1 if it was dark or had gaps in its forecast
    errors: Floats  # of each group: RMSE over mean measured power, in producing hours
    curves: Floats  # the past forecasts

    def classify(self, curve: Floats) -> int:
        """The group whose days are, on average, nearest to this forecast."""
        if curve.shape != self.curves.shape[1:] or not np.isfinite(curve).all():
            raise UnfitError("it needs a whole day's forecast")
        used = self.labels >= 0
        distances, labels = _warped(curve, self.curves[used]), self.labels[used]
        return int(np.argmin(np.bincount(labels, distances) / np.bincount(labels)))


def day_classes(forecasts: Floats, measured: Floats, groups: int = 5) -> DayClasses:
    """Group days by dynamic time warping and average linkage. Both arrays are days by steps."""
    if forecasts.ndim != 2 or forecasts.shape != measured.shape or groups < 1:
        raise ValueError("it takes two tables of days by steps, and at least one group")
    scored = np.isfinite(measured) & ((forecasts > 0) | (measured > 0))
    used = np.isfinite(forecasts).all(axis=1) & scored.any(axis=1)
    if used.sum() < groups:
        raise UnfitError(f"it needs {groups} days with forecasts and measurements in daylight")
    curves, labels = forecasts[used], np.full(len(forecasts), -1, dtype=np.intp)
    labels[used] = _linked(np.array([_warped(curve, curves) for curve in curves]), groups)
    errors = np.zeros(groups)
    for group in range(groups):
        hours = scored & (labels == group)[:, None]
        rmse = np.sqrt(np.mean((forecasts[hours] - measured[hours]) ** 2))
        errors[group] = rmse / measured[hours].mean() if measured[hours].mean() > 0 else np.inf
    order = np.argsort(errors)
    labels[used] = np.argsort(order)[labels[used]]
    return DayClasses(labels, errors[order], forecasts)


def _warped(curve: Floats, others: Floats) -> Floats:
    """Distances to the other curves, where time may stretch by up to two hours."""
    steps, band = len(curve), max(len(curve) // 12, 1)
    row = np.full((steps + 1, len(others)), np.inf)
    row[0] = 0
    for i in range(steps):
        above, row = row, np.full_like(row, np.inf)
        for j in range(max(i - band, 0), min(i + band + 1, steps)):
            cheapest = np.minimum(np.minimum(above[j], above[j + 1]), row[j])
            row[j + 1] = np.abs(curve[i] - others[:, j]) + cheapest
    return np.asarray(row[-1], float)


def _linked(distances: Floats, groups: int) -> NDArray[np.intp]:
    """Merges the two groups with the least mean distance until few enough remain."""
    labels, sizes = np.arange(len(distances)), np.ones(len(distances))
    np.fill_diagonal(distances, np.inf)
    for _ in range(len(distances) - groups):
        kept, gone = pair = list(divmod(int(distances.argmin()), len(distances)))
        distances[kept] = distances[:, kept] = sizes[pair] @ distances[pair] / sizes[pair].sum()
        distances[gone] = distances[:, gone] = np.inf
        sizes[kept] += sizes[gone]
        labels[labels == gone] = kept
    return np.unique(labels, return_inverse=True)[1]
