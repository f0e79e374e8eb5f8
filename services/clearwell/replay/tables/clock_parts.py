"""Minutes, seconds, and AM or PM, in columns of their own after the hour."""

import re

import numpy as np

from clearwell.plant.clock import HOUR
from clearwell.replay.tables.clock_times import half_of_day
from clearwell.replay.tables.header import Column, key
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.table import Table

_SMALLER = (
    (re.compile(r"min(?:ute)?[sn]?\.?|m[min]|分|분"), 60),
    (re.compile(r"sec(?:ond)?s?\.?|sekunden?|ss|秒|초"), 1),
)
_WHOLE = re.compile(r"([0-5]?\d)(?:\.0+|[分분秒초])?", re.ASCII)


def completed(table: Table, column: Column, clocks: Floats) -> Floats:
    """Return the times of day read from `column`, with what the columns after it add."""
    after = table.header.columns[column.index + 1 :]
    for name, unit in _SMALLER:
        if not after or not name.fullmatch(key(after[0].name.rpartition(" / ")[2])):
            break
        codes, texts = table.distinct(after[0])
        matches = [_WHOLE.fullmatch(key(text)) for text in texts]
        counts = np.array([float(match[1]) if match else np.nan for match in matches])[codes]
        is_minimum = any(key(other.name).startswith("max") for other in after[1:3])
        if is_minimum or np.isnan(counts).mean() > 0.5 or (clocks % (60 * unit) > 0).any():
            break
        clocks = clocks + unit * counts
        _take(table, after.pop(0))
    if after and any(map(half_of_day, table.sample(after[0]))):
        codes, texts = table.distinct(after[0])
        halves = np.array([half_of_day(text) for text in texts])[codes]
        # Beside a 24-hour clock, AM and PM only name a shift.
        if not ((clocks < HOUR) | (clocks >= 13 * HOUR))[halves != ""].any():
            hours = np.select([halves == "AM", halves == "PM"], [0, 12], np.nan)
            clocks = clocks % (12 * HOUR) + hours * HOUR
            _take(table, after[0])
    return clocks


def _take(table: Table, column: Column) -> None:
    table.time_columns.add(column.index)
    table.note(f"Took part of the time of day from column {column.label}.")
