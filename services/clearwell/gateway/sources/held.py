"""Repeating the values of a publisher that sends only what has changed."""

from dataclasses import dataclass
from math import inf

from clearwell.gateway.sources.values import reading
from clearwell.plant.clock import Clock
from clearwell.v1.inputs_pb2 import Reading


@dataclass
class _Value:
    value: float
    given: float  # the time on the last reading of it
    until: float


class Held:
    """Current values. Each is repeated in any step that lacks it, and after `every` seconds."""

    def __init__(self, clock: Clock, every: float = inf) -> None:
        self._clock, self._every = clock, every
        self._values: dict[str, _Value] = {}

    def keep(self, signal: str, value: float | None, time: float, until: float = inf) -> None:
        if value is None:
            self.drop(signal)
        else:
            self._values[signal] = _Value(value, time, until)

    def drop(self, signal: str) -> None:
        self._values.pop(signal, None)

    def clear(self) -> None:
        self._values.clear()

    def due(self, now: float) -> list[Reading]:
        if not self._values:
            return []
        step = self._clock.index(now)
        since = max(self._clock.end(step - 1), now - self._every)
        end = self._clock.end(step)
        readings = []
        for signal, held in self._values.items():
            if now <= held.until and not since < held.given <= end:
                held.given = now
                readings.append(reading(signal, now, held.value))
        return readings
