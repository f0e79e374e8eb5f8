"""A trial of control strategies, each on its own copy of one virtual plant.

The real services run in automatic. Each strategy is judged against a brute-force
sweep of the true plant.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import product
from math import ceil, prod

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from threadpoolctl import threadpool_limits

from clearwell.errors import SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Trajectory, simulate
from clearwell.models.sludge.influent import diurnal
from clearwell.models.sludge.layout import Layout
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.clock import DAY
from clearwell.processes.activated_sludge.automatic import AutomaticControl
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.signal_map import SERVICE_TOLERANCE
from clearwell.processes.activated_sludge.strategies.dither import Tuning, tune
from clearwell.processes.activated_sludge.strategies.objective import admissible
from clearwell.processes.activated_sludge.tariff import Tariff
from clearwell.processes.activated_sludge.twin_error import with_factors, wrong_factors
from clearwell.processes.activated_sludge.virtual import VirtualSludge
from clearwell.v1.control_pb2 import Audit

# Points along each range, for one actuator, two, and so on.
_STEADY_POINTS, _DYNAMIC_POINTS = (41, 11, 6, 4, 3), (17, 6, 4, 3)
_MOST_FINE, _FINEST = 200_000, 801  # interpolated points in all, and along one range
_SETTLING = 3.0  # time constants, from the steady state into the daily cycle
_LEAST_PERIODS, _MOST_DAYS = 16, 3650
_NEAR_BEST = 0.02  # of the sweep's best cost
_START = 1_735_689_600  # 2025-01-01, where the clock of a virtual plant begins

_Advance = Callable[[], None]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The true plant's terms at every point of a grid over the actuators' ranges."""

    tariff: Tariff
    axes: list[Floats]
    terms: Floats  # an axis for each actuator, then the terms; NaN with no steady state

    def at(self, positions: Floats) -> Floats:
        """Interpolate the terms at each row of positions."""
        inside = np.clip(positions, *np.array([axis[[0, -1]] for axis in self.axes]).T)
        logarithms = self.tariff.logarithms(self.terms)
        interpolate = RegularGridInterpolator(self.axes, logarithms, bounds_error=False)
        return self.tariff.from_logarithms(interpolate(inside))

    def refined(self) -> tuple[Floats, Floats]:
        """Return the points of a much finer grid, and the terms there."""
        cells = len(self.axes[0]) - 1
        most = min(_FINEST, _MOST_FINE ** (1 / len(self.axes)))
        count = cells * max(int((most - 1) / cells), 1) + 1
        mesh = np.meshgrid(*(np.linspace(a[0], a[-1], count) for a in self.axes), indexing="ij")
        points = np.column_stack([part.ravel() for part in mesh])
        return points, self.at(points)

    def best(self) -> tuple[Floats, Floats]:
        """Return the cheapest point that keeps the limits in their order, and its terms."""
        points, terms = self.refined()
        rows = admissible(terms, self.tariff.limits)
        if not len(rows):
            raise SolveError("the plant has no steady state over most of the actuators' ranges")
        row = rows[terms[rows, -1].argmin()]
        return points[row], terms[row]


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A closed-loop run, as true daily means with a row for each day."""

    positions: Floats  # a column for each actuator, in the model's unit
    centres: Floats  # the same without dither
    terms: Floats  # as `Tariff.names`
    pursuits: list[str]
    trips: list[tuple[int, Audit]]  # with the day of each, and any override


@dataclass(frozen=True, eq=False)
class Trial:
    """The conditions of a trial. Making one raises InputError if the plant cannot be tried.

    `noise` is the sensors' relative standard deviation, and `twin_error` the share by which the
    twin's key parameters are wrong.
    """

    plant: ActivatedSludgePlant  # as it truly is
    diurnal: bool = False
    noise: float = 0.0
    twin_error: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        self.plant.require_movable_actuators("examples/onishi-1/plant.toml")
        _ = self.tuning  # which may be refused too

    @property
    def start(self) -> Floats:
        """The actuators' positions in the plant file, in the model's units."""
        return np.array([self.plant.flowsheet[s] for s in self.plant.actuator_settings.values()])

    @property
    def swing(self) -> float:
        """The size of the daily load's pattern, as a share of the mean flow."""
        return self.plant.sludge.diurnal.swing if self.diurnal else 0.0

    @cached_property
    def tuning(self) -> Tuning:
        """The tuning for the true plant, which every strategy shares."""
        with threadpool_limits(1, user_api="blas"):
            return tune(self.plant)

    @cached_property
    def twin_factors(self) -> dict[str, float]:
        """The factors by which the twin's parameters differ from the truth."""
        return wrong_factors(self.plant, self.twin_error, self.seed)

    @cached_property
    def axes(self) -> list[Floats]:
        """The sweep's points along each actuator's range."""
        counts = _DYNAMIC_POINTS if self.swing else _STEADY_POINTS
        count = counts[min(len(self.plant.actuators), len(counts)) - 1]
        return [np.linspace(low, high, count) for low, high in self.plant.actuator_ranges]

    def sweep(self, on_point: _Advance = lambda: None) -> Sweep:
        """Solve the true plant at every point of the grid.

        Under a daily load, each point is the last day's mean of a dynamic run.
        """
        tariff, rows, guess = self.plant.tariff(), [], None
        settling_days = ceil(_SETTLING * self.tuning.time_constant) if self.swing else 0
        for point in product(*(axis.tolist() for axis in self.axes)):
            flowsheet = self.plant.flowsheet_at(point)
            try:
                steady = steady_state(flowsheet, guess)
                outputs = steady.outputs
                state = guess = steady.state
                day = diurnal(flowsheet, 1, self.swing)
                for _ in range(settling_days):
                    run = simulate(flowsheet, state, day, SERVICE_TOLERANCE)
                    outputs, state = _mean_outputs(run), run.final
                rows.append(_terms(tariff, flowsheet.layout, outputs))
            except SolveError:
                rows.append(np.full(len(tariff.names), np.nan))
            on_point()
        return Sweep(tariff, self.axes, np.reshape(rows, (*map(len, self.axes), -1)))

    def default_days(self, sweep: Sweep) -> int:
        """Return whole dither periods, enough to learn and reach the best in three quarters."""
        tuning, spans = self.tuning, np.array([np.ptp(axis) for axis in sweep.axes])
        travel_days = float((np.abs(sweep.best()[0] - self.start) / spans / tuning.speeds).max())
        period = float(tuning.periods.max())
        quarter = ceil((3 * tuning.window + 1.5 * travel_days) / 3 / period)
        return min(round(max(4 * quarter, _LEAST_PERIODS) * period), _MOST_DAYS)

    def run(self, strategy: str, days: int, on_day: _Advance = lambda: None) -> ClosedLoop:
        """Run one strategy in closed loop for `days`."""
        plant, truth = self.plant, self.plant.flowsheet
        # Every strategy gets the same dither, so that a wrong twin changes the lead alone.
        shared = {"time_constant": timedelta(self.tuning.time_constant)}
        control = plant.control.model_copy(update={"strategy": strategy, **shared})
        modelled = with_factors(plant.model_copy(update={"control": control}), self.twin_factors)
        virtual = VirtualSludge(plant, truth, swing=self.swing, noise=self.noise, seed=self.seed)
        return _close_loop(modelled, virtual, days, on_day)


def run_trial(
    trial: Trial,
    strategies: Sequence[str],
    days: int | None,
    progress: Callable[[str, int], AbstractContextManager[_Advance]],
) -> tuple[Sweep, dict[str, ClosedLoop]]:
    """Return the sweep, and each strategy's run of `days`, or by default enough to settle in.

    `progress` takes a task's name and number of steps, and gives a function to call after each.
    """
    # The matrices are small, and a second thread would only spin.
    with threadpool_limits(1, user_api="blas"):
        with progress("Sweeping", prod(map(len, trial.axes))) as advance:
            sweep = trial.sweep(advance)
        days = days or trial.default_days(sweep)
        loops = {}
        for name in strategies:
            with progress(f"Seeking for {days:,} d, {name}", days) as advance:
                loops[name] = trial.run(name, days, advance)
    return sweep, loops


@dataclass(frozen=True, eq=False)
class Performance:
    """A closed loop's performance over the last quarter of its run, and when it settled."""

    means: Floats  # of each term
    peaks: Floats
    days_over: list[int]  # each limit
    positions: Floats  # the mean of each actuator
    excess: float | None  # of the mean cost over the sweep's best, as a share; none if that is 0
    settled: int | None  # a day, counted from 1


def last_quarter(days: int) -> slice:
    """Return the days on which a run is judged."""
    return slice(days - max(days // 4, 1), days)


def evaluate(loop: ClosedLoop, sweep: Sweep) -> Performance:
    """Return a closed loop's performance against the sweep.

    It has settled on the first day from which two things hold to the end. Every limit that the
    sweep's best point meets is met, and the sweep's cost at the centre is within 2% of the best.
    That day must come by the start of the last quarter, or it may be luck.
    """
    limits, best, judged = sweep.tariff.limits, sweep.best()[1], last_quarter(len(loop.terms))
    over = loop.terms[:, :-1] > limits
    near = sweep.at(loop.centres)[:, -1] <= (1 + _NEAR_BEST) * best[-1]
    bad = np.flatnonzero(over[:, best[:-1] <= limits].any(axis=1) | ~near)
    first = int(bad[-1]) + 1 if len(bad) else 0
    means = loop.terms[judged].mean(axis=0)
    return Performance(
        means=means,
        peaks=loop.terms[judged].max(axis=0),
        days_over=over[judged].sum(axis=0).tolist(),
        positions=loop.positions[judged].mean(axis=0),
        excess=float(means[-1] / best[-1] - 1) if best[-1] > 1e-6 else None,
        settled=first + 1 if first <= judged.start else None,
    )


def _close_loop(
    plant: ActivatedSludgePlant, virtual: VirtualSludge, days: int, on_day: _Advance
) -> ClosedLoop:
    """Run the services, which know only `plant`, on the `virtual` plant."""
    services, tariff, settings = AutomaticControl(plant), plant.tariff(), plant.actuator_settings
    outputs, centres, pursuits, trips = [], [], [], []
    first, per_day = plant.clock.index(_START), DAY // plant.clock.step
    first -= first % per_day  # so that a row's day is the controller's day
    layout = virtual.truth.layout
    for day in range(days):
        means = []
        for step in range(first + day * per_day + 1, first + (day + 1) * per_day + 1):
            run, readings = virtual.sample(plant.clock.end(step))
            means.append(_mean_outputs(run))
            services.read(readings)
            setpoint, written, tripped = services.close_step(plant.clock.end(step))
            virtual.change(written)
            trips += [(day + 1, entry) for entry in tripped]
        outputs.append(np.mean(means, axis=0))
        advised = {a.actuator: a.centre for a in setpoint.advice if a.HasField("centre")}
        centres.append([advised.get(name, np.nan) for name in settings])
        pursuits.append(setpoint.priority)
        on_day()
    table = np.array(outputs)
    return ClosedLoop(
        positions=table[:, [layout.outputs[setting] for setting in settings.values()]],
        centres=np.array(centres),
        terms=np.array([_terms(tariff, layout, row) for row in table]),
        pursuits=pursuits,
        trips=trips,
    )


def _terms(tariff: Tariff, layout: Layout, outputs: Floats) -> Floats:
    return tariff.terms(lambda name: outputs[layout.outputs[name]])


def _mean_outputs(run: Trajectory) -> Floats:
    return np.asarray(np.trapezoid(run.outputs, run.days, axis=0) / (run.days[-1] - run.days[0]))
