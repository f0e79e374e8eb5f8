"""`clearwell seek`: try control strategies on a virtual activated-sludge plant."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from clearwell.cli.records import Out, ParametersFile, PlantFile, plant_inputs, show_result
from clearwell.cli.simulate import load_sludge_plant
from clearwell.errors import InputError
from clearwell.processes.activated_sludge.strategies import seeking_strategies

_LEAST_DAYS, _MOST_DAYS = 4, 3650
_MOST_ERROR = 0.5
_SEEKING = seeking_strategies()
_Strategy = StrEnum("_Strategy", {name: name for name in _SEEKING})  # type: ignore[misc]


def seek(
    plant_file: PlantFile,
    strategy: Annotated[
        list[_Strategy] | None,
        typer.Option(
            metavar="NAME",
            help=f"One of {', '.join(_SEEKING)}. May be repeated. By default, all.",
        ),
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(metavar="N", help="By default, enough dither periods to settle in."),
    ] = None,
    diurnal: Annotated[
        bool, typer.Option("--diurnal", help="Give the load a made-up daily pattern.")
    ] = False,
    noise: Annotated[
        float, typer.Option(metavar="SHARE", help="Of each sensor's reading, such as 0.02.")
    ] = 0.0,
    twin_error: Annotated[
        float,
        typer.Option(metavar="SHARE", help="Make the twin's key parameters wrong, such as by 0.2."),
    ] = 0.0,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Of the noise, and of the twin error's signs.")
    ] = 0,
    parameters: ParametersFile = None,
    out: Out = Path("out"),
) -> None:
    """Seek the cheapest way to keep a virtual activated-sludge plant within its limits.

    Runs the gateway and the controller in automatic, and judges them by a brute-force sweep. No
    real plant is touched. Writes trajectory.csv, summary.json and report.html.
    """
    if days is not None and not _LEAST_DAYS <= days <= _MOST_DAYS:
        raise InputError(f"--days must be from {_LEAST_DAYS} to {_MOST_DAYS:,}")
    for option, share in (("--noise", noise), ("--twin-error", twin_error)):
        if not 0 <= share <= _MOST_ERROR:
            raise InputError(f"{option} is a share from 0 to {_MOST_ERROR}; for 2%, write 0.02")
    if seed < 0:
        raise InputError("--seed must be zero or more")
    plant = load_sludge_plant("seek", plant_file, parameters)

    from clearwell.processes.activated_sludge.seek.report import OUTPUTS, write_outputs
    from clearwell.processes.activated_sludge.seek.trial import Trial, run_trial
    from clearwell.progress import progress
    from clearwell.report.outputs import check_folder

    try:
        trial = Trial(plant, diurnal, noise, twin_error, seed)
    except InputError as error:
        raise InputError(f"{plant_file}: {error}") from error
    check_folder(out, OUTPUTS, plant_inputs(plant_file, plant, parameters))
    strategies = [name for name in _SEEKING if not strategy or name in strategy]
    sweep, loops = run_trial(trial, strategies, days, progress)
    summary = write_outputs(trial, sweep, loops, out)
    verdicts = [f"{name}: {result['verdict']}" for name, result in summary["strategies"].items()]
    show_result(summary, out, lines=[*summary["verdict"]["details"], *verdicts])
