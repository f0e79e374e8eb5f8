"""From clock readings to UTC, through clock changes."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from clearwell.replay.tables.records import Floats, Mask

_EPOCH = datetime(1970, 1, 1)
_SORTED_SHARE = 0.9


def both_readings(wall: Floats, zone: str) -> tuple[Floats, Floats]:
    """Return each wall-clock time in UTC, by the offset before and after a nearby clock change.

    The two are equal at ordinary times. The first is earlier in an hour that was repeated, and
    later in an hour that was skipped.
    """
    info = ZoneInfo(zone)
    known = ~np.isnan(wall)
    local = pd.DatetimeIndex(wall[known].astype("datetime64[s]"))
    utc = local.tz_localize(info, ambiguous="NaT", nonexistent="NaT").tz_convert(None).to_numpy()
    before = wall.copy()
    before[known] = (utc - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    after = before.copy()
    for row in np.flatnonzero(known & np.isnan(before)):
        moment = _EPOCH + timedelta(seconds=wall[row])
        before[row] = moment.replace(tzinfo=info, fold=0).timestamp()
        after[row] = moment.replace(tzinfo=info, fold=1).timestamp()
    return before, after


def resolve_by_order(before: Floats, after: Floats) -> Floats:
    """Return the times that are certain or that the order of the rows settles, else NaN."""
    times = np.where(before == after, before, np.nan)
    rows = np.flatnonzero(before <= after)
    moves = np.diff(times[~np.isnan(times)])
    forward, backward = (moves > 0).sum(), (moves < 0).sum()
    if max(forward, backward) < _SORTED_SHARE * (forward + backward) or forward == backward:
        return times
    if backward > forward:
        rows = rows[::-1]
    first, second, placed = before[rows], after[rows], times[rows]
    for start, end in _runs(first < second):
        # Both passes through the hour must be there: the clock steps back exactly once.
        (turns,) = np.nonzero(np.diff(first[start:end]) <= 0)
        if len(turns) != 1:
            continue
        turn = start + turns[0] + 1
        run = np.concatenate([first[start:turn], second[turn:end]])
        with_neighbours = np.concatenate([placed[:start][-1:], run, placed[end:][:1]])
        if (np.diff(with_neighbours) > 0).all():
            times[rows[start:end]] = run
    return times


def _runs(mask: Mask) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
