"""An MQTT connection that reconnects by itself and hands its messages to one queue.

It keeps within the limits that the broker announces, which paho ignores.
"""

import logging
import queue
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from functools import partial, wraps
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from clearwell.errors import InputError
from clearwell.runtime import fragments, wall
from clearwell.runtime.endpoints import Endpoint

LARGEST_PACKET = 8 * 2**20  # bytes
# The broker holds back what is beyond this many unacknowledged messages, which bounds the inbox.
MOST_UNACKNOWLEDGED = 200
_MOST_UNSENT = 4000
_MOST_WAITING = 10_000  # for messages at QoS 0, which the broker does not hold back
# No broker announces these. Eight filters in a request is the lowest limit that is known.
_FILTERS_AT_ONCE, _REQUESTS_AT_ONCE = 8, 8
_PUBLISH_BYTES = 16  # of a packet, beside its topic and payload
_LEAST_PACKET = 4096
_PACKET_TOO_LARGE = 0x95  # a reason code
_READ_BYTES = 2**16

log = logging.getLogger(__name__)

Subscriptions = Iterable[str] | Mapping[str, int]  # topic filters, at QoS 1 unless each has its own


class Delivery(NamedTuple):
    """One MQTT message as it was received."""

    topic: str
    payload: bytes
    retained: bool
    # Call once the message and all that follows from it are safely stored.
    acknowledge: Callable[[], None]
    client_id: str = ""  # of the link that it came by
    received: float = 0.0  # seconds since 1970 UTC
    qos: int = 1


class _Client(paho.Client):
    """paho's client, with all that needs its private attributes in one place."""

    _unread, _position, _may_read = b"", 0, True

    def set_window(self, messages: int) -> None:
        """Set how many messages may await the broker's acknowledgement, while connected."""
        self._max_inflight_messages = messages

    def reconnect(self) -> MQTTErrorCode:
        # paho would send all that it holds at once, and first the message that cost the connection.
        with self._out_message_mutex:
            self._out_messages.clear()
        self._unread, self._position = b"", 0
        return super().reconnect()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        self._may_read = True  # once, or a steady stream would leave no time for writing
        while not (result := super().loop_read()) and self._position < len(self._unread):
            pass  # the socket will not say that these are waiting
        return result

    def _sock_recv(self, bufsize: int) -> bytes:
        # paho makes four system calls for a packet, and after each must win the GIL back.
        if self._position >= len(self._unread):
            if not self._may_read:
                raise BlockingIOError
            self._may_read = False
            self._unread, self._position = super()._sock_recv(max(bufsize, _READ_BYTES)), 0
        start, self._position = self._position, min(self._position + bufsize, len(self._unread))
        return self._unread[start : self._position]


class Link:
    """One MQTT 5 session. While it is away, the broker queues for `session_expiry` seconds.

    With `fragmenting`, a message that is too large goes in pieces to another such link.
    """

    def __init__(
        self,
        broker: Endpoint,
        client_id: str,
        subscriptions: Subscriptions,
        inbox: "queue.Queue[Any]",
        session_expiry: int = 0,
        fragmenting: bool = False,
    ) -> None:
        if not broker.url.startswith("mqtt"):
            raise InputError(f"{broker.url} is not a broker's address: use mqtt:// or mqtts://")
        self._broker, self._inbox, self._keep_for = broker, inbox, session_expiry
        self.client_id = client_id
        self._reassembly = fragments.Reassembly() if fragmenting else None
        self._connections, self._is_accepted = 0, False
        # In bytes: as announced, as learned from a broker that announces none, and as last tried.
        self._announced_limit = self._learned_limit = LARGEST_PACKET
        self._largest_sent = 0
        self._lock = threading.RLock()  # on the next four
        self._subscriptions = _with_qos(subscriptions)
        self._to_request: deque[str] = deque()
        self._requested: dict[int, list[str]] = {}  # by the request's id
        self.refused: dict[str, str] = {}  # the broker's reason, by topic filter
        self.up_since: float | None = None  # on the monotonic clock, once subscribed
        self._outage: str | None = f"not yet connected to the broker at {broker.url}"

        client = self._client = _Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=paho.MQTTv5, manual_ack=True
        )
        if broker.user:
            client.username_pw_set(broker.user, broker.secret)
        if broker.secure:
            client.tls_set_context(broker.tls())
        client.max_queued_messages_set(_MOST_UNSENT)
        client.reconnect_delay_set(1, 4)
        client.on_socket_open = _guarded(self._on_socket_open)
        client.on_connect = _guarded(self._on_connect)
        client.on_connect_fail = _guarded(self._on_connect_fail)
        client.on_subscribe = _guarded(self._on_subscribe)
        client.on_disconnect = _guarded(self._on_disconnect)
        client.on_message = _guarded(self._on_message)
        client.on_publish = _guarded(self._on_publish)

    def __enter__(self) -> "Link":
        properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = self._keep_for
        properties.ReceiveMaximum = MOST_UNACKNOWLEDGED
        properties.MaximumPacketSize = LARGEST_PACKET
        self._client.connect_async(
            self._broker.host,
            self._broker.port,
            keepalive=15,
            clean_start=not self._keep_for,
            properties=properties,
        )
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self.disconnect()
        self._client.loop_stop()
        # The callbacks tie this object to the client, which closes its last sockets when freed.
        del self._client

    @property
    def outage(self) -> str | None:
        """Why it is not connected, or None if it is."""
        return self._outage

    @property
    def problem(self) -> str | None:
        """Why it is not connected or lacks a subscription, or None."""
        return self._outage or self.refusal(list(self.refused))

    def refusal(self, filters: Iterable[str]) -> str | None:
        """Return the broker's refusal of the first of these topic filters that it has refused."""
        for path in filters:
            if reason := self.refused.get(path):
                return f"the broker refused a subscription to {path}: {reason}"
        return None

    def publish(self, topic: str, payload: bytes, qos: int = 1) -> bool:
        """Send if the broker is there and is keeping up. True is no proof of delivery."""
        if self.up_since is None:
            return False  # paho would queue it in memory, and send it however stale
        overhead = len(topic.encode()) + _PUBLISH_BYTES
        room = min(self._announced_limit, self._learned_limit) - overhead
        if len(payload) > room and self._reassembly is None:
            log.warning("a message is too large for the broker", extra={"topic": topic})
            return False
        self._largest_sent = max(self._largest_sent, min(len(payload), room) + overhead)
        return all(
            self._client.publish(topic, piece, qos).rc == paho.MQTT_ERR_SUCCESS
            for piece in ([payload] if len(payload) <= room else fragments.split(payload, room))
        )

    def resubscribe(self, subscriptions: Subscriptions) -> None:
        """Subscribe to these topic filters from now on, and to no others."""
        with self._lock:
            before, self._subscriptions = self._subscriptions, _with_qos(subscriptions)
            if self._is_accepted:
                self._to_request.extend(self._subscriptions.keys() - before.keys())
                self._request_more()
            for path in before.keys() - self._subscriptions.keys():
                self.refused.pop(path, None)
                self.unsubscribe(path)

    def unsubscribe(self, topic: str) -> None:
        """End a subscription, which a persistent session may have kept from an earlier run."""
        self._client.unsubscribe(topic)

    def disconnect(self) -> None:
        """Begin to disconnect, without waiting."""
        self.up_since, self._outage, self._is_accepted = None, "closed", False
        self._client.disconnect()

    def _on_socket_open(self, _client: Any, _data: Any, sock: socket.socket) -> None:
        # With Nagle's algorithm on, each small message waits some 40 ms.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, limits: Any) -> None:
        if reason.is_failure:
            self._mark_down(f"the broker at {self._broker.url} refused the connection: {reason}")
            return
        if getattr(limits, "MaximumQoS", 1) < 1:
            self._mark_down(f"the broker at {self._broker.url} offers no QoS 1, which is needed")
            return
        self._connections += 1
        self._announced_limit = getattr(limits, "MaximumPacketSize", LARGEST_PACKET)
        self._client.set_window(min(getattr(limits, "ReceiveMaximum", 2**16), MOST_UNACKNOWLEDGED))
        # Subscribed again every time: a broker that was killed has forgotten the session.
        with self._lock:
            self._to_request, self._requested, self.refused = deque(self._subscriptions), {}, {}
            self._is_accepted = True
            self._request_more()

    def _request_more(self) -> None:
        """Ask for more of the subscriptions, and mark the link as up once all are answered."""
        while self._to_request and len(self._requested) < _REQUESTS_AT_ONCE:
            count = min(len(self._to_request), _FILTERS_AT_ONCE)
            paths = [self._to_request.popleft() for _ in range(count)]
            if paths := [path for path in paths if path in self._subscriptions]:
                _, request = self._client.subscribe([(p, self._subscriptions[p]) for p in paths])
                self._requested[request or 0] = paths
        if self._is_accepted and not self._requested and self.up_since is None:
            self.up_since, self._outage = time.monotonic(), None
            log.info("connected", extra={"broker": self._broker.url})

    def _on_subscribe(self, _client: Any, _data: Any, request: int, reasons: Any, _: Any) -> None:
        with self._lock:
            for path, reason in zip(self._requested.pop(request, ()), reasons, strict=False):
                if reason.is_failure:
                    self.refused[path] = str(reason)
                    log.warning(self.refusal([path]))
            self._request_more()

    def _on_connect_fail(self, *_: Any) -> None:
        checks = "address and certificate" if self._broker.secure else "address"
        self._mark_down(f"cannot connect to the broker at {self._broker.url}; check its {checks}")

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        self._learn_limit(reason)
        said = f", which said: {reason}" if flags.is_disconnect_packet_from_server else ""
        if self._outage is None or said:
            self._mark_down(f"lost the broker at {self._broker.url}{said}")
        self._is_accepted = False

    def _learn_limit(self, reason: Any) -> None:
        """Send smaller packets if the broker has refused a size that it had not ruled out."""
        if reason.value == _PACKET_TOO_LARGE and self._largest_sent > _LEAST_PACKET:
            self._learned_limit, self._largest_sent = max(self._largest_sent // 2, _LEAST_PACKET), 0

    def _mark_down(self, outage: str) -> None:
        if outage != self._outage:
            log.warning(outage)
        self.up_since, self._outage, self._is_accepted = None, outage, False

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        topic, qos = message.topic, message.qos
        if not qos and self._inbox.qsize() >= _MOST_WAITING:
            log.warning("dropped a message at QoS 0, being far behind", extra={"topic": topic})
            return
        acknowledge = partial(self._acknowledge, self._connections, message.mid, qos)
        payload: bytes | None = bytes(message.payload)
        if payload and self._reassembly:
            payload = self._reassembly.add(topic, payload)
        if payload is None:
            acknowledge()
        else:
            self._inbox.put(
                Delivery(
                    topic, payload, message.retain, acknowledge, self.client_id, wall.now(), qos
                )
            )

    def _acknowledge(self, connection: int, message_id: int, qos: int) -> None:
        # On a later connection the same id may belong to another message.
        if qos and connection == self._connections:
            self._client.ack(message_id, qos)

    def _on_publish(self, _client: Any, _data: Any, _id: int, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._learn_limit(reason)
            log.warning("the broker refused a message", extra={"reason": str(reason)})


def _with_qos(subscriptions: Subscriptions) -> dict[str, int]:
    if isinstance(subscriptions, Mapping):
        return dict(subscriptions)
    return dict.fromkeys(subscriptions, 1)


def _guarded(callback: Callable[..., None]) -> Callable[..., None]:
    """Wrap a callback so that its exceptions are logged.

    An exception in a callback would end paho's thread and leave it claiming to be connected.
    """

    @wraps(callback)
    def guarded(*arguments: Any) -> None:
        try:
            callback(*arguments)
        except Exception:
            log.exception("an MQTT callback failed")

    return guarded
