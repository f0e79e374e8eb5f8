"""A node that is one replica of a service: its heartbeat, liveness and readiness."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from google.protobuf.message import DecodeError

from clearwell.plant.plant import Plant
from clearwell.runtime import wall
from clearwell.runtime.live import monitoring
from clearwell.runtime.live.node import Node, Placement
from clearwell.runtime.liveness import is_troubled
from clearwell.runtime.mqtt import Delivery
from clearwell.runtime.topics import status_path
from clearwell.v1.status_pb2 import PlantStatus, ServiceStatus

_STATUS_SECONDS = 2.0
_ECHO_TIMEOUT_SECONDS = 15.0
# A heartbeat repeats most of a large fleet's entries, and renews each within so many heartbeats.
_RENEWED_AT_LEAST, _HEARTBEATS_TO_RENEW = 50, 30


class Replica(Node):
    """A node that publishes its status, and is ready only while that comes back to it."""

    stuck_seconds = 60.0  # the longest that one iteration of the loop may take

    def __init__(self, name: str, placement: Placement) -> None:
        super().__init__(name, placement)
        self._last_handled: dict[str, float] = {}  # when, by live plant
        self._handled_count, self._handled_at = 0, 0.0
        self._uncounted: Counter[str] = Counter()  # handled, by kind, and not yet in the metrics
        self._echoed: float | None = None  # when its own status last came back
        self._status_sent = 0.0
        self._entries: dict[str, bytes] = {}  # each plant's part of the status, serialised
        self._outdated = set(self.plants)
        self._in_turn: deque[str] = deque()  # the plants whose entries are renewed next
        self._troubled: set[str] = set()
        self.every(0.25, self._send_status)

    @property
    def alive(self) -> bool:
        """Whether the loop is running. A broker that is down is no reason for a restart."""
        return time.monotonic() - self.last_iteration < self.stuck_seconds

    @property
    def problem(self) -> str | None:
        """Why it is not ready, or None if it is."""
        if self.link.problem:
            return self.link.problem
        if self.disk_is_full:
            return "the disk that holds its state is nearly full"
        if self._echoed is None or time.monotonic() - self._echoed > _ECHO_TIMEOUT_SECONDS:
            return "its own messages are not coming back: it is starting, behind, or not allowed"
        return None

    def plant_problem(self, plant: str) -> str | None:
        """Return what is wrong with a plant, for `clearwell status`, or None."""
        if self.outbox.bytes[plant] >= self.placement.spool_bytes:
            return "its spool is full, because a later service or the history is not keeping up"
        reason = self.dead_letters.recent(plant)
        return f"set aside: {reason}" if reason else None

    def plant_note(self, plant: str) -> str | None:
        """Return what an operator should know of a plant, though nothing is wrong, or None."""
        return None

    def plant_status(self, plant: str) -> PlantStatus:
        """Return a plant's part of the replica's status."""
        handled = self._last_handled.get(plant)
        return PlantStatus(
            plant=plant,
            handled=None if handled is None else {"seconds": int(handled)},
            spooled=self.outbox.messages[plant],
            problem=self.plant_problem(plant),
            note=self.plant_note(plant),
        )

    def renew_status(self, plant: str) -> None:
        """Have the next heartbeat say how the plant stands by then."""
        self._outdated.add(plant)

    def add_plant(self, plant: Plant) -> None:
        super().add_plant(plant)
        self.renew_status(plant.id)

    def remove_plant(self, plant: str) -> None:
        super().remove_plant(plant)
        self._entries.pop(plant, None)
        self._troubled.discard(plant)

    def hasten_status(self) -> None:
        """Send the next status without waiting for its turn."""
        self._status_sent = 0.0

    def count_handled(self, subject: str, kind: str) -> None:
        """Count a handled message, for the status and the metrics."""
        self._handled_count += 1
        self._uncounted[kind] += 1
        self._handled_at = wall.now()
        if subject in self.plants:
            self._last_handled[subject] = self._handled_at

    def subscriptions(self) -> Iterator[str]:
        yield from super().subscriptions()
        yield status_path(self.name)

    def receive_other(self, item: Any) -> None:
        if isinstance(item, Delivery) and item.topic == status_path(self.name):
            with suppress(DecodeError):
                self.on_status(ServiceStatus.FromString(item.payload))

    def on_status(self, status: ServiceStatus) -> None:
        """Handle the status of one of the service's replicas, which may be this one."""
        if status.shard == self.placement.shard.index:
            self._echoed = time.monotonic()

    def _send_status(self) -> None:
        for kind, count in self._uncounted.items():
            monitoring.HANDLED.labels(kind).inc(count)
        self._uncounted.clear()
        monitoring.LAST_HANDLED.set(self._handled_at)
        starting = self._echoed is None and self.link.problem is None
        if not starting and time.monotonic() - self._status_sent < _STATUS_SECONDS:
            return
        self._status_sent = 0.0 if starting else time.monotonic()
        status = ServiceStatus(
            service=self.name,
            shard=self.placement.shard.index,
            shards=self.placement.shard.count,
            time=wall.timestamp(wall.now()),
            problem=self.problem,
            handled=self._handled_count,
            set_aside=self.dead_letters.count,
            plants=[PlantStatus(plant=name, problem=why) for name, why in self.unplaced.items()],
        )
        self._renew_entries()
        # Protobuf merges what is joined end to end.
        payload = b"".join([status.SerializeToString(), *self._entries.values()])
        self.link.publish(status_path(self.name), payload, qos=0)
        monitoring.SPOOLED.set(self.outbox.messages.total())
        monitoring.SPOOLED_BYTES.set(self.outbox.bytes.total())
        monitoring.WAITING.set(self.inbox.qsize())
        monitoring.TROUBLED.set(len(self._troubled))

    def _renew_entries(self) -> None:
        if not self._in_turn:
            self._in_turn.extend(self.plants)
        share = max(len(self.plants) // _HEARTBEATS_TO_RENEW + 1, _RENEWED_AT_LEAST)
        turn = [self._in_turn.popleft() for _ in range(min(share, len(self._in_turn)))]
        outdated, self._outdated, now = self._outdated, set(), wall.now()
        for plant in filter(self.plants.__contains__, outdated.union(turn)):
            entry = self.plant_status(plant)
            self._entries[plant] = ServiceStatus(plants=[entry]).SerializeToString()
            (self._troubled.add if is_troubled(entry, now) else self._troubled.discard)(plant)
