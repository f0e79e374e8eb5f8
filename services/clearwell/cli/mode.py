"""`clearwell mode`: see and change whether Clearwell moves a plant's actuators."""

from collections.abc import Iterator, Mapping
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clearwell.cli import terminal
from clearwell.cli.client import (
    ClientOptions,
    Operator,
    PlantId,
    TokenFile,
    operator_name,
    sanitise,
)
from clearwell.errors import InputError
from clearwell.wording import rounded_down

if TYPE_CHECKING:
    from clearwell.v1.control_pb2 import ActuatorState, Inactivation

_TIMEOUT_SECONDS = 15
# The label and the unit of each measure of disinfection.
_MEASURES = {
    "giardia_log": ("Giardia inactivation", "log"),
    "virus_log": ("Virus inactivation", "log"),
    "ct": ("CT of all segments", "mg min/L"),
    "contact_time": ("WHO contact time", "min"),
}


class ModeChoice(StrEnum):
    """The modes that an actuator can be set to."""

    OFF = "off"
    ADVISE = "advise"
    AUTOMATIC = "automatic"


def mode(
    plant: PlantId,
    actuator: Annotated[
        str | None, typer.Argument(metavar="ACTUATOR", help="Its name in the plant file.")
    ] = None,
    choice: Annotated[
        ModeChoice | None, typer.Argument(metavar="MODE", help="off, advise or automatic.")
    ] = None,
    operator: Operator = None,
    token_file: TokenFile = None,
    *,
    options: ClientOptions,
) -> None:
    """Show the actuators' modes with the measurement, inactivation and advice, or set a mode.

    Exits with 1 if the interlock refuses, or if the change could not be confirmed.
    """
    from clearwell.v1.api_pb2 import GetActuatorsRequest, SetModeRequest

    if not f"{actuator}{operator}".isprintable():
        raise InputError("ACTUATOR and --operator take printable text")
    client = options.client()
    if choice is None:
        with client.connect() as stub:
            reply = stub.GetActuators(GetActuatorsRequest(plant=plant), timeout=_TIMEOUT_SECONDS)
        states = [state for state in reply.actuators if actuator in (None, state.actuator)]
        if not states and actuator is not None:
            known = ", ".join(state.actuator for state in reply.actuators) or "none"
            raise InputError(sanitise(f"{plant} has no actuator {actuator!r}; it has {known}"))
    else:
        request = SetModeRequest(
            plant=plant,
            actuator=actuator,
            mode=f"MODE_{choice.name}",
            operator=operator_name(operator),
        )
        metadata = client.authorization(token_file)
        with client.connect() as stub:
            states = [stub.SetMode(request, timeout=_TIMEOUT_SECONDS, metadata=metadata).actuator]
    for line in [_describe(state) for state in states] or [f"{plant} has no actuators."]:
        typer.echo(sanitise(line))
    if choice in (None, ModeChoice.AUTOMATIC):
        with client.connect() as stub:
            for line in (*_measurement(stub, plant), *_advice(stub, plant, actuator)):
                typer.echo(sanitise(line))


def _measurement(stub: Any, plant: str) -> list[str]:
    """Return lines on what is measured, and on whether the twin has shown skill."""
    import grpc

    from clearwell.v1.api_pb2 import GetStatusRequest

    try:
        report = stub.GetStatus(GetStatusRequest(plant=plant), timeout=_TIMEOUT_SECONDS)
    except grpc.RpcError as error:  # an order that was obeyed must not look as if it had failed
        return [f"No measurement: {error.details()}"]
    [summary] = report.plants
    label = f"Measured {summary.measurement.signal}".rstrip()
    lines = [f"{label}: {terminal.measured(summary, terminal.report_time(report))}"]
    if summary.forecast.dosing.HasField("state") and not summary.forecast.footing.skilled:
        lines.append("The twin has not yet shown skill, so automatic does not lower the dose.")
    return lines


def _advice(stub: Any, plant: str, actuator: str | None) -> list[str]:
    """Return lines on what automatic would do, so that nobody has to choose it unseen."""
    import grpc

    from clearwell.v1.api_pb2 import GetAdviceRequest

    try:
        setpoint = stub.GetAdvice(GetAdviceRequest(plant=plant), timeout=_TIMEOUT_SECONDS).setpoint
    except grpc.RpcError as error:
        return [f"No advice: {error.details()}"]
    lines = []
    if "ct" in setpoint.figures:
        lines.append(f"CT: {_rounded_down(setpoint.figures['ct'], 1)} mg min/L")
    lines += [_inactivation(entry, setpoint.time.seconds) for entry in setpoint.inactivation]
    lines += _estimates(setpoint.figures)
    for advice in setpoint.advice:
        if actuator in (None, advice.actuator):
            value = f"{advice.value:.4g}" if advice.HasField("value") else "none"
            lines.append(f"Advice for {advice.actuator}: {value}. {advice.reason}")
    lines += [f"Warning: {warning}" for warning in setpoint.warnings]
    return lines + [f"Note: {note}" for note in setpoint.notes]


def _inactivation(entry: "Inactivation", now: int) -> str:
    """Return a line on one measure: what the water has had, needs, and is forecast to have."""
    label, unit = _MEASURES.get(entry.measure, (entry.measure, ""))
    had = f"{_rounded_down(entry.measured)} {unit}" if entry.HasField("measured") else "no credit"
    line = f"{label}: {had}".rstrip()
    if entry.HasField("required"):
        line += f", {'SHORT of the ' if entry.measured < entry.required else ''}"
        line += f"{entry.required:g} required"
    if not entry.forecast:
        return f"{line}; no forecast"
    last = entry.forecast[-1]
    minutes = (last.time.seconds - now) / 60
    ahead = f"{minutes:g} min" if minutes % 60 else f"{minutes / 60:g} h"
    value, low, high = map(_rounded_down, (last.value, last.low, last.high))
    return f"{line}; {value} in {ahead} (90%: {low} to {high})"


def _rounded_down(value: float, places: int = 2) -> str:
    return f"{rounded_down(value, places):,.{places}f}"


def _estimates(figures: Mapping[str, float]) -> Iterator[str]:
    """Yield a line for each by-product that is estimated, and one for the far tap's residual."""
    for name, label in (("tthm", "Estimated total THM"), ("haa5", "Rough estimate of HAA5")):
        places = {name: "at the outlet", f"tap_{name}": "at the far tap"}
        parts = [f"{figures[key]:.0f} ug/L {at}" for key, at in places.items() if key in figures]
        if (mean := figures.get(f"{name}_annual_mean")) is not None:
            days = figures[f"{name}_annual_days"]
            parts.append(f"annual mean {mean:.0f} ug/L from {days:.0f} of 365 days")
        if parts:
            yield f"{label}: {', '.join(parts)}"
    if "tap_residual" in figures:
        yield f"Estimated residual at the far tap: {_rounded_down(figures['tap_residual'])} mg/L"


def _describe(state: "ActuatorState") -> str:
    from clearwell.v1.control_pb2 import Mode

    notes = {
        f"last written {state.commanded:g}": state.HasField("commanded"),
        "held by its range or rate limit": state.saturated,
        "overridden, until advise acknowledges it": state.manual,
        f"tripped: {state.tripped}": state.tripped,
        f"automatic would be refused: {state.fault}": state.fault,
    }
    parts = [terminal.enum_word(Mode, state.mode, "MODE_")]
    parts += [note for note, holds in notes.items() if holds]
    return f"{state.actuator}: {'; '.join(parts)}"
