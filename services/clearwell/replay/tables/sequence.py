"""What the order of the rows says about their times."""

from dataclasses import replace

import numpy as np

from clearwell.plant.clock import DAY
from clearwell.replay.tables.header import Column
from clearwell.replay.tables.records import Floats, Mask
from clearwell.replay.tables.stamps import Stamps
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count, quote

_FEWEST = 8  # times that make a sequence
_REGULAR_SHARE = 0.6
_FAR = 3653 * DAY  # a date further out than this stops the run, and is not just left out


def on_calendar_days(table: Table, clock: Column, stamps: Stamps, *, apart: bool) -> Stamps:
    """Move the small hours of an operating day to the next date, as day_starts says.

    `apart` says that `clock` has the time of day alone, as on a log sheet.
    """
    start, setting = table.layout.day_starts, table.setting("day_starts")
    wraps = _wraps(table, stamps) if table.kind == "online" or start else np.zeros(len(table), bool)
    if start is None:
        if wraps.any():
            row = int(wraps.argmax())
            same_date = stamps.clocks[stamps.days == stamps.days[row]]
            newest_first = stamps.days[0] > stamps.days[-1]
            minutes = int(same_date[-1 if newest_first else 0]) // 60
            first = f"{minutes // 60:02}:{minutes % 60:02}"
            raise table.choice(
                row,
                clock,
                f"{quote(table.text(row, clock))} is past midnight, but has the date of the "
                f"evening before. If the operating day runs into the next morning, set {setting} "
                f'= "{first}"; if the dates are right, "00:00"',
                "day_starts",
                (first, "00:00"),
            )
        return stamps
    early = (stamps.clocks < start.total_seconds()) & ~stamps.date_only & ~stamps.in_utc
    if not early.any():
        return stamps
    # A logger's own timestamps, among the log sheets, have calendar dates already.
    if not apart and not wraps.any():
        table.note(f"Did not apply {setting}: the rows' order shows no operating day.", warn=True)
        return stamps
    in_order = (np.diff(stamps.seconds) >= 0).all()
    moved = replace(stamps, days=stamps.days + DAY * early)
    doubtful = in_order and (np.diff(moved.seconds) < 0).any()
    table.note(
        f"Moved {count(early.sum(), 'row')} to the next calendar day, as {setting} says, first "
        f"{table.example(early, clock)}.{' They were in order as they stood.' * bool(doubtful)}",
        warn=bool(doubtful),
    )
    return moved


def _wraps(table: Table, stamps: Stamps) -> Mask:
    """Mark where the clock passes midnight but the date stays, in rows otherwise sorted."""
    marks = np.zeros(len(stamps.days), bool)
    # In a list, time starts again with each tag.
    follows = np.ones(len(marks[1:]), bool)
    if table.grouped_by is not None:
        follows = np.diff(table.grouped_by[table.kept]) == 0
    new_date = np.diff(stamps.days) != 0
    same_date, nights = follows & ~new_date & ~stamps.in_utc[1:], (follows & new_date).sum()
    for direction, rows in ((1, marks[1:]), (-1, marks[:-1])):
        moves = direction * np.diff(stamps.seconds)
        wraps, onward = same_date & (moves < 0), moves[same_date & (moves > 0)]
        # Unless it happens night after night, the step over midnight must be an ordinary one.
        if not 3 <= wraps.sum() <= nights + 1:
            wraps &= moves + DAY <= (min(2 * np.median(onward), DAY / 2) if len(onward) > 2 else 0)
        against = (follows & (moves < 0)).sum() - wraps.sum()
        if wraps.any() and 2 * against <= wraps.sum() and nights <= 2 * wraps.sum():
            rows[:] = wraps
            break
    return marks


def strays(times: Floats) -> Mask:
    """Mark what has been mistyped in a regular sequence: 17 July between 16 and 18 June.

    Rows that are merely out of order leave no such hole, or belong in another.
    """
    new = np.diff(times, prepend=np.nan) != 0
    runs = times[new]
    odd = np.zeros(len(runs), bool)
    if len(runs) >= _FEWEST:
        usual = np.median(moves := np.diff(runs))
        hole = runs[:-2] + usual
        off = np.abs(runs[1:-1] - hole)
        odd[1:-1] = (runs[2:] == hole + usual) & (off > abs(usual)) & (off < _FAR)
        odd &= (moves == usual).mean() >= _REGULAR_SHARE
        found = runs[odd]
        joins = np.isin(found - usual, runs) | np.isin(found + usual, runs)
        fills_another = joins & ~np.isin(found, runs[~odd])
        odd[odd] = ~np.isin(hole[odd[1:-1]], runs) & ~fills_another
    return np.asarray(odd[np.cumsum(new) - 1])


def drop_strays(table: Table, column: Column, stamps: Stamps, rows: Mask) -> Stamps:
    if not rows.any():
        return stamps
    table.leave_out("out of sequence", rows)
    table.note(
        f"Left out {count(rows.sum(), 'row')} whose date or time does not fit between the rows "
        f"around, first {table.example(rows, column)}.",
        warn=True,
    )
    table.keep(~rows)
    return stamps[~rows]
