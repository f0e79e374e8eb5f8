"""The plant file of a disinfection plant."""

from collections.abc import Callable
from datetime import timedelta
from functools import cached_property
from math import inf, isnan
from typing import Any, ClassVar, Literal

from pydantic import Field

from clearwell.models.arrays import Floats
from clearwell.models.chlorine.analytes import ANALYTES, LAB_ANALYTES
from clearwell.plant.clock import HOUR
from clearwell.plant.fields import Identifier, KeyedError
from clearwell.plant.plant import CALIBRATION_KEYS, Plant
from clearwell.plant.signals import STATUS_ROLES, Role
from clearwell.processes.disinfection import parameters, plausibility
from clearwell.processes.disinfection.network import NetworkModel
from clearwell.processes.disinfection.sections import (
    Basin,
    ByProducts,
    Compliance,
    Disinfection,
    Network,
    Segment,
)
from clearwell.processes.disinfection.segments import Level, SegmentSeries, in_words
from clearwell.processes.disinfection.shortfalls import entry_conditions, inactivation_conditions
from clearwell.v1.alarms_pb2 import Condition
from clearwell.wording import listed, stated

_USUAL_RESIDUAL = 0.3  # mg/L
_USUAL_RESULTS = {"Br": 0.05, "TTHM": 0.02, "HAA5": 0.02, "tap_residual": _USUAL_RESIDUAL}  # mg/L
_LEVEL_KEYS = {"level", "full_level", "empty_level"}  # which the twin follows too
_SECTIONS = dict.fromkeys(("compliance", "segments", "by_products", "network"), True)


class DisinfectionPlant(Plant):
    """A plant in which a disinfectant travels from a dosing point to a residual analyser."""

    optional_keys = ("limits", "safety", "lab", "actuators", *CALIBRATION_KEYS)
    roles = (
        *(Role.RESIDUAL, Role.DOSE, Role.FLOW, Role.TEMPERATURE),
        *(Role.PH, Role.ALKALINITY, Role.SUNLIGHT),
        *STATUS_ROLES,
    )
    calibration_window = timedelta(days=90)  # the water and the flow must have varied
    control_keys: ClassVar[dict[str, Any]] = Plant.control_keys | _SECTIONS
    added_keys = Plant.added_keys | _SECTIONS | {"disinfection": set(Basin.model_fields)}
    uncalibrated_keys = Basin.model_fields.keys() - _LEVEL_KEYS

    disinfection: Disinfection = Disinfection()
    segments: dict[Identifier, Segment] = Field(default_factory=dict, max_length=16)
    compliance: Compliance | None = None
    by_products: ByProducts | None = None
    network: Network | None = None

    @cached_property
    def series(self) -> SegmentSeries:
        """The segments that earn credit for disinfection."""
        rules = self.compliance or Compliance()
        return SegmentSeries(self, self.disinfection, self.segments, rules)

    @cached_property
    def level(self) -> Level:
        """The level of the basins between the dosing point and the analyser."""
        return Level(self, "disinfection", self.disinfection)

    @cached_property
    def network_model(self) -> NetworkModel:
        """The estimates of by-products and of the far tap."""
        return NetworkModel(self, self.series, self.by_products, self.network, self.compliance)

    @property
    def has_ranked_limits(self) -> bool:
        """Whether anything is worked out beyond the residual and its CT."""
        return bool(self.compliance or self.by_products or self.network)

    @property
    def entry_floor(self) -> float | None:
        """The least residual that the rule lets into the network, in mg/L."""
        if (rules := self.compliance) is None:
            return None
        if rules.entry_floor is None and (floors := rules.regulation.entry_floors):
            return floors[self.series.last.section.disinfectant == "chloramine"]
        return rules.entry_floor

    @property
    def entry_ceiling(self) -> float | None:
        """The rule's maximum residual, in mg/L."""
        ceilings = self.compliance.regulation.ceilings if self.compliance else None
        return ceilings and ceilings[self.series.last.section.disinfectant == "chlorine dioxide"]

    @property
    def model_section(self) -> Disinfection:
        return self.disinfection

    @property
    def model_name(self) -> str:
        # Reactions of named substances need a laboratory to name them.
        has_analysis = self.lab is not None and bool(self.lab.analytes.keys() & ANALYTES)
        return self.disinfection.kinetics or ("breakpoint" if has_analysis else "decay")

    def check(self) -> None:
        super().check()
        if self.disinfection.volume is not None and self.named(Role.FLOW) is None:
            raise ValueError(
                'disinfection.volume: needs a signal with role = "flow"; '
                "without one, give residence_time instead"
            )
        if self.safety.low_flow is not None and self.named(Role.FLOW) is None:
            raise KeyedError("safety.low_flow", 'needs a signal with role = "flow"')
        if taken := next((name for name in self.grab_samples if name in LAB_ANALYTES), None):
            water = "raw" if taken in ANALYTES else "treated"
            problem = f"{taken} is an analyte of the {water} water; name the grab sample otherwise"
            raise KeyedError(f"lab.analytes.{taken}.checks", problem)
        if self.segments and (keys := self.uncalibrated_keys & self.disinfection.model_fields_set):
            raise KeyedError(f"disinfection.{min(keys)}", "belongs in each of the [segments]")
        if self.disinfection.level and not self.disinfection.volume:
            raise KeyedError("disinfection.level", "needs a volume")
        _ = self.level, self.network_model  # each checks its own keys
        for name in (name for name in self.further_analysers if self.signals[name].hold_for):
            raise KeyedError(f"signals.{name}.hold_for", "an analyser's gap is never filled")

    @property
    def further_analysers(self) -> list[str]:
        named = (segment.residual for segment in self.segments.values())
        return [name for name in dict.fromkeys(named) if name and name != self.target]

    def shortfalls(
        self, values: Floats, stopped: bool, holds: Callable[[str, str], bool]
    ) -> list[Condition]:
        if self.compliance is None:
            return []
        found = entry_conditions(self, self.series, self.entry_floor or 0.0, values, holds)
        if not stopped and self.series.is_delivering(values):
            found += inactivation_conditions(self, self.series, self.compliance, values, holds)
        return found

    @property
    def ablation(self) -> Literal["held"] | None:
        return "held" if self.named(Role.DOSE) else None

    def turnover(self, flow: float) -> float:
        if self.disinfection.volume and not isnan(flow):
            return flow * (self.clock.step / HOUR) / self.disinfection.volume
        return self.step / (self.disinfection.residence_time or self.horizon)

    def apply_values(self) -> None:
        parameters.check(self.model_name, self.disinfection.volume is not None, self.values)

    @property
    def is_advised(self) -> bool:
        # A limit on the residual gets advice even with no actuator, and an actuator needs a floor.
        has_limit = self.limits.floor is not None or self.limits.ceiling is not None
        return has_limit or self.has_ranked_limits

    @cached_property
    def bar_to_automatic(self) -> str:
        if objections := self._size_objections():
            return f"the plant file is implausible: {objections[0]}"
        if lack := self._lack_for_inactivation():
            return f"the inactivation that [compliance] requires cannot be shown: {lack}"
        if self.disinfection.measures == "free" or self.safety.control_on_total:
            return ""
        return (
            "the analyser measures total chlorine, which stays up while ammonia takes the free "
            "chlorine; to dose by it even so, set safety.control_on_total = true"
        )

    def usual_lab_value(self, analyte: str) -> float | None:
        if analyte in self.grab_samples:
            return self.limits.floor or _USUAL_RESIDUAL
        is_raw = analyte in ANALYTES
        return sum(parameters.TYPICAL_WATER[analyte]) if is_raw else _USUAL_RESULTS.get(analyte)

    def implications(self, flow: float | None = None) -> list[str]:
        lines = [
            f"The {name} is {stated(limit)} mg/L."
            for name, limit in self.target_limits().items()
            if limit is not None
        ]
        for name in self.dose_actuators:
            low, high = map(stated, self.actuator_limits(name)[:2])
            lines.append(f"{name} may be set from {low} to {high} mg/L.")
        lines.append(self._residence_implication(flow))
        if self.compliance and (required := self.compliance.required):
            amounts = [in_words(measure, amount) for measure, amount in required.items()]
            lines.append(f"The water must have {listed(amounts)}.")
            lines += self.series.assumptions()
        return lines

    def objections(self, flow: float | None = None) -> list[str]:
        found = [*self._size_objections(), self.flow_objection(flow)]
        if time := self.disinfection.residence_time:
            horizon = self.horizon.total_seconds()
            found.append(plausibility.stated_time_objection(time.total_seconds(), horizon))
        return [objection for objection in found if objection]

    def flow_objection(self, flow: float | None) -> str:
        implied, meter = self._implied_residence_time(flow), self.named(Role.FLOW)
        if implied is None or meter is None:
            return ""
        time = self.disinfection.residence_time
        return plausibility.implied_time_objection(
            implied,
            time.total_seconds() if time else None,
            self.horizon.total_seconds(),
            meter,
            self.signals[meter].unit,
        )

    def _size_objections(self) -> list[str]:
        """Return the objections to the limits, the dose range and the volume."""
        top_of_range = self.signals[self.target].plausible[1]
        found = [
            plausibility.concentration_objection(f"limits.{name}", limit, top_of_range)
            for name, limit in self.target_limits().items()
        ]
        for name in self.dose_actuators:
            key, highest = f"actuators.{name}.range", self.actuator_limits(name).high
            found.append(plausibility.concentration_objection(key, highest, inf))
        found.append(plausibility.volume_objection(self.disinfection.volume))
        return [objection for objection in found if objection]

    def _implied_residence_time(self, flow: float | None) -> float | None:
        """Return the volume over a flow in m3/h, in seconds, if both are known."""
        volume = self.disinfection.volume
        return HOUR * volume / flow if volume and flow and 0 < flow < inf else None

    def _residence_implication(self, flow: float | None) -> str:
        volume, time = self.disinfection.volume, self.disinfection.residence_time
        horizon = plausibility.duration_text(self.horizon.total_seconds())
        if volume and flow and (implied := self._implied_residence_time(flow)):
            return (
                f"The residence time is {plausibility.duration_text(implied)}: {stated(volume)} m3 "
                f"at the usual {stated(flow)} m3/h. The horizon is {horizon}."
            )
        if volume:
            return (
                f"The residence time in {stated(volume)} m3 equals the horizon of {horizon} at "
                f"{stated(volume * HOUR / self.horizon.total_seconds())} m3/h."
            )
        if time:
            text = plausibility.duration_text(time.total_seconds())
            return f"The residence time is {text}, as stated. The horizon is {horizon}."
        return f"No volume or residence time is stated, so it is taken as the horizon, {horizon}."

    def blind_spots(self) -> list[str]:
        spots = []
        if not (self.grab_samples or self.second_analysers):
            spots.append(
                f"Slow drift of {self.target} cannot be seen, since no grab sample or second "
                "analyser checks it."
            )
        if self.limits.floor is None:
            spots.append("There is no limits.floor, so a low residual alarms only once it is gone.")
        if self.disinfection.measures == "total":
            spots.append(
                "The analyser measures total chlorine, so free chlorine and CT are unknown."
            )
        if lack := self._lack_for_inactivation():
            spots.append(f"Inactivation cannot be shown in full: {lack}.")
        if self.actuators and self.compliance is None:
            spots.append(
                "There is no [compliance], so the advice may lower the dose at the cost of log "
                "inactivation."
            )
        return spots

    def _lack_for_inactivation(self) -> str:
        """Return what the plant file lacks for a required measure to be worked out, or ""."""
        lacks = (
            self.series.about(segment, lack)
            for measure in (self.compliance.required if self.compliance else ())
            for segment in self.series.segments
            if measure not in segment.barred and (lack := segment.lacks(measure))
        )
        return next(lacks, "")

    def check_actuator(self, name: str) -> None:
        key = f"actuators.{name}"
        if self.signals[name].role is not Role.DOSE:
            raise KeyedError(key, 'its signal must have role = "dose"')
        if self.limits.floor is None:
            raise KeyedError(key, "a dose is chosen to hold a floor; give limits.floor")
        if self.has_ranked_limits and not self.series.at_target:
            problem = f"no segment has {self.target} as its residual, so none would follow the dose"
            raise KeyedError(key, problem)


PLANT = DisinfectionPlant
