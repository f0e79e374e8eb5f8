"""What dashboards and alerts need of live plants and replicas, and InfluxQL cannot work out.

InfluxQL has no joins, but InfluxDB merges the fields written to one series and time. So a frame
and a forecast each write their part of a `score`, and nothing has to be remembered here.

Nor can it compare a field with the clock. So a point of `current` is dated when it lapses, and
`time > now()` finds only what still holds, whichever process has stopped.
"""

from collections.abc import Iterator
from enum import IntEnum
from math import isfinite, nan
from typing import NamedTuple

from google.protobuf.message import Message

from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role, Signal
from clearwell.recorder.line_protocol import (
    Point,
    audit_time,
    boolean,
    floats,
    identifier,
    strings,
    whole_seconds,
)
from clearwell.recorder.points import alarm_tags, mode_name
from clearwell.runtime.history_reader import FORMAT, NANOSECONDS
from clearwell.runtime.live.shards import PARTITIONS
from clearwell.runtime.liveness import is_plausible, is_troubled, next_deadline
from clearwell.runtime.topics import SERVICES
from clearwell.safety.alarms import is_active, needs_attention
from clearwell.v1 import frame_pb2 as v1
from clearwell.v1.alarms_pb2 import Alarm
from clearwell.v1.control_pb2 import MODE_OFF, Advice, Audit, Setpoint
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.status_pb2 import ServiceStatus

_SILENT_SECONDS = 30.0  # without a heartbeat, before a replica counts as silent
# These send no status while they fit or solve.
_BUSY_SECONDS = {"controller": 300.0, "trainer": 1800.0, "calibrator": 1800.0}
_LISTED_SECONDS = DAY  # so that a plant's alert outlasts its recorder
_ALARM_SECONDS = DAY  # for which an alarm's alert outlasts its gateway
_UNITLESS = Signal()  # for a name that the plant file does not have
_UNUSABLE = (v1.QUALITY_STALE, v1.QUALITY_RANGE, v1.QUALITY_FLAT)
# As in a replay, a spike is scored, so that the twin cannot flag its own misses away.
_SCORED = (v1.QUALITY_GOOD, v1.QUALITY_SPIKE)


class _Band(NamedTuple):
    """The limits on a plant's target, in the unit of a frame."""

    floor: float | None = None
    ceiling: float | None = None

    def is_breached(self, low: float, high: float) -> bool:
        """Say whether any of the range from `low` to `high` is outside."""
        below = self.floor is not None and low < self.floor
        return below or (self.ceiling is not None and high > self.ceiling)


class LimitStatus(IntEnum):
    """How a forecast stands against its limits. Zero is left for a query, for no forecast."""

    NO_LIMITS = 1  # it has none, or none applies because the plant is stopped
    WITHIN = 2
    POSSIBLE_BREACH = 3
    LIKELY_BREACH = 4


class InterlockAlarm(IntEnum):
    """The state of an actuator's interlock, as a number that an alert can compare."""

    NONE = 0
    OVERRIDE = 1
    TRIP = 2


_ALARMS = {
    "order": InterlockAlarm.NONE,
    "override": InterlockAlarm.OVERRIDE,
    "trip": InterlockAlarm.TRIP,
}


class PlantMonitor:
    """Makes a live plant's `current`, `score`, `limits`, `interlock` and `annunciator` points.

    With the same plant file and `wait`, a message always gives the same lines, except that a frame
    also withdraws the alarms that it no longer lists.
    """

    def __init__(self, plant: Plant, wait: float) -> None:
        self._plant, self._wait = plant, round(wait)
        self._required = plant.target, plant.named(Role.DOSE)
        self._tags = f"format={FORMAT},plant={plant.id}"
        self._labels = f",kind={plant.kind},simulated={boolean(plant.simulated)}"
        self._band = _Band(**plant.limits_on(plant.target)) if plant.target else _Band()
        self._shown_alarms: set[tuple[str, str]] = set()  # written at or since the last frame
        self._ceilings = []
        for name, (rank, ceiling) in plant.ranked_ceilings().items():
            fields = f"{floats(rank=rank, ceiling=ceiling)},{strings(unit=self._unit(name))}"
            self._ceilings.append((f",signal={name}", fields))
        self._band_fields = {k: v for k, v in self._band._asdict().items() if v is not None}

    def listing(self, now: float) -> str:
        """Return the line that says the plant is served, whether or not it has ever been heard."""
        plant = self._plant
        words = strings(name=plant.title, signal=plant.target, unit=self._unit(plant.target))
        lapses = (int(now) + _LISTED_SECONDS) * NANOSECONDS
        return f"current,{self._tags}{self._labels} listed=1.0,{words} {lapses}"

    def lines(self, message: Message) -> list[str]:
        """Return a message's points. Raise ValueError if a name or a time cannot be stored."""
        match message:
            case v1.Frame():
                points = self._frame(message)
            case Forecast():
                points = self._forecast(message)
            case Setpoint():
                points = self._setpoint(message)
            case Audit():
                points = self._audit(message)
            case Alarm():
                # After its step's frame. The events of a step overwrite each other, in order.
                points = iter([self._annunciator(message, whole_seconds(message, "time"), 1)])
            case _:
                return []
        return [f"{name},{self._tags}{tags} {fields} {at}" for name, tags, fields, at in points]

    def _frame(self, frame: v1.Frame) -> Iterator[Point]:
        plant, ended = self._plant, whole_seconds(frame, "time")
        time = ended * NANOSECONDS
        measured, usable = "", True
        for sample in frame.samples:
            if sample.signal in self._required:
                usable &= sample.quality not in _UNUSABLE
                # The analyser of a stopped plant has no sample to get.
                usable &= sample.quality != v1.QUALITY_DOUBTED or frame.stopped
                scored = sample.quality in _SCORED and sample.HasField("value")
                if sample.signal == plant.target and scored and isfinite(sample.value):
                    measured = repr(sample.value)
        if measured:
            due = plant.clock.end(plant.clock.index(ended) + plant.horizon_steps)
            yield "score", "", f"observed={measured}", time
            yield "score", "", f"persistence={measured}", due * NANOSECONDS
        if usable:
            fields = f"usable=1.0,measured={measured}" if measured else "usable=1.0"
            yield self._current(fields, ended)
        for tags, fields in self._ceilings:
            yield "limits", tags, fields, time
        for state in frame.actuators:
            overridden = state.manual and state.mode != MODE_OFF
            alarm = InterlockAlarm.TRIP if state.tripped else InterlockAlarm(overridden)
            yield self._interlock(state.actuator, alarm, state.mode, state.tripped, time)
        yield from self._listed_alarms(frame, ended)

    def _listed_alarms(self, frame: v1.Frame, ended: int) -> Iterator[Point]:
        """Yield a frame's alarms, and withdraw the others.

        A service that is catching up clears an alarm as of a step long past, and that event's point
        lies behind those of the frames since.
        """
        listed = {(alarm.name, alarm.signal): alarm for alarm in frame.alarms}
        gone = sorted(self._shown_alarms - listed.keys())
        for alarm in (*listed.values(), *(Alarm(name=n, signal=s) for n, s in gone)):
            yield self._annunciator(alarm, ended)
        self._shown_alarms = set(listed)

    def _annunciator(self, alarm: Alarm, time: int, nanos: int = 0) -> Point:
        """Return an alarm's state at `time`, as a point that is dated when it lapses."""
        fields = floats(
            listed=alarm.standing or alarm.HasField("shelved_until"),
            attention=alarm.severity if needs_attention(alarm, time) else 0,
            severity=alarm.severity,
            raised=alarm.raised.seconds,
        )
        fields += f",{strings(state=_alarm_state(alarm, time), message=alarm.message)}"
        tags, clock = alarm_tags(alarm) + self._labels, self._plant.clock
        self._shown_alarms.add((alarm.name, alarm.signal))
        ended = clock.end(clock.index(time + 1) - 1)  # the last step to have ended
        lapses = int(next_deadline(clock, ended, self._wait)) + _ALARM_SECONDS
        return "annunciator", tags, fields, lapses * NANOSECONDS + nanos

    def _forecast(self, forecast: Forecast) -> Iterator[Point]:
        value, low, high = forecast.value, forecast.low, forecast.high
        if not (forecast.HasField("value") and isfinite(value + low + high)):
            return
        issued, due = whole_seconds(forecast, "issued"), whole_seconds(forecast, "time")
        fields = floats(forecast=value, low=low, high=high, **self._band_fields)
        yield "score", "", fields, due * NANOSECONDS
        standing = (
            LimitStatus.NO_LIMITS if forecast.stopped else self._limit_status(value, low, high)
        )
        status = floats(standing=standing, issued=issued, due=due)
        yield self._current(f"{fields},{status}", issued)

    def _setpoint(self, setpoint: Setpoint) -> Iterator[Point]:
        fields = strings(
            advice="; ".join(map(self._advice_text, setpoint.advice)),
            priority=setpoint.priority,
            warnings="; ".join(setpoint.warnings),
        )
        if setpoint.notes:
            fields += f",{strings(notes=' '.join(setpoint.notes))}"
        if needed := floats(needed_residual=setpoint.figures.get("needed_residual", nan)):
            fields += f",{needed}"
        if any(p.value < entry.required for entry in setpoint.inactivation for p in entry.forecast):
            # The same point as its forecast's, whose status by the residual alone it overwrites.
            fields += f",{floats(standing=LimitStatus.LIKELY_BREACH)}"
        yield self._current(fields, whole_seconds(setpoint, "time"))

    def _audit(self, entry: Audit) -> Iterator[Point]:
        """Yield a change of alarm at once: the next frame says the same, but may be a day away."""
        alarm = _ALARMS.get(entry.event)
        if alarm is not None and not (alarm == InterlockAlarm.OVERRIDE and entry.mode == MODE_OFF):
            reason = entry.detail if alarm else ""
            yield self._interlock(entry.actuator, alarm, entry.mode, reason, audit_time(entry))

    def _current(self, fields: str, ended: int) -> Point:
        """Return a `current` point, dated when the step after `ended` is overdue."""
        lapses = int(next_deadline(self._plant.clock, ended, self._wait))
        return "current", self._labels, fields, lapses * NANOSECONDS

    def _interlock(
        self, actuator: str, alarm: InterlockAlarm, mode: int, reason: str, time: int
    ) -> Point:
        fields = f"alarm={float(alarm)},{strings(mode=mode_name(mode), reason=reason)}"
        return "interlock", f",actuator={identifier(actuator)}{self._labels}", fields, time

    def _limit_status(self, value: float, low: float, high: float) -> LimitStatus:
        if self._band.is_breached(value, value):
            return LimitStatus.LIKELY_BREACH
        if self._band.is_breached(low, high):
            return LimitStatus.POSSIBLE_BREACH
        return LimitStatus.WITHIN if self._band_fields else LimitStatus.NO_LIMITS

    def _advice_text(self, advice: Advice) -> str:
        """Return advice in words, in the plant file's unit, as its reason is."""
        signal, amount = self._plant.signals.get(advice.actuator, _UNITLESS), "no advice"
        if advice.HasField("value") and isfinite(advice.value):
            rounded = float(f"{signal.from_internal(advice.value):.3g}")  # and with no exponent
            amount = f"{rounded:g} {signal.unit}".rstrip()
        return f"{advice.actuator}: {amount} ({advice.reason})"

    def _unit(self, name: str) -> str:
        return self._plant.signals.get(name, _UNITLESS).internal_unit


def _alarm_state(alarm: Alarm, now: float) -> str:
    if alarm.shelved_until.seconds > now:
        return "shelved"
    if is_active(alarm):
        return "acknowledged" if alarm.acknowledged else "active"
    return "latched" if alarm.standing else "normal"


class LivenessMonitor:
    """Makes a point for each replica that should be running, whether it is heard or not.

    Times are in seconds since 1970 UTC.
    """

    def __init__(self, now: float) -> None:
        self._started = now
        self._replica_counts = dict.fromkeys(SERVICES, 1)
        self._heartbeats: dict[tuple[str, int], tuple[float, ServiceStatus]] = {}

    def record(self, service: str, status: ServiceStatus, now: float) -> None:
        """Note a status that arrived on a service's topic. Raise ValueError if it cannot be so."""
        if not is_plausible(status, service, PARTITIONS):
            raise ValueError("a status names the wrong service or an impossible replica")
        self._replica_counts[service] = status.shards
        self._heartbeats[service, status.shard] = now, status

    def lines(self, now: float) -> Iterator[str]:
        """Yield the `replica` points."""
        for service, count in self._replica_counts.items():
            for shard in range(count):
                if fields := self._fields(service, shard, now):
                    tags = f"format={FORMAT},service={service},shard={shard}"
                    yield f"replica,{tags} {fields} {int(now) * NANOSECONDS}"

    def _fields(self, service: str, shard: int, now: float) -> str:
        if (service, shard) not in self._heartbeats:
            if now - self._started <= _SILENT_SECONDS:
                return ""  # too early to say
            return f"silent=1.0,{strings(problem='not heard since the recorder started')}"
        received, status = self._heartbeats[service, shard]
        fields = floats(
            silent=now - received > _BUSY_SECONDS.get(service, _SILENT_SECONDS),
            unheard=max(now - received, 0),
            handled=status.handled,
            set_aside=status.set_aside,
            spooled=sum(plant.spooled for plant in status.plants),
            troubled=sum(is_troubled(plant, status.time.seconds) for plant in status.plants),
        )
        return f"{fields},{strings(problem=status.problem)}"
