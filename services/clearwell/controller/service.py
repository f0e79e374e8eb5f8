"""The controller service: frames or forecasts in, setpoints out."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol

from google.protobuf.message import Message

from clearwell.controller.dosing import Doser
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import Position
from clearwell.v1.control_pb2 import Setpoint


class Policy(Protocol):
    """How one kind of process is controlled."""

    reads: ClassVar[type[Message]]  # it has a `step`

    def decide(self, message: Any, moved: int) -> Setpoint:
        """Take a message that is `moved` steps after the one before."""
        ...


def _seeking(plant: Plant) -> Policy:
    from clearwell.controller.seeking import Seeker  # late, for it may load the model

    return Seeker(plant)


def _robust(plant: Plant) -> Policy:
    from clearwell.controller.robust import RobustAdviser  # late, for it loads much of SciPy

    return RobustAdviser(plant)


_POLICIES: dict[str, Callable[[Plant], Policy]] = {
    "disinfection": Doser,
    "activated-sludge": _seeking,
    "turbidity": _robust,
}


class Controller:
    name: ClassVar[str] = "controller"
    checkpointed: ClassVar[tuple[str, ...]] = ("position", "policy")

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.position = Position()
        self.policy = _POLICIES[plant.kind](plant) if plant.process.is_advised(plant) else None

    def handle(self, message: Any) -> list[Setpoint]:
        if self.policy is None or not isinstance(message, self.policy.reads):
            return []
        step: int = message.step  # type: ignore[attr-defined]
        if not (moved := self.position.advance(step)):
            return []
        setpoint = self.policy.decide(message, moved)
        setpoint.plant, setpoint.step = self._plant.id, step
        setpoint.time.seconds = self._plant.clock.end(step)
        return [setpoint]
