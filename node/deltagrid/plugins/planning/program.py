"""A mixed-integer program, built a block of columns or rows at a time and handed to HiGHS."""

from collections.abc import Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from .site import Floats

__all__ = ["Columns", "Program", "SolverError"]

Columns = NDArray[np.int32]

_GAP = 1e-5


class SolverError(Exception):
    """HiGHS found no optimum in its time."""


def _spread(values: ArrayLike, count: int) -> Floats:
    spread = np.empty(count)
    spread[:] = values
    return spread


class Program:
    """A problem of least cost. Its columns are the variables, and its rows the constraints."""

    def __init__(self, time_limit_s: float, *, presolve: bool = True) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._count = 0
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("presolve", "choose" if presolve else "off")
        self._highs.setOptionValue("mip_rel_gap", _GAP)
        self._highs.setOptionValue("time_limit", float(time_limit_s))

    def columns(
        self,
        count: int,
        upper: ArrayLike = np.inf,
        *,
        lower: ArrayLike = 0,
        cost: ArrayLike = 0,
        whole: bool = False,
    ) -> Columns:
        added = np.arange(self._count, self._count + count, dtype=np.int32)
        self._count += count
        costs, lowers, uppers = (_spread(values, count) for values in (cost, lower, upper))
        self._highs.addCols(count, costs, lowers, uppers, 0, added[:0], added[:0], costs[:0])
        if whole:
            self._highs.changeColsIntegrality(count, added, np.ones(count, dtype=np.uint8))
        return added

    def limit(self, columns: Columns, upper: ArrayLike, *, lower: ArrayLike = 0) -> None:
        count = len(columns)
        self._highs.changeColsBounds(count, columns, _spread(lower, count), _spread(upper, count))

    def rows(
        self,
        terms: Sequence[tuple[ArrayLike, Columns]],
        *,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Add constraints. Row i bounds the sum, over the terms, of factor i times column i."""
        count = max(len(columns) for _, columns in terms)
        factors, places = np.empty((count, len(terms))), np.empty((count, len(terms)), np.int32)
        for term, (factor, columns) in enumerate(terms):
            factors[:, term], places[:, term] = factor, columns
        starts = np.arange(0, factors.size, len(terms), dtype=np.int32)
        bounds = _spread(lower, count), _spread(upper, count)
        self._highs.addRows(count, *bounds, factors.size, starts, places.ravel(), factors.ravel())

    def total(self, terms: Sequence[tuple[ArrayLike, Columns]], lower: float, upper: float) -> None:
        """Add one constraint on the sum over all the terms' columns."""
        places = np.concatenate([columns for _, columns in terms])
        factors = np.concatenate([_spread(factor, len(columns)) for factor, columns in terms])
        self._highs.addRow(lower, upper, len(places), places, factors)

    def solve(self) -> Floats:
        self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(self._highs.modelStatusToString(status))
        return np.array(self._highs.getSolution().col_value)
