"""The keys of `[control.predictive]` and `[control.cascade]`."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field, StrictFloat, StrictInt

from clearwell.plant.fields import Duration, Identifier, MilligramsPerLitre, Section

_Gain = Annotated[StrictFloat, Field(ge=0, le=100)]


class PredictiveSettings(Section):
    """The `[control.predictive]` section: the horizon, the effort, and the weight of the limits."""

    horizon: Annotated[Duration, Field(ge=timedelta(hours=4), le=timedelta(days=3))] = timedelta(1)
    every: Annotated[Duration, Field(le=timedelta(hours=2))] = timedelta(hours=1)
    evaluations: Annotated[StrictInt, Field(ge=5, le=500)] = 20
    limit_weight: Annotated[StrictFloat, Field(gt=0, le=1000)] = 0.3
    rank_ratio: Annotated[StrictFloat, Field(gt=0, le=1)] = 0.3
    blind_for: Duration = timedelta(days=1)


class CascadeSettings(Section):
    """The `[control.cascade]` section. Its gains are in shares of an actuator's range."""

    probe: Identifier | None = None
    ammonium: Annotated[MilligramsPerLitre, Field(gt=0)] | None = None
    gain: _Gain = 0.05  # for each g/m3
    integral_time: Duration = timedelta(days=2)
    feedforward: _Gain = 0.2  # for a load that is twice the mean
    nitrate: Annotated[MilligramsPerLitre, Field(gt=0)] = 1.0
    nitrate_gain: _Gain = 0.05  # for each g/m3
    nitrate_integral_time: Duration = timedelta(hours=1)
