import datetime

from clearwell.v1 import alarms_pb2 as _alarms_pb2
from clearwell.v1 import calibration_pb2 as _calibration_pb2
from clearwell.v1 import control_pb2 as _control_pb2
from clearwell.v1 import forecast_pb2 as _forecast_pb2
from clearwell.v1 import inputs_pb2 as _inputs_pb2
from clearwell.v1 import training_pb2 as _training_pb2
from google.protobuf import timestamp_pb2 as _timestamp_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Refusal(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    REFUSAL_UNSPECIFIED: _ClassVar[Refusal]
    REFUSAL_INVALID: _ClassVar[Refusal]
    REFUSAL_TOO_EARLY: _ClassVar[Refusal]
    REFUSAL_FULL: _ClassVar[Refusal]
    REFUSAL_FAILED: _ClassVar[Refusal]
REFUSAL_UNSPECIFIED: Refusal
REFUSAL_INVALID: Refusal
REFUSAL_TOO_EARLY: Refusal
REFUSAL_FULL: Refusal
REFUSAL_FAILED: Refusal

class Question(_message.Message):
    __slots__ = ("id", "deadline", "submit", "latest", "scenario", "projection", "ledger", "command", "order", "actuators", "alarm_action", "alarms", "records", "set_aside", "resubmit", "plant_file", "handover", "signature")
    ID_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_FIELD_NUMBER: _ClassVar[int]
    SUBMIT_FIELD_NUMBER: _ClassVar[int]
    LATEST_FIELD_NUMBER: _ClassVar[int]
    SCENARIO_FIELD_NUMBER: _ClassVar[int]
    PROJECTION_FIELD_NUMBER: _ClassVar[int]
    LEDGER_FIELD_NUMBER: _ClassVar[int]
    COMMAND_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    ACTUATORS_FIELD_NUMBER: _ClassVar[int]
    ALARM_ACTION_FIELD_NUMBER: _ClassVar[int]
    ALARMS_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    SET_ASIDE_FIELD_NUMBER: _ClassVar[int]
    RESUBMIT_FIELD_NUMBER: _ClassVar[int]
    PLANT_FILE_FIELD_NUMBER: _ClassVar[int]
    HANDOVER_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    id: str
    deadline: _timestamp_pb2.Timestamp
    submit: _inputs_pb2.Readings
    latest: bool
    scenario: Scenario
    projection: Projection
    ledger: bool
    command: _calibration_pb2.Command
    order: _control_pb2.Order
    actuators: bool
    alarm_action: _alarms_pb2.AlarmAction
    alarms: bool
    records: _inputs_pb2.Readings
    set_aside: bool
    resubmit: bool
    plant_file: bool
    handover: _training_pb2.Handover
    signature: bytes
    def __init__(self, id: _Optional[str] = ..., deadline: _Optional[_Union[datetime.datetime, _timestamp_pb2.Timestamp, _Mapping]] = ..., submit: _Optional[_Union[_inputs_pb2.Readings, _Mapping]] = ..., latest: _Optional[bool] = ..., scenario: _Optional[_Union[Scenario, _Mapping]] = ..., projection: _Optional[_Union[Projection, _Mapping]] = ..., ledger: _Optional[bool] = ..., command: _Optional[_Union[_calibration_pb2.Command, _Mapping]] = ..., order: _Optional[_Union[_control_pb2.Order, _Mapping]] = ..., actuators: _Optional[bool] = ..., alarm_action: _Optional[_Union[_alarms_pb2.AlarmAction, _Mapping]] = ..., alarms: _Optional[bool] = ..., records: _Optional[_Union[_inputs_pb2.Readings, _Mapping]] = ..., set_aside: _Optional[bool] = ..., resubmit: _Optional[bool] = ..., plant_file: _Optional[bool] = ..., handover: _Optional[_Union[_training_pb2.Handover, _Mapping]] = ..., signature: _Optional[bytes] = ...) -> None: ...

class Scenario(_message.Message):
    __slots__ = ("dose", "water", "settings")
    DOSE_FIELD_NUMBER: _ClassVar[int]
    WATER_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_FIELD_NUMBER: _ClassVar[int]
    dose: float
    water: _containers.RepeatedCompositeFieldContainer[_forecast_pb2.Quantity]
    settings: _containers.RepeatedCompositeFieldContainer[_forecast_pb2.Quantity]
    def __init__(self, dose: _Optional[float] = ..., water: _Optional[_Iterable[_Union[_forecast_pb2.Quantity, _Mapping]]] = ..., settings: _Optional[_Iterable[_Union[_forecast_pb2.Quantity, _Mapping]]] = ...) -> None: ...

class Projection(_message.Message):
    __slots__ = ("step", "shift", "settled_shift")
    STEP_FIELD_NUMBER: _ClassVar[int]
    SHIFT_FIELD_NUMBER: _ClassVar[int]
    SETTLED_SHIFT_FIELD_NUMBER: _ClassVar[int]
    step: int
    shift: float
    settled_shift: float
    def __init__(self, step: _Optional[int] = ..., shift: _Optional[float] = ..., settled_shift: _Optional[float] = ...) -> None: ...

class Answer(_message.Message):
    __slots__ = ("id", "refusal", "reason", "forecast", "scenario", "settled", "ledger", "actuators", "setpoint", "alarms", "set_aside", "resubmitted", "plant_file")
    ID_FIELD_NUMBER: _ClassVar[int]
    REFUSAL_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    SCENARIO_FIELD_NUMBER: _ClassVar[int]
    SETTLED_FIELD_NUMBER: _ClassVar[int]
    LEDGER_FIELD_NUMBER: _ClassVar[int]
    ACTUATORS_FIELD_NUMBER: _ClassVar[int]
    SETPOINT_FIELD_NUMBER: _ClassVar[int]
    ALARMS_FIELD_NUMBER: _ClassVar[int]
    SET_ASIDE_FIELD_NUMBER: _ClassVar[int]
    RESUBMITTED_FIELD_NUMBER: _ClassVar[int]
    PLANT_FILE_FIELD_NUMBER: _ClassVar[int]
    id: str
    refusal: Refusal
    reason: str
    forecast: _forecast_pb2.Forecast
    scenario: _forecast_pb2.Forecast
    settled: float
    ledger: _calibration_pb2.Ledger
    actuators: _containers.RepeatedCompositeFieldContainer[_control_pb2.ActuatorState]
    setpoint: _control_pb2.Setpoint
    alarms: _containers.RepeatedCompositeFieldContainer[_alarms_pb2.Alarm]
    set_aside: _containers.RepeatedCompositeFieldContainer[_inputs_pb2.SetAside]
    resubmitted: int
    plant_file: PlantFile
    def __init__(self, id: _Optional[str] = ..., refusal: _Optional[_Union[Refusal, str]] = ..., reason: _Optional[str] = ..., forecast: _Optional[_Union[_forecast_pb2.Forecast, _Mapping]] = ..., scenario: _Optional[_Union[_forecast_pb2.Forecast, _Mapping]] = ..., settled: _Optional[float] = ..., ledger: _Optional[_Union[_calibration_pb2.Ledger, _Mapping]] = ..., actuators: _Optional[_Iterable[_Union[_control_pb2.ActuatorState, _Mapping]]] = ..., setpoint: _Optional[_Union[_control_pb2.Setpoint, _Mapping]] = ..., alarms: _Optional[_Iterable[_Union[_alarms_pb2.Alarm, _Mapping]]] = ..., set_aside: _Optional[_Iterable[_Union[_inputs_pb2.SetAside, _Mapping]]] = ..., resubmitted: _Optional[int] = ..., plant_file: _Optional[_Union[PlantFile, _Mapping]] = ...) -> None: ...

class PlantFile(_message.Message):
    __slots__ = ("text", "parameters")
    TEXT_FIELD_NUMBER: _ClassVar[int]
    PARAMETERS_FIELD_NUMBER: _ClassVar[int]
    text: str
    parameters: str
    def __init__(self, text: _Optional[str] = ..., parameters: _Optional[str] = ...) -> None: ...
