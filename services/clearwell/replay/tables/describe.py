"""What a file holds, as far as that can be told without a plant file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.tables import OnlineTable
from clearwell.replay.tables.dates import likely_formats
from clearwell.replay.tables.files import File, NoTableError, read_files, read_sheets
from clearwell.replay.tables.framing import (
    header_at,
    header_rows,
    is_chosen,
    no_such_sheet,
    settle,
    table_under,
)
from clearwell.replay.tables.header import Column
from clearwell.replay.tables.numbers import decimal_mark, read_numbers
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.reports import upright
from clearwell.replay.tables.sheets import Sheet
from clearwell.replay.tables.spreading import as_list
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.time_columns import clock_column, time_column
from clearwell.replay.tables.times import drop_untimed


@dataclass(frozen=True, eq=False)
class Series:
    """A column, or a tag of a list."""

    column: str | int  # what a signal's `column` can be set to
    unit: str  # as the table states it, or ""
    values: Floats  # its numbers, without the cells that have none


@dataclass(eq=False)
class Description:
    """One text file or sheet. What a problem has kept from being found is None."""

    file: str
    sheet: str | None
    encoding: str | None  # of a text file, as is the separator
    separator: str | None
    layout: Literal["columns", "list", "days across"]
    header_rows: int
    rows: int  # under the header
    time: str | int | None = None
    time_of_day: str | int | None = None
    times: Floats | None = None  # in seconds since 1970 on the table's own clock; sorted, unique
    time_formats: Sequence[str] = ()  # to choose from, if time_format is needed
    decimal: str | None = None
    series: Sequence[Series] = ()
    problems: Sequence[str] = ()  # as read_records would refuse them, with the setting to give
    notes: Sequence[str] = ()


def describe(
    paths: Sequence[Path], layout: OnlineTable | None = None
) -> tuple[list[Description], list[str]]:
    """Describe each sheet in files or folders, and say what was skipped.

    `layout` holds the settings that are known so far, such as the answer to a problem.
    """
    given = layout or OnlineTable()

    def read(file: File) -> list[Description]:
        sheets = read_sheets(file.path, file.name)
        if not (chosen := [s for s in sheets if s.cells.size and is_chosen(s, given)]):
            raise no_such_sheet(sheets, "online", given)
        if not (tables := [table for sheet in chosen if len(table := _frame(sheet, given))]):
            raise NoTableError(f"{file.name}: has a header but no rows under it")
        return [_describe(table, given) for table in tables]

    files, skipped = read_files(paths, read)
    return [description for file in files for description in file], skipped


def _frame(sheet: Sheet, layout: OnlineTable) -> Table:
    if turned := upright(sheet):
        sheet, rows = turned[0], range(turned[1])
    else:
        rows = header_rows(sheet)
        if "header_rows" in layout.model_fields_set:
            rows = range(max(rows.stop - layout.header_rows, 0), rows.stop)
    header = header_at(sheet, rows.start, len(rows), ())
    return as_list(table_under(sheet, "online", layout, "UTC", header, rows.start), ())


def _describe(table: Table, layout: OnlineTable) -> Description:
    sheet = table.sheet
    found = Description(
        sheet.file,
        sheet.title,
        sheet.encoding,
        sheet.separator,
        "days across" if sheet.turned_from else "list" if table.listing else "columns",
        len(table.header.rows),
        len(table),
    )
    problems, columns = [], list(table.header.columns)
    try:
        settle(table).group_tags()
        time = time_column(table, layout)
        clock = clock_column(table, time)
        found.time, found.time_of_day = _name(table, time), _name(table, clock) if clock else None
        columns = [column for column in columns if column not in (time, clock)]
        found.time_formats = likely_formats(table.text(0, time))
        found.times = np.unique(drop_untimed(table, time, "table.time", clock).seconds)
        found.time_formats = ()
    except InputError as error:
        problems.append(str(error))
    if table.listing:
        columns = [table.listing.columns.value]
    try:
        # Beside a workbook's own numbers, "2,4" is more likely a list of pumps.
        found.decimal = decimal_mark(table, [c for c in columns if not table.typed(c).any()])
    except InputError as error:
        problems.append(str(error))
    series = []
    for name, unit, part, column in _parts(table, columns):
        try:
            values = read_numbers(part, [column], found.decimal or ".")[column].values
        except InputError as error:
            problems.append(str(error))
            values = np.zeros(0)
        series.append(Series(name, unit, values[~np.isnan(values)]))
    found.series, found.problems, found.notes = series, problems, (*sheet.notes, *table.notes)
    return found


def _parts(table: Table, columns: Sequence[Column]) -> list[tuple[str | int, str, Table, Column]]:
    """Return the name, unit, rows and column of each series."""
    if (listing := table.listing) is None:
        return [(_name(table, column), column.unit, table, column) for column in columns]
    codes, value, units = listing.codes[table.kept], listing.columns.value, listing.columns.unit
    parts: list[tuple[str | int, str, Table, Column]] = []
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        tag, part = listing.names.columns[codes[rows[0]]], table.part(rows)
        unit = part.text(0, units).strip() if units else ""
        parts.append((tag.name, unit or tag.unit or value.unit, part, value))
    return parts


def _name(table: Table, column: Column) -> str | int:
    """Return a column's name, or its position if the name is not its alone."""
    alone = column.name and table.header.candidates(column.name) == [column]
    return column.name if alone else column.index + 1
