"""Notices when the model's own error at the horizon has grown."""

from math import isnan

from clearwell.plant.plant import Plant
from clearwell.runtime.frames import good_values, number
from clearwell.runtime.past import window_steps
from clearwell.v1.forecast_pb2 import Prediction

_RECENT, _RECORD = 1 / 7, 4.0  # how far back each mean reaches, in windows
_LEAST_RECENT = 12  # errors; fewer would be mostly chance
_GROWN = 1.5
_NEGLIGIBLE = 0.01  # mg/L


class Drift:
    """It judges the twin's prediction. The corrector would hide a drift from the final forecast."""

    checkpointed = ("expected", "count", "recent", "record")

    def __init__(self, plant: Plant) -> None:
        self._plant, self._column = plant, list(plant.signals).index(plant.target)
        self._short = max(_RECENT * window_steps(plant), _LEAST_RECENT)
        self._long = self._short * _RECORD / _RECENT
        self.expected: dict[int, float] = {}  # by the step that was predicted
        self.count = 0
        self.recent = self.record = 0.0  # mean absolute errors

    @property
    def present(self) -> bool:
        return self.count > 2 * self._short and self.recent > _GROWN * self.record + _NEGLIGIBLE

    def see(self, prediction: Prediction, moved: int) -> None:
        step = prediction.frame.step
        measured = float(good_values(self._plant, prediction.frame)[self._column])
        if step in self.expected and not isnan(error := abs(measured - self.expected.pop(step))):
            self.count += 1
            self.recent += (error - self.recent) / min(self.count, self._short)
            # A young record would soon swallow a drift, before there was enough of it to fit.
            reach = self._long if self.present else min(self.count, self._long)
            self.record += (error - self.record) / reach
        if moved > 1:
            self.expected = {due: value for due, value in self.expected.items() if due > step}
        self.expected[step + self._plant.horizon_steps] = number(prediction, "value")

    def forgive(self) -> None:
        """Other values are in use, which have not made the recent errors."""
        self.recent = min(self.recent, self.record)
