"""A train of processes that remove turbidity, known only from its records."""

from typing import TYPE_CHECKING

from clearwell.plant.fields import KeyedError, Section
from clearwell.plant.kinds.kind import Kind
from clearwell.plant.signals import Role
from clearwell.plant.turbidity import check_turbidity, section, train_of

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant


class TurbidityKind(Kind):
    keys = ("turbidity", "prices")
    roles = (Role.TEMPERATURE, Role.PH, Role.ALKALINITY, Role.FLOW, Role.DOSE)  # for their checks

    def section(self, plant: "Plant") -> Section:
        return section(plant)

    def model(self, plant: "Plant") -> str:
        return "kpls"

    def target(self, plant: "Plant") -> str | None:
        return section(plant).outlet

    def check(self, plant: "Plant") -> None:
        check_turbidity(plant)
        super().check(plant)
        if plant.estimator.method == "held":
            raise KeyedError(
                "estimator.method", 'in a turbidity plant, use "tracking", "paper" or "off"'
            )

    def shape(self, plant: "Plant") -> dict[str, str]:
        # The logbooks keep the plant file's units.
        train = train_of(plant)
        columns = ", ".join(f"{name} [{plant.signals[name].unit}]" for name in train.columns)
        return {"processes": f"{columns}, delayed by {[stage.delay for stage in train.stages]}"}

    def limits(self, plant: "Plant") -> dict[str, float | None]:
        return {"limit": train_of(plant).stages[-1].limit}

    def is_advised(self, plant: "Plant") -> bool:
        has_settings = any(process.settings for process in section(plant).processes.values())
        return has_settings and plant.estimator.method != "off"
