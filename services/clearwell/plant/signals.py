"""Online signals and the roles they play in the twin."""

import re
from enum import StrEnum
from functools import cached_property
from math import inf
from typing import Any, Literal, NamedTuple, Self

from pydantic import StrictFloat, ValidationInfo, field_validator, model_validator

from clearwell.plant.fields import Accuracy, ColumnNames, Duration, Identifier, Section
from clearwell.plant.units import Conversion, UnitError, conversion, magnitude


class Role(StrEnum):
    """What a signal means to the model. `OTHER` signals inform only the corrector."""

    RESIDUAL = "residual"
    DOSE = "dose"
    FLOW = "flow"
    TEMPERATURE = "temperature"
    PH = "ph"
    ALKALINITY = "alkalinity"
    SUNLIGHT = "sunlight"
    INLET = "inlet"
    OUTLET = "outlet"
    ANALYSER_MAINTENANCE = "analyser_maintenance"
    SAMPLE_FLOW_LOST = "sample_flow_lost"
    PUMP_FAULT = "pump_fault"
    PLANT_STOPPED = "plant_stopped"
    OTHER = "other"


# Switches, which are not zero while what they name is so.
STATUS_ROLES = (
    Role.ANALYSER_MAINTENANCE,
    Role.SAMPLE_FLOW_LOST,
    Role.PUMP_FAULT,
    Role.PLANT_STOPPED,
)


class _Quantity(NamedTuple):
    """A physical quantity: its internal unit, its possible range and the units to suggest."""

    unit: str  # used inside the services
    possible: tuple[float, float]  # the default range, in that unit
    examples: str


_SOLIDS = _Quantity("mg/L", (0, 100_000), '"mg/L", "g/m3" or, for turbidity, "NTU"')
# No factor turns turbidity into solids, so it stays in its own unit.
_TURBIDITY = _Quantity("", (0, 100_000), "")
_TURBIDITY_UNITS = ("NTU", "FNU", "FTU", "FAU", "度")
_QUANTITIES = {
    Role.INLET: _SOLIDS,
    Role.OUTLET: _SOLIDS,
    Role.RESIDUAL: _Quantity("mg/L", (0, 20), '"mg/L" or "ug/L"'),
    Role.DOSE: _Quantity("mg/L", (0, 50), '"mg/L" or "g/m3"'),
    Role.FLOW: _Quantity("m3/h", (0, inf), '"m3/h", "L/s", "ML/d" or "MGD"'),
    Role.TEMPERATURE: _Quantity("degC", (-1, 45), '"degC" or "degF"'),
    Role.PH: _Quantity("", (3, 11), ""),
    Role.ALKALINITY: _Quantity("mg/L", (0, 1000), '"mg/L" (as CaCO3)'),
    Role.SUNLIGHT: _Quantity("W/m2", (0, 1500), '"W/m2", or "MJ/m2/h" for hourly totals'),
}
# Of an activated-sludge plant, by the last word of what is measured.
_CONCENTRATION = _Quantity("mg/L", (0, 100_000), '"mg/L" or "g/m3"')
_ALKALINITY = _Quantity("mol/m3", (0, 100), '"mol/m3", "meq/L" or "mg/L as CaCO3"')
_DOSING = _Quantity("kg/d", (0, inf), '"kg/d" or "kg/h"')
_RATIO = _Quantity("", (0, 100), "")
_SLUDGE_QUANTITIES = {
    "Q": _Quantity("m3/d", (0, inf), '"m3/d", "m3/h", "L/s" or "MGD"'),
    "airflow": _Quantity("m3/d", (0, inf), '"m3/h", "Nm3/h" or "scfm"'),
    "temperature": _Quantity("degC", (0, 45), '"degC" or "degF"'),
    "power": _Quantity("kW", (0, inf), '"kW" or "MW"'),
    "kla": _Quantity("1/d", (0, 10_000), '"1/d" or "1/h"'),
    **dict.fromkeys(("alkalinity", "S_ALK"), _ALKALINITY),
    **dict.fromkeys(("iron", "carbon"), _DOSING),
    **dict.fromkeys(("ratio", "feed", "alpha"), _RATIO),
}
# An instrument at true zero may read this far below it, in the internal unit.
_ZERO_TOLERANCES = {Role.RESIDUAL: 0.2, Role.DOSE: 0.2, Role.FLOW: 10.0, Role.SUNLIGHT: 20.0}
_SIGNED_UNITS = re.compile(r"(?:deg ?|\W)?[CF]|mV", re.IGNORECASE)
# These follow the blowers within minutes.
_FAST_MOVING = ("DO", "S_O", "S_O2", "setpoint")


def limit_in(unit: str, limit: object) -> object:
    """Return a limit as a number in `unit`. It may be written as one, or with a unit of its own."""
    if not isinstance(limit, str):
        return limit
    if not unit:
        raise ValueError("the signal has no unit, so write a plain number without quotes")
    return magnitude(limit, unit, f"5 {unit}")


class Signal(Section):
    """An entry of `[signals]`: one online measurement or setting."""

    role: Role = Role.OTHER
    measures: str | None = None  # in an activated-sludge plant, such as "tank5 NH4-N"
    column: ColumnNames | None = None
    outlook_column: ColumnNames | None = None
    unit: str = ""
    range: tuple[float, float] | None = None
    accuracy: Accuracy = 0.05
    zero_is_missing: bool = False
    spike_check: bool | None = None
    flat_after: Duration | Literal[False] | None = None
    stale_after: Duration | None = None
    hold_for: Duration | None = None  # for which a good value stands in for missing ones
    checks: Identifier | None = None  # the analyser beside which this is a second one
    inverted: bool = False  # of a status signal that is zero while what its role names is so
    fitted: bool = True  # or it has no instrument, and the twin estimates it
    floor: StrictFloat | None = None  # the limits, in `unit`
    ceiling: StrictFloat | None = None

    @field_validator("floor", "ceiling", mode="before")
    @classmethod
    def _in_its_unit(cls, limit: Any, info: ValidationInfo) -> Any:
        return limit_in(info.data.get("unit", ""), limit)

    @field_validator("range")
    @classmethod
    def _ascending(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] >= bounds[1]:
            raise ValueError("write it as [lowest, highest]")
        return bounds

    @model_validator(mode="after")
    def _unit_fits_role(self) -> Self:
        if self.measures is not None and self.role is not Role.OTHER:
            raise ValueError("give a role or what it measures, not both")
        if self.checks is not None and (self.measures or self.role is not Role.OTHER):
            raise ValueError("a second analyser has no role, and measures what the first does")
        if self.hold_for and (self.is_analyser or self.role is Role.DOSE):
            raise ValueError("hold_for: an analyser's or a dose's gap is never filled")
        if not self.fitted and (self.measures is None or self.column):
            raise ValueError("fitted: a signal with no probe says what it measures, and no column")
        if self.inverted and self.role not in STATUS_ROLES:
            raise ValueError(f"inverted: is for the roles {', '.join(STATUS_ROLES)}")
        try:
            _ = self.to_internal
        except UnitError as error:
            problem = f"unit: {error}" if self.unit else "unit is missing"
            examples = self._quantity.examples if self._quantity else ""
            what = self.measures or ("an analyser" if self.checks else f"role {self.role}")
            hint = ', and a flow ends in "Q"' if self._quantity is _CONCENTRATION else ""
            raise ValueError(f"{problem}; {what} takes {examples}{hint}") from error
        if self._quantity is _RATIO and self.unit not in ("", "-"):
            raise ValueError(f"unit: {self.measures} is a plain number, such as 0.5")
        return self

    @property
    def _measured_role(self) -> Role:
        return Role.RESIDUAL if self.checks else self.role

    @property
    def is_safeguard(self) -> bool:
        """Whether it is a status or a second analyser, from which nothing is learned."""
        return self.checks is not None or self.role in STATUS_ROLES

    @property
    def _quantity(self) -> _Quantity | None:
        if self.measures is None:
            quantity = _QUANTITIES.get(self._measured_role)
            turbid = quantity is _SOLIDS and self.unit.upper() in _TURBIDITY_UNITS
            return _TURBIDITY if turbid else quantity
        return _SLUDGE_QUANTITIES.get(self.measures.rpartition(" ")[2], _CONCENTRATION)

    @property
    def is_analyser(self) -> bool:
        """Whether it is a concentration that moves smoothly, and is never quite still."""
        if self.measures is None:
            return self._measured_role in (Role.RESIDUAL, Role.OUTLET)
        smooth = not (self.measures.startswith("influent ") or self.measures.endswith(_FAST_MOVING))
        return smooth and self._quantity is _CONCENTRATION

    @cached_property
    def internal_unit(self) -> str:
        """The unit of this signal's values in frames."""
        quantity = self._quantity
        return quantity.unit if quantity and quantity.unit else self.unit

    @cached_property
    def to_internal(self) -> Conversion:
        """The conversion from the plant file's unit to that of frames."""
        return conversion(self.unit, self.internal_unit)

    @cached_property
    def from_internal(self) -> Conversion:
        """The conversion from the unit of frames to the plant file's."""
        return conversion(self.internal_unit, self.unit)

    @cached_property
    def plausible(self) -> tuple[float, float]:
        """The range outside which a reading is a fault, in the internal unit."""
        if self.range is not None:
            return self.to_internal(self.range[0]), self.to_internal(self.range[1])
        quantity = self._quantity
        return quantity.possible if quantity else (-inf, inf)

    @cached_property
    def zero_tolerance(self) -> float:
        """How far below zero a reading is still a zero and not a fault, in the internal unit."""
        in_sludge = self.measures is not None and self.internal_unit == "mg/L"
        return _ZERO_TOLERANCES.get(Role.RESIDUAL if in_sludge else self._measured_role, 0.0)

    @property
    def limits(self) -> dict[str, float]:
        """Those of its "floor" and "ceiling" that this entry gives, in the internal unit."""
        stated = {"floor": self.floor, "ceiling": self.ceiling}
        return {side: self.to_internal(v) for side, v in stated.items() if v is not None}

    @cached_property
    def may_be_negative(self) -> bool | None:
        """Whether a true value can be below zero, or None if the plant file does not show."""
        if self.plausible[0] > -inf:
            # A concentration's or a flow's range goes below zero only to allow for its instrument.
            has_sign = self._quantity is None or self._quantity.unit == "degC"
            return has_sign and self.plausible[0] < 0
        return True if _SIGNED_UNITS.fullmatch(self.unit) else None

    def clamp_near_zero(self, value: float) -> float:
        """Return zero for a reading within `zero_tolerance` below it, and any other as it is."""
        return 0.0 if -self.zero_tolerance <= value < 0 else value
