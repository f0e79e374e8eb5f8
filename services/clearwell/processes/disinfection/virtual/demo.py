"""The demo's inputs from the virtual waterworks: exported tables, and a live feed."""

from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from itertools import pairwise
from typing import Any

from clearwell.plant.clock import HOUR
from clearwell.plant.virtual import Row
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.virtual import waterworks
from clearwell.runtime import wall

_DAYS = 120
_SEED = 1


def demo_text() -> str:
    """Return the text of the demo's plant file."""
    return files(__package__).joinpath("demo.toml").read_text(encoding="utf-8")


def demo_files() -> dict[str, str]:
    """Return the text of the plant file and of its tables, by file name."""
    texts = {"plant.toml": demo_text()}
    for name, table in waterworks.records(_DAYS, _SEED)._asdict().items():
        texts[f"{name}.csv"] = table.to_csv(index=False, lineterminator="\n")
    return texts


class LiveWaterworks:
    """The live demo's `VirtualPlant`: the simulator's readings, by the minute of the wall clock."""

    backlog = 12 * HOUR

    def __init__(self, plant: DisinfectionPlant, memory: dict[str, Any]) -> None:
        first = memory.get("first", int(wall.now() - self.backlog) // HOUR * HOUR)
        self.memory = {"first": first}
        self._minutes = _minutes(first, list(plant.signals))
        self._next_row = next(self._minutes)

    def rows(self, until: float) -> list[Row]:
        rows = []
        while self._next_row["time"] <= until:
            if self._next_row["time"] > until - self.backlog:
                rows.append(self._next_row)
            self._next_row = next(self._minutes)
        return rows

    def obey(self, value: float) -> None:
        """Do nothing: the demo's plant file has no output, so no command comes."""


def _minutes(first: int, signals: list[str]) -> Iterator[Row]:
    """Yield a row for every minute after `first`, interpolated between the simulator's hours."""
    start = datetime.fromtimestamp(first - HOUR, UTC)
    works = waterworks.WaterworksSimulator(_SEED, start, faults=False)
    for earlier, later in pairwise(waterworks.operated(works)):
        ends = {s: (getattr(earlier.readings, s), getattr(later.readings, s)) for s in signals}
        for minute in range(1, 61):
            values = {s: round(a + (b - a) * minute / 60, 4) for s, (a, b) in ends.items()}
            yield {"time": int(earlier.time.timestamp()) + 60 * minute, **values}
