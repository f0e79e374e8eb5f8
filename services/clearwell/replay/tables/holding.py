"""Holding the values of a list that stores only changes, and their mean over each step."""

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
from clearwell.replay.tables.weighting import (
    FEWEST_SCANS,
    Scan,
    as_counted,
    scan_of,
    step_edges,
    step_means,
)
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


def held(
    plant: Plant, sources: Sequence[Readings], frames: dict[str, pd.DataFrame], last: int
) -> dict[str, pd.DataFrame]:
    """Return each signal's `time` and `value`, where a listed value stands until the next.

    Holding ends at a row without a good value, at hold_for, and at the `last` time of the records.
    """
    stamps = [t for s in sources if s.table.listing for t in (s.times, s.breaks) if len(t)]
    if not stamps:
        return frames
    scan = scan_of(union(stamps), plant.clock)
    return {
        name: _held(plant, [s for s in sources if s.wanted.name == name], frame, last, scan)
        for name, frame in frames.items()
    }


def _held(
    plant: Plant, sources: Sequence[Readings], frame: pd.DataFrame, last: int, scan: Scan
) -> pd.DataFrame:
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
    edges = np.minimum(step_edges(plant.clock, int(times[0]), last), last)
    starts, ends = edges[1:-1], edges[2:]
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
    # A list may have hourly totals among tags that are scanned every second.
    scan = scan_of(listed, plant.clock) if _is_regular(listed) else scan
    if scan.every >= plant.clock.step:
        added = pd.DataFrame({"time": ends[filled], "value": latest[event[filled]]})
    else:
        counted = as_counted(plant.signals[name], plant.clock, latest)
        means = step_means(events, latest, counted, edges, int(limit), scan)
        # A step that a table of columns has a reading for keeps its readings as they are.
        steps = np.searchsorted(edges, times) - 1
        means[steps[~np.isin(times, listed)]] = np.nan
        frame = frame[np.isnan(means[steps])]
        added = pd.DataFrame({"time": edges[1:], "value": means}).dropna()
        table.note(f"Weighted the values of {name} in each step by how long they stood.")
    return pd.concat([frame[["time", "value"]], added]).sort_values("time", kind="stable")


def _is_regular(times: Integers) -> bool:
    gaps = np.diff(times)
    return len(gaps) >= FEWEST_SCANS and bool(np.mean(gaps == np.median(gaps)) >= _REGULAR_SHARE)


def _is_sampled(times: Integers, values: Floats, clock: Clock) -> bool:
    """A tag that has a row in every step, changed or not, is missing where it has none."""
    gaps = np.diff(times)
    if not len(gaps) or (usual := np.median(gaps)) > clock.step:
        return False
    regular = gaps == usual
    return bool(regular.mean() >= _REGULAR_SHARE and (np.diff(values)[regular] == 0).any())
