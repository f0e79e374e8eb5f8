"""An analyser's record: its spells under a limit, its gaps, and its checks against grab samples.

A reading stands until the next one is due. Time in which the plant stood still counts towards
neither a spell nor a gap. Residuals are in mg/L, and times in seconds since 1970.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from clearwell.plant.clock import HOUR
from clearwell.processes.disinfection.compliance.doubts import confirmed_stops
from clearwell.processes.disinfection.compliance.readings import CONTRADICTED, ValidatedReadings
from clearwell.processes.disinfection.segments import Input
from clearwell.safety.references import tolerance
from clearwell.tables.records import Integers, LabResult
from clearwell.v1 import frame_pb2 as v1

LONGEST_SPELL = 4 * HOUR  # 40 CFR 141.72; also the longest time between grab samples in a gap

_LATE = 1.5  # times the usual interval, after which a reading is missed and not just late
_CAUSES = {
    v1.QUALITY_RANGE: "out of range",
    v1.QUALITY_SPIKE: "a spike",
    v1.QUALITY_FLAT: "stuck at one value",
    v1.QUALITY_DOUBTED: "in maintenance, or without its sample",
    CONTRADICTED: "contradicted by a grab sample or a second analyser",
}
# A reading with one of these flags earns nothing, but is believed when it is under the limit.
_SUSPECT = (v1.QUALITY_SPIKE, v1.QUALITY_FLAT, CONTRADICTED)


@dataclass(frozen=True)
class Spell:
    """A run of readings under the entry limit, up to the first that is not."""

    start: int
    end: int
    recovered: bool  # or else the records end
    lowest: float
    hours: float  # that were measured, with water flowing
    unconfirmed_hours: float  # of a stop that only the flow meter shows
    over_4_h: Literal["yes", "no", "cannot be shown"]


@dataclass(frozen=True)
class Gap:
    """A time without a good reading of an analyser."""

    signal: str
    start: int
    end: int
    hours: float  # with water flowing
    cause: str
    grab_samples: int


@dataclass(frozen=True)
class GrabCheck:
    """A grab sample beside the analyser's reading of the same moment, by EPA Method 334.0."""

    sampled: int
    sample: float
    analyser: float | None
    agrees: bool | None


class AnalyserRecord:
    """What one analyser showed, with any grab samples that were taken at it in its gaps.

    `grabs` are the target's, in mg/L and in order of sampling.
    """

    def __init__(
        self, readings: ValidatedReadings, analyser: Input, floor: float, grabs: Sequence[LabResult]
    ) -> None:
        plant = readings.plant
        self._readings, self._analyser, self._floor = readings, analyser, floor
        self._grabs = grabs if analyser.signal == plant.target else ()
        self._flags = readings.flags[:, analyser.column]
        shown = analyser.read(readings.shown)
        is_low = np.isin(self._flags, _SUSPECT) & (shown < self._floor)
        is_used = ((self._flags == v1.QUALITY_GOOD) | is_low) & ~np.isnan(shown)
        self._analysed = readings.times[is_used]
        usual = np.median(np.diff(readings.times[~np.isnan(shown)])) if is_used.sum() > 1 else 0
        # For how long a reading stands: its usual interval, between an hour and the step.
        shortest, longest = sorted((plant.clock.step, HOUR))
        self.interval = round(min(max(usual or plant.clock.step, shortest), longest))
        still = readings.stopped
        lasts = np.minimum(np.diff(readings.times, append=readings.span[1]), _LATE * self.interval)
        self._clock = np.append(readings.times, readings.span[1])
        self._still = np.append(0, np.cumsum(lasts * still))  # seconds so far, at those times
        self._unconfirmed = np.append(0, np.cumsum(lasts * (still & ~confirmed_stops(readings))))

        in_gaps = [
            grab
            for start, end in self._unwatched(self._analysed)
            for grab in self._grabs
            if start <= grab.sampled < end
        ]
        self._filling = np.array([grab.sampled for grab in in_gaps], np.int64)
        times = np.append(self._analysed, self._filling)
        order = np.argsort(times, kind="stable")
        self.times = times[order]
        found = [0.0 if grab.below_detection else grab.value for grab in in_gaps]
        self.values = np.append(shown[is_used], found)[order]
        self.flowing = np.append(~still[is_used], np.ones(len(in_gaps), bool))[order]

    def spells(self) -> Iterator[Spell]:
        """Yield each spell under the limit. A gap in or beside one may have been part of it."""
        low = np.round(self.values, 6) < self._floor
        edges = np.flatnonzero(np.diff(low, prepend=False, append=False))
        begin, finish = self._readings.span
        for first, after in edges.reshape(-1, 2).tolist():
            times, recovered = self.times[first:after].tolist(), after < len(self.times)
            end = int(self.times[after]) if recovered else min(times[-1] + self.interval, finish)
            measured = sum(
                self._flowing(time, self._low_until(time, until, is_low=until != end))
                for time, until in zip(times, [*times[1:], end], strict=True)
            )
            since = int(self.times[first - 1]) + self.interval if first else begin
            since = times[0] if self._follows(since - self.interval, times[0]) else since
            may_be_over = self._flowing(since, end) > LONGEST_SPELL or (measured and not recovered)
            # One reading a day says nothing of four hours.
            is_over = measured > LONGEST_SPELL and len(times) > 1
            verdict: Literal["yes", "no", "cannot be shown"]
            verdict = "yes" if is_over else "cannot be shown" if may_be_over else "no"
            lowest = float(self.values[first:after].min())
            hidden = float(np.diff(np.interp([times[0], end], self._clock, self._unconfirmed))[0])
            yield Spell(times[0], end, recovered, lowest, measured / HOUR, hidden / HOUR, verdict)

    def gaps(self) -> Iterator[Gap]:
        """Yield each gap in the analyser's good readings."""
        for start, end in self._unwatched(self._analysed):
            rows = slice(*np.searchsorted(self._readings.times, [start, end]))
            causes = Counter(_CAUSES[f] for f in self._flags[rows].tolist() if f in _CAUSES)
            cause = causes.most_common(1)[0][0] if causes else "no readings"
            grabs = int(np.sum((start <= self._filling) & (self._filling < end)))
            yield Gap(
                self._analyser.signal, start, end, self._flowing(start, end) / HOUR, cause, grabs
            )

    def long_gaps(self) -> Iterator[tuple[int, int]]:
        """Yield each gap that could hide a spell of over 4 h, even with its grab samples."""
        for start, end in self._unwatched(self.times):
            if self._flowing(start, end) > LONGEST_SPELL:
                yield start, end

    def grab_checks(self) -> Iterator[GrabCheck]:
        """Yield each grab sample, beside the analyser's nearest reading if one was near."""
        values = self._analyser.read(self._readings.shown)
        is_read = ~np.isnan(values) & (self._flags != v1.QUALITY_DOUBTED)
        times, values = self._readings.times[is_read], values[is_read]
        for grab in self._grabs:
            apart = np.abs(times - grab.sampled)
            if not len(times) or apart.min() > self.interval:
                yield GrabCheck(grab.sampled, grab.value, None, None)
                continue
            shown = float(values[apart.argmin()])
            # Below its detection limit, a sample says only that there is no more than that.
            sample = min(grab.value, shown) if grab.below_detection else grab.value
            agrees = round(abs(shown - sample), 6) <= round(tolerance(sample), 6)
            yield GrabCheck(grab.sampled, grab.value, shown, agrees)

    def _low_until(self, time: int, later: int, is_low: bool) -> int:
        """Return until when a low reading stands, given the next and whether that is low too."""
        # Grab samples that would show the rule to be met can as well show it to be broken.
        is_sampled = is_low and np.isin([time, later], self._filling).any()
        is_linked = self._follows(time, later) or (is_sampled and later - time <= LONGEST_SPELL)
        return later if is_linked else time + self.interval

    def _follows(self, time: int, later: int) -> bool:
        return later - time <= _LATE * self.interval

    def _flowing(self, start: int, end: int) -> float:
        """Return the seconds between two times in which the plant was not known to stand still."""
        return float(end - start - np.diff(np.interp([start, end], self._clock, self._still))[0])

    def _unwatched(self, times: Integers) -> Iterator[tuple[int, int]]:
        """Yield each stretch of the records' days that these readings do not stand for."""
        begin, finish = self._readings.span
        # The first reading of a day's log may come at any time within its interval.
        starts, ends = np.append(begin, times + self.interval), np.append(times, finish)
        allowed = np.full(len(starts), (_LATE - 1) * self.interval)
        allowed[0] = self.interval - 1
        for at in np.flatnonzero(ends - starts > allowed):
            if self._flowing(starts[at], ends[at]) > 0:
                yield int(starts[at]), int(ends[at])
