"""Forecast combination: persistence, the twin and its corrections, blended into one forecast.

The weights come from the members' errors on outcomes that they had not seen. They minimise the
combined error, given the errors' second moments, as in Bates and Granger (1969), "The Combination
of Forecasts", doi:10.1057/jors.1969.103. Ours are also kept non-negative, shrunk towards prior
weights, and reweighted to minimise absolute error.
"""

from math import isnan
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from clearwell.corrector.correction import Corrected
from clearwell.corrector.features import StepFeatures
from clearwell.corrector.interval import ConformalInterval
from clearwell.models.arrays import Floats

# The twin is the model's change added to the measurement, and the model is its value as it stands.
MEMBERS = ("persistence", "twin", "linear", "network", "trees", "model")
LEARNED = slice(2, 5)
_MEMORY = 50  # horizons; short enough to drop a member that has gone bad within days
_FLOOR = 0.3  # of the typical miss; keeps a near hit from counting for everything
_PRIOR_WEIGHTS = np.array([0.7, 0.3, 0.0, 0.0, 0.0, 0.0])
_DEPARTURE = np.eye(len(MEMBERS)) - _PRIOR_WEIGHTS[:, None]
_PRIOR_MOMENTS = _DEPARTURE.T @ _DEPARTURE
# On weights that sum to one, adding 1 to every entry changes nothing but the scale.
_SUM_TO_ONE = 1 + 1e-9 * np.eye(len(MEMBERS))
_PRIOR_HORIZONS = 0.3  # horizons of evidence
# Of the level. Learning may find that small changes of the setting do less than the twin says. That
# is no evidence about a stopped pump, so any effect beyond this share counts in full.
ORDINARY_EFFECT = 0.3
_FAR = 4.0  # half-widths


class Blend:
    """The members' weights, non-negative and summing to one, that would have erred least lately."""

    checkpointed = ("moments", "typical", "count", "weights")

    def __init__(self, horizon_steps: int) -> None:
        self._memory = _MEMORY * horizon_steps
        self._horizon = horizon_steps
        self.moments = np.zeros((len(MEMBERS), len(MEMBERS)))  # weighted products of the errors
        self.typical = 0.0  # the blend's mean absolute error
        self.count = 0
        self.weights = _PRIOR_WEIGHTS

    def learn(self, member_errors: ArrayLike) -> None:
        """Take the members' errors on one outcome."""
        errors = np.asarray(member_errors)
        self.count += 1
        rate = 1 / min(self.count, self._memory)
        miss = abs(float(self.weights @ errors))
        self.typical += rate * (miss - self.typical)
        # Dividing by the size of the miss turns least squares into least absolute error.
        self.moments += rate * (
            np.outer(errors, errors) / max(miss, _FLOOR * self.typical, 1e-9) - self.moments
        )
        # Scaled by the best member, or one far off would make the others' record count less.
        size = float(max(self.moments.diagonal().min(), 1e-4 * self.moments.trace()))
        if size > 1e-12:
            self.weights = self._optimal_weights(self.moments / size)

    def _optimal_weights(self, moments: Floats) -> Floats:
        # The prior weights count as a little evidence, and settle ties between equal members.
        shrinkage = _PRIOR_HORIZONS * self._horizon / min(self.count, self._memory) + 1e-6
        # LAPACK directly, since at this size the wrappers cost several times the work.
        root, failed = dpotrf(moments + shrinkage * _PRIOR_MOMENTS + _SUM_TO_ONE)
        if failed:
            return self.weights
        weights = nnls(root, dtrtrs(root, np.ones(len(MEMBERS)), trans=1)[0])[0]
        return np.asarray(weights / weights.sum())

    def weights_at(self, trust: float) -> Floats:
        """Return the weights with only the share `trust` left on the learned members."""
        weights = self.weights.copy()
        withdrawn = (1 - trust) * weights[LEARNED].sum()
        weights[LEARNED] *= trust
        # It goes to whichever of persistence and the twin has been doing better.
        better = 1 if self.moments[1, 1] <= self.moments[0, 0] else 0
        weights[better] += withdrawn
        return weights


class BlendedForecast(NamedTuple):
    """A forecast and its 90% interval in the target's unit, with each member's value and weight."""

    members: Floats
    weights: Floats
    value: float
    scale: float
    half_width: float
    low: float
    high: float
    trust: float  # in what has been learned, from 0 to 1
    gain: float  # the blend's factor on the ordinary part of the setting's effect
    is_calibrated: bool  # whether the half-width comes from past errors alone
    is_stretched: bool  # whether the interval is wider than that, to hold an upset
    readings: list[float]  # those that it was stretched to hold


def ordinary_effect(now: StepFeatures) -> float:
    """Return the part of the setting's effect that learning may scale."""
    limit = ORDINARY_EFFECT * abs(now.level)
    return min(max(now.setting_effect, -limit), limit)


def combine(
    now: StepFeatures, corrected: Corrected | None, blend: Blend, interval: ConformalInterval
) -> BlendedForecast:
    """Return the blended forecast for one step's features. It changes no state."""
    ordinary, expected = ordinary_effect(now), now.level + now.change
    members, gains = np.full(len(MEMBERS), expected), np.ones(len(MEMBERS))
    members[0], gains[0] = now.level + now.setting_effect - ordinary, 0.0
    members[-1] -= now.innovation
    trust = 1.0
    if corrected is not None:
        gains[LEARNED] = corrected.gains
        members[LEARNED] += corrected.offsets + (corrected.gains - 1) * ordinary
        trust = 1 / (1 + corrected.novelty)
    members = np.maximum(members, now.lowest)
    weights = blend.weights_at(trust)
    value = float(weights @ members)
    scale = interval.scale(value - now.level, now.silent, trust, now.resolution)
    calibrated = interval.half_width(scale, now.resolution)
    half_width = max(calibrated, interval.initial_half_width(value, now.resolution, now.spacing))

    # Past errors say nothing of an upset. If the kinetics, the level or the level of a moment ago
    # is far from the forecast, or a reading is suspect, the interval is widened to include it.
    def far(*others: float) -> list[float]:
        return [other for other in others if abs(other - value) > _FAR * half_width]

    readings = far(now.level, now.earlier) if now.is_smooth else []
    readings += [] if isnan(now.suspect) else [now.suspect]
    outliers = readings + (far(expected) if now.is_smooth or now.change else [])
    return BlendedForecast(
        members,
        weights,
        value,
        scale,
        half_width,
        low=max(min([value - half_width, *outliers]), now.lowest),
        high=max([value + half_width, *outliers]),
        trust=trust,
        gain=float(weights @ gains),
        is_calibrated=half_width == calibrated,
        is_stretched=bool(outliers),
        readings=readings,
    )
