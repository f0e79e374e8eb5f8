"""The mean over a step of a value that is stored only when it changes.

It is the mean that the same signal would have if it were exported at every scan.
"""

from typing import NamedTuple

import numpy as np

from clearwell.gateway.checks import SignalCheck
from clearwell.plant.clock import Clock
from clearwell.plant.signals import Signal
from clearwell.replay.tables.records import Floats, Integers
from clearwell.v1.frame_pb2 import QUALITY_RANGE

FEWEST_SCANS = 10  # fewer rows may fall on round minutes by chance
_NEXT_SCAN_SHARE = 0.1


class Scan(NamedTuple):
    """The times at which a historian looks for a change."""

    every: int  # seconds
    at: int = 0  # one of the times

    def until(self, times: Integers) -> Integers:
        """Count them up to and including each of `times`."""
        return (times - self.at) // self.every


def scan_of(times: Integers, clock: Clock) -> Scan:
    """Return the grid that a list's sorted times show, or else every second."""
    gaps, first = np.diff(times), int(times[0])
    every = int(np.gcd.reduce(gaps, initial=clock.step))
    # Long steps follow the wall clock, so their ends need not be evenly spaced.
    if every == clock.step or all(clock.end(clock.index(t)) == t for t in map(int, times)):
        return Scan(clock.step, first)
    # People change a setting at round times, but seldom at one and again at the next.
    shown = every <= 60 or np.mean(gaps == every) >= _NEXT_SCAN_SHARE
    return Scan(every, first) if shown and len(gaps) >= FEWEST_SCANS else Scan(1)


def step_edges(clock: Clock, first: int, last: int) -> Integers:
    """Return the start of the step that holds `first`, and each end up to that of `last`."""
    steps = range(clock.index(first) - 1, clock.index(last) + 1)
    return np.fromiter(map(clock.end, steps), np.int64, len(steps))


def as_counted(signal: Signal, clock: Clock, values: Floats) -> Floats:
    """Return the values as the gateway would take them into a mean, and NaN where it would not."""
    internal = values * signal.to_internal.scale + signal.to_internal.offset
    low, high = signal.plausible
    counted = np.where((internal < low) | (internal > high), np.nan, values)
    # The gateway takes a reading just below zero for a zero.
    below = np.flatnonzero(internal < 0)
    for_zero = [
        value
        for value in np.unique(internal[below]).tolist()
        if (verdict := SignalCheck(signal, clock).check([value]))[0] == 0
        and verdict[1] != QUALITY_RANGE
    ]
    counted[below[np.isin(internal[below], for_zero)]] = signal.from_internal(0)
    return np.where((values == 0) & signal.zero_is_missing, np.nan, counted)


def step_means(
    times: Integers, values: Floats, counted: Floats, edges: Integers, limit: int, scan: Scan
) -> Floats:
    """Return the mean between each two `edges`, or NaN where no value stood.

    A value stands from its time until the next, and for `limit` seconds at most. A step in which
    none is `counted` gets the last that stood, for the gateway to flag.
    """
    # Each piece runs from just after one cut up to the next, and has one value and one step.
    cuts = np.unique(np.concatenate([edges, times - 1, times + limit]))
    cuts = cuts[(cuts >= edges[0]) & (cuts <= edges[-1])]
    row = np.searchsorted(times, cuts[1:], side="right") - 1
    steps, scans = np.searchsorted(edges, cuts[1:]) - 1, np.diff(scan.until(cuts))
    stood = (row >= 0) & (cuts[1:] - times[row] <= limit) & (scans > 0) & ~np.isnan(values[row])
    row, steps, scans = row[stood], steps[stood], scans[stood]
    means = np.full(len(edges) - 1, np.nan)
    closing = np.diff(steps, append=len(means)) != 0
    means[steps[closing]] = values[row[closing]]
    good = ~np.isnan(counted[row])
    row, steps, scans = row[good], steps[good], scans[good]
    total = np.bincount(steps, scans, len(means))
    # Shares, not sums, so that a value which stood throughout keeps its last digit.
    weighted = np.bincount(steps, counted[row] * (scans / total[steps]), len(means))
    return np.where(total > 0, weighted, means)
