"""The virtual sensors of a sludge plant's targets.

A second filter runs beside the first and is never shown the targets' probes. So while they work it
is known how well the plant can be followed without them, and what the model then gets wrong.
"""

from copy import copy

import numpy as np

from clearwell.errors import SolveError
from clearwell.estimator.virtual_sensor import Departures, Interval, VirtualSensor
from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Schedule
from clearwell.models.sludge.flowsheet import PlantState
from clearwell.models.sludge.layout import INFLUENT
from clearwell.plant.clock import HOUR
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.disturbances import Disturbances
from clearwell.processes.activated_sludge.ekf import ExtendedKalmanFilter
from clearwell.processes.activated_sludge.oxygen_balance import OxygenBalance
from clearwell.processes.activated_sludge.probes import Probes
from clearwell.processes.activated_sludge.signal_map import SignalMap

# Without its nitrogen probes a filter can lose the nitrifiers, and nothing brings them back. It
# starts again from the first filter's state if it is this far from that for so long.
_ASTRAY, _ASTRAY_HOURS = 10.0, 24.0  # g/m3
# A probe that holds one value for so many hours in which its band lies elsewhere is frozen. The
# gateway cannot tell that of a zero, which may be true for days.
_FROZEN_HOURS, _FROZEN_MARGIN = 6.0, 0.1  # the second is in g/m3


class VirtualSensors:
    """The blind filter, and a `VirtualSensor` for each target that has a probe."""

    checkpointed = ("blind", "departures", "sensors", "astray", "balance", "unchanged")

    def __init__(
        self, plant: ActivatedSludgePlant, signal_map: SignalMap, disturbances: Disturbances
    ) -> None:
        layout, self._step_hours = plant.flowsheet.layout, plant.clock.step / HOUR
        probed = [s for s in signal_map.observers if s in signal_map.fitted]
        self._targets = [s for s in probed if s.name in plant.targets]
        self._outputs = [layout.outputs[signal.quantity] for signal in self._targets]
        self._columns = [plant.signal_index(signal.name) for signal in self._targets]
        self._others = Probes(plant, [s for s in probed if s.name not in plant.targets])
        factors = "Q", layout.model.known_as["NH4-N"]
        self._load = [layout.settings[f"{INFLUENT} {name}"] for name in factors]
        observed = [signal.quantity for signal in signal_map.observers]
        self.blind = ExtendedKalmanFilter(
            plant.flowsheet, disturbances, observed, self._others.with_offsets
        )
        self.departures = Departures(len(plant.signals) + 1, self._step_hours)
        width = self.departures.means.size
        self.sensors = {signal.name: VirtualSensor(width) for signal in self._targets}
        self.astray = 0.0  # hours
        self.balance = OxygenBalance(plant.flowsheet, self._step_hours)
        self.unchanged: dict[str, tuple[float, float]] = {}  # each reading, and its hours in doubt
        self._hour, self._modelled, self._departures = 0.0, np.empty(0), np.empty(0)

    def advance(
        self,
        main: ExtendedKalmanFilter,
        schedule: Schedule,
        seconds: float,
        values: Floats,
        commit: bool,
    ) -> None:
        """Follow the `main` filter's step. Without `commit`, the next begins where this did."""
        self._hour, self._modelled = seconds / HOUR, np.empty(0)
        if not self.sensors:
            return
        if not self.blind.state.size or self.astray > _ASTRAY_HOURS:
            self.blind.start(PlantState(main.state))
            self.astray = 0.0
        blind = copy(self.blind)
        blind.noise_scale = main.noise_scale
        try:
            blind.predict(schedule, seconds)
            if observations := self._others.observations(blind, values):
                blind.update(list(observations.values()))
            self._modelled = blind.estimates(self._outputs)
        except (SolveError, np.linalg.LinAlgError):
            self.blind.stop()
            return
        if commit:
            self.blind = blind
        apart = np.abs(self._modelled - [main.predicted(output) for output in self._outputs])
        self.astray = self.astray + self._step_hours if apart.max() > _ASTRAY else 0.0
        self.balance.advance(schedule.rows[-1], blind.factors)
        signals = self._others.corrected(blind, values)
        signals[self._columns] = self._modelled
        load = schedule.rows[-1, self._load].prod()
        self._departures = self.departures.advance(np.append(signals, load))

    def frozen(self, values: Floats) -> list[str]:
        """Return the targets whose probes, by the plant's `values`, are still frozen."""
        readings = dict(zip(self.sensors, values[self._columns], strict=True))
        return [
            name
            for name, (value, hours) in self.unchanged.items()
            if hours >= _FROZEN_HOURS and name in readings
            if readings[name] == value or np.isnan(readings[name])
        ]

    def learn(self, values: Floats, doubted: list[str]) -> None:
        """Take the targets' good readings of the last step, except from the `doubted` probes."""
        readings = values[self._columns].tolist()
        for signal, value, modelled in zip(self._targets, readings, self._modelled, strict=False):
            if np.isnan(value):
                continue
            reading = value * signal.scale
            last, hours = self.unchanged.get(signal.name, (np.nan, 0.0))
            if value != last:
                hours = 0.0
            elif (band := self.estimate(signal.name)) and band.low > reading + _FROZEN_MARGIN:
                hours += self._step_hours
            self.unchanged[signal.name] = value, hours
            if signal.name not in doubted:
                self.sensors[signal.name].learn(self._hour, modelled, self._departures, reading)
                self.balance.vouch()

    def estimate(self, name: str) -> Interval | None:
        """Return a signal's estimate for the last step, in the model's unit, if it has one."""
        for signal, modelled in zip(self._targets, self._modelled, strict=False):
            if signal.name != name:
                continue
            if band := self.sensors[name].estimate(self._hour, modelled, self._departures):
                doubt = self.balance.unexplained
                return Interval(band.value, max(band.low - doubt, 0.0), band.high + doubt)
        return None
