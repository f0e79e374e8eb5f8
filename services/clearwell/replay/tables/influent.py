"""Tables of an activated-sludge plant's influent and settings, read into a schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clearwell.errors import InputError
from clearwell.models.sludge.dynamic import MOST_DAYS, Schedule
from clearwell.models.sludge.influent import measurable, scheduled
from clearwell.models.sludge.layout import INFLUENT
from clearwell.models.sludge.works import Works, check_settings
from clearwell.plant.clock import DAY
from clearwell.plant.signals import Signal
from clearwell.plant.tables import OnlineTable
from clearwell.replay.tables import influent_checks, influent_times, influent_values
from clearwell.replay.tables.files import File, NoTableError, read_files, read_sheets
from clearwell.replay.tables.framing import (
    header_at,
    header_rows,
    is_chosen,
    no_such_sheet,
    note_other_sheets,
    possible_tables,
    settle,
)
from clearwell.replay.tables.header import Column, Header
from clearwell.replay.tables.influent_columns import Source, Vocabulary
from clearwell.replay.tables.numbers import read_numbers
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.sheets import Sheet
from clearwell.replay.tables.spreading import as_list, spread
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count, few, quote

_SAME_TIME = 1e-6  # days
_LISTED = 12
_LONG_STEP = 10  # times the usual


@dataclass(frozen=True)
class Notes:
    """What was read from one table, and what was noticed on the way."""

    name: str
    columns: dict[str, str]  # the header of each quantity that the table gives
    constant: tuple[str, ...]  # the parts of the influent that stay as in the plant file
    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # those of the notes that deserve the terminal, with the file's name


class _Part(NamedTuple):
    """One file's rows."""

    table: Table
    start: float | None  # in seconds since 1970, if they have timestamps
    schedule: Schedule
    columns: dict[str, str]


def read_influent(
    works: Works,
    path: Path,
    settings: OnlineTable,
    signals: Mapping[str, Signal] | None = None,
    zone: str = "UTC",
) -> tuple[Schedule, Notes]:
    """Read the table at `path`, or those in a folder as one.

    `settings`, `signals` and `zone` are the plant file's.
    """
    signals = signals or {}
    vocabulary = Vocabulary(works.layout, signals)
    named = [name for signal in signals.values() for name in signal.column or ()]
    expected = [name for name in named if isinstance(name, str)]
    units = {*influent_times.PER_DAY, "1/d", "1/h", *(s.unit for s in signals.values())}

    def read(file: File) -> _Part:
        sheets = read_sheets(file.path, file.name, expected)
        table = _table(sheets, settings, zone, vocabulary, units)
        if table is None:
            raise _nothing_usable(works, next(s for s in sheets if s.cells.size))
        return _part(table, works, settings, vocabulary)

    parts, skipped = read_files([path], read)
    parts.sort(key=lambda part: part.start or part.schedule.days[0])
    schedule = _joined(parts)
    notes = [
        f"{part.table.sheet.file}: {note}" if parts[1:] else note
        for part in parts
        for note in (*part.table.sheet.notes, *part.table.notes)
    ]
    return schedule, Notes(
        path.name if parts[1:] else parts[0].table.sheet.file,
        parts[0].columns,
        tuple(influent_checks.constant(works, parts[0].columns)),
        (*skipped, *notes),
        (*skipped, *(warning for part in parts for warning in part.table.warnings)),
    )


def _part(table: Table, works: Works, settings: OnlineTable, vocabulary: Vocabulary) -> _Part:
    time = influent_times.time_column(table, settings, vocabulary)
    start, days, given = _read(table, works, time, vocabulary.sources(table, time))
    try:
        schedule = scheduled(works, days, {source.quantity: v for source, v in given.items()})
        check_settings(works.layout, schedule.rows)
    except InputError as error:
        raise InputError(f"{table.sheet.name}: {error}") from error
    influent_checks.review(table, works, schedule, given)
    return _Part(table, start, schedule, {source.quantity: source.column.name for source in given})


def _joined(parts: Sequence[_Part]) -> Schedule:
    """Put files that follow each other end to end. One may repeat the last time of another."""
    first = parts[0]
    days, rows = [first.schedule.days], [first.schedule.rows]
    for before, part in pairwise(parts):
        both = f"{before.table.sheet.name} and {part.table.sheet.name}"
        if part.columns.keys() != first.columns.keys() or (part.start is None) != (
            first.start is None
        ):
            raise InputError(f"{both} differ in their columns; name one table, not the folder")
        own = part.schedule.days + ((part.start or 0) - (first.start or 0)) / DAY
        if (gap := own[0] - days[-1][-1]) < -_SAME_TIME:
            raise InputError(f"{both} overlap in time; name one table, not the folder")
        if own[-1] - days[0][0] > MOST_DAYS:
            raise InputError(f"{part.table.sheet.name}: a run lasts {MOST_DAYS:,g} d at most")
        if gap > max(1, _LONG_STEP * np.median(np.diff(own))):
            part.table.note(f"The {gap:.3g} d before its first row were interpolated.", warn=True)
        new = slice(int(gap < _SAME_TIME), None)
        days.append(own[new])
        rows.append(part.schedule.rows[new])
    return Schedule(np.concatenate(days), np.concatenate(rows))


def _table(
    sheets: Sequence[Sheet], settings: OnlineTable, zone: str, words: Vocabulary, units: set[str]
) -> Table | None:
    """Return the rows under the header that has the most known columns."""
    chosen = [sheet for sheet in sheets if is_chosen(sheet, settings)]
    if not chosen:
        raise no_such_sheet(sheets, "online", settings)
    tables = (
        as_list(table, units) for s in chosen for table in possible_tables(s, settings, zone, units)
    )
    scores = {table: score for table in tables if (score := words.score(table.names))}
    if not scores:
        return None
    table = settle(max(scores, key=lambda table: scores[table]))
    _require_rows(table, len(table))
    note_other_sheets(table, scores)
    return spread(table, table.listing) if table.listing else table


def _read(
    table: Table, works: Works, time: Column, sources: list[Source]
) -> tuple[float | None, Floats, dict[Source, Floats]]:
    """Return the first timestamp if there are such, the days, and each usable column, gapless."""
    columns, units = [source.column for source in sources], works.layout.units
    start, days = influent_times.read_days(table, time, columns)
    if start is None:
        columns = [time, *columns]
    else:
        table.note(f"Day 0 is {quote(table.text(int(days.argmin()), time))}.")
    _require_rows(table, len(days))
    numbers, given = read_numbers(table, columns), {}
    for source in sources:
        cells = numbers[source.column]
        values = influent_values.converted(table, source, cells, units[source.quantity])
        if np.isnan(values).all():
            table.note(f"Left out {quote(source.column.name)}: it holds no readings.", warn=True)
        else:
            given[source] = values
    if not given:
        raise _nothing_usable(works, table.sheet, table.header)
    if bare := [s for s in given if not s.unit and units[s.quantity] != "-"]:
        taken = ", ".join(f"{quote(s.column.name)} in {units[s.quantity]}" for s in bare)
        table.note(f"Where the header states no unit, took the model's: {taken}.")
    days, given = influent_values.in_order(table, time, days, given)
    _require_rows(table, len(days))
    _check_span(table, time, days)
    return start, days, {s: influent_values.filled(table, s, days, v) for s, v in given.items()}


def _require_rows(table: Table, times: int) -> None:
    if times < 2:
        raise InputError(
            f"{table.sheet.name}: has {count(times, 'time')} under its header; "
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


def _nothing_usable(works: Works, sheet: Sheet, header: Header | None = None) -> InputError:
    model = works.layout.model
    rows = header_rows(sheet) or range(1)
    header = header or header_at(sheet, rows.start, len(rows), ())
    listed = few([column.name for column in header.columns], _LISTED)
    return NoTableError(
        f"{sheet.name}: has no usable column among {listed}. Beside the time, an {INFLUENT} table "
        f"needs numbers under a header such as Q, temperature, {', '.join(measurable(model))}, "
        f"or a component of {model.name} ({model.known_as['NH4-N']})"
    )
