"""The cascade strategy: PI control of ammonium by the oxygen setpoints, with feedforward.

A second PI loop holds the nitrate of an anoxic tank by the internal recycle. The integrals track
an actuator that is not in automatic, which makes the transfer bumpless.
"""

from itertools import takewhile
from math import exp, isnan, nan
from typing import ClassVar

import numpy as np
from google.protobuf.message import Message

from clearwell.models.arrays import Floats
from clearwell.models.sludge.layout import INFLUENT, Stream
from clearwell.models.sludge.reduced import oxygen_loops
from clearwell.plant.clock import DAY, HOUR
from clearwell.plant.fields import KeyedError
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.signal_map import MappedSignal
from clearwell.processes.activated_sludge.strategies.supervisory import (
    FALLBACK,
    Fallback,
    Handles,
    Mask,
    ammonium_probes,
    is_doubted,
    probes,
)
from clearwell.runtime.frames import good_values
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.frame_pb2 import Frame

_AMMONIUM = 2.0  # g/m3; the setpoint of a plant with no limit to take half of
_HOLD_SECONDS = HOUR  # for which a loop keeps its output without a reading
_MEAN_LOAD_DAYS = 3.0
_TRACKING = 0.5  # of the integral time, in which wind-up is undone


class _Loop:
    """A PI loop on one probe. Its actuators' positions run from 0 to 1 over their ranges."""

    checkpointed = ("integrals", "output", "unread")

    def __init__(
        self, probe: MappedSignal, moves: Mask, setpoint: float, gain: float, integral_steps: float
    ) -> None:
        self.probe, self.moves, self.setpoint = probe, moves, setpoint
        self._gain, self._integral_steps = gain, max(integral_steps, 1.0)
        self.integrals = np.full(len(moves), nan)
        self.output = np.full(len(moves), nan)
        self.unread = 0  # steps since the probe could be read

    def update(self, reading: float, feedforward: float, present: Floats, driven: Mask) -> None:
        """Set the output. An actuator that it has not `driven` goes on from its `present`."""
        direct = self._gain * (reading - self.setpoint) + feedforward
        tracking = ~driven | np.isnan(self.integrals)
        integrals = np.where(tracking, present - direct, self.integrals)
        integrals += self._gain * (reading - self.setpoint) / self._integral_steps
        self.output = np.clip(integrals + direct, 0, 1)
        # Anti-windup by back-calculation.
        undone = min(1 / (_TRACKING * self._integral_steps), 1.0)
        self.integrals = integrals + undone * (self.output - integrals - direct)
        self.unread = 0


class CascadeController:
    """Moves the air by the ammonium and its load, and the internal recycles by the nitrate."""

    reads: ClassVar[type[Message]] = Frame
    checkpointed = ("loops", "mean_load", "loads", "feedforward")

    def __init__(self, plant: ActivatedSludgePlant) -> None:
        self._plant, self._tuning, self._handles = plant, plant.control.cascade, Handles(plant)
        self.loops = {"ammonium": self._ammonium_loop()}
        for stream in plant.flowsheet.layout.streams[2:]:
            if loop := self._nitrate_loop(stream):
                self.loops[stream.setting] = loop
        # The load is the product of these. What is not measured is taken to be steady.
        flows = [s for s in plant.signal_map().drivers if s.quantity == f"{INFLUENT} Q"]
        self._load_signals = flows + probes(plant, "NH4-N").get(INFLUENT, [])[:1]
        self.mean_load, self.loads = 0.0, 0  # and the number of steps behind it
        self.feedforward = 0.0

    def decide(self, frame: Frame, elapsed: int) -> Setpoint:
        """Return the setpoints for a frame that comes `elapsed` steps after the one before."""
        handles, values = self._handles, good_values(self._plant, frame)
        span = handles.high - handles.low
        present = np.where(np.isnan(at := handles.present(frame)), handles.fixed, at)
        positions = (present - handles.low) / span
        driven = handles.automatic(frame) & [s.HasField("commanded") for s in handles.states(frame)]

        def read(signal: MappedSignal) -> float:
            value = values[self._plant.signal_index(signal.name)] * signal.scale
            return nan if is_doubted(frame, signal.name) else float(value)

        self._add_load(float(np.prod([*map(read, self._load_signals)])))
        setpoint = Setpoint(
            priority=self.loops["ammonium"].probe.name, figures={FALLBACK: Fallback.NONE}
        )
        wanted, reasons = handles.fixed, np.full(len(span), "no loop moves it", object)
        for name, loop in self.loops.items():
            probe = loop.probe.name
            reason = f"holding {probe} at {loop.setpoint:g} g/m3"
            if isnan(reading := read(loop.probe)):
                loop.unread += elapsed
            else:
                loop.update(reading, self.feedforward * (name == "ammonium"), positions, driven)
            output = handles.low + span * loop.output
            is_lost = loop.unread * self._plant.clock.step > _HOLD_SECONDS or np.isnan(output).any()
            if is_lost or is_doubted(frame, probe):
                fault = "is in doubt" if is_doubted(frame, probe) else "cannot be read"
                output, reason = handles.fixed, f"at its fixed setpoint, since {probe} {fault}"
                loop.integrals, loop.output = np.full((2, len(span)), nan)
                setpoint.figures[FALLBACK] = Fallback.FIXED
                setpoint.warnings.append(f"Each actuator of a loop is {reason}.")
            wanted, reasons[loop.moves] = np.where(loop.moves, output, wanted), reason
        setpoint.advice.extend(handles.advice(frame, wanted, reasons.tolist()))
        return setpoint

    def _add_load(self, load: float) -> None:
        """Set the feedforward from the influent's load, in any unit. Without one it fades."""
        step = self._plant.clock.step
        if isnan(load):
            self.feedforward *= exp(-step / _HOLD_SECONDS)
            return
        self.loads += 1
        weight = max(1 / self.loads, min(step / (_MEAN_LOAD_DAYS * DAY), 1.0))
        self.mean_load += weight * (load - self.mean_load)
        rise = load / self.mean_load - 1 if self.mean_load > 0 else 0.0
        self.feedforward = self._tuning.feedforward * rise

    def _ammonium_loop(self) -> _Loop:
        plant, tuning, layout = self._plant, self._tuning, self._plant.flowsheet.layout
        aeration = [f"{loop.name} setpoint" for loop in oxygen_loops(layout)]
        aeration += [f"{tank} {layout.air}" for tank in layout.tanks]
        moves = np.isin(self._handles.settings, aeration)
        if not moves.any():
            raise KeyedError("actuators", "a cascade needs one for an oxygen setpoint or for air")
        candidates = [s for s in ammonium_probes(plant) if tuning.probe in (None, s.name)]
        if not candidates and tuning.probe:
            raise KeyedError("control.cascade.probe", "must name a fitted probe of NH4-N")
        if not candidates:
            raise KeyedError(
                "control.cascade.probe",
                f'a cascade needs a signal such as measures = "{layout.tanks[-1]} NH4-N"',
            )
        in_tanks = [s for s in candidates if s.quantity.partition(" ")[0] in layout.tanks]
        names = "NH4-N", layout.model.known_as["NH4-N"]
        limits = [v for n, v in plant.sludge.ceilings.items() if n.partition(" ")[2] in names]
        target = tuning.ammonium or (limits[0] / 2 if limits else _AMMONIUM)
        probe = in_tanks[-1] if in_tanks else candidates[0]
        return _Loop(probe, moves, target, tuning.gain, tuning.integral_time / plant.step)

    def _nitrate_loop(self, stream: Stream) -> _Loop | None:
        """Return a recycle's loop, if it is an actuator and feeds an anoxic zone with a probe."""
        flowsheet, tuning = self._plant.flowsheet, self._tuning
        layout, found = flowsheet.layout, probes(self._plant, "NO3-N")
        moved = {*self._handles.settings, *(loop.moves for loop in layout.loops)}

        def is_anoxic(tank: str) -> bool:
            return f"{tank} {layout.air}" not in moved and not flowsheet[f"{tank} {layout.air}"]

        zone = takewhile(is_anoxic, layout.tanks[layout.tanks.index(stream.target or "") :])
        candidates = [found[tank][0] for tank in zone if tank in found]
        moves = np.array(self._handles.settings) == stream.setting
        if not (candidates and moves.any()):
            return None
        steps = tuning.nitrate_integral_time / self._plant.step
        return _Loop(candidates[-1], moves, tuning.nitrate, -tuning.nitrate_gain, steps)
