"""The chance that a path crosses a limit, and when, by resampling the errors of earlier paths.

A crossing anywhere on the way is likelier than one at any single lead time, by how much depends on
how the errors hang together. Whole paths of errors keep that, and their skew too.
"""

from typing import NamedTuple

import numpy as np

from clearwell.corrector.path import LeadForecasts
from clearwell.models.arrays import Floats

_LEAST_PATHS, _MOST_PATHS = 20, 400
_LEAST_CHANCE = 0.05  # for a time to be given
_UPSET_CHANCE = 0.1  # at least, where an interval has been stretched over the limit


class Odds(NamedTuple):
    """The chance of a crossing by each lead time, and the position of its median lead time."""

    chances: Floats
    lead: int | None


class ErrorPaths:
    """The errors of recent paths, as `PathOutcome.errors` gives them."""

    checkpointed = ("errors", "count")

    def __init__(self, leads: int) -> None:
        self.errors = np.empty((2, leads, 0), np.float32)  # a ring along the last axis, once full
        self.count = 0

    def learn(self, errors: Floats) -> None:
        """Take the errors of one more path, unless some are unknown."""
        if not np.isfinite(errors).all():
            return
        if self.count < _MOST_PATHS:
            self.errors = np.pad(self.errors, ((0, 0), (0, 0), (0, 1)))
        self.errors[..., self.count % _MOST_PATHS] = np.clip(errors, -1e6, 1e6)
        self.count += 1

    def odds(self, path: LeadForecasts, limit: float, is_floor: bool) -> Odds | None:
        """Return the odds that the signal goes beyond a limit, or None while they are not known."""
        if self.count < _LEAST_PATHS:
            return None
        needed = (limit - path.values) / path.half_widths
        if is_floor:
            is_beyond = self.errors[0] < needed[:, None]
            is_upset = (path.lows < limit) & (needed < -1)
        else:
            is_beyond = self.errors[1] > needed[:, None]
            is_upset = (path.highs > limit) & (needed > 1)
        crossed = np.logical_or.accumulate(is_beyond).sum(axis=1)
        # Half a path either way: so few cannot show that anything is certain.
        chances = (crossed + 0.5) / (is_beyond.shape[1] + 1)
        chances = np.maximum(chances, _UPSET_CHANCE * np.logical_or.accumulate(is_upset))
        median = int(chances.searchsorted(chances[-1] / 2))
        return Odds(chances, median if chances[-1] >= _LEAST_CHANCE else None)
