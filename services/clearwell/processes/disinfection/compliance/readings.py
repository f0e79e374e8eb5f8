"""A plant's readings at their own times, each with the flag that the checks give it.

A step's mean would hide a short dip, so only the flags are taken from the frames. Unlike a live
plant, a record can be judged with hindsight.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clearwell.estimator.service import Estimator
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY, HOUR, Clock
from clearwell.plant.signals import Role
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.segments import Input
from clearwell.progress import progress
from clearwell.replay.checking import gateway_frames
from clearwell.replay.feed import steps_of
from clearwell.runtime.frames import number, reads_high
from clearwell.safety.measurements import LOW_FLOW, USUAL_QUANTILE
from clearwell.tables.records import Integers, Mask, Records
from clearwell.v1 import frame_pb2 as v1
from clearwell.v1.forecast_pb2 import Estimate

CONTRADICTED = max(v1.Quality.values()) + 1  # a flag: a reference shows the analyser to read high
_JITTERY, _EARLY = 0.75, 0.1  # of a period: the least interval between rows, and an early stamp
_TWINS_DOUBTS = ("analyser_frozen", "analyser_unresponsive", "analyser_implausible")


@dataclass(frozen=True, eq=False)
class Periods:
    """The readings' values over equal periods of the clock, for every period of every day."""

    starts: Integers
    days: NDArray[np.object_]  # the local date of each
    values: Floats  # [period, signal]
    running: Mask  # water may have left the works


@dataclass(frozen=True, eq=False)
class ValidatedReadings:
    """The rows of a plant's records, in a frame's units."""

    plant: DisinfectionPlant
    times: Integers
    shown: Floats  # [row, signal], as far as the value is possible
    flags: NDArray[np.int8]  # [row, signal]: a Quality, or CONTRADICTED
    stopped: Mask  # no water left the works
    twin_doubted: Mask  # the analyser

    @cached_property
    def good(self) -> Floats:
        """The readings that earn credit, and NaN for the others."""
        return np.where(self.flags == v1.QUALITY_GOOD, self.shown, np.nan)

    @cached_property
    def span(self) -> tuple[int, int]:
        """The start of the first reading's day and the end of the last one's."""
        days = _clock(self.plant, DAY)
        first, last = (days.index(int(time) + 1) for time in self.times[[0, -1]])
        return days.end(first - 1), days.end(last)

    def day_of(self, time: float) -> date:
        """Return the local date of a time."""
        return self.plant.clock.local(time).date()

    @cached_property
    def interval(self) -> float:
        """The usual time between rows, in seconds."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else DAY

    def periods(self, seconds: int) -> Periods:
        """Return the values over periods of this length, or of a day if that is shorter.

        A period of up to an hour has its mean, or its median where that earns less, so that a spike
        of minutes adds nothing. A longer one has the worst of its hours. A level is the lowest.
        """
        seconds, (start, end) = min(seconds, DAY), self.span
        clock, segments = _clock(self.plant, seconds), self.plant.series.segments
        lowest = _columns(i for s in segments for i in (s.residual, s.temperature, s.level.input))
        highest = _columns(source for s in segments for source in (s.flow, s.ph))
        levels = _columns(segment.level.input for segment in segments)
        table = pd.DataFrame(np.column_stack([self.good, self.stopped]))
        periods = self._period_of_rows(seconds)
        short = table.groupby([periods, self._period_of_rows(HOUR) if seconds > HOUR else periods])
        means, medians = short.mean(), short.median()
        means[lowest] = np.minimum(means[lowest], medians[lowest])
        means[highest] = np.maximum(means[highest], medians[highest])
        means[levels] = short.min()[levels]
        whole = means.groupby(level=0)
        found = whole.mean()
        found[lowest], found[highest] = whole.min()[lowest], whole.max()[highest]
        numbers = range(clock.index(start + 1), clock.index(end) + 1)
        rows = found.reindex(numbers).to_numpy()
        starts = np.array([clock.end(number - 1) for number in numbers])
        days = np.array([self.day_of(time) for time in starts])
        return Periods(starts, days, rows[:, :-1], running=rows[:, -1] != 1)

    def _period_of_rows(self, seconds: int) -> Integers:
        """Return each row's period, which holds its start: midnight's reading is of the new day."""
        clock, shift = _clock(self.plant, seconds), 1.0
        if _JITTERY * seconds <= self.interval and seconds < DAY:
            # With one row a period, a stamp that is a second early would leave a period empty. So
            # the rows' usual place is moved to the middle of theirs.
            first = clock.end(clock.index(int(self.times[0]) + 1) - 1)
            turns = np.exp(2j * np.pi * (self.times - first) / seconds).mean()
            place = (np.angle(turns) / (2 * np.pi) + _EARLY) % 1 - _EARLY
            shift = seconds * (0.5 - float(place))
        return np.array([clock.index(time + shift) for time in self.times.tolist()])


def _columns(inputs: Iterable[Input]) -> list[int]:
    return sorted({source.column for source in inputs if source.signal})


def _clock(plant: DisinfectionPlant, seconds: int) -> Clock:
    return Clock(timedelta(seconds=seconds), timedelta(), plant.time_zone)


def altered(plant: DisinfectionPlant, **changes: Any) -> DisinfectionPlant:
    """Return the plant with other values for some keys, and none of its cached properties."""
    keys = {key: getattr(plant, key) for key in DisinfectionPlant.model_fields}
    return DisinfectionPlant.model_construct(**keys | changes).with_values(plant.values)


def validate(plant: DisinfectionPlant, records: Records) -> ValidatedReadings:
    """Put the records through the gateway's checks and the twin's, and flag each reading."""
    flags, stopped, doubted = _run_checks(plant, records)
    shown = np.empty_like(records.values)
    for column, signal in enumerate(plant.signals.values()):
        read = records.values[:, column]
        values = signal.to_internal.scale * read + signal.to_internal.offset
        values[(-signal.zero_tolerance <= values) & (values < 0)] = 0.0
        values[(read == 0) & signal.zero_is_missing] = np.nan
        low, high = signal.plausible
        is_impossible = (values < low) | (values > high)
        flags[np.isnan(values), column] = v1.QUALITY_MISSING
        flags[is_impossible, column] = v1.QUALITY_RANGE
        shown[:, column] = np.where(is_impossible, np.nan, values)
        if signal.hold_for:
            _hold(records.times, shown[:, column], flags[:, column], signal.hold_for)
    if (meter := plant.named(Role.FLOW)) is not None:
        inflow = shown[:, plant.signal_index(meter)]
        inflow[stopped & ~np.isnan(inflow)] = 0
    if (outflow := plant.series.last.flow).signal not in ("", meter):
        # The pumps may draw on the clearwell while the filters rest, and the other way round.
        flow = outflow.read(shown)
        usual = np.quantile(np.nan_to_num(flow), USUAL_QUANTILE)
        stopped = flow <= LOW_FLOW * usual
    return ValidatedReadings(plant, records.times, shown, flags, stopped, doubted)


def _run_checks(plant: DisinfectionPlant, records: Records) -> tuple[NDArray[np.int8], Mask, Mask]:
    """Return each row's flags by signal, whether the plant was stopped, and the twin's doubt."""
    # The twin judges an analyser by the hour at any step, and shorter ones would only take longer.
    hourly = plant
    if plant.clock.step < HOUR:
        hours = ceil(plant.horizon / timedelta(hours=1))
        hourly = altered(plant, step=timedelta(hours=1), horizon=timedelta(hours=hours))
    total = len(steps_of(plant, records)) + len(steps_of(hourly, records))
    with progress("Checking the readings", total) as advance:
        frames: Iterable[v1.Frame] = gateway_frames(plant, records, advance)
        if hourly is plant:
            frames = hourly_frames = list(frames)
        else:
            hourly_frames = list(gateway_frames(hourly, records))
        flags, stopped = _gateway_flags(plant, records, frames)
        return flags, stopped, _twins_doubts(hourly, records, hourly_frames, advance)


def _rows_steps(plant: DisinfectionPlant, records: Records) -> NDArray[np.intp]:
    """Return each row's step, counted from the first."""
    steps = np.array([plant.clock.index(time) for time in records.times.tolist()])
    return np.asarray(steps - steps[0])


def _gateway_flags(
    plant: DisinfectionPlant, records: Records, frames: Iterable[v1.Frame]
) -> tuple[NDArray[np.int8], Mask]:
    """Return each row's flags by signal, and whether the plant was stopped."""
    steps, target = steps_of(plant, records), plant.signal_index(plant.target)
    values = np.full((len(steps), len(plant.signals)), np.nan)
    flags = np.full(values.shape, v1.QUALITY_MISSING, np.int8)
    stopped, contradicted = np.zeros((2, len(steps)), bool)
    for frame in frames:
        row = frame.step - steps.start
        values[row] = [number(sample, "value") for sample in frame.samples]
        flags[row] = [sample.quality for sample in frame.samples]
        stopped[row], contradicted[row] = frame.stopped, reads_high(frame)
    analysers = {segment.residual.signal for segment in plant.series.segments}
    for column, name in enumerate(plant.signals):
        read = np.flatnonzero(~np.isnan(values[:, column]))
        flags[read, column] = _with_hindsight(
            values[read, column], flags[read, column], name in analysers
        )
    flags[contradicted & (flags[:, target] == v1.QUALITY_GOOD), target] = CONTRADICTED
    rows = _rows_steps(plant, records)
    return flags[rows], stopped[rows]


def _with_hindsight(values: Floats, flags: NDArray[np.int8], is_residual: bool) -> NDArray[np.int8]:
    """Return one signal's flags, as they stand once its later values are known."""
    flags = flags.copy()
    for at in np.flatnonzero(flags == v1.QUALITY_SPIKE):
        before, now, after = values[np.clip([at - 1, at, at + 1], 0, len(values) - 1)]
        has_lasted = at + 1 < len(values) and abs(after - now) < abs(after - before)
        if has_lasted or (is_residual and now < before):  # a dip may be a lost dose
            flags[at] = v1.QUALITY_GOOD
    # A stuck signal was stuck from its first repeat. Where a record opens with one, there is no
    # earlier movement to say so by.
    moved = ~np.isclose(values, np.append(np.nan, values[:-1]), rtol=1e-12, atol=0)
    runs = np.cumsum(moved)
    is_stuck = np.isin(runs, runs[flags == v1.QUALITY_FLAT]) & ~moved & (runs > 1)
    flags[is_stuck & (flags == v1.QUALITY_GOOD)] = v1.QUALITY_FLAT
    return flags


def _twins_doubts(
    plant: DisinfectionPlant,
    records: Records,
    frames: Iterable[v1.Frame],
    on_step: Callable[[], None],
) -> Mask:
    """Return for each row whether the twin doubted the analyser, and no reference agreed."""
    steps, estimator = steps_of(plant, records), Estimator(plant)
    doubted = np.zeros(len(steps), bool)
    for frame in frames:
        for estimate in (m for m in estimator.handle(frame) if isinstance(m, Estimate)):
            state = estimate.frame.analyser
            doubted[frame.step - steps.start] = state.doubt in _TWINS_DOUBTS and not state.confirmed
        on_step()
    return doubted[_rows_steps(plant, records)]


def _hold(times: Integers, values: Floats, flags: NDArray[np.int8], longest: timedelta) -> None:
    """Let each reading stand in for the missing ones after it, in place."""
    rows = np.arange(len(times))
    last = np.maximum.accumulate(np.where(flags != v1.QUALITY_MISSING, rows, 0))
    is_held = times - times[last] <= longest.total_seconds()
    values[is_held], flags[is_held] = values[last[is_held]], flags[last[is_held]]
