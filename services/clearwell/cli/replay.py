"""`clearwell replay` and `clearwell demo`."""

from datetime import datetime, tzinfo
from pathlib import Path
from typing import Annotated

import typer

from clearwell.errors import InputError

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]


def replay(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file (TOML).")],
    tables: Annotated[
        list[Path],
        typer.Argument(
            metavar="TABLE...",
            help="Readings, lab results and outlooks: CSV or xlsx, in any order.",
        ),
    ],
    score_from: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Score the forecasts issued from this ISO 8601 date or time on. It is in the "
            "plant's zone unless it has an offset. By default all are scored.",
        ),
    ] = None,
    out: Out = Path("out"),
) -> None:
    """Forecast through a plant's records, and see whether the twin beats "no change".

    The twin learns only from the past. Writes forecasts.csv, summary.json and report.html.
    """
    from clearwell.plant.file import load_plant

    plant = load_plant(plant_file)
    start = None if score_from is None else _time(score_from, plant.clock.zone)

    from clearwell.cli.progress import progress
    from clearwell.replay.feed import steps_of
    from clearwell.replay.tables import read_records

    records = read_records(plant, tables)
    steps = steps_of(plant, records)
    last = plant.clock.end(steps[-1] - plant.horizon_steps)
    if start is not None and start > last:
        raise InputError(
            f"--score-from {score_from} leaves nothing to score: the last forecast with an outcome "
            f"in the records is issued at {plant.clock.local(last).isoformat()}"
        )

    from clearwell.replay import run
    from clearwell.report.folder import check_folder, write_files
    from clearwell.report.replay import OUTPUTS, replay_outputs

    check_folder(out, OUTPUTS, inputs=[plant_file, *tables])
    _warn(list(records.warnings))
    with progress(f"Replaying {len(steps):,} steps", len(steps)) as advance:
        trace = run.replay(plant, records, advance)
    summary, texts = replay_outputs(trace, records, start)
    write_files(out, texts)

    _warn([warning for warning in summary["warnings"] if warning not in records.warnings])
    typer.secho(f"\n{summary['verdict']['headline']}", bold=True)
    typer.echo("\n".join(summary["verdict"]["details"]))
    typer.echo(f"\nOpen {out / 'report.html'} in a browser.")


def demo(out: Out = Path("out/demo")) -> None:
    """Replay four simulated months of a virtual waterworks.

    Its plant file and tables go in DIR/demo-inputs, as a pattern for your own.
    """
    from clearwell.replay.demo import demo_files
    from clearwell.report.folder import write_files

    inputs, texts = out / "demo-inputs", demo_files()
    # People are told to start from these files, so an edited one is somebody's work.
    plant_file = inputs / "plant.toml"
    if plant_file.is_file() and plant_file.read_bytes() != texts["plant.toml"].encode():
        raise InputError(f"{plant_file} has been edited; move it, or choose another --out")
    write_files(inputs, texts)
    typer.echo(f"Simulated a virtual waterworks. Its plant file and tables are in {inputs}.")
    replay(plant_file, [inputs / name for name in texts if name.endswith(".csv")], out=out)


def _time(text: str, zone: tzinfo) -> int:
    try:
        time = datetime.fromisoformat(text.strip())
        return int((time if time.tzinfo else time.replace(tzinfo=zone)).timestamp())
    except (ValueError, OverflowError):
        raise InputError(
            f"--score-from: cannot read {text!r}; write it as 2021-07-01 or 2021-07-01T06:00"
        ) from None


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
