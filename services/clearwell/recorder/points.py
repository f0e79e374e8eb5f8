"""Messages as InfluxDB's line protocol. This is the history's schema; docs/history.md has a table.

A message always gives the same lines, so a repeat overwrites a point with equal values. Lines are
formatted here because nearly every name is an identifier, which needs no escaping.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from math import isfinite
from typing import Any

from google.protobuf.message import Message

from clearwell.plant.fields import IDENTIFIER
from clearwell.runtime.pages import FORMAT, NANOSECONDS
from clearwell.v1.calibration_pb2 import Parameters
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import Frame, Quality
from clearwell.v1.inputs_pb2 import Accepted, Reading
from clearwell.v1.training_pb2 import Correction

LAST_SECOND = 2**63 // NANOSECONDS - 1  # InfluxDB's times run this far either side of 1970

_QUALITIES = {number: name.removeprefix("QUALITY_").lower() for name, number in Quality.items()}

# The measurement, the tags after those of the subject, the fields, and the time in nanoseconds.
_Point = tuple[str, str, str, int]


def lines(subject: str, message: Message) -> list[str]:
    """Return the points of a message. Raise ValueError if a name or a time cannot be stored."""
    points = _POINTS.get(type(message))
    if points is None:
        raise ValueError(f"the history does not keep {type(message).__name__} messages")
    plant, is_replay, run = subject.partition("/")
    # Measurements of its own, not just a tag: a query that forgot the tag would mix it with live.
    prefix = "replay_" if is_replay else ""
    whose = f"format={FORMAT},plant={_name(plant)}" + (f",run={_name(run)}" if is_replay else "")
    return [
        f"{prefix}{measurement},{whose}{tags} {fields} {time}"
        for measurement, tags, fields, time in points(message)
    ]


def _accepted(accepted: Accepted) -> Iterator[_Point]:
    news = accepted.readings
    yield from _readings("reading", news.readings)
    yield from _readings("late_reading", accepted.late)
    for result in news.lab_results:
        sampled, reported = _second(result, "sampled"), _second(result, "reported")
        fields = _numbers(**_present(result, "value"), sampled=sampled, reported=reported)
        fields += f",below_detection={_flag(result.below_detection)}"
        yield "lab", f",analyte={_name(result.analyte)}", fields, _apart(sampled, reported)
    for expected in news.expectations:
        time, issued = _second(expected, "time"), _second(expected, "issued")
        fields = _numbers(**_present(expected, "value"), valid=time, issued=issued)
        yield "outlook", f",signal={_name(expected.signal)}", fields, _apart(time, issued)


def _readings(measurement: str, readings: Iterable[Reading]) -> Iterator[_Point]:
    for reading in readings:
        known = reading.HasField("value") and isfinite(reading.value)
        # A point needs a field, and an instrument that gave no number is worth knowing of.
        fields = f"value={reading.value!r}" if known else "missing=true"
        yield measurement, f",signal={_name(reading.signal)}", fields, _time(reading)


def _frame(frame: Frame) -> Iterator[_Point]:
    time = _time(frame)
    for sample in frame.samples:
        fields = f'quality="{_QUALITIES.get(sample.quality, "unspecified")}"'
        if sample.HasField("value") and isfinite(sample.value):
            fields += f",value={sample.value!r}"
        yield "frame", f",signal={_name(sample.signal)}", fields, time


def _estimate(estimate: Estimate) -> Iterator[_Point]:
    fields = _numbers(
        step=estimate.frame.step,
        **_present(estimate, "demand"),
        **_by_name("state", estimate.states, "value"),
        **_by_name("spread", estimate.states, "spread"),
        **_by_name("condition", estimate.conditions, "value"),
    )
    yield "estimate", "", fields, _time(estimate.frame)


def _prediction(prediction: Prediction) -> Iterator[_Point]:
    runs = _present(prediction, "value", "value_at_present_setting", "present", "previous")
    yield "prediction", "", _numbers(step=prediction.frame.step, **runs), _time(prediction.frame)


def _forecast(forecast: Forecast) -> Iterator[_Point]:
    fields = _numbers(
        step=forecast.step,
        issued=_second(forecast, "issued"),
        correction_version=forecast.correction_version,
        parameter_version=forecast.parameter_version,
        **_present(forecast, "value", "low", "high"),
        **_by_name("member", forecast.members, "value"),
        **_by_name("weight", forecast.members, "weight"),
    )
    yield "forecast", f",signal={_name(forecast.signal)}", fields, _time(forecast)


def _correction(correction: Correction) -> Iterator[_Point]:
    fields = _numbers(
        step=correction.step,
        version=correction.version,
        examples=correction.examples,
        **_present(correction.linear, "gain"),
    )
    fields += f",has_network={_flag(correction.HasField('network'))}"
    yield "correction", "", fields, _time(correction)


def _parameters(parameters: Parameters) -> Iterator[_Point]:
    fields = _numbers(step=parameters.step, version=parameters.version)
    fields += f",pinned={_flag(parameters.pinned)}"
    # A point for each value, since the names are not identifiers. One step can have several
    # decisions, and the serial keeps them from overwriting each other.
    time = _time(parameters) + parameters.serial % NANOSECONDS
    yield "parameters", "", fields, time
    for value in parameters.values:
        fields = _numbers(version=parameters.version, **_present(value, "value"))
        yield "parameter", f",name={_spaced(value.name)}", fields, time


_POINTS: dict[type[Message], Callable[[Any], Iterator[_Point]]] = {
    Accepted: _accepted,
    Frame: _frame,
    Estimate: _estimate,
    Prediction: _prediction,
    Forecast: _forecast,
    Correction: _correction,
    Parameters: _parameters,
}


@lru_cache(maxsize=65536)
def _name(name: str) -> str:
    if not re.fullmatch(IDENTIFIER, name):
        raise ValueError(f"{name[:80]!r} is not an identifier")
    return name


def _spaced(name: str) -> str:
    """Return a parameter's name, such as `tank5 kla`, as a tag's value."""
    if not name or not name.isprintable() or "\\" in name:
        raise ValueError(f"{name[:80]!r} is not a parameter's name")
    return re.sub("[ ,=]", r"\\\g<0>", name)


def _time(message: Any, field: str = "time") -> int:
    if not message.HasField(field):
        raise ValueError(f"{type(message).__name__}.{field} is absent")
    time = getattr(message, field)
    seconds, nanos = time.seconds, time.nanos
    if abs(seconds) > LAST_SECOND or not 0 <= nanos < NANOSECONDS:
        raise ValueError(f"{type(message).__name__}.{field} is not a time from 1678 to 2261")
    return int(seconds * NANOSECONDS + nanos)


def _second(message: Message, field: str) -> int:
    return _time(message, field) // NANOSECONDS


def _apart(time: int, known: int) -> int:
    """Return a timestamp within the second `time` that differs for each time it was made known.

    A second report would otherwise overwrite the first, and a tag for it would add a series each.
    """
    return time * NANOSECONDS + (known - time) % NANOSECONDS


def _present(message: Any, *fields: str) -> dict[str, float]:
    return {field: getattr(message, field) for field in fields if message.HasField(field)}


def _by_name(prefix: str, items: Iterable[Any], field: str) -> dict[str, float]:
    named = [(f"{prefix}_{_name(item.name)}", item) for item in items]
    return {key: getattr(item, field) for key, item in named if item.HasField(field)}


def _numbers(**fields: float) -> str:
    # All floats, because a field keeps the first type that it was given.
    return ",".join(f"{key}={float(value)!r}" for key, value in fields.items() if isfinite(value))


def _flag(value: bool) -> str:
    return "true" if value else "false"
