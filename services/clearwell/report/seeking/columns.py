"""How the actuators and the terms are shown: by their signals' names, in the plant file's units."""

from math import isclose
from typing import NamedTuple

from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.plant.tariff import COST, Tariff
from clearwell.plant.wiring import Wiring


class Column(NamedTuple):
    name: str
    unit: str
    scale: float = 1.0  # from the model's unit
    offset: float = 0.0

    def shown(self, values: Floats) -> Floats:
        return values * self.scale + self.offset

    def number(self, value: float) -> float:
        # Rounded, or a limit that has been through two units would read 2999.9999999999995.
        return float(f"{value * self.scale + self.offset:.10g}")

    @property
    def label(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name


def columns(plant: Plant, tariff: Tariff) -> tuple[list[Column], list[Column]]:
    """Return those of the actuators, and those of the terms."""
    wiring = Wiring(plant, plant.works)
    scales = {wire.name: wire.scale for wire in wiring.drivers + wiring.observers}

    def column(name: str) -> Column:
        signal = plant.signals[name]
        back = signal.from_internal
        scale = back.scale / scales[name]
        # The model's name for the same unit says more: g N/m3, where the signal has g/m3.
        same = isclose(scale, 1) and not back.offset
        unit = plant.works.layout.units[signal.measures or ""] if same else signal.unit
        return Column(name, "" if unit == "-" else unit, scale, back.offset)

    cost = Column(COST, f"{plant.prices.currency}/d" if plant.prices.currency else "per d")
    return [*map(column, plant.actuators)], [*map(column, tariff.names[:-1]), cost]
