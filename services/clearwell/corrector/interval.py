"""A 90% prediction interval by adaptive conformal inference.

The half-width is a quantile of recent errors, each divided by the scale expected when its forecast
was issued. Every miss raises the level of that quantile and every hit lowers it a little, which
steers the long-run coverage to 90% whatever the errors' distribution.

Gibbs and Candes (2021), "Adaptive Conformal Inference Under Distribution Shift", arXiv:2106.00170.
"""

from math import ceil, sqrt

import numpy as np

COVERAGE = 0.9
WILD_ERROR = 15  # half-widths; a larger error widens later intervals no more than this one would
_SCORE_HORIZONS = 100  # horizons' worth of scores
_MOST_SCORES = 2000
_RECENT, _LONG = 6, 100  # horizons over which the errors' size is averaged
_LEVEL_STEP = 0.01  # per horizon
_LEAST_HORIZONS = 10
_INITIAL_WIDTH = 0.5  # before there is a record, the half-width as a share of the level
_LEAST_INITIAL_WIDTH = 50  # times the resolution


class ConformalInterval:
    """The recent nonconformity scores, and the adaptive level at which their quantile is taken."""

    checkpointed = ("scores", "count", "level", "recent", "long")

    def __init__(self, horizon_steps: int) -> None:
        self._horizon = horizon_steps
        self.scores = np.zeros(min(_SCORE_HORIZONS * (horizon_steps + 1), _MOST_SCORES))
        self.count = 0
        self.level = COVERAGE  # of the quantile
        self.recent = self.long = 0.0  # mean absolute errors

    def scale(self, move: float, silent: int, trust: float, resolution: float) -> float:
        """Return the size of error to expect, up to a factor that the scores supply.

        It is larger after recent misses, for a forecast of a large `move`, after `silent` steps
        without a measurement, and in conditions that earn the learned members little `trust`.
        It is never finer than the `resolution` of the measurement.
        """
        usual = max(0.5 * self.recent + 0.5 * self.long + 0.1 * abs(move), resolution)
        return usual * sqrt(1 + silent / self._horizon) * (2 - trust)

    def half_width(self, scale: float, resolution: float) -> float:
        """Return the half-width that the scores so far call for, in the target's unit."""
        if not (kept := min(self.count, len(self.scores))):
            return resolution
        rank = min(ceil(self.level * (kept + 1)), kept) - 1
        width = scale * float(np.partition(self.scores[:kept], rank)[rank])
        width *= 1 + 10 * max(self.level - 1, 0)  # the worst score so far has not been enough
        return max(width, resolution)

    def initial_half_width(self, forecast: float, resolution: float, spacing: float) -> float:
        """Return the least half-width while scores are few. Each stands for `spacing` steps."""
        remaining = 1 - self.count * spacing / (_LEAST_HORIZONS * self._horizon)
        return remaining * max(_INITIAL_WIDTH * abs(forecast), _LEAST_INITIAL_WIDTH * resolution)

    def learn(self, error: float, scale: float, covered: bool) -> None:
        """Take the outcome of a forecast that was issued with `scale`."""
        # The first forecasts were issued before any error was known, and had no scale to speak of.
        if self.count < 2 * self._horizon:
            scale = max(scale, self.long, abs(error) / 2)
        self.scores[self.count % len(self.scores)] = abs(error) / scale
        self.count += 1
        usual = min(abs(error), 2 * WILD_ERROR * scale)  # a half-width is about two scales
        self.recent += (usual - self.recent) / min(self.count, _RECENT * self._horizon)
        self.long += (usual - self.long) / min(self.count, _LONG * self._horizon)
        step = _LEVEL_STEP / sqrt(self._horizon)
        self.level = min(max(self.level + step * (COVERAGE - covered), 0.7), 1.1)
