"""What one table says about one signal or analyte, with the row behind each value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearwell.errors import InputError
from clearwell.replay.tables.header import Column
from clearwell.replay.tables.quantities import Quantity
from clearwell.replay.tables.records import Floats, Integers, Mask
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wanted import Wanted


@dataclass(frozen=True, eq=False)
class Readings:
    table: Table
    wanted: Wanted
    column: Column
    rows: Integers  # positions in the table
    times: Integers  # that the values describe
    known: Integers  # when each became known: measured, reported or issued
    values: Floats
    below: Mask
    breaks: Integers  # the times at which a list has a row for it, but no value


@dataclass(frozen=True, eq=False)
class Contents:
    """Everything read from one table."""

    table: Table
    times: Integers  # of its usable rows
    readings: list[Readings]

    def unused(self) -> list[str | int]:
        """Return the tags, or the columns other than times, that gave nothing."""
        table, read = self.table, {source.column.name for source in self.readings}
        if table.listing:
            return [tag for tag in table.listing.tags(table.kept) if tag not in read]
        used = table.time_columns | {source.column.index for source in self.readings}
        return [
            column.name or column.index + 1
            for column in table.header.columns
            if column.index not in used and (column.name or (table.texts(column) != "").any())
        ]


def gather(table: Table, quantities: Sequence[Quantity], times: Floats, known: Floats) -> Contents:
    """Pair each value with its times, where it has them."""
    timed = ~np.isnan(times + known)
    if not timed.any():
        raise InputError(
            f"{table.sheet.name}: no row has a usable time; check {table.setting('time_zone')}"
        )
    whole = np.nan_to_num(times).astype(np.int64)
    whole_known = whole if known is times else np.nan_to_num(known).astype(np.int64)
    readings = []
    for quantity in quantities:
        usable = timed[quantity.rows] & ~np.isnan(quantity.values)
        rows, values, own = quantity.rows, quantity.values, whole
        if usable.sum() < len(table):  # otherwise the signals can share these
            rows, values = rows[usable], values[usable]
            own = whole[rows]
        empty = quantity.rows[~usable & timed[quantity.rows] & bool(table.listing)]
        readings.append(
            Readings(
                table,
                quantity.wanted,
                quantity.column,
                rows,
                own,
                own if known is times else whole_known[rows],
                values,
                quantity.below[usable] & (table.kind == "lab"),
                whole[empty],
            )
        )
    return Contents(table, whole if timed.all() else whole[timed], readings)


def union(arrays: Sequence[Integers]) -> Integers:
    """Return the different times in `arrays`, in order."""
    # A stable sort finds the runs that are in order already.
    times = np.sort(np.concatenate(list({id(a): a for a in arrays}.values())), kind="stable")
    return np.compress(np.diff(times, prepend=times[:1] - 1) != 0, times)
