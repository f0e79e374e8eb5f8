"""What drives an activated-sludge plant's model: its measured influent and settings."""

from collections.abc import Iterable, Mapping

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.daily import DailyForecast
from clearwell.models.sludge.influent import scheduled
from clearwell.models.sludge.layout import INFLUENT
from clearwell.models.sludge.works import TEMPERATURES, Works
from clearwell.plant.clock import HOUR
from clearwell.plant.plant import Plant
from clearwell.plant.wiring import Wiring

# The hours over which today's influent is compared with the usual, and for which the difference is
# expected to last.
_MEMORY_HOURS, _FADE_HOURS = 0.25, 12.0


class Drive:
    """Bridges gaps: the influent follows its daily course, and a setting stays as it was."""

    checkpointed = ("step", "held", "silent", "daily", "lab")

    def __init__(self, plant: Plant, wiring: Wiring) -> None:
        self._wiring = wiring
        self._columns = [list(plant.signals).index(wire.name) for wire in wiring.drivers]
        step_hours = plant.clock.step / HOUR
        self.step = 0
        self.held = np.full(len(wiring.drivers), np.nan)
        self.silent = np.zeros(len(wiring.drivers), np.int64)  # steps since each had a good value
        self.daily = {
            index: DailyForecast(step_hours, _MEMORY_HOURS, _FADE_HOURS)
            for index, wire in enumerate(wiring.drivers)
            if wire.quantity.startswith(f"{INFLUENT} ") and step_hours < 24
        }
        self.lab: dict[str, float] = {}  # the newest result, by quantity

    def advance(self, step: int, moved: int, values: Floats, lab: Mapping[str, float]) -> None:
        """Take a step's good values, in the order of the plant's signals, and its lab results."""
        own = values[self._columns]
        missing = np.isnan(own)
        self.step = step
        self.held = np.where(missing, self.held, own)
        self.silent = np.where(missing, self.silent + moved, 0)
        for index, daily in self.daily.items():
            if not missing[index]:
                daily.learn(step, own[index])
        for wire in self._wiring.lab_drivers:
            if wire.name in lab:
                self.lab[wire.quantity] = lab[wire.name] * wire.scale

    def expected(self, steps: int, outlook: Iterable[tuple[str, int, float]] = ()) -> Floats:
        """Return each driving signal, by column, now and for `steps` more; NaN if never seen.

        `outlook` holds (signal, steps ahead, value).
        """
        ahead = np.arange(steps + 1)
        rows = np.tile(self.held, (steps + 1, 1))
        for index, daily in self.daily.items():
            silent = int(self.silent[index])
            usual = daily.expect(self.step - silent, ahead + silent)
            np.copyto(rows[:, index], usual, where=~np.isnan(usual) & (ahead + silent > 0))
        for index, wire in enumerate(self._wiring.drivers):
            points = sorted((at, value) for name, at, value in outlook if name == wire.name)
            for at, value in points:
                rows[at:, index] = value  # a setting stays until it is changed
            if points and index in self.daily:
                when, values = zip(*points, strict=True)
                rows[when[0] :, index] = np.interp(ahead[when[0] :], when, values)
        return rows

    def settings(self, works: Works, expected: Floats) -> Floats:
        """Return the model's settings for rows of `expected`. The rest are as in `works`."""
        columns: dict[str, Floats | float] = dict(self.lab)
        for wire, column in zip(self._wiring.drivers, expected.T, strict=True):
            if not np.isnan(column).any():
                most = TEMPERATURES[1] if wire.quantity == "temperature" else np.inf
                columns[wire.quantity] = np.clip(column * wire.scale, 0, most)
        return scheduled(works, np.arange(len(expected)), columns).rows
