"""Fault checks on one signal. Each verdict rests on this step and earlier ones only."""

from datetime import timedelta
from itertools import pairwise
from statistics import median

from clearwell.plant.clock import Clock
from clearwell.plant.signals import Role, Signal
from clearwell.v1 import frame_pb2 as v1

# Settings and the weather really do jump, so only instruments in the water are checked for spikes.
_SMOOTH_ROLES = (Role.RESIDUAL, Role.TEMPERATURE, Role.PH, Role.ALKALINITY)
_REMEMBERED = 96  # good values from which the usual movement is taken
_ENOUGH = 12
_SPIKE = 8.0  # times the usual movement
_SMALLEST_SPIKE = 0.1  # of the signal's level, or a very quiet signal would flag every tremor
_FLAT_STEPS = 12
_FLAT_TIME = timedelta(hours=12)
_STALE_STEPS = 3


class SignalCheck:
    checkpointed = ("recent", "doubted", "silent", "last", "repeats")

    def __init__(self, signal: Signal, clock: Clock) -> None:
        self._range = signal.plausible
        self._is_residual = signal.role is Role.RESIDUAL
        self._checks_spikes = (
            signal.role in _SMOOTH_ROLES if signal.spike_check is None else signal.spike_check
        )
        self._stale_steps = clock.steps(signal.stale_after) if signal.stale_after else _STALE_STEPS
        self._flat_steps: int | None = None
        if signal.flat_after:
            self._flat_steps = clock.steps(signal.flat_after)
        elif signal.flat_after is None and self._is_residual:
            self._flat_steps = max(_FLAT_STEPS, clock.steps(_FLAT_TIME))
        self.recent: list[float] = []
        self.doubted: float | None = None  # the last value, if it was called a spike
        self.silent = 0  # steps since the last reading
        self.last: float | None = None
        self.repeats = 0

    def check(self, readings: list[float]) -> tuple[float | None, v1.Quality]:
        """Return the value of a step that had these readings, and its quality."""
        if not readings:
            self.silent += 1
            return None, v1.QUALITY_STALE if self.silent > self._stale_steps else v1.QUALITY_MISSING
        waited, self.silent = self.silent + 1, 0
        # One impossible reading must not be averaged into a plausible mean.
        possible = [value for value in readings if self._range[0] <= value <= self._range[1]]
        if not possible:
            return readings[-1], v1.QUALITY_RANGE
        value = sum(possible) / len(possible)
        self.repeats = self.repeats + 1 if value == self.last else 0
        self.last = value
        # No residual at all is the event that the plant most needs to know of: never explain it away.
        if not (self._is_residual and value == 0):
            if self._flat_steps is not None and self.repeats >= self._flat_steps:
                return value, v1.QUALITY_FLAT
            if self._checks_spikes and self._is_spike(value, waited):
                self.doubted = value
                return value, v1.QUALITY_SPIKE
        self.doubted = None
        if self._checks_spikes:
            self.recent = [*self.recent[1 - _REMEMBERED :], value]
        return value, v1.QUALITY_GOOD

    def _is_spike(self, value: float, waited: int) -> bool:
        if len(self.recent) < _ENOUGH:
            return False
        jump = value - self.recent[-1]
        if abs(jump) <= _SMALLEST_SPIKE * abs(self.recent[-1]):
            return False
        if self.doubted is not None and jump * (self.doubted - self.recent[-1]) > 0:
            return False  # a second value on the same side confirms that the level has moved
        moves = sorted(abs(b - a) for a, b in pairwise(self.recent) if a != b)
        if not moves:
            return False
        # Unchanged values are left out, or a coarse display would make any move look huge.
        allowed = _SPIKE * moves[len(moves) * 3 // 4] * waited**0.5
        return bool(abs(jump) > allowed and abs(value - median(self.recent[-5:])) > allowed)
