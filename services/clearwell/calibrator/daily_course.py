"""The course of a sludge plant's inputs over time: what was measured of it, and what was not."""

import numpy as np

from clearwell.calibrator.problem import Unknown
from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Schedule
from clearwell.models.sludge.layout import INFLUENT, Layout

_HARMONICS = 3
_SWING = 0.15  # the prior's spread of each wave, in the logarithm of the strength


class Strength:
    """Sewage is stronger by day. Left out of a fit, that would be blamed on the biology.

    It is one daily pattern, in all that `measured` holds constant and that is not the tap water's.
    """

    def __init__(self, layout: Layout, measured: Schedule) -> None:
        model = layout.model
        tap_water = {model.known_as[name] for name in ("DO", "NO3-N", "alkalinity")}
        sewage = [layout.settings[f"{INFLUENT} {n}"] for n in model.names if n not in tap_water]
        highest, lowest = measured.rows.max(axis=0), measured.rows.min(axis=0)
        self._columns = [c for c in sewage if 0 < highest[c] <= lowest[c] * (1 + 1e-9)]
        cycles = np.arange(1, _HARMONICS + 1 if self._columns else 1)
        angles = 2 * np.pi * np.outer(measured.days, cycles)
        self._waves = np.hstack([np.cos(angles), np.sin(angles)])
        self._flow = measured.rows[:, layout.settings[f"{INFLUENT} Q"]]
        self.unknowns = [
            Unknown(f"daily wave {number + 1}", 1.0, (0.5, 2.0), "-", "", _SWING, nuisance=True)
            for number in range(self._waves.shape[1])
        ]

    def applied(self, schedule: Schedule, values: Floats) -> Schedule:
        """The mean load stays as it was."""
        factors = np.exp(self._waves @ np.log(values))
        rows = schedule.rows.copy()
        rows[:, self._columns] *= (factors / np.average(factors, weights=self._flow))[:, None]
        return Schedule(schedule.days, rows)


def on_grid(grid: Floats, days: Floats, values: Floats, quantity: str) -> Floats:
    """Average fast readings onto the grid. Bridge a long gap in the influent by its usual day."""
    slots = np.round(days * 96).astype(int)
    inside = (slots >= 0) & (slots < len(grid))
    counts = np.bincount(slots[inside], minlength=len(grid))
    means = np.bincount(slots[inside], values[inside], len(grid)) / np.maximum(counts, 1)
    filled = np.where(counts > 1, means, np.interp(grid, days, values))
    if quantity.startswith(f"{INFLUENT} ") and len(days) > 1 and np.median(np.diff(days)) <= 0.125:
        after = np.clip(np.searchsorted(days, grid), 1, len(days) - 1)
        lost = np.minimum(abs(days[after] - grid), abs(grid - days[after - 1])) > 0.125
        slot = np.arange(len(grid)) % 96
        seen = np.bincount(slot[~lost], minlength=96)
        usual = np.bincount(slot[~lost], filled[~lost], 96) / np.maximum(seen, 1)
        filled = np.where(lost & (seen[slot] > 0), usual[slot], filled)
    return np.maximum(filled, 0.0)
