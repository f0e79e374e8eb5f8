"""The daily and weekly pattern of a signal, and a forecast from the daily one."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats

_MEMORY_DAYS = 7
_MEMORY_WEEKS = 4


class DailyProfile:
    """A running mean for each step of the day. Steps of a day or more share a single mean."""

    checkpointed = ("usual", "days")

    def __init__(self, steps_per_day: int) -> None:
        self.usual = np.full(max(steps_per_day, 1), np.nan)  # the mean, by step of the day
        self.days = np.zeros(len(self.usual), np.int64)  # how many values are in each mean

    def learn(self, step: int, value: float) -> None:
        """Add the value at `step` to the mean for its time of day."""
        slot = step % len(self.usual)
        days = self.days[slot] = min(self.days[slot] + 1, _MEMORY_DAYS)
        self.usual[slot] = value if days == 1 else (self.usual[slot] * (days - 1) + value) / days

    def at(self, steps: int | NDArray[np.int64]) -> Floats:
        """Return the mean for the time of day of `steps`, or NaN for one not yet seen."""
        return self.usual[steps % len(self.usual)]


class DailyForecast:
    """A forecast by the daily profile, scaled by how the last few hours compared with it.

    The comparison has the time constant `memory_hours`. Ahead, its effect decays with `fade_hours`.
    """

    checkpointed: tuple[str, ...] = ("profile", "recent", "recently_usual")

    def __init__(self, step_hours: float, memory_hours: float, fade_hours: float) -> None:
        self.profile = DailyProfile(round(24 / step_hours))
        self._forgetting = float(np.exp(-step_hours / memory_hours))
        self._decay = float(np.exp(-step_hours / fade_hours))
        # Exponential moving averages of the signal, and of the profile over the same steps.
        self.recent = self.recently_usual = 0.0

    def learn(self, step: int, value: float) -> None:
        """Update the moving averages and the profile with the value at `step`."""
        self.compare(step, value)
        self.profile.learn(step, value)

    def compare(self, step: int, value: float) -> None:
        """Update the moving averages alone."""
        usual = float(self.profile.at(step))
        if not np.isnan(usual):
            weight = 1 - self._forgetting
            self.recent = self._forgetting * self.recent + weight * value
            self.recently_usual = self._forgetting * self.recently_usual + weight * usual

    def predict(self, step: int, ahead: NDArray[np.int64]) -> Floats:
        """Return the forecast for `ahead` steps after `step`, the last one learned."""
        # A small share of the daily peak steadies the ratio at dawn, when both terms are near 0.
        offset = 0.02 * float(np.fmax.reduce(np.abs(self.profile.usual))) + 1e-12
        ratio = (self.recent + offset) / (self.recently_usual + offset)
        return self.profile.at(step + ahead) * (1 + self._departures(ratio, ahead))

    def _departures(self, ratio: float, ahead: NDArray[np.int64]) -> Floats:
        """Return what is left of a `ratio` to the profile, less 1, so many steps `ahead`."""
        return np.asarray((min(ratio, 3.0) - 1) * self._decay**ahead)


class SeasonalHistory:
    """A signal's last few weeks, and what it did from this moment on earlier days and weeks."""

    checkpointed = ("values",)

    def __init__(self, steps_per_day: float, leads: Sequence[int]) -> None:
        # For the day and for the week, how many steps ago each earlier period was, latest first.
        # Only periods whose last lead time has passed will do.
        ages = np.zeros((2, _MEMORY_DAYS), np.int64)
        for row, (days, count) in enumerate(((1, _MEMORY_DAYS), (7, _MEMORY_WEEKS))):
            period = max(round(days * steps_per_day), 1)
            ages[row, :count] = period * (ceil(leads[-1] / period) + np.arange(count))
        self._offsets = np.array([0, *leads])[:, None] - ages[:, None]  # season, lead, period
        self._padding = np.where(ages, 0.0, np.nan)[:, None]
        self._rows = np.arange(4 * len(leads))
        self.values = np.full(max(ages.max(), 2 * leads[-1]) + 1, np.nan, np.float32)  # a ring

    def add(self, step: int, elapsed: int, value: float) -> None:
        """Take the value at `step`, which is `elapsed` steps after the one before."""
        size = len(self.values)
        if elapsed > 1:
            self.values[np.arange(step - min(elapsed, size), step) % size] = np.nan
        self.values[step % size] = value

    def at(self, steps: NDArray[np.int64]) -> Floats:
        """Return the values at these steps, which lie two horizons back at most."""
        return self.values[steps % len(self.values)].astype(np.float64)

    def usual(self, step: int) -> Floats:
        """Return four rows of medians over the earlier periods, with a column for each lead time.

        They are the change to the lead time by day and by week, and then the value there by day
        and by week. They are NaN where no period has one.
        """
        past = self.at(step + self._offsets) + self._padding
        ahead = past[:, 1:]
        ordered = np.concatenate([ahead - past[:, :1], ahead]).reshape(-1, _MEMORY_DAYS)
        ordered.sort()  # NaN comes last. This is many times quicker than nanmedian.
        known = np.isfinite(ordered).sum(axis=1)
        middle = ordered[self._rows, (known - 1) // 2] + ordered[self._rows, known // 2]
        return np.asarray(middle / 2).reshape(4, -1)
