"""From the text of a time column to clock readings, before any time zone applies."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clearwell.plant.clock import DAY
from clearwell.replay.tables.header import Column, tidy
from clearwell.replay.tables.records import Floats, Mask, Texts
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import quote

# Stricter than pandas, which would take a summary row's "2021" or "2021-03" for a time.
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d(?:[T ](?:[01]\d|2[0-3]):\d\d(?::\d\d(?:\.\d+)?)?)?", re.ASCII)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATES = (
    r"(?P<year>\d{4}) ?[-/.年년] ?(?P<month>\d\d?) ?[-/.月월] ?(?P<day>\d\d?)[日일.]?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4})",
    r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3,9})[- ](?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
)
_TIME = (
    r"(?:(?:T|,? |(?<=日))(?P<hour>\d\d?)[:時](?P<minute>\d\d)分?"
    r"(?::(?P<seconds>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|GMT|[-+](?:0\d|1[0-4])(?::?[0-5]\d)?)?)?"
)
_FORMS = [re.compile(date + _TIME, re.IGNORECASE | re.ASCII) for date in _DATES]

_Parts = dict[str, str]


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column of times as written. `seconds` count from 1970 on the writer's clock."""

    seconds: Floats  # NaN where there is no time
    in_utc: Mask  # an offset was given, and has been taken off
    date_only: Mask


def read_stamps(table: Table, column: Column) -> Stamps:
    texts, typed = table.texts(column), table.typed(column)
    stamps = Stamps(
        np.full(len(texts), np.nan), np.zeros(len(texts), bool), np.zeros(len(texts), bool)
    )
    rest = np.ones(len(texts), bool)
    if time_format := table.layout.time_format:
        _read_format(stamps, texts, time_format)
        # A file in which no text has the format comes from another export, and may be ISO.
        if not np.isnan(stamps.seconds[~typed]).all():
            rest = typed.copy()
    plain = rest & np.array([_PLAIN.fullmatch(text) is not None for text in texts], dtype=bool)
    stamps.seconds[plain] = _seconds(texts[plain], "ISO8601")
    stamps.date_only[plain] = [len(text) == len("2021-01-01") for text in texts[plain]]
    stamps.in_utc[plain] = False
    spelt = {int(row): p for row in np.flatnonzero(rest & ~plain) if (p := _parts(texts[row]))}
    if time_format:
        spelt = {row: parts for row, parts in spelt.items() if "first" not in parts}
    _settle_order(table, column, spelt)
    _read_parts(stamps, spelt)
    _refuse_swapped_dates(table, column, stamps)
    return stamps


def looks_like_time(text: str) -> bool:
    return _parts(text) is not None and not text.isdigit()


def _seconds(texts: Texts, time_format: str) -> Floats:
    times = pd.to_datetime(pd.Index(texts), format=time_format, errors="coerce", utc=True)
    micros = times.tz_localize(None).to_numpy().astype("datetime64[us]")
    # Rounded, because spreadsheets hold times as fractions of a day and 01:00 becomes 00:59:59.999.
    return np.asarray(np.round((micros - np.datetime64(0, "us")) / np.timedelta64(1, "s")))


def _read_format(stamps: Stamps, texts: Texts, time_format: str) -> None:
    # pandas reads "now" and "today" off the wall clock, whatever the format.
    tidied = ["" if text.isalpha() else text for text in map(tidy, texts)]
    stamps.seconds[:] = _seconds(np.array(tidied, dtype=object), tidy(time_format))
    stamps.in_utc[:] = "%z" in time_format.lower()
    stamps.date_only[:] = not re.search("%[HI]", time_format)


def _parts(text: str) -> _Parts | None:
    text = tidy(text)
    for form in _FORMS:
        if match := form.fullmatch(text):
            return match.groupdict("")
    return None


def _settle_order(table: Table, column: Column, spelt: dict[int, _Parts]) -> None:
    """Decide between day/month and month/day once, from dates that can be only one of them."""
    open_rows = {row: parts for row, parts in spelt.items() if "first" in parts}
    if not open_rows:
        return
    proofs = {
        day: row
        for row, parts in reversed(open_rows.items())
        for day, month in (("first", "second"), ("second", "first"))
        if int(parts[month]) <= 12 < int(parts[day]) <= 31
    }
    texts = table.texts(column)
    if len(proofs) == 2:
        other = proofs["second"]
        raise table.error(
            proofs["first"],
            column,
            f"{quote(texts[proofs['first']])} has the day first, but {quote(texts[other])} in row "
            f"{table.rows[other]} has the month first; write all dates one way",
        )
    if not proofs:
        row = next(iter(open_rows))
        day_first, month_first = _formats(tidy(texts[row]), open_rows[row])
        raise table.error(
            row,
            column,
            f"{quote(texts[row])} could have the day or the month first; set "
            f'{table.setting("time_format")} to "{day_first}" or "{month_first}"',
        )
    day, month = ("first", "second") if "first" in proofs else ("second", "first")
    for parts in open_rows.values():
        parts["day"], parts["month"] = parts[day], parts[month]


def _formats(text: str, parts: _Parts) -> tuple[str, str]:
    mark = text[len(parts["first"])]
    clock = " %I:%M" if parts["half"] else " %H:%M" if parts["hour"] else ""
    clock += (":%S" if parts["seconds"] else "") + (" %p" if parts["half"] else "")
    return f"%d{mark}%m{mark}%Y{clock}", f"%m{mark}%d{mark}%Y{clock}"


def _read_parts(stamps: Stamps, spelt: dict[int, _Parts]) -> None:
    rows = list(spelt)
    dates = [f"{p['year']}-{_month(p['month'])}-{p['day']}" for p in spelt.values()]
    midnights = _seconds(np.array(dates, dtype=object), "%Y-%m-%d")
    stamps.seconds[rows] = midnights + np.array([_time_of_day(p) for p in spelt.values()])
    stamps.in_utc[rows] = [bool(parts["zone"]) for parts in spelt.values()]
    stamps.date_only[rows] = [not parts["hour"] for parts in spelt.values()]


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    name = text[:3].lower()
    return _MONTHS.index(name) + 1 if name in _MONTHS else 0


def _time_of_day(parts: _Parts) -> float:
    """Return the seconds after midnight, less any offset from UTC. 24:00 ends the day."""
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    seconds = float(parts["seconds"].replace(",", ".") or 0)
    if parts["half"]:
        if hour > 12:
            return np.nan
        hour = hour % 12 + (12 if parts["half"].upper() == "PM" else 0)
    total = hour * 3600 + minute * 60 + round(seconds)
    if minute >= 60 or seconds >= 61 or total > DAY:
        return np.nan
    zone = parts["zone"].replace(":", "")
    if zone[1:].isdigit():
        total -= int(f"{zone[0]}1") * (int(zone[1:3]) * 3600 + int(zone[3:] or 0) * 60)
    return total


def _refuse_swapped_dates(table: Table, column: Column, stamps: Stamps) -> None:
    """Catch a spreadsheet that was filled in the other locale.

    It takes days 1 to 12 for months and stores real dates, and leaves the later days as text.
    """
    dated = table.typed(column) & ~np.isnan(stamps.seconds)
    if not dated.any():
        return
    dates = pd.to_datetime(stamps.seconds[dated].astype("datetime64[s]"))
    if (dates.day > 12).any() or (dates.day == dates.month).all():
        return
    for row in np.flatnonzero(~table.typed(column)):
        text = table.texts(column)[row]
        if re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d", tidy(text)):
            raise table.error(
                int(row),
                column,
                f"{quote(text)} is text, while days 1 to 12 are date cells. The spreadsheet has "
                "probably swapped their day and month; enter or import the dates again",
            )
