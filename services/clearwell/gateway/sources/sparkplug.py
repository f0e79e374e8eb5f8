"""Sparkplug B, as a host application that listens to one edge node or one of its devices.

A node sends only changes, so silence means "the same" for exactly as long as it is alive and no
message has been missed. Anything that casts doubt on that forgets the birth and asks for another.
"""

from math import inf

from clearwell.gateway.sources import sparkplug_metrics as metrics
from clearwell.gateway.sources.held import Held
from clearwell.gateway.sources.shape import MalformedError, Received
from clearwell.gateway.sources.values import reading, summary
from clearwell.plant.clock import Clock
from clearwell.plant.sources import SparkplugSource
from clearwell.v1.inputs_pb2 import Reading
from clearwell.v1.sparkplug_pb2 import SparkplugMetric, SparkplugPayload

_KINDS = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")
_CYCLE = 256
# Seconds. A frame is a mean, so in a long step a value should count for as long as it stood.
_REPEAT_EVERY = 60
# Seconds between requests. Every host on the broker has to take in the births that follow.
_FIRST_PAUSE, _LONGEST_PAUSE = 5, 300


class SparkplugSubscriber:
    def __init__(self, source: SparkplugSource, clock: Clock) -> None:
        self._source = source
        self._signals: dict[str, list[str]] = {}
        for signal, name in source.tags.items():
            self._signals.setdefault(name, []).append(signal)
        self._held = Held(clock, _REPEAT_EVERY)
        self._session: int | None = None
        self._next: int | None = None  # the sequence number that is due, while the node is trusted
        self._names: dict[int, str] = {}  # by alias
        self._datatypes: dict[str, int] | None = None  # None without a birth that can be trusted
        self._faults: dict[str, str] = {}
        self._wants_birth = True
        self._asked = -inf
        self._pause = 0
        self.problem: str | None = f"waiting for the birth of node {source.node}"

    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> Received:
        levels = topic.split("/")
        # Sparkplug forbids retaining these, and one that is retained says nothing about now.
        if retained or len(levels) not in (4, 5) or levels[2] not in _KINDS:
            return Received()
        kind, device = levels[2], levels[4] if len(levels) == 5 else None
        try:
            message = metrics.decode(payload)
        except MalformedError:
            self._doubt("a message could not be read")
            raise
        readings = []
        if kind == "NDEATH":
            self._node_death(message)
        else:
            self._count(kind, message)
            if device == self._source.device:
                readings = self._own(kind, message, now)
        return Received(readings, self._requests(now))

    def poll(self, now: float) -> Received:
        return Received(self._held.due(now), self._requests(now))

    def reset(self) -> None:
        self._doubt("the broker was lost")
        self._pause = min(self._pause, _FIRST_PAUSE)

    def _count(self, kind: str, message: SparkplugPayload) -> None:
        if kind == "NBIRTH":
            self._forget(f"waiting for the birth of device {self._source.device}")
            self._session, self._wants_birth = metrics.session_of(message), False
        elif self._next is None:
            if not self._wants_birth:
                self._doubt("data came before a birth")
            return
        elif message.seq != self._next:
            self._doubt("a message was missed")
            return
        self._next = (message.seq + 1) % _CYCLE

    def _node_death(self, message: SparkplugPayload) -> None:
        session = metrics.session_of(message)
        if session is None or self._session is None or session == self._session:
            self._forget(f"node {self._source.node} is offline")
            self._session, self._next, self._wants_birth = None, None, False
        elif (session - self._session) % _CYCLE < _CYCLE // 2:
            # The will of an earlier connection can come late, and means nothing. A later number
            # is not that: pysparkplug signs off with the number of its next connection.
            self._doubt("a death did not match the birth")

    def _own(self, kind: str, message: SparkplugPayload, now: float) -> list[Reading]:
        """Take a message from the node or device that has the source's metrics."""
        if kind == "DDEATH":
            self._forget(f"device {self._source.device} is offline")
            return []
        birth = kind.endswith("BIRTH")
        if birth and self._next is not None:
            self._learn(message)
        elif self._datatypes is None and not self._wants_birth:
            self._doubt("data came before a birth")
        elif self._datatypes is not None and not all(map(self._announced, message.metrics)):
            self._doubt("a metric was not in the birth")
        readings = []
        for metric in message.metrics:
            if metric.is_historical:
                time = metrics.time_of(metric)
            elif birth:
                time = now  # its own time is when it last changed, which may be weeks ago
            else:
                time = metrics.time_of(metric) or metrics.time_of(message) or now
            if time is not None:
                readings += self._read(metric, time)
        if self._datatypes is not None:
            self.problem = summary(self._faults)
        return readings

    def _learn(self, birth: SparkplugPayload) -> None:
        self._held.clear()
        self._names = {m.alias: m.name for m in birth.metrics if m.name and m.HasField("alias")}
        self._datatypes = {m.name: m.datatype for m in birth.metrics if m.name in self._signals}
        self._faults = {
            signal: f"the birth has no metric {name}"
            for signal, name in self._source.tags.items()
            if name not in self._datatypes
        }

    def _announced(self, metric: SparkplugMetric) -> bool:
        if metric.name:
            return metric.name not in self._signals or metric.name in (self._datatypes or ())
        return metric.alias in self._names

    def _read(self, metric: SparkplugMetric, time: float) -> list[Reading]:
        # Without a birth an alias could mean anything, but a metric with a name can still be read.
        name = metric.name or self._names.get(metric.alias, "")
        if name not in self._signals:
            return []
        datatype = metric.datatype or (self._datatypes or {}).get(name, 0)
        good = metrics.is_good(metric)
        value = metrics.value_of(metric, datatype) if good else None
        if self._datatypes is not None and not metric.is_historical:
            for signal in self._signals[name]:
                self._held.keep(signal, value, time)
                self._faults.pop(signal, None)
                if value is None and not metric.is_null:
                    self._faults[signal] = "not a number" if good else "its quality is not good"
        return [reading(signal, time, value) for signal in self._signals[name]]

    def _forget(self, problem: str) -> None:
        self._held.clear()
        self._names, self._datatypes, self.problem = {}, None, problem

    def _doubt(self, reason: str) -> None:
        self._forget(f"{reason}; waiting for a rebirth of node {self._source.node}")
        self._session, self._next, self._wants_birth = None, None, True

    def _requests(self, now: float) -> list[tuple[str, bytes]]:
        if abs(now - self._asked) < self._pause:  # abs, since the wall clock can be set back
            return []
        if not self._wants_birth:
            # Only a birth that has lasted earns a prompt request next time.
            if now - self._asked > _LONGEST_PAUSE:
                self._pause = 0
            return []
        self._asked = now
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), _LONGEST_PAUSE)
        return [(self._source.node_commands, metrics.rebirth_request(now))]
