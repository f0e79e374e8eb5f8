"""A disinfectant on its way from the dosing point to the analyser."""

from typing import TYPE_CHECKING

from clearwell.plant import adjustable
from clearwell.plant.fields import KeyedError, Section
from clearwell.plant.kinds.kind import CALIBRATION_KEYS, Kind
from clearwell.plant.signals import Role

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant


class DisinfectionKind(Kind):
    keys = ("disinfection", "limits", "lab", "actuators", *CALIBRATION_KEYS)
    roles = (
        *(Role.RESIDUAL, Role.DOSE, Role.FLOW, Role.TEMPERATURE),
        *(Role.PH, Role.ALKALINITY, Role.SUNLIGHT),
    )

    def section(self, plant: "Plant") -> Section:
        return plant.disinfection

    def model(self, plant: "Plant") -> str:
        # Reactions of named substances need a laboratory to name them.
        return plant.disinfection.kinetics or ("breakpoint" if plant.lab else "decay")

    def check(self, plant: "Plant") -> None:
        super().check(plant)
        if plant.disinfection.volume is not None and plant.named(Role.FLOW) is None:
            raise ValueError(
                'disinfection.volume: needs a signal with role = "flow"; '
                "without one, give residence_time instead"
            )

    def check_values(self, plant: "Plant") -> None:
        adjustable.check(plant.kinetics, plant.disinfection.volume is not None, plant.values)

    def is_advised(self, plant: "Plant") -> bool:
        # A limit on the residual gets advice even with no actuator, and an actuator needs a floor.
        return plant.limits.floor is not None or plant.limits.ceiling is not None

    def check_actuator(self, plant: "Plant", name: str) -> None:
        key = f"actuators.{name}"
        if plant.signals[name].role is not Role.DOSE:
            raise KeyedError(key, 'its signal must have role = "dose"')
        if plant.limits.floor is None:
            raise KeyedError(key, "a dose is chosen to hold a floor; give limits.floor")
