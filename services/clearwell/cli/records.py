"""What the commands that study a plant share: its file, its records, and printing a result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from clearwell.cli.settings import HistoryConnection
from clearwell.errors import InputError

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant
    from clearwell.tables.records import Records

P = TypeVar("P", bound="Plant")
PlantFile = Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file (TOML).")]
_TABLES_HELP = "Readings, lab results and outlooks: CSV files, workbooks or folders of them."
Tables = Annotated[list[Path], typer.Argument(metavar="TABLE", help=_TABLES_HELP)]
OptionalTables = Annotated[list[Path] | None, typer.Argument(metavar="TABLE", help=_TABLES_HELP)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")]
ParametersFile = Annotated[
    Path | None,
    typer.Option(
        "--parameters",
        metavar="FILE",
        help="Calibrated values, as clearwell calibrate writes them. By default, those in the "
        "plant's parameters_file, if it names one.",
    ),
]


@dataclass(frozen=True)
class RecordSource:
    """The options that choose a command's records: tables, or a period of the history."""

    tables: OptionalTables = None
    since: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Read InfluxDB from this time, not tables."),
    ] = None
    until: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="The end of the period. By default, now."),
    ] = None

    def period(self, plant: "Plant") -> tuple[int, int]:
        """Return the period as (start, end], in seconds since 1970 UTC."""
        from clearwell.plant.clock import parse_time
        from clearwell.runtime import wall

        zone = plant.clock.zone
        end = parse_time("--to", self.until, zone) if self.until else int(wall.now())
        return parse_time("--from", self.since or "", zone) - 1, end

    def read(
        self, plant: "Plant", connections: HistoryConnection, backfill: bool = True
    ) -> "Records":
        """Return the records in the tables, or in the history with or without its `backfill`."""
        if bool(self.tables) == bool(self.since) or (self.until and not self.since):
            raise InputError("give either tables, or --from and perhaps --to to read the history")
        if self.tables:
            from clearwell.tables.read import read_records

            return read_records(plant, self.tables)

        from clearwell.replay.history import read_history

        with connections.history() as history:
            return read_history(history, plant, *self.period(plant), backfill)


def plant_inputs(plant_file: Path, plant: "Plant", parameters: Path | None) -> list[Path]:
    """Return the files that `plant` was loaded from."""
    if parameters is None and plant.parameters_file is not None:
        parameters = plant_file.parent / plant.parameters_file
    return [plant_file, *([parameters] if parameters else [])]


def warn(warnings: Sequence[str]) -> None:
    """Print warnings on standard error."""
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


def load_kind(
    plant_file: Path,
    kind: type[P],
    wanted: str,
    hint: str,
    *,
    forecasting: bool = False,
    parameters: Path | None = None,
) -> P:
    """Load the plant file of a command that takes one kind of process alone.

    `wanted` and `hint` make the refusal: 'seek takes an "activated-sludge" plant', "use ...".
    """
    from clearwell.plant.file import load_plant

    plant = load_plant(plant_file, forecasting, parameters)
    if not isinstance(plant, kind):
        raise InputError(f'{plant_file}: kind: {wanted}, and this one is "{plant.kind}"; {hint}')
    return plant


def show_result(
    summary: Mapping[str, Any],
    out: Path,
    warned: Sequence[str] = (),
    lines: Sequence[str] | None = None,
) -> None:
    """Print the warnings not yet `warned` of, the verdict, and where the report is.

    `lines` take the place of the verdict's details.
    """
    warn([warning for warning in summary["warnings"] if warning not in warned])
    typer.secho(f"\n{summary['verdict']['headline']}", bold=True)
    typer.echo("\n".join(summary["verdict"]["details"] if lines is None else lines))
    typer.echo(f"\nOpen {out / 'report.html'} in a browser.")
