import datetime

from clearwell.v1 import alarms_pb2 as _alarms_pb2
from clearwell.v1 import calibration_pb2 as _calibration_pb2
from clearwell.v1 import control_pb2 as _control_pb2
from clearwell.v1 import forecast_pb2 as _forecast_pb2
from clearwell.v1 import inputs_pb2 as _inputs_pb2
from clearwell.v1 import status_pb2 as _status_pb2
from google.protobuf import duration_pb2 as _duration_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ReplicaState(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REPLICA_STATE_UNSPECIFIED: _ClassVar[ReplicaState]
    REPLICA_STATE_READY: _ClassVar[ReplicaState]
    REPLICA_STATE_NOT_READY: _ClassVar[ReplicaState]
    REPLICA_STATE_SILENT: _ClassVar[ReplicaState]
    REPLICA_STATE_MISSING: _ClassVar[ReplicaState]
REPLICA_STATE_UNSPECIFIED: ReplicaState
REPLICA_STATE_READY: ReplicaState
REPLICA_STATE_NOT_READY: ReplicaState
REPLICA_STATE_SILENT: ReplicaState
REPLICA_STATE_MISSING: ReplicaState

class GetForecastRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class GetForecastResponse(_message.Message):
    __slots__ = ("forecast",)
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    forecast: _forecast_pb2.Forecast
    def __init__(self, forecast: _Optional[_Union[_forecast_pb2.Forecast, _Mapping]] = ...) -> None: ...

class StreamForecastsRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class StreamForecastsResponse(_message.Message):
    __slots__ = ("forecast",)
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    forecast: _forecast_pb2.Forecast
    def __init__(self, forecast: _Optional[_Union[_forecast_pb2.Forecast, _Mapping]] = ...) -> None: ...

class WhatIfRequest(_message.Message):
    __slots__ = ("plant", "dose", "water", "settings")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    DOSE_FIELD_NUMBER: _ClassVar[int]
    WATER_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    plant: str
    dose: float
    water: _containers.RepeatedCompositeFieldContainer[_forecast_pb2.Quantity]
    settings: _containers.RepeatedCompositeFieldContainer[_forecast_pb2.Quantity]
    def __init__(self, plant: _Optional[str] = ..., dose: _Optional[float] = ..., water: _Optional[_Iterable[_Union[_forecast_pb2.Quantity, _Mapping]]] = ..., settings: _Optional[_Iterable[_Union[_forecast_pb2.Quantity, _Mapping]]] = ...) -> None: ...

class WhatIfResponse(_message.Message):
    __slots__ = ("baseline", "scenario", "settled")
    BASELINE_FIELD_NUMBER: _ClassVar[int]
    SCENARIO_FIELD_NUMBER: _ClassVar[int]
    SETTLED_FIELD_NUMBER: _ClassVar[int]
    baseline: _forecast_pb2.Forecast
    scenario: _forecast_pb2.Forecast
    settled: float
    def __init__(self, baseline: _Optional[_Union[_forecast_pb2.Forecast, _Mapping]] = ..., scenario: _Optional[_Union[_forecast_pb2.Forecast, _Mapping]] = ..., settled: _Optional[float] = ...) -> None: ...

class SubmitLabSampleRequest(_message.Message):
    __slots__ = ("plant", "sampled", "reported", "results")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    SAMPLED_FIELD_NUMBER: _ClassVar[int]
    REPORTED_FIELD_NUMBER: _ClassVar[int]
    RESULTS_FIELD_NUMBER: _ClassVar[int]
    plant: str
    sampled: _timestamp_pb2.Timestamp
    reported: _timestamp_pb2.Timestamp
    results: _containers.RepeatedCompositeFieldContainer[AnalyteResult]
    def __init__(self, plant: _Optional[str] = ..., sampled: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., reported: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., results: _Optional[_Iterable[_Union[AnalyteResult, _Mapping]]] = ...) -> None: ...

class AnalyteResult(_message.Message):
    __slots__ = ("analyte", "value", "below_detection", "confirmed")
    ANALYTE_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    BELOW_DETECTION_FIELD_NUMBER: _ClassVar[int]
    CONFIRMED_FIELD_NUMBER: _ClassVar[int]
    analyte: str
    value: float
    below_detection: bool
    confirmed: bool
    def __init__(self, analyte: _Optional[str] = ..., value: _Optional[float] = ..., below_detection: _Optional[bool] = ..., confirmed: _Optional[bool] = ...) -> None: ...

class SubmitLabSampleResponse(_message.Message):
    __slots__ = ("reported",)
    REPORTED_FIELD_NUMBER: _ClassVar[int]
    reported: _timestamp_pb2.Timestamp
    def __init__(self, reported: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ...) -> None: ...

class ListParametersRequest(_message.Message):
    __slots__ = ("plant", "export_version")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    EXPORT_VERSION_FIELD_NUMBER: _ClassVar[int]
    plant: str
    export_version: int
    def __init__(self, plant: _Optional[str] = ..., export_version: _Optional[int] = ...) -> None: ...

class ListParametersResponse(_message.Message):
    __slots__ = ("ledger", "parameters_toml")
    LEDGER_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_TOML_FIELD_NUMBER: _ClassVar[int]
    ledger: _calibration_pb2.Ledger
    parameters_toml: str
    def __init__(self, ledger: _Optional[_Union[_calibration_pb2.Ledger, _Mapping]] = ..., parameters_toml: _Optional[str] = ...) -> None: ...

class PinParametersRequest(_message.Message):
    __slots__ = ("plant", "version")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    plant: str
    version: int
    def __init__(self, plant: _Optional[str] = ..., version: _Optional[int] = ...) -> None: ...

class PinParametersResponse(_message.Message):
    __slots__ = ("ledger",)
    LEDGER_FIELD_NUMBER: _ClassVar[int]
    ledger: _calibration_pb2.Ledger
    def __init__(self, ledger: _Optional[_Union[_calibration_pb2.Ledger, _Mapping]] = ...) -> None: ...

class UnpinParametersRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class UnpinParametersResponse(_message.Message):
    __slots__ = ("ledger",)
    LEDGER_FIELD_NUMBER: _ClassVar[int]
    ledger: _calibration_pb2.Ledger
    def __init__(self, ledger: _Optional[_Union[_calibration_pb2.Ledger, _Mapping]] = ...) -> None: ...

class RollBackParametersRequest(_message.Message):
    __slots__ = ("plant", "version")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    VERSION_FIELD_NUMBER: _ClassVar[int]
    plant: str
    version: int
    def __init__(self, plant: _Optional[str] = ..., version: _Optional[int] = ...) -> None: ...

class RollBackParametersResponse(_message.Message):
    __slots__ = ("ledger",)
    LEDGER_FIELD_NUMBER: _ClassVar[int]
    ledger: _calibration_pb2.Ledger
    def __init__(self, ledger: _Optional[_Union[_calibration_pb2.Ledger, _Mapping]] = ...) -> None: ...

class GetAdviceRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class GetAdviceResponse(_message.Message):
    __slots__ = ("setpoint",)
    SETPOINT_FIELD_NUMBER: _ClassVar[int]
    setpoint: _control_pb2.Setpoint
    def __init__(self, setpoint: _Optional[_Union[_control_pb2.Setpoint, _Mapping]] = ...) -> None: ...

class GetActuatorsRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class GetActuatorsResponse(_message.Message):
    __slots__ = ("actuators",)
    ACTUATORS_FIELD_NUMBER: _ClassVar[int]
    actuators: _containers.RepeatedCompositeFieldContainer[_control_pb2.ActuatorState]
    def __init__(self, actuators: _Optional[_Iterable[_Union[_control_pb2.ActuatorState, _Mapping]]] = ...) -> None: ...

class SetModeRequest(_message.Message):
    __slots__ = ("plant", "actuator", "mode", "operator")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    ACTUATOR_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    plant: str
    actuator: str
    mode: _control_pb2.Mode
    operator: str
    def __init__(self, plant: _Optional[str] = ..., actuator: _Optional[str] = ..., mode: _Optional[_Union[_control_pb2.Mode, str]] = ..., operator: _Optional[str] = ...) -> None: ...

class SetModeResponse(_message.Message):
    __slots__ = ("actuator",)
    ACTUATOR_FIELD_NUMBER: _ClassVar[int]
    actuator: _control_pb2.ActuatorState
    def __init__(self, actuator: _Optional[_Union[_control_pb2.ActuatorState, _Mapping]] = ...) -> None: ...

class ListAlarmsRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class ListAlarmsResponse(_message.Message):
    __slots__ = ("plants",)
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    plants: _containers.RepeatedCompositeFieldContainer[PlantAlarms]
    def __init__(self, plants: _Optional[_Iterable[_Union[PlantAlarms, _Mapping]]] = ...) -> None: ...

class PlantAlarms(_message.Message):
    __slots__ = ("plant", "time_zone", "alarms", "actions", "problem")
    class ActionsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    PLANT_FIELD_NUMBER: _ClassVar[int]
    TIME_ZONE_FIELD_NUMBER: _ClassVar[int]
    ALARMS_FIELD_NUMBER: _ClassVar[int]
    ACTIONS_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    plant: str
    time_zone: str
    alarms: _containers.RepeatedCompositeFieldContainer[_alarms_pb2.Alarm]
    actions: _containers.ScalarMap[str, str]
    problem: str
    def __init__(self, plant: _Optional[str] = ..., time_zone: _Optional[str] = ..., alarms: _Optional[_Iterable[_Union[_alarms_pb2.Alarm, _Mapping]]] = ..., actions: _Optional[_Mapping[str, str]] = ..., problem: _Optional[str] = ...) -> None: ...

class AcknowledgeAlarmRequest(_message.Message):
    __slots__ = ("plant", "name", "signal", "operator", "reason")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    plant: str
    name: str
    signal: str
    operator: str
    reason: str
    def __init__(self, plant: _Optional[str] = ..., name: _Optional[str] = ..., signal: _Optional[str] = ..., operator: _Optional[str] = ..., reason: _Optional[str] = ...) -> None: ...

class AcknowledgeAlarmResponse(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: PlantAlarms
    def __init__(self, plant: _Optional[_Union[PlantAlarms, _Mapping]] = ...) -> None: ...

class ShelveAlarmRequest(_message.Message):
    __slots__ = ("plant", "name", "signal", "operator", "reason", "duration")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    SIGNAL_FIELD_NUMBER: _ClassVar[int]
    OPERATOR_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    DURATION_FIELD_NUMBER: _ClassVar[int]
    plant: str
    name: str
    signal: str
    operator: str
    reason: str
    duration: _duration_pb2.Duration
    def __init__(self, plant: _Optional[str] = ..., name: _Optional[str] = ..., signal: _Optional[str] = ..., operator: _Optional[str] = ..., reason: _Optional[str] = ..., duration: _Optional[_Union[datetime.timedelta, _duration_pb2.Duration, _Mapping]] = ...) -> None: ...

class ShelveAlarmResponse(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: PlantAlarms
    def __init__(self, plant: _Optional[_Union[PlantAlarms, _Mapping]] = ...) -> None: ...

class GetStatusRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class GetStatusResponse(_message.Message):
    __slots__ = ("healthy", "replicas", "plants", "all_is_well", "file_errors")
    HEALTHY_FIELD_NUMBER: _ClassVar[int]
    REPLICAS_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    ALL_IS_WELL_FIELD_NUMBER: _ClassVar[int]
    FILE_ERRORS_FIELD_NUMBER: _ClassVar[int]
    healthy: bool
    replicas: _containers.RepeatedCompositeFieldContainer[ReplicaSummary]
    plants: _containers.RepeatedCompositeFieldContainer[PlantSummary]
    all_is_well: bool
    file_errors: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, healthy: _Optional[bool] = ..., replicas: _Optional[_Iterable[_Union[ReplicaSummary, _Mapping]]] = ..., plants: _Optional[_Iterable[_Union[PlantSummary, _Mapping]]] = ..., all_is_well: _Optional[bool] = ..., file_errors: _Optional[_Iterable[str]] = ...) -> None: ...

class ReplicaSummary(_message.Message):
    __slots__ = ("service", "shard", "shards", "state", "last_heard", "problem", "handled", "set_aside")
    SERVICE_FIELD_NUMBER: _ClassVar[int]
    SHARD_FIELD_NUMBER: _ClassVar[int]
    SHARDS_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    LAST_HEARD_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    HANDLED_FIELD_NUMBER: _ClassVar[int]
    SET_ASIDE_FIELD_NUMBER: _ClassVar[int]
    service: str
    shard: int
    shards: int
    state: ReplicaState
    last_heard: _timestamp_pb2.Timestamp
    problem: str
    handled: int
    set_aside: int
    def __init__(self, service: _Optional[str] = ..., shard: _Optional[int] = ..., shards: _Optional[int] = ..., state: _Optional[_Union[ReplicaState, str]] = ..., last_heard: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., problem: _Optional[str] = ..., handled: _Optional[int] = ..., set_aside: _Optional[int] = ...) -> None: ...

class PlantSummary(_message.Message):
    __slots__ = ("plant", "name", "time_zone", "problems", "spooled", "forecast", "unit", "measurement", "alarms", "more_alarms", "unchecked", "notes", "analytes")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    TIME_ZONE_FIELD_NUMBER: _ClassVar[int]
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    SPOOLED_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    UNIT_FIELD_NUMBER: _ClassVar[int]
    MEASUREMENT_FIELD_NUMBER: _ClassVar[int]
    ALARMS_FIELD_NUMBER: _ClassVar[int]
    MORE_ALARMS_FIELD_NUMBER: _ClassVar[int]
    UNCHECKED_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    ANALYTES_FIELD_NUMBER: _ClassVar[int]
    plant: str
    name: str
    time_zone: str
    problems: _containers.RepeatedScalarFieldContainer[str]
    spooled: int
    forecast: _forecast_pb2.Forecast
    unit: str
    measurement: _status_pb2.Measurement
    alarms: _containers.RepeatedCompositeFieldContainer[_alarms_pb2.Alarm]
    more_alarms: int
    unchecked: _containers.RepeatedScalarFieldContainer[str]
    notes: _containers.RepeatedScalarFieldContainer[str]
    analytes: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, plant: _Optional[str] = ..., name: _Optional[str] = ..., time_zone: _Optional[str] = ..., problems: _Optional[_Iterable[str]] = ..., spooled: _Optional[int] = ..., forecast: _Optional[_Union[_forecast_pb2.Forecast, _Mapping]] = ..., unit: _Optional[str] = ..., measurement: _Optional[_Union[_status_pb2.Measurement, _Mapping]] = ..., alarms: _Optional[_Iterable[_Union[_alarms_pb2.Alarm, _Mapping]]] = ..., more_alarms: _Optional[int] = ..., unchecked: _Optional[_Iterable[str]] = ..., notes: _Optional[_Iterable[str]] = ..., analytes: _Optional[_Iterable[str]] = ...) -> None: ...

class StoreRecordsRequest(_message.Message):
    __slots__ = ("records", "units")
    class UnitsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    UNITS_FIELD_NUMBER: _ClassVar[int]
    records: _inputs_pb2.Readings
    units: _containers.ScalarMap[str, str]
    def __init__(self, records: _Optional[_Union[_inputs_pb2.Readings, _Mapping]] = ..., units: _Optional[_Mapping[str, str]] = ...) -> None: ...

class StoreRecordsResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class WarmStartRequest(_message.Message):
    __slots__ = ("plant", "piece", "layout")
    PLANT_FIELD_NUMBER: _ClassVar[int]
    PIECE_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    piece: bytes
    layout: int
    def __init__(self, plant: _Optional[str] = ..., piece: _Optional[bytes] = ..., layout: _Optional[int] = ...) -> None: ...

class WarmStartResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListSetAsideRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class ListSetAsideResponse(_message.Message):
    __slots__ = ("set_aside", "time_zone")
    SET_ASIDE_FIELD_NUMBER: _ClassVar[int]
    TIME_ZONE_FIELD_NUMBER: _ClassVar[int]
    set_aside: _containers.RepeatedCompositeFieldContainer[_inputs_pb2.SetAside]
    time_zone: str
    def __init__(self, set_aside: _Optional[_Iterable[_Union[_inputs_pb2.SetAside, _Mapping]]] = ..., time_zone: _Optional[str] = ...) -> None: ...

class ResubmitSetAsideRequest(_message.Message):
    __slots__ = ("plant",)
    PLANT_FIELD_NUMBER: _ClassVar[int]
    plant: str
    def __init__(self, plant: _Optional[str] = ...) -> None: ...

class ResubmitSetAsideResponse(_message.Message):
    __slots__ = ("resubmitted",)
    RESUBMITTED_FIELD_NUMBER: _ClassVar[int]
    resubmitted: int
    def __init__(self, resubmitted: _Optional[int] = ...) -> None: ...
