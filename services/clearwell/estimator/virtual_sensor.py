"""A virtual sensor: a model's estimate of a probe that it does not see, corrected by learning.

While the probe works, each reading is kept beside the estimate and the other signals of its time.
A ridge regression on those, and then the residuals of the most similar moments, give the
correction. All is done on square roots, in which a concentration's errors are more nearly even.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats

# Signals enter only as departures from running means of so many hours. Their levels drift, and
# change with the season, so the level comes from the model alone.
_MEAN_HOURS = np.array([1.0, 3.0, 8.0, 24.0, 96.0])
_ROWS, _LEAST_ROWS = 2400, 48  # at most one an hour
_REFIT_HOURS = 24
# The newest readings are not learned from until they are this old. So the errors, from which the
# band comes, are those of days without the probe; nor is a probe's last, failing day copied.
_EMBARGO_HOURS = 72
_RIDGE, _PRIOR_ROWS = 0.03, 20.0
_NEIGHBOURS = 15
_SCORED = 700  # the newest errors, of which the band is the 90% quantile
_AGEING, _AGEING_HOURS = 0.3, 30 * 24  # the band widens by this share, as the plant moves on
_TRACE = 0.1  # g/m3


class Interval(NamedTuple):
    """An estimate, and the ends of its 90% band."""

    value: float
    low: float
    high: float


class _Fit(NamedTuple):
    """A regression, with the rows that it was fitted to."""

    centre: Floats
    spread: Floats
    rows: Floats  # standardised
    extremes: Floats
    weights: Floats
    offset: float
    residuals: Floats


class Departures:
    """How far each of some signals is above its running means. One that is missing is held."""

    checkpointed = ("held", "means")

    def __init__(self, signals: int, step_hours: float) -> None:
        self._rates = -np.expm1(-step_hours / _MEAN_HOURS)[:, None]
        self.held = np.full(signals, np.nan)
        self.means = np.full((len(_MEAN_HOURS), signals), np.nan)

    def advance(self, values: Floats) -> Floats:
        """Take a step's values, and return their departures."""
        self.held = np.where(np.isnan(values), self.held, values)
        above = np.nan_to_num(self.held - self.means)
        self.means = np.where(np.isnan(self.means), self.held, self.means + self._rates * above)
        return np.ravel(above)


class VirtualSensor:
    """One probe's virtual sensor. Concentrations are in g/m3, and times in hours."""

    checkpointed = ("hours", "rows", "fitted_at")

    def __init__(self, departures: int) -> None:
        self.hours = np.empty(0)  # of each row
        # The roots of the reading, of the estimate made for it and of the model's; the departures.
        self.rows = np.empty((0, 3 + departures), np.float32)
        self.fitted_at = -1.0
        self._fit: _Fit | None = None

    def learn(self, hour: float, modelled: float, departures: Floats, reading: float) -> None:
        """Keep a reading, unless one has been kept within the hour."""
        if len(self.hours) and hour < self.hours[-1] + 1 - 1e-6:
            return
        features = np.append(_root(modelled), departures)
        row = np.append([_root(reading), self._predict(hour, features)], features)
        row = np.clip(row, -1e30, 1e30)
        # Rows leave only at a refit, so that one after a restart finds the same ones.
        self.hours, self.rows = np.append(self.hours, hour), np.vstack([self.rows, row], dtype="f4")

    def estimate(self, hour: float, modelled: float, departures: Floats) -> Interval | None:
        """Return what the probe would read, or None if it has not been compared for long enough."""
        root = self._predict(hour, np.append(_root(modelled), departures))
        if self._fit is None:
            return None
        reach = float(np.quantile(np.abs(self.rows[-_SCORED:, 0] - self.rows[-_SCORED:, 1]), 0.9))
        reach *= 1 + _AGEING * min((hour - self.hours[-1]) / _AGEING_HOURS, 1)
        roots = np.maximum([root, root - reach, root + reach], _TRACE**0.5)
        return Interval(*np.maximum(roots**2 - _TRACE, 0).tolist())

    def _predict(self, hour: float, features: Floats) -> float:
        if hour >= self.fitted_at + _REFIT_HOURS:
            self.hours, self.rows = self.hours[-_ROWS:], self.rows[-_ROWS:]
            self.fitted_at, self._fit = hour, None
        if self._fit is None:
            self._fit = _fitted(self.rows[self.hours <= self.fitted_at - _EMBARGO_HOURS])
        if (fit := self._fit) is None:
            return float(features[0])
        scaled = (features - fit.centre) / fit.spread
        # Only the model's own value may go beyond what has been seen.
        inside = np.clip(scaled, *fit.extremes)
        linear = features[0] + fit.offset + fit.weights @ np.append(scaled[0], inside[1:])
        distances = (fit.rows - inside) ** 2 @ np.abs(fit.weights)
        nearest = np.argpartition(distances, _NEIGHBOURS)[:_NEIGHBOURS]
        return float(linear + np.median(fit.residuals[nearest]))


def _fitted(rows: NDArray[np.float32]) -> _Fit | None:
    """Return the regression of the model's errors, or None for too few rows."""
    if len(rows) < _LEAST_ROWS:
        return None
    features = rows[:, 2:].astype(np.float64)
    errors = rows[:, 0] - features[:, 0]
    centre, spread = features.mean(axis=0), features.std(axis=0)
    spread = np.where(spread > 1e-9 * (1 + np.abs(centre)), spread, np.inf)
    scaled, offset = (features - centre) / spread, float(errors.mean())
    # A model that has followed the probe keeps its full weight, and one that has not loses it.
    penalties = np.full(len(centre), _PRIOR_ROWS + _RIDGE * len(rows))
    penalties[0] = _PRIOR_ROWS
    weights = np.linalg.solve(scaled.T @ scaled + np.diag(penalties), scaled.T @ (errors - offset))
    extremes = np.array([scaled.min(axis=0), scaled.max(axis=0)])
    residuals = errors - offset - scaled @ weights
    return _Fit(centre, spread, scaled, extremes, weights, offset, residuals)


def _root(concentration: float) -> float:
    return float((max(concentration, 0.0) + _TRACE) ** 0.5)
