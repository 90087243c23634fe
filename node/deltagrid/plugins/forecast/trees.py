"""Tree ensembles that scikit-learn has fitted, as plain arrays that numpy alone can evaluate."""

from typing import Any

import numpy as np

from .method import Floats, Model

__all__ = ["pack_trees", "predict_trees"]

_PARTS = ("feature", "threshold", "left", "right", "missing_left", "value", "roots", "base")


def pack_trees(estimator: Any, prefix: str) -> Model:
    """Turn a fitted ensemble into arrays whose names start with `prefix`.

    It takes a forest, or histogram gradient boosting with an identity link and no categories.
    """
    trees: list[tuple[Any, ...]] = []
    if hasattr(estimator, "estimators_"):
        base, weight = 0.0, 1 / len(estimator.estimators_)
        for tree in (each.tree_ for each in estimator.estimators_):
            branches = tree.children_left, tree.children_right, tree.missing_go_to_left
            is_leaf = tree.children_left < 0
            trees.append((is_leaf, tree.feature, tree.threshold, *branches, tree.value))
    else:
        base, weight = float(estimator._baseline_prediction.item()), 1.0
        names = "is_leaf feature_idx num_threshold left right missing_go_to_left value".split()  # noqa: SIM905
        trees = [tuple(stage[0].nodes[name] for name in names) for stage in estimator._predictors]
    roots = np.cumsum([0, *(len(tree[0]) for tree in trees)])
    leaf, feature, threshold, left, right, missing_left, value = (
        np.concatenate([np.ravel(part) for part in parts]) for parts in zip(*trees, strict=True)
    )
    leaf, own = leaf.astype(bool), np.arange(len(leaf))
    offsets = np.repeat(roots[:-1], np.diff(roots))
    arrays: tuple[Any, ...] = (
        np.where(leaf, 0, feature).astype(np.int16),
        threshold,
        np.where(leaf, own, left + offsets).astype(np.int32),  # a leaf leads to itself
        np.where(leaf, own, right + offsets).astype(np.int32),
        missing_left.astype(bool),
        value * weight,
        roots[:-1],
        np.array(base),
    )
    return {f"{prefix}.{name}": array for name, array in zip(_PARTS, arrays, strict=True)}


def predict_trees(model: Model, prefix: str, features: Floats) -> Floats:
    """Predict one value for each row of features. The features may hold NaN."""
    parts: list[Any] = [model[f"{prefix}.{name}"] for name in _PARTS]
    feature, threshold, left, right, missing_left, value, roots, base = parts
    nodes, rows = np.tile(roots, (len(features), 1)), np.arange(len(features))[:, None]
    while True:
        seen = features[rows, feature[nodes]]
        goes_left = np.where(np.isnan(seen), missing_left[nodes], seen <= threshold[nodes])
        following = np.where(goes_left, left[nodes], right[nodes])
        if np.array_equal(following, nodes):
            return np.asarray(base + value[nodes].sum(axis=1), dtype=np.float64)
        nodes = following
