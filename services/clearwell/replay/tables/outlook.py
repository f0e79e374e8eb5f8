"""Tables of planned settings and weather forecasts."""

from clearwell.plant.plant import Plant
from clearwell.replay.tables.quantities import read_quantities
from clearwell.replay.tables.readings import Contents, gather
from clearwell.replay.tables.stamps import read_stamps
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.time_columns import clock_column
from clearwell.replay.tables.times import drop_untimed, to_utc
from clearwell.replay.tables.wanted import wanted
from clearwell.replay.tables.years import moved_on


def read_outlook(plant: Plant, table: Table) -> Contents:
    issue_column = table.require(plant.outlook.issued, "outlook.issued")
    time_column = table.require(plant.outlook.time, "outlook.time")
    issue_clock = clock_column(table, issue_column)
    drop_untimed(table, issue_column, "outlook.issued", issue_clock)
    stamps = drop_untimed(table, time_column, "outlook.time", clock_column(table, time_column))
    times = to_utc(table, time_column, stamps)
    issues = moved_on(table, issue_column, read_stamps(table, issue_column, issue_clock))
    issued = to_utc(table, issue_column, issues, dates="end")
    return gather(table, read_quantities(table, wanted(plant, "outlook")), times, issued)
