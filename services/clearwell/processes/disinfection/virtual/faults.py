"""Ordinary plant faults for the virtual waterworks: of the analyser, the pump and the water.

Faults combine, in the order in which they are given. Those of the analyser leave the second
analyser and the grab samples sound.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from clearwell.processes.disinfection.virtual.instruments import OnlineReadings, displayed
from clearwell.processes.disinfection.virtual.river import RawWater, ar1_step

_WANDER_HOURS = 3.0  # time constant of a deaf analyser's wandering
_STAGNANT_CELL_HOURS = 6.0  # time constant of the decay of chlorine in a cell with no sample flow


class FaultState(NamedTuple):
    """What a fault of an instrument may depend on at one step."""

    elapsed: float  # hours from the fault's onset to the end of this step
    last_reading: float  # mg/L that the analyser showed before the onset
    noise: float  # a fresh standard normal draw
    wander: float  # a slow random signal of unit variance


@dataclass(frozen=True, kw_only=True)
class Fault:
    """A fault that begins after `start` hours, lasts `hours`, and recurs `every` so many hours.

    A subclass overrides what it spoils. `elapsed` is the hours from its onset to the step's end.
    """

    start: float = 0.0
    hours: float = math.inf
    every: float = math.inf

    def delivery(self, elapsed: float) -> float:
        """Return the share of the pump's setting that enters the water."""
        return 1.0

    def water(self, raw: RawWater, elapsed: float) -> RawWater:
        """Return the water that enters the basins."""
        return raw

    def fill(self, elapsed: float) -> float:
        """Return the share of the basins' volume that holds water."""
        return 1.0

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        """Return what the instruments show."""
        return healthy


@dataclass(frozen=True)
class Frozen(Fault):
    """An analyser frozen at `value`, or where it stood, with noise of this standard deviation."""

    value: float | None = None  # mg/L
    noise: float = 0.0  # mg/L

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        value = state.last_reading if self.value is None else self.value
        return _showing(healthy, value + self.noise * state.noise)


@dataclass(frozen=True)
class Drift(Fault):
    """An analyser whose zero and span drift linearly, in either direction."""

    offset: float = 0.0  # mg/L a day
    gain: float = 0.0  # share of the reading a day

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        days = state.elapsed / 24
        span = max(1 + self.gain * days, 0.0)
        return _showing(healthy, span * healthy.residual_chlorine + self.offset * days)


@dataclass(frozen=True)
class ZeroReading(Fault):
    """An analyser that reads zero, as when its reagent has run out."""

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        return _showing(healthy, 0.0)


@dataclass(frozen=True)
class Silent(Fault):
    """An analyser that sends nothing."""

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        return replace(healthy, residual_chlorine=math.nan)


@dataclass(frozen=True)
class Deaf(Fault):
    """An analyser that no longer follows the water, but wanders about where it stood."""

    wander: float = 0.02  # mg/L, standard deviation
    noise: float = 0.008  # mg/L, likewise

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        error = self.wander * state.wander + self.noise * state.noise
        return _showing(healthy, state.last_reading + error)


@dataclass(frozen=True)
class Maintenance(Fault):
    """An analyser that signals its maintenance, and meanwhile reads a calibration standard."""

    value: float = 1.0  # mg/L

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        return replace(_showing(healthy, self.value), analyser_maintenance=1.0)


@dataclass(frozen=True)
class SampleFlowLost(Fault):
    """An analyser whose sample has stopped, so that it reads the stale water in its cell."""

    signalled: bool = True  # by a flow switch

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        stale = state.last_reading * math.exp(-state.elapsed / _STAGNANT_CELL_HOURS)
        return replace(_showing(healthy, stale), sample_flow_lost=float(self.signalled))


@dataclass(frozen=True, kw_only=True)
class _PumpFailure(Fault):
    """A pump that runs and fails to deliver. Its own feedback reads back the setting."""

    metered: bool = False  # the read-back is from a meter on the chemical line instead
    signalled: bool = False  # by the pump's fault contact

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        share = self.delivery(state.elapsed) if self.metered else 1.0
        read_back = round(share * healthy.chlorine_dose, 3)
        return replace(healthy, chlorine_dose=read_back, pump_fault=float(self.signalled))


@dataclass(frozen=True)
class AirLock(_PumpFailure):
    """An air-locked pump, which delivers nothing."""

    def delivery(self, elapsed: float) -> float:
        return 0.0


@dataclass(frozen=True)
class EmptyTank(_PumpFailure):
    """A chemical tank that runs dry, so that the delivery fades to nothing."""

    fade: float = 6.0  # hours

    def delivery(self, elapsed: float) -> float:
        return 1 - elapsed / self.fade if elapsed < self.fade else 0.0


@dataclass(frozen=True)
class WeakHypochlorite(Fault):
    """Hypochlorite that is weaker than the pump's calibration assumes, and grows weaker."""

    strength: float = 1.0  # share of the nominal, at the onset
    loss: float = 0.02  # share a day

    def delivery(self, elapsed: float) -> float:
        return self.strength * math.pow(1 - self.loss, elapsed / 24)


@dataclass(frozen=True)
class Ammonia(Fault):
    """A rise of ammonia in the river, at once or along a ramp."""

    rise: float = 0.25  # mg N/L
    ramp: float = 0.0  # hours

    def water(self, raw: RawWater, elapsed: float) -> RawWater:
        share = elapsed / self.ramp if elapsed < self.ramp else 1.0
        return replace(raw, ammonia=raw.ammonia + share * self.rise)


@dataclass(frozen=True, kw_only=True)
class _Excursion(Fault):
    """A change of operation that comes and goes along ramps, and that nothing announces."""

    ramp: float  # hours

    def share(self, elapsed: float) -> float:
        """Return how much of the full change holds."""
        return min(max(min(elapsed, self.hours - elapsed) / self.ramp, 0.0), 1.0)


@dataclass(frozen=True)
class PeakFlow(_Excursion):
    """A surge in demand, as from a burst main or a fire."""

    rise: float = 0.3  # of the flow

    def water(self, raw: RawWater, elapsed: float) -> RawWater:
        return replace(raw, flow=raw.flow * (1 + self.rise * self.share(elapsed)))


@dataclass(frozen=True)
class ColdSpell(_Excursion):
    """A spell of cold water."""

    fall: float = 5.0  # C

    def water(self, raw: RawWater, elapsed: float) -> RawWater:
        return replace(raw, temperature=max(raw.temperature - self.fall * self.share(elapsed), 0.5))


@dataclass(frozen=True)
class Drawdown(_Excursion):
    """Basins that are drawn down, as the level signal shows."""

    lowest: float = 0.6  # of their volume

    def fill(self, elapsed: float) -> float:
        return 1 - (1 - self.lowest) * self.share(elapsed)

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        return replace(healthy, level=round(healthy.level * self.fill(state.elapsed), 1))


@dataclass(frozen=True)
class Stop(Fault):
    """A stop of the works. No water flows, and so no chlorine enters it."""

    meter: float = 0.0  # m3/h that the flow meter reads
    cut_out: bool = False  # the pump's no-flow cut-out reads back a dose of zero
    signalled: bool = False  # by the plant's status signal

    def delivery(self, elapsed: float) -> float:
        return 0.0

    def water(self, raw: RawWater, elapsed: float) -> RawWater:
        return replace(raw, flow=0.0)

    def readings(self, healthy: OnlineReadings, state: FaultState) -> OnlineReadings:
        read_back = 0.0 if self.cut_out else healthy.chlorine_dose
        return replace(
            healthy, flow=self.meter, chlorine_dose=read_back, plant_stopped=float(self.signalled)
        )


def _showing(readings: OnlineReadings, residual: float) -> OnlineReadings:
    return replace(readings, residual_chlorine=displayed(residual))


class FaultInjector:
    """The faults of one simulator, with the clock and the memory that they need."""

    def __init__(self, rng: np.random.Generator, steps_per_hour: int) -> None:
        self._rng, self._steps_per_hour = rng, steps_per_hour
        self._steps = 0
        self._faults: list[tuple[Fault, int]] = []  # each with the step at which it was added
        self._active: dict[int, tuple[Fault, FaultState]] = {}  # by place in that list
        self._last_reading = self._wander = 0.0

    def add(self, faults: Iterable[Fault]) -> None:
        """Add faults, whose `start` is counted from the present step."""
        self._faults += [(fault, self._steps) for fault in faults]

    def step(self, dose: float, raw: RawWater) -> tuple[float, RawWater]:
        """Advance one step. Return the dose in mg/L and the water that enter the basins."""
        self._wander = ar1_step(self._wander, _WANDER_HOURS * self._steps_per_hour, self._rng)
        noise = self._rng.standard_normal()
        before, self._active = self._active, {}
        for place, (fault, added) in enumerate(self._faults):
            # A fault holds for the steps whose middles it covers.
            middle = (self._steps - added + 0.5) / self._steps_per_hour - fault.start
            if middle >= 0 and middle % fault.every < fault.hours:
                elapsed = middle % fault.every + 0.5 / self._steps_per_hour
                last = before[place][1].last_reading if place in before else self._last_reading
                self._active[place] = fault, FaultState(elapsed, last, noise, self._wander)
                dose, raw = dose * fault.delivery(elapsed), fault.water(raw, elapsed)
        self._steps += 1
        return dose, raw

    @property
    def fill(self) -> float:
        """The share of the basins' volume that holds water in the present step."""
        return math.prod(fault.fill(state.elapsed) for fault, state in self._active.values())

    def distort(self, readings: OnlineReadings) -> OnlineReadings:
        """Return the present step's readings as the faults leave them."""
        for fault, state in self._active.values():
            readings = fault.readings(readings, state)
        if not math.isnan(readings.residual_chlorine):
            self._last_reading = readings.residual_chlorine
        return readings
