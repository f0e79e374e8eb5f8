"""The estimator service: frames in, estimates out."""

from collections.abc import Callable
from typing import ClassVar, Protocol

from google.protobuf.message import Message

from clearwell.estimator.disinfection import RawWaterEstimator
from clearwell.estimator.sludge import SludgeEstimator
from clearwell.plant.plant import Plant
from clearwell.runtime.checkpoint import carry_over
from clearwell.runtime.frames import Position
from clearwell.v1.calibration_pb2 import Parameters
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
    checkpointed: ClassVar[tuple[str, ...]] = ("position", "parameters", "method")
    optional = ("parameters",)

    def __init__(self, plant: Plant) -> None:
        self._plant, self._parameters = plant, Parameters()
        self.position = Position()
        self.method = _METHODS[plant.kind](plant)

    @property
    def parameters(self) -> Parameters:
        return self._parameters

    @parameters.setter
    def parameters(self, message: Parameters) -> None:
        if message.values != self._parameters.values:
            plant = self._plant.with_values({value.name: value.value for value in message.values})
            self.method = carry_over(self.method, _METHODS[plant.kind](plant))
        self._parameters = message

    def handle(self, message: Message) -> list[Estimate]:
        if isinstance(message, Parameters) and message.step >= self.parameters.step:
            self.parameters = message
        if isinstance(message, Frame) and (moved := self.position.advance(message.step)):
            estimate = self.method.estimate(message, moved)
            estimate.parameter_version = self.parameters.version
            estimate.parameters.extend(self.parameters.values)
            return [estimate]
        return []
