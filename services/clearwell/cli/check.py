"""`clearwell check`."""

import shutil
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clearwell.cli.client import DEFAULT_STATE, State
from clearwell.cli.records import OptionalTables, PlantFile
from clearwell.errors import InputError
from clearwell.wording import printable

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant

_QUICK_READINGS = 200_000  # the gateway checks so many in a second or two


def check(
    plant_file: PlantFile,
    tables: OptionalTables = None,
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="PLANT",
            help="The plant file in use, or its folder. By default, that of the --state folder.",
        ),
    ] = None,
    state: State = DEFAULT_STATE,
) -> None:
    """Say what was read from tables, converted, flagged and left out.

    Reads them as replay does and runs the gateway's checks, but forecasts and writes nothing.
    For an activated-sludge plant it takes influent tables and surveys too.

    Without tables, it says what putting this file into use would cost a running plant.
    """
    if tables:
        _show(_tables(plant_file, tables))
    if against or not tables:
        _show(_cost(plant_file, against, state))


def _cost(plant_file: Path, against: Path | None, state: Path) -> list[str]:
    from clearwell.plant.file import load_plant
    from clearwell.plant.fleet import load_plants, saved_plants
    from clearwell.plant.output_validation import find_clash
    from clearwell.runtime.changes import Change
    from clearwell.runtime.live.acl import shared_topics
    from clearwell.runtime.topics import SERVICES

    running = load_plants([against]) if against else saved_plants(state / s for s in SERVICES)
    new = load_plant(plant_file, forecasting=bool(running))
    lines = [f"{plant_file} is valid.", *(f"Warning: {text}" for text in new.objections())]
    if not running:
        return [*lines, "Give tables to see how they are read, or --against the file in use."]
    # A file that is named is the one to be replaced, whatever its id.
    after = {**({} if against and against.is_file() else running), new.id: new}
    if clash := find_clash({name: plant.sources for name, plant in after.items()}):
        raise InputError(f"{plant_file}: {clash.plant}: {clash.key}: {clash.problem}")
    if shared := shared_topics(after.values()).get(new.id):
        lines.append("Warning: {1} may publish on its topic {0} too.".format(*shared))
    if new.id not in running:
        return [*lines, f"{new.id} is a new plant. It starts untrained."]
    old = running[new.id]
    change = Change(old, new)
    is_same = old.model_dump(warnings=False) == new.model_dump(warnings=False)
    if is_same and not (change.retrains or change.control_keys):  # as another order may
        return [*lines, f"{new.id} runs with these settings already."]
    costs = change.consequences() or ["Nothing that it has learned is lost."]
    if old.actuators and not change.control_keys:
        costs.append("What is in automatic stays so.")
    return [*lines, f"If {new.id} takes it up:", *(f"  {cost}" for cost in costs)]


def _tables(plant_file: Path, tables: list[Path]) -> list[str]:
    from clearwell.plant import registry
    from clearwell.plant.file import load_plant
    from clearwell.tables.files import NoTableError

    plant = load_plant(plant_file, forecasting=False)
    lines: list[str]
    if not plant.signals:
        lines = registry.part(plant.kind, "check")(plant, tables)
    else:
        try:
            lines = _records(plant, tables)
        except InputError as refusal:
            try:  # they may be in a form of the kind's own
                lines = registry.part(plant.kind, "check")(plant, tables)
            except InputError:
                raise refusal from None
            if not isinstance(refusal, NoTableError):
                lines.append(f"Replay would refuse: {refusal}")
    return lines


def _records(plant: "Plant", tables: list[Path]) -> list[str]:
    from clearwell.progress import progress
    from clearwell.replay.checking import run_checks
    from clearwell.replay.feed import steps_of
    from clearwell.report.check import records_lines
    from clearwell.tables.read import read_records

    records = read_records(plant, tables, detailed=True)
    steps = len(steps_of(plant, records))
    quick = max(steps, len(records.times)) * len(plant.signals) < _QUICK_READINGS
    with progress("Checking", steps, shown=not quick) as advance:
        checked = run_checks(plant, records, advance)
    head = f"{plant.title}: {plant.kind}, times in {plant.time_zone}\n"
    return [head, *records_lines(records, checked)]


def _show(lines: Iterable[str]) -> None:
    width = max(shutil.get_terminal_size((100, 24)).columns, 60)
    for text in lines:
        line = printable(text.strip("\n"))
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        # A row of a table has runs of space, and must stay on its line.
        is_row = "  " in line.strip()
        line = line if is_row else textwrap.fill(line, width, subsequent_indent=indent)
        before = "\n" if text.startswith("\n") else ""
        after = "\n" if text.endswith("\n") else ""
        typer.echo(before + line + after)
