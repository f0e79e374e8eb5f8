"""A plant's interlocks, and what each message means to them."""

from math import nan

from google.protobuf.message import Message

from clearwell.errors import InputError
from clearwell.gateway.interlock import Interlock
from clearwell.plant.control import relied_on
from clearwell.plant.plant import Plant
from clearwell.v1.control_pb2 import Audit, Order, Setpoint, Watch, Write
from clearwell.v1.frame_pb2 import QUALITY_FLAT, QUALITY_GOOD, QUALITY_RANGE, QUALITY_STALE, Frame

# A reading that is only missing, or one doubted spike, is not yet a fault.
_FAULTS = {QUALITY_STALE: "is stale", QUALITY_RANGE: "is out of range", QUALITY_FLAT: "is stuck"}


class Actuators:
    checkpointed = ("interlocks",)

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._inputs = relied_on(plant) if plant.actuators else []
        self.interlocks = {name: Interlock(plant, name) for name in plant.actuators}

    def handle(self, message: Message) -> list[Write | Audit]:
        """Take a Frame, which gains the actuators' states, or a Watch, a Setpoint or an Order."""
        if isinstance(message, Order):
            if message.actuator not in self.interlocks:
                known = ", ".join(self.interlocks) or "none"
                raise InputError(f"there is no actuator {message.actuator[:64]!r}; it has {known}")
            self.interlocks[message.actuator].order(message.mode, message.operator)
        for name, interlock in self.interlocks.items():
            if isinstance(message, Watch):
                interlock.watch(message.time.ToNanoseconds() / 1e9)
            elif isinstance(message, Frame):
                self._observe(name, message)
                message.actuators.append(interlock.state)
            elif isinstance(message, Setpoint):
                own = [advice for advice in message.advice if advice.actuator == name]
                interlock.propose(message.step, own[0] if len(own) == 1 else None)
        outputs = [output for interlock in self.interlocks.values() for output in interlock.outputs]
        for interlock in self.interlocks.values():
            interlock.outputs = []
        return outputs

    def _observe(self, name: str, frame: Frame) -> None:
        interlock, switch = self.interlocks[name], self._plant.actuators[name].manual
        samples = {sample.signal: sample for sample in frame.samples}

        def good(signal: str) -> float:
            return samples[signal].value if samples[signal].quality == QUALITY_GOOD else nan

        needed = [samples[signal] for signal in (name, switch, *self._inputs) if signal]
        faults = [f"{s.signal} {_FAULTS[s.quality]}" for s in needed if s.quality in _FAULTS]
        # A step cannot have ended before its end, whatever time was last heard.
        interlock.now = max(interlock.now, frame.time.seconds)
        is_local = abs(good(switch)) if switch else 0.0
        interlock.observe(frame.step, good(name), is_local, ", ".join(dict.fromkeys(faults)))
