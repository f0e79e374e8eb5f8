"""`clearwell calibrate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import clearwell
from clearwell.cli.records import (
    Out,
    ParametersFile,
    PlantFile,
    RecordSource,
    plant_inputs,
    show_result,
    warn,
)
from clearwell.cli.settings import HistoryConnection
from clearwell.errors import InputError


class MethodChoice(StrEnum):
    """The values of --method."""

    DEFAULT = "default"
    PAPER = "paper"


class DataChoice(StrEnum):
    """The values of --data."""

    AUTO = "auto"
    STEADY = "steady"
    DYNAMIC = "dynamic"
    FILTERED = "filtered"


def calibrate(
    plant_file: PlantFile,
    *,
    method: Annotated[
        MethodChoice | None,
        typer.Option(help="All tanks together within bounds, or the paper's LQR tank by tank."),
    ] = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A value to fit, such as mu_AUT. May be repeated."),
    ] = None,
    data: Annotated[
        DataChoice | None,
        typer.Option(
            help="Fit a sludge plant's means, one run of its model, or for months of records its "
            "filter's predictions."
        ),
    ] = None,
    days: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            help="Use the last N days. By default 28 of a sludge plant's tables, "
            "unless the fit is filtered, and otherwise all.",
        ),
    ] = None,
    parameters: ParametersFile = None,
    out: Out = Path("out"),
    source: RecordSource,
    connections: HistoryConnection,
) -> None:
    """Fit a plant's model to its measurements, and check it on some that it did not fit.

    Takes records as replay does, or for a sludge plant a survey with a row per tank. --method,
    --fit and --data override [calibration]. --to also ends tables, to keep the rest for a test.
    Writes parameters.toml, summary.json and report.html.
    """
    from clearwell.report.calibration import OUTPUTS
    from clearwell.report.outputs import check_folder

    plant = clearwell.load_plant(plant_file, parameters)
    # The new parameters.toml carries on from the one that was read, so it may replace that.
    replaced = (out / OUTPUTS[0]).resolve()
    inputs = [p for p in plant_inputs(plant_file, plant, parameters) if p.resolve() != replaced]
    check_folder(out, OUTPUTS, [plant_file, *inputs, *(source.tables or [])])
    if source.since and not plant.signals:
        raise InputError("--from: the plant file has no [signals], so it has no history")
    from_history = not source.tables or source.since
    records = source.read(plant, connections) if from_history else source.tables or []
    if not isinstance(records, list):
        warn(records.warnings)
    result = clearwell.calibrate(
        plant,
        records,
        method=method.value if method else None,
        fit=fit,
        data=data.value if data else None,
        days=days,
        until=None if from_history else source.until,
        progress=True,
    )
    result.save(out)

    summary, verdict = result.summary, result.summary["verdict"]
    misfits = [f"Misfit: {misfit['finding']} {misfit['causes']}" for misfit in summary["misfits"]]
    lines = [*misfits, *verdict["details"], *verdict["cautions"]]
    show_result(summary, out, summary["warnings"], lines)
