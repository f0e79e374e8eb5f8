"""The gateway service: readings and ticks in, frames out."""

from math import isfinite
from typing import ClassVar

from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from clearwell.gateway.checks import SignalCheck
from clearwell.gateway.knowledge import Diary, LabBook
from clearwell.plant.plant import Plant
from clearwell.v1.frame_pb2 import Frame, Sample
from clearwell.v1.inputs_pb2 import Reading, Readings, Tick


class Gateway:
    name: ClassVar[str] = "gateway"
    checkpointed: ClassVar[tuple[str, ...]] = (
        "closed",
        "open",
        "checks",
        "lab",
        "diary",
        "refused",
    )

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.closed: int | None = None  # the step of the last frame
        # step -> signal -> time -> value. Keyed by time, so a repeated reading counts once.
        self.open: dict[int, dict[str, dict[float, float]]] = {}
        self.checks = {name: SignalCheck(s, plant.clock) for name, s in plant.signals.items()}
        self.lab = LabBook(plant)
        self.diary = Diary(plant)
        self.refused = 0  # inputs that were late, unknown or impossible

    def handle(self, message: Message) -> list[Frame]:
        if isinstance(message, Readings):
            accepted = [
                *map(self._add, message.readings),
                *map(self.lab.add, message.lab_results),
                *map(self.diary.add, message.expectations),
            ]
            self.refused += accepted.count(False)
        return self._close_until(message.time.seconds) if isinstance(message, Tick) else []

    def _add(self, reading: Reading) -> bool:
        signal = self._plant.signals.get(reading.signal)
        time = reading.time.seconds + reading.time.nanos / 1e9
        step = self._plant.clock.index(time)
        late = self.closed is not None and step <= self.closed
        if signal is None or late or not reading.HasField("time"):
            return False
        value = reading.value
        if reading.HasField("value") and isfinite(value) and (value or not signal.zero_is_missing):
            readings = self.open.setdefault(step, {}).setdefault(reading.signal, {})
            readings[time] = signal.to_internal(value)
        return True

    def _close_until(self, time: int) -> list[Frame]:
        last = self._plant.clock.index(time + 1) - 1  # the last step that has ended
        first = min(self.open, default=last + 1) if self.closed is None else self.closed + 1
        return [self._close(step) for step in range(first, last + 1)]

    def _close(self, step: int) -> Frame:
        self.closed = step
        time = self._plant.clock.end(step)
        readings = self.open.pop(step, {})
        samples = []
        for name, check in self.checks.items():
            value, quality = check.check([v for _, v in sorted(readings.get(name, {}).items())])
            samples.append(Sample(signal=name, value=value, quality=quality))
        return Frame(
            plant=self._plant.id,
            step=step,
            time=Timestamp(seconds=time),
            samples=samples,
            lab_results=self.lab.known_at(time),
            outlook=self.diary.known_at(step, time),
        )
