"""The controller service: frames or forecasts in, setpoints out."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol, cast, runtime_checkable

from google.protobuf.message import Message

from clearwell.controller.limit_warnings import BreachWarner
from clearwell.errors import SolveError
from clearwell.plant import registry
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import Position
from clearwell.v1.control_pb2 import Plan, Setpoint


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


Solve = Callable[[], Plan]


@runtime_checkable
class Planner(Protocol):
    """What a `ControlPolicy` adds if it has slow solves, which a live host runs beside its loop."""

    def solve_for(self, message: Any) -> Solve | None:
        """Return the solve that is due before `decide` takes this message, if any.

        Neither this nor the solve changes any state, and the solve reads none that can change.
        """
        ...

    def adopt(self, plan: Plan) -> None:
        """Take the result of a solve, which may have failed or be for an earlier step."""
        ...


def attempt(solve: Solve, step: int) -> Plan:
    """Run the solve for `step`. Whatever goes wrong in it, the plant needs a setpoint."""
    try:
        return solve()
    except Exception as error:
        cause = str(error) if isinstance(error, SolveError) else repr(error)
        return Plan(step=step, failure=f"the solve failed: {cause[:200]}")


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
        if self._is_new(message) and (solve := self.solve_for(message)):
            cast(Planner, self.policy).adopt(attempt(solve, message.step))
        return self._decide(message)

    def solve_for(self, message: Any) -> Solve | None:
        """Return the solve that the policy needs before it decides on a message, if any."""
        return self.policy.solve_for(message) if isinstance(self.policy, Planner) else None

    def _is_new(self, message: Any) -> bool:
        if self.policy is None or type(message) is not self.policy.reads:
            return False
        step: int = message.step  # type: ignore[attr-defined]
        return self.position.step is None or step > self.position.step

    def _decide(self, message: Any) -> list[Setpoint]:
        if self.policy is None or not self._is_new(message):
            return []
        setpoint = self.policy.decide(message, self.position.advance(message.step))
        setpoint.plant, setpoint.step = self._plant.id, message.step
        setpoint.time.seconds = self._plant.clock.end(message.step)
        return [setpoint]
