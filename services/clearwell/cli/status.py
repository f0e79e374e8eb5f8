"""`clearwell status`: how each service and plant is doing."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import typer

from clearwell.cli import terminal
from clearwell.cli.client import ClientOptions, sanitise
from clearwell.cli.terminal import AsJson
from clearwell.wording import count, listed_few

if TYPE_CHECKING:
    from clearwell.v1.api_pb2 import GetStatusResponse, PlantSummary, ReplicaSummary

_MOST_PLANTS, _MOST_REMARKS = 20, 10
_TIMEOUT_SECONDS = 10


def status(as_json: AsJson = False, *, options: ClientOptions) -> None:
    """Show each running service, and each plant's measurement, forecast and alarms.

    Exits with 1 if anything needs attention or the API cannot be reached, and otherwise with 0.
    """
    from clearwell.v1.api_pb2 import GetStatusRequest

    with options.client().connect() as stub:
        report = stub.GetStatus(GetStatusRequest(), timeout=_TIMEOUT_SECONDS)
    if as_json:
        terminal.print_json(report)
    else:
        _print_report(report)
    if not report.healthy:
        raise typer.Exit(1)


def _print_report(report: "GetStatusResponse") -> None:
    now = terminal.report_time(report)
    terminal.print_table(
        ["Service", "Replica", "State", "Heard", "Handled", "Set aside", "Problem"],
        [_replica_row(replica, now) for replica in report.replicas],
    )
    troubled = [plant for plant in report.plants if plant.problems]
    shown: Sequence[PlantSummary] = report.plants
    if len(shown) > _MOST_PLANTS:
        shown = sorted(troubled, key=lambda plant: -_worst_severity(plant, now))[:_MOST_PLANTS]
    if shown:
        terminal.print_table(
            ["Plant", "Measured", "Forecast", "For", "Spooled", "Problems"],
            [_plant_row(plant, now) for plant in shown],
        )
    errors = [f"Wrong plant file: {line}" for e in report.file_errors for line in e.splitlines()]
    if len(errors) > _MOST_REMARKS:
        errors[_MOST_REMARKS:] = [f"--json has {len(errors) - _MOST_REMARKS:,} more like these."]
    for line in (
        *errors,
        *_remarks("Note on", ((p.plant, note) for p in report.plants for note in p.notes)),
        *_remarks(
            "Not checked at", ((p.plant, f"{u}.") for p in report.plants for u in p.unchecked)
        ),
    ):
        typer.echo(sanitise(line))
    plants = count(len(report.plants), "plant")
    rest = " --json lists them all." if len(shown) < len(report.plants) else ""
    typer.echo(f"{_verdict(report)} {plants}, {len(troubled):,} with a problem.{rest}")


def _verdict(report: "GetStatusResponse") -> str:
    if not report.healthy:
        return "Needs attention."
    return "All is well." if report.all_is_well else "No problem is known, but not all is checked."


def _worst_severity(plant: "PlantSummary", now: float) -> int:
    from clearwell.safety.alarms import needs_attention

    return max((a.severity for a in plant.alarms if needs_attention(a, now)), default=0)


def _remarks(heading: str, remarks: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Yield a line for each different remark, with the plants that it is about."""
    plants_by_text: dict[str, list[str]] = {}
    for plant, text in remarks:
        plants_by_text.setdefault(text, []).append(plant)
    for text, plants in list(plants_by_text.items())[:_MOST_REMARKS]:
        yield f"{heading} {listed_few(plants, 3)}: {text}"
    if len(plants_by_text) > _MOST_REMARKS:
        yield f"--json has {len(plants_by_text) - _MOST_REMARKS:,} more like these."


def _replica_row(replica: "ReplicaSummary", now: float) -> list[str]:
    from clearwell.v1.api_pb2 import ReplicaState

    row = [
        replica.service,
        f"{replica.shard + 1} of {replica.shards}" if replica.shards else "-",
        terminal.enum_word(ReplicaState, replica.state, "REPLICA_STATE_"),
    ]
    if not replica.HasField("last_heard"):
        return [*row, "never", "-", "-", ""]
    ago = f"{now - replica.last_heard.ToMilliseconds() / 1000:,.0f} s ago"
    return [*row, ago, f"{replica.handled:,}", f"{replica.set_aside:,}", replica.problem]


def _plant_row(plant: "PlantSummary", now: float) -> list[str]:
    forecast, value, time = plant.forecast, "none yet", "-"
    if plant.HasField("forecast"):
        time = terminal.local_time(forecast.time.seconds, plant.time_zone)
        value, places = "no value", terminal.decimals(forecast.value, plant.unit)
        if forecast.HasField("value"):
            value = f"{forecast.value:.{places}f} {plant.unit}".rstrip()
        if forecast.HasField("low"):
            value += f" ({forecast.low:.{places}f} to {forecast.high:.{places}f})"
    measured, problems = terminal.measured(plant, now), "; ".join(plant.problems)
    return [plant.plant, measured, value, time, f"{plant.spooled:,}", problems]
