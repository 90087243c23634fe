"""Regression on the clear-sky index: ridge blended with extra trees, or gradient boosting."""

from dataclasses import dataclass

import numpy as np

from ..method import Floats, Forecast, Known, Model, UnfitError
from ..trees import pack_trees, predict_trees
from .days import days_of
from .features import features_of
from .intervals import error_quantiles, quantile_forecast

__all__ = ["Learned"]

_LEAST_DAYS = 7
_HALF_LIFE_DAYS = 120
_RIDGE_PENALTY = 200  # in hours of data, so that it matters most to a short history
_TREE_SHARE = 0.6
_FOLDS = 4
_BRIGHTEST = 1.2  # times the highest index seen


@dataclass
class Learned:
    """A method that learns the clear-sky index from recent days and any weather inputs."""

    power: bool = False
    boosting: bool = False
    refit_days: int = 7

    def fit(self, known: Known) -> Model:
        days = days_of(known, power=self.power)
        rows = np.isfinite(days.measured)
        days.require(rows, _LEAST_DAYS)
        inputs = []
        for name in sorted(days.weather):
            both = rows & np.isfinite(days.weather[name])
            if both.any(axis=1).sum() >= _LEAST_DAYS:
                inputs.append(name)
                rows = both
        if not inputs and (days.weather or self.boosting):
            raise UnfitError(f"it needs {_LEAST_DAYS} days of past weather forecasts")
        features = features_of(days, inputs)
        rows &= np.isfinite(features[..., 0])
        days.require(rows, _LEAST_DAYS - 1)
        reference, day = days.reference_w_m2[rows], days.day_numbers[rows]
        index, features = days.measured[rows] / reference, features[rows]
        seen = np.isfinite(features)
        centre = np.nansum(features, axis=0) / np.maximum(seen.sum(axis=0), 1)
        scale = np.where(seen, features, centre).std(axis=0) + 1e-3
        features = _standard(features, centre, scale)
        # The squared reference turns an error in the index back into one in W/m2.
        weights = reference**2 * 0.5 ** ((day.max() - day) / _HALF_LIFE_DAYS)
        weights /= weights.mean()
        # Whole blocks of days are held out, since neighbouring hours share their errors.
        rank = np.unique(day, return_inverse=True)[1]
        folds = rank // min(max(rank.max() // 8, 1), 14) % _FOLDS
        unseen, past = np.zeros(len(day)), np.full_like(days.measured, np.nan)
        for fold in range(_FOLDS):
            held = folds == fold
            model = self._regress(features[~held], index[~held], weights[~held], trees=12)
            unseen[held] = _predicted(model, features[held])
        past[rows] = np.maximum(unseen, 0) * reference
        return {
            **self._regress(features, index, weights, trees=80),
            **error_quantiles(days, past),
            "inputs": np.array(inputs, dtype=str),
            "scaling": np.array([centre, scale]),
            "ceiling": np.array(max(_BRIGHTEST * index.max(), 1.1)),
        }

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        days = days_of(known, steps, power=self.power)
        targets, table = days.targets, np.zeros_like(days.measured)
        if targets.any():
            inputs = [str(name) for name in model["inputs"]]
            for name in inputs:
                days.covering(name)
            features = features_of(days, inputs)
            if np.isnan(features[targets, 0]).any():
                raise UnfitError("it needs recent measurements at these hours")
            centre, scale = np.asarray(model["scaling"], float)
            index = _predicted(model, _standard(features[targets], centre, scale))
            index = np.clip(index, 0, float(model["ceiling"].item()))
            table[targets] = index * days.reference_w_m2[targets]
        return quantile_forecast(model, days, table, confidence)

    def _regress(self, features: Floats, index: Floats, weights: Floats, trees: int) -> Model:
        from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor

        if self.boosting:
            boosted = HistGradientBoostingRegressor(
                learning_rate=0.1, max_iter=40, max_depth=4, max_bins=32, early_stopping=False
            )
            # Repeating rows stands in for weights, which make the binning many times slower.
            draw = np.searchsorted(np.cumsum(weights), np.arange(0.5, weights.sum()))
            return pack_trees(boosted.fit(features[draw], index[draw]), "trees")
        design = np.c_[features, np.ones(len(features))]
        weighted = design.T * weights
        penalty = np.diag([*[_RIDGE_PENALTY] * features.shape[1], 0])  # none on the intercept
        normal = weighted @ design + penalty
        forest = ExtraTreesRegressor(trees, min_samples_leaf=8, max_features=0.33, random_state=0)
        return {
            "ridge": np.linalg.solve(normal, weighted @ index),
            **pack_trees(forest.fit(features, index, sample_weight=weights), "trees"),
        }


def _standard(features: Floats, centre: Floats, scale: Floats) -> Floats:
    return np.clip(np.nan_to_num((features - centre) / scale), -5, 5)


def _predicted(model: Model, features: Floats) -> Floats:
    trees = predict_trees(model, "trees", features)
    if "ridge" not in model:
        return trees
    ridge = np.asarray(model["ridge"], float)
    linear: Floats = features @ ridge[:-1] + ridge[-1]
    return _TREE_SHARE * trees + (1 - _TREE_SHARE) * linear
