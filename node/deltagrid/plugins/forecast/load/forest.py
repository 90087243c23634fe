"""The random forest of Ruiz-Abellon et al. 2019 (doi:10.3390/en13010011)."""

import numpy as np

from ..method import Floats, Forecast, Known, Model, UnfitError
from ..trees import pack_trees, predict_trees
from .history import History, Steps, mean_of_known

__all__ = ["Forest"]

_ERROR_DAYS = 56


def _features(history: History, origins: Steps, targets: Steps) -> Floats:
    lags = history.load_at(history.same_hours(origins, targets, 7), origins[..., None])
    lags = np.where(np.isnan(lags), mean_of_known(lags)[..., None], lags)
    hours = history.hours[targets]
    months = hours.astype("datetime64[h]").astype("datetime64[M]").astype(np.int64) % 12
    others = hours % 24, history.weekdays(targets), months, history.temperature_c[targets]
    # scikit-learn's forests compare in single precision.
    return np.column_stack([lags, *others]).astype(np.float32).astype(np.float64)


class Forest:
    """Forecasts load from the calendar, the temperature and the same hour on seven days."""

    refit_days = 30

    def fit(self, known: Known) -> Model:
        history = History(known, 0, 14)
        from sklearn.ensemble import RandomForestRegressor

        steps = np.arange(history.now)
        features = _features(history, steps, steps)
        usable = np.isfinite(history.load_kw + features[:, 0])
        if usable.sum() < 48:
            raise UnfitError("the measured load has too many gaps")
        features[:, np.isnan(features[usable]).all(axis=0)] = 0
        forest = RandomForestRegressor(
            100, min_samples_leaf=3, max_features=0.4, oob_score=True, random_state=0
        ).fit(features[usable], history.load_kw[usable])
        errors = np.full(history.now, np.nan)
        errors[usable] = history.load_kw[usable] - forest.oob_prediction_
        kept = steps[usable][-24 * _ERROR_DAYS :]
        by_hour = np.full((len(kept) // 24 + 1, 24), np.nan)
        for hour in range(24):
            own = errors[kept[history.hours[kept] % 24 == hour]][-len(by_hour) :]
            by_hour[: len(own), hour] = own
        return pack_trees(forest, "forest") | {"errors": by_hour}

    def predict(self, model: Model, known: Known, steps: int, confidence: float) -> Forecast:
        history = History(known, steps, 14)
        targets = history.now + np.arange(steps)
        features = _features(history, np.full(steps, history.now), targets)
        if np.isnan(features[:, 0]).any():
            raise UnfitError("the last week's load is missing")
        errors = model["errors"].astype(np.float64)[:, history.hours[targets] % 24]
        return history.with_interval(predict_trees(model, "forest", features), errors, confidence)
