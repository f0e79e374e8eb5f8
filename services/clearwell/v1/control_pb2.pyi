import datetime

from clearwell.v1 import alarms_pb2 as _alarms_pb2
from clearwell.v1 import delivery_pb2 as _delivery_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Mode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    MODE_UNSPECIFIED: _ClassVar[Mode]
    MODE_OFF: _ClassVar[Mode]
    MODE_ADVISE: _ClassVar[Mode]
    MODE_AUTOMATIC: _ClassVar[Mode]
MODE_UNSPECIFIED: Mode
MODE_OFF: Mode
MODE_ADVISE: Mode
MODE_AUTOMATIC: Mode

class Setpoint(_message.Message):
    __slots__ = ("plant", "step", "time", "advice", "warnings", "figures", "priority", "conditions", "inactivation", "notes", "basis", "stamp")
    class FiguresEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    PLANT_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    ADVICE_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    FIGURES_FIELD_NUMBER: _ClassVar[int]
    PRIORITY_FIELD_NUMBER: _ClassVar[int]
    CONDITIONS_FIELD_NUMBER: _ClassVar[int]
    INACTIVATION_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    BASIS_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    plant: str
    step: int
    time: _timestamp_pb2.Timestamp
    advice: _containers.RepeatedCompositeFieldContainer[Advice]
    warnings: _containers.RepeatedScalarFieldContainer[str]
    figures: _containers.ScalarMap[str, float]
    priority: str
    conditions: _containers.RepeatedCompositeFieldContainer[_alarms_pb2.Condition]
    inactivation: _containers.RepeatedCompositeFieldContainer[Inactivation]
    notes: _containers.RepeatedScalarFieldContainer[str]
    basis: int
    stamp: _delivery_pb2.Stamp
    def __init__(self, plant: _Optional[str] = ..., step: _Optional[int] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., advice: _Optional[_Iterable[_Union[Advice, _Mapping]]] = ..., warnings: _Optional[_Iterable[str]] = ..., figures: _Optional[_Mapping[str, float]] = ..., priority: _Optional[str] = ..., conditions: _Optional[_Iterable[_Union[_alarms_pb2.Condition, _Mapping]]] = ..., inactivation: _Optional[_Iterable[_Union[Inactivation, _Mapping]]] = ..., notes: _Optional[_Iterable[str]] = ..., basis: _Optional[int] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class Inactivation(_message.Message):
    __slots__ = ("measure", "required", "measured", "forecast")
    MEASURE_FIELD_NUMBER: _ClassVar[int]
    REQUIRED_FIELD_NUMBER: _ClassVar[int]
    MEASURED_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    measure: str
    required: float
    measured: float
    forecast: _containers.RepeatedCompositeFieldContainer[InactivationPoint]
    def __init__(self, measure: _Optional[str] = ..., required: _Optional[float] = ..., measured: _Optional[float] = ..., forecast: _Optional[_Iterable[_Union[InactivationPoint, _Mapping]]] = ...) -> None: ...

class InactivationPoint(_message.Message):
    __slots__ = ("time", "value", "low", "high")
    TIME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    time: _timestamp_pb2.Timestamp
    value: float
    low: float
    high: float
    def __init__(self, time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., value: _Optional[float] = ..., low: _Optional[float] = ..., high: _Optional[float] = ...) -> None: ...

class Advice(_message.Message):
    __slots__ = ("actuator", "value", "centre", "reason")
    ACTUATOR_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    actuator: str
    value: float
    centre: float
    reason: str
    def __init__(self, actuator: _Optional[str] = ..., value: _Optional[float] = ..., centre: _Optional[float] = ..., reason: _Optional[str] = ...) -> None: ...

class Plan(_message.Message):
    __slots__ = ("step", "failure", "values", "free", "power", "highest", "cost", "sludge_values")
    STEP_FIELD_NUMBER: _ClassVar[int]
    FAILURE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    FREE_FIELD_NUMBER: _ClassVar[int]
    POWER_FIELD_NUMBER: _ClassVar[int]
    HIGHEST_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    SLUDGE_VALUES_FIELD_NUMBER: _ClassVar[int]
    step: int
    failure: str
    values: _containers.RepeatedScalarFieldContainer[float]
    free: _containers.RepeatedScalarFieldContainer[bool]
    power: _containers.RepeatedScalarFieldContainer[float]
    highest: _containers.RepeatedScalarFieldContainer[float]
    cost: float
    sludge_values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, step: _Optional[int] = ..., failure: _Optional[str] = ..., values: _Optional[_Iterable[float]] = ..., free: _Optional[_Iterable[bool]] = ..., power: _Optional[_Iterable[float]] = ..., highest: _Optional[_Iterable[float]] = ..., cost: _Optional[float] = ..., sludge_values: _Optional[_Iterable[float]] = ...) -> None: ...

class ActuatorState(_message.Message):
    __slots__ = ("actuator", "mode", "manual", "saturated", "fault", "commanded", "entries", "tripped")
    ACTUATOR_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    MANUAL_FIELD_NUMBER: _ClassVar[int]
    SATURATED_FIELD_NUMBER: _ClassVar[int]
    FAULT_FIELD_NUMBER: _ClassVar[int]
    COMMANDED_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    TRIPPED_FIELD_NUMBER: _ClassVar[int]
    actuator: str
    mode: Mode
    manual: bool
    saturated: bool
    fault: str
    commanded: float
    entries: int
    tripped: str
    def __init__(self, actuator: _Optional[str] = ..., mode: _Optional[_Union[Mode, str]] = ..., manual: _Optional[bool] = ..., saturated: _Optional[bool] = ..., fault: _Optional[str] = ..., commanded: _Optional[float] = ..., entries: _Optional[int] = ..., tripped: _Optional[str] = ...) -> None: ...

class Order(_message.Message):
    __slots__ = ("actuator", "mode", "operator", "follows")
    ACTUATOR_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    FOLLOWS_FIELD_NUMBER: _ClassVar[int]
    actuator: str
    mode: Mode
    operator: str
    follows: int
    def __init__(self, actuator: _Optional[str] = ..., mode: _Optional[_Union[Mode, str]] = ..., operator: _Optional[str] = ..., follows: _Optional[int] = ...) -> None: ...

class Watch(_message.Message):
    __slots__ = ("time",)
    TIME_FIELD_NUMBER: _ClassVar[int]
    time: _timestamp_pb2.Timestamp
    def __init__(self, time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class Write(_message.Message):
    __slots__ = ("plant", "actuator", "id", "value", "issued", "expires", "heartbeat")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    ACTUATOR_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    ISSUED_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_FIELD_NUMBER: _ClassVar[int]
    HEARTBEAT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    actuator: str
    id: int
    value: float
    issued: _timestamp_pb2.Timestamp
    expires: _timestamp_pb2.Timestamp
    heartbeat: int
    def __init__(self, plant: _Optional[str] = ..., actuator: _Optional[str] = ..., id: _Optional[int] = ..., value: _Optional[float] = ..., issued: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., expires: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., heartbeat: _Optional[int] = ...) -> None: ...

class Audit(_message.Message):
    __slots__ = ("plant", "actuator", "time", "number", "event", "detail", "mode", "value", "command", "operator", "stamp")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    ACTUATOR_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    EVENT_FIELD_NUMBER: _ClassVar[int]
    DETAIL_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    plant: str
    actuator: str
    time: _timestamp_pb2.Timestamp
    number: int
    event: str
    detail: str
    mode: Mode
    value: float
    command: int
    operator: str
    stamp: _delivery_pb2.Stamp
    def __init__(self, plant: _Optional[str] = ..., actuator: _Optional[str] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., number: _Optional[int] = ..., event: _Optional[str] = ..., detail: _Optional[str] = ..., mode: _Optional[_Union[Mode, str]] = ..., value: _Optional[float] = ..., command: _Optional[int] = ..., operator: _Optional[str] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...
