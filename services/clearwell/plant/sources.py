"""A live plant's connections: the `[sources.<name>]` sections, with their tags and outputs.

A tag says where a signal is read, and an output where an actuator's setpoint is written. Each
protocol has one source class here, and one adapter in `clearwell.gateway.sources`.
"""

import re
from collections.abc import Hashable, Sequence
from datetime import timedelta
from math import ceil, floor, isclose
from pathlib import Path
from typing import Annotated, Literal, Self, get_args
from urllib.parse import urlsplit

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, model_validator

from clearwell.plant.actuators import Actuator
from clearwell.plant.fields import Duration, Identifier, KeyedError, Section

_MAX_NAME_LENGTH = 256
_MAX_LEVELS = 32  # Mosquitto drops a client that subscribes to more than 200
_SPARKPLUG = "spBv1.0"
_NODE_ID = re.compile(r"(ns=[0-9]{1,5};|nsu=[^;]+;)?(i=[0-9]{1,10}|[sgb]=.+)")
_REGISTER_COUNTS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "float64": 4}
_DIGITS = 6  # of a count; beyond them is only the noise of dividing by the scale


def _name(text: str) -> str:
    # Names go into the broker's access list, which is split at line ends and trimmed.
    if not (0 < len(text) <= _MAX_NAME_LENGTH and text.isprintable() and text == text.strip()):
        raise ValueError(
            f"use 1 to {_MAX_NAME_LENGTH} printable characters, with no space at an end"
        )
    return text


def _filter(topic: str) -> str:
    levels = topic.split("/")
    if topic.startswith("$") or levels[0] in ("clearwell", _SPARKPLUG, "+", "#"):
        raise ValueError(
            f"cannot begin with $, clearwell, {_SPARKPLUG} or a wildcard; "
            'use a topic of the plant\'s own, such as "site/north"'
        )
    if "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels):
        raise ValueError('+ and # must each fill a level, and # must be last: "site/+/data/#"')
    if len(levels) > _MAX_LEVELS:
        raise ValueError(f"use {_MAX_LEVELS} levels at most")
    return topic


def _topic(topic: str) -> str:
    if set(topic) & set("+#"):
        raise ValueError("a topic to publish on cannot hold + or #")
    return _filter(topic)


def _level(text: str) -> str:
    if set(text) & set("+#/"):
        raise ValueError("a Sparkplug id cannot hold +, # or /")
    return text


def _node_id(text: str) -> str:
    if not _NODE_ID.fullmatch(text):
        raise ValueError('write a node id as "ns=2;s=Name", "ns=2;i=7" or "nsu=URI;s=Name"')
    return text


def _opc_url(url: str) -> str:
    # The URL is not quoted back: a wrong one may well hold a password.
    if "@" in url:
        raise ValueError("give user, and password_file or password_env, by their own keys")
    try:
        parts = urlsplit(url)
        usable = parts.scheme == "opc.tcp" and parts.hostname and parts.port and not parts.query
    except ValueError:
        usable = False
    if not usable:
        raise ValueError('write it as "opc.tcp://HOST:PORT", with a path if the server has one')
    return url


def _host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7}", host):
        raise ValueError("give a host name or IP address alone; port has its own key")
    return host


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise ValueError('give the name of an environment variable, such as "PLC_PASSWORD"')
    return name


_ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
_FIELD_ALONE = BeforeValidator(lambda given: {"field": given} if isinstance(given, str) else given)

Name = Annotated[str, AfterValidator(_name)]
Filters = Annotated[tuple[Annotated[Name, AfterValidator(_filter)], ...], _ONE_OR_MORE]
SparkplugId = Annotated[Name, AfterValidator(_level)]
WordOrder = Literal["high-first", "low-first"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
Register = Annotated[StrictInt, Field(ge=0, le=65535)]  # as on the wire, counted from 0
Topic = Annotated[Name, AfterValidator(_topic)]
NodeId = Annotated[Name, AfterValidator(_node_id)]
OpcUrl = Annotated[Name, AfterValidator(_opc_url)]
HostName = Annotated[Name, AfterValidator(_host)]
Variable = Annotated[str, AfterValidator(_variable)]
# A server, and the topics, metrics, nodes or registers on it. None stands for one that is not set.
Addresses = tuple[Hashable, Sequence[str | int | None]]


class BaseSource(Section):
    """What shared code asks of a source, whatever its protocol.

    A subclass adds the keys `protocol`, `tags` and `outputs`, and `output_addresses(actuator)`,
    which returns the `Addresses` that an output writes. Unless it derives from `PolledSource`, it
    is reached through the MQTT broker.
    """

    @property
    def reads(self) -> tuple[str, ...]:
        """The MQTT topic filters that the gateway subscribes to."""
        return ()

    @property
    def writes(self) -> tuple[str, ...]:
        """The MQTT topics that the gateway publishes on."""
        return ()

    def output_topic(self, actuator: str) -> str | None:
        """Return an output's topic, if the plant file is free to choose one that a source reads."""
        return None

    def output_conflict(self, actuator: str) -> str | None:
        """Return why an output contradicts the rest of the source, if it does."""
        return None


class PolledSource(BaseSource):
    """A source whose server the gateway polls directly, with no broker between them."""

    interval: Duration | None = None
    timeout: Duration | None = None


class TypedOutput(Section):
    """An output of a fixed number type. The number `raw` stands for `raw * scale + offset`."""

    type: NumberType
    scale: float = 1
    offset: float = 0

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if not self.scale:
            raise KeyedError("scale", "cannot be 0; leave it out to write the number as it is")
        return self

    def raw(self, value: float, limits: tuple[float, float]) -> float:
        """Return the nearest number of its type that stands for a value within `limits`.

        `value` and `limits` are in the signal's unit.
        """
        low, high = sorted(map(self._unscaled, limits))
        raw = min(max(self._unscaled(value), low), high)
        if self.type == "float64":
            return raw
        if self.type == "float32":
            nearest = np.float32(raw)
            if not low <= float(nearest) <= high:
                nearest = np.nextafter(nearest, np.float32((low + high) / 2))
            return float(nearest)
        # Halves go up: to the even neighbour, two values could end a count further apart.
        count = floor(round(raw, _DIGITS) + 0.5)
        return min(max(count, ceil(round(low, _DIGITS))), floor(round(high, _DIGITS)))

    def misfit(self, actuator: Actuator) -> str | None:
        """Return why its type and scale cannot carry an actuator's values, if they cannot."""
        low, high = sorted(map(self._unscaled, actuator.range))
        is_integer = "int" in self.type
        bounds = np.iinfo(self.type) if is_integer else np.finfo(self.type)
        if round(low, _DIGITS) < float(bounds.min) or round(high, _DIGITS) > float(bounds.max):
            return f"the range is {low:g} to {high:g} as written, which {self.type} cannot hold"
        count = abs(self.scale)
        if is_integer and count > actuator.read_back_tolerance:
            return f"one count is {count:g}, more than the actuator's tolerance; check scale"
        max_change = actuator.max_change
        if is_integer and not isclose(max_change, count * round(max_change / count)):
            return f"rounding could exceed max_change; make that a multiple of {count:g}"
        return None

    def _unscaled(self, value: float) -> float:
        return (value - self.offset) / self.scale


class JsonTag(Section):
    """Where one signal is in JSON messages. `topic`, `time` and `quality` replace the source's."""

    topic: Filters = ()
    field: Name | None = None  # without one, the whole payload is the number
    time: Name | None = None
    quality: Name | None = None

    @model_validator(mode="after")
    def _findable(self) -> Self:
        if self.field is None and (not self.topic or self.time or self.quality):
            raise ValueError("give a field, or only a topic if its payload is a bare number")
        return self


class JsonOutput(Section):
    """The MQTT topic on which an actuator's setpoint is published as JSON."""

    topic: Topic

    def raw(self, value: float, limits: tuple[float, float]) -> float:
        """Return the number to write: `value` clamped to `limits`, in the signal's unit."""
        return min(max(value, limits[0]), limits[1])

    def misfit(self, actuator: Actuator) -> str | None:
        """Return None, since a JSON number can carry any actuator's values."""
        return None


class JsonSource(BaseSource):
    """A source that publishes JSON, or bare numbers, over MQTT."""

    protocol: Literal["json"]
    topic: Filters = ()
    time: Name | None = None
    quality: Name | None = None
    good: Annotated[tuple[str | bool | float, ...], _ONE_OR_MORE] = ()
    hold: Duration | None = None
    max_silence: Duration = timedelta(minutes=10)  # after which nothing is held
    heartbeat: Filters = ()  # further topics, whose messages only show that it is alive
    tags: dict[Identifier, Annotated[JsonTag, _FIELD_ALONE]] = Field(min_length=1)
    outputs: dict[Identifier, JsonOutput] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for signal, tag in self.tags.items():
            if not (tag.topic or self.topic):
                raise ValueError(f"topic is missing; give one to the source or to tags.{signal}")
        has_quality = bool(self.quality) or any(tag.quality for tag in self.tags.values())
        if has_quality != bool(self.good):
            raise ValueError('quality and good go together: quality = "q", good = ["Good", 192]')
        return self

    @property
    def reads(self) -> tuple[str, ...]:
        topics = (topic for tag in self.tags.values() for topic in tag.topic or self.topic)
        return tuple(dict.fromkeys((*topics, *self.heartbeat)))

    @property
    def writes(self) -> tuple[str, ...]:
        return tuple(output.topic for output in self.outputs.values())

    def output_topic(self, actuator: str) -> str:
        return self.outputs[actuator].topic

    def output_addresses(self, actuator: str) -> Addresses:
        """Return no server, since all share the broker, and an output's topic."""
        return None, [self.output_topic(actuator)]


class SparkplugOutput(TypedOutput):
    """The Sparkplug metrics that take an actuator's setpoint, heartbeat and expiry time."""

    metric: Name
    heartbeat: Name | None = None
    heartbeat_type: NumberType = "int16"
    expires: Name | None = None


class SparkplugSource(BaseSource):
    """A Sparkplug B edge node, or one of its devices."""

    protocol: Literal["sparkplug"]
    group: SparkplugId
    node: SparkplugId
    device: SparkplugId | None = None
    max_silence: Duration = Field(timedelta(minutes=2), ge=timedelta(seconds=10))
    tags: dict[Identifier, Name] = Field(min_length=1)
    outputs: dict[Identifier, SparkplugOutput] = Field(default_factory=dict)

    @property
    def reads(self) -> tuple[str, ...]:
        # One sequence number runs through the messages of the node and of all its devices.
        return tuple(
            f"{_SPARKPLUG}/{self.group}/{sender}{kind}/{self.node}{device}"
            for sender, device in (("N", ""), ("D", "/+"))
            for kind in ("BIRTH", "DATA", "DEATH")
        )

    @property
    def node_command_topic(self) -> str:
        """The node's NCMD topic, on which a rebirth is requested."""
        return f"{_SPARKPLUG}/{self.group}/NCMD/{self.node}"

    @property
    def command_topic(self) -> str:
        """The topic on which its outputs are written: the device's DCMD, or the node's NCMD."""
        if self.device is None:
            return self.node_command_topic
        return f"{_SPARKPLUG}/{self.group}/DCMD/{self.node}/{self.device}"

    @property
    def writes(self) -> tuple[str, ...]:
        if self.outputs and self.device:
            return self.node_command_topic, self.command_topic
        return (self.node_command_topic,)

    def output_addresses(self, actuator: str) -> Addresses:
        """Return the command topic, and the metrics that an output writes."""
        output = self.outputs[actuator]
        return self.command_topic, [output.metric, output.heartbeat, output.expires]


class OpcUaOutput(TypedOutput):
    """The OPC UA nodes that take an actuator's setpoint and heartbeat."""

    node: NodeId
    heartbeat: NodeId | None = None
    heartbeat_type: NumberType = "int16"


class OpcUaSource(PolledSource):
    """An OPC UA server, with the credentials to reach it."""

    protocol: Literal["opcua"]
    url: OpcUrl
    user: Name | None = None
    password_file: Path | None = None
    password_env: Variable | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    server_cert_file: Path | None = None
    allow_unsecured_password: bool = False
    tags: dict[Identifier, NodeId] = Field(min_length=1)
    outputs: dict[Identifier, OpcUaOutput] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _safe(self) -> Self:
        files = (self.cert_file, self.key_file, self.server_cert_file)
        if any(files) and not all(files):
            raise ValueError("a secure channel needs cert_file, key_file and server_cert_file")
        if bool(self.password_file) + bool(self.password_env) != bool(self.user):
            raise ValueError("give user together with one of password_file and password_env")
        if self.user and not (self.cert_file or self.allow_unsecured_password):
            raise ValueError(
                "the password would cross an unsecured channel; give cert_file, key_file and "
                "server_cert_file, or set allow_unsecured_password = true"
            )
        return self

    def output_addresses(self, actuator: str) -> Addresses:
        """Return the server's host and port, and the nodes that an output writes."""
        url, output = urlsplit(self.url), self.outputs[actuator]
        return (url.hostname, url.port), [output.node, output.heartbeat]


class ModbusTag(Section):
    """The Modbus registers that hold one signal, whose value is `raw * scale + offset`."""

    address: Register
    type: NumberType
    table: Literal["holding", "input"] = "holding"
    word_order: WordOrder | None = None
    scale: float = 1
    offset: float = 0
    missing: Annotated[tuple[float, ...], _ONE_OR_MORE] = ()  # raw values that mean "no reading"

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if self.end > 65536:
            raise ValueError(f"address: a {self.type} there runs past the last register, 65535")
        if not self.scale:
            raise ValueError("scale: cannot be 0; leave it out to read the number as it is")
        if "int" in self.type:
            bounds = np.iinfo(self.type)
            for mark in self.missing:
                if mark % 1 or not -(2 ** (bounds.bits - 1)) <= mark < 2**bounds.bits:
                    raise KeyedError(
                        "missing", f"{self.type} cannot hold {mark:g}; give the raw value"
                    )
        return self

    def is_missing(self, raw: float) -> bool:
        """Say whether a raw value means "no reading". An integer is compared by its bits."""
        if "int" in self.type:
            modulus = 2 ** (16 * _REGISTER_COUNTS[self.type])
            return any((raw - mark) % modulus == 0 for mark in self.missing)
        # A float32 cannot hold -999.9 exactly, so a mark matches to its own precision.
        tolerance = 1e-7 * abs(raw) if self.type == "float32" else 0
        return any(abs(raw - mark) <= tolerance for mark in self.missing)

    @property
    def end(self) -> int:
        """The address after its last register."""
        return self.address + _REGISTER_COUNTS[self.type]


class ModbusOutput(TypedOutput):
    """The Modbus holding registers that take an actuator's setpoint and heartbeat."""

    address: Register
    word_order: WordOrder | None = None
    heartbeat: Register | None = None

    @model_validator(mode="after")
    def _addressable(self) -> Self:
        if self.registers.stop > 65536:
            raise KeyedError("address", f"a {self.type} there runs past the last register, 65535")
        return self

    @property
    def registers(self) -> range:
        """The addresses of the registers that hold the setpoint."""
        return range(self.address, self.address + _REGISTER_COUNTS[self.type])


class ModbusSource(PolledSource):
    """A Modbus TCP device."""

    protocol: Literal["modbus"]
    host: HostName
    port: StrictInt = Field(502, ge=1, le=65535)
    unit_id: StrictInt = Field(1, ge=0, le=255)
    word_order: WordOrder = "high-first"
    write_function: Literal[6, 16] = 16
    tags: dict[Identifier, ModbusTag] = Field(min_length=1)
    outputs: dict[Identifier, ModbusOutput] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _writes_whole_numbers(self) -> Self:
        for name, output in self.outputs.items():
            if self.write_function == 6 and len(output.registers) > 1:
                problem = "function 6 writes one register, and would leave half a number"
                raise ValueError(f"outputs.{name}.type: {problem}; use int16 or uint16")
        return self

    def output_addresses(self, actuator: str) -> Addresses:
        """Return the device's host, port and unit id, and the registers that an output writes."""
        output = self.outputs[actuator]
        return (self.host.lower(), self.port, self.unit_id), [*output.registers, output.heartbeat]

    def output_conflict(self, actuator: str) -> str | None:
        tag, output = self.tags.get(actuator), self.outputs[actuator]
        if tag is None or tag.table != "holding":
            return None
        read, written = (
            (one.address, one.type, one.scale, one.offset, one.word_order or self.word_order)
            for one in (tag, output)
        )
        if read == written or not any(tag.address <= at < tag.end for at in output.registers):
            return None
        problem = "is read from these registers with another type, scale, offset or word_order"
        return f"tags.{actuator} {problem}"


_AnySource = JsonSource | SparkplugSource | OpcUaSource | ModbusSource
Source = Annotated[_AnySource, Field(discriminator="protocol")]
PROTOCOLS: tuple[str, ...] = tuple(
    get_args(section.model_fields["protocol"].annotation)[0] for section in get_args(_AnySource)
)
