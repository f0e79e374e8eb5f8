"""The sections of a disinfection plant's file: its basins, its regulator's rule, its network."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, model_validator

from clearwell.models.chlorine.by_products import Treatment
from clearwell.models.chlorine.inactivation import Disinfectant, Method
from clearwell.plant.fields import (
    CubicMetres,
    Duration,
    Identifier,
    KeyedError,
    MilligramsPerLitre,
    Section,
    as_list,
)
from clearwell.plant.units import UnitError, magnitude

# What a rule can require of the segments together. CT is in mg min/L, and the time in minutes.
Measure = Literal["giardia_log", "virus_log", "ct", "contact_time"]


class Rule(NamedTuple):
    """What a regulator asks beside inactivation. Residuals are in mg/L, and by-products in ug/L."""

    title: str
    entry_floors: tuple[float, float] | None = None  # of free and of combined chlorine
    tap_floors: tuple[float, float] | None = None
    tthm_limit: float | None = None
    haa5_limit: float | None = None
    ceilings: tuple[float, float] | None = (
        None  # of chlorine or chloramine, and of chlorine dioxide
    )


# WHO asks for this much free chlorine after this many minutes, below this pH.
WHO_RESIDUAL, WHO_MINUTES, WHO_PH = 0.5, 30.0, 8.0
_RULES = {
    # 40 CFR 141.64, 141.65 and 141.72. At the tap it asks only for a detectable residual.
    "us-swtr": Rule(
        "the US Surface Water Treatment Rule", (0.2, 0.2), (0.05, 0.05), 80, 60, (4.0, 0.8)
    ),
    "who": Rule("the WHO guideline", (WHO_RESIDUAL, WHO_RESIDUAL)),
    # Article 17 of its enforcement rules. What must reach the tap must at least leave the works.
    "japan": Rule("Japan's Waterworks Act", (0.1, 0.4), (0.1, 0.4), 100),
}
_OWN_RULE = Rule("the plant's own CT")
# The logs of Giardia and of viruses that each kind of filter leaves to disinfection.
_LOGS_LEFT = {
    "conventional": (0.5, 2.0),
    "direct": (1.0, 3.0),
    "slow sand": (1.0, 2.0),
    "none": (3.0, 4.0),
}


def _in(unit: str, example: str) -> BeforeValidator:
    """Return a validator that reads a quantity as a number in `unit`."""
    return BeforeValidator(lambda text: magnitude(text, unit, example))


def _signal_or(unit: str, example: str, lowest: float, highest: float) -> BeforeValidator:
    """Return a validator that passes a signal's name, and reads anything else as a constant."""

    def read(value: Any) -> Any:
        if isinstance(value, str) and value[:1].isalpha():
            return value
        if not unit and type(value) not in (int, float):
            raise ValueError(f"give a signal's name, or a plain number such as {example}")
        number = magnitude(value, unit, example) if unit else value
        if not lowest <= number <= highest:
            raise ValueError(f"must lie between {lowest:g} and {highest:g} {unit}".rstrip())
        return number

    return BeforeValidator(read)


def _rule(value: Any) -> Any:
    if isinstance(value, str) and value in _RULES:
        return value
    try:
        ct = value if type(value) in (int, float) else magnitude(value, "mg min/L", "")
    except UnitError:
        ct = 0
    if not ct > 0:
        known = ", ".join(f'"{name}"' for name in _RULES)
        raise ValueError(f'use {known}, or your own CT such as "30 mg min/L"')
    return ct


_Positive = Field(gt=0)
_Logs = Annotated[StrictFloat, Field(ge=0, le=10)]
_Level = StrictFloat | str  # in the level signal's unit, or with one of its own


class TracerTest(Section):
    """An entry of `tracer`: the t10 that a test found at one flow."""

    flow: Annotated[float, _in("m3/h", "1250 m3/h"), _Positive]
    t10: Duration
    volume: CubicMetres | None = None  # during the test; by default the basin's, at `level`
    level: _Level | None = None


class Basin(Section):
    """The keys that `[disinfection]` and a segment share, and by which credit is given.

    They are kept out of the repr, of which a stored hash is taken.
    """

    baffling_factor: StrictFloat | None = Field(None, gt=0, le=1, repr=False)
    tracer: Annotated[tuple[TracerTest, ...], BeforeValidator(as_list)] = Field((), repr=False)
    level: Identifier | None = Field(None, repr=False)
    full_level: _Level | None = Field(None, repr=False)
    empty_level: _Level = Field(0.0, repr=False)
    disinfectant: Disinfectant = Field("free chlorine", repr=False)
    chlorine_first: StrictBool = Field(False, repr=False)  # it is mixed in before the ammonia
    ph: Annotated[float | str, _signal_or("", "7.5", 3, 11)] | None = Field(None, repr=False)
    temperature: Annotated[float | str, _signal_or("degC", "5 degC", -1, 45)] | None = Field(
        None, repr=False
    )

    @model_validator(mode="after")
    def _one_source_of_t10(self) -> Self:
        if self.tracer and self.baffling_factor is not None:
            raise KeyedError("tracer", "takes the place of baffling_factor; keep one")
        if self.level is None and (keys := {"full_level", "empty_level"} & self.model_fields_set):
            raise KeyedError(min(keys), "needs level, the name of the level's signal")
        return self


class Disinfection(Basin):
    """The `[disinfection]` section: the kinetics and hydraulics from dosing point to analyser."""

    kinetics: Literal["simple", "breakpoint", "decay"] | None = None
    measures: Literal["free", "total"] = "free"
    volume: CubicMetres | None = None
    residence_time: Duration | None = None
    tanks_in_series: float = Field(10, ge=1, le=10_000)


class Segment(Basin):
    """A `[segments.<name>]` section: one of the basins and pipes in series."""

    volume: CubicMetres | None = None
    residence_time: Duration | None = None
    residual: Identifier | None = None  # the analyser at or after its outlet
    flow: Identifier | None = None
    dosed: StrictBool = False  # more disinfectant is added at its inlet


class Compliance(Section):
    """The `[compliance]` section: the regulator's rule, and how it is worked out."""

    rule: Annotated[str | float, BeforeValidator(_rule)] = "us-swtr"  # a number is a CT
    filtration: Literal["conventional", "direct", "slow sand", "none"] = "none"
    giardia_log: _Logs | None = None
    virus_log: _Logs | None = None
    ct_method: Method = "step"
    entry_floor: MilligramsPerLitre | None = None
    peak_factor: StrictFloat = Field(1.0, ge=1, le=10)  # the peak hourly flow over a logged one
    reserve: StrictFloat = Field(0.2, ge=0, le=2)  # that dose advice adds to the residual needed
    assumptions: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()  # for the report

    @property
    def is_judged_at_peak(self) -> bool:
        """Whether a day is judged at its peak hourly flow. The other rules hold at all times."""
        return self.rule == "us-swtr"

    @property
    def regulation(self) -> Rule:
        """The rule's limits."""
        return _RULES[self.rule] if isinstance(self.rule, str) else _OWN_RULE

    @property
    def required(self) -> dict[Measure, float]:
        """What the segments must achieve together."""
        giardia, virus = _LOGS_LEFT[self.filtration] if self.rule == "us-swtr" else (0.0, 0.0)
        amounts: dict[Measure, float] = {
            "giardia_log": giardia if self.giardia_log is None else self.giardia_log,
            "virus_log": virus if self.virus_log is None else self.virus_log,
            "ct": 0.0 if isinstance(self.rule, str) else self.rule,
            "contact_time": WHO_MINUTES if self.rule == "who" else 0.0,
        }
        return {measure: amount for measure, amount in amounts.items() if amount}


class ByProducts(Section):
    """The `[by_products]` section: how trihalomethanes and haloacetic acids are estimated."""

    model: Treatment | Literal["yield"] = "yield"
    toc: Annotated[float | str, _signal_or("mg/L", "2.5 mg/L", 0.01, 100)] | None = None
    uv254: Annotated[float | str, _signal_or("", "0.05", 0.0005, 2)] | None = None  # 1/cm
    bromide: Annotated[float, _in("ug/L", "50 ug/L"), _Positive] = 50.0
    # Gang, Clevenger and Banerji (2003), J. Hazard. Mater. A96, 1, found 31 to 42.
    thm_yield: Annotated[float, _in("ug/mg", "35 ug/mg"), Field(gt=0, le=200)] = 35.0
    thm_limit: Annotated[float, _in("ug/L", "80 ug/L"), Field(ge=1)] | None = None
    sampled_at: Literal["tap", "outlet"] | None = None  # by default the tap, if there is a network


class Network(Section):
    """The `[network]` section: the way from the works to the farthest tap."""

    water_age: Duration
    decay_rate: Annotated[float, _in("1/d", "0.5 1/d"), Field(gt=0, le=50)] | None = None  # at 20 C
    floor: MilligramsPerLitre | None = None
