"""Tables of an activated-sludge plant's influent and settings, read into a schedule."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clearwell.errors import InputError
from clearwell.models.sludge.dynamic import MOST_DAYS, Schedule
from clearwell.models.sludge.flowsheet import Flowsheet, check_settings
from clearwell.models.sludge.influent import (
    MOST_PARTICULATE,
    measurable,
    organic,
    overridden,
    scheduled,
)
from clearwell.models.sludge.kinetics import total
from clearwell.models.sludge.layout import INFLUENT, WASTE
from clearwell.plant.clock import DAY
from clearwell.plant.signals import Signal
from clearwell.plant.tables import OnlineTable
from clearwell.processes.activated_sludge.tables import influent_times
from clearwell.processes.activated_sludge.tables.influent_columns import (
    InfluentVocabulary,
    InputColumn,
    in_model_unit,
)
from clearwell.tables.files import File, NoTableError, read_files, read_sheets
from clearwell.tables.header import Column, Header
from clearwell.tables.header_detection import (
    confirm_header,
    header_at,
    header_rows,
    is_chosen,
    no_such_sheet,
    note_other_sheets,
    possible_tables,
)
from clearwell.tables.numbers import read_numbers
from clearwell.tables.pivot import pivot_tags
from clearwell.tables.records import Floats
from clearwell.tables.sheets import Sheet
from clearwell.tables.table import Table
from clearwell.tables.values import LARGE_SHARE
from clearwell.wording import count, few, quote

_FLOW = f"{INFLUENT} Q"
_MOST_FLOW_RATIO = 3.0  # times the plant's mean flow, either way; wet weather stays within it
# How far a measurement may be from the sum of its components.
_RELATIVE_TOLERANCE = 0.05
_ABSOLUTE_TOLERANCE = 0.05  # g/m3

_SAME_TIME = 1e-6  # days
_MOST_LISTED = 12  # columns, in a message
_LONG_STEP = 10  # times the median

_LONG_GAP = 2.0  # days


@dataclass(frozen=True)
class InfluentNotes:
    """What was read from one table, and what was noticed on the way."""

    name: str
    columns: dict[str, str]  # the header of each quantity that the table gives
    constant: tuple[str, ...]  # the parts of the influent that stay as in the plant file
    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # those of the notes that deserve the terminal, with the file's name
    start: float | None = None  # of day 0, in seconds since 1970 UTC, if it has timestamps


class _FileSchedule(NamedTuple):
    """One file's rows."""

    table: Table
    start: float | None  # in seconds since 1970, if they have timestamps
    schedule: Schedule
    columns: dict[str, str]


def read_influent(
    flowsheet: Flowsheet,
    path: Path,
    settings: OnlineTable,
    signals: Mapping[str, Signal] | None = None,
    zone: str = "UTC",
) -> tuple[Schedule, InfluentNotes]:
    """Return the schedule in the table at `path`, or in a folder's tables, and notes on it.

    `settings`, `signals` and `zone` are the plant file's.
    """
    signals = signals or {}
    vocabulary = InfluentVocabulary(flowsheet.layout, signals)
    named = [name for signal in signals.values() for name in signal.column or ()]
    expected = [name for name in named if isinstance(name, str)]

    def read(file: File) -> _FileSchedule:
        sheets = read_sheets(file, expected)
        table = _find_table(sheets, settings, zone, vocabulary)
        if table is None:
            raise _nothing_usable(flowsheet, next(s for s in sheets if s.cells.size))
        return _file_schedule(table, flowsheet, settings, vocabulary)

    parts, skipped = read_files([path], read)
    parts.sort(key=lambda part: part.start or part.schedule.days[0])
    schedule = _concatenated(parts)
    notes = [
        f"{part.table.sheet.file}: {note}" if len(parts) > 1 else note
        for part in parts
        for note in (*part.table.sheet.notes, *part.table.notes)
    ]
    return schedule, InfluentNotes(
        path.name if len(parts) > 1 else parts[0].table.sheet.file,
        parts[0].columns,
        tuple(_constant_inputs(flowsheet, parts[0].columns)),
        (*skipped, *notes),
        (*skipped, *(warning for part in parts for warning in part.table.warnings)),
        parts[0].start,
    )


def _find_table(
    sheets: Sequence[Sheet], settings: OnlineTable, zone: str, vocabulary: InfluentVocabulary
) -> Table | None:
    """Return the rows under the header that has the most known columns."""
    chosen = [sheet for sheet in sheets if is_chosen(sheet, settings)]
    if not chosen:
        raise no_such_sheet(sheets, "online", settings)
    units = influent_times.HEADER_UNITS | {signal.unit for signal in vocabulary.signals.values()}
    tables = (table for sheet in chosen for table in possible_tables(sheet, settings, zone, units))
    scores = {table: score for table in tables if (score := vocabulary.score(table.names))}
    if not scores:
        return None
    table = confirm_header(max(scores, key=lambda table: scores[table]))
    _require_rows(table)
    note_other_sheets(table, scores)
    return pivot_tags(table, table.listing) if table.listing else table


def _file_schedule(
    table: Table, flowsheet: Flowsheet, settings: OnlineTable, vocabulary: InfluentVocabulary
) -> _FileSchedule:
    time = influent_times.time_column(table, settings, vocabulary)
    start, days, given = _read_columns(table, flowsheet, time, vocabulary.sources(table, time))
    try:
        schedule = scheduled(flowsheet, days, {source.quantity: v for source, v in given.items()})
        check_settings(flowsheet.layout, schedule.rows)
    except InputError as error:
        raise InputError(f"{table.sheet.name}: {error}") from error
    _check_measurements(table, flowsheet, schedule, given)
    _check_flow(table, flowsheet, schedule, next((s for s in given if s.quantity == _FLOW), None))
    headers = {source.quantity: source.column.name for source in given}
    return _FileSchedule(table, start, schedule, headers)


def _read_columns(
    table: Table, flowsheet: Flowsheet, time: Column, sources: list[InputColumn]
) -> tuple[float | None, Floats, dict[InputColumn, Floats]]:
    """Return the first timestamp if there are such, the days, and each usable column, gapless."""
    columns, units = [source.column for source in sources], flowsheet.layout.units
    start, days = influent_times.read_days(table, time, columns)
    if start is None:
        columns = [time, *columns]
    else:
        table.note(f"Day 0 is {table.quoted(int(days.argmin()), time)}.")
    _require_rows(table)
    numbers, given = read_numbers(table, columns), {}
    for source in sources:
        cells = numbers[source.column]
        values = in_model_unit(table, source, cells, units[source.quantity])
        if np.isnan(values).all():
            table.warn(f"Left out {quote(source.column.name)}: it holds no readings.")
        else:
            given[source] = values
    if not given:
        raise _nothing_usable(flowsheet, table.sheet, table.header)
    if bare := [s for s in given if not s.unit and units[s.quantity] != "-"]:
        taken = ", ".join(f"{quote(s.column.name)} in {units[s.quantity]}" for s in bare)
        table.note(f"Where the header states no unit, took the model's: {taken}.")
    days, given = _sort_and_merge(table, time, days, given)
    _require_rows(table)
    _check_span(table, time, days)
    return start, days, {s: _interpolate_gaps(table, s, days, v) for s, v in given.items()}


def _sort_and_merge(
    table: Table, time: Column, days: Floats, columns: dict[InputColumn, Floats]
) -> tuple[Floats, dict[InputColumn, Floats]]:
    """Return the rows sorted, with each time once. `table` keeps just those, in that order.

    Rows of one time must agree exactly, whereas a plant's records may differ by rounding.
    """
    if (out_of_order := np.diff(days, prepend=-np.inf) < 0).any():
        table.note(
            f"Sorted the rows by time; {table.example(out_of_order, time)} was out of order."
        )
    order = np.argsort(days, kind="stable")
    table.kept, days = table.kept[order], days[order]
    new = np.diff(days, prepend=-np.inf) > 0
    starts, group = np.flatnonzero(new), np.cumsum(new) - 1
    merged = {}
    for source, unsorted in columns.items():
        values = unsorted[order]
        merged[source] = np.fmax.reduceat(values, starts)
        if (lower := values < merged[source][group]).any():
            same_time = group == group[lower.argmax()]
            pair = lower.argmax(), np.nanargmax(np.where(same_time, values, np.nan))
            earlier, later = sorted(map(int, pair))
            raise table.error(
                later,
                source.column,
                f"has the time of row {table.rows[earlier]} but another value; keep one of them",
            )
    table.note_rows("Merged {}", ~new, time, "repeated row")
    table.keep(new)
    return days[new], merged


def _interpolate_gaps(table: Table, source: InputColumn, days: Floats, values: Floats) -> Floats:
    """Return `values` interpolated linearly across the gaps, and held flat at either end."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    longest = np.diff(np.concatenate([days[:1], days[~gaps], days[-1:]])).max()
    table.note(
        f"Interpolated {count(gaps.sum(), 'empty cell')} in {quote(source.column.name)}, first in "
        f"row {table.rows[gaps.argmax()]}; the longest gap is {longest:.3g} d.",
        warn=longest > max(_LONG_GAP, LARGE_SHARE * (days[-1] - days[0])),
    )
    return np.asarray(np.interp(days, days[~gaps], values[~gaps]))


def _concatenated(parts: Sequence[_FileSchedule]) -> Schedule:
    """Put files that follow each other end to end. One may repeat the last time of another."""
    first = parts[0]
    days, rows = [first.schedule.days], [first.schedule.rows]
    for before, part in pairwise(parts):
        both = f"{before.table.sheet.name} and {part.table.sheet.name}"
        same_time_basis = (part.start is None) == (first.start is None)
        if part.columns.keys() != first.columns.keys() or not same_time_basis:
            raise InputError(f"{both} differ in their columns; name one table, not the folder")
        part_days = part.schedule.days + ((part.start or 0) - (first.start or 0)) / DAY
        if (gap := part_days[0] - days[-1][-1]) < -_SAME_TIME:
            raise InputError(f"{both} overlap in time; name one table, not the folder")
        if part_days[-1] - days[0][0] > MOST_DAYS:
            raise InputError(f"{part.table.sheet.name}: a run lasts {MOST_DAYS:,g} d at most")
        if gap > max(1, _LONG_STEP * np.median(np.diff(part_days))):
            part.table.warn(f"The {gap:.3g} d before its first row were interpolated.")
        new = slice(1 if gap < _SAME_TIME else 0, None)
        days.append(part_days[new])
        rows.append(part.schedule.rows[new])
    return Schedule(np.concatenate(days), np.concatenate(rows))


def _constant_inputs(flowsheet: Flowsheet, given: Collection[str]) -> list[str]:
    """Return the parts of the influent that none of the `given` quantities moves."""
    model = flowsheet.layout.model
    names = {quantity.removeprefix(f"{INFLUENT} ") for quantity in given}
    names -= set(overridden(model, names))
    varied = names | {name for measure, name in model.known_as.items() if measure in names}
    if names & {"COD", "TSS"}:
        scaled = {n for n in organic(model) if "COD" in names or n in model.names[model.solubles :]}
        varied |= scaled | {n for n, (carrier, _) in model.carried.items() if carrier in scaled}
    known_as = {name: measure for measure, name in model.known_as.items()}
    return [known_as.get(n, n) for n in ("Q", "temperature", *model.names) if n not in varied]


def _check_measurements(
    table: Table, flowsheet: Flowsheet, schedule: Schedule, given: Mapping[InputColumn, Floats]
) -> None:
    """Warn where the model cannot reproduce a measurement such as COD or TSS."""
    layout, model = flowsheet.layout, flowsheet.layout.model
    sources = {source.quantity.removeprefix(f"{INFLUENT} "): source for source in given}
    components = {n: schedule.rows[:, layout.settings[f"{INFLUENT} {n}"]] for n in model.names}
    unused, measures = overridden(model, sources), model.measures(flowsheet.parameters)
    for name in (name for name in measurable(model) if name in sources):
        source, modelled = sources[name], total(components, measures[name])
        stated = given[source]
        if name in unused:
            table.note(f"{quote(source.column.name)} is not used: components in the table set it.")
            tolerance = _RELATIVE_TOLERANCE * stated + _ABSOLUTE_TOLERANCE
            if (disagrees := np.abs(modelled - stated) > tolerance).any():
                rows = table.describe_rows(disagrees, source.column)
                table.warn(
                    f"{name} disagrees with the components in {rows}, where "
                    f"they make {modelled[disagrees.argmax()]:.4g}. The components are used."
                )
        elif name == "TSS" and (short := modelled < stated * (1 - 1e-6)).any():
            table.warn(
                f"TSS would need over {MOST_PARTICULATE:.0%} of the COD in "
                f"{table.describe_rows(short, source.column)}. {model.name} has no mineral solids, "
                f"so it was given less: {modelled[short.argmax()]:.4g} g/m3 in that row."
            )


def _check_flow(
    table: Table, flowsheet: Flowsheet, schedule: Schedule, source: InputColumn | None
) -> None:
    """Warn of a flow far from the plant's mean, or below the waste flow."""
    layout, waste = flowsheet.layout, flowsheet.layout.streams[1]
    flow = schedule.rows[:, layout.settings[_FLOW]]
    median_flow = float(np.median(flow))
    if source and not 1 / _MOST_FLOW_RATIO < median_flow / flowsheet[_FLOW] < _MOST_FLOW_RATIO:
        fix = "Check its unit" if source.unit else 'State its unit, as in "Q [L/s]" or "Q [m3/h]"'
        table.warn(
            f"The flow in {source.column.label} is typically {median_flow:,.5g} m3/d, but the "
            f"plant's mean flow is {flowsheet[_FLOW]:,.5g} m3/d. {fix}."
        )
    wasted = schedule.rows[:, layout.settings[waste.setting]]
    if (capped := flow < wasted * (flow if waste.set_by == "ratio" else 1)).any():
        table.warn(
            f"The flow is below the {WASTE} flow in {count(capped.sum(), 'row')}, first row "
            f"{table.rows[capped.argmax()]}. The tanks stay full, so only what comes in is wasted."
        )


def _require_rows(table: Table) -> None:
    if len(table) < 2:
        raise InputError(
            f"{table.sheet.name}: has {count(len(table), 'time')} under its header; "
            "a run needs at least two rows, at different times"
        )


def _check_span(table: Table, time: Column, days: Floats) -> None:
    if days[-1] - days[0] > MOST_DAYS:
        raise table.error(
            len(days) - 1,
            time,
            f"is {days[-1] - days[0]:,.6g} days after row {table.rows[0]}, and a run lasts "
            f'{MOST_DAYS:,g} at most; check both times, and their unit, as in "time [min]"',
        )
    steps = np.diff(days)
    if steps.max() > _LONG_STEP * np.median(steps):
        table.note(
            f"There are no rows for {steps.max():.3g} d after row {table.rows[steps.argmax()]}; "
            "the influent was interpolated.",
            warn=steps.max() > 1,
        )


def _nothing_usable(flowsheet: Flowsheet, sheet: Sheet, header: Header | None = None) -> InputError:
    model = flowsheet.layout.model
    rows = header_rows(sheet) or range(1)
    header = header or header_at(sheet, rows.start, len(rows), ())
    listed = few([column.name for column in header.columns], _MOST_LISTED)
    return NoTableError(
        f"{sheet.name}: has no usable column among {listed}. Beside the time, an {INFLUENT} table "
        f"needs numbers under a header such as Q, temperature, {', '.join(measurable(model))}, "
        f"or a component of {model.name} ({model.known_as['NH4-N']})"
    )
