"""Quality checks on one signal. Each verdict rests on this step and earlier ones only."""

from datetime import timedelta
from itertools import pairwise
from math import isclose
from statistics import median

from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.v1 import frame_pb2 as v1

# Settings and the weather really do jump, so only instruments in the water are checked for spikes.
# Not those in sludge: ammonia that breaks through after a quiet night would be taken for one.
_SMOOTH_ROLES = (Role.RESIDUAL, Role.TEMPERATURE, Role.PH, Role.ALKALINITY)
_NO_RESIDUAL = 0.05  # mg/L of residual
_WINDOW = 96  # good values from which the usual change is taken
_MIN_SAMPLES = 12  # before any value is called a spike
_SPIKE_FACTOR = 8.0  # times the usual change, which is the upper quartile of those in the window
_MIN_SPIKE = 0.1  # of the signal's level, or a very quiet signal would flag its own noise
_WILD_FACTOR = 30.0  # times the largest value in the window
# Unless the plant file says otherwise, a flat line lasts at least this long and is this unlikely.
_FLAT_STEPS, _FLAT_TIME, _FLAT_PROBABILITY = 6, timedelta(hours=6), 1e-6
_STALE_STEPS = 3


class SignalCheck:
    """One signal's checks for stale, out-of-range, flat-lined and spiking readings."""

    checkpointed = ("recent", "doubted", "silent", "last", "repeats", "usual_run", "runs", "held")
    optional = ("held",)

    def __init__(self, plant: Plant, name: str) -> None:
        signal, clock = plant.signals[name], plant.clock
        self._range = signal.plausible
        self._clamp_near_zero = signal.clamp_near_zero
        is_analyser = signal.is_analyser or name in plant.further_analysers
        self._is_never_still = is_analyser or plant.is_plain_target(name)
        # No residual at all is what a plant most needs to know of, so it is never explained away.
        # Nor is any other target's zero, at which a flow or a concentration may rest.
        self._zero = _NO_RESIDUAL if is_analyser else 0.0
        smooth = signal.role in _SMOOTH_ROLES or name in plant.further_analysers
        self._checks_spikes = smooth if signal.spike_check is None else signal.spike_check
        # Anything may jump, but not to a logger's 9999. A stated range says better what cannot be.
        is_unbounded = plant.is_plain_target(name) and signal.range is None
        self._checks_wild = is_unbounded and signal.spike_check is None and not smooth
        self._stale_steps = clock.steps(signal.stale_after) if signal.stale_after else _STALE_STEPS
        self._held_steps = signal.hold_for // plant.step if signal.hold_for else 0
        self._flat_after = signal.flat_after
        self._flat_steps = (
            clock.steps(signal.flat_after)
            if signal.flat_after
            else max(_FLAT_STEPS, clock.steps(_FLAT_TIME))
        )
        self.recent: list[float] = []  # the window of good values
        self.doubted: float | None = None  # the last value, if it was called a spike
        self.silent = 0  # steps since the last reading
        self.last: float | None = None
        self.repeats = 0  # of the last value
        self.usual_run = 2.0  # the mean length of a run of equal values
        self.runs = 10  # how many runs that mean stands for; at first it is a guess
        self.held: float | None = None  # the last value, if it was good

    def check(self, readings: list[float]) -> tuple[float | None, v1.Quality]:
        """Return the mean of a step's readings and its quality. Values are in the internal unit."""
        if not readings:
            self.silent += 1
            if self.held is not None and self.silent <= self._held_steps:
                return self.held, v1.QUALITY_GOOD
            return None, v1.QUALITY_STALE if self.silent > self._stale_steps else v1.QUALITY_MISSING
        elapsed, self.silent, self.held = self.silent + 1, 0, None
        readings = [self._clamp_near_zero(value) for value in readings]
        # One impossible reading must not be averaged into a plausible mean.
        in_range = [value for value in readings if self._range[0] <= value <= self._range[1]]
        if not in_range:
            return readings[-1], v1.QUALITY_RANGE
        value = sum(in_range) / len(in_range)
        self._count_repeats(value)
        if not (self._is_never_still and abs(value) <= self._zero):
            if self._is_flat():
                return value, v1.QUALITY_FLAT
            if (self._checks_spikes and self._is_spike(value, elapsed)) or self._is_wild(value):
                self.doubted = value
                return value, v1.QUALITY_SPIKE
        self.doubted, self.held = None, value
        if self._checks_spikes or self._checks_wild:
            self.recent = [*self.recent[1 - _WINDOW :], value]
        return value, v1.QUALITY_GOOD

    def _count_repeats(self, value: float) -> None:
        # The mean of equal readings differs in its last bit with their number.
        if self.last is not None and isclose(value, self.last, rel_tol=1e-12):
            self.repeats += 1
            return
        self.runs = min(self.runs + 1, _WINDOW)
        # Capped, so that one stuck spell does not teach the check to wait longer for the next.
        self.usual_run += (min(self.repeats + 1, 10 * self.usual_run) - self.usual_run) / self.runs
        self.last, self.repeats = value, 0

    def _is_flat(self) -> bool:
        if self._flat_after is False or self.repeats < self._flat_steps:
            return False
        if self._flat_after is not None:
            return True
        # A log sheet kept to one decimal repeats itself for days with nothing wrong.
        return self._is_never_still and (1 - 1 / self.usual_run) ** self.repeats < _FLAT_PROBABILITY

    def _is_wild(self, value: float) -> bool:
        """Return whether a lone value is out of all proportion to the recent ones."""
        if not self._checks_wild or len(self.recent) < _MIN_SAMPLES or self.doubted is not None:
            return False
        return abs(value) > _WILD_FACTOR * max(map(abs, self.recent)) > 0

    def _is_spike(self, value: float, elapsed: int) -> bool:
        """Return whether a value is a spike. `elapsed` is the steps since the last reading."""
        if len(self.recent) < _MIN_SAMPLES:
            return False
        jump = value - self.recent[-1]
        if abs(jump) <= _MIN_SPIKE * abs(self.recent[-1]):
            return False
        if self.doubted is not None and jump * (self.doubted - self.recent[-1]) > 0:
            return False  # a second value on the same side confirms that the level has moved
        changes = sorted(abs(b - a) for a, b in pairwise(self.recent) if a != b)
        if not changes:
            return False
        # Unchanged values are left out, or a coarse display would make any move look huge.
        threshold = _SPIKE_FACTOR * changes[len(changes) * 3 // 4] * elapsed**0.5
        return bool(abs(jump) > threshold and abs(value - median(self.recent[-5:])) > threshold)
