"""The default method: a blend of three models whose errors differ."""

from typing import Any

import numpy as np

from ..method import Floats, Model
from ..trees import pack_trees, predict_trees
from .adam import Weights, initial, train
from .features import issue_features, lead_features
from .sky import LEADS, Ints, Sky

__all__ = ["Blend"]

_ROWS = 60_000
_NETWORKS = 2
_UNITS = 32
_BATCH = 512
_EPOCHS = 5
_RIDGE_SHARE = np.interp(np.arange(LEADS), [0, 12], [0.7, 0.4])  # the others halve the rest
# The part of the latest index that lasts to each lead. The models learn the rest.
_LASTING = np.exp(-np.arange(LEADS) / 12)


class Blend:
    """Forecasts the clear-sky index with boosted trees, small networks and a ridge regression."""

    def learn(self, sky: Sky, at: Ints) -> Model:
        from sklearn.ensemble import HistGradientBoostingRegressor

        random, ahead = np.random.default_rng(0), sky.ahead(at)
        past, coming = issue_features(sky, at), lead_features(sky, at)
        target = sky.index[ahead] - _anchor(past)
        # An error in the index costs as much as the sun is strong.
        weight = np.where(np.isfinite(target), sky.clear_w_m2[ahead] ** 2, 0)
        target = np.nan_to_num(target)
        # Near leads are drawn more often: their errors are smaller, and matter as much.
        value = weight / np.sqrt(np.arange(1, LEADS + 1))
        chance = np.sqrt(weight / np.arange(1, LEADS + 1))
        chance = np.minimum(chance * _ROWS / chance.sum(), 1)

        def draw() -> tuple[Floats, Floats, Floats]:
            cells = np.nonzero(random.random(chance.shape) < chance)
            cost = value[cells] / chance[cells]
            return np.hstack([past[cells[0]], coming[cells]]), target[cells], cost / cost.mean()

        rows, wanted, cost = draw()
        trees = HistGradientBoostingRegressor(
            learning_rate=0.08,
            max_iter=50,
            max_depth=5,
            min_samples_leaf=400,
            max_features=0.25,
            max_bins=32,
            early_stopping=False,
            random_state=0,
        )
        model = pack_trees(trees.fit(rows, wanted, sample_weight=cost), "trees")
        mean, scale = rows.mean(axis=0), np.maximum(rows.std(axis=0), 0.05)
        model |= {"mean": mean, "scale": scale, "low": rows.min(axis=0), "high": rows.max(axis=0)}
        networks = []
        for _ in range(_NETWORKS):
            rows, wanted, cost = draw()
            networks.append(_fit_network((rows - mean) / scale, wanted, cost, random))
        model |= {f"net.{name}": np.array([net[name] for net in networks]) for name in networks[0]}
        slopes = []
        for lead in range(LEADS):
            terms = _linear_terms((np.hstack([past, coming[:, lead]]) - mean) / scale)
            weighted = terms.T * (weight[:, lead] / weight[weight > 0].mean())
            penalty = 60 * (1 + lead) * np.eye(terms.shape[1])
            penalty[0, 0] = 1
            slopes.append(np.linalg.solve(weighted @ terms + penalty, weighted @ target[:, lead]))
        return model | {"ridge": np.array(slopes)}

    def indices(self, model: Model, sky: Sky, at: Ints) -> Floats:
        arrays: Weights = model
        past, coming = issue_features(sky, at), lead_features(sky, at)
        rows = np.concatenate([np.repeat(past[:, None], LEADS, axis=1), coming], axis=2)
        rows = np.clip(rows, arrays["low"], arrays["high"])  # a new season must not extrapolate
        scaled, shape = (rows - arrays["mean"]) / arrays["scale"], (len(at), LEADS)
        trees = predict_trees(model, "trees", rows.reshape(-1, rows.shape[2])).reshape(shape)
        weights = {name[4:]: arrays[name] for name in model if name.startswith("net.")}
        networks = [
            _network(np, {name: each[number] for name, each in weights.items()}, scaled)
            for number in range(len(weights["w1"]))
        ]
        ridge = (_linear_terms(scaled) * arrays["ridge"]).sum(axis=2)
        others = (trees + np.mean(networks, axis=0)) / 2
        return np.asarray(_anchor(past) + _RIDGE_SHARE * ridge + (1 - _RIDGE_SHARE) * others)


def _anchor(past: Floats) -> Floats:
    return (past[:, :1] - 0.8) * _LASTING + 0.8


def _linear_terms(scaled: Floats) -> Floats:
    """Build the ridge's terms. Products let the latest index's weight depend on each feature."""
    now = scaled[..., :1]
    return np.concatenate([np.ones_like(now), scaled, scaled * now / 2], axis=-1)


def _network(xp: Any, weights: Weights, scaled: Any) -> Any:
    hidden = xp.tanh(scaled @ weights["w1"] + weights["b1"])
    hidden = xp.tanh(hidden @ weights["w2"] + weights["b2"])
    return (hidden @ weights["w3"] + weights["b3"])[..., 0]


def _fit_network(
    scaled: Floats, wanted: Floats, cost: Floats, random: np.random.Generator
) -> Weights:
    import autograd.numpy as anp

    inputs, targets, costs = (each.astype(np.float32) for each in (scaled, wanted, cost))

    def loss(weights: Weights, batch: Ints) -> Any:
        error = _network(anp, weights, inputs[batch]) - targets[batch]
        return anp.sum(error * error * (costs[batch] / _BATCH))

    size = _UNITS
    weights = initial(random, w1=(inputs.shape[1], size), w2=(size, size), w3=(size, 1))
    weights |= initial(random, b1=(size,), b2=(size,), b3=(1,))
    steps = max(_EPOCHS * len(inputs) // _BATCH, 200)
    batches = list(random.integers(len(inputs), size=(steps, _BATCH)))
    rates = np.linspace(0.01, 0.0002, steps).tolist()
    return train(loss, weights, batches, rates, l2=1e-3 * _ROWS / len(inputs))
