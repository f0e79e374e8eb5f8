"""The twin service: estimates in, predictions out."""

from collections.abc import Callable
from typing import ClassVar, Protocol

from google.protobuf.message import Message

from clearwell.plant.plant import Plant
from clearwell.runtime.frames import Position
from clearwell.twin.disinfection import DisinfectionModel
from clearwell.v1.forecast_pb2 import Estimate, Prediction


class Model(Protocol):
    """How one kind of process is run forward."""

    def predict(self, estimate: Estimate, moved: int) -> Prediction:
        """Take an estimate that is `moved` steps after the one before."""
        ...


_MODELS: dict[str, Callable[[Plant], Model]] = {"disinfection": DisinfectionModel}


class Twin:
    name: ClassVar[str] = "twin"
    checkpointed: ClassVar[tuple[str, ...]] = ("position", "model")

    def __init__(self, plant: Plant) -> None:
        self.position = Position()
        self.model = _MODELS[plant.kind](plant)

    def handle(self, message: Message) -> list[Prediction]:
        if isinstance(message, Estimate) and (moved := self.position.advance(message.frame.step)):
            return [self.model.predict(message, moved)]
        return []
