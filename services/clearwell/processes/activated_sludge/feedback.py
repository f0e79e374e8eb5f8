"""How a plant's own controllers and operators answer the target, learned from its records.

An ammonium cascade raises the air as ammonium rises. A forecast that held the air where it is
would have the ammonium go on rising, so the twin runs with this law in the loop.
"""

from math import ceil

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats

_MOST_STAGES = 6  # of the horizon, each of which is a call of the solver
_MEMORY = 3000  # pairs of steps
_LEAST_PAIRS = 100
_KNOTS = np.array([0.5, 1.0, 2.0, 3.0, 5.0, 10.0, np.inf])  # of the target, in g/m3
_RIDGE = 3e-3
_SKILL = 0.9  # of the squared error of holding a setting, which the law's must be below


class FeedbackLaw:
    """A regression of each setting's next move on the settings, the target and the flow.

    A move takes `stride` steps. A setting follows the law only while that has predicted its moves
    better than no move has, and stays within the values that it has had.
    """

    checkpointed = ("past", "moments", "errors", "pairs", "extremes")

    def __init__(self, settings: int, horizon_steps: int) -> None:
        self.stride = ceil(horizon_steps / _MOST_STAGES)
        self._settings = settings
        # The settings, the target and the flow at the last steps, oldest first.
        self.past = np.full((2 * self.stride + 1, settings + 2), np.nan)
        self.moments = np.zeros(
            (2 * settings + 2 * len(_KNOTS) + 2,) * 2
        )  # of the features, and then the moves
        self.errors = np.zeros((2, settings))  # squared, of the law and of no move
        self.pairs = 0
        self.extremes = np.full((2, settings), np.nan)

    @property
    def follows(self) -> NDArray[np.bool_]:
        """Which settings it has shown that it can predict."""
        return np.asarray(self.errors[0] < _SKILL * self.errors[1]) & (self.pairs >= _LEAST_PAIRS)

    @property
    def earlier_target(self) -> float:
        """The target one stride ago, or failing that now."""
        earlier, now = self.past[[self.stride, -1], -2]
        return float(now if np.isnan(earlier) else earlier)

    def learn(self, settings: Floats, target: float, flow: float, elapsed: int) -> None:
        """Take a step's measured settings, with NaN for none, and its target and flow."""
        skipped = np.full((min(elapsed - 1, len(self.past)), self.past.shape[1]), np.nan)
        now = np.append(settings, [target, flow])
        self.past = np.vstack([self.past, skipped, now])[-len(self.past) :]
        self.extremes = np.array(
            [np.fmin(self.extremes[0], settings), np.fmax(self.extremes[1], settings)]
        )
        before = self.past[self.stride]
        # A meter that has never read must not keep the others from being learned.
        never = np.isnan(self.extremes[0])
        start, end = (np.where(never, 0.0, row[:-2]) for row in (before, now))
        row = np.append(_features(start, before[-2], self.past[0, -2], before[-1]), end - start)
        if np.isnan(row).any():
            return
        features, moves = np.split(row, [-self._settings])
        self.pairs += 1
        rate = 1 / min(self.pairs, _MEMORY)
        if self.pairs > _LEAST_PAIRS / 2:
            missed = np.array([moves - features @ self.weights(), moves]) ** 2
            self.errors = self.errors + rate * (missed - self.errors)
        self.moments = self.moments + rate * (np.outer(row, row) - self.moments)

    def weights(self) -> Floats:
        """Return the regression's weights, with a row for each feature."""
        squares = self.moments[: -self._settings, : -self._settings]
        variances = np.diag(squares) - squares[-1] ** 2  # the last feature is 1
        penalty = np.diag(_RIDGE * np.maximum(variances, 0) + 1e-9 * np.diag(squares) + 1e-30)
        products = self.moments[: -self._settings, -self._settings :]
        return np.asarray(np.linalg.solve(squares + penalty, products), float)

    def next_settings(
        self, weights: Floats, settings: Floats, target: float, earlier: float, flow: float
    ) -> Floats:
        """Return the settings one stride on, given the target now and one stride `earlier`."""
        known = np.where(np.isnan(self.extremes[0]), 0.0, settings)
        moved = settings + _features(known, target, earlier, flow) @ weights
        return np.where(self.follows, np.clip(moved, *self.extremes), settings)


def _features(settings: Floats, target: float, earlier: float, flow: float) -> Floats:
    # Controllers have dead bands and limits, so their answer is taken as piecewise linear.
    pieces = np.minimum.outer([target, earlier], _KNOTS).ravel()
    return np.concatenate([settings, pieces, [flow, 1.0]])
