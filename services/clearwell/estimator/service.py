"""The estimator service: frames in, estimates out."""

from collections.abc import Callable
from typing import ClassVar, Protocol

from google.protobuf.message import Message

from clearwell.estimator.disinfection import RawWaterEstimator
from clearwell.estimator.sludge import SludgeEstimator
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import Position
from clearwell.v1.forecast_pb2 import Estimate
from clearwell.v1.frame_pb2 import Frame


class Method(Protocol):
    """How one kind of process is estimated."""

    def estimate(self, frame: Frame, moved: int) -> Estimate:
        """Take a frame that is `moved` steps after the one before."""
        ...


_METHODS: dict[str, Callable[[Plant], Method]] = {
    "disinfection": RawWaterEstimator,
    "activated-sludge": SludgeEstimator,
}


class Estimator:
    name: ClassVar[str] = "estimator"
    checkpointed: ClassVar[tuple[str, ...]] = ("position", "method")

    def __init__(self, plant: Plant) -> None:
        self.position = Position()
        self.method = _METHODS[plant.kind](plant)

    def handle(self, message: Message) -> list[Estimate]:
        if isinstance(message, Frame) and (moved := self.position.advance(message.step)):
            return [self.method.estimate(message, moved)]
        return []
