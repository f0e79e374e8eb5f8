"""The controller service: frames or forecasts in, setpoints out."""

from typing import Any, ClassVar, Protocol

from google.protobuf.message import Message

from clearwell.controller.limit_warnings import BreachWarner
from clearwell.plant import registry
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import Position
from clearwell.v1.control_pb2 import Setpoint


class ControlPolicy(Protocol):
    """The control law of one kind of process: `POLICY` in the kind's `controller` module.

    It is made from the plant alone, and names its state attributes in `checkpointed`. It must be
    deterministic and read no clock. It only proposes: the interlock decides what is written.
    """

    reads: ClassVar[type[Message]]  # Frame or Forecast

    def decide(self, message: Any, elapsed: int) -> Setpoint:
        """Return the setpoint for a message that is `elapsed` steps after the one before.

        The message is of the type `reads`. The service adds the plant, the step and the time.
        """
        ...


class Controller:
    """The service that runs a plant's `ControlPolicy`, if it has anything to advise or warn of."""

    name: ClassVar[str] = "controller"
    checkpointed: ClassVar[tuple[str, ...]] = ("position", "policy")

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.position = Position()
        self.policy: ControlPolicy | None = None
        if plant.has_controller:
            make = registry.part(plant.kind, "controller") if plant.is_advised else BreachWarner
            self.policy = make(plant)

    def handle(self, message: Any) -> list[Setpoint]:
        """Return the setpoint for a new message of the type that the policy reads."""
        if self.policy is None or not isinstance(message, self.policy.reads):
            return []
        step: int = message.step  # type: ignore[attr-defined]
        if not (elapsed := self.position.advance(step)):
            return []
        setpoint = self.policy.decide(message, elapsed)
        setpoint.plant, setpoint.step = self._plant.id, step
        setpoint.time.seconds = self._plant.clock.end(step)
        return [setpoint]
