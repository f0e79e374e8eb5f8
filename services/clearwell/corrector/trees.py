"""Gradient-boosted regression trees: fitted by XGBoost, and stored and run as plain arrays.

So only the trainer loads the library, and a stored model is numbers that no release of it can
outdate. The loss is absolute error.

Friedman (2001), "Greedy function approximation: a gradient boosting machine",
doi:10.1214/aos/1013203451. Chen and Guestrin (2016), "XGBoost: A Scalable Tree Boosting System",
doi:10.1145/2939672.2939785.
"""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.v1 import training_pb2 as v1

_FORMAT = 1
_MOST_DEPTH = 12  # of a stored forest
_DEPTH, _BINS = 4, 32
# Many small steps vary less than a few large ones, which matters most where rows are few. So the
# number of trees times the rows is held, within bounds, and so is the sum of the learning rates.
_EFFORT, _FEWEST_TREES, _MOST_TREES, _TOTAL_RATE = 450_000, 70, 150, 11.0
_SETTINGS = {
    "objective": "reg:absoluteerror",
    "max_depth": _DEPTH,
    "max_bin": _BINS,
    "min_child_weight": 15,  # rows in a leaf
    "subsample": 0.7,
    "colsample_bytree": 0.4,
    "nthread": 1,  # more would change the last digits, and take the other plants' processor
    "verbosity": 0,
}


class Forest:
    """Trees that predict a target's change. `message` holds them, and says how."""

    def __init__(self, message: v1.Forest, feature_count: int) -> None:
        if message.format != _FORMAT:
            raise ValueError(f"the trees have format {message.format}; upgrade Clearwell")
        splits = 2 ** min(message.depth, _MOST_DEPTH) - 1
        count = len(message.values) // (2 * splits + 1)
        self.message = message
        self._features = np.array(message.features[:], np.intp)
        self._thresholds = np.array(message.thresholds[:])
        self._missing_goes_right = ~np.array(message.missing_goes_left[:], bool)
        self._values = np.array(message.values[:])
        sizes = {len(self._features), len(self._thresholds), len(self._missing_goes_right)}
        is_whole = sizes == {count * splits} and len(self._values) == count * (2 * splits + 1)
        if not (is_whole and 1 <= message.depth <= _MOST_DEPTH and count):
            raise ValueError("the trees are incomplete")
        if self._features.max() >= feature_count or not np.isfinite(self._values).all():
            raise ValueError("the trees are damaged, or were trained on other signals")
        self._first_split = np.arange(count) * splits
        self._first_value = np.arange(count) * (2 * splits + 1)

    def change(self, features: Floats, level: float) -> tuple[float, Floats]:
        """Return the predicted change from `level`, and the part of it that is due to each feature.

        A feature's part is what its splits add to the mean on the way to each leaf (Saabas).
        """
        tested = features[self._features]
        goes_right = np.where(
            np.isnan(tested), self._missing_goes_right, tested >= self._thresholds
        )
        nodes = np.zeros((self.message.depth + 1, len(self._first_split)), np.intp)
        for depth in range(self.message.depth):
            nodes[depth + 1] = 2 * nodes[depth] + 1 + goes_right[self._first_split + nodes[depth]]
        means = self._values[self._first_value + nodes]
        total = float(means[-1].sum())
        splitters = self._features[self._first_split + nodes[:-1]]
        parts = np.bincount(splitters.ravel(), (means[1:] - means[:-1]).ravel(), len(features))
        if not self.message.square_root:
            return total, parts.astype(np.float64)
        before = max(level, 0.0) ** 0.5
        after = max(before + total, 0.0)
        return after**2 - before**2, parts * (after + before)


def fit_forest(
    features: Floats,
    columns: NDArray[np.int64],
    level: Floats,
    change: Floats,
    weights: Floats,
    seed: int,
) -> v1.Forest:
    """Fit the `change` from each `level` to these `columns` of the features, NaN being a gap.

    `weights` says how much each row counts. A quantity that is never negative is fitted by its
    square root, since a concentration or a flow varies more the higher it is.
    """
    import xgboost  # late, for it takes a second, and only a trainer with enough examples needs it

    square_root = bool(level.min() >= 0 and np.quantile(level + change, 0.05) >= 0)
    if square_root:
        change = np.sqrt(np.maximum(level + change, 0)) - np.sqrt(level)
    size = max(float(np.abs(change).mean()), 1e-30)  # XGBoost's tolerances are absolute
    inputs = features[:, columns].astype(np.float32)
    varies = np.fmax.reduce(inputs) > np.fmin.reduce(inputs)
    varies[0] = True  # it refuses a table without columns
    rows = xgboost.QuantileDMatrix(
        inputs[:, varies], change / size, weight=weights / weights.mean(), max_bin=_BINS, nthread=1
    )
    start = float(np.median(change / size))
    count = min(max(_EFFORT // len(change), _FEWEST_TREES), _MOST_TREES)
    settings = _SETTINGS | {"learning_rate": _TOTAL_RATE / count, "base_score": start, "seed": seed}
    booster = xgboost.train(settings, rows, count)
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]
    forest = v1.Forest(format=_FORMAT, depth=_DEPTH, square_root=square_root)
    for number, tree in enumerate(model["trees"]):
        _append(forest, tree, columns[varies].tolist(), 0.0 if number else start, size)
    return forest


def _append(
    forest: v1.Forest, tree: dict[str, Any], columns: list[int], offset: float, size: float
) -> None:
    """Add a tree in XGBoost's JSON form to a forest. Its outputs get `offset`, and then `size`."""
    splits = 2**forest.depth - 1
    # A leaf above the last level is repeated below itself, on both sides of a split that is idle.
    nodes = [0]
    for node in (nodes[position] for position in range(splits)):
        left, right = tree["left_children"][node], tree["right_children"][node]
        nodes += (node, node) if left < 0 else (left, right)
    # A leaf's "condition" is its output.
    conditions = [tree["split_conditions"][node] for node in nodes]
    forest.features.extend(columns[tree["split_indices"][node]] for node in nodes[:splits])
    forest.thresholds.extend(conditions[:splits])
    forest.missing_goes_left.extend(bool(tree["default_left"][node]) for node in nodes[:splits])
    means, rows = conditions, [tree["sum_hessian"][node] + 1e-9 for node in nodes]
    for parent in reversed(range(splits)):
        left, right = 2 * parent + 1, 2 * parent + 2
        share = rows[left] / (rows[left] + rows[right])
        means[parent] = share * means[left] + (1 - share) * means[right]
    forest.values.extend((mean + offset) * size for mean in means)
