"""The twin service: estimates in, predictions out."""

from collections.abc import Callable
from typing import ClassVar, Protocol

from google.protobuf.message import Message

from clearwell.models.arrays import Floats
from clearwell.plant import registry
from clearwell.plant.plant import Plant
from clearwell.runtime.checkpoint import carry_over
from clearwell.runtime.frames import Position
from clearwell.v1.forecast_pb2 import Estimate, Prediction
from clearwell.v1.questions_pb2 import Projection, Question, Scenario


class ProcessModel(Protocol):
    """The process model of one kind of process: `MODEL` in the kind's `twin` module.

    It is made from the plant alone, and names its state attributes in `checkpointed`. When
    calibrated values change, a new one is made and given that state. It must be deterministic and
    read no clock.
    """

    def predict(self, estimate: Estimate, elapsed: int) -> Prediction:
        """Return the prediction from an estimate that is `elapsed` steps after the one before.

        `elapsed` is 1, or more after a gap. The prediction must carry the estimate's frame. Its
        `value` is the target at the horizon in a frame's unit, and is left unset if the model
        cannot run. Its `courses` may give the way there, and the same for further targets.
        """
        ...

    def project(self, scenario: Scenario) -> Projection:
        """Return how the last prediction would differ under `scenario`, and change no state.

        Raise InputError for a scenario that the model cannot take, and TooEarlyError before it has
        run.
        """
        ...


def add_course(prediction: Prediction, plant: Plant, trajectory: Floats) -> None:
    """Give a prediction its first target's course, from the value now and at each step ahead."""
    prediction.courses.add(
        signal=plant.target,
        present=prediction.present,
        previous=prediction.previous,
        values=trajectory[list(plant.leads)].tolist(),
    )


def _process_model(plant: Plant) -> ProcessModel:
    make: Callable[[Plant], ProcessModel] = registry.part(plant.kind, "twin")
    return make(plant)


class TwinService:
    """The service that runs a plant's `ProcessModel`, with the parameters of each estimate."""

    name: ClassVar[str] = "twin"
    checkpointed: ClassVar[tuple[str, ...]] = ("position", "values", "model")
    optional = ("values",)

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._values: dict[str, float] = {}
        self.position = Position()
        self.model = _process_model(plant)

    @property
    def values(self) -> dict[str, float]:
        """The calibrated values with which the last estimate was made."""
        return self._values

    @values.setter
    def values(self, values: dict[str, float]) -> None:
        if values != self._values:
            plant = self._plant.with_values(values)
            self.model = carry_over(self.model, _process_model(plant))
        self._values = values

    def handle(self, message: Message) -> list[Prediction]:
        """Return the prediction for a new estimate."""
        if isinstance(message, Estimate) and (elapsed := self.position.advance(message.frame.step)):
            self.values = {value.name: value.value for value in message.parameters}
            prediction = self.model.predict(message, elapsed)
            prediction.parameter_version = message.parameter_version
            return [prediction]
        return []

    def answer(self, question: Question) -> Question:
        """Pass a scenario on to the corrector, which turns the model's runs into forecasts."""
        return Question(projection=self.model.project(question.scenario))
