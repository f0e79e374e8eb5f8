"""The recorder service: every stream in, InfluxDB out.

A message is receipted only once InfluxDB has taken its points. Until then its writer keeps it, and
a second writing overwrites the first with the same values, so history holds it exactly once.
"""

import logging
import time
from collections.abc import Iterator
from typing import Any

from google.protobuf.message import DecodeError, Message

from clearwell.plant.plant import Plant
from clearwell.recorder.points import lines
from clearwell.recorder.watch import LivenessMonitor, PlantMonitor
from clearwell.runtime import wall
from clearwell.runtime.history import History, HistoryUnavailableError, PointsRefusedError
from clearwell.runtime.live.node import Placement
from clearwell.runtime.live.replica import Replica
from clearwell.runtime.mqtt import Delivery
from clearwell.runtime.topics import STATUS_TOPICS, plant_of, topic_of
from clearwell.v1.status_pb2 import ServiceStatus

_BATCH_SECONDS = 0.25  # a write costs much the same for one point as for a thousand
_MOST_LINES = 5000
_RETRY_SECONDS = 1.0
_CHECK_SECONDS = 5.0
_LIVENESS_SECONDS, _LISTING_SECONDS = 10.0, 600.0

log = logging.getLogger(__name__)


class Recorder(Replica):
    """The replica that writes its plants' streams to InfluxDB, in batches.

    `wait` is the gateway's, in seconds, which says when a plant's next step is overdue.
    """

    def __init__(self, placement: Placement, history: History, wait: float = 5.0) -> None:
        super().__init__("recorder", placement)
        self._history, self._wait = history, wait
        self._removed: set[str] = set()  # plants whose last messages may still come
        self._lines: list[str] = []
        self._last_attempt = 0.0
        self._unavailable: str | None = "InfluxDB has not been reached yet"
        self._monitors = {name: PlantMonitor(plant, wait) for name, plant in self.plants.items()}
        self._liveness = LivenessMonitor(wall.now())
        self._listed: float | None = None
        self.every(1.0, self.list_plants)
        self.every(_LIVENESS_SECONDS, self.record_liveness)

    @property
    def problem(self) -> str | None:
        return self._unavailable or super().problem

    @property
    def _monitors_replicas(self) -> bool:
        """Whether this is the one replica that records the liveness of all.

        If it dies the points stop, and an alert takes that for silence.
        """
        return self.placement.shard.index == 0

    def subscriptions(self) -> Iterator[str]:
        yield from super().subscriptions()
        if self._monitors_replicas:
            yield from STATUS_TOPICS

    def holds(self, subject: str) -> bool:
        return super().holds(subject) or plant_of(subject) in self._removed

    def add_plant(self, plant: Plant) -> None:
        super().add_plant(plant)
        self.change_plant(plant)

    def change_plant(self, plant: Plant) -> None:
        super().change_plant(plant)
        self._monitors[plant.id] = PlantMonitor(plant, self._wait)
        self._lines.append(self._monitors[plant.id].listing(wall.now()))

    def remove_plant(self, plant: str) -> None:
        super().remove_plant(plant)
        self._removed.add(plant)
        del self._monitors[plant]

    def receive_other(self, item: Any) -> None:
        super().receive_other(item)
        if isinstance(item, Delivery) and item.topic in STATUS_TOPICS and not item.retained:
            try:
                status = ServiceStatus.FromString(item.payload)
                self._liveness.record(STATUS_TOPICS[item.topic], status, item.received)
            except (DecodeError, ValueError) as error:
                self.dead_letters.malformed("", str(error), item.payload)

    def record_liveness(self) -> None:
        """Queue a point for each replica of each service."""
        if self._monitors_replicas and self._unavailable is None:  # or the lines would pile up
            self._lines += self._liveness.lines(wall.now())

    def list_plants(self) -> None:
        """Queue, if it is due, a point for each plant that says it is served."""
        now = wall.now()
        due = self._listed is None or abs(now - self._listed) >= _LISTING_SECONDS
        if due and self._unavailable is None:
            self._listed = now
            self._lines += [monitor.listing(now) for monitor in self._monitors.values()]

    def can_take(self, subject: str) -> bool:
        return self._unavailable is None  # it spools nothing, and frees the disk for the others

    def take(self, subject: str, message: Message, fingerprint: int) -> None:
        try:
            self._lines += lines(subject, message)
            if monitor := self._monitors.get(subject):  # not a replay
                self._lines += monitor.lines(message)
        except ValueError as error:
            self.dead_letters.malformed(subject, str(error), message.SerializeToString())
        else:
            self.count_handled(subject, topic_of(type(message)).kind)

    def flush_external(self) -> bool:
        waited = time.monotonic() - self._last_attempt
        if self._unavailable:
            due = waited >= _RETRY_SECONDS
        elif self._lines:
            due = waited >= _BATCH_SECONDS or len(self._lines) >= _MOST_LINES
        else:
            due = waited >= _CHECK_SECONDS
        if due:
            self._write()
        return not self._lines

    def drain(self) -> None:
        super().drain()
        self._write()
        super().drain()  # to give receipts for that last write

    def _write(self) -> None:
        problem = None
        try:
            if self._lines:
                self._history.write(self._lines)
            else:
                self._history.check()
        except PointsRefusedError as error:
            payload = "\n".join(self._lines).encode()
            self.dead_letters.put("", "refused", str(error), payload, whole=True)
        except HistoryUnavailableError as error:
            problem = str(error)
        if problem is None:
            self._lines = []
        if problem != self._unavailable:
            log.log(logging.WARNING if problem else logging.INFO, problem or "reached InfluxDB")
        self._unavailable, self._last_attempt = problem, time.monotonic()
