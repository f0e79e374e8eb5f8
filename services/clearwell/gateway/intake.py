"""The gateway's connections to the plants: sessions on the broker, and a thread of pollers."""

import asyncio
import queue
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt.matcher import MQTTMatcher

from clearwell.gateway.sources.open import pollers, subscribers
from clearwell.gateway.sources.shape import Subscriber
from clearwell.runtime.live.node import Placement
from clearwell.runtime.live.shards import partition_of
from clearwell.runtime.mqtt import Delivery, Link
from clearwell.runtime.topics import READINGS
from clearwell.v1.inputs_pb2 import Reading

_SESSION_SECONDS = 7 * 86400
_MOST_WAITING = 5000


class Polled(NamedTuple):
    plant: str
    readings: list[Reading]


class Intake:
    """Puts what plants send or answer into the gateway's inbox.

    Each partition has a session of its own. When the replica count changes, the session moves with
    the partition, and with it whatever the broker queued in between.
    """

    def __init__(self, placement: Placement, inbox: "queue.Queue[Any]") -> None:
        self._inbox = inbox
        self.subscribers = {name: subscribers(plant) for name, plant in placement.plants.items()}
        self.pollers = {name: pollers(plant) for name, plant in placement.plants.items()}
        self._stop_polling = threading.Event()
        # client id -> topic filter -> who reads it. None stands for the plant's own protobuf topic.
        routes: defaultdict[str, defaultdict[str, list[tuple[str, Subscriber | None]]]]
        routes = defaultdict(lambda: defaultdict(list))
        for name, plant in placement.plants.items():
            routes[_client_id(name)][READINGS.path(name)].append((name, None))
            for source, subscriber in self.subscribers[name].items():
                for path in plant.sources[source].reads:
                    routes[_client_id(name)][path].append((name, subscriber))
        self.links = {
            client_id: Link(placement.broker, client_id, paths, inbox, _SESSION_SECONDS)
            for client_id, paths in routes.items()
        }
        self._link_of = {name: self.links[_client_id(name)] for name in placement.plants}
        self._matchers: dict[str, Any] = {}
        for client_id, paths in routes.items():
            self._matchers[client_id] = MQTTMatcher()  # type: ignore[no-untyped-call]
            for path, readers in paths.items():
                self._matchers[client_id][path] = readers

    def link_of(self, plant: str) -> Link:
        return self._link_of[plant]

    def readers(self, delivery: Delivery) -> list[tuple[str, Subscriber | None]]:
        """Return each plant and source that a message is for, once."""
        matches = self._matchers[delivery.client_id].iter_match(delivery.topic)
        return list({id(r[1]): r for readers in matches for r in readers}.values())

    def problem(self, plant: str) -> str | None:
        sources = self.subscribers[plant] | self.pollers[plant]
        return next((f"{name}: {s.problem}" for name, s in sources.items() if s.problem), None)

    @contextmanager
    def opened(self) -> Iterator[None]:
        with ExitStack() as stack:
            for link in self.links.values():
                stack.enter_context(link)
            for link in self.links.values():  # all hang up before any is waited for
                stack.callback(link.hang_up)
            threading.Thread(target=asyncio.run, args=(self._poll(),), daemon=True).start()
            stack.callback(self.stop_polling)
            yield

    def stop_polling(self) -> None:
        self._stop_polling.set()

    async def _poll(self) -> None:
        tasks = [
            asyncio.create_task(poller.run(partial(self._deliver, plant)))
            for plant, named in self.pollers.items()
            for poller in named.values()
        ]
        while tasks and not self._stop_polling.is_set():
            await asyncio.sleep(0.1)

    async def _deliver(self, plant: str, readings: list[Reading]) -> None:
        while self._inbox.qsize() >= _MOST_WAITING:
            await asyncio.sleep(0.1)
        self._inbox.put(Polled(plant, readings))


def _client_id(plant: str) -> str:
    return f"clearwell-intake-{partition_of(plant):02}"
