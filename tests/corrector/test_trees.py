import subprocess
from pathlib import Path

import numpy as np
import pytest
import xgboost

from clearwell.corrector.trees import Forest, fit_forest
from clearwell.v1 import training_pb2

COLUMNS = np.array([0, 2, 3, 4])


def sample(rows, seed=0):
    """Features with gaps, and a change that steps with the first and is large in its gaps."""
    draw = np.random.default_rng(seed)
    features = draw.standard_normal((rows, 5)).astype(np.float32).astype(float)
    features[draw.random(features.shape) < 0.2] = np.nan
    change = np.where(np.isnan(features[:, 0]), 3.0, np.sign(features[:, 0]))
    return features, change + 0.1 * draw.standard_normal(rows)


def grown(level=-5.0, rows=600):
    features, change = sample(rows)
    return fit_forest(features, COLUMNS, np.full(rows, level), change, np.ones(rows), seed=0)


def changes(message, features, level):
    forest = Forest(training_pb2.Forest.FromString(message.SerializeToString()), 5)
    return np.array([forest.change(row, level)[0] for row in features])


def test_the_stored_trees_predict_what_xgboost_does(monkeypatch):
    boosters, train = [], xgboost.train
    monkeypatch.setattr(xgboost, "train", lambda *a: boosters.append(train(*a)) or boosters[0])
    message, (unseen, _) = grown(), sample(300, seed=1)
    theirs = boosters[0].inplace_predict(unseen[:, COLUMNS]) * np.abs(sample(600)[1]).mean()
    assert changes(message, unseen, -5.0) == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("level", [-5.0, 5.0])
def test_they_learn_a_step_and_what_a_gap_means_by_the_value_or_by_its_root(level):
    message, (unseen, change) = grown(level), sample(300, seed=1)
    assert message.square_root == (level > 0)
    assert np.abs(changes(message, unseen, level) - change).mean() < 0.2 * np.abs(change).mean()


def test_the_change_is_put_down_to_the_feature_that_makes_it():
    forest = Forest(grown(), 5)
    (high, parts), (low, other) = (forest.change(np.array([x, 0, 0, 0, 0]), -5) for x in (1, -1))
    assert (parts - other).sum() == pytest.approx(high - low, abs=1e-5)
    assert parts - other == pytest.approx([2, 0, 0, 0, 0], abs=0.25)


def test_features_and_changes_that_never_vary_give_trees_that_say_nothing():
    message = fit_forest(
        np.ones((200, 5)), COLUMNS, np.ones(200), np.zeros(200), np.ones(200), seed=0
    )
    assert changes(message, sample(5)[0], 1.0).tolist() == [0] * 5


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda m: setattr(m, "format", 2), "upgrade Clearwell"),
        (lambda m: setattr(m, "depth", 0), "incomplete"),
        (lambda m: setattr(m, "depth", 4_000_000_000), "incomplete"),
        (lambda m: m.thresholds.pop(), "incomplete"),
        (lambda m: m.features.__setitem__(0, 5), "other signals"),
        (lambda m: m.values.__setitem__(20, np.nan), "damaged"),
    ],
)
def test_trees_that_cannot_be_run_are_refused(damage, cause):
    damage(message := grown(rows=100))
    with pytest.raises(ValueError, match=cause):
        Forest(message, 5)


def test_the_library_needs_nothing_that_the_slim_image_lacks():
    """python:slim has the C and C++ runtimes, and no OpenMP."""
    packages = Path(xgboost.__file__).parents[1]
    if not (library := packages / "xgboost/lib/libxgboost.so").exists():
        pytest.skip("the image is Linux")
    linked = subprocess.run(["ldd", library], capture_output=True, text=True, check=True).stdout
    system = {
        line.split(".so")[0].strip()
        for line in linked.splitlines()
        if " => /" in line and str(packages) not in line
    }
    assert "libgomp" in linked
    assert system <= {"libc", "libm", "libdl", "librt", "libpthread", "libgcc_s", "libstdc++"}
