"""The part of a model's error that its last few errors foretell.

Raw water changes unseen, and the operator answers with the dose. A fit to the residual's level then
finds that more chlorine leaves no more. What the operator saw is in the earlier errors, so once
those are allowed for, the dose is independent of the error that is left.
"""

import numpy as np
from numpy.typing import NDArray

from clearwell.calibrator.problem import Mask
from clearwell.models.arrays import Floats

_RIDGE = 1e-4  # (mg/L)^2; errors that are all alike would leave the regression singular
_JUMP = 5.0  # times the usual largest step; a reading beyond it may be a spike
# The mean error counts as one measurement would that is this many times noisier than the rest. The
# laboratory sees too few waters to fix the level any better.
_LEVEL_NOISE = 3.0


class Lingering:
    """An autoregression of the errors, fitted afresh to each set of them on the `fitting` rows.

    Each row of `places` indexes a measurement and then those before it, newest first.
    """

    def __init__(self, measured: Floats, places: NDArray[np.intp], fitting: Mask) -> None:
        self._measured, self._places = measured, places
        jumps = np.abs(np.diff(measured[places])).max(axis=1)
        calm = 1 / (1 + (jumps / (_JUMP * np.median(jumps[fitting]) + 0.01)) ** 4)
        self._weights = calm * fitting
        self._forgiven = 1 - 1 / (_LEVEL_NOISE * np.sqrt(fitting.sum()))

    def corrected(self, modelled: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Return each row's prediction, and its slopes given those of `modelled`."""
        errors, moved = (self._measured - modelled)[self._places], -slopes[self._places]
        shares = self._weights / self._weights.sum()
        mean, mean_moved = shares @ errors[:, 0], shares @ moved[:, 0]
        errors, moved = errors - mean, moved - mean_moved
        past, past_moved = errors[:, 1:], moved[:, 1:]
        weighted = past.T * self._weights
        normal = weighted @ past + _RIDGE * np.eye(len(weighted))
        factors = np.linalg.solve(normal, weighted @ errors[:, 0])
        foretold, foretold_moved = past @ factors, factors @ past_moved
        left = self._weights * (errors[:, 0] - foretold)
        factors_moved = np.linalg.solve(
            normal, np.tensordot(left, past_moved, 1) + weighted @ (moved[:, 0] - foretold_moved)
        )
        now = self._places[:, 0]
        return (
            modelled[now] + self._forgiven * mean + foretold,
            slopes[now] + self._forgiven * mean_moved + foretold_moved + past @ factors_moved,
        )
