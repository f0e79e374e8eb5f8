"""A virtual plant with the sensors of `[benchmark]`, which is run a minute at a time."""

from copy import copy, deepcopy
from typing import Self

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Schedule, Trajectory, simulate
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.steady import steady_state
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.signal_map import MappedSignal
from clearwell.processes.activated_sludge.simulate.sensors import SensorModel


class InstrumentedPlant:
    """The flowsheet `truth`, from its steady state on, seen through the signals of `plant`.

    A signal without a sensor is exact. A PI loop has the noise of the sensor that measures what it
    holds, and its own lag.
    """

    def __init__(self, plant: ActivatedSludgePlant, truth: Flowsheet, seed: int) -> None:
        self._plant, self.truth = plant, truth
        self.steady = steady_state(truth)
        self.state = self.steady.state
        online = [s for s in plant.signal_map().fitted if s.quantity in truth.layout.outputs]
        self._signals = {signal.name: signal for signal in online}
        self._sensors = {
            name: SensorModel(name, sensor, self._start(self._signals[name]), seed)
            for name, sensor in plant.benchmark.sensors.items()
            if name in self._signals
        }
        # Of several sensors on one quantity, the first counts.
        sensing = {s.quantity: s for s in reversed(online) if s.name in self._sensors}
        moved = {loop.moves for loop in truth.layout.loops}
        self.noisy_loops = {
            loop.name: sensing[held]
            for loop in truth.layout.loops
            if (held := f"{loop.tank} {loop.quantity}") in sensing
            and f"{loop.name} setpoint" not in moved  # noise enters by the setpoint
        }

    def copy(self) -> Self:
        """Return a plant that carries on from here by itself."""
        other = copy(self)
        other._sensors = deepcopy(self._sensors)
        return other

    def advance(self, schedule: Schedule) -> tuple[Trajectory, dict[str, Floats]]:
        """Run rows a minute apart. Return the run, and each signal's readings at the later rows."""
        noise = {n: sensor.noise(len(schedule.days) - 1) for n, sensor in self._sensors.items()}
        offsets, layout = np.zeros_like(schedule.rows), self.truth.layout
        for loop, signal in self.noisy_loops.items():
            # To a PI loop, a reading that is too high is a setpoint that is too low. The reading
            # is clipped about the value that is sensed now, which moves far less than the noise.
            sensed = self._in_file_unit(
                signal, self.state.values[[layout.states[f"{loop} sensed"]]]
            )
            error = np.clip(sensed + noise[signal.name], *self._sensors[signal.name].range) - sensed
            scale = signal.scale * self._plant.signals[signal.name].to_internal.scale
            offsets[:, layout.settings[f"{loop} setpoint"]] = -error * scale
        run = simulate(self.truth, self.state, schedule, offsets=offsets)
        self.state = run.final
        readings = {}
        for name, signal in self._signals.items():
            true, sensor = self._in_file_unit(signal, run[signal.quantity]), self._sensors.get(name)
            readings[name] = sensor.read(true, noise[name]) if sensor else true[1:]
        return run, readings

    def _start(self, signal: MappedSignal) -> float:
        return float(self._in_file_unit(signal, np.array([self.steady[signal.quantity]]))[0])

    def _in_file_unit(self, signal: MappedSignal, values: Floats) -> Floats:
        conversion = self._plant.signals[signal.name].from_internal
        return values / signal.scale * conversion.scale + conversion.offset
