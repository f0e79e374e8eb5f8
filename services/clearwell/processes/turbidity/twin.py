"""Runs a treatment train's learned models on the water that is on its way through."""

from functools import cached_property

import numpy as np

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.models.turbidity.study import Study
from clearwell.processes.turbidity.config import TurbidityPlant
from clearwell.processes.turbidity.training_window import TrainingWindow
from clearwell.runtime.frames import good_values
from clearwell.twin.drivers import DriverTracker
from clearwell.twin.service import add_course
from clearwell.v1.forecast_pb2 import Estimate, Prediction
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.questions_pb2 import Projection, Scenario

_LANDMARKS = 100  # few, since other plants' forecasts wait for a fit


class TrainModel:
    """Predicts the last outlet at the horizon, by running each process's model in turn."""

    checkpointed = ("drivers", "logbook")

    def __init__(self, plant: TurbidityPlant) -> None:
        self._plant = plant
        self.drivers = DriverTracker(plant)
        self.logbook = TrainingWindow(plant)  # checkpoints know the training window by this name

    def predict(self, estimate: Estimate, elapsed: int) -> Prediction:
        """Return the prediction. It has no value until the models are fitted and show skill."""
        frame = estimate.frame
        prediction = Prediction(frame=frame, drivers=self.drivers.advance(frame, elapsed))
        if self.logbook.add(frame.step, elapsed, good_values(self._plant, frame)):
            vars(self).pop("_study", None)  # to be fitted again when next needed
        if self._plant.estimator.method == "off" or not self.logbook.fitted_rows:
            return prediction
        if not self._study.unskilled:
            trajectory = self._trajectory(self._signals(frame, prediction))
            if np.isfinite(trajectory).all():
                prediction.previous, prediction.present = trajectory[:2]
                prediction.value = prediction.value_at_present_setting = trajectory[-1]
                add_course(prediction, self._plant, trajectory[1:])
        return prediction

    def project(self, scenario: Scenario) -> Projection:
        """Refuse the what-if, which is a matter for `clearwell robustness`."""
        raise InputError(
            "a turbidity plant answers no what-if; give clearwell robustness a scenario, and it "
            "checks first that the records can support an answer"
        )

    @cached_property
    def _study(self) -> Study:
        return Study(self.logbook.train, self.logbook.fitted, landmarks=_LANDMARKS)

    def _signals(self, frame: Frame, prediction: Prediction) -> Floats:
        """Return the signals at the recent steps, and as expected at each up to the horizon."""
        ahead = np.full((1 + self._plant.horizon_steps, len(self._plant.signals)), np.nan)
        for driver in prediction.drivers:
            ahead[:, self._plant.signal_index(driver.signal)] = driver.present
        for entry in sorted(frame.outlook, key=lambda entry: entry.steps_ahead):
            ahead[entry.steps_ahead :, self._plant.signal_index(entry.signal)] = entry.value
        ahead, recent = self._plant.in_file_units(ahead), self.logbook.recent
        return np.vstack([np.where(np.isnan(recent), ahead[0], recent), ahead[1:]])

    def _trajectory(self, rows: Floats) -> Floats:
        """Return the last outlet a step ago, now, and at each step up to the horizon."""
        now = len(self.logbook.recent) - 1
        for stage, response in zip(self.logbook.train.stages, self._study.responses, strict=True):
            inputs = [self._plant.signal_index(name) for name in stage.inputs]
            entered = slice(now - 1 - stage.delay, len(rows) - stage.delay)
            trajectory = response.outlet(rows[entered, inputs])
            # The model's present bias is taken to last, on the way into the next process.
            outlet = rows[:, self._plant.signal_index(stage.outlet)]
            log = response.logarithm
            bias = np.nan_to_num(log(outlet[now]) - log(trajectory[1]))
            outlet[now + 1 :] = log.inverse(log(trajectory[2:]) + bias)
            outlet[np.isnan(outlet)] = trajectory[1]
        return trajectory


MODEL = TrainModel
