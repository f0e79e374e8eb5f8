"""The gateway's connections to the plants: sessions on the broker, and pollers."""

import asyncio
import logging
import queue
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

from paho.mqtt.matcher import MQTTMatcher

from clearwell.errors import InputError
from clearwell.gateway.sources.base import MqttAdapter
from clearwell.gateway.sources.event_loop import EventLoopThread
from clearwell.gateway.sources.factory import pollers, subscribers
from clearwell.gateway.sources.polling import Poller
from clearwell.plant.plant import Plant
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.live.shards import partition_of
from clearwell.runtime.mqtt import Delivery, Link
from clearwell.runtime.topics import READINGS, echo_path
from clearwell.v1.inputs_pb2 import Reading

_SESSION_SECONDS = 7 * 86400
_MAX_INBOX = 5000

log = logging.getLogger(__name__)


# A plant, and the name of one of its sources. None stands for the plant's own protobuf topic.
Reader = tuple[str, str | None]


class PolledReadings(NamedTuple):
    """The readings of one poll, on their way through the gateway's inbox."""

    plant: str
    readings: list[Reading]


class _Routes:
    """Who reads each of one session's topic filters."""

    def __init__(self) -> None:
        self.readers: dict[str, list[Reader]] = {}
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]

    def add(self, path: str, reader: Reader) -> None:
        self._matcher[path] = self.readers.setdefault(path, [])
        self.readers[path].append(reader)

    def remove(self, path: str, reader: Reader) -> None:
        self.readers[path].remove(reader)
        if not self.readers[path]:
            del self.readers[path], self._matcher[path]

    def matching(self, topic: str) -> list[Reader]:
        return list(dict.fromkeys(r for found in self._matcher.iter_match(topic) for r in found))


class Intake:
    """The connections that put what plants publish, or answer to a poll, into the gateway's inbox.

    Each partition has a session of its own. When the replica count changes, the session moves with
    the partition, and with it whatever the broker queued in between.
    """

    def __init__(self, broker: Endpoint, inbox: "queue.Queue[Any]") -> None:
        self._broker, self._inbox = broker, inbox
        self._plants: dict[str, Plant] = {}
        # These two are by plant, and then by the source's name.
        self.subscribers: dict[str, dict[str, MqttAdapter]] = {}
        self.pollers: dict[str, dict[str, Poller]] = {}
        self.holders: dict[str, list[MqttAdapter]] = {}  # of the plants that have any
        self._polls: dict[str, list[Future[None]]] = {}
        self.unopened: dict[str, str] = {}  # why a plant's pollers could not be made
        # These three are by client id. The last has each link's up_since, once its echo is back.
        self.links: dict[str, Link] = {}
        self._routes: dict[str, _Routes] = {}
        self._caught_up: dict[str, float] = {}
        self._stack: ExitStack | None = None  # while it is open
        self._loop: EventLoopThread | None = None  # while it polls

    def connect(self, plant: Plant) -> None:
        """Begin to take a plant's readings, by its present sources alone."""
        self._drop(plant.id)
        self._plants[plant.id], client_id = plant, _client_id(plant.id)
        self.subscribers[plant.id] = subscribers(plant)
        if holders := [adapter for adapter in self.subscribers[plant.id].values() if adapter.holds]:
            self.holders[plant.id] = holders
        routes = self._routes.setdefault(client_id, _Routes())
        for path, reader in _readers(plant):
            routes.add(path, reader)
        if client_id not in self.links:
            paths = self._paths(client_id)
            self.links[client_id] = Link(
                self._broker, client_id, paths, self._inbox, _SESSION_SECONDS
            )
            if self._stack is not None:
                self._stack.enter_context(self.links[client_id])
        self.links[client_id].resubscribe(self._paths(client_id))
        self.open_pollers(plant.id)

    def disconnect(self, plant: str) -> None:
        """Stop taking a plant's readings."""
        self._drop(plant)
        self.link_of(plant).resubscribe(self._paths(_client_id(plant)))

    def open_pollers(self, plant: str) -> None:
        """Make and start a plant's pollers, or note in `unopened` why that cannot be done yet."""
        try:
            self.pollers[plant] = pollers(self._plants[plant])
        except InputError as error:  # one plant's missing secret must not stop the others
            if self.unopened.get(plant) != str(error):
                log.error("cannot poll a plant", extra={"subject": plant, "reason": str(error)})
            self.pollers[plant], self.unopened[plant] = {}, str(error)
        else:
            self.unopened.pop(plant, None)
            self._start_polling(plant)

    def link_of(self, plant: str) -> Link:
        """Return the connection to the broker on which a plant's messages arrive."""
        return self.links[_client_id(plant)]

    def readers(self, client_id: str, topic: str) -> list[Reader]:
        """Return each plant and source that a message on one of the links is for, once."""
        return self._routes[client_id].matching(topic)

    def has_caught_up(self, link: Link) -> bool:
        """Return whether all that the broker had queued for this connection has been taken."""
        return link.up_since is not None and self._caught_up.get(link.client_id) == link.up_since

    def fall_behind(self) -> None:
        """Take every link to be behind, until an echo has come through the broker's queue."""
        self._caught_up.clear()

    def send_echoes(self) -> None:
        """Publish a message to ourselves on each link that is behind, to mark its queue's end."""
        for client_id, link in self.links.items():
            if not self.has_caught_up(link):
                link.publish(echo_path(client_id), repr(link.up_since).encode())

    def take_echo(self, delivery: Delivery) -> bool:
        """Return whether a message is an echo. If it is this session's, the link has caught up."""
        since = self.links[delivery.client_id].up_since
        if delivery.topic != echo_path(delivery.client_id):
            return False
        if since is not None and delivery.payload == repr(since).encode():
            self._caught_up[delivery.client_id] = since
        return True

    @property
    def outage(self) -> str | None:
        """Why not every plant's messages can be taken as they come, or None."""
        links = list(self.links.values())
        outages = (link.outage or link.refusal([echo_path(link.client_id)]) for link in links)
        is_behind = not all(map(self.has_caught_up, links))
        backlog = "it is reading what the broker queued for it" if is_behind else None
        return next(filter(None, outages), backlog)

    def problem(self, plant: str) -> str | None:
        """Return what an operator should know about a plant's sources, if anything."""
        if plant in self.unopened:
            return self.unopened[plant]
        link, paths = self.link_of(plant), (path for path, _ in _readers(self._plants[plant]))
        if link.refused and (refusal := link.refusal(paths)):
            return refusal
        sources = self.subscribers[plant] | self.pollers[plant]
        return next((f"{name}: {s.problem}" for name, s in sources.items() if s.problem), None)

    @contextmanager
    def opened(self, loop: EventLoopThread) -> Iterator[None]:
        """Keep the broker sessions open and the pollers running."""
        with ExitStack() as self._stack:
            for link in self.links.values():
                self._stack.enter_context(link)
            self._loop = loop
            for plant in self.pollers:
                self._start_polling(plant)
            try:
                yield
            finally:
                self.stop_polling()
                for link in self.links.values():  # all hang up before any is waited for
                    link.disconnect()

    def stop_polling(self) -> None:
        """Tell all the pollers to end."""
        self._loop = None
        for plant in list(self._polls):
            self._stop_polling(plant)

    def _paths(self, client_id: str) -> list[str]:
        return [echo_path(client_id), *self._routes[client_id].readers]

    def _drop(self, plant: str) -> None:
        if before := self._plants.pop(plant, None):
            for path, reader in _readers(before):
                self._routes[_client_id(plant)].remove(path, reader)
            self._stop_polling(plant)
            del self.subscribers[plant], self.pollers[plant]
            self.unopened.pop(plant, None)
            self.holders.pop(plant, None)

    def _start_polling(self, plant: str) -> None:
        if self._loop is not None and self.pollers[plant]:
            deliver, start = partial(self._deliver, plant), self._loop.start
            self._polls[plant] = [
                start(poller.run(deliver)) for poller in self.pollers[plant].values()
            ]

    def _stop_polling(self, plant: str) -> None:
        for poll in self._polls.pop(plant, ()):
            poll.cancel()

    async def _deliver(self, plant: str, readings: list[Reading]) -> None:
        while self._inbox.qsize() >= _MAX_INBOX:
            await asyncio.sleep(0.1)
        self._inbox.put(PolledReadings(plant, readings))


def _readers(plant: Plant) -> Iterator[tuple[str, Reader]]:
    """Yield each topic filter on which a plant's messages come, with its reader."""
    yield READINGS.path(plant.id), (plant.id, None)
    for name, source in plant.sources.items():
        yield from ((path, (plant.id, name)) for path in source.reads)


def _client_id(plant: str) -> str:
    return f"clearwell-intake-{partition_of(plant):02}"
