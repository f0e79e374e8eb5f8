"""Holding a table's dates against the year in its name.

A yearly sheet is often a copy of an earlier one, and keeps that one's dates.
"""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from clearwell.replay.tables.header import Column, tidy
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.stamps import Stamps
from clearwell.replay.tables.table import Table

_YEAR = r"(?<!\d)(19[7-9]\d|20\d\d)(?!\d)"
_ONLY_A_YEAR = re.compile(rf"(?:year|fy)?[ _-]?{_YEAR}(?:年度?|년)?(?: ?\(\d\))?", re.IGNORECASE)
# An instrument's tag, or the day on which the file was made.
_NOT_A_PERIOD = re.compile(
    r"(?<![A-Za-z])(?!FY)[A-Z]{1,4}[_-]?\d{4}|\d{4}([-_.])\d\d\1\d\d|\d\d([-_.])\d\d\2\d{4}"
    r"|(?i:(?:export|download|backup|print|saved|tag)\D*(?:\d\d\D)?\d{4})"
)


def in_named_year(table: Table, column: Column, stamps: Stamps) -> Stamps:
    """Return `stamps` in the year of the table's name if year_from says so, or else check them."""
    named, dated = _named_year(table), ~np.isnan(stamps.seconds)
    if named is None or table.layout.year_from == "dates" or not dated.any():
        return stamps
    (name, year), written = named, _years(stamps.seconds[dated])
    first, last = int(written.min()), int(written.max())
    if first <= year <= last:
        return stamps
    row, setting = int(dated.argmax()), table.setting("year_from")
    problem = f"the dates are in {first}{f' to {last}' * (last > first)}, but the name says {year}"
    if table.layout.year_from == "name":
        # The last reading of a year may be stamped with the midnight that ends it.
        if _years(stamps.seconds[dated] - 1).max() > first:
            raise table.error(row, column, f"{problem}, and {setting} can move only one year")
        table.note(f"Moved the dates from {first} to {year}, as {setting} says.", warn=True)
        return replace(stamps, seconds=_moved(table, column, stamps.seconds, year - first))
    fix = f'Set {setting} to "name" if the name is right, or to "dates" if they are'
    # One year apart may be a financial year, or a file made just after its period.
    if _ONLY_A_YEAR.fullmatch(name) and not first - 1 <= year <= last + 1:
        raise table.error(row, column, f"{problem}. {fix}")
    table.note(f"In column {column.label} {problem}. {fix}.", warn=True)
    return stamps


def _named_year(table: Table) -> tuple[str, int] | None:
    """Return the sheet's name or else the file's, if it states one year, and that year."""
    for name in map(tidy, (table.sheet.title or "", PurePath(table.sheet.file).stem)):
        if len(years := set(re.findall(_YEAR, _NOT_A_PERIOD.sub(" ", name)))) == 1:
            return name, int(years.pop())
    return None


def _years(seconds: Floats) -> Floats:
    return np.asarray(seconds.astype("datetime64[s]").astype("datetime64[Y]").astype(float) + 1970)


def _moved(table: Table, column: Column, seconds: Floats, years: int) -> Floats:
    times = seconds.astype("datetime64[s]")
    months = times.astype("datetime64[M]")
    new_months = months + np.timedelta64(12 * years, "M")
    moved = new_months + (times - months)
    if (lost := (moved.astype("datetime64[M]") != new_months) & ~np.isnan(seconds)).any():
        raise table.error(int(lost.argmax()), column, "the year in the name has no 29 February")
    return np.asarray((moved - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
