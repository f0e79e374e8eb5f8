import datetime

from clearwell.v1 import delivery_pb2 as _delivery_pb2
from clearwell.v1 import forecast_pb2 as _forecast_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Trigger(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    TRIGGER_UNSPECIFIED: _ClassVar[Trigger]
    TRIGGER_SCHEDULE: _ClassVar[Trigger]
    TRIGGER_DRIFT: _ClassVar[Trigger]

class Outcome(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    OUTCOME_UNSPECIFIED: _ClassVar[Outcome]
    OUTCOME_ADOPTED: _ClassVar[Outcome]
    OUTCOME_NO_BETTER: _ClassVar[Outcome]
    OUTCOME_SUSPECT: _ClassVar[Outcome]
    OUTCOME_REJECTED: _ClassVar[Outcome]
    OUTCOME_FAILED: _ClassVar[Outcome]
    OUTCOME_WAITING: _ClassVar[Outcome]
TRIGGER_UNSPECIFIED: Trigger
TRIGGER_SCHEDULE: Trigger
TRIGGER_DRIFT: Trigger
OUTCOME_UNSPECIFIED: Outcome
OUTCOME_ADOPTED: Outcome
OUTCOME_NO_BETTER: Outcome
OUTCOME_SUSPECT: Outcome
OUTCOME_REJECTED: Outcome
OUTCOME_FAILED: Outcome
OUTCOME_WAITING: Outcome

class Parameters(_message.Message):
    __slots__ = ("plant", "version", "step", "time", "values", "serial", "basis", "pinned", "stamp")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    SERIAL_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    PINNED_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    plant: str
    version: int
    step: int
    time: _timestamp_pb2.Timestamp
    values: _containers.RepeatedCompositeFieldContainer[_forecast_pb2.Quantity]
    serial: int
    basis: int
    pinned: bool
    stamp: _delivery_pb2.Stamp
    def __init__(self, plant: _Optional[str] = ..., version: _Optional[int] = ..., step: _Optional[int] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., values: _Optional[_Iterable[_Union[_forecast_pb2.Quantity, _Mapping]]] = ..., serial: _Optional[int] = ..., basis: _Optional[int] = ..., pinned: _Optional[bool] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class Ledger(_message.Message):
    __slots__ = ("versions", "in_use", "pinned", "earlier", "last_attempt", "commands")
    VERSIONS_FIELD_NUMBER: _ClassVar[int]
    IN_USE_FIELD_NUMBER: _ClassVar[int]
    PINNED_FIELD_NUMBER: _ClassVar[int]
    EARLIER_FIELD_NUMBER: _ClassVar[int]
    LAST_ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    COMMANDS_FIELD_NUMBER: _ClassVar[int]
    versions: _containers.RepeatedCompositeFieldContainer[ParameterVersion]
    in_use: int
    pinned: bool
    earlier: _containers.RepeatedScalarFieldContainer[int]
    last_attempt: Attempt
    commands: int
    def __init__(self, versions: _Optional[_Iterable[_Union[ParameterVersion, _Mapping]]] = ..., in_use: _Optional[int] = ..., pinned: _Optional[bool] = ..., earlier: _Optional[_Iterable[int]] = ..., last_attempt: _Optional[_Union[Attempt, _Mapping]] = ..., commands: _Optional[int] = ...) -> None: ...

class ParameterVersion(_message.Message):
    __slots__ = ("version", "attempt", "values", "rejected", "outdated", "basis")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    ATTEMPT_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    REJECTED_FIELD_NUMBER: _ClassVar[int]
    OUTDATED_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    version: int
    attempt: Attempt
    values: _containers.RepeatedCompositeFieldContainer[FittedValue]
    rejected: bool
    outdated: bool
    basis: int
    def __init__(self, version: _Optional[int] = ..., attempt: _Optional[_Union[Attempt, _Mapping]] = ..., values: _Optional[_Iterable[_Union[FittedValue, _Mapping]]] = ..., rejected: _Optional[bool] = ..., outdated: _Optional[bool] = ..., basis: _Optional[int] = ...) -> None: ...

class FittedValue(_message.Message):
    __slots__ = ("name", "value", "low", "high", "unit", "identified")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    IDENTIFIED_FIELD_NUMBER: _ClassVar[int]
    name: str
    value: float
    low: float
    high: float
    unit: str
    identified: bool
    def __init__(self, name: _Optional[str] = ..., value: _Optional[float] = ..., low: _Optional[float] = ..., high: _Optional[float] = ..., unit: _Optional[str] = ..., identified: _Optional[bool] = ...) -> None: ...

class Attempt(_message.Message):
    __slots__ = ("time", "trigger", "outcome", "detail", "loss_before", "loss_after")
    TIME_FIELD_NUMBER: _ClassVar[int]
    TRIGGER_FIELD_NUMBER: _ClassVar[int]
    OUTCOME_FIELD_NUMBER: _ClassVar[int]
    DETAIL_FIELD_NUMBER: _ClassVar[int]
    LOSS_BEFORE_FIELD_NUMBER: _ClassVar[int]
    LOSS_AFTER_FIELD_NUMBER: _ClassVar[int]
    time: _timestamp_pb2.Timestamp
    trigger: Trigger
    outcome: Outcome
    detail: str
    loss_before: float
    loss_after: float
    def __init__(self, time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., trigger: _Optional[_Union[Trigger, str]] = ..., outcome: _Optional[_Union[Outcome, str]] = ..., detail: _Optional[str] = ..., loss_before: _Optional[float] = ..., loss_after: _Optional[float] = ...) -> None: ...

class Command(_message.Message):
    __slots__ = ("follows", "pin", "unpin", "roll_back")
    FOLLOWS_FIELD_NUMBER: _ClassVar[int]
    PIN_FIELD_NUMBER: _ClassVar[int]
    UNPIN_FIELD_NUMBER: _ClassVar[int]
    ROLL_BACK_FIELD_NUMBER: _ClassVar[int]
    follows: int
    pin: int
    unpin: bool
    roll_back: int
    def __init__(self, follows: _Optional[int] = ..., pin: _Optional[int] = ..., unpin: _Optional[bool] = ..., roll_back: _Optional[int] = ...) -> None: ...
