"""What a calibration is given: a plant's records through the gateway, or surveys."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from clearwell.calibrator.evidence import Evidence, calibrate, calibrate_sludge
from clearwell.calibrator.result import Calibration
from clearwell.calibrator.sludge import Series
from clearwell.gateway.service import Gateway
from clearwell.models.sludge.layout import INFLUENT
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.replay.feed import feed, steps_of
from clearwell.replay.tables import Records
from clearwell.replay.tables.survey import Survey
from clearwell.replay.tables.wording import count
from clearwell.runtime.frames import good_values
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.inputs_pb2 import LabResult

# The gateway judges a reading by those before it, so it is shown this much more than is used.
_LEAD_IN = 7 * DAY


@dataclass(frozen=True, eq=False)
class Material:
    """Measurements that are ready to fit, and what was noticed while reading them."""

    measured: Evidence | Sequence[Series]
    files: list[str]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False  # whether a table says so of itself

    def calibrate(self, plant: Plant, on_stage: Callable[[], None]) -> Calibration:
        if isinstance(self.measured, Evidence):
            return calibrate(plant, self.measured, on_stage=on_stage)
        return calibrate_sludge(plant, self.measured, on_stage=on_stage)


def from_records(plant: Plant, records: Records, days: float | None) -> Material:
    """Take the last `days` of `records`, or all, without the values that the gateway flags."""
    steps, clock = steps_of(plant, records), plant.clock
    used = steps if days is None else steps[-max(round(days * DAY / clock.step), 1) :]
    recent = records.times > clock.end(used.start) - clock.step - _LEAD_IN
    shown = replace(records, times=records.times[recent], values=records.values[recent])

    gateway, values = Gateway(plant), np.full((len(used), len(plant.signals)), np.nan)
    lab: dict[tuple[str, int], LabResult] = {}
    flagged = 0
    for news, tick in feed(plant, shown):
        gateway.handle(news)
        for frame in gateway.handle(tick):
            if not isinstance(frame, Frame):
                continue
            lab |= {(r.analyte, r.sampled.seconds): r for r in frame.lab_results}
            if frame.step in used:
                row = values[frame.step - used.start] = good_values(plant, frame)
                flagged += sum(s.HasField("value") for s in frame.samples) - np.isfinite(row).sum()

    first, last = (clock.local(clock.end(step)).isoformat() for step in (used[0], used[-1]))
    notes = [f"The records used run from {first}, which is day 0, to {last}."]
    if flagged:
        notes.append(f"Left out {count(int(flagged), 'value')} that the gateway flagged.")
    notes += [f"{file.name}: {note}" for file in records.files for note in file.notes]
    warnings = list(records.warnings)
    if days is not None and len(used) < len(steps):
        warnings.append(_only_the_last(days, len(steps) * clock.step / DAY))
    files = list(dict.fromkeys(file.name for file in records.files))
    return Material(Evidence(used.start, values, list(lab.values())), files, notes, warnings)


def from_surveys(surveys: Sequence[Survey], days: float | None) -> Material:
    """Pool the tables by quantity. Of those with times, take the last `days`."""
    notes = [note for survey in surveys for note in survey.notes]
    warnings = [warning for survey in surveys for warning in survey.warnings]
    parts: dict[str, list[Series]] = {}
    for series in (series for survey in surveys for series in survey.series):
        parts.setdefault(series.quantity, []).append(series)

    timed = [
        s.days for survey in surveys if survey.observes for s in survey.series if s.days is not None
    ]
    start = min((float(times.min()) for times in timed), default=0.0)
    end = max((float(times.max()) for times in timed), default=0.0)
    if days is not None and end - start > days:
        warnings.append(_only_the_last(days, end - start))
        start = end - days
    clocks = {survey.clock for survey in surveys if survey.observes or survey.clock != "none"}
    if len(clocks) > 1:
        start = -np.inf
        warnings.append(
            "The tables do not all give times in the same way, so their means are fitted as one "
            "steady state."
        )
    if timed and [name for name in parts if name.startswith(f"{INFLUENT} ")] == [f"{INFLUENT} Q"]:
        warnings.append(
            "Of the influent only the flow is given, so its concentrations stay as in the plant "
            "file. If they varied, give an influent table too."
        )
    pooled = [_pooled(group, start, keep_times=len(clocks) == 1) for group in parts.values()]
    files, simulated = [s.name for s in surveys], any(s.simulated for s in surveys)
    return Material(pooled, files, notes, warnings, simulated)


def _pooled(parts: Sequence[Series], start: float, keep_times: bool) -> Series:
    values = np.concatenate([part.values for part in parts])
    timed = [part.days for part in parts if part.days is not None]
    if not keep_times or len(timed) < len(parts):
        return Series(parts[0].quantity, values)
    days = np.concatenate(timed) - start
    # Rows at one time are repeated samples, or come from files that overlap.
    times, group = np.unique(days[days >= 0], return_inverse=True)
    means = np.bincount(group, values[days >= 0]) / np.bincount(group)
    return Series(parts[0].quantity, means, times)


def _only_the_last(days: float, span: float) -> str:
    return f"Only the last {days:g} of the {span:,.1f} days are used; --days changes that."
