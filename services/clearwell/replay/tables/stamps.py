"""From the text of a time column to clock readings, before any time zone applies."""

import re
from array import array
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from clearwell.plant.clock import DAY
from clearwell.replay.tables.clock_parts import completed
from clearwell.replay.tables.clock_times import (
    clock_time,
    read_clock_column,
    with_am_pm,
    without_periods,
)
from clearwell.replay.tables.dates import date_parts, read_dates
from clearwell.replay.tables.header import Column, tidy
from clearwell.replay.tables.records import Floats, Integers, Mask, Texts
from clearwell.replay.tables.reports import days_of_month
from clearwell.replay.tables.serials import (
    SERIAL,
    SERIAL_OF_1970,
    UNIX,
    day_fractions,
    unix_seconds,
)
from clearwell.replay.tables.swaps import unswapped
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count, quote

_WITHOUT_COLON = re.compile(
    r"(\d{8}(?=T?\d{4}(?:\d\d)?(?!\d))|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?=[ T_])|\d{8}(?= )"
    r"|.+[日일](?: ?\(.\))?)"
    r"[ T_]?(\d{4}(?:\d\d)?(?:Z|[-+]\d{4})?|\d\d?[時时시h].*)",
    re.ASCII,
)
_END_OF_DAY = re.compile(r"(?<![\d:])24(?=:00(?::00)?(?![\d:]))|(?<=[ T])24(?=00$)")


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of times as written, in seconds on the writer's clock."""

    days: Floats  # from 1970 to the date's midnight; NaN where there is no time
    clocks: Floats  # from there on
    in_utc: Mask  # an offset was given, and has been taken off
    date_only: Mask

    @cached_property
    def seconds(self) -> Floats:
        return self.days + self.clocks

    def __getitem__(self, rows: Mask) -> "Stamps":
        return Stamps(self.days[rows], self.clocks[rows], self.in_utc[rows], self.date_only[rows])


def read_stamps(
    table: Table, column: Column, clock: Column | None = None, *, numbers: bool = True
) -> Stamps:
    """Read the dates in `column`, with their times of day there or in `clock`.

    `numbers` says that the column is known to hold times, so that 44197 in it is no flow.
    """
    texts, typed = table.texts(column), table.typed(column)
    blank = np.zeros(len(table), bool)
    stamps = Stamps(np.full(len(table), np.nan), np.zeros(len(table)), blank, ~blank)
    if (days := days_of_month(table, column)) is not None:
        stamps = replace(stamps, days=days)
        return stamps if clock is None else _joined(table, column, clock, stamps)
    rest = np.ones(len(table), bool)
    if time_format := table.layout.time_format:
        formatted = read_format(np.where(typed, "", texts), time_format)
        # A file in which no text has the format comes from another export, and may be ISO.
        if not np.isnan(formatted.days).all():
            stamps, rest = formatted, typed
    (dates, date_codes), (clocks, clock_codes) = _halves(texts[rest])
    codes = np.full(len(table), -1)
    codes[rest] = date_codes
    clocks = without_periods(clocks, 2)  # a zone has two offsets at most
    read = np.array([clock_time(text) if text else (0, False) for text in clocks]).reshape(-1, 2)
    stamps.clocks[rest], stamps.in_utc[rest] = read[clock_codes].T
    stamps.date_only[rest] = np.array([not text for text in clocks], dtype=bool)[clock_codes]
    stamps.days[rest] = read_dates(table, column, dates, codes)[rest]
    if numbers or not np.isnan(stamps.days).all():
        _read_numbers(table, column, stamps, rest & np.isnan(stamps.days) & stamps.date_only)
    year_first = np.array([bool(re.match(r"\s*\d{4}", text)) for text in (*dates, "")])[codes]
    if clock is not None:
        stamps = _joined(table, column, clock, stamps)
        year_first = year_first[_last_written(texts)]
    elif not stamps.date_only.all():
        stamps = replace(stamps, clocks=completed(table, column, stamps.clocks))
    stamps.days[np.isnan(stamps.clocks)] = np.nan
    return replace(stamps, days=unswapped(table, column, stamps.days, stamps.clocks, year_first))


def looks_like_time(text: str) -> bool:
    """Tell a date, with or without its time of day, from a number or a word."""
    date, clock = split(text)
    whole = date_parts(date) is not None and not (clock and np.isnan(clock_time(clock)[0]))
    return whole and not text.strip().isdigit()


def split(text: str) -> tuple[str, str]:
    """Return what would be the date and the time of day."""
    if not text.isascii():
        text = with_am_pm(tidy(text))
    if (colon := text.find(":")) > 2:
        return text[: colon - 2], text[colon - 2 :]
    match = _WITHOUT_COLON.fullmatch(text.strip())
    return (match[1], match[2]) if match else (text, "")


def _halves(texts: Texts) -> list[tuple[list[str], Integers]]:
    """Return the different dates with each row's place among them, and the same for clock times.

    Ten years of minutes have only some thousands of each.
    """
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_codes, clock_codes = array("q"), array("q")
    for date, clock in map(split, texts):
        date_codes.append(dates.setdefault(date, len(dates)))
        clock_codes.append(clocks.setdefault(clock, len(clocks)))
    return [(list(dates), np.asarray(date_codes)), (list(clocks), np.asarray(clock_codes))]


def read_format(texts: Texts, time_format: str) -> Stamps:
    """Read texts as strptime would, and also 24:00, and a midnight that has only its date."""
    time_format = tidy(time_format)
    # pandas reads "now" and "today" off the wall clock, whatever the format.
    texts = np.array(["" if t.isalpha() else with_am_pm(tidy(t)) for t in texts], dtype=object)
    seconds = _seconds(texts, time_format)
    date_only = np.full(len(texts), not re.search("%[HI]", time_format))
    in_utc = np.full(len(texts), "%z" in time_format.lower())
    late = np.zeros(len(texts), bool)
    if (unread := np.isnan(seconds)).any() and not date_only.any():
        mended = np.array([_END_OF_DAY.sub("00", t) for t in texts[unread]], dtype=object)
        late[unread] = mended != texts[unread]
        seconds[late] = _seconds(mended[late[unread]], time_format)
        date_format = re.split(r"[ ,T]*%[HI]", time_format)[0]
        if len(re.findall("%[YymbBd]", date_format)) == 3:
            date_only = np.isnan(seconds)
            seconds[date_only] = _seconds(texts[date_only], date_format)
    clocks = np.nan_to_num(seconds) % DAY
    return Stamps(seconds - clocks, clocks + DAY * late, in_utc & ~date_only, date_only)


def _seconds(texts: Texts, time_format: str) -> Floats:
    index = pd.Index(texts, dtype=object)
    times = pd.to_datetime(index, format=time_format, errors="coerce", utc=True)
    micros = times.tz_localize(None).to_numpy().astype("datetime64[us]")
    return np.array(np.round((micros - np.datetime64(0, "us")) / np.timedelta64(1, "s")))


def _read_numbers(table: Table, column: Column, stamps: Stamps, unread: Mask) -> None:
    rows = np.flatnonzero(unread)
    texts = np.array([tidy(text) for text in table.texts(column)[rows]], dtype=object)
    for form, what in ((SERIAL, "a spreadsheet's day number"), (UNIX, "Unix time")):
        fits = np.array([form.fullmatch(text) is not None for text in texts], dtype=bool)
        if not fits.any():
            continue
        these = rows[fits]
        if form is UNIX:
            seconds = np.array([unix_seconds(text) for text in texts[fits]])
        else:
            seconds = day_fractions(texts[fits].tolist()) - SERIAL_OF_1970 * DAY
        if np.isnan(seconds).any():
            row = int(these[np.isnan(seconds).argmax()])
            raise table.error(
                row,
                column,
                f"{quote(table.text(row, column))} is {what} with too few decimals to give the "
                "minute; format the column as dates and times, and export it again",
            )
        stamps.days[these], stamps.clocks[these] = seconds - seconds % DAY, seconds % DAY
        stamps.in_utc[these] = form is UNIX
        stamps.date_only[these] = form is SERIAL and not (seconds % DAY).any()
        first = quote(table.text(these[0], column)), np.datetime64(int(seconds[0]), "s")
        table.note(f"Read {count(len(these), 'time')} as {what}: {first[0]} is {first[1]}.")


def _last_written(texts: Texts) -> Integers:
    """Return for each row the nearest at or above it that is not empty."""
    codes, found = pd.factorize(texts)
    written = np.array([bool(text.strip()) for text in found], dtype=bool)[codes]
    return np.maximum.accumulate(np.where(written, np.arange(len(texts)), 0))


def _joined(table: Table, column: Column, clock: Column, stamps: Stamps) -> Stamps:
    """Add the times of day in `clock`. A log sheet writes each date once, in its first row."""
    above = _last_written(table.texts(column))
    days, cells = stamps.days[above], table.texts(clock)
    clocks, in_utc = read_clock_column(cells, days)
    clocks = completed(table, clock, clocks)
    table.clocks[column] = clock
    own = stamps.clocks != 0
    dated = above == np.arange(len(table))
    # A sample or a report may have only its day, but a reading without its hour is no use.
    bare = (cells == "") & dated & (table.kind != "online")
    clocks = np.where(own, stamps.clocks, np.where(bare, 0, clocks))
    table.note(f"Took the time of day from column {clock.label}.")
    if (carried := ~dated & ~np.isnan(days + clocks)).any():
        table.note(f"Gave {count(carried.sum(), 'row')} without a date the one above.")
    days[np.isnan(clocks)] = np.nan
    return Stamps(days, clocks, np.where(own, stamps.in_utc, in_utc), bare & ~own)
