import datetime

from clearwell.v1 import delivery_pb2 as _delivery_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Example(_message.Message):
    __slots__ = ("plant", "step", "features", "setting_effect", "error", "signal", "path", "stamp")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    SETTING_EFFECT_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    PATH_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    plant: str
    step: int
    features: _containers.RepeatedScalarFieldContainer[float]
    setting_effect: float
    error: float
    signal: str
    path: _containers.RepeatedScalarFieldContainer[float]
    stamp: _delivery_pb2.Stamp
    def __init__(self, plant: _Optional[str] = ..., step: _Optional[int] = ..., features: _Optional[_Iterable[float]] = ..., setting_effect: _Optional[float] = ..., error: _Optional[float] = ..., signal: _Optional[str] = ..., path: _Optional[_Iterable[float]] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class Correction(_message.Message):
    __slots__ = ("plant", "version", "step", "examples", "scaling", "linear", "network", "time", "signal", "forest", "path", "stamp")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    EXAMPLES_FIELD_NUMBER: _ClassVar[int]
    SCALING_FIELD_NUMBER: _ClassVar[int]
    LINEAR_FIELD_NUMBER: _ClassVar[int]
    NETWORK_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    FOREST_FIELD_NUMBER: _ClassVar[int]
    PATH_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    plant: str
    version: int
    step: int
    examples: int
    scaling: Scaling
    linear: Linear
    network: Network
    time: _timestamp_pb2.Timestamp
    signal: str
    forest: Forest
    path: _containers.RepeatedCompositeFieldContainer[Linear]
    stamp: _delivery_pb2.Stamp
    def __init__(self, plant: _Optional[str] = ..., version: _Optional[int] = ..., step: _Optional[int] = ..., examples: _Optional[int] = ..., scaling: _Optional[_Union[Scaling, _Mapping]] = ..., linear: _Optional[_Union[Linear, _Mapping]] = ..., network: _Optional[_Union[Network, _Mapping]] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., signal: _Optional[str] = ..., forest: _Optional[_Union[Forest, _Mapping]] = ..., path: _Optional[_Iterable[_Union[Linear, _Mapping]]] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class Handover(_message.Message):
    __slots__ = ("step", "checkpoints", "supplements", "layout", "stamp")
    class CheckpointsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: bytes
        def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...
    STEP_FIELD_NUMBER: _ClassVar[int]
    CHECKPOINTS_FIELD_NUMBER: _ClassVar[int]
    SUPPLEMENTS_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    step: int
    checkpoints: _containers.ScalarMap[str, bytes]
    supplements: bool
    layout: int
    stamp: _delivery_pb2.Stamp
    def __init__(self, step: _Optional[int] = ..., checkpoints: _Optional[_Mapping[str, bytes]] = ..., supplements: _Optional[bool] = ..., layout: _Optional[int] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class Backfill(_message.Message):
    __slots__ = ("steps", "stamp")
    STEPS_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    steps: int
    stamp: _delivery_pb2.Stamp
    def __init__(self, steps: _Optional[int] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class Forest(_message.Message):
    __slots__ = ("format", "depth", "features", "thresholds", "missing_goes_left", "values", "square_root")
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    DEPTH_FIELD_NUMBER: _ClassVar[int]
    FEATURES_FIELD_NUMBER: _ClassVar[int]
    THRESHOLDS_FIELD_NUMBER: _ClassVar[int]
    MISSING_GOES_LEFT_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    SQUARE_ROOT_FIELD_NUMBER: _ClassVar[int]
    format: int
    depth: int
    features: _containers.RepeatedScalarFieldContainer[int]
    thresholds: _containers.RepeatedScalarFieldContainer[float]
    missing_goes_left: _containers.RepeatedScalarFieldContainer[bool]
    values: _containers.RepeatedScalarFieldContainer[float]
    square_root: bool
    def __init__(self, format: _Optional[int] = ..., depth: _Optional[int] = ..., features: _Optional[_Iterable[int]] = ..., thresholds: _Optional[_Iterable[float]] = ..., missing_goes_left: _Optional[_Iterable[bool]] = ..., values: _Optional[_Iterable[float]] = ..., square_root: _Optional[bool] = ...) -> None: ...

class Scaling(_message.Message):
    __slots__ = ("centre", "spread", "lowest", "highest")
    CENTRE_FIELD_NUMBER: _ClassVar[int]
    SPREAD_FIELD_NUMBER: _ClassVar[int]
    LOWEST_FIELD_NUMBER: _ClassVar[int]
    HIGHEST_FIELD_NUMBER: _ClassVar[int]
    centre: _containers.RepeatedScalarFieldContainer[float]
    spread: _containers.RepeatedScalarFieldContainer[float]
    lowest: _containers.RepeatedScalarFieldContainer[float]
    highest: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, centre: _Optional[_Iterable[float]] = ..., spread: _Optional[_Iterable[float]] = ..., lowest: _Optional[_Iterable[float]] = ..., highest: _Optional[_Iterable[float]] = ...) -> None: ...

class Linear(_message.Message):
    __slots__ = ("weights", "offset", "gain")
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    OFFSET_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    weights: _containers.RepeatedScalarFieldContainer[float]
    offset: float
    gain: float
    def __init__(self, weights: _Optional[_Iterable[float]] = ..., offset: _Optional[float] = ..., gain: _Optional[float] = ...) -> None: ...

class Network(_message.Message):
    __slots__ = ("activation", "layers", "scale")
    ACTIVATION_FIELD_NUMBER: _ClassVar[int]
    LAYERS_FIELD_NUMBER: _ClassVar[int]
    SCALE_FIELD_NUMBER: _ClassVar[int]
    activation: str
    layers: _containers.RepeatedCompositeFieldContainer[Layer]
    scale: float
    def __init__(self, activation: _Optional[str] = ..., layers: _Optional[_Iterable[_Union[Layer, _Mapping]]] = ..., scale: _Optional[float] = ...) -> None: ...

class Layer(_message.Message):
    __slots__ = ("weights", "biases")
    WEIGHTS_FIELD_NUMBER: _ClassVar[int]
    BIASES_FIELD_NUMBER: _ClassVar[int]
    weights: _containers.RepeatedScalarFieldContainer[float]
    biases: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, weights: _Optional[_Iterable[float]] = ..., biases: _Optional[_Iterable[float]] = ...) -> None: ...
