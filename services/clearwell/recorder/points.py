"""Messages as InfluxDB's line protocol. This is the history's schema; docs/history.md has a table.

A message always gives the same lines, so a repeat overwrites a point with equal values. Lines are
formatted here because nearly every name is an identifier, which needs no escaping.
"""

from collections.abc import Callable, Iterable, Iterator
from math import isfinite
from typing import Any

from google.protobuf.message import Message

from clearwell.recorder.line_protocol import (
    Point,
    audit_time,
    boolean,
    escaped_name,
    floats,
    identifier,
    nanoseconds,
    revision_time,
    strings,
    whole_seconds,
)
from clearwell.runtime.history_reader import FORMAT, NANOSECONDS
from clearwell.v1.alarms_pb2 import Alarm, AlarmEvent, Severity
from clearwell.v1.calibration_pb2 import Parameters
from clearwell.v1.control_pb2 import Audit, Inactivation, Mode, Setpoint
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Path, Prediction
from clearwell.v1.frame_pb2 import Frame, Quality
from clearwell.v1.inputs_pb2 import Accepted, Reading
from clearwell.v1.training_pb2 import Correction

_MODES = {number: name.removeprefix("MODE_").lower() for name, number in Mode.items()}
_QUALITIES = {number: name.removeprefix("QUALITY_").lower() for name, number in Quality.items()}
_EVENTS = {n: name.removeprefix("ALARM_EVENT_").lower() for name, n in AlarmEvent.items()}
_SEVERITIES = {number: name.removeprefix("SEVERITY_").lower() for name, number in Severity.items()}


def lines(subject: str, message: Message) -> list[str]:
    """Return a message's points as lines. Raise ValueError if a name or time cannot be stored."""
    points = _POINTS.get(type(message))
    if points is None:
        raise ValueError(f"the history does not keep {type(message).__name__} messages")
    plant, is_replay, run = subject.partition("/")
    # Measurements of its own, not just a tag: a query that forgot the tag would mix it with live.
    prefix = "replay_" if is_replay else ""
    subject_tags = f"format={FORMAT},plant={identifier(plant)}"
    if is_replay:
        subject_tags += f",run={identifier(run)}"
    return [
        f"{prefix}{measurement},{subject_tags}{tags} {fields} {time}"
        for measurement, tags, fields, time in points(message)
    ]


def mode_name(mode: int) -> str:
    """Return an actuator's mode as the history spells it, such as "advise"."""
    return _MODES.get(mode, "unspecified")


def alarm_tags(alarm: Alarm) -> str:
    """Return the tags that tell one of a plant's alarms from the others."""
    signal = f",signal={identifier(alarm.signal)}" if alarm.signal else ""
    return f",alarm={identifier(alarm.name)}{signal}"


def _present(message: Any, *fields: str) -> dict[str, float]:
    """Return those of a message's optional fields that are set."""
    return {field: getattr(message, field) for field in fields if message.HasField(field)}


def _by_name(prefix: str, items: Iterable[Any], field: str) -> dict[str, float]:
    """Return `field` of each named item that has it, keyed `<prefix>_<name>`."""
    named = [(f"{prefix}_{identifier(item.name)}", item) for item in items]
    return {key: getattr(item, field) for key, item in named if item.HasField(field)}


def _accepted(accepted: Accepted) -> Iterator[Point]:
    yield from _readings("reading", accepted.readings.readings)
    yield from _readings("late_reading", accepted.late)
    for result in accepted.readings.lab_results:
        sampled, reported = whole_seconds(result, "sampled"), whole_seconds(result, "reported")
        fields = floats(**_present(result, "value"), sampled=sampled, reported=reported)
        fields += f",below_detection={boolean(result.below_detection)}"
        if result.confirmed:
            fields += ",confirmed=true"
        tags = f",analyte={identifier(result.analyte)}"
        yield "lab", tags, fields, revision_time(sampled, reported)
    for expected in accepted.readings.expectations:
        time, issued = whole_seconds(expected, "time"), whole_seconds(expected, "issued")
        fields = floats(**_present(expected, "value"), valid=time, issued=issued)
        tags = f",signal={identifier(expected.signal)}"
        yield "outlook", tags, fields, revision_time(time, issued)


def _readings(measurement: str, readings: Iterable[Reading]) -> Iterator[Point]:
    for reading in readings:
        known = reading.HasField("value") and isfinite(reading.value)
        # A point needs a field, and an instrument that gave no number is worth knowing of.
        fields = f"value={reading.value!r}" if known else "missing=true"
        yield measurement, f",signal={identifier(reading.signal)}", fields, nanoseconds(reading)


def _frame(frame: Frame) -> Iterator[Point]:
    time = nanoseconds(frame)
    for sample in frame.samples:
        fields = f'quality="{_QUALITIES.get(sample.quality, "unspecified")}"'
        if sample.HasField("value") and isfinite(sample.value):
            fields += f",value={sample.value!r}"
        yield "frame", f",signal={identifier(sample.signal)}", fields, time
    for state in frame.actuators:
        parts = (
            strings(mode=mode_name(state.mode), fault=state.fault, tripped=state.tripped),
            f"manual={boolean(state.manual)},saturated={boolean(state.saturated)}",
            floats(**_present(state, "commanded")),
        )
        fields = ",".join(filter(None, parts))
        yield "actuator", f",actuator={identifier(state.actuator)}", fields, time


def _estimate(estimate: Estimate) -> Iterator[Point]:
    fields = floats(
        step=estimate.frame.step,
        **_present(estimate, "demand"),
        **_by_name("state", estimate.states, "value"),
        **_by_name("spread", estimate.states, "spread"),
        **_by_name("condition", estimate.conditions, "value"),
    )
    yield "estimate", "", fields, nanoseconds(estimate.frame)
    for virtual in (signal for signal in estimate.estimates if signal.unmeasured):
        if fields := floats(**_present(virtual, "value", "low", "high")):
            tags = f",signal={identifier(virtual.signal)}"
            yield "virtual_sensor", tags, fields, nanoseconds(estimate.frame)


def _prediction(prediction: Prediction) -> Iterator[Point]:
    runs = _present(prediction, "value", "value_at_present_setting", "present", "previous")
    fields = floats(step=prediction.frame.step, **runs)
    yield "prediction", "", fields, nanoseconds(prediction.frame)


def _forecast(forecast: Forecast) -> Iterator[Point]:
    fields = floats(
        step=forecast.step,
        issued=whole_seconds(forecast, "issued"),
        correction_version=forecast.correction_version,
        parameter_version=forecast.parameter_version,
        **_present(forecast, "value", "low", "high"),
        **_by_name("member", forecast.members, "value"),
        **_by_name("weight", forecast.members, "weight"),
    )
    yield "forecast", f",signal={identifier(forecast.signal)}", fields, nanoseconds(forecast)
    for path in forecast.paths:
        yield from _path(path, whole_seconds(forecast, "issued"), nanoseconds(forecast))


def _path(path: Path, issued: int, due: int) -> Iterator[Point]:
    """Yield a path's points. `issued` is in seconds, and `due`, its horizon, in nanoseconds."""
    signal = f",signal={identifier(path.signal)}"
    # A series for each lead time, counted from 1: clock changes would multiply those in seconds.
    when = floats(issued=issued)
    for number, point in enumerate(path.points, 1):
        value, low, high = point.value, point.low, point.high
        # Most of the history is these. A number that is neither zero nor infinite is also present.
        if value and low and high and isfinite(value + low + high):
            fields = f"{when},value={value!r},low={low!r},high={high!r}"
        else:
            fields = floats(issued=issued, **_present(point, "value", "low", "high"))
        yield "path", f"{signal},point={number}", fields, nanoseconds(point)
    for crossing in path.crossings:
        fields = floats(issued=issued, **_present(crossing, "value", "chance"))
        if crossing.HasField("expected"):
            fields += f",{floats(expected=whole_seconds(crossing, 'expected'))}"
        fields += f",beyond={boolean(crossing.beyond)}"
        yield "crossing", f"{signal},limit={identifier(crossing.limit)}", fields, due
    parts = {f"part_{escaped_name(part.name)}": part.value for part in path.contributions}
    yield "contribution", signal, floats(issued=issued, **parts), due


def _correction(correction: Correction) -> Iterator[Point]:
    fields = floats(
        step=correction.step,
        version=correction.version,
        examples=correction.examples,
        **_present(correction.linear, "gain"),
    )
    fields += f",has_network={boolean(correction.HasField('network'))}"
    fields += f",has_trees={boolean(correction.HasField('forest'))}"
    tags = f",signal={identifier(correction.signal)}" if correction.signal else ""
    yield "correction", tags, fields, nanoseconds(correction)


def _parameters(parameters: Parameters) -> Iterator[Point]:
    fields = floats(step=parameters.step, version=parameters.version)
    fields += f",pinned={boolean(parameters.pinned)}"
    # A point for each value, since the names are not identifiers. One step can have several
    # decisions, and the serial keeps them from overwriting each other.
    time = nanoseconds(parameters) + parameters.serial % NANOSECONDS
    yield "parameters", "", fields, time
    for value in parameters.values:
        fields = floats(version=parameters.version, **_present(value, "value"))
        yield "parameter", f",name={escaped_name(value.name)}", fields, time


def _setpoint(setpoint: Setpoint) -> Iterator[Point]:
    time = nanoseconds(setpoint)
    figures = {f"figure_{escaped_name(k)}": value for k, value in sorted(setpoint.figures.items())}
    words = strings(priority=setpoint.priority, warnings="; ".join(setpoint.warnings))
    if setpoint.notes:
        words += f",{strings(notes=' '.join(setpoint.notes))}"
    yield "setpoint", "", f"{floats(step=setpoint.step, **figures)},{words}", time
    for advice in setpoint.advice:
        fields = floats(step=setpoint.step, **_present(advice, "value", "centre"))
        tags = f",actuator={identifier(advice.actuator)}"
        yield "advice", tags, f"{fields},{strings(reason=advice.reason)}", time
    for entry in setpoint.inactivation:
        yield from _inactivation(entry, setpoint)


def _inactivation(entry: Inactivation, setpoint: Setpoint) -> Iterator[Point]:
    tags, issued = f",measure={identifier(entry.measure)}", whole_seconds(setpoint, "time")
    if fields := floats(**_present(entry, "measured", "required")):
        yield "inactivation", tags, fields, nanoseconds(setpoint)
    times = [whole_seconds(point, "time") for point in entry.forecast]
    # One path for each stride spares the disk. Those kept fall on the same moments, so the newest
    # hides all the older ones from a chart.
    if setpoint.step % _stride(issued, times) == 0:
        for time, point in zip(times, entry.forecast, strict=True):
            fields = floats(issued=issued, **_present(point, "value", "low", "high"))
            yield "inactivation_path", tags, fields, revision_time(time, issued)


def _stride(issued: int, times: list[int]) -> int:
    """Return the steps between the last two points of a path, whose first is one step ahead."""
    if len(times) < 2 or times[0] <= issued:
        return 1
    return max(round((times[-1] - times[-2]) / (times[0] - issued)), 1)


def _audit(entry: Audit) -> Iterator[Point]:
    fields = floats(number=entry.number, **_present(entry, "value", "command"))
    words = strings(mode=mode_name(entry.mode), detail=entry.detail, operator=entry.operator)
    tags = f",actuator={identifier(entry.actuator)},event={identifier(entry.event)}"
    yield "audit", tags, f"{fields},{words}", audit_time(entry)


def _alarm(alarm: Alarm) -> Iterator[Point]:
    times = (name for name in ("raised", "cleared", "shelved_until") if alarm.HasField(name))
    parts = (
        strings(
            event=_EVENTS.get(alarm.event, "unspecified"),
            severity=_SEVERITIES.get(alarm.severity, "unspecified"),
            message=alarm.message,
            operator=alarm.operator,
            reason=alarm.reason,
        ),
        f"standing={boolean(alarm.standing)},acknowledged={boolean(alarm.acknowledged)}",
        floats(**{name: whole_seconds(alarm, name) for name in times}),
    )
    # The event's number keeps apart the events of one second.
    yield (
        "alarm",
        alarm_tags(alarm),
        ",".join(filter(None, parts)),
        nanoseconds(alarm) + alarm.event,
    )


_POINTS: dict[type[Message], Callable[[Any], Iterator[Point]]] = {
    Accepted: _accepted,
    Frame: _frame,
    Estimate: _estimate,
    Prediction: _prediction,
    Forecast: _forecast,
    Correction: _correction,
    Parameters: _parameters,
    Setpoint: _setpoint,
    Audit: _audit,
    Alarm: _alarm,
}
