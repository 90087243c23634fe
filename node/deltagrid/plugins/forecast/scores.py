"""How good a backtest's forecasts were."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.sun import Site, sun_at

from .backtest import Results
from .method import Floats

__all__ = ["Scores", "aligned", "daylight", "score"]

_LOWEST_SUN_DEG = 5


class Scores(NamedTuple):
    """A backtest's scores. Errors are in the data's unit; None means nothing to divide by."""

    values: int
    rmse: float | None = None
    nrmse_percent: float | None = None
    mae: float | None = None
    mape_percent: float | None = None
    skill_percent: float | None = None
    coverage_percent: float | None = None


def daylight(results: Results, site: Site, step_s: int) -> NDArray[np.bool_]:
    cos_zenith = sun_at(site, results.time_s + step_s / 2).cos_zenith
    return np.asarray(cos_zenith > np.sin(np.radians(_LOWEST_SUN_DEG)))


def aligned(results: Results, other: Results) -> Floats:
    """Give the other backtest's forecast for each row of `results`, or NaN where it has none."""
    # Complex numbers sort as pairs.
    own, others = (each.issued_s + 1j * each.time_s for each in (results, other))
    _, here, there = np.intersect1d(own, others, return_indices=True)
    values = np.full(len(own), np.nan)
    values[here] = other.expected[there]
    return values


def score(results: Results, reference: Floats, chosen: NDArray[np.bool_] | bool = True) -> Scores:
    """Score the chosen, measured rows. Skill is the share of the reference's RMSE saved."""
    rows = np.isfinite(results.measured) & chosen
    if not rows.any():
        return Scores(0)
    measured = results.measured[rows]
    errors, rival = np.abs(results.expected[rows] - measured), reference[rows] - measured
    both, nonzero = np.isfinite(rival), measured != 0
    rmse = float(np.sqrt(np.mean(errors**2)))
    ratio = _percent(np.linalg.norm(errors[both]), np.linalg.norm(rival[both]))
    return Scores(
        len(measured),
        rmse,
        _percent(rmse, np.abs(measured).mean()),
        float(errors.mean()),
        _percent(np.abs(errors[nonzero] / measured[nonzero]).sum(), nonzero.sum()),
        None if ratio is None else 100 - ratio,
        100 * float(np.mean((results.lower[rows] <= measured) & (measured <= results.upper[rows]))),
    )


def _percent(part: float | np.floating, whole: float | np.floating) -> float | None:
    return float(100 * part / whole) if whole > 1e-9 else None
