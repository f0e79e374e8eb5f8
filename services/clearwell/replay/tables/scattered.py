"""Times whose parts are scattered: over a column each, or between a title and the rows."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from clearwell.replay.tables.clock_times import read_clock_column
from clearwell.replay.tables.dates import date_parts
from clearwell.replay.tables.header import key, tidy
from clearwell.replay.tables.reports import DAY_WORDS
from clearwell.replay.tables.sheets import MOST_TITLE_ROWS, Sheet

_PARTS = (
    ("year", "yyyy", "年", "년", "jahr"),
    ("month", "mm", "月", "월", "monat"),
    ("day", "dd", "日", "일", "tag"),
    ("hour", "hh", "時", "时", "시", "stunde"),
    ("minute", "min", "分", "분"),
    ("second", "sec", "秒", "초"),
)
_DATE = re.compile(
    r"(?<!\d)(?:(?:\d{4}|(?:令和|平成) ?\d\d?) ?[-/.年년] ?\d\d? ?[-/.月월] ?\d\d?[日일]?"
    r"|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{4}|[A-Za-z]{3,9} \d\d?, \d{4})(?!\d)"
)
_ANY_DATE = re.compile(r"\d+([-/.])\w{1,3}\1\d+(?![\d,])")
_WHEN_MADE = re.compile(r"print|export|creat|generat|download|出力|印刷|作成", re.IGNORECASE)
_MARKED = r"\d[:時时시]"
_FEWEST_ROWS, _MOST_ROWS = 4, 100_000  # of one day
_LEADING = 3  # columns among which the times start


def gathered(sheets: Sequence[Sheet]) -> list[Sheet]:
    """Return the sheets with each row's whole time in one cell, and a note of that on all."""
    done = [_from_columns(sheet) or _from_title(sheet) or (sheet, "") for sheet in sheets]
    notes = tuple(dict.fromkeys(note for _, note in done if note))
    return [replace(s, notes=(*s.notes, *notes)) if notes else s for s, _ in done]


def _rewritten(sheet: Sheet, column: int, texts: dict[int, str]) -> Sheet:
    cells, typed = sheet.cells.copy(), sheet.typed.copy()
    cells[[*texts], column], typed[[*texts], column] = [*texts.values()], False
    return replace(sheet, cells=cells, typed=typed)


def _from_columns(sheet: Sheet) -> tuple[Sheet, str] | None:
    for row, cells in enumerate(sheet.cells[: MOST_TITLE_ROWS + 1, : _LEADING + len(_PARTS)]):
        names = [key(cell) for cell in cells]
        first = next((n for n, name in enumerate(names[:_LEADING]) if name in _PARTS[0]), 0)
        fits = [name in words for name, words in zip(names[first:], _PARTS, strict=False)]
        if (width := [*fits, False].index(False)) < 3:
            continue
        if width > 3 and any(
            re.search(_MARKED, tidy(c)) for c in sheet.cells[row + 1 :][:3, first + 3]
        ):
            width = 3  # "Hour" holds whole times of day, which are read as beside any date
        texts, parts = {}, [""] * width
        for number, own in enumerate(sheet.cells[row + 1 :, first : first + width], row + 1):
            written = [tidy(cell) for cell in own]
            # The larger parts may be written once, for the rows below.
            start = next((n for n, part in enumerate(written) if part), width - 1)
            if all(part.isdecimal() for part in written[start:]):
                parts[start:] = written[start:]
                clock = ":".join(part.zfill(2) for part in [*parts[3:], "0"][: max(width - 3, 2)])
                texts[number] = f"{'/'.join(parts[:3])} {clock * (width > 3)}".strip()
        # A year of two digits would be taken for a day.
        if texts and all(text.find("/") == 4 for text in texts.values()):
            note = f"Put the times together from columns {first + 1} to {first + width}."
            return _rewritten(sheet, first, texts), note
    return None


def _from_title(sheet: Sheet) -> tuple[Sheet, str] | None:
    """A daily report has its date once, and only the time of day in its rows."""
    if not _FEWEST_ROWS <= len(sheet.cells) <= _MOST_ROWS:
        return None
    for column, cells in enumerate(sheet.cells[:, :_LEADING].T):
        if not any(
            re.match(r"\d\d?[:時时시]", tidy(cell)) for cell in cells[: 2 * MOST_TITLE_ROWS]
        ):
            continue
        clocks, in_utc = read_clock_column(cells, np.full(len(cells), np.nan))
        rows = np.flatnonzero(~np.isnan(clocks))
        # Times that come round again are of several days, whose dates must be in the rows.
        if len(rows) < _FEWEST_ROWS or len(np.unique(clocks[rows])) < len(rows) - 1 or in_utc.any():
            return None
        if any(map(_is_date, sheet.cells[rows[0]])) or _is_named_date(sheet, int(rows[0])):
            return None
        titles = [" ".join(row) for row in sheet.cells[: rows[0]]]
        dates = _dates([*titles, sheet.title or ""]) or _dates([PurePath(sheet.file).stem])
        if len(dates) != 1:
            return None
        texts = {row: f"{dates[0]} {_clock(int(clocks[row]))}" for row in rows.tolist()}
        note = "Took the date from the title or name, as the rows have only the time of day."
        return _rewritten(sheet, column, texts), note
    return None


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


def _clock(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _dates(texts: Iterable[str]) -> list[str]:
    """Return the different dates, without those that say when a report was made."""
    found = {}
    for text in texts:
        for date in _DATE.findall(_WHEN_MADE.split(tidy(text))[0]):
            if parts := date_parts(date):
                found[tuple(part.lstrip("0") for part in parts.values())] = date
    return [*found.values()]
