"""Online signals and the roles they play in the twin."""

from enum import StrEnum
from functools import cached_property
from typing import Literal, NamedTuple, Self

from pydantic import field_validator, model_validator

from clearwell.plant.fields import ColumnNames, Duration, Section
from clearwell.plant.units import Conversion, UnitError, conversion


class Role(StrEnum):
    """What a signal means to the model. `OTHER` signals inform only the corrector."""

    RESIDUAL = "residual"
    DOSE = "dose"
    FLOW = "flow"
    TEMPERATURE = "temperature"
    PH = "ph"
    ALKALINITY = "alkalinity"
    SUNLIGHT = "sunlight"
    OTHER = "other"


class _Measure(NamedTuple):
    unit: str  # used inside the services
    possible: tuple[float, float]  # the default range, in that unit
    examples: str


_INFINITY = float("inf")
_MEASURES = {
    Role.RESIDUAL: _Measure("mg/L", (0, 20), '"mg/L" or "ug/L"'),
    Role.DOSE: _Measure("mg/L", (0, 50), '"mg/L" or "g/m3"'),
    Role.FLOW: _Measure("m3/h", (0, _INFINITY), '"m3/h", "L/s", "ML/d" or "MGD"'),
    Role.TEMPERATURE: _Measure("degC", (-1, 45), '"degC" or "degF"'),
    Role.PH: _Measure("", (3, 11), ""),
    Role.ALKALINITY: _Measure("mg/L", (0, 1000), '"mg/L" (as CaCO3)'),
    Role.SUNLIGHT: _Measure("W/m2", (0, 1500), '"W/m2", or "MJ/m2/h" for hourly totals'),
}


class Signal(Section):
    """One online measurement or setting."""

    role: Role = Role.OTHER
    column: ColumnNames | None = None
    outlook_column: ColumnNames | None = None
    unit: str = ""
    range: tuple[float, float] | None = None
    zero_is_missing: bool = False
    spike_check: bool | None = None
    flat_after: Duration | Literal[False] | None = None
    stale_after: Duration | None = None

    @field_validator("range")
    @classmethod
    def _ascending(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] >= bounds[1]:
            raise ValueError("write it as [lowest, highest]")
        return bounds

    @model_validator(mode="after")
    def _unit_fits_role(self) -> Self:
        try:
            _ = self.to_internal
        except UnitError as error:
            problem = f"unit: {error}" if self.unit else "unit is missing"
            examples = _MEASURES[self.role].examples
            raise ValueError(f"{problem}; role {self.role} takes {examples}") from error
        return self

    @cached_property
    def internal_unit(self) -> str:
        """The unit of this signal's values in frames."""
        measure = _MEASURES.get(self.role)
        return measure.unit if measure and measure.unit else self.unit

    @cached_property
    def to_internal(self) -> Conversion:
        return conversion(self.unit, self.internal_unit)

    @cached_property
    def from_internal(self) -> Conversion:
        return conversion(self.internal_unit, self.unit)

    @cached_property
    def plausible(self) -> tuple[float, float]:
        """The range outside which a reading is a fault, in the internal unit."""
        if self.range is not None:
            return self.to_internal(self.range[0]), self.to_internal(self.range[1])
        measure = _MEASURES.get(self.role)
        return measure.possible if measure else (-_INFINITY, _INFINITY)
