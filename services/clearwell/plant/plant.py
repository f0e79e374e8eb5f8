"""The plant: everything a plant file says, checked and in working units."""

from collections.abc import Mapping
from datetime import timedelta
from difflib import get_close_matches
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY, HOUR, Clock, known_zone
from clearwell.plant.control import Actuator, ControlSettings, Prices, check_actuators
from clearwell.plant.fields import (
    CubicMetres,
    Duration,
    Identifier,
    KeyedError,
    MilligramsPerLitre,
    Offset,
    Section,
)
from clearwell.plant.kinds import KINDS
from clearwell.plant.kinds.kind import Kind
from clearwell.plant.settling import Settling
from clearwell.plant.signals import Role, Signal
from clearwell.plant.sludge import Sludge
from clearwell.plant.sources import PolledSource, Source
from clearwell.plant.tables import LabTable, OnlineTable, OutlookTable
from clearwell.plant.turbidity import Turbidity

if TYPE_CHECKING:
    from clearwell.models.sludge.works import Works

FORMAT = 1
_MOST_HORIZON_STEPS = 1440
# What a plant without signals has no use for, and may leave out.
_UNUSED_CLOCK = {"time_zone": "UTC", "step": "15 min", "horizon": "1 h"}


class Disinfection(Section):
    """The way from the dosing point to the residual analyser."""

    kinetics: Literal["simple", "breakpoint", "decay"] | None = None
    measures: Literal["free", "total"] = "free"
    volume: CubicMetres | None = None
    residence_time: Duration | None = None
    tanks_in_series: float = Field(10, ge=1, le=10_000)


class Limits(Section):
    """The band in which the residual should stay."""

    floor: MilligramsPerLitre | None = None
    ceiling: MilligramsPerLitre | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.floor is not None and self.ceiling is not None and self.floor >= self.ceiling:
            raise ValueError("floor must be below ceiling")
        return self


class EstimatorSettings(Section):
    method: Literal["tracking", "paper", "held", "off"] = "tracking"


class CorrectorSettings(Section):
    search: Literal["small", "paper", "linear"] = "small"
    retrain_every: Duration = timedelta(days=14)


class CalibrationSettings(Section):
    method: Literal["default", "paper"] = "default"
    fit: tuple[str, ...] = ()  # by default, the model's usual ones
    data: Literal["auto", "steady", "dynamic"] = "auto"
    every: Duration | None = None  # between the calibrator's refits; without it there are none
    window: Duration | None = None  # of history to fit; the default depends on the kind of plant


class Plant(Section):
    """One treatment plant, as its plant file describes it."""

    format: Literal[1]
    id: Identifier
    name: str = ""
    kind: Literal["disinfection", "activated-sludge", "settling", "turbidity"]
    simulated: bool = False
    time_zone: str
    step: Duration
    step_offset: Offset = timedelta()
    horizon: Duration
    disinfection: Disinfection = Disinfection()
    limits: Limits = Limits()
    sludge: Sludge | None = None
    settling: Settling = Settling()
    turbidity: Turbidity | None = None
    forecast: str | None = None  # the signal to forecast, where no role says so
    signals: dict[Identifier, Signal] = Field(default_factory=dict)
    sources: dict[Identifier, Source] = Field(default_factory=dict)
    table: OnlineTable = OnlineTable()
    lab: LabTable | None = None
    outlook: OutlookTable = OutlookTable()
    estimator: EstimatorSettings = EstimatorSettings()
    corrector: CorrectorSettings = CorrectorSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    actuators: dict[Identifier, Actuator] = Field(default_factory=dict, max_length=8)
    prices: Prices = Prices()
    control: ControlSettings = ControlSettings()
    parameters_file: str | None = None  # relative to the plant file
    _values: dict[str, float] = PrivateAttr(default_factory=dict)

    _known_zone = field_validator("time_zone")(known_zone)

    @model_validator(mode="before")
    @classmethod
    def _simulation_needs_no_clock(cls, document: Any) -> Any:
        simulated_only = "sludge" in document and "signals" not in document
        return _UNUSED_CLOCK | document if simulated_only else document

    @field_validator("step")
    @classmethod
    def _fits_the_calendar(cls, step: timedelta) -> timedelta:
        seconds = step.total_seconds()
        if seconds < 60 or (seconds % DAY and (DAY if seconds > HOUR else HOUR) % seconds):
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
        for key in sorted(self.model_fields_set.difference(self.process.keys)):
            if owners := [f'"{name}"' for name, kind in KINDS.items() if key in kind.keys]:
                raise KeyedError(key, f"belongs in a plant of kind {' or '.join(owners)}")
        self.process.check(self)
        check_actuators(self)
        return self

    @model_validator(mode="after")
    def _sources_feed_signals(self) -> Self:
        fed_by: dict[str, str] = {}
        for name, source in self.sources.items():
            if isinstance(source, PolledSource) and (source.interval or self.step) > self.step:
                raise ValueError(f"sources.{name}.interval: must be no longer than the step")
            for signal in source.tags:
                key = f"sources.{name}.tags.{signal}"
                if signal not in self.signals:
                    likely = get_close_matches(signal, self.signals, n=1)
                    fix = f"did you mean {likely[0]}?" if likely else "add it to [signals]"
                    raise ValueError(f"{key}: unknown signal; {fix}")
                if fed_by.setdefault(signal, name) != name:
                    raise ValueError(f"{key}: sources.{fed_by[signal]} feeds it too; keep one")
        return self

    @property
    def process(self) -> Kind:
        """What is particular to its kind."""
        return KINDS[self.kind]

    def in_file_units(self, values: Floats) -> Floats:
        """Convert frames' values, which are along the last axis."""
        back = [signal.from_internal for signal in self.signals.values()]
        return values * [c.scale for c in back] + [c.offset for c in back]

    def named(self, role: Role) -> str | None:
        """Return the name of the signal that has `role`, if any has."""
        return next((name for name, signal in self.signals.items() if signal.role is role), None)

    @cached_property
    def target(self) -> str:
        """The name of the signal to forecast."""
        return self.process.target(self) or ""

    @cached_property
    def kinetics(self) -> str:
        """The model's name."""
        return self.process.model(self)

    @property
    def recalibrates(self) -> bool:
        """Whether the calibrator service looks after it. Without an estimator no model is run."""
        return self.calibration.every is not None and self.estimator.method != "off"

    @property
    def values(self) -> Mapping[str, float]:
        """The calibrated values that take the place of the file's own."""
        return self._values

    def with_values(self, values: Mapping[str, float]) -> Self:
        """Return the plant with these calibrated values too. Raise InputError if one cannot be."""
        plant = self.model_copy()
        plant._values = {**self._values, **values}
        vars(plant).pop("works", None)
        self.process.check_values(plant)
        return plant

    @cached_property
    def works(self) -> "Works":
        """The activated-sludge plant."""
        if self.sludge is None:
            raise InputError(f'{self.id} is a plant of kind "{self.kind}", not "activated-sludge"')
        works = self.sludge.works
        return works.localised(self.values).changed(self.values) if self.values else works

    @cached_property
    def title(self) -> str:
        return self.name or self.id

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.step, self.step_offset, self.time_zone)

    @cached_property
    def horizon_steps(self) -> int:
        return self.horizon // self.step
