"""A plant's state, which a run can start from."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.sludge.layout import LOOP_STATES, Layout
from clearwell.models.sludge.works import Works

_FIRST_STEP = 1e-3  # days


@dataclass(frozen=True, eq=False)
class State:
    values: Floats  # as `Layout.states` names them
    # The solver's next step, in days. With it, a run in parts is exactly the run as a whole.
    step: float = _FIRST_STEP


@cache
def concentrations(layout: Layout) -> NDArray[np.bool_]:
    """Mark the states that cannot truly be negative. Alkalinity can: that is acidity."""
    free = (*LOOP_STATES, layout.model.known_as["alkalinity"])
    return np.array([name.rpartition(" ")[2] not in free for name in layout.states])


def seeded(works: Works) -> State:
    """Return a plant full of its influent, with a seed of every population."""
    layout, influent = works.layout, works.influent
    mixed = {c.name: max(influent[c.name], c.seed) for c in layout.model.states}
    solids = layout.model.contents(works.parameters)["TSS"]
    mixed["TSS"] = sum(mixed[name] * content for name, content in solids.items())
    values = {name: mixed.get(name.rpartition(" ")[2], 0.0) for name in layout.states}
    for number in range(layout.layers):  # clear water over a thin blanket
        depth = min((number + 1) / (layout.feed_layer + 1), 1) ** 2
        values[f"layer{number + 1} TSS"] *= 1.5 if number == layout.layers - 1 else 0.1 * depth
    for loop in layout.loops:
        start = (works[f"{loop.name} setpoint"],) * 2 + (works[loop.moves],) * 3
        values |= {f"{loop.name} {name}": v for name, v in zip(LOOP_STATES, start, strict=True)}
    return State(np.array(list(values.values())))
