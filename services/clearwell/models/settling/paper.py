"""Shiba's method: an ARX model of fixed order with no constant, by plain recursive least squares.

The paper has no gaps and looks one step ahead. Here a missing value is the last one, nothing is
learned from a step without an outlet, and further ahead the inlet and the flow stay as they are.
"""

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.settling.arx import Arx
from clearwell.models.settling.least_squares import Plain

BEST_ORDER = 2  # on the paper's primary settler
_VAST = 1e30  # an unstable model stops here, short of overflow


class PaperFit:
    checkpointed = ("lags", "fit")

    def __init__(self, signals: int, order: int = BEST_ORDER) -> None:
        self._holding = np.eye(1 + order * signals, signals, -1)
        self._bounds = np.outer([-_VAST, _VAST], np.ones(signals))
        self.lags = np.full((order, signals), np.nan)
        self.fit = Plain(order * signals)

    def take(self, values: Floats) -> None:
        """Take one step's values, with NaN for any that is missing."""
        row = self.lags.ravel()
        if not np.isnan(values[0] + row.sum()):
            self.fit.learn(row, values[0])
        newest = np.where(np.isnan(values), self.lags[0], values)
        self.lags = np.concatenate([newest[None], self.lags[:-1]])

    def model(self) -> Arx:
        """Its course is NaN until the records determine the coefficients."""
        coefficients = self._holding.copy()
        coefficients[1:, 0] = self.fit.coefficients
        return Arx(coefficients, self.lags, self._bounds, 0.0)
