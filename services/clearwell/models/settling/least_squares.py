"""Recursive least squares, twice: as the textbooks give it, and in a form that can run for ever."""

import numpy as np
from scipy.linalg.lapack import dtpqrt, dtrtrs

from clearwell.models.arrays import Floats

# Of the information matrix, with its diagonal scaled to one. The recursion never mends the rounding
# of its first inverse, so it waits until that is good to about eight digits.
_WORST_CONDITION = 1e8
_BLOCK = 8  # columns that LAPACK takes at a time


class Plain:
    """Shiba's equations 12 to 16: every row counts alike, and there is no prior."""

    checkpointed = ("information", "moments", "covariance", "coefficients")

    def __init__(self, size: int) -> None:
        self.information, self.moments = np.zeros((size, size)), np.zeros(size)
        self.covariance = np.empty((0, 0))
        self.coefficients = np.full(size, np.nan)  # until the rows determine them

    def learn(self, row: Floats, outcome: float) -> None:
        if not self.covariance.size:
            self._gather(row, outcome)
            return
        spread = self.covariance @ row
        gain = spread / (1 + row @ spread)
        self.coefficients = self.coefficients + gain * (outcome - row @ self.coefficients)
        self.covariance = self.covariance - np.outer(gain, row @ self.covariance)

    def _gather(self, row: Floats, outcome: float) -> None:
        self.information = self.information + np.outer(row, row)
        self.moments = self.moments + row * outcome
        sizes = np.sqrt(self.information.diagonal())
        if sizes.all():
            scale = np.outer(sizes, sizes)
            least, most = np.linalg.eigvalsh(self.information / scale)[[0, -1]]
            if least * _WORST_CONDITION > most:
                self.covariance = np.linalg.inv(self.information / scale) / scale
                self.coefficients = self.covariance @ self.moments


class SquareRoot:
    """Least squares that forgets, kept as the triangular factor of its weighted rows.

    The update is orthogonal, so rounding cannot make the information indefinite. What is forgotten
    is replaced by as much of the prior, so the information never falls below that: rows that say
    nothing new cannot wind the gain up. The fit to the first k regressors alone is in the factor's
    first k rows, so one factor holds every order of a model.
    """

    checkpointed = ("factor",)

    def __init__(self, spreads: Floats, outcomes: int = 1, keep: float = 1.0) -> None:
        """Before any row, each coefficient is zero with the standard deviation in `spreads`.

        Each row counts `keep` times as much as the one after it.
        """
        self._size, self._fade = len(spreads), keep**0.5
        self.factor = np.diag(np.concatenate([1 / spreads, np.zeros(outcomes)]))
        self._news = np.vstack([np.zeros(len(self.factor)), (1 - keep) ** 0.5 * self.factor])

    def learn(self, row: Floats, outcomes: Floats) -> None:
        """Take a row and its outcomes, both divided by the standard deviation of their error."""
        news, width = self._news, len(self.factor)
        news[0, : self._size], news[0, self._size :] = row, outcomes
        self.factor = dtpqrt(width, min(_BLOCK, width), self._fade * self.factor, news)[0]

    def coefficients(self, size: int) -> Floats:
        """Return the fit to the first `size` regressors, with a column for each outcome."""
        return np.asarray(dtrtrs(self.factor[:size, :size], self.factor[:size, self._size :])[0])

    def predictions(self, row: Floats) -> Floats:
        """Return the outcomes that the first regressor predicts, then the first two, and so on."""
        size = self._size
        whitened = dtrtrs(self.factor[:size, :size], row, trans=1)[0]
        return np.cumsum(whitened[:, None] * self.factor[:size, size:], axis=0)
