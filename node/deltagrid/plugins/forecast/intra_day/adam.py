"""Training a network with Adam on the gradients that autograd gives."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

__all__ = ["Weights", "initial", "train"]

Weights = dict[str, Any]  # arrays, which autograd wraps while it traces


def initial(random: np.random.Generator, **shapes: tuple[int, ...]) -> Weights:
    """Make a network's first weights: random matrices and zero biases, in float32 for speed."""
    return {
        name: (random.normal(size=shape) * (len(shape) - 1) / shape[0] ** 0.5).astype(np.float32)
        for name, shape in shapes.items()
    }


def train(
    loss: Callable[[Weights, Any], Any],
    weights: Weights,
    batches: Sequence[Any],
    rates: Sequence[float],
    l2: float,
) -> Weights:
    """Train the weights with one step for each batch and rate. The gradient's norm is at most 1."""
    from autograd import grad

    gradient = grad(loss)
    first, second = dict.fromkeys(weights, 0.0), dict.fromkeys(weights, 0.0)
    for step, (batch, rate) in enumerate(zip(batches, rates, strict=True), 1):
        slopes = gradient(weights, batch)
        norm = max(float(sum((slope**2).sum() for slope in slopes.values())) ** 0.5, 1)
        size = rate * (1 - 0.999**step) ** 0.5 / (1 - 0.9**step)
        for name, value in weights.items():
            slope = slopes[name] / norm + (l2 * value if value.ndim > 1 else 0)
            first[name] = 0.9 * first[name] + 0.1 * slope
            second[name] = 0.999 * second[name] + 0.001 * slope**2
            moved = value - size * first[name] / (second[name] ** 0.5 + 1e-8)
            weights[name] = moved.astype(np.float32)
    return weights
