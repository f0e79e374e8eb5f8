"""The times of an influent table's rows: a count of days, hours and so on, or timestamps."""

import re

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.clock import DAY
from clearwell.plant.tables import OnlineTable
from clearwell.replay.tables.header import Column, key
from clearwell.replay.tables.influent_columns import Vocabulary, bare_name, plain
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.stamps import looks_like_time
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.times import drop_untimed, to_utc
from clearwell.replay.tables.wording import count, quote

PER_DAY = {
    **dict.fromkeys(("d", "day", "days"), 1),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 24),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1440),
    **dict.fromkeys(("s", "sec", "second", "seconds"), DAY),
}
_NAMES = ("timestamp", "datetime", "time", "date", "elapsed", "elapsedtime")
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d")
_SAMPLE = 20


def time_column(table: Table, settings: OnlineTable, vocabulary: Vocabulary) -> Column:
    """Return the column that the plant file names, or else the one that looks the part."""
    header, columns = table.header, table.header.columns
    chosen: list[Column] = []
    # The setting describes the plant's exports. A table from elsewhere need not follow it.
    if not isinstance(settings.time, int):
        chosen = table.find(settings.time, "table.time")
    elif {"time", "time_format"} & settings.model_fields_set:
        at_position = columns[settings.time - 1 : settings.time]
        chosen = [column for column in at_position if not vocabulary.source(header, column)]
    names = {c: plain(bare_name(header, c).partition("(")[0]) for c in columns}
    likely = [
        *chosen,
        *(column for name in _NAMES for column in columns if names[column] == name),
        *(column for column in columns if _unit(table, column) in PER_DAY),
        *(column for column in columns if _has_dates(table, column)),
        # A capital T is the temperature, unless it comes first.
        *(column for column in columns if bare_name(header, column) == "t"),
        *(column for column in columns[:1] if names[column] == "t"),
    ]
    if not likely:
        raise InputError(
            f"{table.sheet.name}, row {table.sheet.rows[table.kept[0] - 1]}: no column holds the "
            'time; call it "time [d]" or "time [h]", give timestamps, or name it in table.time'
        )
    return likely[0]


def is_stamped(table: Table, column: Column) -> bool:
    """Tell timestamps from a count."""
    if _has_dates(table, column):
        return True
    compact = all(_COMPACT_DATE.fullmatch(text) for text in table.texts(column)[:_SAMPLE])
    return _unit(table, column) not in PER_DAY and (compact or bool(table.layout.time_format))


def stamped_days(table: Table, column: Column) -> Floats:
    """Keep the rows that have a time, and return it in days from the earliest."""
    seconds = to_utc(table, column, drop_untimed(table, column, "table.time"))
    table.keep(~np.isnan(seconds))
    seconds = seconds[~np.isnan(seconds)]
    if not len(seconds):
        return seconds
    table.note(f"Day 0 is {quote(table.texts(column)[seconds.argmin()])}.")
    return np.asarray((seconds - seconds.min()) / DAY)


def counted_days(table: Table, column: Column, counts: Floats) -> Floats:
    """Return `counts` in days. They are NaN only in repeated headers and in a closing summary."""
    unit, untimed = _unit(table, column), np.isnan(counts)
    if unit and unit not in PER_DAY:
        raise InputError(
            f"{table.sheet.name}, column {quote(column.name)}: {quote(unit)} is no unit of time; "
            "use d, h, min or s"
        )
    if not unit:
        table.note(f"Column {quote(column.name)} states no unit; took it as days.")
    headers = [list(map(key, row)) for row in table.header.rows]
    last = max(np.flatnonzero(~untimed), default=len(table))
    for row in np.flatnonzero(untimed).tolist():
        text, cells = table.texts(column)[row], table.sheet.cells[table.kept[row]]
        summary = row > last and not any(map(str.isdigit, text))
        if not summary and list(map(key, cells)) not in headers:
            what = quote(text) if text.strip() else "an empty cell"
            raise table.error(
                row,
                column,
                f"cannot read {what} as a time; give a number, or a date and time in one cell "
                '(table.time_format takes a form such as "%d/%m/%y %H:%M")',
            )
    if untimed.any():
        example = table.example(untimed, column)
        table.note(f"Skipped {count(untimed.sum(), 'row')} without a time, first {example}.")
    return counts / PER_DAY.get(unit, 1)


def _unit(table: Table, column: Column) -> str:
    """Return the unit of a would-be time, however it is attached: "time_h", "t (weeks)"."""
    words = re.findall(r"[^\W_]+", bare_name(table.header, column).casefold())
    attached = words[-1] if len(words) > 1 and words[0] in (*_NAMES, "t") else ""
    meant = attached in PER_DAY or column.name.endswith(")")
    return column.unit.casefold() or (attached if meant else "")


def _has_dates(table: Table, column: Column) -> bool:
    return any(looks_like_time(text) for text in table.texts(column)[:_SAMPLE])
