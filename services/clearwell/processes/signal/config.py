"""The plant file of a plant that is known only by its signals."""

from typing import Any, Self

from pydantic import StrictFloat, model_validator

from clearwell.plant.fields import KeyedError, Section
from clearwell.plant.plant import Limits, Plant
from clearwell.plant.signals import Role, limit_in


class SignalLimits(Limits):
    """The `[limits]` section: the band in which the first target should stay, in its own unit."""

    floor: StrictFloat | None = None
    ceiling: StrictFloat | None = None


class SignalPlant(Plant):
    """A plant without a process model. `forecast` names its targets, which may be anything."""

    optional_keys = ("limits",)
    roles = (
        *(Role.FLOW, Role.TEMPERATURE, Role.PH, Role.ALKALINITY, Role.SUNLIGHT),
        *(Role.ANALYSER_MAINTENANCE, Role.SAMPLE_FLOW_LOST, Role.PLANT_STOPPED),
    )

    limits: SignalLimits = SignalLimits()

    @model_validator(mode="before")
    @classmethod
    def _limits_in_the_targets_unit(cls, document: Any) -> Any:
        try:
            names = document["forecast"]
            unit = document["signals"][names if isinstance(names, str) else names[0]].get("unit")
            limits = dict(document["limits"])
        except (AttributeError, LookupError, TypeError, ValueError):
            # A wrong target is for `check` to name, which limits in its unit must not prevent.
            is_table = isinstance(document.get("limits"), dict)
            return {**document, "limits": {}} if is_table else document
        for side in limits.keys() & {"floor", "ceiling"}:
            try:
                limits[side] = limit_in(str(unit or ""), limits[side])
            except ValueError as error:
                raise KeyedError(f"limits.{side}", str(error)) from error
        return {**document, "limits": limits}

    @model_validator(mode="after")
    def _has_nothing_to_estimate(self) -> Self:
        if "method" in self.estimator.model_fields_set and self.estimator.method != "off":
            raise KeyedError("estimator.method", "a signal plant has no model; leave it out")
        return self

    @property
    def model_section(self) -> Section:
        return Section()

    @property
    def model_name(self) -> str:
        return "none"

    @property
    def ablation(self) -> None:
        return None

    def find_target(self) -> str | None:
        return next(iter(self.forecast), None)

    def check(self) -> None:
        if not self.forecast:
            example = next(iter(self.signals), "ammonia")
            raise KeyedError("forecast", f'name the signal to forecast: forecast = "{example}"')
        self.check_forecast_names()
        super().check()

    def state_shape(self) -> dict[str, str]:
        return {"target": self.target}

    def target_limits(self) -> dict[str, float | None]:
        to_internal = self.signals[self.target].to_internal
        return {side: None if v is None else to_internal(v) for side, v in self.limits}


PLANT = SignalPlant
