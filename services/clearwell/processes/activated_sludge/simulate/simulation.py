"""The runs that make up a simulation of an activated-sludge plant."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import timedelta
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from clearwell.errors import SolveError
from clearwell.models.sludge.dynamic import Schedule, Trajectory, simulate
from clearwell.models.sludge.flowsheet import PlantState, seeded_state
from clearwell.models.sludge.indices import since
from clearwell.models.sludge.influent import diurnal
from clearwell.models.sludge.steady import SteadyState, steady_state
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.tables.influent import InfluentNotes, read_influent

_DAY = timedelta(days=1)
_SAME_TIME = 1e-4  # days; tables round their times


class Influent(NamedTuple):
    """A schedule of the influent and settings, with notes on the table that it came from."""

    schedule: Schedule
    table: InfluentNotes | None  # None for the made-up pattern

    @property
    def days(self) -> float:
        """Its duration, in days."""
        return float(self.schedule.days[-1] - self.schedule.days[0])

    @property
    def name(self) -> str:
        """Its name in messages."""
        return self.table.name if self.table else "the made-up daily pattern"


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be run: a plant, its influent, and any lead-ins that come before it."""

    plant: ActivatedSludgePlant
    influent: Influent
    lead_ins: Sequence[Influent] = ()

    @property
    def table_warnings(self) -> list[str]:
        """What was found amiss in the tables, each of which is counted once."""
        tables = {id(part): part.table for part in (*self.lead_ins, self.influent)}
        return [warning for table in tables.values() if table for warning in table.warnings]

    @property
    def evaluation_start(self) -> float:
        """The days from the first row to where the plant file starts the evaluation."""
        return self.plant.sludge.evaluation.start / _DAY

    @property
    def too_short(self) -> bool:
        """Whether the influent ends before the evaluation would start."""
        return self.evaluation_start > max(self.influent.days - 2 * _SAME_TIME, 0)

    @property
    def warm_up(self) -> float:
        """The length of the warm-up, in days. Lead-ins take its place."""
        stated = self.plant.sludge.evaluation.warm_up / _DAY
        return 0.0 if self.lead_ins or self.too_short else stated

    @property
    def lead_in_runs(self) -> list[tuple[str, Schedule]]:
        """Each lead-in's name in messages, and its schedule."""
        return [(f"the lead-in {part.name}", part.schedule) for part in self.lead_ins]

    @property
    def warm_up_runs(self) -> list[tuple[str, Schedule]]:
        """The same for each repeat in the warm-up."""
        if not self.warm_up:
            return []
        repeats = _repeats(self.influent.schedule, self.evaluation_start, self.warm_up)
        return [(f"the warm-up on {self.influent.name}", repeat) for repeat in repeats]

    def start_row(self, run: Trajectory) -> int:
        """Return the row of a pass of the influent at which the evaluation starts."""
        start = run.days[0] + (0 if self.too_short else self.evaluation_start)
        row = int(np.searchsorted(run.days, start + _SAME_TIME, side="right")) - 1
        return min(row, len(run.days) - 2)

    @property
    def days(self) -> int:
        """The whole days that all the runs add up to."""
        second_run = self.warm_up + self.influent.days if self.warm_up else 0
        return ceil(sum(part.days for part in (*self.lead_ins, self.influent)) + second_run)


@dataclass(frozen=True, eq=False)
class Simulation:
    """The results of a plan's runs."""

    plan: Plan
    steady: SteadyState
    first_pass: Trajectory  # from the steady state, or from the end of the lead-ins
    judged: Trajectory  # the pass after the warm-up, or without one the first pass
    start_row: int  # of the evaluation, in either
    noisy_loops: Sequence[str] = ()  # those whose sensors have noise

    @property
    def window(self) -> Trajectory:
        """The part of the judged run over which the indices are taken."""
        return since(self.judged, self.start_row)


def plan_simulation(
    plant: ActivatedSludgePlant, influent: Path | None, lead_ins: Sequence[Path]
) -> Plan:
    """Read the tables of a simulation. Without `influent` it runs on a made-up daily pattern."""
    flowsheet, pattern = plant.flowsheet, plant.sludge.diurnal
    tables = {
        path: Influent(*read_influent(flowsheet, path, plant.table, plant.signals, plant.time_zone))
        for path in dict.fromkeys([*lead_ins, influent])
        if path
    }
    if influent:
        main = tables[influent]
    else:
        main = Influent(diurnal(flowsheet, pattern.duration / _DAY, pattern.swing), None)
    return Plan(plant, main, [tables[path] for path in lead_ins])


def run_simulation(plan: Plan, on_day: Callable[[], None] = lambda: None) -> Simulation:
    """Make the plan's runs. `on_day` is called `plan.days` times on the way."""
    counter, influent = DayCounter(plan.days, on_day), plan.influent
    # The matrices are small, and a second thread would only spin.
    with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(1) as other_core:
        flowsheet = plan.plant.flowsheet
        instant = Schedule.holding(flowsheet, np.array([0, 1e-6]))
        other_core.submit(
            simulate, flowsheet, seeded_state(flowsheet), instant
        )  # only to compile it
        steady = steady_state(flowsheet)

    def run(state: PlantState, what: str, schedule: Schedule) -> Trajectory:
        try:
            return simulate(flowsheet, state, schedule, on_day=counter.during(schedule))
        except SolveError as error:
            raise SolveError(f"{what}: {error}") from error

    state = steady.state
    for what, lead_in in plan.lead_in_runs:
        state = run(state, what, lead_in).final
    judged = first_pass = run(state, influent.name, influent.schedule)
    if plan.warm_up:
        for what, repeat in plan.warm_up_runs:
            state = run(state, what, repeat).final
        judged = run(state, f"{influent.name}, after the warm-up", influent.schedule)
    counter.reach(plan.days)
    return Simulation(plan, steady, first_pass, judged, plan.start_row(first_pass))


class DayCounter:
    """Counts the days of one run after another, and calls `on_day` for each up to `total`."""

    def __init__(self, total: int, on_day: Callable[[], None], done: float = 0.0) -> None:
        self._total, self._on_day = total, on_day
        self._days, self._counted = done, int(done)

    def during(self, schedule: Schedule) -> Callable[[float], None]:
        """Return a function for the next run to call with the day of `schedule` it has reached."""
        offset = self._days - schedule.days[0]
        self._days = offset + schedule.days[-1]
        return lambda day: self.reach(offset + day)

    def reach(self, day: float) -> None:
        """Count the days up to this one, from the start of the first run."""
        while self._counted + 1 <= min(day, self._total):
            self._counted += 1
            self._on_day()


def _repeats(schedule: Schedule, period: float, days: float) -> list[Schedule]:
    """Return the first `period` of `schedule`, again and again for `days`, ending on a whole."""
    first = float(schedule.days[0])
    whole = int((days + _SAME_TIME) // period)
    rest = days - whole * period
    part = [_cut(schedule, first + period - rest, first + period)] if rest > _SAME_TIME else []
    return part + [_cut(schedule, first, first + period)] * whole


def _cut(schedule: Schedule, start: float, end: float) -> Schedule:
    days = schedule.days
    inside = days[(days > start + _SAME_TIME) & (days < end - _SAME_TIME)]
    times = np.concatenate([[start], inside, [end]])
    return Schedule(times, np.column_stack([np.interp(times, days, c) for c in schedule.rows.T]))
