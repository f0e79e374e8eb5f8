"""`clearwell replay` and `clearwell demo`."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from clearwell.cli.settings import Connections
from clearwell.errors import InputError

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant
    from clearwell.replay.run import Runner


@dataclass(frozen=True)
class Route:
    """The options that say whether a replay runs here or through the live services."""

    bus: Annotated[
        bool, typer.Option("--bus", help="Use the running services, apart from their live plants.")
    ] = False
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="With --bus: X times real time. By default, flat out."),
    ] = None
    run: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --bus: a new name for it in InfluxDB.")
    ] = None
    versions_of: Annotated[
        str | None,
        typer.Option(
            metavar="RUN",
            help="Take up each training when another run did, to reproduce it: give its folder, "
            'or "history" for the live run.',
        ),
    ] = None

    def runner(self, plant: "Plant", source: RecordSource, connections: Connections) -> "Runner":
        """Return the function that runs the replay as these options ask."""
        from clearwell.replay.run import run_in_process

        if self.bus:
            return self._on_bus(connections)
        if self.speed is not None or self.run is not None:
            raise InputError("--speed and --run go with --bus")
        if self.versions_of is None:
            return run_in_process
        if self.versions_of == "history" and source.since:
            from clearwell.replay.history import read_versions

            with connections.history() as history:
                versions = read_versions(history, plant, *source.period(plant))
        else:
            from clearwell.replay.compare import versions_of

            versions = versions_of(Path(self.versions_of))
        return partial(run_in_process, versions=versions)

    def _on_bus(self, connections: Connections) -> "Runner":
        from clearwell.plant.fields import IDENTIFIER
        from clearwell.replay.live_bus import run_on_bus
        from clearwell.runtime import wall

        run = self.run or f"run-{wall.now() * 1000:.0f}"
        if not re.fullmatch(IDENTIFIER, run):
            raise InputError("--run: use up to 64 ASCII letters, digits, - and _")
        if self.versions_of is not None:
            raise InputError(
                "--versions-of cannot go with --bus, where trainings end when they end"
            )
        if self.speed is not None and not self.speed > 0:
            raise InputError("--speed must be above 0")
        broker = connections.broker("replay")
        typer.echo(f"This run is {run} in the history.", err=True)
        return partial(run_on_bus, broker=broker, run=run, speed=self.speed)


def replay(
    plant_file: PlantFile,
    *,
    score_from: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Score the forecasts issued from this ISO 8601 date or time on. It is in the "
            "plant's zone unless it has an offset. By default all are scored.",
        ),
    ] = None,
    backfill: Annotated[
        bool,
        typer.Option(
            "--backfill", help="With --from: also take readings that came after their step."
        ),
    ] = False,
    parameters: ParametersFile = None,
    out: Out = Path("out"),
    source: RecordSource,
    route: Route,
    connections: Connections,
) -> None:
    """Forecast through a plant's records, and see whether the twin beats "no change".

    The twin learns only from the past. Writes forecasts.csv, paths.csv, alarms.csv, summary.json
    and report.html. Replaying tables needs no server, and none of the options after --out.
    """
    from clearwell.plant.clock import parse_time
    from clearwell.plant.file import load_plant

    plant = load_plant(plant_file, parameters=parameters)
    if score_from is not None:  # before the tables, which can take long to read
        parse_time("--score-from", score_from, plant.clock.zone)
    records = source.read(plant, connections, backfill)

    from clearwell.report.alarms import alarms_sentence
    from clearwell.report.outputs import check_folder
    from clearwell.report.replay import OUTPUTS, plausibility_warnings

    runner = route.runner(plant, source, connections)
    inputs = [*plant_inputs(plant_file, plant, parameters), *(source.tables or [])]
    check_folder(out, OUTPUTS, inputs)
    warned = [*plausibility_warnings(plant), *records.warnings]
    warn(warned)
    result = clearwell.backtest(
        plant, records, score_from=score_from, progress=True, _runner=runner
    )
    result.save(out)
    summary = result.summary
    alarms = [alarms_sentence(summary["alarms"]), *summary["blind_spots"]]
    lines = [*summary["verdict"]["details"], ""]
    for target in summary["further_targets"]:
        lines += (
            f"{target['signal']}: {target['verdict']['headline']}",
            *target["verdict"]["details"],
            "",
        )
    show_result(summary, out, warned, [*lines, *alarms])


def demo(out: Out = Path("out/demo")) -> None:
    """Replay four simulated months of a virtual waterworks.

    Its plant file and tables go in DIR/demo-inputs, as a pattern for your own.
    """
    from clearwell.processes.disinfection.virtual.demo import demo_files
    from clearwell.report.outputs import write_files

    inputs, texts = out / "demo-inputs", demo_files()
    # People are told to start from these files, so an edited one is somebody's work.
    plant_file = inputs / "plant.toml"
    if plant_file.is_file() and plant_file.read_bytes() != texts["plant.toml"].encode():
        raise InputError(f"{plant_file} has been edited; move it, or choose another --out")
    write_files(inputs, texts)
    typer.echo(f"Simulated a virtual waterworks. Its plant file and tables are in {inputs}.")
    source = RecordSource([inputs / name for name in texts if name.endswith(".csv")])
    replay(plant_file, out=out, source=source, route=Route(), connections=Connections())
