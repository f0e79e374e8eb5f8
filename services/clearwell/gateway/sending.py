"""Sending setpoints to the plant: one attempt at each Write, never queued, retained or repeated."""

import asyncio
import logging
import queue
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from math import isfinite
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from clearwell.errors import InputError
from clearwell.gateway.sources.base import MqttAdapter, PolledAdapter
from clearwell.gateway.sources.event_loop import EventLoopThread
from clearwell.gateway.sources.factory import adapter_class
from clearwell.gateway.sources.polling import DEFAULT_TIMEOUT, failure_reason
from clearwell.plant.plant import Plant
from clearwell.plant.sources import PolledSource, Source
from clearwell.runtime import wall
from clearwell.runtime.live.node import Placement
from clearwell.runtime.mqtt import Link
from clearwell.v1.control_pb2 import Write

log = logging.getLogger(__name__)


class FailedWrite(NamedTuple):
    """A Write that may not have arrived, and why."""

    write: Write
    reason: str


@dataclass
class PendingWrite:
    """A Write on its way. Another thread may withdraw it until the moment it is sent."""

    write: Write
    withdrawn: bool = False

    def __post_init__(self) -> None:
        lifetime = wall.seconds(self.write.expires) - wall.seconds(self.write.issued)
        self._deadline = time.monotonic() + lifetime  # in case the wall clock is set back

    def check_sendable(self) -> float:
        """Return the seconds until it expires. Raise ConnectionError if it must not be sent."""
        left = min(wall.seconds(self.write.expires) - wall.now(), self._deadline - time.monotonic())
        if self.withdrawn or left <= 0:
            raise ConnectionError("it was withdrawn" if self.withdrawn else "it expired")
        return left


class _CommandLink(Link):
    def publish_once(self, topic: str, payload: bytes, seconds: float) -> None:
        """Publish at QoS 0, which neither paho nor the broker sends twice. It lasts `seconds`."""
        if self.up_since is None:
            raise ConnectionError(self.problem)
        if seconds < 1:  # to some brokers an interval of 0 means for ever
            raise ConnectionError("it expired")
        properties: Any = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        properties.MessageExpiryInterval = int(seconds)
        sent = self._client.publish(topic, payload, qos=0, retain=False, properties=properties)
        if sent.rc != paho.MQTT_ERR_SUCCESS:
            raise ConnectionError(paho.error_string(sent.rc))


class _Output(NamedTuple):
    plant: Plant
    name: str  # of the source
    source: Source
    server: PolledAdapter | None  # or it goes over MQTT


class Sender:
    """The connections on which Writes go out. A failure goes to the inbox as `FailedWrite`.

    `subscribers` has the adapters that read each plant's MQTT sources, which also encode for them.
    """

    def __init__(
        self,
        placement: Placement,
        inbox: "queue.Queue[Any]",
        subscribers: Mapping[str, Mapping[str, MqttAdapter]],
    ) -> None:
        self._placement, self._inbox, self._subscribers = placement, inbox, subscribers
        self._outputs: dict[str, dict[str, _Output]] = {}  # by plant and actuator
        self._newest: dict[tuple[str, str], PendingWrite] = {}
        self._writing: set[Future[None]] = set()
        self._link: _CommandLink | None = None  # once an output needs it
        self._stack: ExitStack | None = None  # while it is open

    @property
    def problem(self) -> str | None:
        """What is wrong with the connection to the broker, if any output needs one."""
        return self._link.problem if self._link else None

    def connect(self, plant: Plant) -> None:
        """Make a plant's outputs ready, in place of any that it had."""
        self.disconnect(plant.id)
        outputs = self._outputs[plant.id] = {}
        for name, source in plant.sources.items():
            server = None
            if source.outputs and isinstance(source, PolledSource):
                try:
                    server = adapter_class(source.protocol)(source)
                except InputError:  # the intake fails in the same way, and says why
                    continue
            outputs |= dict.fromkeys(source.outputs, _Output(plant, name, source, server))
        if self._link is None and any(output.server is None for output in outputs.values()):
            client_id = f"clearwell-commands-{self._placement.shard}"
            self._link = _CommandLink(self._placement.broker, client_id, (), self._inbox)
            if self._stack is not None:
                self._stack.enter_context(self._link)

    def disconnect(self, plant: str) -> None:
        """Drop a plant's outputs, and withdraw whatever has not been sent to them."""
        for actuator in self._outputs.pop(plant, ()):
            self.withdraw(plant, actuator)

    def reaches(self, plant: str, actuator: str) -> bool:
        """Return whether an actuator has an output that could be opened."""
        return actuator in self._outputs[plant]

    @contextmanager
    def opened(self, loop: EventLoopThread) -> Iterator[None]:
        """Keep the connections open. On leaving, withdraw whatever has not been sent."""
        self._loop = loop
        with ExitStack() as self._stack:
            if self._link is not None:
                self._stack.enter_context(self._link)
            try:
                yield
            finally:
                for key in list(self._newest):
                    self.withdraw(*key)
                wait(self._writing)

    def prepare(self, write: Write) -> PendingWrite:
        """Make this the actuator's pending Write, and withdraw the one before."""
        self.withdraw(write.plant, write.actuator)
        pending = self._newest[write.plant, write.actuator] = PendingWrite(write)
        return pending

    def withdraw(self, plant: str, actuator: str) -> None:
        """Stop an actuator's pending Write, if it has not been sent yet."""
        if pending := self._newest.pop((plant, actuator), None):
            pending.withdrawn = True

    def send(self, pending: PendingWrite) -> None:
        """Make the one attempt at a Write: at once over MQTT, or else on the event loop."""
        write = pending.write
        with self._reporting_failure(write):
            seconds = pending.check_sendable()
            output = self._outputs[write.plant][write.actuator]
            raw = _raw(write, output)
            if isinstance(output.source, PolledSource) and output.server is not None:
                timeout = output.source.timeout or DEFAULT_TIMEOUT
                writing = self._loop.start(self._write_to(output.server, timeout, pending, raw))
                self._writing = {writing, *(other for other in self._writing if not other.done())}
            elif self._link is not None:
                topic, payload = self._subscribers[write.plant][output.name].encode(write, raw)
                self._link.publish_once(topic, payload, seconds)

    async def _write_to(
        self, server: PolledAdapter, timeout: timedelta, pending: PendingWrite, raw: float
    ) -> None:
        """Write on a new connection, since one left idle for a step may have died unnoticed."""
        write = pending.write
        with self._reporting_failure(write):
            async with asyncio.timeout(pending.check_sendable()), server.turn:
                try:
                    await server.close()
                    await server.connect(timeout.total_seconds())
                    pending.check_sendable()
                    await server.write(write.actuator, raw)
                    if write.HasField("heartbeat"):
                        pending.check_sendable()
                        await server.write_heartbeat(write.actuator, write.heartbeat)
                finally:
                    with suppress(Exception):
                        await server.close()

    @contextmanager
    def _reporting_failure(self, write: Write) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a server's odd answer can raise anything in a library
            reason = failure_reason(error)
            log.error("a write failed", extra={"subject": write.plant, "reason": reason})
            self._inbox.put(FailedWrite(write, reason))


def _raw(write: Write, output: _Output) -> float:
    """Return the number to write, from a value in the unit of a frame."""
    if not (write.HasField("value") and isfinite(write.value)):
        raise ValueError("it has no value")
    plant, name = output.plant, write.actuator
    convert = plant.signals[name].to_internal
    value = (write.value - convert.offset) / convert.scale
    return output.source.outputs[name].raw(value, plant.actuators[name].range)
