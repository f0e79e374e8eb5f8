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


@dataclass(frozen=True, eq=False)
class Contents:
    """Everything read from one table."""

    table: Table
    times: Integers  # of its usable rows
    readings: list[Readings]


def gather(table: Table, quantities: Sequence[Quantity], times: Floats, known: Floats) -> Contents:
    """Pair each value with its times, where it has them."""
    timed = ~np.isnan(times + known)
    if not timed.any():
        raise InputError(
            f"{table.sheet.name}: no row has a usable time; check {table.setting('time_zone')}"
        )
    readings = []
    for quantity in quantities:
        rows = np.flatnonzero(timed & ~np.isnan(quantity.values))
        readings.append(
            Readings(
                table,
                quantity.wanted,
                quantity.column,
                rows,
                times[rows].astype(np.int64),
                known[rows].astype(np.int64),
                quantity.values[rows],
                quantity.below[rows] & (table.kind == "lab"),
            )
        )
    return Contents(table, times[timed].astype(np.int64), readings)
