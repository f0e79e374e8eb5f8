"""The kinds of process.

A new kind has an entry here, with its name and its section in `Plant`, and one in the table of
each of `estimator.service`, `twin.service`, `replay.kinds` and `report.kinds`. If it gives advice,
it has one in `controller.service` too.
"""

from clearwell.plant.kinds.disinfection import DisinfectionKind
from clearwell.plant.kinds.kind import Kind
from clearwell.plant.kinds.settling import SettlingKind
from clearwell.plant.kinds.sludge import SludgeKind
from clearwell.plant.kinds.turbidity import TurbidityKind

KINDS: dict[str, Kind] = {
    "disinfection": DisinfectionKind(),
    "activated-sludge": SludgeKind(),
    "settling": SettlingKind(),
    "turbidity": TurbidityKind(),
}
