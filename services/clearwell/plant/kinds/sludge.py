"""An activated-sludge plant. Its modules are imported late, for they load JAX."""

import json
import zlib
from typing import TYPE_CHECKING

from clearwell.plant.fields import KeyedError
from clearwell.plant.kinds.kind import CALIBRATION_KEYS, Kind
from clearwell.plant.sludge import Sludge

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant


class SludgeKind(Kind):
    keys = ("sludge", "forecast", "prices", "control", "lab", "actuators", *CALIBRATION_KEYS)
    roles = ()  # its signals say what they measure

    def section(self, plant: "Plant") -> Sludge:
        if plant.sludge is None:
            raise KeyedError("sludge", "is missing")
        return plant.sludge

    def model(self, plant: "Plant") -> str:
        return self.section(plant).model

    def target(self, plant: "Plant") -> str | None:
        return plant.forecast

    def check(self, plant: "Plant") -> None:
        from clearwell.plant.wiring import Wiring

        Wiring(plant, self.section(plant).works)

    def shape(self, plant: "Plant") -> dict[str, str]:
        analytes = plant.lab.analytes if plant.lab else {}
        wired = [s.measures for s in plant.signals.values()]
        wired += [analyte.measures for analyte in analytes.values()]
        layout = plant.works.layout
        shape = plant.target, wired, [*layout.states, *layout.settings], layout.loops
        return {"layout": f"{zlib.crc32(json.dumps(shape).encode()):08x}"}

    def limits(self, plant: "Plant") -> dict[str, float | None]:
        measured = plant.signals[plant.target].measures or ""
        return {"limit": self.section(plant).ceilings.get(measured)}

    def check_values(self, plant: "Plant") -> None:
        _ = plant.works

    def check_actuator(self, plant: "Plant", name: str) -> None:
        from clearwell.plant.wiring import levers

        if plant.signals[name].measures not in levers(plant.works.layout):
            raise KeyedError(
                f"actuators.{name}", 'its signal must measure a setting, such as "return ratio"'
            )

    def relied_on(self, plant: "Plant") -> list[str]:
        from clearwell.plant.tariff import Tariff

        return Tariff(plant).signals
