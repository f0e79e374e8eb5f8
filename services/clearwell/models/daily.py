"""The usual course of a signal over the day."""

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats

_MEMORY_DAYS = 7


class DailyProfile:
    """A running mean for each step of the day. Steps of a day or more share a single mean."""

    checkpointed = ("usual", "days")

    def __init__(self, steps_per_day: int) -> None:
        self.usual = np.full(max(steps_per_day, 1), np.nan)
        self.days = np.zeros(len(self.usual), np.int64)

    def learn(self, step: int, value: float) -> None:
        slot = step % len(self.usual)
        days = self.days[slot] = min(self.days[slot] + 1, _MEMORY_DAYS)
        self.usual[slot] = value if days == 1 else (self.usual[slot] * (days - 1) + value) / days

    def at(self, steps: int | NDArray[np.int64]) -> Floats:
        """Return the usual value at `steps`: NaN for a time of day not yet seen."""
        return self.usual[steps % len(self.usual)]


class DailyForecast:
    """Expects the usual course, scaled by how the last few hours compared with theirs."""

    checkpointed = ("profile", "recent", "recently_usual")

    def __init__(self, step_hours: float, memory_hours: float, fade_hours: float) -> None:
        self.profile = DailyProfile(round(24 / step_hours))
        self._keep = float(np.exp(-step_hours / memory_hours))
        self._fade = float(np.exp(-step_hours / fade_hours))
        self.recent = 0.0
        self.recently_usual = 0.0

    def learn(self, step: int, value: float) -> None:
        usual = float(self.profile.at(step))
        if not np.isnan(usual):
            self.recent = self._keep * self.recent + (1 - self._keep) * value
            self.recently_usual = self._keep * self.recently_usual + (1 - self._keep) * usual
        self.profile.learn(step, value)

    def expect(self, step: int, ahead: NDArray[np.int64]) -> Floats:
        """Return what is expected `ahead` steps after `step`, the last one learned."""
        # A small share of the daily peak keeps the ratio calm at dawn, when both terms are near 0.
        calm = 0.02 * float(np.fmax.reduce(np.abs(self.profile.usual))) + 1e-12
        ratio = (self.recent + calm) / (self.recently_usual + calm)
        return self.profile.at(step + ahead) * (1 + (min(ratio, 3.0) - 1) * self._fade**ahead)
