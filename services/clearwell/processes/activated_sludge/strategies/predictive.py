"""The predictive strategy: economic model-predictive control on the twin's estimate.

docs/aeration-control.md describes the method and its fallbacks.
"""

from datetime import timedelta
from functools import partial
from typing import ClassVar

import numpy as np
from google.protobuf.message import Message

from clearwell.controller.service import Solve
from clearwell.models.arrays import Floats
from clearwell.models.sludge import planning
from clearwell.plant.clock import DAY
from clearwell.plant.fields import KeyedError
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.strategies.demand import PeakDemand
from clearwell.processes.activated_sludge.strategies.supervisory import (
    FALLBACK,
    Fallback,
    Handles,
    Mask,
    ammonium_probes,
    is_doubted,
)
from clearwell.processes.activated_sludge.tariff import (
    COST,
    POWERS,
    check_objective,
    priced_products,
)
from clearwell.runtime.frames import good_values
from clearwell.v1.control_pb2 import MODE_OFF, Plan, Setpoint
from clearwell.v1.forecast_pb2 import Forecast, Planning
from clearwell.v1.frame_pb2 import Frame

_SHORTEST_INTERVAL = timedelta(minutes=15)  # shorter steps are planned several at a time
_FEWEST_STEPS = 4
_KNOTS = 24
_COLD_START = 4  # times the usual evaluations, for a solve with no plan to start from
_SLUDGE_VALUE_DAYS = 0.25  # the time constant with which the sludge's value follows the solves
# Of the peak so far. With plans right up to it, noise and surprises would raise it day by day.
_PAID_SHARE = 0.95
_NEAR = 0.9  # of a limit, from which it is named as the one pursued


class PredictiveController:
    """Follows a plan of the actuators that costs least under the limits, and renews it."""

    reads: ClassVar[type[Message]] = Forecast
    checkpointed = ("plan", "failure", "seen", "demand")

    def __init__(self, plant: ActivatedSludgePlant) -> None:
        self._plant, self._tuning = plant, plant.control.predictive
        self._handles, clock = Handles(plant), plant.clock
        self._steps = plant.planning_steps or 0
        self._stride = max(_SHORTEST_INTERVAL // plant.step, 1)  # steps in an interval
        self._every = min(clock.steps(self._tuning.every), self._steps // 2)
        self._products = priced_products(plant.flowsheet.layout, plant.prices)
        self._probes = [signal.name for signal in ammonium_probes(plant)]
        online = {signal.quantity: signal for signal in reversed(plant.signal_map().online)}
        self._meters = [online.get(quantity) for quantity in POWERS]
        # By the name of its signal, where it has one.
        self._limited = [online[q].name if q in online else q for q in plant.sludge.ceilings]
        self._ceilings = np.array(list(plant.sludge.ceilings.values()))
        self.plan = Plan()  # the newest that was solved
        self.failure = ""  # why the newest solve gave none
        self.seen: int | None = None  # the last step at which an ammonium probe could be read
        self.demand = PeakDemand(plant)
        rates = plant.prices.energy, *(period.energy for period in plant.prices.periods.values())
        is_priced = any(rates) or bool(self._products or self.demand.peaks.size)
        check_objective(plant.sludge.ceilings, is_priced)
        if self._steps < _FEWEST_STEPS:
            problem = f"must be {_FEWEST_STEPS} steps at least; lengthen it, or shorten the step"
            raise KeyedError("control.predictive.horizon", problem)

    def solve_for(self, forecast: Forecast) -> Solve | None:
        """Return the solve that is due at this forecast, if any."""
        known = forecast.planning
        if not known.model_state or self._probe_fault(known.frame):
            return None
        free, age = self._free(known.frame), forecast.step - self.plan.step
        if not free.any() or (age < self._every and free.tolist() == list(self.plan.free)):
            return None
        return partial(self._solve, forecast.step, known, self.plan, self.demand.peaks)

    def adopt(self, plan: Plan) -> None:
        """Take the result of a solve."""
        self.failure = plan.failure
        if not plan.failure:
            self.plan = plan

    def decide(self, forecast: Forecast, elapsed: int) -> Setpoint:
        """Return the plan's next move, or the fallback's."""
        frame, handles, plan = forecast.planning.frame, self._handles, self.plan
        age, probe_fault = forecast.step - plan.step, self._probe_fault(frame)
        if self.seen is None or self._reads_ammonium(frame):
            self.seen = forecast.step
        self.demand.add(forecast.step, self._power(frame, age))
        fallback, cause = self._fallback(forecast, probe_fault)
        setpoint = Setpoint(figures={FALLBACK: fallback} | self.demand.figures)
        if fallback is Fallback.FIXED:
            wanted, reason = handles.fixed, f"at its fixed setpoint, since {cause}"
        else:
            wanted = np.reshape(plan.values, (self._steps, -1))[age]
            self._describe_plan(setpoint, frame)
            reason = "lowering the cost"
            if setpoint.priority != COST:
                reason = f"holding down {setpoint.priority} at the least cost"
            if fallback is Fallback.LAST_PLAN:
                made = self._plant.clock.local(self._plant.clock.end(plan.step))
                reason = f"following the plan of {made:%H:%M}, since {cause}"
        if fallback:
            setpoint.warnings.insert(0, f"Each actuator is {reason}.")
        reasons = [reason] * len(wanted)
        if fallback is not Fallback.FIXED:
            present = self._present(frame)
            wanted = np.where(plan.free, wanted, present)
            held = "left where it is; the plan is for the other actuators"
            reasons = [reason if is_free else held for is_free in plan.free]
        setpoint.advice.extend(handles.advice(frame, wanted, reasons))
        return setpoint

    def _fallback(self, forecast: Forecast, probe_fault: str) -> tuple[Fallback, str]:
        """Return what the actuators are to follow, and why if it is not a fresh plan."""
        age = forecast.step - self.plan.step
        if probe_fault:
            return Fallback.FIXED, probe_fault
        if self.plan.values and age < self._every and not self.failure:
            return Fallback.NONE, ""
        if not self._free(forecast.planning.frame).any():
            return Fallback.FIXED, "every actuator is off or in manual"
        cause = self.failure if forecast.planning.model_state else "the twin has no estimate"
        # A plan's second half is shaped by its end, and by forecasts that have grown old.
        is_usable = self.plan.values and age <= self._steps // 2
        return Fallback.LAST_PLAN if is_usable else Fallback.FIXED, cause

    def _describe_plan(self, setpoint: Setpoint, frame: Frame) -> None:
        """Add what the plan pursues, what it costs, and the warnings that go with it."""
        limits = list(zip(self._limited, self.plan.highest, self._ceilings, strict=True))
        near = (name for name, highest, ceiling in limits if highest > _NEAR * ceiling)
        setpoint.priority, setpoint.figures[COST] = next(near, COST), self.plan.cost
        setpoint.warnings.extend(
            f"{name} is expected to reach {highest:.3g}, above its limit of {ceiling:g}."
            for name, highest, ceiling in limits
            if highest > ceiling
        )
        if self._probes and not self._reads_ammonium(frame):
            setpoint.warnings.append("No ammonium probe can be read; the plan rests on the twin.")

    def _reads_ammonium(self, frame: Frame) -> bool:
        columns = [self._plant.signal_index(name) for name in self._probes]
        return bool(np.isfinite(good_values(self._plant, frame)[columns]).any())

    def _probe_fault(self, frame: Frame) -> str:
        """Return why the estimate of ammonium is not to be acted on, or "" if it is."""
        # The filter has taken in what a wrong probe said, so other probes do not make up for it.
        if doubted := next((name for name in self._probes if is_doubted(frame, name)), None):
            return f"{doubted} is in doubt"
        if not self._probes or self.seen is None or self._reads_ammonium(frame):
            return ""
        is_blind = frame.step - self.seen > self._plant.clock.steps(self._tuning.blind_for)
        return "no ammonium probe has been read for too long" if is_blind else ""

    def _free(self, frame: Frame) -> Mask:
        """Return which actuators to plan: those in automatic, or if none is, those to advise on."""
        if (automatic := self._handles.automatic(frame)).any():
            return automatic
        return np.array([s.mode != MODE_OFF and not s.manual for s in self._handles.states(frame)])

    def _present(self, frame: Frame) -> Floats:
        present = self._handles.present(frame)
        return np.where(np.isnan(present), self._handles.fixed, present)

    def _power(self, frame: Frame, age: int) -> float:
        """Return the kW of the last step: as metered, or else as planned, or else NaN."""
        values = good_values(self._plant, frame)
        metered = sum(
            values[self._plant.signal_index(meter.name)] * meter.scale if meter else np.nan
            for meter in self._meters
        )
        if np.isfinite(metered) or not self.plan.power or age > self._steps // 2:
            return float(metered)
        return self.plan.power[max(age - 1, 0)]

    def _solve(self, step: int, known: Planning, last: Plan, peaks: Floats) -> Plan:
        """Return the plan from the end of `step`. It may run on another thread."""
        handles, stride, age = self._handles, self._stride, step - last.step
        structure, problem = self._problem(step, known, last, peaks)
        guess, evaluations = np.tile(handles.fixed, (self._steps, 1)), self._tuning.evaluations
        if last.values and age < self._steps:
            # What has passed is the best guess for the new end, as the load has a daily cycle.
            guess = np.roll(np.reshape(last.values, guess.shape), -age, axis=0)
        else:
            evaluations *= _COLD_START
        guess = guess[::stride][: structure.intervals] * handles.scales
        solution = planning.solve(structure, problem, guess, evaluations)
        intervals = np.minimum(np.arange(self._steps) // stride, structure.intervals - 1)
        days = min(age, self._every) * self._plant.clock.step / DAY
        change = solution.sludge_values - problem.sludge_values
        return Plan(
            step=step,
            values=(solution.settings[intervals] / handles.scales).ravel().tolist(),
            free=problem.free.tolist(),
            power=solution.outlook.power[intervals].tolist(),
            highest=solution.outlook.limited.max(axis=0).tolist(),
            cost=float(solution.outlook.bill),
            sludge_values=problem.sludge_values - np.expm1(-days / _SLUDGE_VALUE_DAYS) * change,
        )

    def _problem(
        self, step: int, known: Planning, last: Plan, peaks: Floats
    ) -> tuple[planning.Structure, planning.Problem]:
        plant, handles, tuning, stride = self._plant, self._handles, self._tuning, self._stride
        values = {parameter.name: parameter.value for parameter in known.parameters}
        flowsheet = plant.with_values(values).flowsheet if values else plant.flowsheet
        layout, intervals = flowsheet.layout, self._steps // stride
        seconds = stride * plant.clock.step
        structure = planning.Structure(
            layout,
            moved=handles.settings,
            limited=tuple(plant.sludge.ceilings),
            priced=tuple(tuple(names) for _, _, names in self._products),
            days=seconds / DAY,
            intervals=intervals,
            knot_spacing=max(intervals // _KNOTS, 1),
        )

        def ahead(rows: Floats) -> Floats:
            """Return each interval's mean. A row is the mean of the step that it ends."""
            later = rows.reshape(self._steps + 1, -1)[1 : 1 + intervals * stride]
            return np.asarray(later.reshape(intervals, stride, -1).mean(axis=1))

        middles = plant.clock.end(step) + seconds * (np.arange(intervals) + 0.5)
        prices = planning.Prices(
            self.demand.tariff.energy_price(middles),
            np.array([price for _, price, _ in self._products]),
            self.demand.daily_prices(step),
            self.demand.tariff.under_demand_charges(middles),
            _PAID_SHARE * peaks,
        )
        particulates = len(layout.model.names) - layout.model.solubles
        return structure, planning.Problem(
            flowsheet.constants,
            state=np.array(known.model_state),
            settings=ahead(np.array(known.settings)),
            factors=ahead(np.array(known.factors)),
            prices=prices,
            ceilings=self._ceilings,
            weights=tuning.limit_weight * tuning.rank_ratio ** np.arange(len(self._ceilings)),
            sludge_values=np.array(last.sludge_values or np.zeros(particulates)),
            lowest=handles.low * handles.scales,
            highest=handles.high * handles.scales,
            max_change=stride * handles.max_change * handles.scales,
            present=self._present(known.frame) * handles.scales,
            free=self._free(known.frame),
            usual=handles.fixed * handles.scales,
        )
