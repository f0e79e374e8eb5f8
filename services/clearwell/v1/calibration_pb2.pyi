import datetime

from clearwell.v1 import delivery_pb2 as _delivery_pb2
from clearwell.v1 import forecast_pb2 as _forecast_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Parameters(_message.Message):
    __slots__ = ("plant", "version", "step", "time", "values", "stamp")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    plant: str
    version: int
    step: int
    time: _timestamp_pb2.Timestamp
    values: _containers.RepeatedCompositeFieldContainer[_forecast_pb2.Quantity]
    stamp: _delivery_pb2.Stamp
    def __init__(self, plant: _Optional[str] = ..., version: _Optional[int] = ..., step: _Optional[int] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., values: _Optional[_Iterable[_Union[_forecast_pb2.Quantity, _Mapping]]] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...
