"""Drivers: the signals that a twin passes on for the corrector to learn from."""

from collections.abc import Iterator

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import good_values
from clearwell.v1.forecast_pb2 import Driver
from clearwell.v1.frame_pb2 import Frame

_LEAST_HELD_STEPS = 3


def held_steps(plant: Plant) -> int:
    """Return for how many steps a signal's last good value stands in for a missing one."""
    return max(_LEAST_HELD_STEPS, plant.horizon_steps)


def is_driver(plant: Plant, name: str) -> bool:
    """Say whether a signal is passed on. A target is, only if there is another to inform."""
    return plant.targets != (name,)


class SignalHold:
    """A zero-order hold on each signal's last good value, which lapses after `held_steps`."""

    checkpointed: tuple[str, ...] = ("held", "silent")

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._held_steps = held_steps(plant)
        self.held = np.full(len(plant.signals), np.nan)  # each signal's last good value
        self.silent = np.zeros(len(plant.signals), np.int64)  # steps since that value

    def hold(self, values: Floats, elapsed: int) -> None:
        """Take the good values of a step that is `elapsed` steps after the one before."""
        self.held = np.where(np.isnan(values), self.held, values)
        self.silent = np.where(np.isnan(values), self.silent + elapsed, 0)

    def held_signals(self) -> Iterator[tuple[str, float]]:
        """Yield each driver that has a value recent enough, with that value."""
        for name, now, silent in zip(self._plant.signals, self.held, self.silent, strict=True):
            if is_driver(self._plant, name) and silent <= self._held_steps and not np.isnan(now):
                yield name, now


class DriverTracker(SignalHold):
    """The drivers of a model that has no delays of its own to apply to them."""

    def advance(self, frame: Frame, elapsed: int) -> list[Driver]:
        """Return each signal as it is now, and as its outlook has it. Without one it stays."""
        self.hold(good_values(self._plant, frame), elapsed)
        outlook = sorted(frame.outlook, key=lambda entry: entry.steps_ahead)
        drivers = []
        for name, now in self.held_signals():
            values = [entry.value for entry in outlook if entry.signal == name] or [now]
            mean = sum(values) / len(values)
            drivers.append(Driver(signal=name, present=now, ahead=values[-1], expected=mean))
        return drivers
