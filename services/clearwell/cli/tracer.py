"""`clearwell tracer`: t10 and the mixing of a basin, from a tracer test."""

import json
import math
from dataclasses import asdict
from decimal import ROUND_FLOOR, Context
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clearwell.cli.records import warn
from clearwell.errors import InputError
from clearwell.plant.units import UnitError, conversion, magnitude
from clearwell.wording import sig_figs

if TYPE_CHECKING:
    from clearwell.models.tracer import TracerResult


class DosingChoice(StrEnum):
    """The ways to dose a tracer."""

    STEP = "step"
    PULSE = "pulse"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def tracer(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Times and outlet concentrations: CSV or xlsx.")
    ],
    flow: Annotated[str, _option("QUANTITY", 'The flow during the test, as in "1250 m3/h".')],
    volume: Annotated[str, _option("QUANTITY", 'The water in the basin, as in "5000 m3".')],
    test: Annotated[
        DosingChoice | None, typer.Option(help="By default, told from the curve.")
    ] = None,
    dose: Annotated[
        float | None, _option("X", "A step's height above the background, in the table's unit.")
    ] = None,
    mass: Annotated[
        str | None, _option("QUANTITY", 'A pulse\'s tracer, as in "12 kg", for the recovery.')
    ] = None,
    background: Annotated[
        float | None, _option("X", "By default, from the samples up to the dosing.")
    ] = None,
    time: Annotated[str | None, _option("COLUMN", "The times' column, by name or number.")] = None,
    concentration: Annotated[str | None, _option("COLUMN", "The tracer's column.")] = None,
    start: Annotated[
        str | None, _option("TIME", "When dosing began. By default time 0, or the first row.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")] = False,
) -> None:
    """Find a basin's t10, baffling factor and tanks in series from a tracer test."""
    from clearwell.models.tracer import analyse
    from clearwell.processes.disinfection.tracer import read_tracer

    per_minute = _positive("--flow", flow, "m3/h", "1250 m3/h") / 60
    nominal = _positive("--volume", volume, "m3", "5000 m3") / per_minute
    if dose is not None and not 0 < dose < math.inf:
        raise InputError("--dose: must be a number above zero")
    if background is not None and not math.isfinite(background):
        raise InputError("--background: must be a number")
    samples = read_tracer(table, time, concentration, start)
    warn(samples.warnings)  # now, since they may explain a refusal
    area = None
    if mass is not None:
        grams = _positive("--mass", mass, "g", "12 kg")
        try:
            area = conversion("g/m3", samples.column.unit)(grams / per_minute)
        except UnitError as error:
            raise InputError(
                "--mass: needs a unit such as [mg/L] in the tracer's header"
            ) from error
    result = analyse(
        samples.minutes,
        samples.concentration,
        nominal,
        test=test.value if test else None,
        dose=dose,
        background=background,
        pulse_area=area,
    )
    warn(result.warnings)
    flow, t10 = " ".join(flow.split()), f"{_rounded_down(result.t10, 3)} min"
    entry = {"flow": flow, "t10": t10, "volume": " ".join(volume.split())}
    tanks, factor = round(result.fit.tanks, 1), _rounded_down(result.baffling_factor, 2)
    if as_json:
        figures = asdict(result) | {"fit": result.fit._asdict(), "nominal": nominal}
        keys = {"tracer": [entry], "tanks_in_series": tanks}
        figures |= {"warnings": [*samples.warnings, *result.warnings], "disinfection": keys}
        typer.echo(json.dumps(figures, indent=2))
        return
    typer.echo(
        f"Took {samples.column.label} as a {'receding ' * result.receding}{result.test} test"
        f"{'' if test else ', by its curve'}, from a baseline of {result.baseline:.4g}.\n"
    )
    for name, text in {"t10": t10, "baffling factor": factor, **_rows(result, nominal)}.items():
        typer.echo(f"{name:21}{text}")
    typer.echo(
        "\nFor the plant file's [disinfection] section:\n\n"
        f'tracer = [{{ flow = "{flow}", t10 = "{t10}", volume = "{entry["volume"]}" }}]\n'
        f"tanks_in_series = {tanks}\n\n"
        f"`baffling_factor = {factor}` may be given in place of `tracer`."
    )


def _rows(result: "TracerResult", nominal: float) -> dict[str, str]:
    """Return the figures that earn no credit, and so are rounded to the nearest."""
    times = {
        "t50": result.t50,
        "t90": result.t90,
        "mean residence time": result.mean,
        "V/Q": nominal,
    }
    rows = {name: f"{sig_figs(t)} min" if t else "not reached" for name, t in times.items()}
    tanks, mean, misfit = result.fit
    rows["tanks in series"] = f"{tanks:.1f}, holding {sig_figs(mean)} min; misfit {misfit:.1%}"
    return rows | ({} if result.recovery is None else {"recovery": f"{result.recovery:.0%}"})


def _positive(option: str, text: str, unit: str, example: str) -> float:
    """Return an option's quantity as a number in `unit`."""
    try:
        value = magnitude(text, unit, example)
    except UnitError as error:
        raise InputError(f"{option}: {error}") from error
    if not 0 < value < math.inf:
        raise InputError(f"{option}: must be above zero")
    return value


def _rounded_down(value: float, digits: int) -> str:
    """Return `value` cut to so many significant `digits`."""
    return f"{Context(digits, ROUND_FLOOR).create_decimal(repr(value)):f}"
