"""Which columns hold the date and the time of day."""

import re

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.tables import OnlineTable
from clearwell.replay.tables.clock_times import clock_time, read_clock_column
from clearwell.replay.tables.dates import likely_formats
from clearwell.replay.tables.header import Column, key
from clearwell.replay.tables.reports import DAY_WORDS
from clearwell.replay.tables.scattered import is_part_of_date
from clearwell.replay.tables.serials import SERIAL, UNIX
from clearwell.replay.tables.stamps import looks_like_time, read_format, split
from clearwell.replay.tables.table import ChoiceError, Table
from clearwell.replay.tables.wording import few

_CLOCK_WORDS = (
    r"time|hour|hr|hhmm|時刻?|時間|时间|时刻|시간|시각|(?:uhr)?zeit|heure|h?ora|tijd|ساعت"
    r"|^(?:hh|时|시|stunde)$"  # within a longer name, these mean other things
)
_DATE_WORDS = r"date|datum|fecha|stamp|sampled|日時|日付|年月日|日期|일자|일시|날짜|تاریخ"


def time_column(table: Table, layout: OnlineTable) -> Column:
    """Return the column that the plant file names, or the first, or the only one with times."""
    columns = table.header.columns
    if table.sheet.turned_from:
        return columns[0]
    if not isinstance(layout.time, int):
        return with_date(table, table.require(layout.time, "table.time"))
    if layout.time > len(columns):
        raise InputError(
            f"{table.sheet.name}: has {len(columns)} columns, but table.time is {layout.time}"
        )
    chosen = columns[layout.time - 1]
    if "time" in layout.model_fields_set or has_dates(table, chosen):
        return with_date(table, chosen)
    # Sheets often start with a margin or a row number. One column of times leaves no doubt.
    named = [column for column in columns if is_named_as_time(column)]
    others = [
        column
        for column in columns
        if has_dates(table, column) or (column in named and has_numbered_times(table, column))
    ]
    others = others or [c for c in columns if any(map(likely_formats, table.sample(c)))]
    others = others or ([] if key(chosen.name) in DAY_WORDS else named[:1])
    if chosen in others or not others:
        return chosen
    if others[1:]:
        raise ChoiceError(
            f"{table.sheet.name}: has dates in {few([c.name for c in others])}; "
            "name the column with the readings' times in table.time",
            "time",
            [column.name or column.index + 1 for column in others],
        )
    table.note(f"Took the times from column {others[0].index + 1}, {others[0].label}.")
    return others[0]


def with_date(table: Table, column: Column) -> Column:
    """Return `column`, or if that has only the time of day, the one with its dates."""
    numbers = is_named_as_time(column)
    if has_dates(table, column) or not _has_clock_times(table, column, numbers=numbers):
        return column
    dated = [
        other
        for other in table.header.columns
        if has_dates(table, other) or (is_named_as_time(other) and has_numbered_times(table, other))
    ]
    return dated[0] if len(dated) == 1 and _lacks_clock(table, dated[0]) else column


def clock_column(table: Table, dates: Column, named: bool = True) -> Column | None:
    """Return the column with the times of day that `dates` lacks, if there is one.

    With `named`, the plant file's time_of_day is about these dates.
    """
    if not _lacks_clock(table, dates):
        return None
    given = getattr(table.layout, "time_of_day", None) if named else None
    if given and (found := table.find(given, table.setting("time_of_day"))):
        return found[0]
    # Only readings must differ in time. A lab has many results for a day.
    repeats = table.kind == "online" and dates_repeat(table, dates)
    later = table.header.columns[dates.index + 1 :]
    next_to = next((c for c in later if not is_part_of_date(c.name)), None)
    fitting = []
    for column in table.header.columns:
        name = key(table.header.split(column.name.rpartition(" / ")[2])[0])
        worded = bool(re.search(rf"(?:{_CLOCK_WORDS})(?![a-z])", name))
        # "Run hours" is no time of day, though its numbers could be.
        numbers = bool(re.fullmatch(_CLOCK_WORDS, name)) or (worded and repeats)
        near = column == next_to or repeats
        if column != dates and near and (worded or repeats):
            fitting += [column] * _has_clock_times(table, column, numbers=numbers)
    beside = [column for column in fitting if column == next_to]
    return fitting[0] if len(fitting) == 1 else next(iter(beside), None)


def dates_repeat(table: Table, column: Column) -> bool:
    """Tell whether a day has several rows, whether each has the date or only the first."""
    texts = table.sample(column, 2000).tolist()
    dates = [text for text in texts if any(map(str.isdigit, text))]
    return len(set(dates)) < 0.75 * len(dates) or texts.count("") >= max(1, len(dates) / 2)


def has_dates(table: Table, column: Column) -> bool:
    sample = table.sample(column)
    if any(looks_like_time(text) and not text.startswith(("1899", "1900")) for text in sample):
        return True
    time_format = table.layout.time_format
    return bool(time_format and not np.isnan(read_format(sample, time_format).days).all())


def has_numbered_times(table: Table, column: Column) -> bool:
    """Tell whether a column has what could be dates without marks: 20210101, or 44197."""
    texts = [text.strip() for text in table.sample(column) if text.strip()]
    compact = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4}|\d{6})?")
    fits = [any(form.fullmatch(text) for form in (compact, SERIAL, UNIX)) for text in texts]
    return 2 * sum(fits) > len(fits)


def is_named_as_time(column: Column) -> bool:
    return bool(re.search(rf"(?:{_CLOCK_WORDS}|{_DATE_WORDS})(?![a-z])", key(column.name)))


def _lacks_clock(table: Table, column: Column) -> bool:
    """Databases write a date alone as its midnight."""
    cells = table.texts(column)
    texts = [*cells[:20], *cells[:: max(1, len(cells) // 37)], *cells[-20:]]
    if any(re.search(r"\d[.,]\d*[1-9]", t) and SERIAL.fullmatch(t) for t in texts):
        return False
    return not any(clock_time(split(text)[1])[0] > 0 or UNIX.fullmatch(text) for text in texts)


def _has_clock_times(table: Table, column: Column, *, numbers: bool) -> bool:
    sample = table.sample(column, 200)
    sample = sample[sample != ""]
    clocks, _ = read_clock_column(sample, np.full(len(sample), np.nan))
    marked = np.array([numbers or bool(re.search("[:時时시]", key(t))) for t in sample], dtype=bool)
    return bool(2 * (~np.isnan(clocks) & marked).sum() > len(sample))
