"""The state that a plant settles to under its constant influent, and its gradients."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from clearwell.errors import SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge import programs
from clearwell.models.sludge.dynamic import outputs_of
from clearwell.models.sludge.layout import INFLUENT, LOOP_STATES, WASTE, Layout
from clearwell.models.sludge.programs import Point
from clearwell.models.sludge.state import State, concentrations, seeded
from clearwell.models.sludge.works import Works
from clearwell.models.solvers.continuation import Unknowns, settle

_EXTINCT = 1e-9  # of a population's seed
_RESEED = 1e-2
_MOST_SOLIDS = 200_000  # g/m3; a paste
_FIRST_DAYS, _NEAR_DAYS = 0.003, 3.0


class Slopes(NamedTuple):
    """With a row for each value that was varied."""

    states: Floats
    outputs: Floats


@dataclass(frozen=True, eq=False)
class Steady:
    works: Works
    state: State

    @cached_property
    def outputs(self) -> Floats:
        return outputs_of(self.works, self.state.values[None], self.works.settings[None]).ravel()

    def __getitem__(self, name: str) -> float:
        return float(self.outputs[self.works.layout.outputs[name]])

    def slopes(self, names: list[str]) -> Slopes:
        """Differentiate by the named values, through the condition that nothing moves."""
        works, count = self.works, self.works.layout.unknowns
        point = Point(self.state.values[:count], works.constants, works.settings)
        moving, outputs = programs.partials(works.layout, point)
        directions = np.hstack(works.directions(names)).T
        # The last term is a first-order loss over a million years. It holds still whatever nothing
        # else does, such as the layers of a settler with no overflow.
        jacobian = moving[:, :count] - 1e-9 * np.eye(count)
        unknowns = np.linalg.solve(jacobian, -moving[:, count:] @ directions)
        slopes = outputs @ np.vstack([unknowns, directions])
        if not np.isfinite(slopes).all():
            raise SolveError("the steady state has no gradient here")
        return Slopes(_completed(works.layout, unknowns).T, slopes.T)


def steady_state(works: Works, near: State | None = None) -> Steady:
    """Find the steady state that a seeded plant reaches. `near` only shortens the search."""
    layout = works.layout
    flow = works[f"{INFLUENT} Q"]
    wasted = works[layout.streams[1].setting] * (flow if layout.streams[1].set_by == "ratio" else 1)
    if not flow > wasted:
        raise SolveError(f"the influent's flow, {flow:g} m3/d, must be above the {WASTE} flow")
    starts = [(seeded(works).values[: layout.unknowns], _FIRST_DAYS)]
    if near is not None:
        # What had washed out may grow now, but not from nothing.
        reseeded = np.maximum(near.values[: layout.unknowns], _RESEED * _seeds(layout))
        starts.insert(
            0, (np.where(_seeds(layout) > 0, reseeded, near.values[: layout.unknowns]), _NEAR_DAYS)
        )
    for values, days in starts:
        for monotone in (True, False) if layout.layers else (False,):

            def linearised(x: Floats, monotone: bool = monotone) -> tuple[Floats, Floats]:
                point = Point(x, works.constants, works.settings)
                slope, jacobian = programs.linearise(layout, point, monotone)
                return slope, jacobian

            values, unsettled = settle(linearised, values, _unknowns(layout), days)
            days = np.inf if unsettled is None else _FIRST_DAYS
        if unsettled is None and values[_unknowns(layout).positive].max() < _MOST_SOLIDS:
            return Steady(works, State(_completed(layout, values)))
    raise SolveError(f"the plant has no steady state: {_obstacle(layout, values, unsettled or 0)}")


def _obstacle(layout: Layout, values: Floats, unsettled: int) -> str:
    name, positive = list(layout.states)[unsettled], _unknowns(layout).positive
    if values[positive].max() >= _MOST_SOLIDS:
        return "solids build up without end. Waste more sludge"
    if positive[unsettled] and values[unsettled] < 1e-9:
        return (
            f"{name} runs out, and {layout.model.name} takes more all the same. Check the influent"
        )
    return f"{name} does not come to rest. Check the flows, and the limits and gain of any loop"


@cache
def _seeds(layout: Layout) -> Floats:
    seeds = np.repeat([c.seed for c in layout.model.states], len(layout.tanks)).astype(float)
    return np.pad(seeds, (0, layout.unknowns - len(seeds)))


@cache
def _unknowns(layout: Layout) -> Unknowns:
    kinds = [name.rpartition(" ")[2] for name in layout.states][: layout.unknowns]
    # Solubles and loops follow the sludge within minutes, and may jump.
    floors = dict.fromkeys(LOOP_STATES, np.inf) | {"TSS": 100.0}
    floor = np.array([floors.get(kind, 30.0) for kind in kinds])
    floor = np.where(_seeds(layout) > 0, _EXTINCT * _seeds(layout), floor)
    return Unknowns(floor, np.full(len(kinds), 1e-2), concentrations(layout)[: layout.unknowns])


def _completed(layout: Layout, unknowns: Floats) -> Floats:
    """Add the settler's solubles, which at rest are the last tank's in every layer."""
    tanks = len(layout.tanks)
    last = unknowns[tanks - 1 : layout.model.solubles * tanks : tanks]
    return np.concatenate([unknowns, np.repeat(last, layout.layers, axis=0)])
