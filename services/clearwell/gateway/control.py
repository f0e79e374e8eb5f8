"""The live interlocks: their clock, their operators' orders, and what follows from a decision.

The passing of time is not journaled, or the disk would be written every second. Instead, whatever
makes an audit entry is checkpointed with it, and no state that was loaded stays automatic.
"""

import time
from collections.abc import Callable, Container, Sequence
from functools import partial

from google.protobuf.message import Message

from clearwell.gateway.sending import FailedWrite, Sender
from clearwell.gateway.service import Gateway
from clearwell.runtime import wall
from clearwell.runtime.live.host import Host
from clearwell.runtime.service import TooEarlyError
from clearwell.v1.control_pb2 import MODE_AUTOMATIC, ActuatorState, Audit, Order, Watch, Write

_NO_OUTPUT = "it has no way out to the plant; it needs an output in [sources] that can be opened"
_STALE_ORDER = "something has happened to the actuator since this order was given; look again"
_CONTESTED = "a gateway with another replica count holds this plant too; stop one of them"
_CONTESTED_SECONDS = 15.0  # after its last status, of which it sends one each 2 s


class InterlockSupervisor:
    """The link between the interlocks and the wall clock, the operators, the disk and `Sender`."""

    def __init__(self, host: Host, gateway_of: Callable[[str], Gateway], sender: Sender) -> None:
        self._host, self._gateway, self._sender = host, gateway_of, sender
        self._plants: list[str] = []  # those with an actuator
        self._contested: dict[str, float] = {}  # until when, on the monotonic clock

    def review(self) -> None:
        """See which plants have an actuator, as the plants have changed."""
        self._plants = [name for name, plant in self._host.plants.items() if plant.actuators]

    def leave_automatic(self, plant: str, reason: str) -> None:
        """Trip all of a plant's actuators, with no fallback."""
        actuators = self._gateway(plant).actuators
        for interlock in actuators.interlocks.values():
            interlock.trip_without_fallback(reason)
        self._emit(plant, actuators.collect())

    def watch_all(self) -> None:
        """Tell every plant's interlocks the time."""
        for plant in self._plants:
            self.watch(plant)

    def watch(self, plant: str) -> None:
        """Tell a plant's interlocks the time, and act on what they decide."""
        actuators = self._gateway(plant).actuators
        self._emit(plant, actuators.handle(Watch(time=wall.timestamp(wall.now()))))

    def restart(self, plant: str, reason: str, watermark: int | None) -> None:
        """Take a state that has just been loaded. `watermark` is the time of the last frame."""
        actuators = self._gateway(plant).actuators
        actuators.restart(max(wall.now(), watermark or 0), reason)
        for interlock in actuators.interlocks.values():
            # If the state was lost, this is all that shows where automatic ended.
            if watermark is not None and not interlock.outputs:
                interlock.audit("start", reason)
        self._emit(plant, actuators.collect())

    def order(self, plant: str, order: Order) -> None:
        """Carry out an operator's order, or raise why not. Either way it is audited."""
        self.watch(plant)
        actuators = self._gateway(plant).actuators
        interlock = actuators.interlock(order.actuator)
        obstacle = self._obstacle(plant, order.actuator)
        # The broker may bring an order twice or late, and that must not undo a trip.
        is_current = order.HasField("follows") and order.follows == interlock.entries
        if order.mode == MODE_AUTOMATIC and (obstacle or not is_current):
            refusal = obstacle or _STALE_ORDER
            interlock.audit("refused", refusal, operator=order.operator[:80])
        else:
            refusal = interlock.order(order.mode, order.operator)
        self._emit(plant, actuators.collect())
        if refusal:
            raise TooEarlyError(refusal)

    def states(self, plant: str) -> list[ActuatorState]:
        """Return the present state of each of a plant's actuators."""
        self.watch(plant)
        actuators = self._gateway(plant).actuators
        states = [actuators.state(name) for name in actuators.interlocks]
        for state in states:
            state.entries = actuators.interlocks[state.actuator].entries
            state.fault = self._obstacle(plant, state.actuator) or state.fault
        return states

    def note_contested(self, plants: Container[str]) -> None:
        """Leave automatic at plants that another gateway holds too. It does the same.

        Its files are out of the reach of our locks.
        """
        for plant in (name for name in self._plants if name in plants):
            self._contested[plant] = time.monotonic() + _CONTESTED_SECONDS
            self.leave_automatic(plant, _CONTESTED)

    def note_failure(self, failed: FailedWrite) -> None:
        """Trip after a failed Write, with no fallback.

        A fallback would start from a value that may never have arrived.
        """
        write, reason = failed
        plant = self._host.plants.get(write.plant)
        if plant is None or write.actuator not in plant.actuators:
            return  # it left automatic when it left the plant files
        actuators = self._gateway(write.plant).actuators
        interlock = actuators.interlock(write.actuator)
        interlock.trip_without_fallback(f"a write failed: {reason}")
        interlock.audit("failed", reason, command=write.id)
        self._emit(write.plant, actuators.collect())

    def commit(self, plant: str, outputs: Sequence[Message]) -> None:
        """Store the state that gave these outputs, and only then send the Writes among them."""
        actuators = self._gateway(plant).actuators
        if any(isinstance(output, Audit) for output in outputs):
            self._host.service_cache.save(plant)
        for output in outputs:
            if isinstance(output, Write):
                self._host.after_commit(partial(self._sender.send, self._sender.prepare(output)))
        for name, interlock in actuators.interlocks.items():
            if not interlock.written:  # it is no longer ours to move
                self._sender.withdraw(plant, name)

    def _obstacle(self, plant: str, actuator: str) -> str:
        """Return why an actuator cannot be automatic, beyond what its interlock knows."""
        if time.monotonic() < self._contested.get(plant, 0.0):
            return _CONTESTED
        return "" if self._sender.reaches(plant, actuator) else _NO_OUTPUT

    def _emit(self, plant: str, outputs: Sequence[Message]) -> None:
        for output in outputs:
            self._host.emit(plant, output)
        self.commit(plant, outputs)
