"""Runs an activated-sludge plant forward from its estimated state."""

from dataclasses import replace

import numpy as np

from clearwell.errors import InputError, SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge import influent
from clearwell.models.sludge.dynamic import Schedule, Trajectory, simulate
from clearwell.models.sludge.flowsheet import Flowsheet, PlantState
from clearwell.models.sludge.layout import INFLUENT, suggestion
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.clock import DAY
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.disturbances import Disturbances
from clearwell.processes.activated_sludge.feedback import FeedbackLaw
from clearwell.processes.activated_sludge.model_inputs import PLAUSIBLE_FACTOR, ModelInputs
from clearwell.processes.activated_sludge.signal_map import SERVICE_TOLERANCE, manipulated_variables
from clearwell.runtime.frames import good_values, optional
from clearwell.runtime.service import TooEarlyError
from clearwell.twin.drivers import SignalHold
from clearwell.v1.forecast_pb2 import Driver, Estimate, Planning, Prediction
from clearwell.v1.questions_pb2 import Projection, Scenario

_FLOW = f"{INFLUENT} Q"


class SludgeModel(SignalHold):
    """The twin's model: a simulation over the horizon, from the filter's estimate."""

    checkpointed = (
        *("drive", "held", "silent", "course", "further", "step", "state", "rows", "factors"),
        "feedback",
    )
    optional = ("further", "feedback")

    def __init__(self, plant: ActivatedSludgePlant) -> None:
        super().__init__(plant)
        self._planning_steps = plant.planning_steps
        self._flowsheet = plant.flowsheet
        self._signal_map = plant.signal_map()
        layout = self._flowsheet.layout
        self._disturbances = Disturbances(layout, self._signal_map, plant.clock)
        self._days = np.arange(plant.horizon_steps + 1) * plant.clock.step / DAY
        manipulated = manipulated_variables(layout)
        self._manipulated = [s.name for s in self._signal_map.drivers if s.quantity in manipulated]
        self._further = [
            s for n in plant.targets[1:] for s in self._signal_map.observers if s.name == n
        ]
        # What Clearwell itself moves is planned, and is not to be guessed.
        moved = [name for name in self._manipulated if name not in plant.actuators]
        self._moved = [s for s in self._signal_map.drivers if s.name in moved]
        self.drive = ModelInputs(plant, self._signal_map)
        self.feedback = FeedbackLaw(len(moved), plant.horizon_steps)
        # The last prediction: the target at each step ahead, and what it was made from.
        self.course = self.state = self.rows = self.factors = np.empty(0)
        self.further: dict[str, Floats] = {}  # the same course of each further target
        self.step = 0

    def predict(self, estimate: Estimate, elapsed: int) -> Prediction:
        """Return the prediction from an estimate `elapsed` steps after the one before."""
        prediction = self._predict(estimate, elapsed)
        prediction.estimates.extend(estimate.estimates)
        if self._planning_steps is not None:
            prediction.planning.CopyFrom(self._planning(estimate, self._planning_steps))
        return prediction

    def _planning(self, estimate: Estimate, steps: int) -> Planning:
        """Return the state, and the inputs for `steps` ahead with the settings left as they are."""
        frame = estimate.frame
        planning = Planning(frame=frame, parameters=estimate.parameters)
        if estimate.model_state:
            outlook = [
                (entry.signal, entry.steps_ahead, entry.value)
                for entry in frame.outlook
                if entry.signal not in self._manipulated
            ]
            days = np.arange(steps + 1) * self._plant.clock.step / DAY
            disturbances = np.array(estimate.disturbances)
            factors = self._disturbances.factors(disturbances, frame.time.seconds, days)
            planning.model_state[:] = estimate.model_state
            planning.settings[:] = self.drive.settings(self.drive.forecast(steps, outlook)).flat
            planning.factors[:] = factors.flat
        return planning

    def _predict(self, estimate: Estimate, elapsed: int) -> Prediction:
        frame, values = estimate.frame, good_values(self._plant, estimate.frame)
        self.drive.advance(frame.step, elapsed, values, frame.lab_results)
        self.hold(values, elapsed)
        outlook = [(o.signal, o.steps_ahead, o.value) for o in frame.outlook]
        inputs = self.drive.forecast(self._plant.horizon_steps, outlook)
        earlier = {self._plant.target: self.course, **self.further}
        self.course, self.further = np.empty(0), {}
        self.step = frame.step
        self._learn_feedback(estimate, values, inputs, elapsed)
        if not estimate.model_state:
            return Prediction(frame=frame, drivers=self._drivers(inputs, outlook, None))

        disturbances = np.array(estimate.disturbances)
        self.factors = self._disturbances.factors(disturbances, frame.time.seconds, self._days)
        self.state = np.array(estimate.model_state)
        self.rows = self.drive.settings(inputs)
        is_planned = any(name in self._manipulated for name, _, _ in outlook)
        try:
            if self.feedback.follows.any() and not is_planned:
                self.rows = self._with_feedback(self.rows, estimate)
            run = unplanned = self._run(self.rows)
            if is_planned:
                uncontrolled = [entry for entry in outlook if entry[0] not in self._manipulated]
                unmoved = self.drive.forecast(self._plant.horizon_steps, uncontrolled)
                unplanned = self._run(self.drive.settings(unmoved))
        except SolveError:
            return Prediction(frame=frame, drivers=self._drivers(inputs, outlook, None))
        planned, held = self._targets(run), self._targets(unplanned)
        self.course, self.further = planned.pop(self._plant.target), planned
        prediction = Prediction(frame=frame, drivers=self._drivers(inputs, outlook, unplanned))
        leads = list(self._plant.leads)
        for name, course in {self._plant.target: self.course, **self.further}.items():
            last = earlier.get(name, np.empty(0))
            predicted_change = last[elapsed] - last[0] if elapsed < len(last) else 0.0
            prediction.courses.add(
                signal=name,
                present=course[0],
                previous=course[0] - predicted_change,
                values=course[leads],
                values_at_present_setting=() if run is unplanned else held[name][leads],
            )
        first = prediction.courses[0]
        prediction.present, prediction.previous = first.present, first.previous
        prediction.value, prediction.value_at_present_setting = (
            first.values[-1],
            held[first.signal][-1],
        )
        return prediction

    def _learn_feedback(
        self, estimate: Estimate, values: Floats, inputs: Floats, elapsed: int
    ) -> None:
        if self._moved:
            settings = [values[self._plant.signal_index(s.name)] * s.scale for s in self._moved]
            drivers = zip(self._signal_map.drivers, inputs[0], strict=True)
            flow = next((v * s.scale for s, v in drivers if s.quantity == _FLOW), np.nan)
            flow = self._flowsheet[_FLOW] if np.isnan(flow) else flow
            self.feedback.learn(np.array(settings), self._present(estimate), flow, elapsed)

    def _present(self, estimate: Estimate) -> float:
        """Return the estimate of the first target, or NaN."""
        return next((e.value for e in estimate.estimates if e.signal == self._plant.target), np.nan)

    def _with_feedback(self, rows: Floats, estimate: Estimate) -> Floats:
        """Return the settings as the plant's own control is expected to move them."""
        layout, law, rows = self._flowsheet.layout, self.feedback, rows.copy()
        columns = [layout.settings[signal.quantity] for signal in self._moved]
        state, weights, horizon = PlantState(self.state), law.weights(), len(rows) - 1
        target, earlier = self._present(estimate), law.earlier_target
        for first in range(0, horizon, law.stride):
            now, stage = rows[first, columns], slice(first, first + law.stride + 1)
            flow = rows[first, layout.settings[_FLOW]]
            then = law.next_settings(weights, now, target, earlier, flow)
            rows[stage, columns] = np.linspace(now, then, law.stride + 1)[: len(rows[stage])]
            if first + law.stride < horizon:
                schedule = Schedule(self._days[stage], (rows * self.factors)[stage])
                run = simulate(self._flowsheet, state, schedule, SERVICE_TOLERANCE, lenient=True)
                state, target, earlier = run.final, float(self._target(run)[-1]), target
        return rows

    def project(self, scenario: Scenario) -> Projection:
        """Run the last prediction again with another influent or other settings from now on."""
        requested = self._checked(scenario)
        if not self.course.size:
            raise TooEarlyError("the twin has no estimate of the plant to start from")
        present = replace(self._flowsheet, settings=self.rows[0])
        values = influent.split(present, requested)
        # Only what the question is about is held; the rest of the influent keeps its course.
        perturbed = influent.split(present, {name: 2 * v + 1 for name, v in requested.items()})
        changes = {name: float(np.asarray(v)) for name, v in values.items() if perturbed[name] != v}
        changed = present.changed(changes)
        rows = self.rows.copy()
        for name in changes:
            column = present.layout.settings[name]
            usual = max(present.settings[column], self._flowsheet.settings[column])
            if usual > 1e-3 and changed.settings[column] > PLAUSIBLE_FACTOR * usual:
                raise InputError(
                    f"{name} would be over {PLAUSIBLE_FACTOR} times the plant's own; "
                    f"give it in {present.layout.setting_units[name]}"
                )
            rows[:, column] = changed.settings[column]
        shift = self._target(self._run(rows))[-1] - self.course[-1]
        settled = self._settled_shift(present, changes)
        return Projection(step=self.step, shift=shift, settled_shift=settled)

    def _settled_shift(self, present: Flowsheet, changes: dict[str, float]) -> float | None:
        """Return how far `changes` move the target's steady state, or None if there is none.

        The influent is the plant file's mean, for this moment's may be a night's or a storm's.
        """
        inflows = len(present.layout.model.names) + 1
        mean = np.concatenate([self._flowsheet.settings[:inflows], present.settings[inflows:]])
        aeration = np.concatenate([np.ones(inflows), self.factors[-1, inflows:]])
        base = replace(present, settings=mean)
        try:
            before, after = (
                steady_state(replace(flowsheet, settings=flowsheet.settings * aeration))
                for flowsheet in (base, base.changed(changes))
            )
        except SolveError:
            return None
        return after[self._signal_map.target] - before[self._signal_map.target]

    def _checked(self, scenario: Scenario) -> dict[str, float]:
        """Return the scenario's values by setting. Raise InputError if one cannot be set."""
        if scenario.HasField("dose"):
            raise InputError("a dose is for disinfection; give settings, such as 'waste Q'")
        named = [(f"{INFLUENT} {quantity.name}", quantity) for quantity in scenario.water]
        named += [(quantity.name, quantity) for quantity in scenario.settings]
        requested = {name: quantity.value for name, quantity in named}
        if len(requested) < len(named):
            raise InputError("give each quantity once")
        for name in requested:
            if name not in self._signal_map.drivable:
                fix = suggestion(name[:80], self._signal_map.drivable)
                raise InputError(f"{name[:80]!r} is not a setting that can be changed; {fix}")
        given = [name.removeprefix(f"{INFLUENT} ") for name in requested]
        if duplicated := influent.overridden(self._flowsheet.layout.model, given):
            raise InputError(f"give the influent's {duplicated[0]} or its components, not both")
        return requested

    def _run(self, rows: Floats) -> Trajectory:
        """Simulate the horizon under `rows` of measured settings, with their disturbances."""
        schedule = Schedule(self._days, rows * self.factors)
        return simulate(
            self._flowsheet, PlantState(self.state), schedule, SERVICE_TOLERANCE, lenient=True
        )

    def _target(self, run: Trajectory) -> Floats:
        return np.maximum(run[self._signal_map.target][run.given], 0.0)

    def _targets(self, run: Trajectory) -> dict[str, Floats]:
        """Return the course of each target that the model has, in the unit of a frame."""
        further = {
            s.name: np.maximum(run[s.quantity][run.given] / s.scale, 0) for s in self._further
        }
        return {self._plant.target: self._target(run), **further}

    def _drivers(
        self, inputs: Floats, outlook: list[tuple[str, int, float]], run: Trajectory | None
    ) -> list[Driver]:
        """Return each signal now, at the horizon, and on average until then."""
        names = [signal.name for signal in self._signal_map.drivers]
        courses = dict(zip(names, inputs.T, strict=True))
        if run is not None:
            for signal in self._signal_map.observers:
                courses[signal.name] = run[signal.quantity][run.given] / signal.scale
        drivers = []
        for name, now in self.held_signals():
            planned = [value - now for of, _, value in outlook if of == name] or [0.0]
            changes = courses[name][1:] - courses[name][0] if name in courses else np.array(planned)
            ahead, mean = optional(now + changes[-1]), optional(now + changes.mean())
            if name in self._manipulated:  # its plan may act on the forecast only through the model
                ahead = mean = None
            drivers.append(Driver(signal=name, present=now, ahead=ahead, expected=mean))
        return drivers


MODEL = SludgeModel
