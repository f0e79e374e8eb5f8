"""What drives an activated-sludge plant's model: its measured influent and settings."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.daily import DailyForecast
from clearwell.models.sludge.flowsheet import TEMPERATURES, Flowsheet
from clearwell.models.sludge.influent import scheduled
from clearwell.models.sludge.kinetics import total
from clearwell.models.sludge.layout import INFLUENT
from clearwell.plant.clock import HOUR
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.signal_map import SignalMap

_MEMORY_HOURS = 0.25  # over which today's influent is compared with its daily pattern
_FADE_HOURS = 12.0  # for which the difference is expected to last
_LOST_DAYS = 3  # of silence, after which the lab or the plant file knows the influent better
_STOPPED = 0.02  # of the mean flow
_SCALED = (" Q", "COD", "TSS", "NH4-N", "kla", "airflow")
PLAUSIBLE_FACTOR = 20  # times the plant file's value; more is a wrong unit or a typing error


def plausible_ranges(flowsheet: Flowsheet, signal_map: SignalMap) -> Floats:
    """Return the least and the most plausible value of each driving signal, in a frame's unit.

    Below the least, the plant has stopped.
    """
    model = flowsheet.layout.model
    stated = {
        f"{INFLUENT} {name}": total(flowsheet.influent, weights)
        for name, weights in model.measures(flowsheet.parameters).items()
    } | dict(zip(flowsheet.layout.settings, flowsheet.settings.tolist(), strict=True))
    bounds = []
    for signal in signal_map.drivers:
        value = stated[signal.quantity] / signal.scale
        # A setting that the file has at or near zero gives no scale.
        gives_scale = value > 1 and signal.quantity.endswith(_SCALED)
        least = _STOPPED * value if signal.quantity == f"{INFLUENT} Q" else 0.0
        bounds.append((least, PLAUSIBLE_FACTOR * value if gives_scale else np.inf))
    return np.array(bounds).reshape(-1, 2)


class ModelInputs:
    """The model's inputs, with gaps filled and forecast.

    The influent follows its daily pattern, and a setting has a zero-order hold.
    """

    checkpointed = ("step", "held", "silent", "daily", "lab")

    def __init__(self, plant: ActivatedSludgePlant, signal_map: SignalMap) -> None:
        self._flowsheet, self._signal_map = plant.flowsheet, signal_map
        self._columns = [plant.signal_index(signal.name) for signal in signal_map.drivers]
        step_hours = plant.clock.step / HOUR
        self._lost_steps = max(round(24 * _LOST_DAYS / step_hours), _LOST_DAYS)
        self._is_influent = np.array(
            [s.quantity.startswith(f"{INFLUENT} ") for s in signal_map.drivers], bool
        )
        self._least, self._most = plausible_ranges(plant.flowsheet, signal_map).T
        self.step = 0
        self.held = np.full(len(signal_map.drivers), np.nan)  # each one's last good value
        self.silent = np.zeros(len(self.held), np.int64)  # steps since each had a good value
        self.daily = {
            index: DailyForecast(step_hours, _MEMORY_HOURS, _FADE_HOURS)
            for index in np.flatnonzero(self._is_influent).tolist()
            if step_hours < 24
        }
        self.lab: dict[str, float] = {}  # the newest result, by quantity

    @property
    def _lost(self) -> NDArray[np.bool_]:
        """Which signals of the influent have been silent for too long to be forecast."""
        quiet = (self.silent > self._lost_steps) | np.isnan(self.held)
        return np.asarray(self._is_influent & quiet)

    @property
    def measured(self) -> set[str]:
        """The quantities that a working instrument gives."""
        pairs = zip(self._signal_map.drivers, self._lost, strict=True)
        return {signal.quantity for signal, lost in pairs if not lost}

    def advance(self, step: int, elapsed: int, values: Floats, lab: Mapping[str, float]) -> None:
        """Take a step's good values, in the order of the plant's signals, and its lab results."""
        readings = values[self._columns]
        missing = np.isnan(readings) | (readings > self._most)
        self.step = step
        self.held = np.where(missing, self.held, readings)
        self.silent = np.where(missing, self.silent + elapsed, 0)
        for index, daily in self.daily.items():
            # A stop, or a meter that has dropped out, says nothing of the day's course.
            if not missing[index] and readings[index] >= self._least[index]:
                daily.learn(step, readings[index])
        for signal in self._signal_map.lab_drivers:
            if signal.name in lab:
                self.lab[signal.quantity] = lab[signal.name] * signal.scale

    def forecast(self, steps: int, outlook: Iterable[tuple[str, int, float]] = ()) -> Floats:
        """Return each driving signal, by column, now and for `steps` more; NaN if not known.

        `outlook` holds (signal, steps ahead, value).
        """
        ahead = np.arange(steps + 1)
        rows = np.tile(self.held, (steps + 1, 1))
        for index, daily in self.daily.items():
            silent = int(self.silent[index])
            pattern = daily.predict(self.step - silent, ahead + silent)
            np.copyto(rows[:, index], pattern, where=~np.isnan(pattern) & (ahead + silent > 0))
        rows[:, self._lost] = np.nan
        for index, signal in enumerate(self._signal_map.drivers):
            entries = ((at, value) for name, at, value in outlook if name == signal.name)
            points = sorted(point for point in entries if point[1] <= self._most[index])
            for at, value in points:
                rows[at:, index] = value  # a setting stays until it is changed
            if points and index in self.daily:
                steps_ahead, values = zip(*points, strict=True)
                rows[steps_ahead[0] :, index] = np.interp(
                    ahead[steps_ahead[0] :], steps_ahead, values
                )
        return rows

    def settings(self, forecast: Floats) -> Floats:
        """Return the model's settings for the rows of a forecast. The rest are the plant file's."""
        columns: dict[str, Floats | float] = dict(self.lab)
        for signal, column in zip(self._signal_map.drivers, forecast.T, strict=True):
            if not np.isnan(column).any():
                most = TEMPERATURES[1] if signal.quantity == "temperature" else np.inf
                columns[signal.quantity] = np.clip(column * signal.scale, 0, most)
        return scheduled(self._flowsheet, np.arange(len(forecast)), columns).rows
