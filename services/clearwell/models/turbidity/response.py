"""One process's outlet turbidity from its inputs, and how well that holds on unseen periods."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from clearwell.models.arrays import Floats
from clearwell.models.kpls import LANDMARKS, Folds, Regression, Selection

FOLDS = 10
_REACH = 0.1  # of an input's range. Further out a Gaussian kernel would sink back to the mean.
_FAMILIAR = 0.99
_RAREST = 0.005


class Skill(NamedTuple):
    r: float  # Pearson's, of turbidity itself, as in the paper
    explained: float  # the share of the variance of its logarithm
    mae: float


def blocked(rows: int) -> Folds:
    """Return folds that are each one stretch of time."""
    return np.arange(rows) * FOLDS // rows


def shuffled(rows: int) -> Folds:
    return np.random.default_rng(0).permutation(blocked(rows))


class Logarithm:
    """Turbidity varies by factors and is never negative. The offset admits a reading of zero."""

    def __init__(self, turbidity: Floats) -> None:
        positive = turbidity[turbidity > 0]
        self._offset = 0.05 * float(np.median(positive)) if len(positive) else 1.0

    def __call__(self, turbidity: Floats) -> Floats:
        return np.log(np.maximum(turbidity, 0) + self._offset)

    def inverse(self, logarithm: Floats) -> Floats:
        return np.maximum(np.exp(logarithm) - self._offset, 0)


class Scaler:
    """Standardises inputs, of which the first is a turbidity."""

    def __init__(self, x: Floats) -> None:
        self._logarithm = Logarithm(x[:, 0])
        logged = self._logged(x)
        self._mean, spread = logged.mean(axis=0), logged.std(axis=0)
        # An input that never moved gets the scale by which any real move is far from the records.
        self._spread = np.maximum(spread, 1e-6 * np.abs(self._mean) + 1e-12)
        scaled = self(x)
        reach = _REACH * np.ptp(scaled, axis=0)
        self._bounds = scaled.min(axis=0) - reach, scaled.max(axis=0) + reach

    def __call__(self, x: Floats) -> Floats:
        return np.asarray((self._logged(x) - self._mean) / self._spread)

    def clipped(self, x: Floats) -> Floats:
        return np.clip(self(x), *self._bounds)

    def _logged(self, x: Floats) -> Floats:
        return np.column_stack([self._logarithm(x[:, 0]), x[:, 1:]])


class Response:
    """Fitted to rows in the order of time."""

    def __init__(
        self,
        x: Floats,
        outlet: Floats,
        folds: Folds,
        landmarks: int = LANDMARKS,
        widen: bool = True,
    ) -> None:
        self._x, self._outlet, self._folds = x, outlet, folds
        self.scaler, self.logarithm = Scaler(x), Logarithm(outlet)
        selection = Selection(self.scaler(x), self.logarithm(outlet), folds, landmarks)
        self.regression = selection.best((), widen)
        # Each is also tuned without its fold, or the choice of width would flatter the skill.
        self._without: list[Regression] = [selection.best([fold], widen) for fold in range(FOLDS)]

    def outlet(self, x: Floats, error: Floats | float = 0.0) -> Floats:
        """`error` is added to the logarithm."""
        return self.logarithm.inverse(self.regression(self.scaler.clipped(x)) + error)

    def unseen(self, x: Floats) -> Floats:
        """Predict the fitted rows, with these inputs, each by a model that never saw its fold."""
        scaled, logged = self.scaler.clipped(x), np.empty(len(x))
        for fold, regression in enumerate(self._without):
            logged[self._folds == fold] = regression(scaled[self._folds == fold])
        return self.logarithm.inverse(logged)

    def misfit(self, predicted: Floats) -> Floats:
        return self.logarithm(self._outlet) - self.logarithm(predicted)

    @cached_property
    def errors(self) -> Floats:
        """Of the logarithm, on unseen folds."""
        return self.misfit(self.unseen(self._x))

    @cached_property
    def usual_errors(self) -> Floats:
        """The same in order of size, with the rarest drawn in: one typo would set every spread."""
        return np.sort(np.clip(self.errors, *np.quantile(self.errors, [_RAREST, 1 - _RAREST])))

    def skill(self, predicted: Floats) -> Skill:
        mae = float(np.abs(predicted - self._outlet).mean())
        if not (np.ptp(self._outlet) and np.ptp(predicted)):
            return Skill(0.0, 0.0, mae)
        unexplained = np.mean(self.misfit(predicted) ** 2) / self.logarithm(self._outlet).var()
        return Skill(float(np.corrcoef(predicted, self._outlet)[0, 1]), float(1 - unexplained), mae)

    def familiar(self, x: Floats) -> NDArray[np.bool_]:
        """Say which rows are no further from the records than the unseen periods were.

        The skill was measured up to that distance, and says nothing beyond it.
        """
        (tree, radius), scaled = self._neighbourhood, self.scaler(x)
        near = np.isfinite(tree.query(scaled, distance_upper_bound=radius)[0])
        return np.asarray(near & (scaled == self.scaler.clipped(x)).all(axis=1))

    @cached_property
    def _neighbourhood(self) -> tuple[KDTree, float]:
        scaled = self.scaler(self._x)
        apart = [
            KDTree(scaled[self._folds != fold]).query(scaled[self._folds == fold])[0]
            for fold in range(FOLDS)
        ]
        # The median, or one odd period, such as a stuck probe's, would vouch for any water.
        radius = np.median([np.quantile(own, _FAMILIAR) for own in apart])
        return KDTree(scaled), float(radius) + 1e-9
