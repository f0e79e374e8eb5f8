"""The points of advice, of the actuators' states and of the audit trail."""

from collections.abc import Iterable, Iterator

from clearwell.recorder.protocol import (
    Point,
    audit_time,
    flag,
    identifier,
    nanoseconds,
    numbers,
    present,
    spaced,
    texts,
)
from clearwell.v1.control_pb2 import ActuatorState, Audit, Mode, Setpoint

_MODES = {number: name.removeprefix("MODE_").lower() for name, number in Mode.items()}


def setpoint_points(setpoint: Setpoint) -> Iterator[Point]:
    time = nanoseconds(setpoint)
    figures = {f"figure_{spaced(name)}": value for name, value in sorted(setpoint.figures.items())}
    words = texts(priority=setpoint.priority, warnings="; ".join(setpoint.warnings))
    yield "setpoint", "", f"{numbers(step=setpoint.step, **figures)},{words}", time
    for advice in setpoint.advice:
        fields = numbers(step=setpoint.step, **present(advice, "value", "centre"))
        yield "advice", _tag(advice.actuator), f"{fields},{texts(reason=advice.reason)}", time


def actuator_points(states: Iterable[ActuatorState], time: int) -> Iterator[Point]:
    for state in states:
        fields = (
            texts(mode=mode_name(state.mode), fault=state.fault, tripped=state.tripped),
            f"manual={flag(state.manual)},saturated={flag(state.saturated)}",
            numbers(**present(state, "commanded")),
        )
        yield "actuator", _tag(state.actuator), ",".join(filter(None, fields)), time


def audit_points(entry: Audit) -> Iterator[Point]:
    fields = numbers(number=entry.number, **present(entry, "value", "command"))
    words = texts(mode=mode_name(entry.mode), detail=entry.detail, operator=entry.operator)
    tags = f"{_tag(entry.actuator)},event={identifier(entry.event)}"
    yield "audit", tags, f"{fields},{words}", audit_time(entry)


def _tag(actuator: str) -> str:
    return f",actuator={identifier(actuator)}"


def mode_name(mode: int) -> str:
    return _MODES.get(mode, "unspecified")
