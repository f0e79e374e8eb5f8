"""Tables of online readings."""

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.replay.tables.header import Column
from clearwell.replay.tables.quantities import read_quantities
from clearwell.replay.tables.readings import Contents, gather
from clearwell.replay.tables.stamps import Stamps, looks_like_time
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.times import drop_untimed, to_utc
from clearwell.replay.tables.wanted import wanted
from clearwell.replay.tables.wording import quote

_SAMPLE = 20
_TAG_COLUMNS = ("tag", "tagname", "tag name", "tag_name")


def read_online(plant: Plant, table: Table) -> Contents:
    column = _time_column(plant, table)
    stamps = drop_untimed(table, column, "table.time")
    _refuse_mixed_tags(table)
    _check_time_of_day(plant, table, column, stamps)
    times = to_utc(table, column, stamps)
    return gather(table, read_quantities(table, wanted(plant, "online")), times, times)


def _time_column(plant: Plant, table: Table) -> Column:
    position, columns = plant.table.time, table.header.columns
    if not isinstance(position, int):
        return table.require(position, "table.time")
    if position > len(columns):
        raise InputError(
            f"{table.sheet.name}: has {len(columns)} columns, but table.time is {position}"
        )
    chosen = columns[position - 1]
    settled = {"time", "time_format"} & plant.table.model_fields_set
    if settled or _has_times(table, chosen):
        return chosen
    # Sheets often start with a margin or a row number. One column of times leaves no doubt.
    others = [column for column in columns if _has_times(table, column)]
    if len(others) != 1:
        return chosen
    table.note(f"Took the times from column {others[0].index + 1}, {quote(others[0].name)}.")
    return others[0]


def _has_times(table: Table, column: Column) -> bool:
    return any(looks_like_time(text) for text in table.texts(column)[:_SAMPLE])


def _refuse_mixed_tags(table: Table) -> None:
    """A historian's tag, time and value list would pass for one signal."""
    for column in (c for name in _TAG_COLUMNS for c in table.header.candidates(name)):
        tags = table.texts(column)
        if (others := tags != tags[0]).any():
            row = int(np.argmax(others))
            raise table.error(
                row,
                column,
                f"lists {quote(tags[row])} as well as {quote(tags[0])}; "
                "export the table with a column for each tag",
            )


def _check_time_of_day(plant: Plant, table: Table, column: Column, stamps: Stamps) -> None:
    if plant.clock.step >= DAY or len(table) < 2 or (stamps.seconds % DAY).any():
        return
    if len(np.unique(stamps.seconds)) < len(table) and stamps.date_only.all():
        raise table.error(
            0,
            column,
            "has dates without the time of day, several rows for each; "
            "put date and time in one column and name it in table.time",
        )
    table.note(
        f"All times in column {quote(column.name)} are midnight, though step is under a day.",
        warn=True,
    )
