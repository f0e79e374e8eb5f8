"""A control strategy under the benchmark's protocol, beside the plant's default loops."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from math import ceil

from threadpoolctl import threadpool_limits

from clearwell.errors import InputError, SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Schedule, Trajectory
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.indices import Violation, indices, mixer_power, violation
from clearwell.plant.clock import DAY
from clearwell.plant.electricity import Bill, ElectricityTariff
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.simulate.baseline import baseline_flowsheet, translated
from clearwell.processes.activated_sludge.simulate.closed_loop import (
    MINUTE,
    MINUTES_A_DAY,
    ClosedLoop,
    Leg,
)
from clearwell.processes.activated_sludge.simulate.instrumented import InstrumentedPlant
from clearwell.processes.activated_sludge.simulate.simulation import DayCounter, Plan, Simulation
from clearwell.processes.activated_sludge.twin_error import with_factors, wrong_factors
from clearwell.v1.control_pb2 import Audit, Setpoint

_LATEST = 2e11  # seconds since 1970; the calendar ends a little later


@dataclass(frozen=True, eq=False)
class Outcome:
    """The judged pass of a closed loop."""

    simulation: Simulation
    leg: Leg
    # From the steady state on, as `ClosedLoop` has them.
    trips: list[Audit]
    fallbacks: int

    @property
    def window(self) -> Trajectory:
        """The part of the pass over which the indices are taken."""
        return self.simulation.window

    @property
    def times(self) -> Floats:
        """The time of each row of the `window`, in seconds since 1970 UTC."""
        return self.leg.times[self.simulation.start_row :]

    @property
    def setpoints(self) -> list[Setpoint]:
        """What the controller asked for in the `window`."""
        start = self.times[0]
        return [setpoint for setpoint in self.leg.setpoints if setpoint.time.seconds > start]

    @cached_property
    def indices(self) -> dict[str, float]:
        """BSM1's indices over the `window`."""
        return indices(self.window)

    @property
    def energy(self) -> float:
        """The energy of aeration, pumping and mixing, in kWh/d."""
        return sum(self.indices[name] for name in ("AE", "PE", "ME"))

    @property
    def power(self) -> Floats:
        """The power of the blowers, pumps and mixers from each of `times` to the next, in kW."""
        power = self.window["blower power"] + self.window["pump power"] + mixer_power(self.window)
        return (power[:-1] + power[1:]) / 2

    @cached_property
    def bill(self) -> Bill:
        """The electricity bill for the `window`, under the true tariff."""
        plant = self.simulation.plan.plant
        return ElectricityTariff(plant.prices, plant.time_zone).bill(self.times, self.power)

    @property
    def violations(self) -> dict[str, Violation]:
        """How each limit was kept over the `window`, by the name of its output."""
        window, ceilings = self.window, self.simulation.plan.plant.sludge.ceilings
        return {n: violation(window.days, window[n], top) for n, top in ceilings.items()}


@dataclass(frozen=True, eq=False)
class Benchmark:
    """The conditions of a closed-loop simulation. Making one raises InputError if it cannot run.

    Without a `strategy` it is the baseline's. `twin_error` is the share by which the twin's key
    parameters are wrong at the start. With `flat_price` the controller is told one price for a kWh.
    """

    plan: Plan
    strategy: str | None
    seed: int = 0
    twin_error: float = 0.0
    flat_price: bool = False

    def __post_init__(self) -> None:
        plant = self.plan.plant
        plant.require_movable_actuators("examples/bsm1-predictive/plant.toml")
        if plant.clock.step % MINUTE or plant.step_offset.total_seconds() % MINUTE:
            raise InputError("step: the sensors are read each minute, so give whole minutes")
        if self.plan.influent.days * MINUTES_A_DAY * MINUTE < 2 * plant.clock.step:
            raise InputError(
                f"step: {self.plan.influent.name} lasts under two steps, which leaves nothing to "
                "control; give a longer table"
            )
        if not 0 < self.start - self.days * DAY < _LATEST:
            raise InputError(
                f"{self.plan.influent.name} starts on day {self.plan.influent.schedule.days[0]:g}, "
                "which puts the run before 1970 or beyond the calendar; count its days from 0"
            )
        for part in (*self.plan.lead_ins, self.plan.influent):
            for name, setting in plant.actuator_settings.items():
                if part.table and setting in part.table.columns:
                    raise InputError(
                        f"actuators.{name}: {part.name} gives {setting} too, in the column "
                        f"{part.table.columns[setting]!r}; take it out of the table"
                    )

    @property
    def baseline(self) -> "Benchmark":
        """The same influent and noise, under the default loops."""
        return Benchmark(self.plan, None, self.seed)

    @property
    def days(self) -> int:
        """The whole days that its runs add up to."""
        return ceil(sum(_minutes(run) for _, run in self._runs) / MINUTES_A_DAY)

    @cached_property
    def truth(self) -> Flowsheet:
        """The virtual plant."""
        plant = self.plan.plant
        if self.strategy:
            return plant.flowsheet
        return baseline_flowsheet(plant.sludge, plant.flowsheet, plant.benchmark.baseline)

    @cached_property
    def twin_factors(self) -> dict[str, float]:
        """The factors by which the twin's parameters differ from the truth at the start."""
        return wrong_factors(self.plan.plant, self.twin_error, self.seed)

    @cached_property
    def start(self) -> int:
        """When the judged pass begins, in seconds since 1970 UTC."""
        plant, influent = self.plan.plant, self.plan.influent
        day_zero = datetime.combine(plant.benchmark.start, time(), plant.clock.zone).timestamp()
        if influent.table and influent.table.start is not None:
            day_zero = influent.table.start
        return MINUTE * round(day_zero / MINUTE + float(influent.schedule.days[0]) * MINUTES_A_DAY)

    @cached_property
    def modelled(self) -> ActivatedSludgePlant:
        """The plant as the services know it."""
        plant = self.plan.plant
        if self.strategy is None:
            return plant
        told = {"control": plant.control.model_copy(update={"strategy": self.strategy})}
        prices = plant.prices
        if self.flat_price:
            end = self.start + MINUTE * _minutes(self.plan.influent.schedule)
            prices = ElectricityTariff(prices, plant.time_zone).flat(self.start, end)
        return with_factors(plant.model_copy(update=told | {"prices": prices}), self.twin_factors)

    def lead_in(self, on_day: Callable[[], None] = lambda: None) -> ClosedLoop:
        """Return the loop after the steady state and the warm-up or the lead-ins."""
        before, counter = self._runs[:-1], DayCounter(self.days, on_day)
        start = self.start - MINUTE * sum(_minutes(schedule) for _, schedule in before)
        with threadpool_limits(1, user_api="blas"):  # small matrices; a second thread only spins
            virtual = InstrumentedPlant(self.plan.plant, self.truth, self.seed)
            loop = ClosedLoop(self.modelled, virtual, start, controlled=self.strategy is not None)
        for what, schedule in before:
            _run(loop, what, schedule, counter)
        return loop

    def run(
        self, on_day: Callable[[], None] = lambda: None, after: ClosedLoop | None = None
    ) -> Outcome:
        """Make all the runs, calling `on_day` `days` times on the way.

        `after` is a `lead_in` that is already made, perhaps for another influent. It is forked.
        """
        loop = after.fork() if after else self.lead_in(on_day)
        before = sum(run.days[-1] - run.days[0] for _, run in self._runs[:-1])
        counter = DayCounter(self.days, on_day, done=float(before))
        leg = _run(loop, *self._runs[-1], counter)
        counter.reach(self.days)
        if loop.services:
            loop.services.require_automatic()
        row, noisy = self.plan.start_row(leg.run), list(loop.virtual.noisy_loops)
        simulation = Simulation(self.plan, loop.virtual.steady, leg.run, leg.run, row, noisy)
        return Outcome(simulation, leg, loop.trips, loop.fallbacks)

    @cached_property
    def _runs(self) -> list[tuple[str, Schedule]]:
        """Each run's name in messages and its schedule. The judged pass is the last."""
        plan = self.plan
        runs = [
            *plan.lead_in_runs,
            *plan.warm_up_runs,
            (plan.influent.name, plan.influent.schedule),
        ]
        return [(what, translated(run, plan.plant.flowsheet, self.truth)) for what, run in runs]


def _minutes(schedule: Schedule) -> int:
    return max(round(float(schedule.days[-1] - schedule.days[0]) * MINUTES_A_DAY), 1)


def _run(loop: ClosedLoop, what: str, schedule: Schedule, counter: DayCounter) -> Leg:
    try:
        with threadpool_limits(1, user_api="blas"):
            return loop.run(schedule, counter.during(schedule))
    except SolveError as error:
        raise SolveError(f"{what}: {error}") from error
