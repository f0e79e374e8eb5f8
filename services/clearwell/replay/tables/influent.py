"""Tables of an activated-sludge plant's influent and settings, read into a schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clearwell.errors import InputError
from clearwell.models.sludge.dynamic import MOST_DAYS, Schedule
from clearwell.models.sludge.influent import measurable, scheduled
from clearwell.models.sludge.layout import INFLUENT
from clearwell.models.sludge.works import Works, check_settings
from clearwell.plant.signals import Signal
from clearwell.plant.tables import OnlineTable
from clearwell.replay.tables import influent_checks, influent_times, influent_values
from clearwell.replay.tables.header import Column, Header
from clearwell.replay.tables.influent_columns import Source, Vocabulary
from clearwell.replay.tables.numbers import read_numbers
from clearwell.replay.tables.recognise import check_widths, is_chosen
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.sheets import Sheet, read_sheets
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count, quote

_MOST_TITLE_ROWS = 30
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


def read_influent(
    works: Works,
    path: Path,
    settings: OnlineTable,
    signals: Mapping[str, Signal] | None = None,
    zone: str = "UTC",
) -> tuple[Schedule, Notes]:
    """Read the table at `path`. `settings`, `signals` and `zone` are the plant file's."""
    signals = signals or {}
    vocabulary = Vocabulary(works.layout, signals)
    named = [name for signal in signals.values() for name in signal.column or ()]
    expected = [name for name in named if isinstance(name, str)]
    sheets = read_sheets(path, path.name or str(path), expected)
    units = {*influent_times.PER_DAY, "1/d", "1/h", *(s.unit for s in signals.values())}
    table = _table(sheets, settings, settings.time_zone or zone, vocabulary, units)
    if table is None:
        raise _nothing_usable(works, next(s for s in sheets if s.cells.size))
    time = influent_times.time_column(table, settings, vocabulary)
    days, given = _read(table, works, time, vocabulary.sources(table, time))
    try:
        schedule = scheduled(works, days, {source.quantity: v for source, v in given.items()})
        check_settings(works.layout, schedule.rows)
    except InputError as error:
        raise InputError(f"{table.sheet.name}: {error}") from error
    influent_checks.review(table, works, schedule, given)
    columns = {source.quantity: source.column.name for source in given}
    return schedule, Notes(
        table.sheet.file,
        columns,
        tuple(influent_checks.constant(works, columns)),
        (*table.sheet.notes, *table.notes),
        tuple(table.warnings),
    )


def _table(
    sheets: Sequence[Sheet], settings: OnlineTable, zone: str, words: Vocabulary, units: set[str]
) -> Table | None:
    """Return the rows under the header that has the most known columns."""
    chosen = [sheet for sheet in sheets if is_chosen(sheet, settings)]
    if not chosen:
        titles = ", ".join(quote(sheet.title or "") for sheet in sheets)
        raise InputError(
            f"{sheets[0].file}: has no sheet {quote(settings.sheet or '')}; "
            f"set table.sheet to one of {titles}"
        )
    options = [
        (score, sheet, start, header)
        for sheet in chosen
        for start in range(min(_MOST_TITLE_ROWS + 1, len(sheet.cells)))
        if (header := header_at(sheet, start, settings.header_rows, units))
        and (score := words.score(header))
    ]
    if not options:
        return None
    _, sheet, start, header = max(options, key=lambda option: option[0])
    end = start + len(header.rows)
    table = Table(sheet, "online", settings, zone, header, np.arange(end, len(sheet.cells)))
    _require_rows(table, len(table))
    check_widths(table, int(sheet.widths[start:end].max()))
    if start:
        table.note(f"Skipped {count(start, 'row')} above the header.")
    if others := dict.fromkeys(quote(s.title or "") for _, s, _, _ in options if s is not sheet):
        table.note(f"Did not read {', '.join(others)}; table.sheet chooses the sheet.", warn=True)
    return table


def header_at(sheet: Sheet, start: int, height: int, units: set[str]) -> Header | None:
    """Return up to `height` rows as a header, with any row of units just below them."""
    rows: list[list[str]] = []
    for cells in sheet.cells[start : start + height + 2].tolist():
        figures = [c for c in cells if c.strip()[:1].isdigit() and c.strip() not in units]
        if 2 * len(figures) >= sum(bool(cell.strip()) for cell in cells):
            break
        rows.append(cells)
    if not rows:
        return None
    header = Header(rows[:height], units)
    for last in range(height, len(rows)):
        if any(name == "" and unit for name, unit in (header.split(c.strip()) for c in rows[last])):
            return Header(rows[: last + 1], units)
    return header


def _read(
    table: Table, works: Works, time: Column, sources: list[Source]
) -> tuple[Floats, dict[Source, Floats]]:
    """Return the days, and each usable column without gaps."""
    columns, units = [source.column for source in sources], works.layout.units
    if influent_times.is_stamped(table, time):
        days = influent_times.stamped_days(table, time)
    else:
        counts = read_numbers(table, [time, *columns])[time].values
        days = influent_times.counted_days(table, time, counts)
        table.keep(~np.isnan(days))
        days, columns = days[~np.isnan(days)], [time, *columns]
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
    return days, {s: influent_values.filled(table, s, days, v) for s, v in given.items()}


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
    names = [quote(c.name) for c in (header or Header(sheet.cells[:1].tolist(), ())).columns]
    listed = ", ".join(names[:_LISTED]) + (", ..." if len(names) > _LISTED else "")
    return InputError(
        f"{sheet.name}: has no usable column among {listed}. Beside the time, an {INFLUENT} table "
        f"needs numbers under a header such as Q, temperature, {', '.join(measurable(model))}, "
        f"or a component of {model.name} ({model.known_as['NH4-N']})"
    )
