"""The twin of a plant without a process model."""

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.twin.drivers import DriverTracker
from clearwell.v1.forecast_pb2 import Estimate, Prediction
from clearwell.v1.questions_pb2 import Projection, Scenario


class NoModel:
    """A `ProcessModel` that predicts nothing, and passes the signals on for the corrector."""

    checkpointed = ("drivers",)

    def __init__(self, plant: Plant) -> None:
        self.drivers = DriverTracker(plant)

    def predict(self, estimate: Estimate, elapsed: int) -> Prediction:
        frame = estimate.frame
        return Prediction(frame=frame, drivers=self.drivers.advance(frame, elapsed))

    def project(self, scenario: Scenario) -> Projection:
        """Refuse the what-if, which only a process model can answer."""
        raise InputError(
            "a signal plant answers no what-if: it has no process model, and records cannot tell "
            "what a change would cause from what has come with it"
        )


MODEL = NoModel
