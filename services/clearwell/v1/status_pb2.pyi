import datetime

from clearwell.v1 import alarms_pb2 as _alarms_pb2
from clearwell.v1 import frame_pb2 as _frame_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ServiceStatus(_message.Message):
    __slots__ = ("service", "shard", "shards", "time", "problem", "plants", "handled", "set_aside")
    SERVICE_FIELD_NUMBER: _ClassVar[int]
    SHARD_FIELD_NUMBER: _ClassVar[int]
    SHARDS_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    HANDLED_FIELD_NUMBER: _ClassVar[int]
    SET_ASIDE_FIELD_NUMBER: _ClassVar[int]
    service: str
    shard: int
    shards: int
    time: _timestamp_pb2.Timestamp
    problem: str
    plants: _containers.RepeatedCompositeFieldContainer[PlantStatus]
    handled: int
    set_aside: int
    def __init__(self, service: _Optional[str] = ..., shard: _Optional[int] = ..., shards: _Optional[int] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., problem: _Optional[str] = ..., plants: _Optional[_Iterable[_Union[PlantStatus, _Mapping]]] = ..., handled: _Optional[int] = ..., set_aside: _Optional[int] = ...) -> None: ...

class PlantStatus(_message.Message):
    __slots__ = ("plant", "handled", "spooled", "problem", "measurement", "alarms", "more_alarms", "pending_alarms", "note")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    HANDLED_FIELD_NUMBER: _ClassVar[int]
    SPOOLED_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    MEASUREMENT_FIELD_NUMBER: _ClassVar[int]
    ALARMS_FIELD_NUMBER: _ClassVar[int]
    MORE_ALARMS_FIELD_NUMBER: _ClassVar[int]
    PENDING_ALARMS_FIELD_NUMBER: _ClassVar[int]
    NOTE_FIELD_NUMBER: _ClassVar[int]
    plant: str
    handled: _timestamp_pb2.Timestamp
    spooled: int
    problem: str
    measurement: Measurement
    alarms: _containers.RepeatedCompositeFieldContainer[_alarms_pb2.Alarm]
    more_alarms: int
    pending_alarms: _containers.RepeatedScalarFieldContainer[str]
    note: str
    def __init__(self, plant: _Optional[str] = ..., handled: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., spooled: _Optional[int] = ..., problem: _Optional[str] = ..., measurement: _Optional[_Union[Measurement, _Mapping]] = ..., alarms: _Optional[_Iterable[_Union[_alarms_pb2.Alarm, _Mapping]]] = ..., more_alarms: _Optional[int] = ..., pending_alarms: _Optional[_Iterable[str]] = ..., note: _Optional[str] = ...) -> None: ...

class Measurement(_message.Message):
    __slots__ = ("signal", "value", "time", "quality", "stopped", "overdue")
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    QUALITY_FIELD_NUMBER: _ClassVar[int]
    STOPPED_FIELD_NUMBER: _ClassVar[int]
    OVERDUE_FIELD_NUMBER: _ClassVar[int]
    signal: str
    value: float
    time: _timestamp_pb2.Timestamp
    quality: _frame_pb2.Quality
    stopped: bool
    overdue: bool
    def __init__(self, signal: _Optional[str] = ..., value: _Optional[float] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., quality: _Optional[_Union[_frame_pb2.Quality, str]] = ..., stopped: _Optional[bool] = ..., overdue: _Optional[bool] = ...) -> None: ...
