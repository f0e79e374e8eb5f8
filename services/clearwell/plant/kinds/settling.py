"""A settling tank, known only by what enters and leaves it."""

from typing import TYPE_CHECKING

from clearwell.plant.fields import KeyedError, Section
from clearwell.plant.kinds.kind import Kind
from clearwell.plant.settling import MODELLED

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant

_LEAST_MEMORY = 50  # steps; the highest order has 31 coefficients to find


class SettlingKind(Kind):
    keys = ("settling",)
    roles = MODELLED

    def section(self, plant: "Plant") -> Section:
        return plant.settling

    def model(self, plant: "Plant") -> str:
        return "arx"

    def check(self, plant: "Plant") -> None:
        super().check(plant)
        method, memory = plant.estimator.method, plant.settling.memory
        if method == "held":
            raise KeyedError(
                "estimator.method", 'in a settling plant, use "tracking", "paper" or "off"'
            )
        if memory and method == "paper":
            raise KeyedError("settling.memory", "the paper's method forgets nothing; leave it out")
        if memory and memory < _LEAST_MEMORY * plant.step:
            raise KeyedError("settling.memory", f"must be at least {_LEAST_MEMORY} steps")

    def shape(self, plant: "Plant") -> dict[str, str]:
        return {"method": plant.estimator.method, "order": str(plant.settling.order or "unset")}
