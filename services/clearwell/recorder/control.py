"""The points of advice, of the actuators' states and of the audit trail."""

from collections.abc import Iterable, Iterator

from clearwell.recorder.protocol import (
    Point,
    flag,
    identifier,
    nanoseconds,
    numbers,
    present,
    spaced,
    text,
)
from clearwell.v1.control_pb2 import ActuatorState, Audit, Mode, Setpoint

_MODES = {number: name.removeprefix("MODE_").lower() for name, number in Mode.items()}
_MILLISECOND = 10**6


def setpoint_points(setpoint: Setpoint) -> Iterator[Point]:
    time = nanoseconds(setpoint)
    figures = {f"figure_{spaced(name)}": value for name, value in sorted(setpoint.figures.items())}
    words = _texts(priority=setpoint.priority, warnings="; ".join(setpoint.warnings))
    yield "setpoint", "", f"{numbers(step=setpoint.step, **figures)},{words}", time
    for advice in setpoint.advice:
        fields = numbers(step=setpoint.step, **present(advice, "value", "centre"))
        yield "advice", _tag(advice.actuator), f"{fields},{_texts(reason=advice.reason)}", time


def actuator_points(states: Iterable[ActuatorState], time: int) -> Iterator[Point]:
    for state in states:
        fields = (
            _texts(mode=_mode(state.mode), fault=state.fault, tripped=state.tripped),
            f"manual={flag(state.manual)},saturated={flag(state.saturated)}",
            numbers(**present(state, "commanded")),
        )
        yield "actuator", _tag(state.actuator), ",".join(filter(None, fields)), time


def audit_points(entry: Audit) -> Iterator[Point]:
    fields = numbers(number=entry.number, **present(entry, "value", "command"))
    words = _texts(mode=_mode(entry.mode), detail=entry.detail, operator=entry.operator)
    # An interlock's time never goes back and its numbers rise, so the sum keeps entries apart.
    time = nanoseconds(entry) + entry.number % _MILLISECOND
    tags = f"{_tag(entry.actuator)},event={identifier(entry.event)}"
    yield "audit", tags, f"{fields},{words}", time


def _tag(actuator: str) -> str:
    return f",actuator={identifier(actuator)}"


def _mode(mode: int) -> str:
    return _MODES.get(mode, "unspecified")


def _texts(**fields: str) -> str:
    return ",".join(f"{key}={text(words)}" for key, words in fields.items())
