"""The in-process message bus, which stands in for the broker in a replay."""

from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any, TypeVar

from google.protobuf.message import Message

from clearwell.runtime.service import Service
from clearwell.runtime.topics import COMMAND, READINGS, STREAMS, TICK, topic_of
from clearwell.v1.control_pb2 import Write

M = TypeVar("M", bound=Message)
_Address = tuple[str, type[Message]]  # a plant and a type of message, which stand for a topic


class InProcessBus:
    """A message bus within one process, which delivers in the order of publication.

    Messages travel as bytes, and each reader parses its own copy, so nothing can pass between
    services that would not pass through a broker.
    """

    def __init__(self) -> None:
        self._readers: defaultdict[_Address, list[Callable[[Any], None]]] = defaultdict(list)
        self._queue: deque[tuple[_Address, bytes]] = deque()

    def attach(self, plant: str, service: Service) -> None:
        """Connect one plant's service to the topics that list it. None of them carries an Order."""

        def deliver(message: Message) -> None:
            for output in service.handle(message):
                # A Write has no topic. It is dropped, unless a virtual plant listens for it.
                is_write = isinstance(output, Write)
                if not is_write and service.name not in topic_of(type(output)).writers:
                    raise TypeError(f"{service.name} may not publish {type(output).__name__}")
                self.publish(plant, output)

        for topic in (READINGS, TICK, COMMAND, *STREAMS):
            if service.name in topic.readers:
                self.subscribe(plant, topic.message, deliver)

    def subscribe(self, plant: str, message: type[M], reader: Callable[[M], None]) -> None:
        """Have `reader` called with each of the plant's messages of this type."""
        self._readers[plant, message].append(reader)

    def publish(self, plant: str, message: Message) -> None:
        """Queue a message for the readers of its topic. `drain` delivers it."""
        if (plant, type(message)) in self._readers:
            self._queue.append(((plant, type(message)), message.SerializeToString()))

    def drain(self) -> None:
        """Deliver the queued messages, and those that they cause, until none is left."""
        while self._queue:
            (plant, message), payload = self._queue.popleft()
            for reader in self._readers[plant, message]:
                reader(message.FromString(payload))
