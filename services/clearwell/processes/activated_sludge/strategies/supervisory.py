"""What the predictive and cascade strategies share: actuators, probes and fixed setpoints."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.sludge.layout import INFLUENT
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.signal_map import MappedSignal
from clearwell.runtime.frames import good_values, number
from clearwell.v1.control_pb2 import MODE_AUTOMATIC, MODE_OFF, ActuatorState, Advice
from clearwell.v1.frame_pb2 import Frame

Mask = NDArray[np.bool_]

FALLBACK = "fallback"  # the name of the figure
# The alarms of a probe whose readings pass the gateway's checks, and are wrong.
_DOUBTS = tuple(f"analyser_{fault}" for fault in ("drift", "frozen", "dead", "implausible"))


class Fallback(IntEnum):
    """The values of the figure `fallback`."""

    NONE = 0
    LAST_PLAN = 1
    FIXED = 2


class Handles:
    """A plant's actuators, in the plant file's order and a frame's units."""

    def __init__(self, plant: ActivatedSludgePlant) -> None:
        self._plant = plant
        self._limits = [plant.actuator_limits(name) for name in plant.actuators]
        self._columns = [plant.signal_index(name) for name in plant.actuators]
        drivers = {signal.name: signal for signal in plant.signal_map().drivers}
        self.settings = tuple(plant.actuator_settings.values())
        self.scales = np.array([drivers[name].scale for name in plant.actuators])  # to the model's
        self.low, self.high = plant.actuator_ranges.T
        self.max_change = np.array([limits.max_change for limits in self._limits])
        stated = np.array([plant.sludge.flowsheet[name] for name in self.settings]) / self.scales
        fallbacks = np.array([limits.fallback for limits in self._limits], float)
        self.fixed = np.where(np.isnan(fallbacks), np.clip(stated, self.low, self.high), fallbacks)

    def states(self, frame: Frame) -> list[ActuatorState]:
        """Return each actuator's state. One that the frame lacks is off."""
        known = {state.actuator: state for state in frame.actuators}
        names = self._plant.actuators
        return [known.get(name, ActuatorState(actuator=name, mode=MODE_OFF)) for name in names]

    def automatic(self, frame: Frame) -> Mask:
        """Return which actuators are in automatic."""
        return np.array([state.mode == MODE_AUTOMATIC for state in self.states(frame)])

    def present(self, frame: Frame) -> Floats:
        """Return where each stands: as last written, or else as read back, or else NaN."""
        written = np.array([number(state, "commanded") for state in self.states(frame)])
        return np.where(np.isnan(written), good_values(self._plant, frame)[self._columns], written)

    def advice(self, frame: Frame, wanted: Floats, reasons: list[str]) -> list[Advice]:
        """Return the advice for each actuator that is not off, and in automatic within its rate."""
        advice, present = [], self.present(frame)
        for index, state in enumerate(self.states(frame)):
            is_moving = state.mode == MODE_AUTOMATIC and not np.isnan(present[index])
            # It keeps to the limits itself, so that being cut by the interlock means trouble.
            start = present[index] if is_moving else wanted[index]
            value = self._limits[index].rate_limited(start, wanted[index])
            if state.mode != MODE_OFF:
                advice.append(
                    Advice(
                        actuator=state.actuator, value=value, centre=value, reason=reasons[index]
                    )
                )
        return advice


def probes(plant: ActivatedSludgePlant, measure: str) -> dict[str, list[MappedSignal]]:
    """Return the signals of a measure such as "NH4-N" by place, in the order of the flow."""
    layout, online = plant.flowsheet.layout, plant.signal_map().fitted
    names = measure, layout.model.known_as[measure]
    found = {
        place: [s for s in online if s.quantity in (f"{place} {name}" for name in names)]
        for place in layout.places
    }
    return {place: signals for place, signals in found.items() if signals}


def ammonium_probes(plant: ActivatedSludgePlant) -> list[MappedSignal]:
    """Return the signals of ammonium after the inlet, in the order of the flow."""
    by_place = probes(plant, "NH4-N")
    return [signal for place in by_place if place != INFLUENT for signal in by_place[place]]


def is_doubted(frame: Frame, signal: str) -> bool:
    """Return whether an alarm stands which says that the signal's readings are wrong."""
    return any(a.signal == signal and a.name in _DOUBTS and a.standing for a in frame.alarms)
