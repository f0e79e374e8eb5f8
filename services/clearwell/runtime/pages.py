"""Reading a plant's points from InfluxDB, a bounded piece at a time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from clearwell.errors import InputError
from clearwell.plant.clock import DAY

if TYPE_CHECKING:
    from clearwell.runtime.history import History

FORMAT = "1"  # every point's `format` tag; raise it when a name, a unit or a time changes meaning
NANOSECONDS = 10**9
WINDOW = 2 * DAY  # InfluxDB 3 Core answers for about three days at a time
LAB_LOOK_BACK = 400 * DAY  # so that a yearly analysis is found

_PAGE_ROWS = 2000  # of each series

# A row is the time in nanoseconds, and then the fields that were asked for.
Rows = list[list[Any]]


def pages(
    history: "History",
    subject: str,
    measurement: str,
    tag: str,
    fields: tuple[str, ...],
    start: int,
    end: int,
) -> Iterator[tuple[str, Rows]]:
    """Yield a value of `tag` and some of its rows in (start, end], in order of time for each."""
    columns = ", ".join(f'"{field}"' for field in fields)
    points, whose = source(subject, measurement)
    influxql = (
        f"SELECT {columns} FROM {points} AND time > $after AND time <= $until "
        f'GROUP BY "format", "{tag}" LIMIT {_PAGE_ROWS}'
    )
    after = start * NANOSECONDS
    while after < end * NANOSECONDS:
        until = min(after + WINDOW * NANOSECONDS, end * NANOSECONDS)
        series = history.query(influxql, after=after, until=until, **whose)
        # The page is whole only as far as the first series that reached the limit.
        full = (one["values"][-1][0] for one in series if len(one["values"]) == _PAGE_ROWS)
        after = min(full, default=until)
        for one in series:
            if (found := one["tags"].get("format")) != FORMAT:
                raise InputError(
                    f"the database {history.database} has {measurement} points of format "
                    f"{found or 'unknown'}, and this release reads format {FORMAT}"
                )
            yield one["tags"][tag], [row for row in one["values"] if row[0] <= after]


def source(subject: str, measurement: str) -> tuple[str, dict[str, str]]:
    """Return what follows FROM to pick out a subject's points, and the values to bind."""
    plant, is_replay, run = subject.partition("/")
    if is_replay:
        points = f'"replay_{measurement}" WHERE "plant" = $plant AND "run" = $run'
        return points, {"plant": plant, "run": run}
    return f'"{measurement}" WHERE "plant" = $plant', {"plant": plant}
