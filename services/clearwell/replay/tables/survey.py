"""Measurements along an activated-sludge plant, in tables that need no [signals]."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from clearwell.calibrator.sludge import Series
from clearwell.errors import InputError
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, suggestion
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.replay.tables import influent_times
from clearwell.replay.tables.files import File, NoTableError, read_files, read_sheets
from clearwell.replay.tables.header import Column
from clearwell.replay.tables.influent_columns import Source, bare_name, plain
from clearwell.replay.tables.numbers import read_numbers
from clearwell.replay.tables.recognise import recognise, unrecognised
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.survey_forms import Form, find_form
from clearwell.replay.tables.survey_names import Names
from clearwell.replay.tables.survey_values import settle_cod, values_of
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wanted import wanted
from clearwell.replay.tables.wording import few, quote

Clock = Literal["none", "counted", "stamped"]

_LABELS = ("simulated", "madeupinfluent", "date", "time", "sample", "note", "notes", "")


@dataclass(frozen=True, eq=False)
class Survey:
    """One table, in the model's units. Its days are as counted, or since 1970 UTC."""

    name: str
    series: list[Series]
    clock: Clock
    observes: bool  # or only drives the model
    simulated: bool
    notes: list[str]
    warnings: list[str]


def read_surveys(plant: Plant, paths: Sequence[Path]) -> list[Survey] | None:
    """Read the tables at `paths`, or return None if they are records as [signals] describes."""
    names = Names(plant.works.layout)
    expected = [name for item in wanted(plant, "online") for name in item.names]

    def read(file: File) -> Form | str:
        """Return the file's form, or its name if it holds records."""
        sheets = read_sheets(file.path, file.name, [*expected, *names.layout.tanks])
        if form := find_form(plant, names, sheets):
            return form
        if plant.signals and any(recognise(plant, sheet) is not None for sheet in sheets):
            return file.name
        tank = names.layout.tanks[-1]
        problem = f"{file.name}: has no measurements that can be placed"
        raise NoTableError(
            f"{unrecognised(plant, sheets) if plant.signals else problem}. A survey has a row "
            f"for each place ({INFLUENT}, {tank}, ...) under a header such as place,DO,NH4-N; "
            f'or name each column like "{tank} NH4-N"'
        )

    found, skipped = read_files(paths, read)
    forms = [form for form in found if isinstance(form, Form)]
    if records := [name for name in found if isinstance(name, str)]:
        if by_row := [form for form in forms if form.kind == "rows"]:
            raise InputError(
                f"{by_row[0].table.sheet.name} is a survey, and {records[0]} holds records of "
                "[signals]; calibrate on one, then on the other with --parameters"
            )
        return None
    surveys = [_read(plant, names, form) for form in forms]
    surveys[0].warnings.extend(skipped)
    return surveys


def _read(plant: Plant, names: Names, form: Form) -> Survey:
    table = form.table
    clock: Clock = "none"
    if form.places is not None:
        series = _by_row(table, names, form.places)
    else:
        series, clock = _by_column(plant, table, names, bare=form.kind == "influent")
    series = settle_cod(table, names.layout.tanks, [s for s in series if len(s.values)])
    if not series:
        raise InputError(f"{table.sheet.name}: has no usable number under its header")
    file = table.sheet.file
    return Survey(
        file,
        series,
        clock,
        any(names.observable(s.quantity) for s in series),
        table.header.has(["simulated"]),
        [f"{file}: {note}" for note in (*table.sheet.notes, *table.notes)],
        table.warnings,
    )


def _by_row(table: Table, names: Names, place_column: Column) -> list[Series]:
    header, layout = table.header, names.layout
    sources: dict[str, Source] = {}
    for column in header.columns:
        if found := names.quantity(header, column):
            source = Source(column, *found)
            if (first := sources.setdefault(source.quantity, source)) is not source:
                raise InputError(
                    f"{table.sheet.name}, column {quote(column.name)}: gives {source.quantity}, "
                    f"as {quote(first.column.name)} does; keep one"
                )
    _note_unknown(table, {place_column, *(source.column for source in sources.values())})
    numbers = read_numbers(table, [source.column for source in sources.values()])
    measured = np.any([~np.isnan(cells.values) for cells in numbers.values()], axis=0)
    places = np.full(len(table), "", object)
    for row in np.flatnonzero(measured).tolist():
        text = table.text(row, place_column)
        places[row] = names.place(text, names.heads_places(header, place_column))
        if places[row] is None:
            fix = suggestion(text, layout.places) if text.strip() else "name it in every row"
            raise table.error(row, place_column, f"the plant has no place {quote(text)}; {fix}")

    units = layout.quantity_units | {"Q": "m3/d", "temperature": "degC", "kla": "1/d"}
    series, unused = [], []
    for quantity, source in sources.items():
        unit = units.get(quantity) or layout.units.get(quantity, "g/m3")
        values = values_of(table, source, numbers[source.column], unit)
        given = ~np.isnan(values)
        where = _flow_places(table, names, places, values) if quantity == "Q" else places
        full = np.array([quantity if " " in quantity else names.full(p, quantity) for p in where])
        for name in dict.fromkeys(full[given].tolist()):
            if name in names.drivable or names.observable(name):
                series.append(Series(name, values[given & (full == name)]))
            else:
                unused.append(name)
    _note_unused(table, unused)
    return series


def _flow_places(table: Table, names: Names, places: np.ndarray, flows: Floats) -> np.ndarray:
    """A flow that is the same beside every tank is the plant's, and not what a tank passes on."""
    beside = np.isin(places, [*names.layout.tanks, EFFLUENT]) & ~np.isnan(flows)
    if not beside.any() or not np.isnan(flows[places == INFLUENT]).all():
        return places
    means = [flows[beside & (places == place)].mean() for place in set(places[beside])]
    if max(means) > 1.1 * min(means):
        table.note(f"The flows differ by place; give the plant's in an {INFLUENT} row.", warn=True)
        return places
    table.note(f"Took the flow as the {INFLUENT}'s.")
    return np.where(beside, INFLUENT, places)


def _by_column(plant: Plant, table: Table, names: Names, bare: bool) -> tuple[list[Series], Clock]:
    """With `bare`, it is an influent table as for simulate, whose columns name no place."""
    header, layout = table.header, names.layout
    found = [Source(c, *named) for c in header.columns if (named := names.located(header, c))]
    located = {source.column for source in found}
    for column in (column for column in header.columns if column not in located):
        source = names.influent.source(header, column)
        if source and (bare or source.quantity in (f"{INFLUENT} Q", "temperature")):
            found.append(source)
    try:
        time = influent_times.time_column(table, plant.table, names.influent)
    except InputError:
        time = None
    found = [source for source in found if source.column != time]
    _note_unknown(table, {time, *(source.column for source in found)})

    # In a trajectory the effluent is worked out from the last tank, and would count it twice.
    in_tanks = [s.quantity for s in found if s.quantity.partition(" ")[0] in layout.tanks]
    modelled = any(name.partition(" ")[2] in layout.model.names for name in in_tanks)
    sources: dict[str, Source] = {}
    for source in found:
        name = source.quantity
        repeats = modelled and name.startswith(f"{EFFLUENT} ")
        if name in names.drivable or (names.observable(name) and not repeats):
            first = sources.setdefault(name, source)
            if first is not source and not modelled:
                both = quote(source.column.name), quote(first.column.name)
                table.note("Left out {}: it repeats {}.".format(*both), warn=True)
    _note_unused(table, [source.quantity for source in found if source.quantity not in sources])

    days, clock = _days(table, time)
    numbers = read_numbers(table, [source.column for source in sources.values()])
    series = []
    for name, source in sources.items():
        values = values_of(table, source, numbers[source.column], layout.units[name])
        given = ~np.isnan(values)
        series.append(Series(name, values[given], None if days is None else days[given]))
    return series, clock


def _days(table: Table, time: Column | None) -> tuple[Floats | None, Clock]:
    """Keep the rows that have a time, and return it."""
    if time is None:
        table.note("No column holds a time, so the rows are samples of one steady state.")
        return None, "none"
    start, days = influent_times.read_days(table, time)
    return (days, "counted") if start is None else (days + start / DAY, "stamped")


def _note_unknown(table: Table, known: set[Column | None]) -> None:
    others = [column for column in table.header.columns if column not in known]
    if unknown := [c.name for c in others if plain(bare_name(table.header, c)) not in _LABELS]:
        table.note(
            f"Left out what is no place or quantity of the model: {few(unknown)}.", warn=True
        )


def _note_unused(table: Table, unused: list[str]) -> None:
    if unused:
        table.note(f"Left out what is not measurable, not an input, or a repeat: {few(unused)}.")
