"""What drives an activated-sludge plant's model: its measured influent and settings."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.daily import DailyForecast
from clearwell.models.sludge.influent import scheduled
from clearwell.models.sludge.kinetics import total
from clearwell.models.sludge.layout import INFLUENT
from clearwell.models.sludge.works import TEMPERATURES, Works
from clearwell.plant.clock import HOUR
from clearwell.plant.plant import Plant
from clearwell.plant.wiring import Wiring

# The hours over which today's influent is compared with the usual, and for which the difference is
# expected to last.
_MEMORY_HOURS, _FADE_HOURS = 0.25, 12.0
_LOST_DAYS = 3  # of silence, after which the lab or the plant file knows the influent better
_STOPPED = 0.02  # of the mean flow
FURTHEST = 20  # times the plant file's value; anything beyond is a slip of a unit or a finger


def believable(works: Works, wiring: Wiring) -> Floats:
    """Return, for each driving signal, the least at which the plant is running, and the most."""
    model = works.layout.model
    usual = {
        f"{INFLUENT} {name}": total(works.influent, weights)
        for name, weights in model.measures(works.parameters).items()
    } | dict(zip(works.layout.settings, works.settings.tolist(), strict=True))
    bounds = []
    for wire in wiring.drivers:
        value = usual[wire.quantity] / wire.scale
        # A setting that the file has at or near zero gives no scale.
        scaled = value > 1 and wire.quantity.endswith((" Q", "COD", "TSS", "NH4-N", "kla"))
        least = _STOPPED * value if wire.quantity == f"{INFLUENT} Q" else 0.0
        bounds.append((least, FURTHEST * value if scaled else np.inf))
    return np.array(bounds).reshape(-1, 2)


class Drive:
    """Bridges gaps: the influent follows its daily course, and a setting stays as it was."""

    checkpointed = ("step", "held", "silent", "daily", "lab")

    def __init__(self, plant: Plant, wiring: Wiring) -> None:
        self._wiring = wiring
        self._columns = [list(plant.signals).index(wire.name) for wire in wiring.drivers]
        step_hours = plant.clock.step / HOUR
        self._lost_steps = max(round(24 * _LOST_DAYS / step_hours), _LOST_DAYS)
        self._is_influent = np.array(
            [w.quantity.startswith(f"{INFLUENT} ") for w in wiring.drivers], bool
        )
        self._least, self._most = believable(plant.works, wiring).T
        self.step = 0
        self.held = np.full(len(wiring.drivers), np.nan)
        self.silent = np.zeros(len(wiring.drivers), np.int64)  # steps since each had a good value
        self.daily = {
            index: DailyForecast(step_hours, _MEMORY_HOURS, _FADE_HOURS)
            for index, wire in enumerate(wiring.drivers)
            if wire.quantity.startswith(f"{INFLUENT} ") and step_hours < 24
        }
        self.lab: dict[str, float] = {}  # the newest result, by quantity

    @property
    def _lost(self) -> NDArray[np.bool_]:
        quiet = (self.silent > self._lost_steps) | np.isnan(self.held)
        return np.asarray(self._is_influent & quiet)

    @property
    def followed(self) -> set[str]:
        """The quantities that a working instrument gives."""
        pairs = zip(self._wiring.drivers, self._lost, strict=True)
        return {wire.quantity for wire, lost in pairs if not lost}

    def advance(self, step: int, moved: int, values: Floats, lab: Mapping[str, float]) -> None:
        """Take a step's good values, in the order of the plant's signals, and its lab results."""
        own = values[self._columns]
        missing = ~(own <= self._most)
        self.step = step
        self.held = np.where(missing, self.held, own)
        self.silent = np.where(missing, self.silent + moved, 0)
        for index, daily in self.daily.items():
            # A stop, or a meter that has dropped out, says nothing of the day's course.
            if not missing[index] and own[index] >= self._least[index]:
                daily.learn(step, own[index])
        for wire in self._wiring.lab_drivers:
            if wire.name in lab:
                self.lab[wire.quantity] = lab[wire.name] * wire.scale

    def expected(self, steps: int, outlook: Iterable[tuple[str, int, float]] = ()) -> Floats:
        """Return each driving signal, by column, now and for `steps` more; NaN if not known.

        `outlook` holds (signal, steps ahead, value).
        """
        ahead = np.arange(steps + 1)
        rows = np.tile(self.held, (steps + 1, 1))
        for index, daily in self.daily.items():
            silent = int(self.silent[index])
            usual = daily.expect(self.step - silent, ahead + silent)
            np.copyto(rows[:, index], usual, where=~np.isnan(usual) & (ahead + silent > 0))
        rows[:, self._lost] = np.nan
        for index, wire in enumerate(self._wiring.drivers):
            told = ((at, value) for name, at, value in outlook if name == wire.name)
            points = sorted(point for point in told if point[1] <= self._most[index])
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
