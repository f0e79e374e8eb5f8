"""Dates that a spreadsheet in another locale has turned round.

Given 3/4/2025 for 3 April, one that expects the month first stores 4 March. It can make nothing
of 13/4/2025, and leaves that as text.
"""

import re
from typing import Literal

import numpy as np

from clearwell.plant.clock import DAY
from clearwell.replay.tables.header import Column, tidy
from clearwell.replay.tables.records import Floats, Mask
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count, quote

_AS_TYPED = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d")


def unswapped(table: Table, column: Column, days: Floats, clocks: Floats, cells: Mask) -> Floats:
    """Return `days`, put right if unswap_dates allows. `cells` marks those stored as dates."""
    # Saved as CSV, a workbook's dates and its texts may look alike.
    alike = not (cells & ~np.isnan(days)).any()
    cells = (cells | alike) & ~np.isnan(days)
    if table.layout.unswap_dates is False or not cells.any():
        return days
    turned = np.where(cells, _turned(np.where(cells, days, 0)), days)
    changed = cells & (turned != days)
    if not changed.any():
        return days
    row, setting = int(changed.argmax()), table.setting("unswap_dates")
    meant = np.datetime64(int(turned[row]), "s").astype("datetime64[D]")
    if table.layout.unswap_dates and np.nanmin(days) == np.nanmax(days):
        table.note(
            f"One date alone does not show whether {setting} applies, so it was kept: "
            f"{table.example(changed, column)} may be {meant}. Give it with the days around it.",
            warn=True,
        )
    # Dates that cannot be read at all point to a wrong time_format instead.
    if alike and _has_typed(table, column, ~cells) and _day_of_month(days[cells]).max() <= 12:
        return days
    if not (verdict := _verdict(table, column, days, turned, clocks, cells)):
        return days
    if table.layout.unswap_dates:
        table.note(
            f"Swapped day and month back in {count(changed.sum(), 'row')}, as {setting} allows: "
            f"{table.example(changed, column)} is {meant}.",
            warn=True,
        )
        return turned
    fix = f"Set {setting} to true to swap them back, or to false if the dates are right"
    if verdict == "likely":
        raise table.choice(
            row,
            column,
            f"{quote(table.text(row, column))} is probably {meant}: for days 1 to 12, a "
            f"spreadsheet seems to have swapped their day and month. {fix}",
            "unswap_dates",
            (True, False),
        )
    table.note(
        f"The dates are a month apart, but with day and month swapped they would be days in a row: "
        f"{table.example(changed, column)} may be {meant}. {fix}.",
        warn=True,
    )
    return days


def _verdict(
    table: Table, column: Column, days: Floats, turned: Floats, clocks: Floats, cells: Mask
) -> Literal["likely", "possible"] | None:
    dated = ~np.isnan(days)
    moves, turned_moves = np.diff(days[dated]), np.diff(turned[dated])
    if (_day_of_month(days[cells]) > 12).any():
        # Somebody may have entered the later days again, and not seen what was wrong.
        changed = len(np.unique(days[cells & (turned != days)]))
        # December's are in order either way, but only one way are they days in a row.
        in_a_row = changed > 2 and np.abs(turned_moves).max() <= DAY < np.abs(moves).max()
        mended = _in_order(turned_moves) and (in_a_row or not _in_order(moves))
        return "likely" if mended and changed > 1 else None
    if _has_typed(table, column, ~cells):
        return "likely" if np.abs(turned_moves).sum() <= np.abs(moves).sum() else None
    # A month's sheet that has not yet reached the 13th.
    dates = np.unique(turned[cells])
    in_a_row = len(dates) > 1 and (np.diff(dates) == DAY).all()
    if table.kind != "online" or not in_a_row:
        return None
    # A time_format is the user's word on the order.
    suspect = table.typed(column).any() or table.layout.unswap_dates
    if len(np.unique(clocks[cells])) > 1 and (suspect or not table.layout.time_format):
        return "likely" if len(dates) > 2 else "possible"
    if not suspect:
        return None
    monthly = (_day_of_month(days[cells]) == 1).all() and not table.layout.unswap_dates
    return None if monthly else "possible"


def _has_typed(table: Table, column: Column, rows: Mask) -> bool:
    return any(_AS_TYPED.match(tidy(text)) for text in table.texts(column)[rows])


def _in_order(moves: Floats) -> bool:
    return bool((moves >= 0).all() or (moves <= 0).all())


def _day_of_month(days: Floats) -> Floats:
    dates = days.astype("datetime64[s]").astype("datetime64[D]")
    return np.asarray((dates - dates.astype("datetime64[M]")).astype(float) + 1)


def _turned(days: Floats) -> Floats:
    """Swap day and month wherever that gives a date."""
    found, codes = np.unique(days, return_inverse=True)
    months = found.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
    day = _day_of_month(found).astype(np.int64)
    starts = (months - months % 12 + day - 1).astype("datetime64[M]").astype("datetime64[s]")
    return np.asarray(np.where(day <= 12, starts.astype(float) + months % 12 * DAY, found)[codes])
