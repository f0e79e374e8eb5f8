"""The two shapes of a source. Times are seconds since 1970 UTC; units are the plant file's."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Protocol

from clearwell.v1.inputs_pb2 import Reading


class MalformedError(ValueError):
    """A message cannot be understood. It is counted and set aside."""


@dataclass
class Received:
    readings: list[Reading] = field(default_factory=list)
    replies: list[tuple[str, bytes]] = field(default_factory=list)  # to publish, at QoS 0


class Subscriber(Protocol):
    """Decodes what a plant publishes on the broker. It does no input or output of its own."""

    problem: str | None  # what an operator should know, such as a node that has died

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> Received:
        """Take a message that matched one of the source's topics, or raise `MalformedError`."""
        ...

    def poll(self, now: float) -> Received:
        """Called about once a second while the broker is connected."""
        ...

    def reset(self) -> None:
        """Called when the broker was lost, so that anything may have been missed."""
        ...


class Poller(Protocol):
    """Asks a plant's server for its values."""

    problem: str | None

    async def run(self, deliver: Callable[[list[Reading]], Awaitable[None]]) -> None:
        """Poll until cancelled, reconnecting for ever. `deliver` waits if the gateway is full."""
        ...
