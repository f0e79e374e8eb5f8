"""The part of a plant file that all kinds of process share, checked and in working units."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import cached_property
from math import ceil
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.plant.actuators import Actuator, ActuatorLimits, check_actuator
from clearwell.plant.alarms import ALARMS, AlarmName, AlarmSettings, AlarmType, Safety
from clearwell.plant.clock import DAY, HOUR, Clock, known_zone
from clearwell.plant.fields import (
    Duration,
    Identifier,
    KeyedError,
    MilligramsPerLitre,
    Offset,
    Section,
    SignalNames,
)
from clearwell.plant.output_validation import check_outputs
from clearwell.plant.signals import STATUS_ROLES, Role, Signal
from clearwell.plant.sources import PolledSource, Source
from clearwell.plant.tables import LabTable, OnlineTable, OutlookTable
from clearwell.v1.alarms_pb2 import Condition
from clearwell.wording import did_you_mean, listed_few

FORMAT = 1
CALIBRATION_KEYS = ("calibration", "parameters_file")
# Shared code reads these of every plant, but only some kinds take them in a plant file.
_OPTIONAL_KEYS = ("limits", "safety", "lab", "actuators", *CALIBRATION_KEYS)
_QUERIED = 100  # times a lab analyte's usual value
_LEAST_USUAL_LAB_VALUE = 0.5  # mg/L; an analyte may be absent in one sample and not in the next
_MOST_HORIZON_STEPS = 1440
# A path has the first step and so many more lead times, or as many as keep them an hour apart.
_USUAL_LEADS, _MOST_LEADS = 24, 168
_MOST_TARGETS = 8


class Limits(Section):
    """The `[limits]` section: the band in which the target should stay, in mg/L."""

    floor: MilligramsPerLitre | None = None
    ceiling: MilligramsPerLitre | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor is not None and self.ceiling is not None and self.floor >= self.ceiling:
            raise ValueError("floor must be below ceiling")
        return self


class EstimatorSettings(Section):
    """The `[estimator]` section: how the model's state is estimated."""

    method: Literal["tracking", "paper", "held", "off"] = "tracking"


class CorrectorSettings(Section):
    """The `[corrector]` section: how the model's forecast errors are learned."""

    search: Literal["small", "paper", "linear"] = "small"
    retrain_every: Duration = timedelta(days=14)


class CalibrationSettings(Section):
    """The `[calibration]` section: which parameters are fitted, how and how often."""

    method: Literal["default", "paper"] = "default"
    fit: tuple[str, ...] = ()  # by default, the model's usual ones
    data: Literal["auto", "steady", "dynamic", "filtered"] = "auto"
    every: Duration | None = None  # between the calibrator's refits; without it there are none
    window: Duration | None = None  # of history to fit; the default depends on the kind of plant


class Plant(Section):
    """One treatment plant, as its plant file describes it.

    Each kind of process has a subclass, which adds its own sections and overrides the members at
    the end of this class. As they stand, they describe a kind that is neither calibrated nor
    controlled.
    """

    optional_keys: ClassVar[tuple[str, ...]] = ()  # those of `_OPTIONAL_KEYS` that the kind takes
    roles: ClassVar[tuple[Role, ...]] = ()  # that its signals may have; the first is the target's
    calibration_window: ClassVar[timedelta] = timedelta(days=90)  # the default history to fit
    # The keys that void a controller's state when they change, as pydantic's `include` takes them.
    # A checkpoint holds a hash of their values in this order.
    control_keys: ClassVar[dict[str, Any]] = {"limits": True, "actuators": True}
    # In the same form, the keys that bear on forecasts or advice and that the first release lacked.
    added_keys: ClassVar[dict[str, Any]] = {"safety": True, "alarms": True}
    # The keys of the model's section on which calibrated values do not depend.
    uncalibrated_keys: ClassVar[set[str]] = {"limits", "evaluation"}

    format: Literal[1]
    id: Identifier
    name: str = ""
    kind: str
    simulated: bool = False
    time_zone: str
    step: Duration
    step_offset: Offset = timedelta()
    horizon: Duration
    forecast: SignalNames = ()  # the targets, or in a kind that has its own, any further ones
    limits: Limits = Limits()
    signals: dict[Identifier, Signal] = Field(default_factory=dict)
    sources: dict[Identifier, Source] = Field(default_factory=dict)
    table: OnlineTable = OnlineTable()
    lab: LabTable | None = None
    outlook: OutlookTable = OutlookTable()
    estimator: EstimatorSettings = EstimatorSettings()
    corrector: CorrectorSettings = CorrectorSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    actuators: dict[Identifier, Actuator] = Field(default_factory=dict, max_length=8)
    alarms: dict[AlarmName, AlarmSettings] = Field(default_factory=dict)
    safety: Safety = Safety()
    parameters_file: str | None = None  # relative to the plant file
    _values: dict[str, float] = PrivateAttr(default_factory=dict)

    _known_zone = field_validator("time_zone")(known_zone)

    @classmethod
    def file_keys(cls) -> list[str]:
        """Return the top-level keys that a plant file of this kind may have."""
        return [k for k in cls.model_fields if k in cls.optional_keys or k not in _OPTIONAL_KEYS]

    @field_validator("step")
    @classmethod
    def _fits_the_calendar(cls, step: timedelta) -> timedelta:
        seconds = step.total_seconds()
        whole_days = seconds % DAY == 0
        period = DAY if seconds > HOUR else HOUR
        if seconds < 60 or not (whole_days or period % seconds == 0):
            raise ValueError(
                'must be at least "1 min" and divide an hour or a day evenly, or be whole days'
            )
        return step

    @model_validator(mode="after")
    def _horizon_is_whole_steps(self) -> Self:
        if self.horizon % self.step or self.horizon_steps > _MOST_HORIZON_STEPS:
            raise ValueError(
                f"horizon: must be a whole number of steps, {_MOST_HORIZON_STEPS} at most"
            )
        return self

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        self.check()
        self._check_references()
        self._check_targets()
        self._check_limits()
        for name in self.actuators:
            check_actuator(name, self.actuators, self.signals, self.step)
            self.check_actuator(name)
        if self.actuators:
            self.relied_on()
        check_outputs(self.id, self.sources, self.actuators)
        return self

    def _check_references(self) -> None:
        analytes = self.lab.analytes if self.lab else {}
        residual = self.named(Role.RESIDUAL)
        for table, entries in (("signals", self.signals), ("lab.analytes", analytes)):
            for name, entry in entries.items():
                if entry.checks is not None and entry.checks != residual:
                    fix = f'write checks = "{residual}"' if residual else "this plant has none"
                    problem = f"only the residual's analyser can be checked; {fix}"
                    raise KeyedError(f"{table}.{name}.checks", problem)

    def _check_targets(self) -> None:
        self.check_forecast_names()
        if len(self.targets) > _MOST_TARGETS:
            raise KeyedError("forecast", f"name {_MOST_TARGETS} signals at most")
        for name in self.targets:
            signal = self.signals[name]
            if signal.outlook_column is not None:
                raise KeyedError(f"signals.{name}", "the forecast cannot have an outlook_column")
            if name in self.actuators or signal.role is Role.DOSE or signal.is_safeguard:
                problem = f"{name} is a setting, a status or a second analyser, and is not forecast"
                raise KeyedError("forecast", problem)

    def check_forecast_names(self) -> None:
        """Raise KeyedError unless `forecast` names signals, each of them once."""
        for name in self.forecast:
            if name not in self.signals:
                known = f"[signals] has {listed_few(list(self.signals))}"
                fix = did_you_mean(name, self.signals, known)
                raise KeyedError("forecast", f"unknown signal; {fix}")
            if self.forecast.count(name) > 1:
                raise KeyedError("forecast", f"names {name} twice")

    def _check_limits(self) -> None:
        for name, signal in self.signals.items():
            for side in signal.limits:
                key = f"signals.{name}.{side}"
                if signal.role is Role.RESIDUAL or signal.checks:  # the dose is chosen by these
                    raise KeyedError(key, "a residual's limits belong in [limits]")
                if side in self._kind_limits.get(name, {}):
                    raise KeyedError(key, f"the plant file gives {name} a {side} already; keep one")
            limits, (lowest, highest) = self.limits_on(name), signal.plausible
            # A kind's own limits have their own objections, which do not refuse the file.
            is_checked = signal.range and (signal.limits or self.is_plain_target(name))
            for side, limit in limits.items():
                if is_checked and not lowest <= limit <= highest:
                    problem = f"does not take in the {side}, and readings outside it are faults"
                    raise KeyedError(f"signals.{name}.range", problem)
            if len(limits) == 2 and limits["floor"] >= limits["ceiling"]:
                raise KeyedError(f"signals.{name}", "floor must be below ceiling")

    @model_validator(mode="after")
    def _sources_feed_signals(self) -> Self:
        fed_by: dict[str, str] = {}
        for name, source in self.sources.items():
            if isinstance(source, PolledSource) and (source.interval or self.step) > self.step:
                raise ValueError(f"sources.{name}.interval: must be no longer than the step")
            for signal in source.tags:
                key = f"sources.{name}.tags.{signal}"
                if signal not in self.signals:
                    fix = did_you_mean(signal, self.signals, "add it to [signals]")
                    raise ValueError(f"{key}: unknown signal; {fix}")
                if fed_by.setdefault(signal, name) != name:
                    raise ValueError(f"{key}: sources.{fed_by[signal]} feeds it too; keep one")
        return self

    @cached_property
    def title(self) -> str:
        """The plant's name, or its id if it has none."""
        return self.name or self.id

    @cached_property
    def clock(self) -> Clock:
        """The plant's grid of steps."""
        return Clock(self.step, self.step_offset, self.time_zone)

    @cached_property
    def horizon_steps(self) -> int:
        """The forecast horizon, in steps."""
        return self.horizon // self.step

    @cached_property
    def target(self) -> str:
        """The name of the first signal to forecast, or "" if the plant file names none."""
        return self.find_target() or ""

    @cached_property
    def targets(self) -> tuple[str, ...]:
        """The names of all the signals to forecast, starting with `target`."""
        return tuple(dict.fromkeys(filter(None, (self.target, *self.forecast))))

    @cached_property
    def leads(self) -> tuple[int, ...]:
        """The lead times of a path, in steps: all to the horizon, or the first and an even few."""
        usual = min(ceil(self.horizon_steps / _USUAL_LEADS), HOUR // self.clock.step)
        stride = max(usual, ceil(self.horizon_steps / _MOST_LEADS))
        return tuple(sorted({1, *range(self.horizon_steps, 0, -stride)}))

    def limits_on(self, name: str) -> dict[str, float]:
        """Return a signal's "floor" and "ceiling" as far as it has them, in the unit of a frame."""
        limits = self.signals[name].limits | self._kind_limits.get(name, {})
        return {side: limits[side] for side in ("floor", "ceiling") if side in limits}

    @cached_property
    def _kind_limits(self) -> dict[str, dict[str, float]]:
        """The limits that stand outside the signals' own entries, by signal."""
        stated = self.target_limits().items()
        sides = {k if k == "floor" else "ceiling": v for k, v in stated if v is not None}
        limits = {self.target: sides}
        for name, (_, ceiling) in self.ranked_ceilings().items():
            limits.setdefault(name, {})["ceiling"] = ceiling
        return limits

    @cached_property
    def has_controller(self) -> bool:
        """Whether the controller serves it: with its kind's advice, or else to warn of breaches."""
        return self.is_advised or any(map(self.limits_on, self.targets))

    def named(self, role: Role) -> str | None:
        """Return the name of the signal that has `role`, if any has."""
        return next((name for name, signal in self.signals.items() if signal.role is role), None)

    @property
    def units(self) -> dict[str, str]:
        """The plant file's unit of each signal and lab analyte, in which the history has them."""
        analytes = self.lab.analytes if self.lab else {}
        return {name: e.unit for entries in (analytes, self.signals) for name, e in entries.items()}

    def signal_index(self, name: str) -> int:
        """Return a signal's position in a frame, which is its column in an array of values."""
        return list(self.signals).index(name)

    def in_file_units(self, values: Floats) -> Floats:
        """Convert frames' values, which are along the last axis, to the plant file's units."""
        conversions = [signal.from_internal for signal in self.signals.values()]
        return values * [c.scale for c in conversions] + [c.offset for c in conversions]

    def is_plain_target(self, name: str) -> bool:
        """Say whether a signal is forecast only because it is named, and may be anything."""
        signal = self.signals[name]
        is_known = signal.is_analyser or signal.measures is not None
        return name in self.forecast and not is_known

    def shown(self, signal: str, value: float) -> str:
        """Return a frame's value as text in the plant file's unit, such as "0.50 mg/L"."""
        spec = self.signals[signal]
        stated = spec.from_internal(value)
        # Filtered water's turbidity would be 0.00 or 0.01 with two decimals.
        places = 2 if spec.unit == "mg/L" or abs(stated) >= 1 else 3
        return f"{stated:.{places}f} {spec.unit}".rstrip()

    def actuator_limits(self, name: str) -> ActuatorLimits:
        """Return an actuator's range and rate limits, in the unit of a frame."""
        return self.actuators[name].limits(self.signals[name])

    @property
    def dose_actuators(self) -> list[str]:
        """The names of the actuators that set a dose."""
        return [name for name in self.actuators if self.signals[name].role is Role.DOSE]

    @property
    def second_analysers(self) -> list[str]:
        """The names of the signals that check the target's analyser."""
        return [name for name, signal in self.signals.items() if signal.checks]

    @property
    def grab_samples(self) -> list[str]:
        """The names of the lab analytes that check the target's analyser."""
        return [name for name, a in self.lab.analytes.items() if a.checks] if self.lab else []

    def lab_query(self, analyte: str, value: float, last: float | None = None) -> float | None:
        """Return the usual value if a lab result is too far above it to be believed, all in mg/L.

        A slip between ug/L and mg/L makes a result a thousand times too large.
        """
        usual = self.usual_lab_value(analyte)
        if last is not None:
            usual = max(usual or _LEAST_USUAL_LAB_VALUE, last)
        return usual if usual and value > _QUERIED * usual else None

    @property
    def switches(self) -> set[str]:
        """The signals that are on or off: the statuses, and the actuators' manual switches."""
        names = (*map(self.named, STATUS_ROLES), *(a.manual for a in self.actuators.values()))
        return set(filter(None, names))

    def alarm_type(self, name: str) -> AlarmType:
        """Return how an alarm behaves at this plant."""
        return self.alarms[name].applied_to(ALARMS[name]) if name in self.alarms else ALARMS[name]

    @property
    def can_be_calibrated(self) -> bool:
        """Whether its kind has a model with parameters to fit."""
        return "calibration" in self.optional_keys

    @property
    def recalibrates(self) -> bool:
        """Whether the calibrator service looks after it. Without an estimator no model is run."""
        return self.calibration.every is not None and self.estimator.method != "off"

    @property
    def values(self) -> Mapping[str, float]:
        """The calibrated values that take the place of the file's own."""
        return self._values

    def ablated(self, method: Literal["off", "held"]) -> Self:
        """Return the plant with this estimator, for a run that only forecasts the horizon."""
        unadvised = {"actuators": {}, "limits": Limits()}
        plant = self.model_copy(update={"estimator": EstimatorSettings(method=method), **unadvised})
        # In place of the cached properties that came with the copy.
        vars(plant).update(leads=(self.horizon_steps,), has_controller=False, _kind_limits={})
        return plant

    def with_values(self, values: Mapping[str, float]) -> Self:
        """Return the plant with these calibrated values too. Raise InputError if one cannot be."""
        plant = self.model_copy()
        plant._values = {**self._values, **values}
        plant.apply_values()
        return plant

    # What a kind overrides.

    @property
    @abstractmethod
    def model_section(self) -> Section:
        """The section of the plant file that describes the process model."""

    @property
    @abstractmethod
    def model_name(self) -> str:
        """The name of the process model, such as "breakpoint" or "asm1"."""

    def find_target(self) -> str | None:
        """Return the name of the first signal to forecast."""
        return self.named(self.roles[0])

    def check(self) -> None:
        """Raise ValueError if the plant file does not describe a plant of this kind."""
        analytes = self.lab.analytes if self.lab else {}
        for table, entries in (("signals", self.signals), ("lab.analytes", analytes)):
            if name := next((name for name, entry in entries.items() if entry.measures), None):
                raise KeyedError(f"{table}.{name}.measures", "is for activated-sludge plants")
        for role in (role for role in Role if role is not Role.OTHER):
            names = [name for name, signal in self.signals.items() if signal.role is role]
            if names and role not in self.roles:
                usable = f"use {', '.join(self.roles)} or other" if self.roles else "give no role"
                raise KeyedError(f"signals.{names[0]}.role", f"in a {self.kind} plant, {usable}")
            if len(names) > 1:
                raise ValueError(
                    f'signals: {" and ".join(names)} each have role "{role}"; keep it on one'
                )
        if not self.target:
            raise ValueError(f'signals: give the signal to forecast role = "{self.roles[0]}"')

    def state_shape(self) -> dict[str, str]:
        """Return what must stay as it is for saved state to hold, beside the signals and model."""
        return {}

    def target_limits(self) -> dict[str, float | None]:
        """Return the kind's limits on the first target by name, in the unit of a frame."""
        return dict(self.limits)

    def ranked_ceilings(self) -> dict[str, tuple[int, float]]:
        """Return the rank, from 1, and the ceiling in a frame's unit of each signal with one."""
        return {}

    @property
    def ablation(self) -> Literal["off", "held"] | None:
        """The estimator's method in a replay's second run, which shows what the model adds."""
        return "off"

    def turnover(self, flow: float) -> float:
        """Return the residence times that pass in one step at `flow`, in m3/h or NaN if unknown."""
        return self.step / self.horizon

    def reference_conditions(self) -> dict[str, float]:
        """Return the conditions at which calibrated values hold, which parameters.toml records."""
        return {}

    def apply_values(self) -> None:
        """Bring a new copy's calibrated values into use. Raise InputError if one cannot be."""
        if self.values:
            raise InputError(f"a {self.kind} plant has no calibrated values")

    @property
    def is_advised(self) -> bool:
        """Whether the kind's own policy has anything to say about the plant."""
        return bool(self.actuators)

    @property
    def bar_to_automatic(self) -> str:
        """Why the plant file rules out automatic, or "" if it does not."""
        return ""

    def usual_lab_value(self, analyte: str) -> float | None:
        """Return an analyte's typical value in mg/L, if the kind knows one."""
        return None

    def implications(self, flow: float | None = None) -> list[str]:
        """Return what the plant file implies, in words. `flow` is the usual one, in m3/h."""
        return []

    def objections(self, flow: float | None = None) -> list[str]:
        """Return what is implausible in the plant file, each with its key. None is a refusal.

        With the usual `flow`, in m3/h, they include `flow_objection`.
        """
        return []

    def flow_objection(self, flow: float | None) -> str:
        """Return why the plant file is implausible at this usual flow in m3/h, or "" if not."""
        return ""

    def blind_spots(self) -> list[str]:
        """Return what the plant's instruments leave Clearwell unable to see, in words."""
        return []

    @property
    def further_analysers(self) -> list[str]:
        """The signals without a role that are checked as the target's analyser is."""
        return []

    def shortfalls(
        self, values: Floats, stopped: bool, holds: Callable[[str, str], bool]
    ) -> list[Condition]:
        """Return the alarm conditions that the kind works out from `trusted_values`, with no model.

        `holds` says whether the condition with a name and a signal held at the step before.
        """
        return []

    def check_actuator(self, name: str) -> None:
        """Raise KeyedError if the controller cannot move this signal."""
        raise KeyedError(f"actuators.{name}", f"nothing is moved in a {self.kind} plant")

    def relied_on(self) -> list[str]:
        """Return the signals without which the controller's setpoints are not to be trusted."""
        return [name for name in (self.target, self.named(Role.FLOW)) if name]
