"""Packed trees against scikit-learn's own predictions."""

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor

from deltagrid.plugins.forecast.trees import pack_trees, predict_trees


@pytest.mark.parametrize(
    "estimator",
    [RandomForestRegressor(8, random_state=0), HistGradientBoostingRegressor(max_iter=15)],
)
def test_packed_trees_agree_with_scikit_learn(estimator):
    random = np.random.default_rng(0)
    features = random.normal(size=(600, 4))
    targets = 3 + features[:, 0] * features[:, 1] + features[:, 2]
    features[random.random(features.shape) < 0.1] = np.nan
    model = pack_trees(estimator.fit(features[:400], targets[:400]), "trees")
    unseen = features[400:]
    assert predict_trees(model, "trees", unseen) == pytest.approx(estimator.predict(unseen))
