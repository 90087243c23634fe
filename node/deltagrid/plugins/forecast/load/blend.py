"""A ridge regression for each hour ahead, alone or averaged with gradient boosting."""

from typing import NamedTuple

import numpy as np

from ..method import Floats, Forecast, Known, Model, UnfitError, Untrained
from ..trees import pack_trees, predict_trees
from .features import Features, features_of
from .history import History, Steps, mean_of_known

__all__ = ["Blend", "Ridge"]

_RIDGE_DAYS = 380
_PENALTIES = (3.0, 12.0, 50.0, 200.0, 1000.0)
_ERROR_DAYS = 28
_STEADY_DAYS = 21
_BOOSTED_SHARE = 0.5
_BOOSTED_DAYS = 730
_FULL_SHARE_DAYS = 120


def _regress(columns: Floats, departures: Floats) -> tuple[Floats, Floats]:
    """Fit a ridge regression for each step.

    It returns the last day's departures, and each day's errors when it is left out of the fit.
    """
    known = np.isfinite(departures).T
    x, y = columns.transpose(1, 0, 2), np.nan_to_num(departures).T
    x = x / (np.sqrt((x**2).mean(axis=(0, 1))) + 1e-9)
    weights, errors = known.astype(np.float64), y
    for penalties in (_PENALTIES[1:2], _PENALTIES):
        weighted = (x * weights[..., None]).transpose(0, 2, 1)
        strengths, axes = np.linalg.eigh(weighted @ x)
        turned = x @ axes
        moments = ((weights * y)[:, None, :] @ turned).transpose(0, 2, 1)
        shrinkage = 1 / (strengths[..., None] + np.array(penalties))
        fitted = turned @ (moments * shrinkage)
        leverage = weights[..., None] * (turned**2 @ shrinkage)
        left_out = (y[..., None] - fitted) / (1 - leverage)
        # A noisy home gets a heavy penalty, and so little more than its usual load.
        best = (weights[..., None] * left_out**2).sum(axis=(0, 1)).argmin()
        errors = left_out[..., best] * known
        # Outages and holidays count for less in the second pass.
        limit = 2.5 * np.sqrt((errors**2).sum(axis=1) / known.sum(axis=1).clip(1))[:, None] + 1e-12
        weights = known * (limit / np.maximum(np.abs(errors), limit)) ** 2
    return fitted[:, -1, best], np.where(known, errors, np.nan).T


class _Linear(NamedTuple):
    features: Features
    departures: Floats
    steady_kw: Floats  # a smooth profile, which is hard to beat for an erratic home
    steady_share: float
    errors: Floats

    def steadied(self, departures: Floats) -> Floats:
        expected = self.features.usual_kw + departures
        return expected + self.steady_share * (self.steady_kw - expected)


def _ridge(history: History, steps: int) -> _Linear:
    """Solve the ridge regression. This is done for each forecast, to suit its hour of issue."""
    origins = history.daily_origins(_RIDGE_DAYS)
    targets = origins + np.arange(steps)
    usual, columns = features_of(history, origins, targets)
    if np.isnan(usual[-1]).any():
        raise UnfitError("the last week's load is missing at some hours")
    actual = history.load_at(targets, history.now)
    departures, errors = _regress(columns, actual - usual)

    days = np.r_[np.flatnonzero(np.isfinite(errors).any(axis=1))[-_ERROR_DAYS:], -1]
    hours = history.same_hours(origins[days], targets[days], _STEADY_DAYS)
    around = np.concatenate([hours - 1, hours, hours, hours, hours + 1], axis=-1)
    steady = mean_of_known(history.load_at(around, origins[days][..., None]))
    errors = errors[days]
    gain = errors - (actual[days] - steady)
    share = float(np.clip(np.nansum(errors * gain) / (np.nansum(gain**2) + 1e-12), 0, 1))
    features = Features(usual[-1], columns[-1])
    return _Linear(features, departures, steady[-1], share, errors - share * gain)


def _tree_inputs(history: History, features: Features, origins: Steps, targets: Steps) -> Floats:
    hours = history.hours[targets]
    season = 2 * np.pi * hours / (24 * 365.25)
    calendar = hours % 24, history.weekdays(targets), np.sin(season), np.cos(season)
    others = features.usual_kw, targets - origins, np.nan_to_num(history.temperature_c[targets])
    return np.column_stack([features.columns, *calendar, *others])


class Ridge(Untrained):
    """Forecasts load by a ridge regression that is solved anew for each forecast."""

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        history = History(known, steps, 7)
        linear = _ridge(history, steps)
        return history.with_interval(linear.steadied(linear.departures), linear.errors, confidence)


class Blend:
    """The default method: the ridge regression, averaged with gradient boosting."""

    refit_days = 14

    def fit(self, known: Known) -> Model:
        history = History(known, 0, 14)
        from sklearn.ensemble import HistGradientBoostingRegressor
        from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

        # Each hour is learnt twice: as seen from the midnight before, and from any time at all.
        hours = np.arange(max(history.now - 24 * _BOOSTED_DAYS, 0), history.now)
        any_leads = np.random.default_rng(0).integers(48, size=len(hours))
        leads = np.r_[history.hours[hours] % 24, any_leads]
        targets = np.tile(hours, 2)
        features = features_of(history, targets - leads, targets)
        departures = history.load_kw[targets] - features.usual_kw
        usable = np.isfinite(departures)
        if usable.sum() < 96:
            raise UnfitError("the measured load has too many gaps")
        inputs = _tree_inputs(history, features, targets - leads, targets)[usable]
        departures = np.clip(departures[usable], *np.quantile(departures[usable], [0.003, 0.997]))
        boosting = HistGradientBoostingRegressor(
            learning_rate=0.06,
            max_iter=int(np.clip(usable.sum() / 48, 30, 250)),
            min_samples_leaf=60,
            max_features=0.3,
            max_bins=63,
            early_stopping=False,
            random_state=0,
        )
        # On a busy machine, threads that wait for each other are many times slower than one.
        with threadpool_limits(1, "openmp"):
            boosting.fit(inputs, departures)
        share = _BOOSTED_SHARE * min(usable.sum() / 48 / _FULL_SHARE_DAYS, 1)
        return pack_trees(boosting, "boosting") | {"share": np.array(share)}

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        history = History(known, steps, 14)
        linear = _ridge(history, steps)
        targets = history.now + np.arange(steps)
        inputs = _tree_inputs(history, linear.features, np.array(history.now), targets)
        share = model["share"].astype(np.float64)
        boosted = predict_trees(model, "boosting", inputs)
        departures = (1 - share) * linear.departures + share * boosted
        return history.with_interval(linear.steadied(departures), linear.errors, confidence)
