"""The life of an alarm, after ISA-18.2: on-delay, return to normal, latch, acknowledgement, shelf.

Each service that can find a condition reports all of its own that hold, once a step. An alarm is
active while any of them reports it. `plant.alarms` has the catalogue.
"""

from collections.abc import Iterable

from clearwell.plant.alarms import ALARMS, Finder
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.v1 import alarms_pb2 as v1
from clearwell.wording import did_you_mean

LONGEST_SHELVING = 24 * 3600  # seconds
_SEVERITIES = {"low": v1.SEVERITY_LOW, "high": v1.SEVERITY_HIGH, "critical": v1.SEVERITY_CRITICAL}


def is_active(alarm: v1.Alarm) -> bool:
    """Say whether an alarm has been raised and its condition still holds."""
    return alarm.HasField("raised") and not alarm.HasField("cleared")


def needs_attention(alarm: v1.Alarm, now: float) -> bool:
    """Say whether an alarm is standing, and not shelved at `now`, in seconds since 1970."""
    return alarm.standing and alarm.shelved_until.seconds <= now


class Annunciator:
    """One plant's alarms. Each method that changes them returns the events, for the stream."""

    checkpointed = ("alarms", "since")

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        at_work = {"controller": plant.has_controller, "interlock": bool(plant.actuators)}
        self._idle = [finder for finder, has_work in at_work.items() if not has_work]
        self.alarms: dict[tuple[str, str], v1.Alarm] = {}  # standing or shelved, by name and signal
        # The end of the step in which each condition began, by its finder, name and signal.
        self.since: dict[tuple[str, str, str], int] = {}

    def listed(self) -> list[v1.Alarm]:
        """Return the alarms that are standing or shelved, the most severe and oldest first."""
        return sorted(self.alarms.values(), key=lambda a: (-a.severity, a.raised.seconds, a.name))

    def holds(self, name: str, signal: str, finder: Finder | None = None) -> bool:
        """Say whether a condition held at the last step, even if its on-delay has not yet run."""
        return any(key[1:] == (name, signal) and finder in (None, key[0]) for key in self.since)

    def update(
        self, finder: Finder, time: int, conditions: Iterable[v1.Condition]
    ) -> list[v1.Alarm]:
        """Take all the conditions that `finder` saw in the step that ended at `time`."""
        found = {(finder, c.name, c.signal): c for c in conditions if c.name in ALARMS}
        # What a changed plant file has left without work would never withdraw its conditions.
        ended = {finder, *self._idle}
        others = {key: since for key, since in self.since.items() if key[0] not in ended}
        self.since = others | {key: self.since.get(key, time) for key in found}

        events = []
        for key, condition in found.items():
            lasted = time - self.since[key] + self._plant.clock.step
            if lasted >= self._plant.alarm_type(condition.name).on_delay.total_seconds():
                events += self._raise(condition, time)
        for alarm in list(self.alarms.values()):
            if is_active(alarm) and not self.holds(alarm.name, alarm.signal):
                alarm.cleared.seconds = max(time, alarm.raised.seconds)
                events.append(self._record(alarm, v1.ALARM_EVENT_CLEARED, alarm.cleared.seconds))
            if 0 < alarm.shelved_until.seconds <= time:
                alarm.ClearField("shelved_until")
                events.append(self._record(alarm, v1.ALARM_EVENT_UNSHELVED, time))
        return events

    def refusal(self, action: v1.AlarmAction) -> str:
        """Return why an operator's action cannot be carried out, or "" if it can."""
        if action.name not in ALARMS:
            fix = did_you_mean(action.name, ALARMS, "docs/alarms.md lists them")
            return f"there is no alarm {action.name[:64]!r}; {fix}"
        if action.signal and action.signal not in self._subjects():
            return f"{self._plant.id} has no signal or analyte {action.signal[:64]!r}"
        if action.HasField("shelve_for"):
            in_range = 0 <= action.shelve_for.seconds <= LONGEST_SHELVING
            return "" if in_range else "an alarm can be shelved for 24 h at most"
        if not action.acknowledge:
            return "say whether to acknowledge the alarm or to shelve it"
        is_standing = any(alarm.standing for alarm in self._matching(action))
        return "" if is_standing else f"{action.name} is not standing"

    def act(self, action: v1.AlarmAction) -> list[v1.Alarm]:
        """Acknowledge or shelve. An action that is refused, or comes again, changes nothing."""
        if self.refusal(action):
            return []
        time, duration = action.time.seconds, action.shelve_for.seconds
        if duration and not self._matching(action):  # ahead of planned work
            pump = action.name.startswith("pump_") and self._plant.named(Role.DOSE)
            self._entry(action.name, action.signal or pump or self._plant.target)
        events = []
        for alarm in self._matching(action):
            event = None
            if action.acknowledge:
                if alarm.standing and not alarm.acknowledged and alarm.raised.seconds <= time:
                    alarm.acknowledged, event = True, v1.ALARM_EVENT_ACKNOWLEDGED
            elif duration and alarm.shelved_until.seconds != time + duration:
                alarm.shelved_until.seconds, event = time + duration, v1.ALARM_EVENT_SHELVED
            elif not duration and alarm.HasField("shelved_until"):
                alarm.ClearField("shelved_until")
                event = v1.ALARM_EVENT_UNSHELVED
            if event is not None:
                events.append(self._record(alarm, event, time))
                events[-1].operator, events[-1].reason = action.operator[:80], action.reason[:200]
        return events

    def _raise(self, condition: v1.Condition, time: int) -> list[v1.Alarm]:
        alarm = self._entry(condition.name, condition.signal)
        if is_active(alarm):
            return []
        alarm.ClearField("cleared")
        alarm.raised.seconds, alarm.message, alarm.acknowledged = time, condition.message, False
        return [self._record(alarm, v1.ALARM_EVENT_RAISED, time)]

    def _entry(self, name: str, signal: str) -> v1.Alarm:
        new = v1.Alarm(plant=self._plant.id, name=name, signal=signal)
        alarm = self.alarms.setdefault((name, signal), new)
        alarm.severity = _SEVERITIES[self._plant.alarm_type(name).severity]
        return alarm

    def _record(self, alarm: v1.Alarm, kind: v1.AlarmEvent, time: int) -> v1.Alarm:
        """Work out whether a changed alarm still stands, and return a copy of it as an event."""
        latching = self._plant.alarm_type(alarm.name).latching
        is_latched = latching and alarm.HasField("raised") and not alarm.acknowledged
        alarm.standing = is_active(alarm) or is_latched
        if not (alarm.standing or alarm.HasField("shelved_until")):
            self.alarms.pop((alarm.name, alarm.signal), None)
        event = v1.Alarm(event=kind, time={"seconds": time})
        event.MergeFrom(alarm)
        return event

    def _matching(self, action: v1.AlarmAction) -> list[v1.Alarm]:
        named = (alarm for alarm in self.listed() if alarm.name == action.name)
        return [alarm for alarm in named if action.signal in ("", alarm.signal)]

    def _subjects(self) -> list[str]:
        return [*self._plant.signals, *(self._plant.lab.analytes if self._plant.lab else ())]
