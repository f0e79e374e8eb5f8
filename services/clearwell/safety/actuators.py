"""A plant's interlocks: what each message means to them, and the input faults that trip them."""

from collections.abc import Mapping, Sequence
from math import inf, isnan, nan
from typing import Any

from google.protobuf.message import Message

from clearwell.errors import InputError
from clearwell.plant.clock import HOUR
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.safety.alarms import Annunciator
from clearwell.safety.interlock import Interlock
from clearwell.safety.measurements import FAULTS, MeasurementMonitor, no_residual_level
from clearwell.v1.alarms_pb2 import Alarm, Condition
from clearwell.v1.control_pb2 import (
    MODE_ADVISE,
    MODE_OFF,
    ActuatorState,
    Audit,
    Order,
    Setpoint,
    Watch,
    Write,
)
from clearwell.v1.frame_pb2 import QUALITY_GOOD, Frame

# For the dose-response check.
_FLAT_BAND = 0.015  # mg/L from lowest to highest
_SIGNIFICANT_CHANGE = 0.15  # of the dose
_RESIDENCE_TIMES = 1.25  # for which a response is awaited
_TWIN_DOUBTS = ("analyser_frozen", "analyser_dead", "analyser_unresponsive")
_NO_DELIVERY = 0.25  # of the dose that was written


class Actuators:
    """The interlocks of one plant's actuators, and the reasons for which they have tripped."""

    checkpointed = optional = ("saved",)

    def __init__(self, plant: Plant, alarms: Annunciator) -> None:
        self._plant, self._alarms = plant, alarms
        self._inputs = plant.relied_on() if plant.actuators else []
        self.interlocks = {name: Interlock(plant, name) for name in plant.actuators}
        self.trips: dict[str, str] = {}  # the reason for each that no order has followed
        self._dose_checks = {name: _DoseResponseCheck(plant) for name in plant.dose_actuators}
        self._file_modes = {name: actuator.mode for name, actuator in plant.actuators.items()}

    @property
    def saved(self) -> dict[str, dict[str, Any]]:
        """The state as plain values, so that a checkpoint opens when actuators have come or gone.

        "filed" is the mode that the plant file gave, by which a restart sees a change to it.
        """
        return {
            name: {key: getattr(interlock, key) for key in interlock.checkpointed}
            | {"trip": self.trips.get(name), "filed": self._file_modes[name]}
            for name, interlock in self.interlocks.items()
        }

    @saved.setter
    def saved(self, saved: dict[str, dict[str, Any]]) -> None:
        for name, interlock in self.interlocks.items():
            if state := saved.get(name):
                for key in interlock.checkpointed:
                    setattr(interlock, key, state[key])
                self._file_modes[name] = state["filed"]
                if state["trip"]:
                    self.trips[name] = state["trip"]

    def interlock(self, name: str) -> Interlock:
        """Return an actuator's interlock. Raise InputError if there is no such actuator."""
        if name not in self.interlocks:
            known = ", ".join(self.interlocks) or "none"
            raise InputError(f"there is no actuator {name[:64]!r}; it has {known}")
        return self.interlocks[name]

    def state(self, name: str) -> ActuatorState:
        """Return an actuator's state, with the reason for any trip that no order has followed."""
        state = self.interlocks[name].state
        state.tripped = self.trips.get(name, "")
        return state

    def _conditions(self) -> list[Condition]:
        """Return a condition for each override, and each trip that no order has followed."""
        tripped = [("automatic_tripped", n, f"has tripped: {why}") for n, why in self.trips.items()]
        latched = [n for n, interlock in self.interlocks.items() if interlock.manual]
        found = tripped + [("manual_override", n, "is under manual override") for n in latched]
        if any(self._dose_checks[n].has_failed for n in self._dose_checks.keys() & self.trips):
            found.append(("analyser_unresponsive", self._plant.target, "has ignored the dose."))
        return [Condition(name=a, signal=name, message=f"{name} {text}") for a, name, text in found]

    def restart(self, now: float, reason: str) -> None:
        """Leave automatic, since a loaded state may predate the last write or the limits."""
        for name, interlock in self.interlocks.items():
            interlock.now = max(interlock.now, now)
            # From the time, so that the numbers still rise if the state has been lost.
            interlock.entries = max(interlock.entries, int(interlock.now * 1000))
            interlock.trip_without_fallback(reason)
            if (mode := self._plant.actuators[name].mode) != self._file_modes[name]:
                self._file_modes[name] = mode
                interlock.mode = MODE_OFF if mode == "off" else MODE_ADVISE

    def continue_from(self, old: "Actuators") -> None:
        """Take over running interlocks, after a change that has no bearing on control."""
        self.interlocks, self._dose_checks = old.interlocks, old._dose_checks

    def handle(self, message: Message) -> list[Write | Audit | Alarm]:
        """Take a Watch, a Setpoint or an Order."""
        if isinstance(message, Order):
            self.interlock(message.actuator).order(message.mode, message.operator)
        for name, interlock in self.interlocks.items():
            if isinstance(message, Watch):
                interlock.watch(message.time.ToNanoseconds() / 1e9)
            elif isinstance(message, Setpoint):
                matching = [advice for advice in message.advice if advice.actuator == name]
                interlock.propose(message.step, matching[0] if len(matching) == 1 else None)
        return self.collect()

    def observe(
        self,
        frame: Frame,
        readings: Mapping[str, Sequence[float]],
        measurements: MeasurementMonitor,
    ) -> list[Write | Audit | Alarm]:
        """Take a frame, which gains the actuators' states, and the readings behind its means."""
        if not self.interlocks:
            return []
        samples = {sample.signal: sample for sample in frame.samples}
        good = {s.signal: s.value if s.quality == QUALITY_GOOD else nan for s in frame.samples}
        for name, interlock in self.interlocks.items():
            switch = self._plant.actuators[name].manual
            needed = [samples[signal] for signal in (name, switch, *self._inputs) if signal]
            faults = [f"{s.signal} {FAULTS[s.quality]}" for s in needed if s.quality in FAULTS]
            # A step cannot have ended before its end, whatever time was last heard.
            interlock.now = max(interlock.now, frame.time.seconds)
            is_local = abs(good[switch]) if switch else 0.0
            newest = nan if isnan(good[name]) else readings[name][-1]
            if name in self._dose_checks:
                doubted = frame.analyser.doubt or any(
                    self._alarms.holds(alarm, self._plant.target, "estimator")
                    for alarm in _TWIN_DOUBTS
                )
                faults += self._analyser_faults(name, frame, good, bool(doubted))
                interlock.may_cut_out = measurements.interrupted
                faults += self._pump_faults(name, newest, is_local, measurements)
            fault = ", ".join(dict.fromkeys(faults))
            interlock.observe(frame.step, good[name], newest, is_local, fault)
        outputs = self.collect()
        frame.actuators.extend(map(self.state, self.interlocks))
        return outputs

    def collect(self) -> list[Write | Audit | Alarm]:
        """Return what has been decided since the last call, and the alarms that follow."""
        outputs = [output for interlock in self.interlocks.values() for output in interlock.outputs]
        for interlock in self.interlocks.values():
            interlock.outputs = []
        for entry in outputs:
            if isinstance(entry, Audit) and entry.event == "trip":
                self.trips[entry.actuator] = entry.detail
            elif isinstance(entry, Audit) and entry.event == "order":
                self.trips.pop(entry.actuator, None)
        if not outputs:
            return []
        now = max(interlock.now for interlock in self.interlocks.values())
        return [*outputs, *self._alarms.update("interlock", int(now), self._conditions())]

    def _analyser_faults(
        self, name: str, frame: Frame, good: Mapping[str, float], doubted: bool
    ) -> list[str]:
        """Tell a dose's interlock what it may do on this analyser, and return any fault."""
        interlock, residual = self.interlocks[name], good[self._plant.target]
        interlock.no_flow = frame.stopped
        is_zero = residual <= no_residual_level(self._plant)
        interlock.may_lower = not (doubted or is_zero)
        if doubted or is_zero:  # an alarm stands, and the dose can no longer run away downwards
            self._dose_checks[name] = _DoseResponseCheck(self._plant)
        elif not frame.stopped:
            flow = good.get(self._plant.named(Role.FLOW) or "", nan)
            self._dose_checks[name].update(residual, good[name], flow)
            if self._dose_checks[name].has_failed:
                return [f"{self._plant.target} does not answer the dose"]
        return []

    def _pump_faults(
        self, name: str, read_back: float, is_local: float, measurements: MeasurementMonitor
    ) -> list[str]:
        """Trip if the pump has failed, and leave its dose as it is for when it has been mended."""
        interlock, fault = self.interlocks[name], ""
        expects_dose = interlock.written and not (is_local > 0 or measurements.interrupted)
        if measurements.is_on(Role.PUMP_FAULT):
            fault = "the pump reports a fault"
        elif (
            expects_dose and read_back < _NO_DELIVERY * min(interlock.written) - interlock.tolerance
        ):
            fault = f"the pump is not delivering: it reads {read_back:g}"
        if fault:
            interlock.trip_without_fallback(fault)
        return [fault] if fault else []


class _DoseResponseCheck:
    """A last check that the residual responds to the dose, which needs no other service.

    It catches an analyser that is all but still, should the twin's finer checks not. It is not
    checkpointed, since a restart ends automatic in any case.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._lowest, self._highest, self._first_dose = inf, -inf, nan
        self._turnovers: float | None = None  # residence times since a response fell due
        self._hours = 0.0

    def update(self, residual: float, dose: float, flow: float) -> None:
        """Take a step's residual and dose in mg/L and flow in m3/h, or NaN."""
        if not (isnan(residual) or isnan(dose)):
            self._lowest, self._highest = min(self._lowest, residual), max(self._highest, residual)
            if isnan(self._first_dose) or self._highest - self._lowest > _FLAT_BAND:
                self._lowest = self._highest = residual
                self._first_dose, self._turnovers = dose, None
            if self._turnovers is not None:
                self._turnovers += self._plant.turnover(flow)
                self._hours += self._plant.clock.step / HOUR
            elif abs(dose - self._first_dose) > _SIGNIFICANT_CHANGE * self._first_dose:
                self._turnovers = self._hours = 0.0

    @property
    def has_failed(self) -> bool:
        """Whether a response is overdue."""
        waited = self._hours >= self._plant.horizon.total_seconds() / HOUR
        return self._turnovers is not None and self._turnovers >= _RESIDENCE_TIMES and waited
