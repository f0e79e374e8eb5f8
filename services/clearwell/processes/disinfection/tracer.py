"""The table of a tracer test, read into minutes from the dosing and outlet concentrations."""

import re
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import numpy as np

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY, parse_time, read_time
from clearwell.plant.tables import OnlineTable
from clearwell.plant.units import UnitError, conversion, magnitude
from clearwell.tables.files import File, read_sheets
from clearwell.tables.header import Column, key
from clearwell.tables.header_detection import (
    confirm_header,
    header_at,
    header_rows,
    table_under,
)
from clearwell.tables.numbers import read_numbers
from clearwell.tables.records import Mask, Texts
from clearwell.tables.sheets import Sheet
from clearwell.tables.table import ChoiceError, Table
from clearwell.tables.times.columns import clock_column, date_column, has_dates, is_named_as_time
from clearwell.tables.times.parsing import clock_time
from clearwell.tables.times.rows import drop_untimed
from clearwell.tables.values import is_non_detect
from clearwell.wording import few, printable, quote

_TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), "h"),
    **dict.fromkeys(("d", "days"), "d"),
}
# The table reader's advice names keys of a plant file, and a tracer test has none.
_PLANT_FILE_ADVICE = re.compile(rf"[;.] [^;]*?\btable\.(?:{'|'.join(OnlineTable.model_fields)}).*")


class TracerSamples(NamedTuple):
    """The rows of a tracer table that have both a time and a concentration."""

    minutes: Floats  # from the dosing
    concentration: Floats
    column: Column  # of the concentration, with its unit
    warnings: list[str]


def read_tracer(
    path: Path, time: str | None = None, concentration: str | None = None, start: str | None = None
) -> TracerSamples:
    """Return the samples in a CSV file or workbook. The other arguments are the command's."""

    def read(**layout: str | int) -> TracerSamples:
        table = _find_table(sheets, OnlineTable.model_validate(layout))
        return _samples(table, time, concentration, start)

    try:
        sheets = read_sheets(File(printable(path.name), path, False))
        try:
            return read()
        except ChoiceError as error:
            if error.key not in ("time_format", "day_starts"):
                raise
            # A test lasts hours, so of the ways to read its dates the briefest is right.
            readings = (read(**{error.key: choice}) for choice in error.choices)
            return min(readings, key=lambda samples: float(np.ptp(samples.minutes)))
    except InputError as error:
        raise InputError(_PLANT_FILE_ADVICE.sub("; mend the table", str(error))) from error


def _find_table(sheets: list[Sheet], layout: OnlineTable) -> Table:
    """Return the first sheet that has readings, as a table."""
    # A cover sheet may have a few numbers too.
    counts = [int(_numeric(sheet.cells).sum()) for sheet in sheets]
    filled = [s for s, n in zip(sheets, counts, strict=True) if n and n >= min(max(counts), 12)]
    if not filled or not (rows := _header_rows(sheet := filled[0])):
        raise InputError(
            f'{sheets[0].file}: needs a header such as "time [min],fluoride [mg/L]", '
            "and under it a row for each sample"
        )
    header = header_at(sheet, rows.start, len(rows), _TIME_UNITS)
    table = confirm_header(table_under(sheet, "online", layout, "UTC", header, rows.start))
    if filled[1:]:
        table.warn(f"Did not read {few([other.title or '' for other in filled[1:]])}.")
    return table


def _header_rows(sheet: Sheet) -> range:
    """Return the header's rows. With two columns, one "ND" would make a sample look like one."""
    numeric = _numeric(sheet.cells)
    counts = numeric.sum(axis=0)
    samples = numeric[:, [np.argmax(2 * counts > counts.max())]]
    return header_rows(replace(sheet, cells=np.where(samples, "0", sheet.cells)))


def _numeric(cells: Texts) -> Mask:
    """Return which cells start as a number or a time does."""
    starts = [str(text).lstrip(" <+-.,(\N{MINUS SIGN}")[:1].isdigit() for text in cells.flat]
    return np.array(starts, bool).reshape(cells.shape)


def _samples(
    table: Table, time_name: str | None, value_name: str | None, start: str | None
) -> TracerSamples:
    columns = table.header.columns
    likely = [
        *(c for c in columns if _time_unit(c) and not _has_clocks(table, c)),
        *(c for c in columns if has_dates(table, c) or _has_clocks(table, c)),
        *filter(is_named_as_time, columns),
    ]
    time = _named(table, time_name, "--time") if time_name else [*likely, *columns][0]
    if value_name:
        value = _named(table, value_name, "--concentration")
    else:
        value = _concentration_column(table, [c for c in columns if c not in (time, *likely)])
    if has_dates(table, time) or _has_clocks(table, time):
        minutes = _clock_minutes(table, date_column(table, time), start)
        cells = read_numbers(table, [value])[value]
    else:
        numbers = read_numbers(table, [time, value])
        minutes, cells = _elapsed_minutes(table, time, numbers[time].values, start), numbers[value]
    undetected = cells.below | np.array([is_non_detect(text) for text in table.texts(value)], bool)
    table.note_rows("Took {} below detection as zero", undetected, value, "sample", warn=True)
    values = np.where(undetected, 0.0, cells.values)
    untimed, unreadable = np.isnan(minutes) & ~np.isnan(values), cells.unreadable & ~undetected
    table.note_rows("Left out {} without a readable time", untimed, time, warn=True)
    table.note_rows("Left out {} without a number", unreadable, value, warn=True)
    if not (usable := ~np.isnan(minutes + values)).any():
        raise InputError(
            f"{table.sheet.name}: no row has a time in {time.label} and a number in {value.label}; "
            "name the columns with --time and --concentration"
        )
    return TracerSamples(minutes[usable], values[usable], value, table.warnings)


def _named(table: Table, name: str, option: str) -> Column:
    return table.require([int(name) if name.isdecimal() else name], option)


def _concentration_column(table: Table, columns: list[Column]) -> Column:
    """Return the only one of `columns` that has numbers, or else the only one with a unit."""
    numeric = [c for c in columns if _numeric(table.texts(c)).any()]
    for found in (numeric, [column for column in numeric if column.unit]):
        if len(found) == 1:
            return found[0]
    raise InputError(
        f"{table.sheet.name}: cannot tell which of {few([c.name for c in table.header.columns])} "
        "holds the tracer; name it with --concentration"
    )


def _time_unit(column: Column) -> str | None:
    """Return the unit of an elapsed time, however it is attached: "t (h)", "time_min"."""
    words = re.findall(r"[^\W_]+", key(column.unit or column.name)) or [""]
    # "Flow [L/s]" and "Fluoride min" are no times.
    timelike = len(words) == 1 or words[0] in ("t", "elapsed") or is_named_as_time(column)
    return _TIME_UNITS.get(words[-1]) if timelike else None


def _has_clocks(table: Table, column: Column) -> bool:
    """Tell whether a column has times of day. Under "min" or "s", 12:30 would be no such time."""
    texts = [text for text in table.sample(column) if ":" in text]
    return _time_unit(column) in (None, "h") and any(clock_time(text)[0] >= 0 for text in texts)


def _elapsed_minutes(table: Table, column: Column, counts: Floats, start: str | None) -> Floats:
    if not (unit := _time_unit(column)):
        raise table.column_error(
            column, 'states no unit of time; head it "time [min]", or with s, h or d'
        )
    try:
        dosing = magnitude(start or "0 min", "min", "10 min")
    except UnitError as error:
        raise InputError(f"--start: the table has elapsed times, so {error}") from error
    return counts * conversion(unit, "min").scale - dosing


def _clock_minutes(table: Table, column: Column, start: str | None) -> Floats:
    """Return the minutes from `start`, or else from the first time, in timestamps or clocks."""
    if dated := has_dates(table, column):
        stamps = drop_untimed(table, column, "--time", clock_column(table, column))
        seconds, zoned = stamps.seconds, bool(stamps.in_utc.any())
    else:
        clocks = np.array([clock_time(text) for text in table.texts(column)])
        seconds, zoned, timed = clocks[:, 0], bool(clocks[:, 1].any()), ~np.isnan(clocks[:, 0])
        seconds[timed] = np.unwrap(seconds[timed], period=DAY)  # through midnight
    dosing = first = float(np.nanmin(seconds))
    if start is None:
        # A logger that was started early would lengthen t10 unseen.
        row = table.quoted(int(np.nanargmin(seconds)), column)
        table.warn(f"Took the first time, {row}, as the dosing. If that came later, give --start.")
        return (seconds - dosing) / 60
    clock, has_offset = clock_time(start)
    if ":" in start and not np.isnan(clock):
        dosing = first + (clock - first + DAY / 2) % DAY - DAY / 2  # the nearest such time
    elif dated:
        has_offset = read_time("--start", start).tzinfo is not None
        dosing = parse_time("--start", start, UTC)
    else:
        raise InputError(f"--start: cannot read {quote(start)}; give a time of day, such as 08:30")
    if has_offset != zoned:
        raise InputError("--start: give an offset such as +01:00 if, and only if, the table does")
    return (seconds - dosing) / 60
