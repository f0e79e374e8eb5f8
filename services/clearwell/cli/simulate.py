"""`clearwell simulate`: run an activated-sludge plant through an influent."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clearwell.cli.records import (
    Out,
    ParametersFile,
    PlantFile,
    load_kind,
    plant_inputs,
    show_result,
    warn,
)
from clearwell.errors import InputError
from clearwell.processes.activated_sludge.strategies import STRATEGIES
from clearwell.wording import did_you_mean, quote

if TYPE_CHECKING:
    from clearwell.processes.activated_sludge.config import ActivatedSludgePlant

_MOST_ERROR = 0.5


def simulate(
    plant_file: PlantFile,
    influent: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Flow, concentrations and settings over time: a CSV file, a workbook or a folder "
            "of them. By default, a made-up daily pattern around the plant's constant influent.",
        ),
    ] = None,
    lead_in: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="TABLE",
            help="An influent table, or a folder of them, to run first in place of any warm-up. "
            "May be repeated.",
        ),
    ] = None,
    control: Annotated[
        str | None,
        typer.Option(
            metavar="STRATEGY",
            help="Run the services in automatic, beside the default loops. One of "
            f"{', '.join(STRATEGIES)}.",
        ),
    ] = None,
    twin_error: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="Start the twin's key parameters wrong, such as by 0.2."
        ),
    ] = 0.0,
    flat_price: Annotated[
        bool,
        typer.Option(
            "--flat-price", help="Tell the controller one price, but bill the true tariff."
        ),
    ] = False,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Of the sensors' noise, and the twin error's signs.")
    ] = 0,
    parameters: ParametersFile = None,
    out: Out = Path("out"),
) -> None:
    """Simulate an activated-sludge plant, and judge its effluent against the limits.

    Finds the steady state under the plant's constant influent, then makes one pass of the table.
    Writes trajectory.csv, summary.json and report.html.
    """
    for option, value in (
        ("--twin-error", twin_error),
        ("--flat-price", flat_price),
        ("--seed", seed),
    ):
        if value and control is None:
            raise InputError(f"{option} goes with --control")
    if control is not None and control not in STRATEGIES:
        fix = did_you_mean(control, STRATEGIES, f"use one of {', '.join(STRATEGIES)}")
        raise InputError(f"--control: there is no strategy {quote(control)}; {fix}")
    if not 0 <= twin_error <= _MOST_ERROR:
        raise InputError(f"--twin-error is a share from 0 to {_MOST_ERROR}; for 20%, write 0.2")
    if seed < 0:
        raise InputError("--seed must be zero or more")
    plant = load_sludge_plant("simulate", plant_file, parameters)

    from clearwell.processes.activated_sludge.simulate.benchmark import Benchmark
    from clearwell.processes.activated_sludge.simulate.report import (
        OUTPUTS,
        write_comparison,
        write_outputs,
    )
    from clearwell.processes.activated_sludge.simulate.simulation import (
        plan_simulation,
        run_simulation,
    )
    from clearwell.progress import progress
    from clearwell.report.outputs import check_folder

    plan = plan_simulation(plant, influent, lead_in or [])
    tables = [path for path in (*(lead_in or []), influent) if path]
    check_folder(out, OUTPUTS, inputs=[*plant_inputs(plant_file, plant, parameters), *tables])
    warn(plan.table_warnings)
    if control is None:
        with progress(f"Simulating {plan.days:,} d", plan.days) as advance:
            simulation = run_simulation(plan, advance)
        summary = write_outputs(simulation, out)
    else:
        try:
            benchmark = Benchmark(plan, control, seed, twin_error, flat_price)
        except InputError as error:
            raise InputError(f"{plant_file}: {error}") from error
        outcomes = []
        for case, name in (
            (benchmark, f"{control} control"),
            (benchmark.baseline, "default loops"),
        ):
            with progress(f"Simulating {case.days:,} d, {name}", case.days) as advance:
                outcomes.append(case.run(advance))
        summary = write_comparison(benchmark, outcomes[0], outcomes[1], out)
    show_result(summary, out, warned=plan.table_warnings)


def load_sludge_plant(
    command: str, plant_file: Path, parameters: Path | None
) -> "ActivatedSludgePlant":
    """Return the plant of a `command` that takes an activated-sludge plant alone."""
    from clearwell.processes.activated_sludge.config import ActivatedSludgePlant

    wanted = f'{command} takes an "activated-sludge" plant'
    hint = "use clearwell replay for its records"
    return load_kind(plant_file, ActivatedSludgePlant, wanted, hint, parameters=parameters)
