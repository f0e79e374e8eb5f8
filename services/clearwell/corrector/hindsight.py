"""Takes the controller's own doing out of what the corrector learns from.

A forecast assumes that the dose stays. In automatic it does not: the controller moves it so as to
cancel whatever was forecast. Learning from the bare outcome would find that nothing changes the
residual, and that a rising dose goes with a falling one. So each outcome is restated, by the
kinetics, as what it would have been at the dose that its forecast assumed.
"""

import numpy as np

from clearwell.v1.control_pb2 import MODE_AUTOMATIC
from clearwell.v1.forecast_pb2 import Dosing, Prediction


class Hindsight:
    checkpointed = ("assumed",)

    def __init__(self, horizon_steps: int) -> None:
        self._horizon = horizon_steps
        self.assumed: dict[int, Dosing] = {}  # by the step that was forecast

    def effect_of_later_doses(self, prediction: Prediction) -> float:
        """Return how much of this step's residual is due to doses chosen since it was forecast."""
        step, now = prediction.frame.step, prediction.dosing
        then = self.assumed.get(step)
        self.assumed = {due: kept for due, kept in self.assumed.items() if due > step}
        if now.doses and now.state.mode == MODE_AUTOMATIC:
            self.assumed[step + self._horizon] = now
        if then is None:
            return 0.0
        if not now.doses:
            return np.nan  # it cannot be restated, so nothing is learned from it
        given, assumed = np.interp([now.present, then.assumed], then.doses, then.residuals)
        return float(given - assumed)
