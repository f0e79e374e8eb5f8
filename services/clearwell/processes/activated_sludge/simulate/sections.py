"""The keys of the `[benchmark]` section: a virtual plant's sensors, calendar and baseline."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, StrictFloat, model_validator

from clearwell.plant.fields import Identifier, KeyedError, Section
from clearwell.plant.plant import Plant
from clearwell.processes.activated_sludge.sections import Amount, PiLoop


class Sensor(Section):
    """An instrument of one of BSM1's classes. Its range is in its signal's unit."""

    response: Literal["A", "B0", "B1", "C0", "C1", "D"] = Field(alias="class")
    range: tuple[StrictFloat, StrictFloat]
    noise: Annotated[StrictFloat, Field(ge=0, le=0.5)] = 0.025  # of the top of the range

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        if not 0 <= self.range[0] < self.range[1]:
            raise KeyedError("range", "write it as [lowest, highest], neither below zero")
        return self


class Baseline(Section):
    """How the plant is run without Clearwell, as far as that differs from `[sludge]`."""

    settings: dict[str, Amount] = Field(default_factory=dict)
    loops: dict[Identifier, PiLoop] | None = None  # in place of all the plant's own


class Benchmark(Section):
    """The `[benchmark]` section, which only `clearwell simulate --control` reads."""

    # Day 0 of the influent. BSM1's week begins on a Monday.
    start: Annotated[date, Field(ge=date(1990, 1, 1), le=date(2100, 1, 1))] = date(2025, 7, 7)
    sensors: dict[Identifier, Sensor] = Field(default_factory=dict)
    baseline: Baseline = Baseline()

    def check_sensors(self, plant: Plant) -> None:
        """Raise KeyedError unless each sensor is that of a signal which measures the plant."""
        for name in self.sensors:
            key = f"benchmark.sensors.{name}"
            if name not in plant.signals or plant.signals[name].measures is None:
                raise KeyedError(key, "needs a signal of that name, which says what it measures")
            if name in plant.actuators:
                raise KeyedError(key, "is an actuator, whose read-back is exact; leave it out")
