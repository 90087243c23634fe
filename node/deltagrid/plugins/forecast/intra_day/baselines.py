"""Methods to compare with: persistence of the clear-sky index, and boosting on its lags."""

import numpy as np

from ..method import Floats, Model
from ..trees import pack_trees, predict_trees
from .sky import DAY, LEADS, Ints, Sky

__all__ = ["Boosting", "Persistence"]

_ROWS = 80_000


class Persistence:
    """Forecasts that the latest clear-sky index stays as it is."""

    def learn(self, sky: Sky, at: Ints) -> Model:
        return {}

    def indices(self, model: Model, sky: Sky, at: Ints) -> Floats:
        return np.repeat(sky.latest[at - 1, None], LEADS, axis=1)


class Boosting:
    """One boosted model for all lead times, on eight lags, the day's mean index and the zenith."""

    def learn(self, sky: Sky, at: Ints) -> Model:
        from sklearn.ensemble import HistGradientBoostingRegressor

        target = sky.index[sky.ahead(at)].ravel()
        rows = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(target)))[:_ROWS]
        trees = HistGradientBoostingRegressor(max_depth=7, early_stopping=False, random_state=0)
        return pack_trees(trees.fit(_features(sky, at)[rows], target[rows]), "trees")

    def indices(self, model: Model, sky: Sky, at: Ints) -> Floats:
        return predict_trees(model, "trees", _features(sky, at)).reshape(-1, LEADS)


def _features(sky: Sky, at: Ints) -> Floats:
    lags = sky.latest[at[:, None] - np.arange(1, 9)]
    past = np.hstack([lags, sky.mean(sky.index, at, DAY, lags[:, :1])])
    height, lead = sky.sun.cos_zenith[sky.ahead(at)].ravel(), np.tile(np.arange(LEADS), len(at))
    return np.column_stack([np.repeat(past, LEADS, axis=0), height, lead])
