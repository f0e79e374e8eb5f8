"""The two kinds of protocol adapter, over MQTT and polled, and what all adapters do with values.

Times are seconds since 1970 UTC, and units are the plant file's.
"""

import asyncio
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, isfinite

from clearwell.plant.clock import Clock
from clearwell.runtime.wall import timestamp
from clearwell.v1.control_pb2 import Write
from clearwell.v1.inputs_pb2 import Reading

# float() would also take "nan", "1_000" and digits of other scripts.
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MAX_LISTED = 3

Values = dict[str, float | str]  # for each signal its number, or the reason why it has none


class MalformedError(ValueError):
    """A message that cannot be understood. It is counted and goes to the dead-letter log."""


@dataclass
class Received:
    """The readings that an MQTT adapter has for the gateway, and its replies to the plant."""

    readings: list[Reading] = field(default_factory=list)
    replies: list[tuple[str, bytes]] = field(default_factory=list)  # to publish, at QoS 0
    left_out: str = ""  # why some or all of the message gave no readings, if it should be kept


class MqttAdapter(ABC):
    """A protocol over the MQTT broker, made from its source section and the plant's clock.

    It decodes readings and encodes commands, and does no input or output of its own.
    """

    problem: str | None = None  # what an operator should know, such as a node that has died
    switches: Collection[str] = ()  # the signals that may be true or false, set once it is made
    dates_by_arrival = False  # whether some of its messages carry no time
    holds = True  # whether it repeats values, and so needs `poll` and `reset`

    @abstractmethod
    def receive(self, topic: str, payload: bytes, retained: bool, now: float) -> Received:
        """Decode a message that matched one of the source's topics, or raise `MalformedError`."""

    @abstractmethod
    def poll(self, now: float) -> Received:
        """Return what is due without a message. Called about once a second while connected."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the current values: the broker was lost, so anything may have been missed."""

    @abstractmethod
    def encode(self, write: Write, raw: float) -> tuple[str, bytes]:
        """Return the topic and payload of the command that sets an output to `raw`."""


class PolledAdapter(ABC):
    """A protocol with its own connection to one server, made from its source section."""

    address: str  # safe to show
    switches: Collection[str] = ()  # as in `MqttAdapter`

    @cached_property
    def turn(self) -> asyncio.Lock:
        """The lock to hold for any use of the connection, which others may share."""
        return asyncio.Lock()

    @abstractmethod
    async def connect(self, timeout: float) -> object:
        """Connect unless connected. `timeout` is in seconds, for each request."""

    @abstractmethod
    async def read(self, timeout: float) -> Values:
        """Connect if need be, and return the values of all the source's tags."""

    @abstractmethod
    async def write(self, actuator: str, raw: float) -> None:
        """Write an output once, on the connection that there is, or raise."""

    @abstractmethod
    async def write_heartbeat(self, actuator: str, count: int) -> None:
        """Write an output's heartbeat in the same way, if it has one."""

    @abstractmethod
    async def close(self) -> None:
        """Close the connection, if there is one."""


def as_number(value: object, is_switch: bool = False) -> float | None:
    """Return a value or its text as a finite number, or None. Only a switch is true or false."""
    if is_switch and isinstance(value, bool):
        return float(value)
    if isinstance(value, str):
        value = float(value.strip()) if _NUMBER.fullmatch(value.strip()) else None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if isfinite(value) else None


def is_plausible_time(seconds: float) -> bool:
    """Return whether a time is from 2001 to 2286: so narrow that no count fits in both s and ms."""
    return 1e9 <= seconds < 1e10


def make_reading(signal: str, time: float, value: float | None) -> Reading:
    """Return a Reading. One without a value says that the signal has none at that time."""
    return Reading(signal=signal, time=timestamp(time), value=value)


def summarise_faults(faults: Mapping[str, str]) -> str | None:
    """Return one line about the signals that have something wrong with them."""
    listed = [f"{signal}: {fault}" for signal, fault in faults.items()]
    if len(listed) > _MAX_LISTED:
        listed[_MAX_LISTED:] = [f"and {len(listed) - _MAX_LISTED} more"]
    return "; ".join(listed) or None


def silence_log(library: str) -> None:
    """Turn off a library's log. What an operator needs to know is in the source's `problem`."""
    logging.getLogger(library).setLevel(logging.CRITICAL + 1)


@dataclass
class _HeldValue:
    value: float
    last_reading: float  # its time
    until: float


class ZeroOrderHold:
    """The current values of a publisher that reports by exception, sending only what has changed.

    Each is repeated in any step that lacks it, and after `repeat_seconds`. A publisher that has
    died behind a bridge is as silent as one with no news, so none outlasts `max_silence` seconds.
    """

    def __init__(self, clock: Clock, max_silence: float, repeat_seconds: float = inf) -> None:
        self._clock, self._repeat_seconds, self.max_silence = clock, repeat_seconds, max_silence
        self._values: dict[str, _HeldValue] = {}
        self._heard = -inf

    def hear(self, time: float) -> None:
        """Note that the publisher was alive at `time`. A long silence drops the values."""
        if self.silence(time) > self.max_silence:
            self.clear()
        self._heard = time

    def silence(self, now: float) -> float:
        """Return the seconds since the publisher was heard."""
        return abs(now - self._heard)  # the wall clock can be set back

    def hold(self, signal: str, value: float | None, time: float, until: float = inf) -> None:
        """Hold a value read at `time`, up to the time `until`. None ends the signal's hold."""
        if value is None:
            self.drop(signal)
        else:
            self._values[signal] = _HeldValue(value, time, until)

    def drop(self, signal: str) -> None:
        """Stop holding a signal's value."""
        self._values.pop(signal, None)

    def clear(self) -> None:
        """Stop holding any value."""
        self._values.clear()

    def due(self, now: float) -> list[Reading]:
        """Return a reading, dated `now`, of each value that is due to be repeated."""
        if self.silence(now) > self.max_silence:
            self.clear()
        if not self._values:
            return []
        step = self._clock.index(now)
        since = max(self._clock.end(step - 1), now - self._repeat_seconds)
        end = self._clock.end(step)
        readings = []
        for signal, held in self._values.items():
            if now <= held.until and not since < held.last_reading <= end:
                held.last_reading = now
                readings.append(make_reading(signal, now, held.value))
        return readings
