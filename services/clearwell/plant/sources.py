"""Where a live plant's readings come from: a `[sources.<name>]` table for each connection."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, model_validator

from clearwell.plant.fields import Duration, Identifier, Section

_LONGEST_NAME = 256
_MOST_LEVELS = 32  # Mosquitto drops a client that subscribes to more than 200
_SPARKPLUG = "spBv1.0"
_NODE_ID = re.compile(r"(ns=[0-9]{1,5};|nsu=[^;]+;)?(i=[0-9]{1,10}|[sgb]=.+)")
_WORDS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "float64": 4}


def _name(text: str) -> str:
    # Names go into the broker's access list, which is split at line ends and trimmed.
    if not (0 < len(text) <= _LONGEST_NAME and text.isprintable() and text == text.strip()):
        raise ValueError(f"use 1 to {_LONGEST_NAME} printable characters, with no space at an end")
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
    if len(levels) > _MOST_LEVELS:
        raise ValueError(f"use {_MOST_LEVELS} levels at most")
    return topic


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


class JsonTag(Section):
    """Where one signal is. `topic`, `time` and `quality` replace the source's."""

    topic: Filters = ()
    field: Name | None = None  # without one, the whole payload is the number
    time: Name | None = None
    quality: Name | None = None

    @model_validator(mode="after")
    def _findable(self) -> Self:
        if self.field is None and (not self.topic or self.time or self.quality):
            raise ValueError("give a field, or only a topic if its payload is a bare number")
        return self


class JsonSource(Section):
    protocol: Literal["json"]
    topic: Filters = ()
    time: Name | None = None
    quality: Name | None = None
    good: Annotated[tuple[str | bool | float, ...], _ONE_OR_MORE] = ()
    hold: Duration | None = None
    tags: dict[Identifier, Annotated[JsonTag, _FIELD_ALONE]] = Field(min_length=1)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for signal, tag in self.tags.items():
            if not (tag.topic or self.topic):
                raise ValueError(f"topic is missing; give one to the source or to tags.{signal}")
        judged = bool(self.quality) or any(tag.quality for tag in self.tags.values())
        if judged != bool(self.good):
            raise ValueError('quality and good go together: quality = "q", good = ["Good", 192]')
        return self

    @property
    def reads(self) -> tuple[str, ...]:
        """The filters that the gateway subscribes to."""
        topics = (topic for tag in self.tags.values() for topic in tag.topic or self.topic)
        return tuple(dict.fromkeys(topics))

    @property
    def writes(self) -> tuple[str, ...]:
        """The topics that the gateway publishes on."""
        return ()


class SparkplugSource(Section):
    protocol: Literal["sparkplug"]
    group: SparkplugId
    node: SparkplugId
    device: SparkplugId | None = None
    tags: dict[Identifier, Name] = Field(min_length=1)

    @property
    def reads(self) -> tuple[str, ...]:
        # One sequence number runs through the messages of the node and of all its devices.
        return tuple(
            f"{_SPARKPLUG}/{self.group}/{sender}{kind}/{self.node}{device}"
            for sender, device in (("N", ""), ("D", "/+"))
            for kind in ("BIRTH", "DATA", "DEATH")
        )

    @property
    def writes(self) -> tuple[str, ...]:
        return (f"{_SPARKPLUG}/{self.group}/NCMD/{self.node}",)


class PolledSource(Section):
    """A server that the gateway calls, with no broker between them."""

    interval: Duration | None = None
    timeout: Duration | None = None

    @property
    def reads(self) -> tuple[str, ...]:
        return ()

    @property
    def writes(self) -> tuple[str, ...]:
        return ()


class OpcUaSource(PolledSource):
    protocol: Literal["opcua"]
    url: Annotated[Name, AfterValidator(_opc_url)]
    user: Name | None = None
    password_file: Path | None = None
    password_env: Annotated[str, AfterValidator(_variable)] | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    server_cert_file: Path | None = None
    allow_unsecured_password: bool = False
    tags: dict[Identifier, Annotated[Name, AfterValidator(_node_id)]] = Field(min_length=1)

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


class ModbusTag(Section):
    """A number in one register or a few: `raw * scale + offset`."""

    address: StrictInt = Field(ge=0, le=65535)  # as on the wire, counted from 0
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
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
        return self

    @property
    def end(self) -> int:
        """The address after its last register."""
        return self.address + _WORDS[self.type]


class ModbusSource(PolledSource):
    protocol: Literal["modbus"]
    host: Annotated[Name, AfterValidator(_host)]
    port: StrictInt = Field(502, ge=1, le=65535)
    unit_id: StrictInt = Field(1, ge=0, le=255)
    word_order: WordOrder = "high-first"
    tags: dict[Identifier, ModbusTag] = Field(min_length=1)


Source = Annotated[
    JsonSource | SparkplugSource | OpcUaSource | ModbusSource, Field(discriminator="protocol")
]
