"""The real services in automatic, between a virtual plant's readings and its settings."""

from typing import NamedTuple

from google.protobuf.message import Message

from clearwell.controller.service import Controller
from clearwell.errors import InputError
from clearwell.gateway.service import Gateway
from clearwell.plant.clock import DAY
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.replay.pipeline import SERVICES, Pipeline
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC, Audit, Order, Setpoint, Write
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.inputs_pb2 import Readings, Tick

_OPERATOR = "simulation"
_TRIPS = ("trip", "override")


class Decision(NamedTuple):
    """What the services made of one step."""

    setpoint: Setpoint
    settings: dict[str, float]  # those that the interlocks wrote, in the model's units
    trips: list[Audit]  # and overrides


class Snapshot(NamedTuple):
    """All that `AutomaticControl` needs to carry on."""

    checkpoints: dict[str, bytes]
    refusals: dict[str, str]
    steps: int


class AutomaticControl:
    """The services that a plant's strategy needs, with an operator who switches to automatic.

    The operator does so as soon as each interlock allows it, and does not come back after a trip.
    """

    def __init__(self, plant: ActivatedSludgePlant) -> None:
        self._plant = plant
        policy = Controller(plant).policy
        reads_frames = policy is not None and policy.reads is Frame
        self.pipeline = Pipeline(plant, services=(Gateway,) if reads_frames else SERVICES)
        self._moved = {s.name: s for s in plant.signal_map().drivers if s.name in plant.actuators}
        self._sent: list[Message] = []
        for message in (Setpoint, Write, Audit):
            self.pipeline.listen(message, self._sent.append)
        # Why each actuator that has not yet been automatic was last refused.
        self._refusals = dict.fromkeys(plant.actuators, "the run ended before its first step")
        self._steps = 0
        for name in plant.actuators:  # the plant file may have them off
            self.pipeline.order(Order(actuator=name, mode=MODE_ADVISE, operator=_OPERATOR))

    def read(self, readings: Readings) -> None:
        """Hand readings to the gateway."""
        self.pipeline.send(readings)

    def close_step(self, end: int) -> Decision:
        """Close the step that ends at `end`, in seconds since 1970 UTC."""
        self._sent.clear()
        self.pipeline.send(Tick(plant=self._plant.id, time={"seconds": end}))
        self._steps += 1
        for name in list(self._refusals):
            self._switch_to_automatic(name)
        if self._steps * self._plant.clock.step > DAY:
            self.require_automatic()
        (setpoint,) = (message for message in self._sent if isinstance(message, Setpoint))
        writes = ((self._moved[m.actuator], m.value) for m in self._sent if isinstance(m, Write))
        return Decision(
            setpoint,
            {signal.quantity: value * signal.scale for signal, value in writes},
            [m for m in self._sent if isinstance(m, Audit) and m.event in _TRIPS],
        )

    def require_automatic(self) -> None:
        """Raise InputError if an actuator has never been in automatic."""
        for name, reason in self._refusals.items():
            raise InputError(f"the interlock refused automatic for {name}: {reason}")

    def snapshot(self) -> Snapshot:
        """Return the services' checkpoints, and how far the operator has got."""
        return Snapshot(self.pipeline.snapshot(), dict(self._refusals), self._steps)

    def restore(self, snapshot: Snapshot) -> None:
        """Carry on from a `snapshot` of the same plant's services."""
        self.pipeline.restore(snapshot.checkpoints)
        self._refusals, self._steps = dict(snapshot.refusals), snapshot.steps

    def _switch_to_automatic(self, name: str) -> None:
        before = len(self._sent)
        self.pipeline.order(Order(actuator=name, mode=MODE_AUTOMATIC, operator=_OPERATOR))
        del self._refusals[name]
        for entry in self._sent[before:]:
            if isinstance(entry, Audit) and entry.event == "refused":
                self._refusals[name] = entry.detail
