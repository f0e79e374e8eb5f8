import datetime

from clearwell.v1 import alarms_pb2 as _alarms_pb2
from clearwell.v1 import control_pb2 as _control_pb2
from clearwell.v1 import delivery_pb2 as _delivery_pb2
from clearwell.v1 import frame_pb2 as _frame_pb2
from clearwell.v1 import inputs_pb2 as _inputs_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Quantity(_message.Message):
    __slots__ = ("name", "value", "spread")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    SPREAD_FIELD_NUMBER: _ClassVar[int]
    name: str
    value: float
    spread: float
    def __init__(self, name: _Optional[str] = ..., value: _Optional[float] = ..., spread: _Optional[float] = ...) -> None: ...

class Estimate(_message.Message):
    __slots__ = ("frame", "states", "conditions", "demand", "model_state", "disturbances", "parameter_version", "parameters", "estimates", "diagnosis", "stamp")
    FRAME_FIELD_NUMBER: _ClassVar[int]
    STATES_FIELD_NUMBER: _ClassVar[int]
    CONDITIONS_FIELD_NUMBER: _ClassVar[int]
    DEMAND_FIELD_NUMBER: _ClassVar[int]
    MODEL_STATE_FIELD_NUMBER: _ClassVar[int]
    DISTURBANCES_FIELD_NUMBER: _ClassVar[int]
    PARAMETER_VERSION_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    DIAGNOSIS_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    frame: _frame_pb2.Frame
    states: _containers.RepeatedCompositeFieldContainer[Quantity]
    conditions: _containers.RepeatedCompositeFieldContainer[Quantity]
    demand: float
    model_state: _containers.RepeatedScalarFieldContainer[float]
    disturbances: _containers.RepeatedScalarFieldContainer[float]
    parameter_version: int
    parameters: _containers.RepeatedCompositeFieldContainer[Quantity]
    estimates: _containers.RepeatedCompositeFieldContainer[SignalEstimate]
    diagnosis: _containers.RepeatedCompositeFieldContainer[_alarms_pb2.Condition]
    stamp: _delivery_pb2.Stamp
    def __init__(self, frame: _Optional[_Union[_frame_pb2.Frame, _Mapping]] = ..., states: _Optional[_Iterable[_Union[Quantity, _Mapping]]] = ..., conditions: _Optional[_Iterable[_Union[Quantity, _Mapping]]] = ..., demand: _Optional[float] = ..., model_state: _Optional[_Iterable[float]] = ..., disturbances: _Optional[_Iterable[float]] = ..., parameter_version: _Optional[int] = ..., parameters: _Optional[_Iterable[_Union[Quantity, _Mapping]]] = ..., estimates: _Optional[_Iterable[_Union[SignalEstimate, _Mapping]]] = ..., diagnosis: _Optional[_Iterable[_Union[_alarms_pb2.Condition, _Mapping]]] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class SignalEstimate(_message.Message):
    __slots__ = ("signal", "value", "low", "high", "unmeasured", "scored")
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    UNMEASURED_FIELD_NUMBER: _ClassVar[int]
    SCORED_FIELD_NUMBER: _ClassVar[int]
    signal: str
    value: float
    low: float
    high: float
    unmeasured: bool
    scored: bool
    def __init__(self, signal: _Optional[str] = ..., value: _Optional[float] = ..., low: _Optional[float] = ..., high: _Optional[float] = ..., unmeasured: _Optional[bool] = ..., scored: _Optional[bool] = ...) -> None: ...

class Prediction(_message.Message):
    __slots__ = ("frame", "value", "value_at_present_setting", "present", "previous", "drivers", "parameter_version", "dosing", "t10", "courses", "inputs", "planning", "estimates", "stamp")
    FRAME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    VALUE_AT_PRESENT_SETTING_FIELD_NUMBER: _ClassVar[int]
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_FIELD_NUMBER: _ClassVar[int]
    DRIVERS_FIELD_NUMBER: _ClassVar[int]
    PARAMETER_VERSION_FIELD_NUMBER: _ClassVar[int]
    DOSING_FIELD_NUMBER: _ClassVar[int]
    T10_FIELD_NUMBER: _ClassVar[int]
    COURSES_FIELD_NUMBER: _ClassVar[int]
    INPUTS_FIELD_NUMBER: _ClassVar[int]
    PLANNING_FIELD_NUMBER: _ClassVar[int]
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    frame: _frame_pb2.Frame
    value: float
    value_at_present_setting: float
    present: float
    previous: float
    drivers: _containers.RepeatedCompositeFieldContainer[Driver]
    parameter_version: int
    dosing: Dosing
    t10: float
    courses: _containers.RepeatedCompositeFieldContainer[Course]
    inputs: Inputs
    planning: Planning
    estimates: _containers.RepeatedCompositeFieldContainer[SignalEstimate]
    stamp: _delivery_pb2.Stamp
    def __init__(self, frame: _Optional[_Union[_frame_pb2.Frame, _Mapping]] = ..., value: _Optional[float] = ..., value_at_present_setting: _Optional[float] = ..., present: _Optional[float] = ..., previous: _Optional[float] = ..., drivers: _Optional[_Iterable[_Union[Driver, _Mapping]]] = ..., parameter_version: _Optional[int] = ..., dosing: _Optional[_Union[Dosing, _Mapping]] = ..., t10: _Optional[float] = ..., courses: _Optional[_Iterable[_Union[Course, _Mapping]]] = ..., inputs: _Optional[_Union[Inputs, _Mapping]] = ..., planning: _Optional[_Union[Planning, _Mapping]] = ..., estimates: _Optional[_Iterable[_Union[SignalEstimate, _Mapping]]] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ...) -> None: ...

class Planning(_message.Message):
    __slots__ = ("frame", "model_state", "settings", "factors", "parameters")
    FRAME_FIELD_NUMBER: _ClassVar[int]
    MODEL_STATE_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    FACTORS_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    frame: _frame_pb2.Frame
    model_state: _containers.RepeatedScalarFieldContainer[float]
    settings: _containers.RepeatedScalarFieldContainer[float]
    factors: _containers.RepeatedScalarFieldContainer[float]
    parameters: _containers.RepeatedCompositeFieldContainer[Quantity]
    def __init__(self, frame: _Optional[_Union[_frame_pb2.Frame, _Mapping]] = ..., model_state: _Optional[_Iterable[float]] = ..., settings: _Optional[_Iterable[float]] = ..., factors: _Optional[_Iterable[float]] = ..., parameters: _Optional[_Iterable[_Union[Quantity, _Mapping]]] = ...) -> None: ...

class Inputs(_message.Message):
    __slots__ = ("signals", "lab_results")
    SIGNALS_FIELD_NUMBER: _ClassVar[int]
    LAB_RESULTS_FIELD_NUMBER: _ClassVar[int]
    signals: _containers.RepeatedCompositeFieldContainer[InputCourse]
    lab_results: _containers.RepeatedCompositeFieldContainer[_inputs_pb2.LabResult]
    def __init__(self, signals: _Optional[_Iterable[_Union[InputCourse, _Mapping]]] = ..., lab_results: _Optional[_Iterable[_Union[_inputs_pb2.LabResult, _Mapping]]] = ...) -> None: ...

class InputCourse(_message.Message):
    __slots__ = ("signal", "measured", "expected", "stale")
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    MEASURED_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    STALE_FIELD_NUMBER: _ClassVar[int]
    signal: str
    measured: float
    expected: _containers.RepeatedScalarFieldContainer[float]
    stale: bool
    def __init__(self, signal: _Optional[str] = ..., measured: _Optional[float] = ..., expected: _Optional[_Iterable[float]] = ..., stale: _Optional[bool] = ...) -> None: ...

class Course(_message.Message):
    __slots__ = ("signal", "present", "previous", "values", "values_at_present_setting")
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    PREVIOUS_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    VALUES_AT_PRESENT_SETTING_FIELD_NUMBER: _ClassVar[int]
    signal: str
    present: float
    previous: float
    values: _containers.RepeatedScalarFieldContainer[float]
    values_at_present_setting: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, signal: _Optional[str] = ..., present: _Optional[float] = ..., previous: _Optional[float] = ..., values: _Optional[_Iterable[float]] = ..., values_at_present_setting: _Optional[_Iterable[float]] = ...) -> None: ...

class Dosing(_message.Message):
    __slots__ = ("state", "applied", "doses", "residuals", "present", "assumed", "committed", "reach", "assumed_by_lead")
    STATE_FIELD_NUMBER: _ClassVar[int]
    APPLIED_FIELD_NUMBER: _ClassVar[int]
    DOSES_FIELD_NUMBER: _ClassVar[int]
    RESIDUALS_FIELD_NUMBER: _ClassVar[int]
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    ASSUMED_FIELD_NUMBER: _ClassVar[int]
    COMMITTED_FIELD_NUMBER: _ClassVar[int]
    REACH_FIELD_NUMBER: _ClassVar[int]
    ASSUMED_BY_LEAD_FIELD_NUMBER: _ClassVar[int]
    state: _control_pb2.ActuatorState
    applied: float
    doses: _containers.RepeatedScalarFieldContainer[float]
    residuals: _containers.RepeatedScalarFieldContainer[float]
    present: float
    assumed: float
    committed: float
    reach: float
    assumed_by_lead: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, state: _Optional[_Union[_control_pb2.ActuatorState, _Mapping]] = ..., applied: _Optional[float] = ..., doses: _Optional[_Iterable[float]] = ..., residuals: _Optional[_Iterable[float]] = ..., present: _Optional[float] = ..., assumed: _Optional[float] = ..., committed: _Optional[float] = ..., reach: _Optional[float] = ..., assumed_by_lead: _Optional[_Iterable[float]] = ...) -> None: ...

class Driver(_message.Message):
    __slots__ = ("signal", "present", "ahead", "expected")
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    PRESENT_FIELD_NUMBER: _ClassVar[int]
    AHEAD_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    signal: str
    present: float
    ahead: float
    expected: float
    def __init__(self, signal: _Optional[str] = ..., present: _Optional[float] = ..., ahead: _Optional[float] = ..., expected: _Optional[float] = ...) -> None: ...

class Forecast(_message.Message):
    __slots__ = ("plant", "step", "issued", "time", "signal", "value", "low", "high", "correction_version", "members", "unusable", "parameter_version", "dosing", "footing", "stamp", "ct", "analyser", "stopped", "paths", "inputs", "planning", "estimates")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    ISSUED_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    CORRECTION_VERSION_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    UNUSABLE_FIELD_NUMBER: _ClassVar[int]
    PARAMETER_VERSION_FIELD_NUMBER: _ClassVar[int]
    DOSING_FIELD_NUMBER: _ClassVar[int]
    FOOTING_FIELD_NUMBER: _ClassVar[int]
    STAMP_FIELD_NUMBER: _ClassVar[int]
    CT_FIELD_NUMBER: _ClassVar[int]
    ANALYSER_FIELD_NUMBER: _ClassVar[int]
    STOPPED_FIELD_NUMBER: _ClassVar[int]
    PATHS_FIELD_NUMBER: _ClassVar[int]
    INPUTS_FIELD_NUMBER: _ClassVar[int]
    PLANNING_FIELD_NUMBER: _ClassVar[int]
    ESTIMATES_FIELD_NUMBER: _ClassVar[int]
    plant: str
    step: int
    issued: _timestamp_pb2.Timestamp
    time: _timestamp_pb2.Timestamp
    signal: str
    value: float
    low: float
    high: float
    correction_version: int
    members: _containers.RepeatedCompositeFieldContainer[Member]
    unusable: _containers.RepeatedScalarFieldContainer[str]
    parameter_version: int
    dosing: Dosing
    footing: Footing
    stamp: _delivery_pb2.Stamp
    ct: float
    analyser: _alarms_pb2.AnalyserState
    stopped: bool
    paths: _containers.RepeatedCompositeFieldContainer[Path]
    inputs: Inputs
    planning: Planning
    estimates: _containers.RepeatedCompositeFieldContainer[SignalEstimate]
    def __init__(self, plant: _Optional[str] = ..., step: _Optional[int] = ..., issued: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., time: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., signal: _Optional[str] = ..., value: _Optional[float] = ..., low: _Optional[float] = ..., high: _Optional[float] = ..., correction_version: _Optional[int] = ..., members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ..., unusable: _Optional[_Iterable[str]] = ..., parameter_version: _Optional[int] = ..., dosing: _Optional[_Union[Dosing, _Mapping]] = ..., footing: _Optional[_Union[Footing, _Mapping]] = ..., stamp: _Optional[_Union[_delivery_pb2.Stamp, _Mapping]] = ..., ct: _Optional[float] = ..., analyser: _Optional[_Union[_alarms_pb2.AnalyserState, _Mapping]] = ..., stopped: _Optional[bool] = ..., paths: _Optional[_Iterable[_Union[Path, _Mapping]]] = ..., inputs: _Optional[_Union[Inputs, _Mapping]] = ..., planning: _Optional[_Union[Planning, _Mapping]] = ..., estimates: _Optional[_Iterable[_Union[SignalEstimate, _Mapping]]] = ...) -> None: ...

class Path(_message.Message):
    __slots__ = ("signal", "points", "crossings", "members", "contributions")
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    POINTS_FIELD_NUMBER: _ClassVar[int]
    CROSSINGS_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    CONTRIBUTIONS_FIELD_NUMBER: _ClassVar[int]
    signal: str
    points: _containers.RepeatedCompositeFieldContainer[PathPoint]
    crossings: _containers.RepeatedCompositeFieldContainer[Crossing]
    members: _containers.RepeatedCompositeFieldContainer[Member]
    contributions: _containers.RepeatedCompositeFieldContainer[Quantity]
    def __init__(self, signal: _Optional[str] = ..., points: _Optional[_Iterable[_Union[PathPoint, _Mapping]]] = ..., crossings: _Optional[_Iterable[_Union[Crossing, _Mapping]]] = ..., members: _Optional[_Iterable[_Union[Member, _Mapping]]] = ..., contributions: _Optional[_Iterable[_Union[Quantity, _Mapping]]] = ...) -> None: ...

class PathPoint(_message.Message):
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

class Crossing(_message.Message):
    __slots__ = ("limit", "value", "chance", "expected", "beyond", "chance_by_point")
    LIMIT_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    CHANCE_FIELD_NUMBER: _ClassVar[int]
    EXPECTED_FIELD_NUMBER: _ClassVar[int]
    BEYOND_FIELD_NUMBER: _ClassVar[int]
    CHANCE_BY_POINT_FIELD_NUMBER: _ClassVar[int]
    limit: str
    value: float
    chance: float
    expected: _timestamp_pb2.Timestamp
    beyond: bool
    chance_by_point: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, limit: _Optional[str] = ..., value: _Optional[float] = ..., chance: _Optional[float] = ..., expected: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., beyond: _Optional[bool] = ..., chance_by_point: _Optional[_Iterable[float]] = ...) -> None: ...

class Footing(_message.Message):
    __slots__ = ("level", "half_width", "blind", "skilled")
    LEVEL_FIELD_NUMBER: _ClassVar[int]
    HALF_WIDTH_FIELD_NUMBER: _ClassVar[int]
    BLIND_FIELD_NUMBER: _ClassVar[int]
    SKILLED_FIELD_NUMBER: _ClassVar[int]
    level: float
    half_width: float
    blind: bool
    skilled: bool
    def __init__(self, level: _Optional[float] = ..., half_width: _Optional[float] = ..., blind: _Optional[bool] = ..., skilled: _Optional[bool] = ...) -> None: ...

class Member(_message.Message):
    __slots__ = ("name", "value", "weight")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    WEIGHT_FIELD_NUMBER: _ClassVar[int]
    name: str
    value: float
    weight: float
    def __init__(self, name: _Optional[str] = ..., value: _Optional[float] = ..., weight: _Optional[float] = ...) -> None: ...
