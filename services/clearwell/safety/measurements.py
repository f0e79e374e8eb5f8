"""What a frame shows by itself: broken limits, faulty signals, and the plant's own switches.

This runs in the gateway and needs no model, so it alarms with every other service dead.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import isnan, nan

from clearwell.plant.alarms import AlarmSettings
from clearwell.plant.clock import HOUR
from clearwell.plant.plant import Plant
from clearwell.plant.signals import STATUS_ROLES, Role
from clearwell.safety.alarms import Annunciator
from clearwell.safety.history import RecentValues
from clearwell.v1 import frame_pb2 as v1
from clearwell.v1.alarms_pb2 import Condition

NO_RESIDUAL = 0.05  # mg/L
# A reading that is only missing, or one suspected spike, is not yet a fault.
FAULTS = {
    v1.QUALITY_STALE: "is stale",
    v1.QUALITY_RANGE: "is out of range",
    v1.QUALITY_FLAT: "is stuck",
}
_ANALYSER_FAULTS = {
    v1.QUALITY_STALE: "analyser_silent",
    v1.QUALITY_RANGE: "analyser_out_of_range",
    v1.QUALITY_FLAT: "analyser_frozen",
}
_SWITCH_ALARMS = {
    Role.ANALYSER_MAINTENANCE: ("analyser_maintenance", "is in maintenance"),
    Role.SAMPLE_FLOW_LOST: ("analyser_sample_lost", "has lost its sample flow"),
}
# A signal's usual level is this quantile of so many hourly values: high, so that it is the level
# of a running plant even at one that mostly stands still.
USUAL_QUANTILE, _USUAL_HOURS = 0.95, 14 * 24
_TRACKED = (Role.RESIDUAL, Role.DOSE, Role.FLOW)
_LONGEST_MAINTENANCE = 4 * HOUR  # after which its switch has more likely been forgotten
_RUNNING_FLOW = 0.2  # of the usual flow
LOW_FLOW = 0.02  # of the usual flow; a meter at rest seldom reads zero
NO_DELIVERY = 0.1  # of the usual dose
_SILENT_GAPS = 3  # times a signal's usual gap between readings


def no_residual_level(plant: Plant, usual: float = nan) -> float:
    """Return the residual that counts as none, in mg/L: a quarter of the floor at most.

    Without a floor, the `usual` residual stands in for one.
    """
    scale = plant.limits.floor or usual
    return NO_RESIDUAL if isnan(scale) else min(NO_RESIDUAL, scale / 4)


class MeasurementMonitor:
    """The checks on one plant's frames. It also marks a frame as stopped, or its target doubted."""

    checkpointed = ("switches", "sources", "recent", "usual", "silence", "in_maintenance")

    def __init__(self, plant: Plant, annunciator: Annunciator) -> None:
        self._plant, self._annunciator = plant, annunciator
        self._named = {role: name for role in Role if (name := plant.named(role))}
        self._analysers = [plant.target, *plant.second_analysers]
        self._limits = list(_limits(plant))
        is_dosed = Role.RESIDUAL in self._named
        self._tracked = {r: self._named[r] for r in _TRACKED if is_dosed and r in self._named}
        watched = [*self._analysers, *plant.targets, *(limit[1] for limit in self._limits)]
        watched += plant.relied_on() if plant.actuators else []
        names = dict.fromkeys([*watched, *self._tracked.values()])
        unfitted = {name for name, signal in plant.signals.items() if not signal.fitted}
        self._watched = [name for name in names if name not in unfitted]
        self._hour = max(HOUR // plant.clock.step, 1)  # in steps
        # The share of the last step for which each status signal was on. Many are sent on change.
        self.switches: dict[str, float] = {}
        # These three are by role. The first has the signal and unit from which the others learned.
        self.sources: dict[str, str] = {}
        self.recent = {role.value: RecentValues(_USUAL_HOURS) for role in _TRACKED}
        self.usual: dict[str, float] = {}
        # Steps since each signal's last reading, and the usual number from one to the next.
        self.silence: dict[str, tuple[int, float]] = {}
        self.in_maintenance = 0  # steps in a row
        self.interrupted = False  # whether the flow stopped at any moment of the last step

    def is_on(self, role: Role) -> bool:
        """Say whether the status signal with this role was on at any time in the last step."""
        return self.switches.get(role.value, 0.0) > 0

    def inspect(self, frame: v1.Frame, readings: Mapping[str, Sequence[float]]) -> list[Condition]:
        """Return the conditions in a frame. `readings` are those behind its means, oldest first."""
        samples = {sample.signal: sample for sample in frame.samples}
        self._forget_other_units()
        self._read_switches(readings)
        conditions = list(self._find_stop(frame, samples, readings))
        conditions += self._switch_conditions(frame, samples[self._plant.target])
        conditions += self._signal_faults(samples)
        conditions += self._beyond_limits(samples)
        conditions += self._no_delivery(samples)
        conditions += self._wrong_hydraulics()
        # A long stop or outage must not become the usual. An unconfirmed stop may be the usual.
        found = {condition.name for condition in conditions}
        if "no_residual" not in found and (not frame.stopped or "stop_unconfirmed" in found):
            self._learn_usual(frame.step, samples)
        return conditions

    def _forget_other_units(self) -> None:
        """Start afresh on a signal whose unit has been corrected in the plant file."""
        for role, name in self._tracked.items():
            if self.sources.get(role) != (source := f"{name} {self._plant.signals[name].unit}"):
                self.sources[role.value] = source
                self.recent[role] = RecentValues(_USUAL_HOURS)
                self.usual.pop(role, None)

    def _learn_usual(self, step: int, samples: Mapping[str, v1.Sample]) -> None:
        for role, name in self._tracked.items():
            is_due = step % self._hour == 0 or role not in self.usual
            if is_due and samples[name].quality == v1.QUALITY_GOOD:
                self.recent[role].add(samples[name].value)
                self.usual[role.value] = self.recent[role].quantile(USUAL_QUANTILE)

    def _good(self, role: Role, samples: Mapping[str, v1.Sample]) -> float:
        """Return the step's value of the residual, the dose or the flow, or NaN."""
        sample = samples.get(self._tracked.get(role, ""))
        return sample.value if sample and sample.quality == v1.QUALITY_GOOD else nan

    def _is_undosed(self, samples: Mapping[str, v1.Sample]) -> bool:
        return self._good(Role.DOSE, samples) <= NO_DELIVERY * self.usual.get(Role.DOSE, 0.0)

    @property
    def _is_maintenance_overdue(self) -> bool:
        return self.in_maintenance > max(_LONGEST_MAINTENANCE // self._plant.clock.step, 1)

    def _read_switches(self, readings: Mapping[str, Sequence[float]]) -> None:
        for role in STATUS_ROLES:
            if (name := self._named.get(role)) is None:
                continue
            inverted = self._plant.signals[name].inverted
            states = [(value != 0) != inverted for value in readings.get(name, ())]
            last = f"{role.value} last"
            states = states or [bool(self.switches.get(last))]
            self.switches |= {role.value: sum(states) / len(states), last: float(states[-1])}
        is_serviced = self.is_on(Role.ANALYSER_MAINTENANCE)
        self.in_maintenance = self.in_maintenance + 1 if is_serviced else 0

    def _find_stop(
        self,
        frame: v1.Frame,
        samples: Mapping[str, v1.Sample],
        readings: Mapping[str, Sequence[float]],
    ) -> Iterator[Condition]:
        """Mark a stop, which holds the dose, and yield what speaks against it."""
        flow, usual = self._good(Role.FLOW, samples), self.usual.get(Role.FLOW, nan)
        stated = self._plant.safety.low_flow
        low_flow = LOW_FLOW * self.usual.get(Role.FLOW, 0.0) if stated is None else stated
        frame.stopped = self.switches.get(Role.PLANT_STOPPED.value, 0.0) == 1
        self.interrupted = self.is_on(Role.PLANT_STOPPED)
        if isnan(flow):
            return
        meter = self._tracked[Role.FLOW]
        if frame.stopped and flow > low_flow and flow >= _RUNNING_FLOW * usual:
            frame.stopped = self.interrupted = False
            status = self._named[Role.PLANT_STOPPED]
            message = f"{status} is on while water flows, and is ignored."
            yield Condition(name="signal_fault", signal=status, message=message)
        elif flow <= low_flow:
            if not (self.interrupted or self._is_undosed(samples)):
                message = f"Only {meter} shows a stop, and the analyser is not checked meanwhile."
                yield Condition(name="stop_unconfirmed", signal=meter, message=message)
            frame.stopped = True
        self.interrupted |= min(readings[meter]) <= low_flow

    def _switch_conditions(self, frame: v1.Frame, target: v1.Sample) -> Iterator[Condition]:
        for role, (name, state) in _SWITCH_ALARMS.items():
            if self.is_on(role):
                target.quality = v1.QUALITY_DOUBTED
                frame.analyser.doubt = frame.analyser.doubt or name
                if not (frame.stopped and role is Role.SAMPLE_FLOW_LOST):  # it has none to get
                    message = f"The analyser of {target.signal} {state}."
                    yield Condition(name=name, signal=target.signal, message=message)
        if self._is_maintenance_overdue:
            message = f"The analyser of {target.signal} has been in maintenance for over 4 h."
            yield Condition(name="analyser_silent", signal=target.signal, message=message)
        if self.is_on(Role.PUMP_FAULT):
            signal = self._named.get(Role.DOSE, self._named[Role.PUMP_FAULT])
            yield Condition(name="pump_fault", signal=signal, message="The pump reports a fault.")

    def _signal_faults(self, samples: Mapping[str, v1.Sample]) -> Iterator[Condition]:
        for signal in self._watched:
            if (sample := samples.get(signal)) is None:
                continue
            silent, gap = self.silence.get(signal, (0, 1.0))
            if sample.HasField("value") or sample.quality == v1.QUALITY_DOUBTED:
                # Capped, so that an outage does not teach it to wait longer for the next.
                self.silence[signal] = 0, gap + 0.2 * (min(silent + 1, 5 * gap) - gap)
            else:
                self.silence[signal] = silent + 1, gap
            # A log sheet that is filled in twice a shift is stale between entries, and is no fault.
            is_usual = sample.quality == v1.QUALITY_STALE and silent + 1 <= _SILENT_GAPS * gap
            if sample.quality in FAULTS and not is_usual:
                is_analyser = signal in self._analysers
                name = _ANALYSER_FAULTS[sample.quality] if is_analyser else "signal_fault"
                message = f"{signal} {FAULTS[sample.quality]}."
                yield Condition(name=name, signal=signal, message=message)

    def _beyond_limits(self, samples: Mapping[str, v1.Sample]) -> Iterator[Condition]:
        plant, limits = self._plant, self._limits
        usual = self.usual.get(Role.RESIDUAL, 0.0)
        # Where a residual is not wanted, as after dechlorination, its absence is no alarm.
        if Role.RESIDUAL in self._named and (plant.limits.floor or usual > NO_RESIDUAL):
            zero = no_residual_level(plant, usual)
            limits = [("no_residual", signal, zero, -1) for signal in self._analysers] + limits
        for name, signal, limit, side in limits:
            sample, held = samples[signal], self._annunciator.holds(name, signal)
            if signal == plant.target and self.in_maintenance and not self._is_maintenance_overdue:
                is_reading = False
            else:  # a suspected spike downwards may be the first sign of a lost dose
                suspect = sample.quality == v1.QUALITY_SPIKE and side > 0
                is_reading = sample.HasField("value") and not suspect
                is_reading &= sample.quality != v1.QUALITY_RANGE
            deadband = plant.alarms.get(name, _USUAL_SETTINGS).deadband * abs(limit) if held else 0
            # Only a reading can show that it has returned to normal.
            if side * (sample.value - limit) > -deadband if is_reading else held:
                seen = f"reads {plant.shown(signal, sample.value)}," if is_reading else "last read"
                where = "above the limit of" if side > 0 else "below the floor of"
                stated = plant.shown(signal, limit)
                where = f"just {where}" if stated in seen else where
                message = f"{signal} {seen} {where} {stated}."
                if name == "no_residual":
                    message = f"{signal} shows no residual. The water may not be disinfected."
                yield Condition(name=name, signal=signal, message=message)

    def _wrong_hydraulics(self) -> Iterator[Condition]:
        if Role.FLOW not in self._tracked or len(self.recent[Role.FLOW].values) < 24:
            return  # it may have started idle
        if objection := self._plant.flow_objection(self.usual[Role.FLOW]):
            meter = self._tracked[Role.FLOW]
            yield Condition(name="implausible_hydraulics", signal=meter, message=objection)

    def _no_delivery(self, samples: Mapping[str, v1.Sample]) -> Iterator[Condition]:
        dose = self._named.get(Role.DOSE)
        if dose is None or self._plant.limits.floor is None or self.interrupted:
            return
        sample, held = samples[dose], self._annunciator.holds("pump_not_delivering", dose)
        if self._is_undosed(samples) if sample.quality == v1.QUALITY_GOOD else held:
            message = f"{dose} reads next to nothing, and the plant is not known to be stopped."
            yield Condition(name="pump_not_delivering", signal=dose, message=message)


_USUAL_SETTINGS = AlarmSettings()


def _limits(plant: Plant) -> Iterator[tuple[str, str, float, int]]:
    """Yield each limit's alarm, signal and value in a frame's unit, with -1 for a floor, else 1."""
    residual = plant.named(Role.RESIDUAL)
    analysers = (plant.target, *plant.second_analysers)
    for signal in dict.fromkeys((*analysers, *plant.signals)):
        is_residual = residual is not None and signal in analysers
        for side, limit in plant.limits_on(plant.target if signal in analysers else signal).items():
            if side == "floor":
                yield "low_residual" if is_residual else "below_limit", signal, limit, -1
            else:
                yield "high_residual" if is_residual else "above_limit", signal, limit, 1
