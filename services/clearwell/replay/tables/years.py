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
    named = _named_year(table)
    if named is None and table.layout.year_from == "name":
        table.note(
            f"{table.setting('year_from')} takes the year from the name, which does not give one "
            f"on its own. Kept the dates, which start in {_years(stamps.days).min():.0f}; if that "
            'is wrong, name the file like "2014.csv".',
            warn=True,
        )
    if table.years_on or named is None or table.layout.year_from == "dates":
        return moved_on(table, column, stamps)
    name, year = named
    first, last = _years(np.array([stamps.days.min(), stamps.days.max()])).astype(int)
    if first <= year <= last:
        return stamps
    setting = table.setting("year_from")
    # The last reading of a year may be stamped with the midnight that ends it.
    last = max(first, int(_years(np.array([stamps.seconds.max() - 1]))[0]))
    problem = (
        f"the dates are in {first}{f' to {last}' * int(last > first)}, but the name says {year}"
    )
    if table.layout.year_from == "name":
        if last > first:
            raise table.error(0, column, f"{problem}, and {setting} can move only one year")
        table.note(f"Moved the dates from {first} to {year}, as {setting} says.", warn=True)
        table.years_on = int(year - first)
        return moved_on(table, column, stamps)
    fix = f'Set {setting} to "name" if the name is right, or to "dates" if they are'
    # One year apart may be a financial year, or a file made just after its period.
    if _ONLY_A_YEAR.fullmatch(name) and not first - 1 <= year <= last + 1:
        raise table.choice(0, column, f"{problem}. {fix}", "year_from", ("name", "dates"))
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


def moved_on(table: Table, column: Column, stamps: Stamps) -> Stamps:
    """Move a column's dates as far as those that were held against the name."""
    if not table.years_on:
        return stamps
    days = stamps.days.astype("datetime64[s]")
    months = days.astype("datetime64[M]")
    new_months = months + np.timedelta64(12 * table.years_on, "M")
    moved = new_months + (days - months)
    if (lost := (moved.astype("datetime64[M]") != new_months) & ~np.isnan(days)).any():
        raise table.error(
            int(lost.argmax()),
            column,
            f"{table.setting('year_from')} takes the year from the name, but that year has no "
            "29 February; rename the file, or remove the row",
        )
    return replace(stamps, days=(moved - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
