"""Tables of laboratory results."""

from dataclasses import replace

import numpy as np

from clearwell.plant.plant import Plant
from clearwell.plant.tables import LabTable
from clearwell.plant.units import conversion
from clearwell.replay.tables.header import tidy
from clearwell.replay.tables.quantities import Quantity, read_quantities
from clearwell.replay.tables.readings import Contents, gather
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.stamps import read_stamps
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.time_columns import clock_column
from clearwell.replay.tables.times import drop_untimed, to_utc
from clearwell.replay.tables.wanted import wanted
from clearwell.replay.tables.wording import quote
from clearwell.replay.tables.years import moved_on


def read_lab(plant: Plant, layout: LabTable, table: Table) -> Contents:
    column = table.require(layout.sampled, "lab.sampled")
    stamps = drop_untimed(table, column, "lab.sampled", clock_column(table, column))
    sampled = to_utc(table, column, stamps, doubt="later")
    quantities = [
        _with_limits(table, layout, quantity)
        for quantity in read_quantities(table, wanted(plant, "lab"))
    ]
    _refuse_separate_signs(table, quantities)
    reported = _reported(table, layout, sampled)
    # A sample that still awaits its results needs no reporting time.
    has_result = np.zeros(len(table), bool)
    for quantity in quantities:
        has_result[quantity.rows[~np.isnan(quantity.values)]] = True
    if (unknown := np.isnan(reported) & has_result).any():
        raise table.error(
            int(np.argmax(unknown)),
            column,
            "it is not known when this sample's results were reported. Give that time in the "
            f"column {quote(layout.reported[0])} (lab.reported), or set lab.reporting_delay, "
            'such as "3 d"',
        )
    return gather(table, quantities, sampled, np.where(np.isnan(reported), sampled, reported))


def _reported(table: Table, layout: LabTable, sampled: Floats) -> Floats:
    delay = layout.reporting_delay
    assumed = sampled + (np.nan if delay is None else delay.total_seconds())
    columns = table.find(layout.reported, "lab.reported")
    if not columns:
        if delay is not None:
            table.note("No column for the reporting time; used lab.reporting_delay.")
        return assumed
    column = columns[0]
    clock = clock_column(table, column, named=False)
    table.time_columns.update(c.index for c in (column, clock) if c)
    stamps = moved_on(table, column, read_stamps(table, column, clock))
    reported = to_utc(table, column, stamps, dates="end", doubt="later")
    empty = {"", "-", *layout.missing}
    for row, text in enumerate(table.texts(column)):
        if np.isnan(reported[row]) and tidy(text) not in empty:
            raise table.error(
                row, column, f"cannot read {quote(text)} as a time; mend it or set lab.time_format"
            )
        # A date that ends just as the sample is taken is the day before.
        if reported[row] - stamps.date_only[row] < sampled[row]:
            raise table.error(
                row,
                column,
                f"{quote(text)} is before the sample was taken; "
                "mend it, or check lab.sampled, lab.reported and lab.time_format",
            )
    return np.where(np.isnan(reported), assumed, reported)


def _with_limits(table: Table, layout: LabTable, quantity: Quantity) -> Quantity:
    """Give results that say only "not detected" the analyte's detection limit."""
    unstated = quantity.below & np.isnan(quantity.values)
    if not unstated.any():
        return quantity
    analyte = layout.analytes[quantity.wanted.name]
    if analyte.detection_limit is None:
        row = int(quantity.rows[np.argmax(unstated)])
        raise table.error(
            row,
            quantity.column,
            f"{quote(table.text(row, quantity.column))} gives no limit; "
            f'set {quantity.wanted.section}.detection_limit, such as "0.005 mg/L"',
        )
    limit = conversion("mg/L", analyte.unit)(analyte.detection_limit)
    return replace(quantity, values=np.where(unstated, limit, quantity.values))


def _refuse_separate_signs(table: Table, quantities: list[Quantity]) -> None:
    """With "<" in a column of its own, a detection limit would pass for a result."""
    read = {quantity.column.index for quantity in quantities}
    for column in table.header.columns:
        beside = table.listing or any(abs(column.index - other) == 1 for other in read)
        if column.index in read or not beside:
            continue
        for row, text in enumerate(table.texts(column)):
            if tidy(text) == "<":
                raise table.error(
                    row, column, '"<" stands apart from its number; write them as "<0.005"'
                )
