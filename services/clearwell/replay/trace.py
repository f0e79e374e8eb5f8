"""A replay's messages, gathered into arrays with one row per step."""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from clearwell.corrector.blend import MEMBERS
from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Signal
from clearwell.runtime.bus import M
from clearwell.runtime.frames import number
from clearwell.v1.alarms_pb2 import Alarm
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import (
    QUALITY_DOUBTED,
    QUALITY_GOOD,
    QUALITY_MISSING,
    QUALITY_RANGE,
    Frame,
)


def steps_later(series: NDArray[np.generic], lead: int) -> Floats:
    """Return, for each step, what `series` held `lead` steps later, or NaN beyond its end."""
    later = np.full(len(series), np.nan)
    known = series[lead:]
    later[: len(known)] = known
    return later


class MessageSource(Protocol):
    """A run of the services, in process or on the bus."""

    def listen(self, message: type[M], reader: Callable[[M], None]) -> None:
        """Call `reader` with every message of this type."""


class ForecastLog:
    """One pipeline's predictions and forecasts of one target, by the step of their issue."""

    def __init__(self, plant: Plant, target: str, steps: range, pipeline: MessageSource) -> None:
        self._first, self._target, self._is_first = steps.start, target, target == plant.target
        self._step_at = plant.clock.index
        self.prediction = np.full(len(steps), np.nan)
        # These and the chances have a column for each lead time.
        self.paths, self.lows, self.highs = np.full((3, len(steps), len(plant.leads)), np.nan)
        limits = plant.limits_on(target)
        self.chances = {name: np.full(self.paths.shape, np.nan, np.float32) for name in limits}
        self.steps_to_crossing = {name: np.zeros(len(steps), np.int32) for name in limits}  # or 0
        self.weights = np.full((len(steps), len(MEMBERS)), np.nan, np.float32)
        self.contributions: dict[str, NDArray[np.float32]] = defaultdict(
            np.zeros(len(steps), np.float32).copy
        )
        self.estimates = np.full((len(steps), 3), np.nan)  # for the step itself, and the band
        # Whether that was without the probe, and whether its band came from past errors.
        self.unmeasured, self.scored = np.zeros((2, len(steps)), bool)
        self.version = np.zeros(len(steps), np.int32)
        self.parameter_version = self.version.copy()
        pipeline.listen(Prediction, self._on_prediction)
        pipeline.listen(Forecast, self._on_forecast)

    @property
    def forecast(self) -> Floats:
        """The forecast at the horizon."""
        return self.paths[:, -1]

    @property
    def low(self) -> Floats:
        """The lower end of its 90% interval."""
        return self.lows[:, -1]

    @property
    def high(self) -> Floats:
        """The upper end of its 90% interval."""
        return self.highs[:, -1]

    def _on_prediction(self, prediction: Prediction) -> None:
        row = prediction.frame.step - self._first
        if self._is_first:
            self.prediction[row] = number(prediction, "value")
        for course in prediction.courses:
            if course.signal == self._target:
                self.prediction[row] = course.values[-1]

    def _on_forecast(self, forecast: Forecast) -> None:
        row = forecast.step - self._first
        self.version[row] = forecast.correction_version
        self.parameter_version[row] = forecast.parameter_version
        for now in (e for e in forecast.estimates if e.signal == self._target):
            self.estimates[row] = [number(now, field) for field in ("value", "low", "high")]
            self.unmeasured[row], self.scored[row] = now.unmeasured, now.scored
        for path in (path for path in forecast.paths if path.signal == self._target):
            points = [(point.value, point.low, point.high) for point in path.points]
            self.paths[row], self.lows[row], self.highs[row] = zip(*points, strict=True)
            self.weights[row] = [member.weight for member in path.members or forecast.members]
            for part in path.contributions:
                self.contributions[part.name][row] = part.value
            for crossing in (
                c for c in path.crossings if c.HasField("chance") and c.limit in self.chances
            ):
                self.chances[crossing.limit][row] = crossing.chance_by_point[:]
                if crossing.HasField("expected"):
                    due = self._step_at(crossing.expected.seconds)
                    self.steps_to_crossing[crossing.limit][row] = due - forecast.step


ForecastLogs = dict[str, ForecastLog]  # by target


def forecast_logs(plant: Plant, steps: range, pipeline: MessageSource) -> ForecastLogs:
    """Return a log for each of the plant's targets, which listens to `pipeline`."""
    return {target: ForecastLog(plant, target, steps, pipeline) for target in plant.targets}


class SetpointLog:
    """The controller's setpoints by the step at whose end they came, or else NaN or ""."""

    def __init__(self, steps: range, pipeline: MessageSource) -> None:
        self._first = steps.start
        self.values: dict[str, Floats] = defaultdict(partial(np.full, len(steps), np.nan))
        self.figures: dict[str, Floats] = defaultdict(partial(np.full, len(steps), np.nan))
        self.reasons: dict[str, list[str]] = defaultdict(partial(list, [""] * len(steps)))
        self.warnings, self.notes, self.priorities = ([""] * len(steps) for _ in range(3))
        # By measure: what was measured, and the forecast at the horizon with its low and high ends.
        self.inactivation: dict[str, Floats] = defaultdict(
            partial(np.full, (len(steps), 4), np.nan)
        )
        self.last = Setpoint()
        self.steps_advised = 0
        pipeline.listen(Setpoint, self._on_setpoint)

    def _on_setpoint(self, setpoint: Setpoint) -> None:
        row = setpoint.step - self._first
        self.last = setpoint
        self.steps_advised += any(advice.HasField("value") for advice in setpoint.advice)
        self.warnings[row] = " ".join(setpoint.warnings)
        self.notes[row], self.priorities[row] = " ".join(setpoint.notes), setpoint.priority
        for entry in setpoint.inactivation:
            logged = self.inactivation[entry.measure][row]
            logged[0] = number(entry, "measured")
            for point in entry.forecast[-1:]:
                logged[1:] = point.value, point.low, point.high
        for name, value in setpoint.figures.items():
            self.figures[name][row] = value
        for advice in setpoint.advice:
            self.values[advice.actuator][row] = number(advice, "value")
            self.reasons[advice.actuator][row] = advice.reason


class Trace:
    """Everything that a replay produced, in the services' units, and NaN where there was none.

    What it says of "the target" is of the first one, unless it came from `of_target`.
    """

    def __init__(self, plant: Plant, steps: range, pipeline: MessageSource) -> None:
        self.plant = plant
        self.target = plant.target
        self.steps = steps
        # The end of each step, and of those beyond the last up to its horizon.
        self.ends = np.array(
            [plant.clock.end(s) for s in range(steps.start, steps.stop + plant.horizon_steps)]
        )
        self.values = np.full((len(steps), len(plant.signals)), np.nan)
        self.quality = np.full(self.values.shape, QUALITY_MISSING, np.int8)
        self.demand = np.full(len(steps), np.nan)
        # The names of the estimator's states, and of the conditions that it met, are learned from
        # its first estimate. Without one there are no states, and every condition is NaN.
        self.state_names: tuple[str, ...] = ()
        self.states = np.empty((len(steps), 0), np.float32)
        self.standard_deviations = self.states.copy()
        self.conditions: dict[str, NDArray[np.float32]] = defaultdict(
            partial(np.full, len(steps), np.nan, np.float32)
        )
        self.logs = forecast_logs(plant, steps, pipeline)
        # Of the runs to compare with, by their estimator's method: "off" or "held". See `run`.
        self.ablations: dict[str, ForecastLogs] = {}
        self.setpoints = SetpointLog(steps, pipeline)
        self.alarms: list[Alarm] = []  # every event
        pipeline.listen(Alarm, self.alarms.append)
        pipeline.listen(Frame, self._on_frame)
        pipeline.listen(Estimate, self._on_estimate)

    def of_target(self, target: str) -> Self:
        """Return a view of the finished trace that is about another of the plant's targets."""
        view = copy(self)
        view.target = target
        return view

    @property
    def signal(self) -> Signal:
        """The target's entry in the plant file."""
        return self.plant.signals[self.target]

    @property
    def outputs(self) -> ForecastLog:
        """The target's predictions and forecasts."""
        return self.logs[self.target]

    def ablation(self, method: str) -> ForecastLog | None:
        """Return the same of the run with this estimator's method, if there was one."""
        return self.ablations.get(method, {}).get(self.target)

    @property
    def issued(self) -> NDArray[np.int64]:
        """The time at which each step's forecast was issued, in seconds since 1970 UTC."""
        return self.ends[: len(self.steps)]

    @property
    def due(self) -> NDArray[np.int64]:
        """The time that each step's forecast is for."""
        return self.ends[self.plant.horizon_steps :]

    @property
    def target_quality(self) -> NDArray[np.int8]:
        """The target's quality flag at each step."""
        return self.quality[:, self.plant.signal_index(self.target)]

    @property
    def measured(self) -> Floats:
        """Every possible reading of the target, also those flagged as a spike or a flat line.

        What an analyser shows in maintenance, or without its sample flow, is not one.
        """
        values = self.values[:, self.plant.signal_index(self.target)]
        return np.where(
            np.isin(self.target_quality, (QUALITY_RANGE, QUALITY_DOUBTED)), np.nan, values
        )

    @property
    def good_values(self) -> Floats:
        """The values that passed every check, as [step, signal], and NaN for the others."""
        return np.where(self.quality == QUALITY_GOOD, self.values, np.nan)

    def at_horizon(self, series: NDArray[np.generic]) -> Floats:
        """Return, for each step, what `series` held one horizon later."""
        return steps_later(series, self.plant.horizon_steps)

    def _on_frame(self, frame: Frame) -> None:
        row = frame.step - self.steps.start
        self.values[row] = [number(sample, "value") for sample in frame.samples]
        self.quality[row] = [sample.quality for sample in frame.samples]

    def _on_estimate(self, estimate: Estimate) -> None:
        if estimate.states and not self.state_names:
            self.state_names = tuple(state.name for state in estimate.states)
            self.states = np.full((len(self.steps), len(self.state_names)), np.nan, np.float32)
            self.standard_deviations = self.states.copy()
        if estimate.states:
            row = estimate.frame.step - self.steps.start
            self.demand[row] = number(estimate, "demand")
            self.states[row] = [state.value for state in estimate.states]
            self.standard_deviations[row] = [number(state, "spread") for state in estimate.states]
            for condition in estimate.conditions:
                self.conditions[condition.name][row] = condition.value
