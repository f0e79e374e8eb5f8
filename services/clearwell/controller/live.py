"""The controller on the bus. It has no clock, so its host says when advice is overdue."""

from collections.abc import Sequence
from typing import Any, ClassVar, cast

from google.protobuf.message import Message

from clearwell.controller.service import Controller
from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.runtime import wall
from clearwell.runtime.live.host import Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.liveness import overdue
from clearwell.runtime.service import TooEarlyError
from clearwell.runtime.topics import plant_of, serves
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.questions_pb2 import Answer, Question


class _RetainingController(Controller):
    """A controller that keeps its newest setpoint, so the API has advice after a restart."""

    checkpointed: ClassVar[tuple[str, ...]] = (*Controller.checkpointed, "newest")
    optional = ("newest",)  # a warm start has none

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.newest: Setpoint | None = None

    def handle(self, message: Any) -> list[Setpoint]:
        setpoints = super().handle(message)
        if setpoints:
            self.newest = setpoints[-1]
        return setpoints


class LiveController(Host):
    """The controller's host. `wait` is the gateway's wait for late readings, in seconds."""

    stuck_seconds = 1800.0  # the assisted strategy solves many steady states in one step

    def __init__(self, placement: Placement, wait: float) -> None:
        super().__init__("controller", _RetainingController, placement)
        self._wait, self._started = wait, wall.now()
        self._served = {name for name, plant in self.plants.items() if serves(self.name, plant)}
        self._advised: dict[str, int] = {}  # the time of each live plant's newest setpoint

    def take(self, subject: str, message: Message, fingerprint: int) -> None:
        # The broker keeps our subscriptions, also to a plant that no longer has anything to advise.
        if plant_of(subject) in self._served:
            policy = self._controller(subject).policy
            # Of frames and forecasts a policy reads one. The other is not worth a journal's row.
            if policy is not None and isinstance(message, policy.reads):
                super().take(subject, message, fingerprint)

    def step(self, subject: str, message: Message) -> Sequence[Message] | None:
        outputs = super().step(subject, message)
        if outputs and subject in self.plants:
            newest = cast(Setpoint, outputs[-1])
            self._advised[subject] = newest.time.seconds
        return outputs

    def answer(self, plant: str, question: Question) -> Answer:
        if plant not in self._served:
            allowed = self.plants[plant].optional_keys
            keys = [f"[{key}]" for key in ("limits", "actuators") if "actuators" in allowed]
            if "compliance" in type(self.plants[plant]).model_fields:
                keys.append("[compliance]")
            fix = f"; give it {' or '.join(keys)}" if keys else ""
            raise InputError(f"{plant} has nothing to advise on{fix}")
        newest = self._controller(plant).newest
        if newest is None:
            raise TooEarlyError(f"{plant} has no advice yet")
        if problem := self._overdue(plant, newest.time.seconds):
            raise TooEarlyError(problem)
        return Answer(setpoint=newest)

    def plant_problem(self, plant: str) -> str | None:
        if plant not in self._served:
            return None
        since = self._advised.get(plant, self._started)
        return super().plant_problem(plant) or self._overdue(plant, since)

    def _overdue(self, plant: str, since: float) -> str | None:
        return overdue(self.plants[plant].clock, since, self._wait, "no advice has been given")

    def _controller(self, subject: str) -> _RetainingController:
        return cast(_RetainingController, self.service_cache.service(subject))
