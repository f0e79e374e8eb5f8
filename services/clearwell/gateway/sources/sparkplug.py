"""The adapter for Sparkplug B: a host application for one edge node, or one of its devices.

A node sends only changes, so silence means "the same" for exactly as long as it is alive and no
message has been missed. If either is uncertain, the birth is forgotten and a rebirth requested.
Its death is announced by its own broker, which may have died too. So a node that has long been
silent is asked for a rebirth, as the one sign of life that every node must give.
"""

from math import inf

from google.protobuf.message import DecodeError

from clearwell.gateway.sources.base import (
    MalformedError,
    MqttAdapter,
    Received,
    ZeroOrderHold,
    as_number,
    is_plausible_time,
    make_reading,
    summarise_faults,
)
from clearwell.plant.clock import Clock
from clearwell.plant.sources import SparkplugSource
from clearwell.v1.control_pb2 import Write
from clearwell.v1.inputs_pb2 import Reading
from clearwell.v1.sparkplug_pb2 import SparkplugMetric, SparkplugPayload

# By the specification's datatype codes.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_UNSIGNED = (5, 6, 7, 8)
_BOOLEAN, _DATE_TIME = 11, 13
_DATATYPES = {"int16": 2, "int32": 3, "uint16": 6, "uint32": 7, "float32": 9, "float64": 10}
_GOOD = 192  # the other qualities are 0, bad, and 500, stale
_MESSAGE_TYPES = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_SEQ_MODULUS = 256
# A frame is a mean, so in a long step a value should count for as long as it stood.
_REPEAT_SECONDS = 60
# Seconds between requests. Every host on the broker has to take in the births that follow.
_FIRST_BACKOFF, _MAX_BACKOFF = 5, 300
_PROBE_SHARE, _PROBES = 0.75, 3  # of the longest silence, after which it is asked so many times


class SparkplugAdapter(MqttAdapter):
    """The state of one Sparkplug source's session, its decoder, and the encoder of its commands."""

    def __init__(self, source: SparkplugSource, clock: Clock) -> None:
        self._source = source
        self._signals: dict[str, list[str]] = {}
        for signal, name in source.tags.items():
            self._signals.setdefault(name, []).append(signal)
        self._held = ZeroOrderHold(clock, source.max_silence.total_seconds(), _REPEAT_SECONDS)
        self._session: int | None = None
        self._next_seq: int | None = None  # the sequence number due, while the node is trusted
        self._aliases: dict[int, str] = {}  # the metric's name for each
        self._datatypes: dict[str, int] | None = None  # None without a birth that can be trusted
        self._faults: dict[str, str] = {}
        self._needs_rebirth = True
        self._requested_at = self._probed_at = -inf
        self._backoff = 0
        self.problem = f"waiting for the birth of node {source.node}"

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> Received:
        levels = topic.split("/")
        # Sparkplug forbids retaining these, and one that is retained says nothing about now.
        if retained or len(levels) not in (4, 5) or levels[2] not in _MESSAGE_TYPES:
            return Received()
        message_type, device = levels[2], levels[4] if len(levels) == 5 else None
        try:
            message = SparkplugPayload.FromString(payload)
        except DecodeError:
            self._require_rebirth("a message could not be read")
            raise MalformedError("not a Sparkplug B payload") from None
        readings = []
        if message_type == "NDEATH":
            self._node_death(message)
        else:
            self._check_silence(now)
            self._held.hear(now)
            self._check_sequence(message_type, message)
            if device == self._source.device:
                readings = self._read_message(message_type, message, now)
        return Received(readings, self._rebirth_requests(now))

    def poll(self, now: float) -> Received:
        self._check_silence(now)
        return Received(self._held.due(now), self._probes(now) or self._rebirth_requests(now))

    def reset(self) -> None:
        self._require_rebirth("the broker was lost")
        self._backoff = min(self._backoff, _FIRST_BACKOFF)

    def encode(self, write: Write, raw: float) -> tuple[str, bytes]:
        # One message, so that the heartbeat cannot arrive without the value.
        output = self._source.outputs[write.actuator]
        payload = SparkplugPayload(timestamp=write.issued.ToMilliseconds())
        if output.expires:
            until = write.expires.ToMilliseconds()
            payload.metrics.add(name=output.expires, datatype=_DATE_TIME, long_value=until)
        payload.metrics.append(_metric(output.metric, output.type, raw))
        if output.heartbeat and write.HasField("heartbeat"):
            heartbeat = _metric(output.heartbeat, output.heartbeat_type, write.heartbeat)
            payload.metrics.append(heartbeat)
        aliases = {name: alias for alias, name in self._aliases.items()}
        for metric in payload.metrics:
            metric.timestamp = payload.timestamp
            # The specification asks for the alias in one chapter, and for the name in another.
            if metric.name in aliases:
                metric.alias = aliases[metric.name]
        return self._source.command_topic, payload.SerializeToString()

    def _check_silence(self, now: float) -> None:
        if self._next_seq is not None and self._held.silence(now) > self._held.max_silence:
            self._require_rebirth("it has not answered within max_silence")

    def _probes(self, now: float) -> list[tuple[str, bytes]]:
        """Return a rebirth request to publish, if a node that is still trusted has gone quiet."""
        longest = self._held.max_silence
        is_quiet = self._next_seq is not None and self._held.silence(now) > _PROBE_SHARE * longest
        if not is_quiet or abs(now - self._probed_at) < (1 - _PROBE_SHARE) * longest / _PROBES:
            return []
        self._probed_at = now
        return [(self._source.node_command_topic, _rebirth_request(now))]

    def _check_sequence(self, message_type: str, message: SparkplugPayload) -> None:
        if message_type == "NBIRTH":
            self._forget_birth(f"waiting for the birth of device {self._source.device}")
            self._session, self._needs_rebirth = _session_of(message), False
        elif self._next_seq is None:
            if not self._needs_rebirth:
                self._require_rebirth("data came before a birth")
            return
        elif message.seq != self._next_seq:
            self._require_rebirth("a message was missed")
            return
        self._next_seq = (message.seq + 1) % _SEQ_MODULUS

    def _node_death(self, message: SparkplugPayload) -> None:
        session = _session_of(message)
        if session is None or self._session is None or session == self._session:
            self._forget_birth(f"node {self._source.node} is offline")
            # With no birth to match, it may have waited at the broker while a later birth was lost.
            self._session, self._next_seq, self._needs_rebirth = None, None, self._next_seq is None
        elif (session - self._session) % _SEQ_MODULUS < _SEQ_MODULUS // 2:
            # The will of an earlier connection can come late, and means nothing. A later number
            # is not that: pysparkplug signs off with the number of its next connection.
            self._require_rebirth("a death did not match the birth")

    def _read_message(
        self, message_type: str, message: SparkplugPayload, now: float
    ) -> list[Reading]:
        """Return the readings in a message from the node or device with the source's metrics."""
        if message_type == "DDEATH":
            self._forget_birth(f"device {self._source.device} is offline")
            return []
        birth = message_type.endswith("BIRTH")
        if birth and self._next_seq is not None:
            self._record_birth(message)
        elif self._datatypes is None and not self._needs_rebirth:
            self._require_rebirth("data came before a birth")
        elif self._datatypes is not None and not all(map(self._was_in_birth, message.metrics)):
            self._require_rebirth("a metric was not in the birth")
        readings = []
        for metric in message.metrics:
            if metric.is_historical:
                time = _time_of(metric)
            elif birth:
                time = now  # its own time is when it last changed, which may be weeks ago
            else:
                time = _time_of(metric) or _time_of(message) or now
            if time is not None:
                readings += self._read_metric(metric, time)
        if self._datatypes is not None:
            self.problem = summarise_faults(self._faults)
        return readings

    def _record_birth(self, birth: SparkplugPayload) -> None:
        self._held.clear()
        self._aliases = {m.alias: m.name for m in birth.metrics if m.name and m.HasField("alias")}
        self._datatypes = {m.name: m.datatype for m in birth.metrics if m.name in self._signals}
        self._faults = {
            signal: f"the birth has no metric {name}"
            for signal, name in self._source.tags.items()
            if name not in self._datatypes
        }

    def _was_in_birth(self, metric: SparkplugMetric) -> bool:
        if metric.name:
            return metric.name not in self._signals or metric.name in (self._datatypes or ())
        return metric.alias in self._aliases

    def _read_metric(self, metric: SparkplugMetric, time: float) -> list[Reading]:
        # Without a birth an alias could mean anything, but a metric with a name can still be read.
        name = metric.name or self._aliases.get(metric.alias, "")
        if name not in self._signals:
            return []
        datatype = metric.datatype or (self._datatypes or {}).get(name, 0)
        good = _is_good(metric)
        is_switch = all(signal in self.switches for signal in self._signals[name])
        value = _value_of(metric, datatype, is_switch) if good else None
        if self._datatypes is not None and not metric.is_historical:
            for signal in self._signals[name]:
                self._held.hold(signal, value, time)
                self._faults.pop(signal, None)
                if value is None and not metric.is_null:
                    self._faults[signal] = "not a number" if good else "its quality is not good"
        return [make_reading(signal, time, value) for signal in self._signals[name]]

    def _forget_birth(self, problem: str) -> None:
        self._held.clear()
        self._aliases, self._datatypes, self.problem = {}, None, problem

    def _require_rebirth(self, reason: str) -> None:
        self._forget_birth(f"{reason}; waiting for a rebirth of node {self._source.node}")
        self._session, self._next_seq, self._needs_rebirth = None, None, True

    def _rebirth_requests(self, now: float) -> list[tuple[str, bytes]]:
        """Return a rebirth request to publish, if one is needed and its backoff has passed."""
        if (
            abs(now - self._requested_at) < self._backoff
        ):  # abs, since the wall clock can be set back
            return []
        if not self._needs_rebirth:
            # Only a birth that has lasted earns a prompt request next time.
            if now - self._requested_at > _MAX_BACKOFF:
                self._backoff = 0
            return []
        self._requested_at = now
        self._backoff = min(max(2 * self._backoff, _FIRST_BACKOFF), _MAX_BACKOFF)
        return [(self._source.node_command_topic, _rebirth_request(now))]


def _value_of(metric: SparkplugMetric, datatype: int, is_switch: bool) -> float | None:
    """Return the metric's number, if it has one."""
    field = metric.WhichOneof("value")
    if metric.is_null or field is None:
        return None
    value = getattr(metric, field)
    # Publishers disagree on which of the two integer fields some datatypes go in.
    if field not in ("int_value", "long_value") or datatype in _UNSIGNED:
        return as_number(value, is_switch)
    if datatype not in _SIGNED_BITS:
        return None
    # They also disagree on whether a short negative number is extended to fill the field.
    half = 1 << (_SIGNED_BITS[datatype] - 1)
    return float((value + half) % (2 * half) - half)


def _is_good(metric: SparkplugMetric) -> bool:
    """Return whether a metric's quality is good, as it is if the metric states none."""
    properties = zip(metric.properties.keys, metric.properties.values, strict=False)
    return all((p.int_value or p.long_value) == _GOOD for key, p in properties if key == "Quality")


def _time_of(part: SparkplugMetric | SparkplugPayload) -> float | None:
    """Return a timestamp in seconds, if it is plausible."""
    seconds = part.timestamp / 1000
    return seconds if is_plausible_time(seconds) else None


def _session_of(payload: SparkplugPayload) -> int | None:
    """Return the bdSeq number, which ties a node's death to its birth."""
    return next((m.long_value or m.int_value for m in payload.metrics if m.name == "bdSeq"), None)


def _rebirth_request(now: float) -> bytes:
    time = round(now * 1000)
    metric = SparkplugMetric(
        name="Node Control/Rebirth", timestamp=time, datatype=_BOOLEAN, boolean_value=True
    )
    return SparkplugPayload(timestamp=time, metrics=[metric]).SerializeToString()


def _metric(name: str, number_type: str, raw: float) -> SparkplugMetric:
    metric = SparkplugMetric(name=name, datatype=_DATATYPES[number_type])
    if number_type == "float32":
        metric.float_value = raw
    elif number_type == "float64":
        metric.double_value = raw
    else:
        metric.int_value = int(raw) % 2**32
    return metric
