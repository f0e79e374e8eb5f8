"""A virtual activated-sludge plant, seen through the signals of its plant file."""

from collections.abc import Mapping

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Run, Schedule, simulate
from clearwell.models.sludge.influent import diurnal
from clearwell.models.sludge.steady import steady_state
from clearwell.models.sludge.works import Works
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.wiring import SERVICE_TOLERANCE, Wiring
from clearwell.replay.tables import Records


class VirtualSludge:
    """`truth` may differ from the plant file. It starts at its steady state, at a midnight."""

    def __init__(
        self, plant: Plant, truth: Works, *, swing: float, noise: float, seed: int = 0
    ) -> None:
        """`noise` is the sensors' standard deviation, as a share of what they read."""
        self._plant, self._swing, self._noise = plant, swing, noise
        self._random = np.random.default_rng(seed)
        wiring = Wiring(plant, truth)
        self._wires = {wire.name: wire for wire in wiring.drivers + wiring.observers}
        self.truth = truth
        self.state = steady_state(truth).state
        self.steps = 0  # taken so far

    def change(self, values: Mapping[str, float]) -> None:
        self.truth = self.truth.changed(values)

    def advance(self, steps: int) -> tuple[Run, Floats]:
        """Return the run, and each step's readings in the plant file's units and order."""
        days = (self.steps + np.arange(steps + 1)) * self._plant.clock.step / DAY
        # The pattern has a row each 15 minutes, and a longer step must not skip them.
        times = np.union1d(days, np.arange(np.ceil(days[0] * 96), days[-1] * 96) / 96)
        times = times[np.diff(times, prepend=-np.inf) > 1e-7]
        pattern = diurnal(self.truth, 1, self._swing)
        rows = np.column_stack([np.interp(times % 1, pattern.days, row) for row in pattern.rows.T])
        run = simulate(self.truth, self.state, Schedule(times, rows), SERVICE_TOLERANCE)
        self.state, self.steps = run.final, self.steps + steps

        readings = np.full((steps, len(self._plant.signals)), np.nan)
        for column, (name, signal) in enumerate(self._plant.signals.items()):
            if wire := self._wires.get(name):
                true = np.interp(days[1:], run.days, run[wire.quantity]) / wire.scale
                readings[:, column] = (
                    true * signal.from_internal.scale + signal.from_internal.offset
                )
        return run, readings * (1 + self._noise * self._random.standard_normal(readings.shape))

    def records(self, start: int, steps: int) -> Records:
        """Advance, and return the readings. `start` is the time, in seconds, of step 0."""
        times = start + (self.steps + 1 + np.arange(steps)) * self._plant.clock.step
        return Records(times=times, values=self.advance(steps)[1])
