"""Each day's inactivation and verdict, and the disinfection profile and benchmark.

The method is that of 40 CFR 141.74 and 141.709: each segment is credited at its own peak hourly
flow, and the credits are added.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from math import inf, isnan, nan
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.plant.clock import HOUR
from clearwell.processes.disinfection.compliance.analysers import (
    LONGEST_SPELL,
    AnalyserRecord,
    Spell,
)
from clearwell.processes.disinfection.compliance.doubts import doubts
from clearwell.processes.disinfection.compliance.readings import Periods, ValidatedReadings
from clearwell.processes.disinfection.sections import Compliance, Measure
from clearwell.processes.disinfection.segments import Contact, ContactSegment, add_up, in_words
from clearwell.wording import stated

Status = Literal["short", "gap", "doubted", "stopped", "met"]
STATUSES: tuple[Status, ...] = ("short", "gap", "doubted", "stopped", "met")  # the worst first

# By whether a spell under the entry limit was over 4 h. Only the US rule allows a shorter one.
_SPELLS: dict[str, tuple[str, Status]] = {
    "yes": (" for over 4 h", "short"),
    "no": (" for 4 h or less", "met"),
    "cannot be shown": (", perhaps for over 4 h", "gap"),
    "any": ("", "short"),
}
_WEEKLY = 4  # values in a month of the profile, at least
_MOST_YEARS = 3  # of a benchmark

Rows = NDArray[np.intp]


class PeakHour(NamedTuple):
    """One segment at the day's peak hourly flow."""

    start: int | None  # None if that hour is not known
    flow: float  # m3/h
    contact: Contact
    credits: dict[Measure, float]
    why: dict[Measure, str]  # there is no credit


@dataclass
class Day:
    """What one day's readings show. Amounts are NaN where there is no credit."""

    date: date
    segments: list[PeakHour] = field(default_factory=list)
    at_peak: dict[Measure, float] = field(default_factory=dict)
    complete: set[Measure] = field(default_factory=set)  # every segment had credit at its peak
    lowest: dict[Measure, float] = field(default_factory=dict)
    lowest_residual: float = nan  # mg/L, entering the network
    status: Status = "met"
    notes: list[str] = field(default_factory=list)

    def note(self, text: str, status: Status = "met") -> None:
        """Add a note, and lower the status to `status` if that is worse."""
        self.status = min(self.status, status, key=STATUSES.index)
        if text not in self.notes:
            self.notes.append(text)


class _Credited:
    """Every segment's conditions and credits in each of some periods."""

    def __init__(self, readings: ValidatedReadings, seconds: int) -> None:
        series = readings.plant.series
        self.periods: Periods = readings.periods(seconds)
        self.contacts = series.contacts(self.periods.values)
        self.flows = [segment.flow.read(self.periods.values) for segment in series.segments]
        pairs = list(zip(series.segments, self.contacts, strict=True))
        self.credits = {m: np.array([s.credit(m, c) for s, c in pairs]) for m in series.measures}
        # While a segment rests, the water that leaves the works is what passed it before.
        is_resting = (np.array(self.flows) <= 0) & np.isnan([c.t10 for c in self.contacts])
        rows = np.arange(is_resting.shape[1])
        last_run = np.maximum.accumulate(np.where(is_resting, 0, rows), axis=1)
        self.credits = {m: np.take_along_axis(c, last_run, 1) for m, c in self.credits.items()}
        days = pd.Series(self.periods.days)
        self.rows = {day: np.asarray(rows) for day, rows in days.groupby(days).indices.items()}


class DailyAssessment:
    """The days from a record's first to its last, each with its verdict under `rules`."""

    def __init__(
        self, readings: ValidatedReadings, entry: AnalyserRecord, rules: Compliance
    ) -> None:
        self._readings, self._series, self._rules = readings, readings.plant.series, rules
        step = readings.plant.clock.step
        self._hours = _Credited(readings, max(step, HOUR))
        self._steps = self._hours if step >= HOUR else _Credited(readings, step)
        self.hours = self._hours.periods
        self.days = {day: self._assess(day) for day in self._hours.rows if isinstance(day, date)}
        self._add_entry(entry)
        for day, why in doubts(readings):
            self.days[day].note(why, "doubted")

    def _assess(self, when: date) -> Day:
        day, rows = Day(when), self._hours.rows[when]
        if np.isnan(self.hours.values[rows]).all():
            day.note("There are no good readings.", "gap")
            return day
        if not self.hours.running[rows].any():
            day.note("No water flowed.", "stopped")
            return day
        day.segments = [
            self._peak_hour(number, rows) for number in range(len(self._series.segments))
        ]
        for measure in self._series.measures:
            amount, complete = add_up([np.array(peak.credits[measure]) for peak in day.segments])
            day.at_peak[measure] = float(amount)
            day.complete |= {measure} if complete else set()
            self._find_lowest(day, measure)
            if required := self._rules.required.get(measure):
                self._judge(day, measure, required)
            is_shown = required is None or amount >= required
            for segment, peak in zip(self._series.segments, day.segments, strict=True):
                is_wanted = required or not segment.lacks(measure)
                if measure in peak.why and is_wanted:
                    why = self._series.about(segment, peak.why[measure])
                    day.note(f"No credit at the peak flow: {why}.", "met" if is_shown else "gap")
        return day

    def _peak_hour(self, number: int, rows: Rows) -> PeakHour:
        segment, measures = self._series.segments[number], self._series.measures
        flows, running = self._hours.flows[number][rows], self.hours.running[rows]
        if not segment.flow.signal:
            candidates = rows[running]
        elif unread := int(np.sum(np.isnan(flows) & running)):
            return _unknown_peak(segment, measures, unread, len(rows))
        else:
            candidates = rows[np.isclose(flows, np.fmax.reduce(flows), rtol=1e-9)]
        # Of several hours at the same flow, the worst that can be credited.
        judged = self._hours.credits[next(iter(self._rules.required), measures[0])][number]
        row = candidates[np.argmin(np.nan_to_num(judged[candidates], nan=inf))]
        credits = {m: float(self._hours.credits[m][number, row]) for m in measures}
        values = self.hours.values[row]
        why = {m: segment.why_no_credit(m, values) for m in measures if isnan(credits[m])}
        contact = Contact(*(column[row] for column in self._hours.contacts[number]))
        start, flow = int(self.hours.starts[row]), float(self._hours.flows[number][row])
        return PeakHour(start, flow, contact, credits, why)

    def _find_lowest(self, day: Day, measure: Measure) -> None:
        """Find the lowest of the steps that credit all the segments which have credit that day."""
        rows = self._steps.rows[day.date]
        credits = self._steps.credits[measure][:, rows[self._steps.periods.running[rows]]]
        credited = credits[np.nansum(credits, axis=1) > 0]
        totals = (credited if len(credited) else credits).sum(axis=0)
        day.lowest[measure] = float(np.fmin.reduce(totals, initial=day.at_peak[measure]))

    def _judge(self, day: Day, measure: Measure, required: float) -> None:
        wanted, rows = in_words(measure, required), self._hours.rows[day.date]
        at_peak = round(day.at_peak[measure], 9)
        if measure in day.complete and at_peak < required:
            day.note(f"Short of {wanted} at the peak flow.", "short")
        steps = self._steps.rows[day.date]
        totals = self._steps.credits[measure][:, steps[self._steps.periods.running[steps]]].sum(0)
        if (np.round(totals, 9) < required).any() and not at_peak < required:
            status: Status = "met" if self._rules.is_judged_at_peak else "short"
            day.note(f"Short of {wanted} at another time of the day.", status)
        rows = rows[self.hours.running[rows]]
        amounts, complete = add_up(list(self._hours.credits[measure][:, rows]))
        if len(unshown := rows[~complete & ~(amounts >= required)]) and at_peak >= required:
            why = self._series.why_incomplete(measure, self.hours.values[unshown[0]])
            status = "met" if self._rules.is_judged_at_peak else "gap"
            day.note(f"No credit for part of the day: {why}.", status)

    def _add_entry(self, entry: AnalyserRecord) -> None:
        plant = self._readings.plant
        days = [self._readings.day_of(time) for time in entry.times[entry.flowing].tolist()]
        lowest = pd.Series(entry.values[entry.flowing]).groupby(np.array(days, object)).min()
        for when, day in self.days.items():
            day.lowest_residual = float(lowest.get(when, nan))
        if (floor := plant.entry_floor) is None:
            return
        analyser = plant.series.last.residual.signal
        for spell in entry.spells():
            self._add_spell(spell, floor)
        # A log that is kept once a day can do no more than have each day's reading.
        for start, end in entry.long_gaps() if entry.interval <= LONGEST_SPELL else ():
            for day in (day for day in self._days_in(start, end) if day.segments):
                day.note(f"{analyser} had a gap of over 4 h.", "gap")
        for day in (
            day for day in self.days.values() if day.segments and isnan(day.lowest_residual)
        ):
            day.note(f"{analyser} had no good reading.", "gap")

    def _add_spell(self, spell: Spell, floor: float) -> None:
        under, is_us = f"Under {stated(floor)} mg/L", self._rules.is_judged_at_peak
        how_long, status = _SPELLS[spell.over_4_h if is_us else "any"]
        is_hidden = spell.unconfirmed_hours and spell.over_4_h != "yes"
        is_hidden = is_hidden and spell.hours + spell.unconfirmed_hours > LONGEST_SPELL / HOUR
        for day in self._days_in(spell.start, spell.end):
            if spell.hours and day.segments and (status == "gap" or day.lowest_residual < floor):
                day.note(f"{under}{how_long}.", status)
            if is_hidden:
                day.note(f"{under} for over 4 h, in a stop that only the flow shows.", "doubted")

    def _days_in(self, start: int, end: int) -> Iterator[Day]:
        first, last = map(self._readings.day_of, (start, end - 1))
        for offset in range((last - first).days + 1):
            if day := self.days.get(first + timedelta(days=offset)):
                yield day


def _unknown_peak(
    segment: ContactSegment, measures: Sequence[Measure], unread: int, periods: int
) -> PeakHour:
    part = "all day" if unread == periods else "for part of the day"
    why = f"{segment.flow.signal} had no good reading {part}, so its peak is not known"
    unknown: Floats = np.array(nan)
    credits = {measure: 0.0 if measure in segment.barred else nan for measure in measures}
    reasons = {measure: why for measure in measures if measure not in segment.barred}
    return PeakHour(None, nan, Contact(*[unknown] * 4), credits, reasons)


class Benchmark(NamedTuple):
    """The lowest monthly mean of a profile, averaged over its years."""

    value: float
    years: int  # none, if there are no twelve months in a row; it is then no benchmark yet
    months: list[str]  # the lowest of each year, as "2025-01"


def monthly_means(values: Mapping[date, float]) -> dict[str, float]:
    """Return the mean of each calendar month that has a value for each week, by "2025-01"."""
    months: dict[str, list[float]] = {}
    for day, value in sorted(values.items()):
        months.setdefault(f"{day:%Y-%m}", []).append(value)
    return {month: fmean(found) for month, found in months.items() if len(found) >= _WEEKLY}


def benchmark(means: Mapping[str, float]) -> Benchmark | None:
    """Return the benchmark of the newest whole years among these monthly means, or None."""
    months, lowest = sorted(means), list[str]()
    while len(months) >= 12 and len(lowest) < _MOST_YEARS:
        if pd.Period(months[-12]) + 11 == pd.Period(months[-1]):
            lowest.insert(0, min(months[-12:], key=means.__getitem__))
            del months[-12:]
        else:
            del months[-1]
    if not means:
        return None
    chosen = lowest or [min(means, key=means.__getitem__)]
    return Benchmark(fmean(means[month] for month in chosen), len(lowest), chosen)
