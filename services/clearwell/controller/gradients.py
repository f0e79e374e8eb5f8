"""How each term answers each actuator, from the dither and nothing else."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats

Mask = NDArray[np.bool_]

_RIDGE = 1e-9  # keeps the fit defined beside an actuator that stands still


class Gradients(NamedTuple):
    """With a row for each term and a column for each actuator."""

    slopes: Floats  # once the sludge has settled
    errors: Floats  # their standard errors
    level: Floats  # of each term, where the actuators' slow part has now got to
    swing: Floats  # how far above that the dither and chance take it
    free: Mask  # the actuators that are dithered; the slopes of the others are zero


class Correlator:
    """Correlates daily means with the actuators' movement, over a window of days.

    Sludge follows a move over its time constant and water follows at once. So the movement is split
    into a lagged part and the rest, and each is fitted. That is the phase compensation.
    """

    checkpointed = ("lagged", "rows")

    def __init__(self, actuators: int, terms: int, time_constant: float, window: int) -> None:
        self._count, self._window = actuators, window
        self._keep = float(np.exp(-1 / time_constant))
        self.lagged = np.full(actuators, np.nan)
        self.rows = np.empty((0, 2 * actuators + terms))

    def follow(self, positions: Floats) -> None:
        """Take a day's mean positions, whoever set them."""
        moved = positions + self._keep * (self.lagged - positions)
        self.lagged = np.where(np.isnan(moved), np.fmax(self.lagged, positions), moved)

    def learn(self, positions: Floats, terms: Floats) -> None:
        """Take the same day's terms. NaN keeps its place in the window, and counts for nothing."""
        row = np.concatenate([self.lagged, positions - self.lagged, terms])
        self.rows = np.vstack([self.rows, row])[-self._window :]

    def skip(self, days: int) -> None:
        """Let days pass of which nothing is known."""
        blank = np.full((min(days, self._window), self.rows.shape[1]), np.nan)
        self.rows = np.vstack([self.rows, blank])[-self._window :]

    def gradients(self, least_days: int, free: Mask) -> Gradients | None:
        known = ~np.isnan(self.rows).any(axis=1)
        rows, count = self.rows[known], self._count
        if len(rows) < least_days or not free.any():
            return None
        age = (np.flatnonzero(known) + 1 - len(self.rows)) / self._window
        moves = rows[:, : 2 * count] - np.concatenate([self.lagged, np.zeros(count)])
        inputs, terms = np.column_stack([moves, np.ones(len(rows)), age]), rows[:, 2 * count :]
        inverse = np.linalg.inv(inputs.T @ inputs + _RIDGE * np.eye(inputs.shape[1]))
        weights = inverse @ inputs.T @ terms
        scatter = np.sqrt(
            ((terms - inputs @ weights) ** 2).sum(axis=0) / (len(rows) - len(weights))
        )
        detrended = (
            terms
            - np.column_stack([np.ones(len(rows)), age]) @ np.linalg.lstsq(inputs[:, -2:], terms)[0]
        )
        return Gradients(
            slopes=weights[:count].T * free,
            errors=np.outer(scatter, np.sqrt(np.abs(np.diag(inverse)[:count])) * free),
            level=weights[-2],
            swing=np.maximum(detrended.max(axis=0), 2 * scatter),
            free=free,
        )
