"""Tables of online readings."""

import numpy as np

from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.replay.tables.header import Column
from clearwell.replay.tables.holding import last_in_each_second
from clearwell.replay.tables.quantities import read_quantities
from clearwell.replay.tables.readings import Contents, gather
from clearwell.replay.tables.stamps import Stamps
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.time_columns import clock_column, dates_repeat, has_dates, time_column
from clearwell.replay.tables.times import drop_untimed, to_utc
from clearwell.replay.tables.wanted import wanted
from clearwell.replay.tables.wording import quote

_TAG_COLUMNS = ("tag", "tagname", "tag name", "tag_name")


def read_online(plant: Plant, table: Table) -> Contents:
    column = time_column(table, plant.table)
    table.group_tags()
    # A daily sheet's hour says when the operator came by; the row is still that day's.
    daily = plant.clock.step >= DAY and not plant.table.time_of_day
    clock = None if daily and not dates_repeat(table, column) else clock_column(table, column)
    stamps = drop_untimed(table, column, "table.time", clock)
    _refuse_mixed_tags(table)
    _check_time_of_day(plant, table, column, stamps)
    times = to_utc(table, column, stamps)
    quantities = read_quantities(table, wanted(plant, "online"))
    _refuse_own_times(plant, table, column, [quantity.column for quantity in quantities])
    if table.listing:
        quantities = [last_in_each_second(table, quantity, times) for quantity in quantities]
    return gather(table, quantities, times, times)


def _refuse_mixed_tags(table: Table) -> None:
    """Read by its column of values, a historian's list would pass for one signal."""
    for column in (c for name in _TAG_COLUMNS for c in table.header.candidates(name)):
        tags = table.texts(column)
        if not table.listing and (others := tags != tags[0]).any():
            row = int(np.argmax(others))
            raise table.error(
                row,
                column,
                f"lists {quote(tags[row])} as well as {quote(tags[0])}; give each signal's tag "
                "as its column, and name the column of values in table.value",
            )


def _refuse_own_times(plant: Plant, table: Table, time: Column, read: list[Column]) -> None:
    """Some trends export a column of times before each column of values."""
    if table.listing or "time" in plant.table.model_fields_set:
        return
    last = max((column.index for column in read), default=0)
    columns = table.header.columns
    for column in columns[time.index + 2 : last]:
        after_values = not has_dates(table, columns[column.index - 1])
        if after_values and columns[column.index + 1] in read and has_dates(table, column):
            own = table.texts(column)
            if (differs := (own != table.texts(time)) & (own != "")).any():
                raise table.error(
                    int(differs.argmax()),
                    column,
                    f"{columns[column.index + 1].label} seems to have times of its own. Export "
                    "the tags as a list, or each to its own file; or, if all values belong to "
                    f"column {time.label}, set table.time = {time.index + 1}",
                )


def _check_time_of_day(plant: Plant, table: Table, column: Column, stamps: Stamps) -> None:
    if plant.clock.step >= DAY or len(table) < 2 or (stamps.seconds % DAY).any():
        return
    if not table.listing and len(np.unique(stamps.days)) < len(table) and stamps.date_only.all():
        raise table.error(
            0,
            column,
            "has dates without the time of day, several rows for each; "
            "name the column that has it in table.time_of_day",
        )
    table.note(
        f"All times in column {column.label} are midnight, though step is under a day.", warn=True
    )
