"""Giving a table's rows their times, and deciding about rows that have none."""

import re
from typing import Literal

import numpy as np

from clearwell.plant.clock import DAY
from clearwell.plant.units import looks_like_unit
from clearwell.replay.tables.header import Column, key, tidy
from clearwell.replay.tables.records import Floats, Mask
from clearwell.replay.tables.stamps import Stamps, read_stamps
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count, quote
from clearwell.replay.tables.years import in_named_year
from clearwell.replay.tables.zones import both_readings, resolve_by_order

_YEARS = np.array(["1900", "2200"], dtype="datetime64[s]").astype(float)
_NUMBER = re.compile(r"[<>+-]? ?[.,]?\d[\d.,]*")
_SERIAL = re.compile(r"[345]\d{4}(?:[.,]\d+)?")
_MISTYPED_SHARE = 0.01
_MISTYPED_ANYWAY = 2
_LABELS_ANYWAY = 10


def drop_untimed(table: Table, column: Column, setting: str) -> Stamps:
    """Keep the rows that have a time in `column`, which `setting` names, and return their times."""
    stamps = read_stamps(table, column)
    timed = ~np.isnan(stamps.seconds)
    if not timed.all():
        _check_untimed(table, column, setting, ~timed)
        table.keep(timed)
    stamps = Stamps(stamps.seconds[timed], stamps.in_utc[timed], stamps.date_only[timed])
    return in_named_year(table, column, stamps)


def to_utc(
    table: Table,
    column: Column,
    stamps: Stamps,
    *,
    dates: Literal["start", "end"] = "start",
    doubt: Literal["by order", "later"] = "by order",
) -> Floats:
    """Return the times in UTC, and NaN where a clock change leaves one in doubt.

    `dates` says which end of its day a bare date stands for.
    """
    absurd = (stamps.seconds < _YEARS[0]) | (stamps.seconds >= _YEARS[1])
    if absurd.any():
        row = int(np.argmax(absurd))
        text = quote(table.texts(column)[row])
        raise table.error(row, column, f"{text} cannot be the right year; mend or remove the row")
    wall = stamps.seconds + (DAY * stamps.date_only if dates == "end" else 0)
    before, after = both_readings(wall, table.zone)
    before[stamps.in_utc] = after[stamps.in_utc] = wall[stamps.in_utc]
    if doubt == "later":
        return np.maximum(before, after)
    # Some zones change their clocks at midnight, but no date is lost to that.
    if (wall % DAY == 0).all():
        return before
    times = resolve_by_order(before, after)
    if (skipped := before > after).any():
        table.note(
            f"Left out {count(skipped.sum(), 'row')} with a time that a clock change skipped in "
            f"{table.zone}, first {table.example(skipped, column)}. If the logger keeps one "
            f"offset all year, set {table.setting('time_zone')}.",
            warn=True,
        )
    if (repeated := (before < after) & np.isnan(times)).any():
        table.note(
            f"Left out {count(repeated.sum(), 'row')} in an hour that a clock change repeated, "
            f"first {table.example(repeated, column)}."
        )
    return times


def _check_untimed(table: Table, column: Column, setting: str, untimed: Mask) -> None:
    """Let summaries, remarks and the odd slip go with a note, but not a column misunderstood."""
    lost = np.zeros(len(table), bool)  # rows of readings, as opposed to summaries and remarks
    texts = table.texts(column)
    for row in np.flatnonzero(untimed).tolist():
        cells = [tidy(cell) for cell in table.sheet.cells[table.kept[row]]]
        if any(_NUMBER.fullmatch(cell) for cell in cells):
            label = any(map(str.isalpha, texts[row])) and not any(map(str.isdigit, texts[row]))
            lost[row] = not label
        else:
            _refuse_other_header(table, row, column, cells)
    timed = int((~untimed).sum())
    too_many = lost.sum() > min(timed, max(_MISTYPED_ANYWAY, _MISTYPED_SHARE * len(table)))
    if too_many or not timed or untimed.sum() > max(timed, _LABELS_ANYWAY):
        row = int(np.argmax(lost if lost.any() else untimed))
        what = quote(texts[row]) if texts[row].strip() else "an empty cell"
        time_format = table.layout.time_format
        fix = f'is "{time_format}"' if time_format else 'takes a form such as "%d/%m/%y %H:%M"'
        if _SERIAL.fullmatch(texts[row]):
            fix += ". If this is a spreadsheet's day number, format the column as dates"
        raise table.error(
            row,
            column,
            f"cannot read {what} as a time ({untimed.sum():,} of {count(len(table), 'row')} have "
            f"none). {setting} says which column holds the date and time, and "
            f"{table.setting('time_format')} {fix}",
        )
    for rows, kind in ((untimed & ~lost, "without a time"), (lost, "with an unreadable time")):
        if rows.any():
            example = table.example(rows, column)
            table.note(f"Skipped {count(rows.sum(), 'row')} {kind}, first {example}.")


def _refuse_other_header(table: Table, row: int, column: Column, cells: list[str]) -> None:
    """Exports joined end to end repeat their header, and may have changed it."""
    header = table.header
    keys = [key(cell) for cell in cells]
    if keys in ([key(cell) for cell in known] for known in header.rows):
        return
    names = sum(bool(cell and header.candidates(cell)) for cell in cells)
    if names > 1 or any(map(looks_like_unit, cells)):
        raise table.error(
            row, column, "a different header starts here; put each table in a file of its own"
        )
