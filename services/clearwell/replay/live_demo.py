"""The virtual waterworks in real time, publishing JSON once a minute as a SCADA might."""

import json
import queue
import threading
from collections.abc import Iterator
from datetime import UTC, datetime
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

from clearwell.plant.clock import HOUR
from clearwell.plant.file import parse_plant
from clearwell.replay.waterworks.works import Hour, Operator, Waterworks
from clearwell.runtime import wall
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.mqtt import Link

_BACKLOG = 12 * HOUR  # sent at the start, so that there is something to see at once


def plant_text() -> str:
    return files(__package__).joinpath("live_demo.toml").read_text(encoding="utf-8")


def publish_readings(broker: Endpoint, progress: Path, stop: threading.Event) -> None:
    """Run until `stop` is set. `progress` remembers how far it got, for the next time."""
    plant = parse_plant(plant_text())
    (topic,) = plant.sources["scada"].reads
    first, sent = int(wall.now() - _BACKLOG) // HOUR * HOUR, 0
    if progress.is_file():
        first, sent = json.loads(progress.read_text())
    sent = max(sent, int(wall.now()) - _BACKLOG)
    rows = (row for row in _minutes(first, list(plant.signals)) if row["time"] > sent)
    unsent, coming = [], next(rows)
    with Link(broker, "clearwell-virtual-waterworks", [], queue.Queue()) as link:
        while not stop.wait(0.2):
            while coming["time"] <= wall.now():
                unsent.append(coming)
                coming = next(rows)
            unsent = unsent[-_BACKLOG // 60 :]
            if unsent and link.publish(topic, json.dumps(unsent).encode()):
                (staged := progress.with_suffix(".new")).write_text(
                    str([first, unsent[-1]["time"]])
                )
                staged.replace(progress)
                unsent = []


def _minutes(first: int, signals: list[str]) -> Iterator[dict[str, float]]:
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
