"""The controller on the bus. It has no clock, so its host says when advice is overdue.

The host also runs each solve on a thread of its own, and hands the controller the result, or word
that it is late, as a message. That is journaled like any other, so a restart solves nothing twice.
"""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple, cast

from google.protobuf.message import Message

from clearwell.controller.service import Controller, Planner, Solve, attempt
from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.runtime import wall
from clearwell.runtime.changes import Change, control_basis
from clearwell.runtime.checkpoint import carry_over
from clearwell.runtime.live.host import Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.liveness import overdue
from clearwell.runtime.service import Service, TooEarlyError
from clearwell.runtime.topics import is_replay, plant_of
from clearwell.v1.control_pb2 import Advice, Plan, Setpoint
from clearwell.v1.questions_pb2 import Answer, Question
from clearwell.v1.training_pb2 import Handover

_DEADLINE_CHECK_SECONDS = 0.25
_REPLAY_PATIENCE_SECONDS = 600.0  # a replay has no deadline, but must not hang for ever
_LATE = "the solve is late"
_WITHHELD = "There is no advice under its new limits or actuators until it has been retrained."


class _Deadline(NamedTuple):
    """The time, in monotonic seconds, at which a step is decided without its solve."""

    step: int
    time: float


class _Solved(NamedTuple):
    """A solve's result, on its way through the host's inbox."""

    subject: str
    plan: Plan


class _RetainingController(Controller):
    """A controller that keeps its newest setpoint, so the API has advice after a restart.

    It solves nothing itself. A message that needs a solve is kept `waiting` until a Plan comes.
    """

    checkpointed: ClassVar[tuple[str, ...]] = (*Controller.checkpointed, "newest", "waiting")
    optional = ("newest", "waiting")  # a warm start has neither

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.newest: Setpoint | None = None
        self.waiting: Any = None

    def handle(self, message: Any) -> list[Setpoint]:
        setpoints = []
        if isinstance(message, Plan):
            setpoints = self._take_plan(message)
        elif self._is_new(message) and (self.waiting is None or message.step > self.waiting.step):
            if self.waiting is not None:
                setpoints = self._take_plan(Plan(step=self.waiting.step, failure=_LATE))
            if self.solve_for(message):
                self.waiting = message
            else:
                setpoints += self._decide(message)
        if setpoints:
            self.newest = setpoints[-1]
        return setpoints

    def _take_plan(self, plan: Plan) -> list[Setpoint]:
        cast(Planner, self.policy).adopt(plan)
        if self.waiting is None or plan.step < self.waiting.step:
            return []
        message, self.waiting = self.waiting, None
        return self._decide(message)


class LiveController(Host):
    """The controller's host. `wait` is the gateway's wait for late readings, in seconds."""

    stuck_seconds = 1800.0  # the assisted strategy solves many steady states in one step

    def __init__(self, placement: Placement, wait: float) -> None:
        super().__init__("controller", _RetainingController, placement)
        self._wait, self._started = wait, wall.now()
        self._bases: dict[str, int] = {}  # each plant's `control_basis`, once it has been needed
        self._advised: dict[str, int] = {}  # the time of each live plant's newest setpoint
        self._solving: set[str] = set()  # the subjects that have a solve running
        self._deadlines: dict[str, _Deadline] = {}  # of the subjects that have a message waiting
        self.every(_DEADLINE_CHECK_SECONDS, self._check_deadlines)

    def run(self, stop: threading.Event) -> None:
        for name, plant in self.plants.items():
            if plant.actuators:  # a message may have been waiting when the last process ended
                self._attend(name)
        super().run(stop)

    def can_take(self, subject: str) -> bool:
        # A replay's next forecast waits for the solve, so that it gives what an offline one does.
        if is_replay(subject) and self.plants[plant_of(subject)].actuators:
            self._attend(subject)
            if subject in self._deadlines:
                return False
        return super().can_take(subject)

    def take(self, subject: str, message: Message, fingerprint: int) -> None:
        # The broker keeps our subscriptions, also to a plant that no longer has anything to advise.
        if self.plants[plant_of(subject)].has_controller:
            policy = self._controller(subject).policy
            # Of frames and forecasts a policy reads one. The other is not worth a journal's row.
            if policy is not None and isinstance(message, (policy.reads, Handover)):
                super().take(subject, message, fingerprint)

    def step(self, subject: str, message: Message) -> Sequence[Message] | None:
        outputs = super().step(subject, message)
        if outputs and subject in self.plants:
            newest = cast(Setpoint, outputs[-1])
            self._advised[subject] = newest.time.seconds
        if outputs is None and self._controller(subject).waiting is not None:
            self._controller(subject).waiting = None  # or every later message would fail on it
            self.service_cache.save(subject)
        self._attend(subject)
        return outputs

    def emit(self, subject: str, output: Message) -> None:
        if subject in self.plants and self.plants[subject].actuators:
            if subject not in self._bases:
                self._bases[subject] = control_basis(self.plants[subject])
            cast(Setpoint, output).basis = self._bases[subject]
        super().emit(subject, self._unless_outdated(subject, cast(Setpoint, output)))

    def _unless_outdated(self, subject: str, setpoint: Setpoint) -> Setpoint:
        """Return a setpoint, with no advice if it is for other limits than the plant file's."""
        plant, filed = self.plants.get(subject), self.filed.get(subject)
        if not (plant and filed) or plant is filed or not Change(plant, filed).restarts_controller:
            return setpoint
        withheld = Setpoint(
            plant=subject, step=setpoint.step, time=setpoint.time, notes=[_WITHHELD]
        )
        withheld.advice.extend(
            Advice(actuator=a.actuator, reason=_WITHHELD) for a in setpoint.advice
        )
        withheld.conditions.extend(
            setpoint.conditions
        )  # an alarm must not clear for want of advice
        return withheld

    def add_plant(self, plant: Plant) -> None:
        super().add_plant(plant)
        self._advised[plant.id] = int(wall.now())

    def remove_plant(self, plant: str) -> None:
        self._abandon_solves(plant)
        super().remove_plant(plant)

    def successor(self, change: Change, handover: Handover | None) -> Service | None:
        name = change.new.id
        if change.control_keys:
            self._abandon_solves(name)
        if not change.new.has_controller:
            return None
        if not change.old.has_controller:
            self._advised[name] = int(wall.now())
            return self.make(change.new)
        if change.retrains and not change.control_keys:
            # It may be in automatic, of which a replay's controller knows nothing.
            return carry_over(self._controller(name), self.make(change.new))
        with suppress(InputError):  # the limits may have changed since the replay
            if (service := super().successor(change, handover)) or not change.restarts_controller:
                return service
        return self.make(change.new)

    def _abandon_solves(self, plant: str) -> None:
        self._bases.pop(plant, None)
        for subject in [s for s in (*self._solving, *self._deadlines) if plant_of(s) == plant]:
            self._solving.discard(subject)
            self._deadlines.pop(subject, None)

    def receive_other(self, item: Any) -> None:
        if not isinstance(item, _Solved):
            super().receive_other(item)
        elif item.subject in self._solving:  # or it has been forgotten
            self._solving.remove(item.subject)
            self.step(item.subject, item.plan)

    def forget(self, subject: str) -> None:
        super().forget(subject)
        self._solving.discard(subject)
        self._deadlines.pop(subject, None)

    def answer(self, plant: str, question: Question) -> Answer:
        if not self.plants[plant].has_controller:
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
        return Answer(setpoint=self._unless_outdated(plant, newest))

    def plant_problem(self, plant: str) -> str | None:
        if not self.plants[plant].has_controller:
            return None
        since = self._advised.get(plant, self._started)
        return super().plant_problem(plant) or self._overdue(plant, since)

    def _attend(self, subject: str) -> None:
        """Give a waiting message its deadline, and its solve once no earlier one is running."""
        controller = self._controller(subject)
        if (message := controller.waiting) is None:
            self._deadlines.pop(subject, None)
            return
        if subject not in self._deadlines or self._deadlines[subject].step != message.step:
            deadline = time.monotonic() + self._allowance(subject, message.step)
            self._deadlines[subject] = _Deadline(message.step, deadline)
        if subject in self._solving:
            return
        if solve := controller.solve_for(message):
            self._solving.add(subject)
            # A daemon, so that one which hangs does not keep the process from stopping.
            arguments = subject, solve, message.step
            threading.Thread(target=self._solve, args=arguments, daemon=True).start()
        else:  # a late plan has just come, and is new enough
            self.step(subject, Plan(step=message.step, failure=_LATE))

    def _solve(self, subject: str, solve: Solve, step: int) -> None:
        self.inbox.put(_Solved(subject, attempt(solve, step)))

    def _allowance(self, subject: str, step: int) -> float:
        """Return the seconds that a solve may take: half of what the interlocks will still wait."""
        if is_replay(subject):
            return _REPLAY_PATIENCE_SECONDS
        plant = self.plants[subject]
        patience = min(actuator.patience.total_seconds() for actuator in plant.actuators.values())
        return (plant.clock.end(step) + min(patience, plant.clock.step) - wall.now()) / 2

    def _check_deadlines(self) -> None:
        for subject, (step, deadline) in list(self._deadlines.items()):
            if time.monotonic() >= deadline:
                self.step(subject, Plan(step=step, failure=_LATE))

    def _overdue(self, plant: str, since: float) -> str | None:
        return overdue(self.plants[plant].clock, since, self._wait, "no advice has been given")

    def _controller(self, subject: str) -> _RetainingController:
        return cast(_RetainingController, self.service_cache.service(subject))
