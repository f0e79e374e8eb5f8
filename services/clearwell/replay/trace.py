"""What a replay's messages said, gathered into arrays with one row per step."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from clearwell.corrector.blend import MEMBERS
from clearwell.models.arrays import Floats
from clearwell.plant.contact import Conditions
from clearwell.plant.plant import Plant
from clearwell.replay.kinds import KINDS
from clearwell.runtime.bus import M
from clearwell.runtime.frames import number
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import QUALITY_GOOD, QUALITY_MISSING, QUALITY_RANGE, Frame


class Heard(Protocol):
    """A run of the services, in process or on the bus."""

    def listen(self, message: type[M], reader: Callable[[M], None]) -> None: ...


class Outputs:
    """One pipeline's predictions and forecasts, by the step at which they were issued."""

    def __init__(self, steps: range, pipeline: Heard) -> None:
        self._first = steps.start
        self.prediction = np.full(len(steps), np.nan)
        self.forecast, self.low, self.high = np.full((3, len(steps)), np.nan)
        self.weights = np.full((len(steps), len(MEMBERS)), np.nan, np.float32)
        self.version = np.zeros(len(steps), np.int32)
        self.parameter_version = self.version.copy()
        pipeline.listen(Prediction, self._on_prediction)
        pipeline.listen(Forecast, self._on_forecast)

    def _on_prediction(self, prediction: Prediction) -> None:
        self.prediction[prediction.frame.step - self._first] = number(prediction, "value")

    def _on_forecast(self, forecast: Forecast) -> None:
        row = forecast.step - self._first
        self.version[row] = forecast.correction_version
        self.parameter_version[row] = forecast.parameter_version
        if forecast.HasField("value"):
            self.forecast[row] = forecast.value
            self.low[row], self.high[row] = forecast.low, forecast.high
            self.weights[row] = [member.weight for member in forecast.members]


class Advised:
    """What the controller of a disinfection plant said, by the step at whose end it did."""

    def __init__(self, steps: range) -> None:
        self._first = steps.start
        self.dose, self.ct = np.full((2, len(steps)), np.nan)
        self.reasons, self.warnings = [""] * len(steps), [""] * len(steps)

    def take(self, setpoint: Setpoint) -> None:
        row = setpoint.step - self._first
        self.ct[row] = setpoint.figures.get("ct", np.nan)
        self.warnings[row] = " ".join(setpoint.warnings)
        for advice in setpoint.advice:
            self.dose[row], self.reasons[row] = number(advice, "value"), advice.reason


class Said:
    """The controller's last setpoint, and how many had a value."""

    def __init__(self) -> None:
        self.last, self.steps = Setpoint(), 0

    def take(self, setpoint: Setpoint) -> None:
        self.last = setpoint
        self.steps += any(advice.HasField("value") for advice in setpoint.advice)


class Trace:
    """A whole replay. Values are in the services' units, and NaN where there was none."""

    def __init__(self, plant: Plant, steps: range, pipeline: Heard) -> None:
        self.plant = plant
        self.steps = steps
        self.unknowns = KINDS[plant.kind].unknowns(plant)
        # The end of each step, and of those beyond the last up to its horizon.
        self.ends = np.array(
            [plant.clock.end(s) for s in range(steps.start, steps.stop + plant.horizon_steps)]
        )
        self.values = np.full((len(steps), len(plant.signals)), np.nan)
        self.quality = np.full(self.values.shape, QUALITY_MISSING, np.int8)
        self.demand = np.full(len(steps), np.nan)
        self.states = np.full((len(steps), len(self.unknowns)), np.nan, np.float32)
        self.spreads = self.states.copy()
        self.conditions = np.full((len(steps), len(Conditions._fields)), np.nan, np.float32)
        self.outputs = Outputs(steps, pipeline)
        self.held = self.outputs  # the same without the estimator; see `run.replay`
        self.advice = Advised(steps)
        if KINDS[plant.kind].doses:
            pipeline.listen(Setpoint, self.advice.take)
        self.said = Said()
        if KINDS[plant.kind].recommends:
            pipeline.listen(Setpoint, self.said.take)
        pipeline.listen(Frame, self._on_frame)
        pipeline.listen(Estimate, self._on_estimate)

    @property
    def issued(self) -> NDArray[np.int64]:
        return self.ends[: len(self.steps)]

    @property
    def due(self) -> NDArray[np.int64]:
        """The time that each step's forecast is for."""
        return self.ends[self.plant.horizon_steps :]

    @property
    def target_quality(self) -> NDArray[np.int8]:
        return self.quality[:, list(self.plant.signals).index(self.plant.target)]

    @property
    def measured(self) -> Floats:
        """Every possible reading of the target, also those flagged as a spike or a flat line."""
        values = self.values[:, list(self.plant.signals).index(self.plant.target)]
        return np.where(self.target_quality == QUALITY_RANGE, np.nan, values)

    @property
    def good_values(self) -> Floats:
        return np.where(self.quality == QUALITY_GOOD, self.values, np.nan)

    def at_horizon(self, series: NDArray[np.generic]) -> Floats:
        """Return, for each step, what `series` held one horizon later."""
        later = np.full(len(series), np.nan)
        known = series[self.plant.horizon_steps :]
        later[: len(known)] = known
        return later

    def _on_frame(self, frame: Frame) -> None:
        row = frame.step - self.steps.start
        self.values[row] = [number(sample, "value") for sample in frame.samples]
        self.quality[row] = [sample.quality for sample in frame.samples]

    def _on_estimate(self, estimate: Estimate) -> None:
        if estimate.states:
            row = estimate.frame.step - self.steps.start
            self.demand[row] = number(estimate, "demand")
            self.states[row] = [state.value for state in estimate.states]
            self.spreads[row] = [number(state, "spread") for state in estimate.states]
            if estimate.conditions:
                self.conditions[row] = [condition.value for condition in estimate.conditions]
