"""Robust Bayesian linear regression, with one prior precision per group of features.

The precisions maximise the evidence, so no data need be held back. That matters most where data are
scarce: in the first weeks, and on plants that log once a day. Outliers are down-weighted by
iteratively reweighted least squares on Huber's loss.

MacKay (1992), "Bayesian Interpolation", doi:10.1162/neco.1992.4.3.415.

Huber (1964), "Robust Estimation of a Location Parameter", doi:10.1214/aoms/1177703732.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from clearwell.corrector.correction import GAIN_BOUNDS, FeatureScaling, LinearCorrection
from clearwell.models.arrays import Floats

_EVIDENCE_ROUNDS = (5, 3, 3)  # after each reweighting
_GAIN_SD = 0.3  # how far the kinetics' response to the setting is expected to be wrong
# The evidence alone drops a weak group outright, and too soon when data are few.
_EXTRA_EFFECTIVE_COUNT = 0.25
_ROUNDING = 3e-5  # of a sum in single precision, as a share
_ENOUGH_VALUES = 200


def fit_scaling(features: Floats) -> FeatureScaling:
    """Return the mean, standard deviation and range of each column, ignoring NaN."""
    gaps = np.isnan(features)
    count = np.maximum(len(features) - gaps.sum(axis=0), 1)
    deviations = np.where(gaps, 0, features)
    mean = deviations.sum(axis=0) / count
    deviations -= mean
    deviations[gaps] = 0
    sd = np.sqrt(np.einsum("ij,ij->j", deviations, deviations) / count)
    lowest, highest = (
        np.fmin(np.fmin.reduce(features), mean),
        np.fmax(np.fmax.reduce(features), mean),
    )
    # A feature that never varied gets an infinite scale, and so reads as zero from then on. So does
    # one that is new, as after an upgrade: its range so far would make every day seem novel.
    varies = (sd > 1e-6 * np.abs(mean) + 1e-30) & (count >= min(len(features) / 2, _ENOUGH_VALUES))
    return FeatureScaling(mean, np.where(varies, sd, np.inf), lowest, highest)


def fit_linear(
    scaled: Floats,
    setting_effect: Floats,
    error: Floats,
    groups: NDArray[np.int64],
    row_weights: Floats,
) -> LinearCorrection:
    """Fit the twin's error. `row_weights` is how much of an independent observation each row is."""
    size = max(float(np.mean(np.abs(error))), 1e-30)
    used = np.flatnonzero(scaled.any(axis=0))  # many never vary, and the cost is cubic
    # Single precision halves the time, and its rounding is far below the noise.
    design = np.empty((len(error), len(used) + 2), np.float32)
    design[:, :-2], design[:, -2], design[:, -1] = scaled[:, used], 1.0, setting_effect / size
    groups, target = groups[used], error / size
    precision = np.full(groups.max(initial=0) + 1, 100.0)
    # Precisions of the priors on the offset and on the gain's departure from 1.
    fixed = np.array([10.0, _GAIN_SD**-2])
    residuals = target
    for rounds in _EVIDENCE_ROUNDS:
        typical = max(float(np.average(np.abs(residuals), weights=row_weights)), 0.01)
        # Huber's loss: errors beyond the typical one count in proportion, not squared.
        root = np.sqrt(row_weights / (typical * np.maximum(np.abs(residuals), typical)))
        weighted = design * root.astype(np.float32)[:, None]
        gram = (weighted.T @ weighted).astype(np.float64)
        moment = (root * target).astype(np.float32) @ weighted
        rounding = _ROUNDING * gram.diagonal()  # keeps it positive definite
        for _ in range(rounds):
            prior = np.concatenate([precision[groups], fixed])
            # The posterior's covariance is factor @ factor.T.
            factor = dtrtri(cholesky(gram + np.diag(prior + rounding), check_finite=False))[0]
            weights = factor @ (moment @ factor)
            variances = np.einsum("ij,ij->i", factor, factor)
            effective_count = np.bincount(groups, (1 - prior * variances)[:-2], len(precision))
            squares = np.bincount(groups, weights[:-2] ** 2, len(precision)) + 1e-12
            precision = np.clip((effective_count + _EXTRA_EFFECTIVE_COUNT) / squares, 1, 1e6)
        # Hold the gain inside its bounds; the other weights follow as the posterior says they must.
        gain = float(np.clip(1 + weights[-1], *GAIN_BOUNDS))
        weights += factor @ factor[-1] / variances[-1] * (gain - 1 - weights[-1])
        residuals = target - design @ weights.astype(np.float32)
    all_weights = np.zeros(scaled.shape[1])
    all_weights[used] = weights[:-2] * size
    return LinearCorrection(all_weights, float(weights[-2]) * size, gain)
