"""A robust linear fit that sets its own regularisation, one strength per group of features.

The strengths maximise the evidence (MacKay, 1992), so no data need be held back. That matters most
where data are scarce: in the first weeks, and on plants that log once a day.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from clearwell.corrector.correction import GAINS, Linear, Scaling
from clearwell.models.arrays import Floats

_REWEIGHTINGS = 3
_EVIDENCE_ROUNDS = 6
_GAIN_SPREAD = 0.3  # how far the kinetics' response to the setting is expected to be wrong
# The evidence alone drops a weak group outright, and too soon when data are few.
_LEAST_DETERMINED = 0.25


def fit_scaling(features: Floats) -> Scaling:
    known = ~np.isnan(features)
    count = np.maximum(known.sum(axis=0), 1)
    centre = np.where(known, features, 0).sum(axis=0) / count
    spread = np.sqrt((np.where(known, features - centre, 0) ** 2).sum(axis=0) / count)
    lowest = np.where(known, features, centre).min(axis=0)
    highest = np.where(known, features, centre).max(axis=0)
    # A feature that never moved gets an endless spread, and so reads as zero from then on.
    moved = spread > 1e-6 * np.abs(centre) + 1e-9
    return Scaling(centre, np.where(moved, spread, np.inf), lowest, highest)


def fit_linear(
    scaled: Floats,
    setting_effect: Floats,
    error: Floats,
    groups: NDArray[np.int64],
    worth: Floats,
) -> Linear:
    """Fit the twin's error. `worth` is how much of an independent observation each row is."""
    size = max(float(np.mean(np.abs(error))), 1e-9)
    design = np.column_stack([scaled, np.ones(len(error)), setting_effect / size])
    target = error / size
    strength = np.full(groups.max() + 1, 100.0)
    # Precisions of the priors on the offset and on the gain's departure from 1.
    fixed = np.array([10.0, _GAIN_SPREAD**-2])
    left = target
    for _ in range(_REWEIGHTINGS):
        typical = max(float(np.average(np.abs(left), weights=worth)), 0.01)
        # Huber's loss: errors beyond the typical one count in proportion, not squared.
        weight = worth / (typical * np.maximum(np.abs(left), typical))
        weighted = design * np.sqrt(weight)[:, None]
        gram, moment = weighted.T @ weighted, design.T @ (weight * target)
        for _ in range(_EVIDENCE_ROUNDS):
            prior = np.concatenate([strength[groups], fixed])
            covariance = cho_solve(cho_factor(gram + np.diag(prior)), np.eye(len(prior)))
            weights = covariance @ moment
            determined = np.bincount(groups, (1 - prior * np.diag(covariance))[:-2])
            squares = np.bincount(groups, weights[:-2] ** 2) + 1e-12
            strength = np.clip((determined + _LEAST_DETERMINED) / squares, 1, 1e6)
        # Hold the gain inside its bounds; the other weights follow as the posterior says they must.
        gain = float(np.clip(1 + weights[-1], *GAINS))
        weights += covariance[-1] / covariance[-1, -1] * (gain - 1 - weights[-1])
        left = target - design @ weights
    return Linear(weights[:-2] * size, float(weights[-2]) * size, gain)
