"""The plant file of an activated-sludge plant. The model is imported late, for it loads JAX."""

import json
import zlib
from collections.abc import Sequence
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.plant.actuators import Prices
from clearwell.plant.fields import Duration, KeyedError, Section
from clearwell.plant.plant import CALIBRATION_KEYS, Plant
from clearwell.processes.activated_sludge.sections import SludgeKeys
from clearwell.processes.activated_sludge.simulate.sections import Benchmark
from clearwell.processes.activated_sludge.strategies import STRATEGIES, SUPERVISORY, strategy_class
from clearwell.processes.activated_sludge.strategies.sections import (
    CascadeSettings,
    PredictiveSettings,
)
from clearwell.wording import did_you_mean

if TYPE_CHECKING:
    from clearwell.models.sludge.flowsheet import Flowsheet
    from clearwell.processes.activated_sludge.signal_map import SignalMap
    from clearwell.processes.activated_sludge.tariff import Tariff

# What a plant without signals has no use for, and may leave out.
_UNUSED_CLOCK = {"time_zone": "UTC", "step": "15 min", "horizon": "1 h"}


class Sludge(SludgeKeys):
    """The `[sludge]` section, checked by building the flowsheet that it describes."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        _ = self.flowsheet, self.ceilings
        return self

    @cached_property
    def flowsheet(self) -> "Flowsheet":
        """The tanks, streams and parameters as stated, without calibrated values."""
        from clearwell.processes.activated_sludge.flowsheet_builder import build_flowsheet

        return build_flowsheet(self)

    @cached_property
    def ceilings(self) -> dict[str, float]:
        """The limits by output, in its unit, the most important first."""
        from clearwell.processes.activated_sludge.flowsheet_builder import build_ceilings

        return build_ceilings(self, self.flowsheet.layout)


class ControlSettings(Section):
    """The `[control]` section: the strategy, and the tuning of each."""

    strategy: Literal[*STRATEGIES] = "priority"  # type: ignore[valid-type]
    time_constant: Annotated[Duration, Field(le=timedelta(days=90))] | None = None
    predictive: PredictiveSettings = PredictiveSettings()
    cascade: CascadeSettings = CascadeSettings()


class ActivatedSludgePlant(Plant):
    """An activated-sludge plant. Its signals have no roles, and say what they measure."""

    optional_keys = ("lab", "actuators", *CALIBRATION_KEYS)
    calibration_window = timedelta(days=7)  # sludge shows its rates within days
    control_keys: ClassVar[dict[str, Any]] = {
        "sludge": {"limits"},
        "actuators": True,
        "prices": True,
        "control": True,
    }

    sludge: Sludge
    prices: Prices = Prices()
    control: ControlSettings = ControlSettings()
    benchmark: Benchmark = Benchmark()

    @model_validator(mode="before")
    @classmethod
    def _simulation_needs_no_clock(cls, document: Any) -> Any:
        return document if "signals" in document else {**_UNUSED_CLOCK, **document}

    @model_validator(mode="after")
    def _suits_its_strategy(self) -> Self:
        if self.actuators and self.control.strategy in SUPERVISORY:
            strategy_class(self.control.strategy)(self)  # it checks what it needs
        return self

    @cached_property
    def flowsheet(self) -> "Flowsheet":
        """The tanks, streams and parameters, with any calibrated values in place."""
        stated = self.sludge.flowsheet
        return stated.localised(self.values).changed(self.values) if self.values else stated

    @property
    def actuator_settings(self) -> dict[str, str]:
        """The model's setting that each actuator moves, by the actuator's name."""
        return {name: self.signals[name].measures or "" for name in self.actuators}

    @property
    def actuator_ranges(self) -> Floats:
        """The lowest and highest value of each actuator, by row, in the unit of a frame."""
        return np.array([self.actuator_limits(name)[:2] for name in self.actuators])

    @property
    def planning_steps(self) -> int | None:
        """The steps ahead for which its strategy needs the model's inputs, if it needs the twin."""
        if self.control.strategy != "predictive" or not self.actuators:
            return None
        return self.clock.steps(self.control.predictive.horizon)

    def flowsheet_at(self, positions: Sequence[float]) -> "Flowsheet":
        """Return the flowsheet with each actuator at its position, in its setting's unit."""
        settings = self.actuator_settings.values()
        return self.flowsheet.changed(dict(zip(settings, positions, strict=True)))

    def require_movable_actuators(self, example: str) -> None:
        """Raise InputError unless it has actuators, each of which starts within its range."""
        if not self.actuators:
            raise InputError(
                "actuators: there are none to move; add one, with its signal and [prices], as in "
                f"{example}"
            )
        for name, setting in self.actuator_settings.items():
            start = self.flowsheet[setting]
            low, high = self.actuator_limits(name)[:2]
            if not low <= start <= high:
                raise InputError(
                    f"actuators.{name}.range: [sludge] starts {setting} at "
                    f"{start:g}, outside {low:g} to {high:g}; change one of them"
                )

    def signal_map(self) -> "SignalMap":
        """Return which signals and analytes drive the model, and which observe it."""
        from clearwell.processes.activated_sludge.signal_map import SignalMap

        return SignalMap(self, self.flowsheet)

    def tariff(self) -> "Tariff":
        """Return the ranked limits and the cost by which its operation is judged."""
        from clearwell.processes.activated_sludge.tariff import Tariff

        return Tariff(self, self.flowsheet, self.sludge.ceilings, self.prices)

    @property
    def model_section(self) -> Sludge:
        return self.sludge

    @property
    def model_name(self) -> str:
        return self.sludge.model

    def find_target(self) -> str | None:
        return next(iter(self.forecast), None)

    def check(self) -> None:
        from clearwell.processes.activated_sludge.simulate.baseline import baseline_flowsheet

        drivable = self.signal_map().drivable
        if (gauge := self.sludge.sewer.rain) and gauge not in self.signals:
            fix = did_you_mean(gauge, self.signals, "add the gauge to [signals]")
            raise KeyedError("sludge.sewer.rain", f"unknown signal; {fix}")
        self.benchmark.check_sensors(self)
        baseline_flowsheet(self.sludge, self.flowsheet, self.benchmark.baseline)
        if not self.signals:
            return
        if not self.forecast:
            raise KeyedError("forecast", 'name the signal to forecast: forecast = "ammonia"')
        self.check_forecast_names()
        signal = self.signals[self.target]
        if signal.internal_unit != "mg/L" or signal.measures in (None, *drivable):
            raise KeyedError(
                "forecast", f"{self.target} must measure a concentration in a tank or the effluent"
            )

    def state_shape(self) -> dict[str, str]:
        analytes = self.lab.analytes if self.lab else {}
        measured = [signal.measures for signal in self.signals.values()]
        measured += [analyte.measures for analyte in analytes.values()]
        layout = self.flowsheet.layout
        shape = self.target, measured, [*layout.states, *layout.settings], layout.loops
        return {"layout": f"{zlib.crc32(json.dumps(shape).encode()):08x}"}

    def target_limits(self) -> dict[str, float | None]:
        return {"limit": self.sludge.ceilings.get(self.signals[self.target].measures or "")}

    def ranked_ceilings(self) -> dict[str, tuple[int, float]]:
        signals = self.signal_map().online
        return {
            signal.name: (rank, ceiling / signal.scale)
            for rank, (quantity, ceiling) in enumerate(self.sludge.ceilings.items(), 1)
            for signal in signals
            if signal.quantity == quantity
        }

    def reference_conditions(self) -> dict[str, float]:
        return {"celsius": self.flowsheet["reference temperature"]}

    def apply_values(self) -> None:
        vars(self).pop("flowsheet", None)  # the copy still caches the original's
        _ = self.flowsheet

    def check_actuator(self, name: str) -> None:
        from clearwell.processes.activated_sludge.signal_map import manipulated_variables

        if self.signals[name].measures not in manipulated_variables(self.flowsheet.layout):
            raise KeyedError(
                f"actuators.{name}", 'its signal must measure a setting, such as "return ratio"'
            )

    def relied_on(self) -> list[str]:
        # A trip would keep these in advise after a probe's fault had passed.
        return [] if self.control.strategy in SUPERVISORY else self.tariff().signals


PLANT = ActivatedSludgePlant
