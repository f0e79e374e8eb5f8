"""A live plant's connections: a `[sources.<name>]` table for each, with its tags and outputs."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from clearwell.plant.addresses import (
    ONE_OR_MORE,
    SPARKPLUG,
    WORDS,
    Filters,
    HostName,
    Name,
    NodeId,
    NumberType,
    OpcUrl,
    Register,
    SparkplugId,
    Variable,
    WordOrder,
)
from clearwell.plant.fields import Duration, Identifier, Section
from clearwell.plant.outputs import JsonOutput, ModbusOutput, OpcUaOutput, SparkplugOutput

_FIELD_ALONE = BeforeValidator(lambda given: {"field": given} if isinstance(given, str) else given)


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
    good: Annotated[tuple[str | bool | float, ...], ONE_OR_MORE] = ()
    hold: Duration | None = None
    tags: dict[Identifier, Annotated[JsonTag, _FIELD_ALONE]] = Field(min_length=1)
    outputs: dict[Identifier, JsonOutput] = Field(default_factory=dict)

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
        return tuple(output.topic for output in self.outputs.values())


class SparkplugSource(Section):
    protocol: Literal["sparkplug"]
    group: SparkplugId
    node: SparkplugId
    device: SparkplugId | None = None
    tags: dict[Identifier, Name] = Field(min_length=1)
    outputs: dict[Identifier, SparkplugOutput] = Field(default_factory=dict)

    @property
    def reads(self) -> tuple[str, ...]:
        # One sequence number runs through the messages of the node and of all its devices.
        return tuple(
            f"{SPARKPLUG}/{self.group}/{sender}{kind}/{self.node}{device}"
            for sender, device in (("N", ""), ("D", "/+"))
            for kind in ("BIRTH", "DATA", "DEATH")
        )

    @property
    def node_commands(self) -> str:
        return f"{SPARKPLUG}/{self.group}/NCMD/{self.node}"

    @property
    def commands(self) -> str:
        """The topic on which its own metrics are written."""
        if self.device is None:
            return self.node_commands
        return f"{SPARKPLUG}/{self.group}/DCMD/{self.node}/{self.device}"

    @property
    def writes(self) -> tuple[str, ...]:
        to_device = self.outputs and self.device
        return (self.node_commands, self.commands) if to_device else (self.node_commands,)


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


class ModbusTag(Section):
    """A number in one register or a few: `raw * scale + offset`."""

    address: Register
    type: NumberType
    table: Literal["holding", "input"] = "holding"
    word_order: WordOrder | None = None
    scale: float = 1
    offset: float = 0
    missing: Annotated[tuple[float, ...], ONE_OR_MORE] = ()  # raw values that mean "no reading"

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
        return self.address + WORDS[self.type]


class ModbusSource(PolledSource):
    protocol: Literal["modbus"]
    host: HostName
    port: StrictInt = Field(502, ge=1, le=65535)
    unit_id: StrictInt = Field(1, ge=0, le=255)
    word_order: WordOrder = "high-first"
    tags: dict[Identifier, ModbusTag] = Field(min_length=1)
    outputs: dict[Identifier, ModbusOutput] = Field(default_factory=dict)


Source = Annotated[
    JsonSource | SparkplugSource | OpcUaSource | ModbusSource, Field(discriminator="protocol")
]
