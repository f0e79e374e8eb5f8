import datetime

from clearwell.v1 import delivery_pb2 as _delivery_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Readings(_message.Message):
    __slots__ = ("plant", "readings", "lab_results", "expectations")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    READINGS_FIELD_NUMBER: _ClassVar[int]
    LAB_RESULTS_FIELD_NUMBER: _ClassVar[int]
    EXPECTATIONS_FIELD_NUMBER: _ClassVar[int]
    plant: str
    readings: _containers.RepeatedCompositeFieldContainer[Reading]
    lab_results: _containers.RepeatedCompositeFieldContainer[LabResult]
    expectations: _containers.RepeatedCompositeFieldContainer[Expectation]
    def __init__(self, plant: _Optional[str] = ..., readings: _Optional[_Iterable[_Union[Reading, _Mapping]]] = ..., lab_results: _Optional[_Iterable[_Union[LabResult, _Mapping]]] = ..., expectations: _Optional[_Iterable[_Union[Expectation, _Mapping]]] = ...) -> None: ...

class Reading(_message.Message):
    __slots__ = ("signal", "time", "value")
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    signal: str
    time: _timestamp_pb2.Timestamp
    value: float
    def __init__(self, signal: _Optional[str] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., value: _Optional[float] = ...) -> None: ...

class LabResult(_message.Message):
    __slots__ = ("analyte", "sampled", "reported", "value", "below_detection", "confirmed")
    ANALYTE_FIELD_NUMBER: _ClassVar[int]
    SAMPLED_FIELD_NUMBER: _ClassVar[int]
    REPORTED_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    BELOW_DETECTION_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_FIELD_NUMBER: _ClassVar[int]
    analyte: str
    sampled: _timestamp_pb2.Timestamp
    reported: _timestamp_pb2.Timestamp
    value: float
    below_detection: bool
    confirmed: bool
    def __init__(self, analyte: _Optional[str] = ..., sampled: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., reported: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., value: _Optional[float] = ..., below_detection: _Optional[bool] = ..., confirmed: _Optional[bool] = ...) -> None: ...

class Expectation(_message.Message):
    __slots__ = ("signal", "issued", "time", "value")
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    ISSUED_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    signal: str
    issued: _timestamp_pb2.Timestamp
    time: _timestamp_pb2.Timestamp
    value: float
    def __init__(self, signal: _Optional[str] = ..., issued: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., value: _Optional[float] = ...) -> None: ...

class Tick(_message.Message):
    __slots__ = ("plant", "time", "framed")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    FRAMED_FIELD_NUMBER: _ClassVar[int]
    plant: str
    time: _timestamp_pb2.Timestamp
    framed: bool
    def __init__(self, plant: _Optional[str] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., framed: _Optional[bool] = ...) -> None: ...

class Feed(_message.Message):
    __slots__ = ("readings", "tick", "draw", "settings", "stamp")
    READINGS_FIELD_NUMBER: _ClassVar[int]
    TICK_FIELD_NUMBER: _ClassVar[int]
    DRAW_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    readings: Readings
    tick: Tick
    draw: int
    settings: int
    stamp: _delivery_pb2.Stamp
    def __init__(self, readings: _Optional[_Union[Readings, _Mapping]] = ..., tick: _Optional[_Union[Tick, _Mapping]] = ..., draw: _Optional[int] = ..., settings: _Optional[int] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class Accepted(_message.Message):
    __slots__ = ("readings", "late", "stamp")
    READINGS_FIELD_NUMBER: _ClassVar[int]
    LATE_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    readings: Readings
    late: _containers.RepeatedCompositeFieldContainer[Reading]
    stamp: _delivery_pb2.Stamp
    def __init__(self, readings: _Optional[_Union[Readings, _Mapping]] = ..., late: _Optional[_Iterable[_Union[Reading, _Mapping]]] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class SetAside(_message.Message):
    __slots__ = ("cause", "reason", "count", "first", "last", "sample")
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    COUNT_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    SAMPLE_FIELD_NUMBER: _ClassVar[int]
    cause: str
    reason: str
    count: int
    first: _timestamp_pb2.Timestamp
    last: _timestamp_pb2.Timestamp
    sample: bytes
    def __init__(self, cause: _Optional[str] = ..., reason: _Optional[str] = ..., count: _Optional[int] = ..., first: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., last: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., sample: _Optional[bytes] = ...) -> None: ...
