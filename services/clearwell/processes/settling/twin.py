"""Runs a settling tank's ARX model forward."""

import numpy as np

from clearwell.errors import InputError
from clearwell.models.settling.arx import Arx
from clearwell.processes.settling.config import SettlingPlant
from clearwell.runtime.frames import good_values
from clearwell.twin.drivers import DriverTracker
from clearwell.twin.service import add_course
from clearwell.v1.forecast_pb2 import Estimate, Prediction
from clearwell.v1.questions_pb2 import Projection, Scenario

# The paper's first fits can be unstable. One error of this many times the highest outlet so far
# would outweigh all else that the corrector learns.
_RUNAWAY = 10


class SettlingModel:
    """Predicts the outlet at the horizon, from the model that comes in each estimate."""

    checkpointed = ("drivers", "course", "highest")

    def __init__(self, plant: SettlingPlant) -> None:
        self._plant = plant
        self._columns = plant.model_columns
        self.drivers = DriverTracker(plant)
        self.course = np.empty(0)  # the last trajectory: the outlet then, and at each step ahead
        self.highest = 0.0  # outlet so far

    def predict(self, estimate: Estimate, elapsed: int) -> Prediction:
        """Return the prediction, in the unit of a frame. It has no value without a stable model."""
        frame = estimate.frame
        prediction = Prediction(frame=frame, drivers=self.drivers.advance(frame, elapsed))
        last_trajectory = self.course
        self.course = np.empty(0)
        if not estimate.model_state:
            return prediction
        model = Arx.from_flat(np.array(estimate.model_state), len(self._columns))
        trajectory = model.forecast(self._plant.horizon_steps)
        self.highest = max(self.highest, trajectory[0])
        if not np.abs(trajectory).max() <= _RUNAWAY * self.highest:  # a NaN fails too
            return prediction
        self.course = trajectory
        prediction.value = prediction.value_at_present_setting = trajectory[-1]
        prediction.present = prediction.previous = trajectory[0]
        if elapsed < len(last_trajectory):
            # Only the change that the model had foreseen. In a gap, it knows of no other.
            in_gap = np.isnan(good_values(self._plant, frame)[self._columns[0]])
            foreseen = trajectory[0] if in_gap else last_trajectory[elapsed]
            prediction.previous -= foreseen - last_trajectory[0]
        add_course(prediction, self._plant, trajectory)
        return prediction

    def project(self, scenario: Scenario) -> Projection:
        """Refuse the what-if, which a model fitted to records cannot answer."""
        raise InputError(
            "a settling plant answers no what-if: its model is fitted to the records, and cannot "
            "tell what a change would cause from what has come with it"
        )


MODEL = SettlingModel
