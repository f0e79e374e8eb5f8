"""Times whose parts are scattered: over a column each, or between a title and the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from pathlib import PurePath

import numpy as np

from clearwell.plant.clock import DAY
from clearwell.replay.tables.calendars import MONTHS
from clearwell.replay.tables.clock_times import read_clock_column
from clearwell.replay.tables.dates import date_parts, likely_formats, possible_days
from clearwell.replay.tables.header import key, tidy
from clearwell.replay.tables.records import Texts
from clearwell.replay.tables.reports import DAY_WORDS
from clearwell.replay.tables.sheets import MOST_TITLE_ROWS, Sheet
from clearwell.replay.tables.titles import about_the_period

_PARTS = (
    ("year", "yyyy", "yr", "年", "년", "jahr"),
    ("month", "mm", "mo", "月", "월", "monat"),
    ("day", "dd", "dy", "日", "일", "tag"),
)
_WEEKDAYS = ("weekday", "曜日", "曜", "요일", "星期")
_HOURS = ("hour", "時", "時刻", "时", "시")
_PART = re.compile(r"(\d+)(?:\.0|[年月日년월일])?", re.ASCII)
_DATE = re.compile(
    r"(?<!\d)(?:(?:\d{4}|(?:令和|平成|\b[RH]) ?\d\d?) ?[-/.年년] ?\d\d? ?[-/.月월] ?\d\d?[日일]?"
    r"|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d|(?:19|20)\d\d[01]\d[0-3]\d"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{4}|[A-Za-z]{3,9} \d\d?, \d{4})(?!\d)"
)
_ANY_DATE = re.compile(r"\d+([-/.])\w{1,3}\1\d+(?![\d,])")
_WITHOUT_YEAR = re.compile(r"\d\d?(?:[-/月월] ?\d|[- ][A-Za-z]{3})|[A-Za-z]{3}[- ]\d\d?$")
_MARKED = r"\d[:時时시]"
_FEWEST_ROWS, _MOST_ROWS = 4, 100_000  # of one day
_LEADING = 3  # columns among which the times start


def gathered(sheets: Sequence[Sheet]) -> list[Sheet]:
    """Return the sheets with each row's date in one cell, and a note of that on all."""
    done = [_from_columns(sheet) or _from_title(sheet) or (sheet, "") for sheet in sheets]
    notes = tuple(dict.fromkeys(note for _, note in done if note))
    return [replace(s, notes=(*s.notes, *notes)) if notes else s for s, _ in done]


def _rewritten(sheet: Sheet, column: int, texts: dict[int, str]) -> Sheet:
    cells, typed = sheet.cells.copy(), sheet.typed.copy()
    cells[[*texts], column], typed[[*texts], column] = [*texts.values()], False
    return replace(sheet, cells=cells, typed=typed)


def is_part_of_date(name: str) -> bool:
    return any(key(name) in words for words in (*_PARTS, _WEEKDAYS))


def _from_columns(sheet: Sheet) -> tuple[Sheet, str] | None:
    """Put year, month and day in the first of their columns. The hour is read as by any date."""
    for row, cells in enumerate(sheet.cells[: MOST_TITLE_ROWS + 1, : _LEADING + 2]):
        names = [key(cell) for cell in cells]
        places = [next((n for n, x in enumerate(names) if x in words), -1) for words in _PARTS]
        if (first := min(places)) < 0 or max(places) != first + 2:
            continue
        texts, parts = {}, ["", "", ""]
        for number, own in enumerate(sheet.cells[row + 1 :, places].tolist(), row + 1):
            written = [*map(_part, own)]
            # The larger parts may be written once, for the rows below.
            start = next((n for n, part in enumerate(written) if part), 2)
            if all(part.isdecimal() for part in written[start:]):
                parts[start:] = written[start:]
                texts[number] = "/".join(parts)
        # A year of two digits would be taken for a day.
        if texts and all(text.find("/") == 4 for text in texts.values()):
            note = f"Put the dates together from columns {first + 1} to {first + 3}."
            return _rewritten(sheet, first, texts), note
    return None


@lru_cache(maxsize=1024)
def _part(cell: str) -> str:
    match = _PART.fullmatch(text := key(cell))
    return match[1] if match else str(MONTHS.get(text, text))


def _from_title(sheet: Sheet) -> tuple[Sheet, str] | None:
    """A daily report has its date once, and only the time of day in its rows."""
    if not _FEWEST_ROWS <= len(sheet.cells) <= _MOST_ROWS:
        return None
    for column, cells in enumerate(sheet.cells[:, :_LEADING].T):
        if not _has_hours(cells):
            continue
        clocks, in_utc = read_clock_column(cells, np.full(len(cells), np.nan))
        rows = np.flatnonzero(~np.isnan(clocks))
        # Times that come round again are of several days, whose dates must be in the rows.
        if len(rows) < _FEWEST_ROWS or len(np.unique(clocks[rows])) < len(rows) - 1 or in_utc.any():
            continue
        first = sheet.cells[rows[0]]
        if any(map(_is_date, first)) or _is_named_date(sheet, int(rows[0])):
            return None
        if any(_WITHOUT_YEAR.match(tidy(cell)) for cell in first[:column]):
            return None
        titled = _dates([*sheet.cells[: rows[0]].tolist(), [], [sheet.title or ""]])
        named = _dates([[PurePath(sheet.file).stem]])
        if len(dates := titled or named) != 1:
            return None
        if titled and len(named) == 1 and _disagree(titled[0], named[0]):
            doubt = f"Took the date {titled[0]} from the title, though the name says {named[0]}."
            sheet = replace(sheet, doubts=(doubt,))
        with_seconds = bool((clocks[rows] % 60).any())
        texts = {n: f"{dates[0]} {_clock(int(clocks[n]), with_seconds)}" for n in rows.tolist()}
        note = "Took the date from the title or name, as the rows have only the time of day."
        return _rewritten(sheet, column, texts), note
    return None


def _has_hours(cells: Texts) -> bool:
    texts = [key(cell) for cell in cells[: 2 * MOST_TITLE_ROWS]]
    if any(re.match(r"\d\d?[:時时시]|0[1-9]00$", text) for text in texts):
        return True
    # Bare numbers that go past 24 count the hours of a longer run.
    hours = [int(text) for text in texts if re.fullmatch("[0-9]{1,4}", text)]
    return any(text in _HOURS for text in texts) and max(hours, default=0) in (23, 24)


def _disagree(titled: str, named: str) -> bool:
    """A report is often saved, and named, on the morning after."""
    pairs = list(product(possible_days(titled), possible_days(named)))
    return bool(pairs) and not any(0 <= saved - day <= DAY for day, saved in pairs)


def _is_named_date(sheet: Sheet, row: int) -> bool:
    """A column of dates may hold bare numbers: days of the month, or a spreadsheet's serials."""
    above = sheet.cells[max(row - 3, 0) : row]
    return any(
        tidy(cell)[:1].isdigit() and not re.search(_MARKED, tidy(cell)) and key(name) in DAY_WORDS
        for names in above
        for name, cell in zip(names, sheet.cells[row], strict=True)
    )


def _is_date(cell: str) -> bool:
    return bool(date_parts(cell) or _ANY_DATE.match(tidy(cell)))


def _clock(seconds: int, with_seconds: bool) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}" + f":{seconds % 60:02}" * with_seconds


def _dates(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the different dates in these titles."""
    found = {}
    for date in _DATE.findall(" ".join(about_the_period(rows))):
        if parts := date_parts(date):
            found[tuple(part.lstrip("0") for part in parts.values())] = date
        elif likely_formats(date):  # a year of two digits, which time_format will settle
            found[(date,)] = date
    return [*found.values()]
