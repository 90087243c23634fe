"""How well loads followed a forecast's error (Ruiz-Abellon et al. 2019, doi:10.3390/en13010011)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

__all__ = ["Indicators", "indicators"]


class Indicators(NamedTuple):
    """The scores of Ruiz-Abellon et al. A ratio is None when there is nothing to divide by."""

    error_wh: float  # cumulative absolute error, with the loads left alone
    error_left_wh: float
    cut: float | None  # the share of the error that went
    balance_mileage: float | None  # equation 10, of the demand that would cancel the error
    baseline_mileage: float | None  # equation 10, of the demand left alone
    mileage_ratio: float | None  # equation 11
    symmetry: float | None  # equation 12: energy added over energy withheld
    performance: float | None  # equation 13: 0 when as much moved as was asked


def indicators(
    error_w: Sequence[float], baseline_w: Sequence[float], shift_w: Sequence[float], step_s: float
) -> Indicators:
    """Score how well the loads' shift followed the error.

    The error is PV minus its forecast, and the shift is demand minus its baseline.
    """
    asked = sum(map(abs, error_w))
    left = sum(abs(error - shift) for error, shift in zip(error_w, shift_w, strict=True))
    added, withheld = (sum(max(sign * shift, 0) for shift in shift_w) for sign in (1, -1))
    balance = _mileage([sum(pair) for pair in zip(baseline_w, error_w, strict=True)])
    baseline = _mileage(baseline_w)
    return Indicators(
        asked * step_s / 3600,
        left * step_s / 3600,
        _ratio(asked - left, asked),
        balance,
        baseline,
        _ratio(balance, baseline),
        _ratio(added, withheld),
        _ratio(abs(asked - added - withheld), asked),
    )


def _mileage(signal: Sequence[float]) -> float | None:
    return _ratio(sum(abs(now - before) for before, now in pairwise(signal)), sum(signal[1:]))


def _ratio(part: float | None, whole: float | None) -> float | None:
    return part / whole if part is not None and whole is not None and whole > 0 else None
