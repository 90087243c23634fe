"""The LSTM network of Moreno et al. 2021 (doi:10.3390/s21165648).

Its inputs are irradiance and extraterrestrial radiation.
"""

from typing import Any

import numpy as np

from ..method import Floats, Model
from .adam import Weights, initial, train
from .sky import LEADS, Ints, Sky

__all__ = ["Lstm"]

_UNITS = 50
_WINDOW_STEPS = 8
_EPOCHS = 70
_BATCH = 256
_BATCHES_AN_EPOCH = 5  # a sample of a year's 70 or so, to train within two minutes on a small core
_SCALE_W_M2 = 300


class Lstm:
    """Reads the last two hours, and gives the index at every lead from its last state."""

    def learn(self, sky: Sky, at: Ints) -> Model:
        import autograd.numpy as anp

        random, ahead, inputs = np.random.default_rng(0), sky.ahead(at), _inputs(sky, at)
        # The loss is on irradiance, as Moreno's is.
        scale = np.where(np.isnan(sky.index), 0, sky.clear_w_m2 / _SCALE_W_M2)[ahead]
        cost = (scale**2 / _BATCH / 2).astype(np.float32)
        target = np.nan_to_num(sky.index[ahead]).astype(np.float32)

        def loss(weights: Weights, batch: Ints) -> Any:
            error = _network(anp, weights, inputs[:, batch]) - target[batch]
            return anp.sum(error * error * cost[batch])

        weights = initial(random, out=(_UNITS, LEADS), out_bias=(LEADS,))
        for gate in ("input", "forget", "output", "cell"):
            weights |= initial(random, **{gate: (inputs.shape[2] + _UNITS, _UNITS)})
            weights |= initial(random, **{f"{gate}_bias": (_UNITS,)})
        weights["forget_bias"] += 1
        weights["out_bias"] += 0.7
        each = min(len(at) // _BATCH + 1, _BATCHES_AN_EPOCH)
        batches = list(random.integers(len(at), size=(_EPOCHS * each, _BATCH)))
        rates = [0.01 / 2 ** (step // each // 20) for step in range(len(batches))]
        return train(loss, weights, batches, rates, l2=5e-4)

    def indices(self, model: Model, sky: Sky, at: Ints) -> Floats:
        return np.asarray(_network(np, model, _inputs(sky, at)), np.float64)


def _inputs(sky: Sky, at: Ints) -> Any:
    """Build the inputs, as an array of steps by issues by inputs. The latest index fills gaps."""
    steps = at + np.arange(-_WINDOW_STEPS, 0)[:, None]
    index, above_w_m2 = sky.latest[steps], sky.sun.extraterrestrial_w_m2[steps]
    ghi = index * sky.clear_w_m2[steps]
    inputs = [ghi / _SCALE_W_M2 - 1, above_w_m2 / _SCALE_W_M2 - 2, 3 * (index - 0.7)]
    return np.stack(inputs, axis=2).astype(np.float32)


def _network(xp: Any, weights: Weights, inputs: Any) -> Any:
    state = cell = np.zeros((inputs.shape[1], _UNITS), np.float32)
    for step in inputs:
        seen = xp.concatenate([step, state], axis=1)
        entering, kept, shown, fresh = (
            xp.dot(seen, weights[gate]) + weights[f"{gate}_bias"]
            for gate in ("input", "forget", "output", "cell")
        )
        cell = _logistic(xp, kept) * cell + _logistic(xp, entering) * xp.tanh(fresh)
        state = _logistic(xp, shown) * xp.tanh(cell)
    return xp.dot(state, weights["out"]) + weights["out_bias"]


def _logistic(xp: Any, values: Any) -> Any:
    return 0.5 + 0.5 * xp.tanh(0.5 * values)
