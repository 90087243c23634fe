"""Prediction intervals, from the errors of past forecasts that did not know their outcome."""

import numpy as np

from ..method import Floats, Forecast, Model
from .cloud import cloud_classes
from .days import Days

__all__ = ["class_errors", "error_quantiles", "laplace_forecast", "quantile_forecast"]

_LEVELS = np.linspace(0.0025, 0.9975, 200)
_HALF_LIFE_DAYS = 30
_RECENT_DAYS = 60
_PRIOR_HOURS = 12  # of assumed errors, which keep a short history from promising too much
_PRIOR_INDEX_ERROR = 0.25


def _spread(days: Days, expected: Floats) -> Floats:
    return 0.5 * days.clear_w_m2 + 0.5 * np.maximum(expected, 0) + 10


def error_quantiles(days: Days, past: Floats) -> Model:
    """Scaled error quantiles for dull, middling and bright forecasts, favouring recent days."""
    errors = (days.measured - past) / _spread(days, past)
    seen = np.isfinite(errors)
    brightness, day = (past / days.reference_w_m2)[seen], days.day_numbers[seen]
    weights = 0.5 ** ((day.max(initial=0) - day) / _HALF_LIFE_DAYS)
    edges = np.quantile(brightness, [1 / 3, 2 / 3]) if len(day) > 200 else np.full(2, np.inf)
    assumed = -_PRIOR_INDEX_ERROR * np.sign(_LEVELS - 0.5) * np.log(1 - abs(2 * _LEVELS - 1))
    groups, table = np.digitize(brightness, edges), []
    for group in range(3):
        values = np.r_[errors[seen][groups == group], assumed]
        mass = np.r_[weights[groups == group], np.full(len(assumed), _PRIOR_HOURS / len(assumed))]
        order = np.argsort(values)
        below = (np.cumsum(mass[order]) - mass[order] / 2) / mass.sum()
        table.append(np.interp(_LEVELS, below, values[order]))
    return {"errors.edges": edges, "errors.quantiles": np.array(table)}


def quantile_forecast(model: Model, days: Days, table: Floats, confidence: float) -> Forecast:
    targets = days.targets
    edges, quantiles = (np.asarray(model[f"errors.{n}"], float) for n in ("edges", "quantiles"))
    tails = (1 - confidence) / 2, (1 + confidence) / 2
    bounds = np.array([np.interp(tails, _LEVELS, row) for row in quantiles])
    expected = table[targets]
    groups = np.digitize(expected / days.reference_w_m2[targets], edges)
    lower, upper = expected + bounds[groups].T * _spread(days, table)[targets]
    return days.forecast(expected, lower, upper)


def class_errors(days: Days, past: Floats) -> Floats:
    """Mean absolute error over the last two months for each cloud class, in W/m2."""
    errors = np.abs(days.measured - past)[-_RECENT_DAYS:]
    seen = np.isfinite(errors)
    classes = cloud_classes(days)[-_RECENT_DAYS:][seen]
    overall = errors[seen].mean() if seen.any() else 120.0
    sums, counts = np.bincount(classes, errors[seen], 3), np.bincount(classes, minlength=3)
    return np.asarray((sums + _PRIOR_HOURS * overall) / (counts + _PRIOR_HOURS), float)


def laplace_forecast(errors: Floats, days: Days, table: Floats, confidence: float) -> Forecast:
    expected = table[days.targets]
    half_width = -errors[cloud_classes(days)[days.targets]] * np.log(1 - confidence)
    return days.forecast(expected, expected - half_width, expected + half_width)
