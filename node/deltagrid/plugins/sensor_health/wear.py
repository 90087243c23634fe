"""The paper's Markov model of a sensor that wears from grade A through B and C to F."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .settings import Wear

__all__ = ["GRADES", "failure_chance", "grade"]

GRADES = "ABCF"

_LIMITS = (10 / 35, 20 / 35, 1)  # the paper's 10, 20 and 35 %, with the last as the tolerance
_TERMS = 16


def grade(error: float, tolerance: float) -> str:
    return GRADES[sum(error > limit * tolerance for limit in _LIMITS)]


@lru_cache(maxsize=64)
def failure_chance(wear: Wear, present_grade: str, years: float) -> float:
    """The chance that a sensor has failed after this time."""
    rates = np.array(
        [
            [0, wear.a_to_b, 0, wear.a_to_f],
            [0, 0, wear.b_to_c, wear.b_to_f],
            [0, 0, 0, wear.c_to_f],
            [0, 0, 0, 0],
        ]
    )
    generator = rates - np.diag(rates.sum(axis=1))
    return float(_exponential(generator * years)[GRADES.index(present_grade), -1])


def _exponential(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """By scaling and squaring, which holds for equal rates too. A plain node has no SciPy."""
    scale = 2 ** math.ceil(math.log2(1 + 4 * np.abs(matrix).max()))
    terms = (np.linalg.matrix_power(matrix / scale, n) / math.factorial(n) for n in range(_TERMS))
    return np.linalg.matrix_power(np.sum(list(terms), axis=0), scale)
