"""The keys of the `[sludge]` section, which describes a plant's tanks, streams and influent."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictFloat, StrictInt, model_validator

from clearwell.plant.fields import (
    CubicMetres,
    Duration,
    Identifier,
    MilligramsPerLitre,
    Offset,
    Section,
)
from clearwell.plant.units import magnitude

_MOST_TANKS = 100


def _in_unit(unit: str, example: str) -> BeforeValidator:
    return BeforeValidator(lambda text: magnitude(text, unit, example))


Flow = Annotated[float, _in_unit("m3/d", "18000 m3/d"), Field(ge=0)]
PerDay = Annotated[float, _in_unit("1/d", "240 1/d"), Field(ge=0)]
Celsius = Annotated[float, _in_unit("degC", "15 degC"), Field(ge=0, le=45)]
Load = Annotated[float, _in_unit("kg/d", "50 kg/d"), Field(ge=0)]
Airflow = Annotated[float, _in_unit("m3/d", "1200 m3/h"), Field(ge=0)]
Alpha = Annotated[StrictFloat, Field(ge=0.05, le=1.5)]
Share = Annotated[StrictFloat, Field(ge=0, le=1)]
# Short enough to be part of an identifier in the history.
TankName = Annotated[Identifier, Field(max_length=40)]
# A number and its unit, which is checked once it is known what the number is of.
Amount = Any


class Tank(Section):
    """One well-mixed tank or zone, with its aeration, dosing and share of the feed."""

    volume: CubicMetres
    feed: Share | None = None  # of the influent
    kla: PerDay | None = None
    oxygen: MilligramsPerLitre | None = None  # a setpoint, which a loop holds by moving kla
    max_kla: PerDay | None = None
    dosing: dict[str, Load] = Field(default_factory=dict)
    parameters: dict[str, StrictFloat] = Field(default_factory=dict)
    # With `[sludge.aeration]`, in place of kla and max_kla.
    airflow: Airflow | None = Field(None, repr=False)
    max_airflow: Airflow | None = Field(None, repr=False)
    alpha: Alpha | None = Field(None, repr=False)

    @model_validator(mode="after")
    def _aerated_one_way(self) -> Self:
        for air in ("kla", "airflow"):
            if getattr(self, air) is not None and self.oxygen is not None:
                raise ValueError(
                    f"give {air} or an oxygen set-point, not both; max_{air} limits the loop"
                )
            if getattr(self, f"max_{air}") is not None and self.oxygen is None:
                raise ValueError(f"max_{air} goes with an oxygen set-point")
        return self


class Blowers(Section):
    """The blowers of all lanes together."""

    capacity: Annotated[Airflow, Field(gt=0)] | None = None
    turndown: Share = 0.0  # the least that they can give, as a share of their capacity
    efficiency: Annotated[StrictFloat, Field(ge=0.1, le=1)] = 0.65  # from the wire to the air
    # In the filters, pipes, valves and diffusers.
    losses: Annotated[float, _in_unit("kPa", "7 kPa"), Field(ge=0, le=100)] = 7.0

    @model_validator(mode="after")
    def _turns_down_from_something(self) -> Self:
        if self.turndown and self.capacity is None:
            raise ValueError("turndown is a share of the capacity; give that too")
        return self


class DiffusedAeration(Section):
    """The diffusers and blowers, with which tanks are given an airflow in place of kLa."""

    depth: Annotated[float, _in_unit("m", "5 m"), Field(ge=0.5, le=30)]  # of water over them
    # The share of the air's oxygen that clean water takes up, under standard conditions.
    efficiency: Annotated[StrictFloat, Field(gt=0, le=0.9)] | None = None
    alpha: Alpha = 0.6  # kLa in mixed liquor, over that in clean water
    beta: Annotated[StrictFloat, Field(ge=0.5, le=1)] = 0.95  # the same, of the saturation
    elevation: Annotated[float, _in_unit("m", "300 m"), Field(ge=-500, le=5500)] = 0.0
    lanes: Annotated[StrictInt, Field(ge=1, le=100)] = 1  # of which the airflows are one's
    blowers: Blowers = Blowers()


class Pumped(Section):
    """A pumped stream, set by its flow in m3/d or by its ratio to the influent's."""

    flow: Flow | None = None
    ratio: Annotated[StrictFloat, Field(ge=0, le=100)] | None = None  # to the influent's flow

    @model_validator(mode="after")
    def _set_one_way(self) -> Self:
        if (self.flow is None) == (self.ratio is None):
            raise ValueError("give either a flow, or a ratio to the influent's flow")
        return self


class ReturnSludge(Pumped):
    """Return activated sludge: from the underflow to a tank, by default the first."""

    to: str | None = None


class Wastage(Pumped):
    """Waste activated sludge: from the underflow or from the last tank."""

    source: str = Field("underflow", alias="from")


class Recycle(Pumped):
    """An internal recycle from one tank to an earlier one."""

    source: str = Field(alias="from")
    to: str


class Settler(Section):
    """The secondary settler: an ideal separator, or the layered model of Takács."""

    model: Literal["ideal", "takacs"] = "ideal"
    area: Annotated[float, _in_unit("m2", "1500 m2"), Field(gt=0)] | None = None
    height: Annotated[float, _in_unit("m", "4 m"), Field(gt=0)] | None = None
    layers: Annotated[StrictInt, Field(ge=3, le=50)] = 10
    feed_layer: Annotated[StrictInt, Field(ge=1)] | None = None  # from the top, which is 1
    parameters: dict[str, StrictFloat] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_what_its_model_needs(self) -> Self:
        if self.model == "ideal" and (extra := self.model_fields_set - {"model", "parameters"}):
            raise ValueError(f'an ideal settler has no {min(extra)}; add model = "takacs"')
        if self.model == "takacs" and (self.area is None or self.height is None):
            raise ValueError("a Takács settler needs an area and a height")
        if (self.feed_layer or 1) > self.layers:
            raise ValueError(f"feed_layer: must be from 1 to {self.layers}")
        return self


class PiLoop(Section):
    """A PI control loop with anti-windup, and with lags in its sensor and actuator."""

    measures: str
    setpoint: Amount
    moves: str
    range: tuple[Amount, Amount]
    gain: StrictFloat
    integral_time: Duration
    tracking_time: Duration | None = None
    sensor_time: Duration = timedelta(minutes=1)  # to 90% of a step, as is the next
    actuator_time: Duration = timedelta(minutes=1)


class Sewer(Section):
    """The sewer and any primary tanks, through which rain reaches the biology."""

    retention: Annotated[Offset, Field(le=timedelta(days=3))] = timedelta(hours=1)  # in dry weather
    rain: Identifier | None = None  # the signal of a rain gauge


class Diurnal(Section):
    """The made-up influent that is used without a table."""

    duration: Annotated[Duration, Field(le=timedelta(days=3650))] = timedelta(days=14)
    swing: Annotated[StrictFloat, Field(ge=0, le=0.9)] = 0.4


class Evaluation(Section):
    """Where in a run the indices are taken."""

    start: Offset = Field(timedelta(), alias="from")
    warm_up: Annotated[Offset, Field(le=timedelta(days=3650))] = timedelta()

    @model_validator(mode="after")
    def _has_something_to_repeat(self) -> Self:
        if self.warm_up and not self.start:
            raise ValueError("warm_up repeats the influent that comes before from; give from too")
        return self


class SludgeKeys(Section):
    """The `[sludge]` section as it is written. `config.Sludge` builds its flowsheet."""

    model: str
    temperature: Celsius
    oxygen_saturation: Annotated[MilligramsPerLitre, Field(gt=0, le=60)] = 8.0
    influent: dict[str, Amount]
    fractions: dict[str, Share] = Field(default_factory=dict)
    tanks: dict[TankName, Tank] = Field(min_length=1, max_length=_MOST_TANKS)
    return_sludge: ReturnSludge = Field(alias="return")
    waste: Wastage
    recycles: dict[Identifier, Recycle] = Field(default_factory=dict)
    settler: Settler = Settler()
    loops: dict[Identifier, PiLoop] = Field(default_factory=dict)
    parameters_at: Celsius | None = None
    parameters: dict[str, StrictFloat] = Field(default_factory=dict)
    limits: dict[str, Amount] = Field(default_factory=dict)
    diurnal: Diurnal = Diurnal()
    evaluation: Evaluation = Evaluation()
    aeration: DiffusedAeration | None = Field(None, repr=False)
    sewer: Sewer = Field(Sewer(), repr=False)
