"""The gateway service: readings and ticks in, frames out; and setpoints in, commands out."""

from math import isfinite
from typing import ClassVar

from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from clearwell.gateway.as_of import LabBuffer, OutlookBuffer
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import trusted_values
from clearwell.safety.actuators import Actuators
from clearwell.safety.alarms import Annunciator
from clearwell.safety.measurements import MeasurementMonitor
from clearwell.safety.quality import SignalCheck
from clearwell.safety.references import ReferenceMonitor
from clearwell.v1.alarms_pb2 import AlarmAction, Diagnosis
from clearwell.v1.control_pb2 import Order, Setpoint, Watch
from clearwell.v1.frame_pb2 import Frame, Sample
from clearwell.v1.inputs_pb2 import Accepted, Feed, Reading, Readings, Tick

# After a long stop, empty steps before the last so many get no frame. The jump in the step number
# tells the other services as much, and a flood of empty frames would hold up the present.
_MAX_EMPTY_FRAMES = 100


class Gateway:
    """One plant's gateway: it makes a checked frame of each step, and runs the interlocks.

    It also raises the plant's alarms, from its own checks and those of the other services.
    """

    name: ClassVar[str] = "gateway"
    checkpointed: ClassVar[tuple[str, ...]] = (
        "closed",
        "open",
        "newest",
        "checks",
        "lab",
        "diary",
        "actuators",
        *("alarms", "measurements", "references"),
    )
    optional: ClassVar[tuple[str, ...]] = ("actuators", "alarms", "measurements", "references")

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.closed: int | None = None  # the step of the last frame
        # step -> signal -> time -> value. Keyed by time, so a repeated reading counts once.
        self.open: dict[int, dict[str, dict[float, float]]] = {}
        self.newest: dict[str, tuple[int, int, float]] = {}  # seconds, nanos and value, by signal
        self.checks = {name: SignalCheck(plant, name) for name in plant.signals}
        self.lab = LabBuffer(plant)
        self.diary = OutlookBuffer(plant)  # checkpoints know it by this name
        self.alarms = Annunciator(plant)
        self.actuators = Actuators(plant, self.alarms)
        self.measurements = MeasurementMonitor(plant, self.alarms)
        self.references = ReferenceMonitor(plant, self.alarms)

    def handle(self, message: Message) -> list[Message]:
        """Take readings, a tick or a message for the interlocks, and return what follows."""
        if isinstance(message, Feed):
            return [*self.handle(message.readings), *self.handle(message.tick)]
        if isinstance(message, Tick) and message.framed:
            last = self.closed = self._plant.clock.index(message.time.seconds)
            self.open = {step: readings for step, readings in self.open.items() if step > last}
        elif isinstance(message, Tick):
            steps = self._steps_to_close(message.time.seconds)
            return [output for step in steps for output in self._close(step)]
        elif isinstance(message, Setpoint):
            alarms = self.alarms.update("controller", message.time.seconds, message.conditions)
            return [*self.actuators.handle(message), *alarms]
        elif isinstance(message, Watch | Order):
            return list(self.actuators.handle(message))
        elif isinstance(message, Diagnosis):
            return [*self.alarms.update("estimator", message.time.seconds, message.conditions)]
        elif isinstance(message, AlarmAction):
            return [*self.alarms.act(message)]
        return [self._accept(message)] if isinstance(message, Readings) else []

    def _accept(self, batch: Readings) -> Accepted:
        """Take in what is usable, and return it. What is unknown or impossible is left out."""
        accepted = Accepted(readings={"plant": self._plant.id})
        for reading in batch.readings:
            if reading.signal in self.checks and reading.HasField("time"):
                sample = reading.time.seconds, reading.time.nanos, reading.value
                if self._add(reading):
                    accepted.readings.readings.append(reading)
                    newest = self.newest.get(reading.signal, sample)
                    self.newest[reading.signal] = max(sample, newest)
                elif sample != self.newest.get(reading.signal):  # as a retained message repeats it
                    accepted.late.append(reading)
        if self.closed is not None:
            # However it is dated, it was not known at the last frame, and history must say so.
            earliest = self._plant.clock.end(self.closed) + 1
            reported = [result.reported for result in batch.lab_results]
            issued = [expectation.issued for expectation in batch.expectations]
            for known_at in (*reported, *issued):
                if 0 < known_at.seconds < earliest:
                    known_at.seconds = earliest
        accepted.readings.lab_results.extend(filter(self.lab.add, batch.lab_results))
        accepted.readings.expectations.extend(filter(self.diary.add, batch.expectations))
        return accepted

    def _add(self, reading: Reading) -> bool:
        """Put a reading in its step, or return False if that has closed."""
        signal = self._plant.signals[reading.signal]
        time = reading.time.seconds + reading.time.nanos / 1e9
        step = self._plant.clock.index(time)
        if self.closed is not None and step <= self.closed:
            return False
        value, readings = reading.value, self.open.setdefault(step, {})
        means_missing = value == 0 and signal.zero_is_missing
        if reading.HasField("value") and isfinite(value) and not means_missing:
            readings.setdefault(reading.signal, {})[time] = signal.to_internal(value)
        return True

    def _steps_to_close(self, time: int) -> list[int]:
        """Return the open steps that have ended by `time`, in order."""
        last = self._plant.clock.index(time + 1) - 1  # the last step that has ended
        first = min(self.open, default=last + 1) if self.closed is None else self.closed + 1
        recent = range(max(first, last + 1 - _MAX_EMPTY_FRAMES), last + 1)
        return sorted({*recent, *(step for step in self.open if step <= last)})

    def _close(self, step: int) -> list[Message]:
        """Close a step. Return what its interlocks and alarms did, and last its frame."""
        self.closed = step
        time = self._plant.clock.end(step)
        readings = self.open.pop(step, {})
        # Each signal's values, oldest first.
        values = {name: [by_time[t] for t in sorted(by_time)] for name, by_time in readings.items()}
        samples = []
        for name, check in self.checks.items():
            value, quality = check.check(values.get(name, []))
            samples.append(Sample(signal=name, value=value, quality=quality))
        reported = self.lab.release(time)
        frame = Frame(
            plant=self._plant.id,
            step=step,
            time=Timestamp(seconds=time),
            samples=samples,
            lab_results=self.lab.latest(),
            outlook=self.diary.known_at(step, time),
        )
        conditions = self.measurements.inspect(frame, values)
        conditions += self.references.inspect(frame, reported)
        conditions += self.lab.queries(time)
        trusted = trusted_values(self._plant, frame)
        conditions += self._plant.shortfalls(trusted, frame.stopped, self.alarms.holds)
        decisions = self.actuators.observe(frame, values, self.measurements)
        alarms = self.alarms.update("gateway", time, conditions)
        frame.alarms.extend(self.alarms.listed())
        return [*decisions, *alarms, frame]
