"""Holding the values of a list that stores only changes, as the live gateway does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from clearwell.plant.clock import HOUR, Clock
from clearwell.plant.plant import Plant
from clearwell.replay.tables.quantities import Quantity
from clearwell.replay.tables.readings import Readings, union
from clearwell.replay.tables.records import Floats, Integers
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count

_USUAL_LIMIT = 8 * HOUR
_REGULAR_SHARE = 0.9


def last_in_each_second(table: Table, quantity: Quantity, times: Floats) -> Quantity:
    """A value may change twice within one of the export's seconds, and the later one stands."""
    own = times[quantity.rows]
    same = np.diff(own) == 0
    if not same.any() or np.mean(own % 60 != 0) < 0.5:
        return quantity
    earlier = np.insert(same, 0 if own[0] > own[-1] else len(same), False)
    table.part(quantity.rows).leave_out("repeat", earlier, quantity.wanted.name)
    table.note(f"Kept the last of {quantity.wanted.name} in {count(same.sum(), 'shared second')}.")
    rows, values, below = (a[~earlier] for a in (quantity.rows, quantity.values, quantity.below))
    return replace(quantity, rows=rows, values=values, below=below)


def held(plant: Plant, sources: Sequence[Readings], frame: pd.DataFrame, last: int) -> pd.DataFrame:
    """Return one signal's `time` and `value`, with its latest value in each step that has none.

    Holding ends at a row without a good value, at hold_for, and at the `last` time of the records.
    """
    lists = [source for source in sources if source.table.listing]
    times, values = frame["time"].to_numpy(), frame["value"].to_numpy()
    asked = plant.table.hold_for
    if not lists or frame.empty or (asked is None and _is_sampled(times, values, plant.clock)):
        return frame
    limit = _USUAL_LIMIT if asked is None else asked.total_seconds()
    listed = union([source.times for source in lists])
    events = union([times, listed, *(source.breaks for source in lists)])
    latest = np.full(len(events), np.nan)
    latest[np.searchsorted(events, times)] = np.where(np.isin(times, listed), values, np.nan)
    ends = _step_ends(plant.clock, int(times[0]), last)
    starts, ends = ends[:-1], np.minimum(ends[1:], last)
    event = np.searchsorted(events, ends, side="right") - 1
    silent = (events[event] <= starts) & ~np.isnan(latest[event])
    filled = silent & (ends - events[event] <= limit)

    table, name, hours = lists[0].table, lists[0].wanted.name, f"{limit / HOUR:g} h"
    if filled.any():
        table.note(f"Held {name} through {count(filled.sum(), 'step')}, for up to {hours}.")
    if limit and (lapsed := silent & ~filled).any():
        since = plant.clock.local(int(events[event[lapsed.argmax()]]))
        table.note(
            f"{name} has no row for over {hours} after {since:%Y-%m-%d %H:%M}, and is missing in "
            f"{count(lapsed.sum(), 'step')} in all. If it was steady, lengthen table.hold_for.",
            warn=asked is None,
        )
    added = pd.DataFrame({"time": ends[filled], "value": latest[event[filled]]})
    return pd.concat([frame[["time", "value"]], added]).sort_values("time", kind="stable")


def _is_sampled(times: Integers, values: Floats, clock: Clock) -> bool:
    """A tag that has a row in every step, changed or not, is missing where it has none."""
    gaps = np.diff(times)
    if not len(gaps) or (usual := np.median(gaps)) > clock.step:
        return False
    regular = gaps == usual
    return bool(regular.mean() >= _REGULAR_SHARE and (np.diff(values)[regular] == 0).any())


def _step_ends(clock: Clock, first: int, last: int) -> Integers:
    steps = range(clock.index(first), clock.index(last) + 1)
    return np.fromiter(map(clock.end, steps), np.int64, len(steps))
