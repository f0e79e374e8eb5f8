"""The virtual plants of `--demo`, on the wall clock."""

from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, Protocol

from clearwell.plant.clock import DAY, HOUR
from clearwell.plant.plant import Plant
from clearwell.replay.virtual_sludge import VirtualSludge
from clearwell.replay.waterworks.works import Hour, Operator, Waterworks
from clearwell.runtime import wall

Row = dict[str, float]  # the time and each signal, in the plant file's units


class VirtualPlant(Protocol):
    backlog: int  # seconds of its past that it sends at the start, so that there is much to see
    memory: dict[str, Any]  # what it is given again after a restart

    def rows(self, until: float) -> list[Row]:
        """Return the readings since the last call."""
        ...

    def obey(self, value: float) -> None: ...


class WaterWorks:
    backlog = 12 * HOUR

    def __init__(self, plant: Plant, memory: dict[str, Any]) -> None:
        first = memory.get("first", int(wall.now() - self.backlog) // HOUR * HOUR)
        self.memory = {"first": first}
        self._minutes = _minutes(first, list(plant.signals))
        self._coming = next(self._minutes)

    def rows(self, until: float) -> list[Row]:
        rows = []
        while self._coming["time"] <= until:
            if self._coming["time"] > until - self.backlog:
                rows.append(self._coming)
            self._coming = next(self._minutes)
        return rows

    def obey(self, value: float) -> None:
        """Its plant file has no output, so no command comes."""


class SewageWorks:
    """Its nitrifiers grow more slowly than the plant file says, for the calibrator to find."""

    backlog = 2 * DAY + HOUR  # the seeker needs a whole day, and the first refit two

    def __init__(self, plant: Plant, memory: dict[str, Any]) -> None:
        self._plant = plant
        self._setting = plant.signals["aeration"].measures or ""
        self.memory = {name: memory[name] for name in memory.keys() & {self._setting}}
        self._start = int(wall.now() - self.backlog) // DAY * DAY
        truth = plant.works.changed({"mu_A": 0.4, **self.memory})
        self._virtual = VirtualSludge(plant, truth, swing=0.4, noise=0.02)

    def rows(self, until: float) -> list[Row]:
        due = int(until - self._start) // self._plant.clock.step - self._virtual.steps
        if due < 1:
            return []
        records = self._virtual.records(self._start, due)
        return [
            {"time": time, **dict(zip(self._plant.signals, values, strict=True))}
            for time, values in zip(
                records.times.tolist(), records.values.round(4).tolist(), strict=True
            )
        ]

    def obey(self, value: float) -> None:
        self.memory = {self._setting: value}
        self._virtual.change(self.memory)


def _minutes(first: int, signals: list[str]) -> Iterator[Row]:
    """The plant is simulated by the hour. Minutes lie on the line between two hours."""
    for earlier, later in pairwise(_hours(first)):
        ends = {s: (getattr(earlier.readings, s), getattr(later.readings, s)) for s in signals}
        for minute in range(1, 61):
            values = {s: round(a + (b - a) * minute / 60, 4) for s, (a, b) in ends.items()}
            yield {"time": int(earlier.time.timestamp()) + 60 * minute, **values}


def _hours(first: int) -> Iterator[Hour]:
    works = Waterworks(1, datetime.fromtimestamp(first - HOUR, UTC), faults=False)
    operator = Operator()
    while True:
        yield (hour := works.step(operator.dose))
        operator.watch(hour)
