"""Giving a table's rows their times, and deciding about rows that have none."""

import re
from typing import Literal

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.clock import DAY
from clearwell.plant.units import looks_like_unit
from clearwell.replay.tables.clock_times import clock_time
from clearwell.replay.tables.dates import likely_formats
from clearwell.replay.tables.header import Column, key, tidy
from clearwell.replay.tables.records import Floats, Mask
from clearwell.replay.tables.sequence import drop_strays, on_calendar_days, strays
from clearwell.replay.tables.serials import SERIAL
from clearwell.replay.tables.stamps import Stamps, looks_like_time, read_stamps
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.time_columns import is_named_as_time
from clearwell.replay.tables.wording import count, quote
from clearwell.replay.tables.years import in_named_year
from clearwell.replay.tables.zones import both_readings, resolve_by_order

_YEARS = np.array(["1900", "2200"], dtype="datetime64[s]").astype(float)
_NUMBER = re.compile(r"[<>+-]? ?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_STATED_ZONE = re.compile(
    r"(?<![a-z])(?:UTC|GMT)(?: ?([-+])(\d\d?):?(\d\d)?)?(?![a-z/])", re.IGNORECASE | re.ASCII
)
_MISTYPED_SHARE = 0.01
_MISTYPED_ANYWAY = 2
_LABELS_ANYWAY = 10


def drop_untimed(table: Table, column: Column, setting: str, clock: Column | None) -> Stamps:
    """Keep the rows that have a time in `column`, which `setting` names, and return their times.

    `clock` has the time of day, if that stands apart.
    """
    table.time_columns.update(c.index for c in (column, clock) if c)
    named = table.kind != "online" or "time" in table.layout.model_fields_set
    stamps = read_stamps(table, column, clock, numbers=named or is_named_as_time(column))
    if (untimed := np.isnan(stamps.days)).any():
        _check_untimed(table, column, clock, setting, untimed)
        table.keep(~untimed)
        stamps = stamps[~untimed]
    stamps = in_named_year(table, column, stamps)
    in_sequence = table.kind == "online" and table.grouped_by is None
    if in_sequence:
        stamps = drop_strays(table, column, stamps, strays(stamps.days))
    stamps = on_calendar_days(table, clock or column, stamps, apart=clock is not None)
    if in_sequence:
        stamps = drop_strays(table, clock or column, stamps, strays(stamps.seconds))
    return stamps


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
        text = quote(table.text(row, column))
        raise table.error(row, column, f"{text} cannot be the right year; mend or remove the row")
    wall = stamps.seconds + (DAY * stamps.date_only if dates == "end" else 0)
    heading = f"{column.name} {table.clocks.get(column, column).name}"
    if not table.layout.time_zone and (stated := _STATED_ZONE.search(heading)):
        table.note(f"Read the times in column {column.label} as {stated[0]}.")
        sign, hours, minutes = stated.groups("0")
        offset = (int(hours) * 60 + int(minutes)) * (-60 if sign == "-" else 60)
        return np.asarray(wall - offset * ~stamps.in_utc)
    before, after = both_readings(wall, table.zone)
    before[stamps.in_utc] = after[stamps.in_utc] = wall[stamps.in_utc]
    if doubt == "later":
        return np.maximum(before, after)
    # Some zones change their clocks at midnight, but no date is lost to that.
    if (wall % DAY == 0).all():
        return before
    times = resolve_by_order(before, after)
    table.leave_out("clock change", np.isnan(times) & ~np.isnan(wall))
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


def _check_untimed(
    table: Table, column: Column, clock: Column | None, setting: str, untimed: Mask
) -> None:
    """Let summaries, remarks and the odd slip go with a note, but not a column misunderstood."""
    lost = np.zeros(len(table), bool)  # rows of readings, as opposed to summaries and remarks
    timed, slips = int((~untimed).sum()), 0
    allowed = min(timed, max(_MISTYPED_ANYWAY, _MISTYPED_SHARE * len(table)))
    own = [column.index, *([clock.index] if clock else [])]
    for row in np.flatnonzero(untimed).tolist():
        cells = [tidy(cell) for cell in table.sheet.cells[table.kept[row]]]
        if any(_NUMBER.fullmatch(cell) for at, cell in enumerate(cells) if at not in own):
            lost[row] = not _is_label([cells[at] for at in own])
            if (slips := slips + lost[row]) > allowed:
                break
        else:
            _refuse_other_header(table, row, column, cells)
    first = int(np.argmax(lost if lost.any() else untimed))
    if clock and table.text(first, clock).strip():
        date = table.text(first, column)
        column = clock if timed and (looks_like_time(date) or not date.strip()) else column
    elif clock and looks_like_time(table.text(first, column)):
        column = clock
    if slips > allowed or not timed or untimed.sum() > max(timed, _LABELS_ANYWAY):
        raise _unreadable(table, first, column, column == clock, setting, untimed)
    table.leave_out("no time", untimed & ~lost)
    table.leave_out("unreadable time", lost)
    for rows, kind in ((untimed & ~lost, "without a time"), (lost, "with an unreadable time")):
        if rows.any():
            example = table.example(rows, column)
            table.note(
                f"Skipped {count(rows.sum(), 'row')} {kind}, first {example}.", warn=rows is lost
            )


def _is_label(cells: list[str]) -> bool:
    """Tell "Average" where the time should be, or a date with "Total" for its time of day."""
    return any(any(map(str.isalpha, c)) and not any(map(str.isdigit, c)) for c in cells)


def _unreadable(
    table: Table, row: int, column: Column, is_clock: bool, setting: str, untimed: Mask
) -> InputError:
    text, time_format = table.text(row, column), table.layout.time_format
    formats: list[str] = []
    fix = f"{setting} says which column holds the date, and {table.setting('time_format')} "
    if is_clock:
        fix = f"{table.setting('time_of_day')} says which column holds 07:00, 0700 or the like"
    elif not np.isnan(clock_time(text)[0]) and not text.strip().isdigit():
        fix = (
            f"It lacks a date: name the column that has it in {setting}, or put one date, such as "
            "2024-03-10, in the title or the name of a daily report"
        )
    elif time_format:
        fix += f'is "{time_format}"'
    elif formats := likely_formats(text):
        fix = f"Set {table.setting('time_format')} to {' or '.join(map(quote, formats))}"
    elif SERIAL.fullmatch(text.strip()):
        fix = f"If these are a spreadsheet's day numbers, set {setting} = {column.label}"
    elif untimed.all() and _NUMBER.fullmatch(text.strip()):
        fix = f"No column seems to hold dates; if one does, name it in {setting}"
    else:
        fix += 'takes a form such as "%d/%m/%y %H:%M"'
    problem = (
        f"cannot read {quote(text) if text.strip() else 'an empty cell'} as a time "
        f"({untimed.sum():,} of {count(len(table), 'row')} have none). {fix}"
    )
    if formats:
        return table.choice(row, column, problem, "time_format", formats)
    return table.error(row, column, problem)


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
