"""Routing of what the plants send: decoded, rate-limited and admitted, or made a dead letter."""

import time
from collections import defaultdict
from typing import cast

from google.protobuf.message import DecodeError
from prometheus_client import Counter

from clearwell.errors import InputError
from clearwell.gateway.admission import admit, count_items
from clearwell.gateway.input_status import InputStatus
from clearwell.gateway.intake import Intake, PolledReadings
from clearwell.gateway.sources.base import MalformedError, MqttAdapter, Received
from clearwell.runtime import wall
from clearwell.runtime.live.host import FullError, Host
from clearwell.runtime.mqtt import Delivery
from clearwell.runtime.rate_limit import TokenBucket
from clearwell.runtime.topics import READINGS
from clearwell.v1.inputs_pb2 import Accepted, Reading, Readings

_MAX_MESSAGE_BYTES = 2**20
# Each plant's token bucket. The burst lets a device send its backlog all at once.
_TOKENS_PER_SECOND, _BURST_TOKENS = 1000, 200_000
_MESSAGE_TOKENS = 10  # and one more for each item in the message

_READINGS = Counter("clearwell_readings", "Readings accepted.", ["arrival"])
_IN_TIME, _LATE = _READINGS.labels("in time"), _READINGS.labels("late")


def decode(
    adapter: MqttAdapter | None, topic: str, payload: bytes, now: float, retained: bool = False
) -> tuple[Readings, Received]:
    """Return what a plant's message holds, and what follows. With no adapter it is protobuf."""
    if len(payload) > _MAX_MESSAGE_BYTES:
        raise MalformedError(f"a message was over {_MAX_MESSAGE_BYTES:,} bytes")
    if adapter is None:
        return Readings.FromString(payload), Received()
    received = adapter.receive(topic, payload, retained, now)
    return Readings(readings=received.readings), received


class Router:
    """The path from a plant's messages and polled readings to its gateway service."""

    def __init__(self, host: Host, intake: Intake, status: InputStatus) -> None:
        self._host, self._intake, self._status = host, intake, status
        self._buckets: defaultdict[str, TokenBucket] = defaultdict(
            lambda: TokenBucket(_TOKENS_PER_SECOND, _BURST_TOKENS)
        )
        self._sessions: dict[str, float | None] = {}  # each link's up_since when last looked at
        self.is_catching_up = False  # on inputs that it had postponed, which are no flood

    def submit(self, plant: str, batch: Readings) -> None:
        """Take all of a batch from the API or none, and raise why not: its sender is waiting."""
        admitted, reasons = admit(self._host.plants[plant], batch, wall.now())
        if reasons:
            raise InputError(reasons[0])
        if limit := self._limit_reached(plant):
            raise FullError(limit)
        if self._host.step(plant, admitted) is None:
            raise RuntimeError("the gateway failed on a submission")

    def take_polled(self, polled: PolledReadings) -> None:
        """Take the readings of one poll."""
        if polled.plant in self._host.plants:
            self._take_own(polled.plant, polled.readings)

    def route(self, delivery: Delivery) -> None:
        """Take an MQTT message, for each plant and source that reads its topic."""
        link = self._intake.links[delivery.client_id]
        readers = self._intake.readers(delivery.client_id, delivery.topic)
        queued = not self._intake.has_caught_up(link)
        for plant, source in readers:
            adapter = self._intake.subscribers[plant][source] if source else None
            if queued and adapter and adapter.dates_by_arrival:
                reason = "a message with no time waited at the broker, so its age is unknown"
                self._host.dead_letters.malformed(plant, reason, delivery.payload)
            else:  # what piled up during our own absence is no flood
                self._take_message(plant, adapter, delivery, limited=not queued)
            if not delivery.qos:
                self._status.at_most_once.add(plant)
        if not readers:  # the session remembers a topic that the plant files have dropped
            self._set_aside("", "refused", f"no source reads {delivery.topic}", delivery)
            link.unsubscribe(delivery.topic)

    def poll_subscribers(self) -> None:
        """Take the MQTT adapters' held values. Reset the adapters first if the broker was lost."""
        for plant, adapters in self._intake.holders.items():
            session = self._intake.link_of(plant).up_since
            for adapter in adapters:
                if self._sessions.get(plant) not in (None, session):
                    adapter.reset()
                if session:
                    due = adapter.poll(wall.now())
                    self._reply(plant, due.replies)
                    if due.readings:
                        self._take_own(plant, due.readings)
            self._sessions[plant] = session

    def _reply(self, plant: str, replies: list[tuple[str, bytes]]) -> None:
        for topic, payload in replies:
            self._intake.link_of(plant).publish(topic, payload, qos=0)

    def _take_own(self, plant: str, readings: list[Reading]) -> None:
        """Take readings that were polled or held, as if the plant had published them."""
        payload = Readings(readings=readings).SerializeToString()
        delivery = Delivery(READINGS.path(plant), payload, False, lambda: None, "", wall.now())
        self._take_message(plant, None, delivery)

    def _take_message(
        self, plant: str, adapter: MqttAdapter | None, delivery: Delivery, limited: bool = True
    ) -> None:
        """Decode, admit and hand on a message. `limited` says whether the rate limit applies."""
        # Holding a message back would hold up the other plants of its session, so it is refused.
        limited &= not self.is_catching_up
        if limit := self._limit_reached(plant, limited):
            self._set_aside(plant, "limit", limit, delivery)
            return
        try:
            batch, received = decode(
                adapter, delivery.topic, delivery.payload, delivery.received, delivery.retained
            )
        except Exception as error:  # a decoder's own fault must not stop the other plants either
            reason = str(error) if isinstance(error, MalformedError | DecodeError) else repr(error)
            self._set_aside(plant, "malformed", reason, delivery)
            return
        self._reply(plant, received.replies)
        if limited:
            self._buckets[plant].spend(count_items(batch))
        admitted, reasons = admit(self._host.plants[plant], batch, wall.now())
        if reasons:
            self._set_aside(plant, "refused", reasons[0], delivery)
        elif received.left_out:
            self._set_aside(plant, "malformed", received.left_out, delivery)
        if count_items(admitted):
            for accepted in cast(list[Accepted], self._host.step(plant, admitted) or []):
                _IN_TIME.inc(len(accepted.readings.readings))
                _LATE.inc(len(accepted.late))
                if len(accepted.late) > len(accepted.readings.readings):
                    problem = "readings come after their step has closed; see --wait"
                    self._status.note(plant, problem)

    def _set_aside(self, plant: str, cause: str, reason: str, delivery: Delivery) -> None:
        # A retained message is of unknown age, which a second try would not know.
        arrival = None if delivery.retained else (delivery.topic, delivery.received)
        self._host.dead_letters.put(plant, cause, reason, delivery.payload, arrival=arrival)

    def _limit_reached(self, plant: str, limited: bool = True) -> str | None:
        """Return why the plant can take no message now, or else charge it for one."""
        if not self._host.can_take(plant):
            return "the plant's spool, or the disk, is full"
        if limited:
            if self._buckets[plant].refill(time.monotonic()) <= 0:
                return "too many messages"
            self._buckets[plant].spend(_MESSAGE_TOKENS)
        return None
