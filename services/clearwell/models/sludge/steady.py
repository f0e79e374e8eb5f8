"""The steady state of a plant under its constant influent, and its sensitivities."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from clearwell.errors import SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge import programs
from clearwell.models.sludge.dynamic import outputs_of
from clearwell.models.sludge.flowsheet import (
    Flowsheet,
    PlantState,
    non_negative_states,
    seeded_state,
)
from clearwell.models.sludge.layout import INFLUENT, LOOP_STATES, WASTE, Layout
from clearwell.models.sludge.programs import Point
from clearwell.models.solvers.continuation import Solution, StepControl, solve_steady_state

_EXTINCT = 1e-9  # of a population's seed
_WASHED_OUT, _RARE = 1e-6, 1e-2  # likewise
_USED_UP = 1e-3  # g/m3
_MOST_SOLIDS = 200_000  # g/m3; a paste
_FIRST_DAYS, _NEAR_DAYS = 0.003, 3.0


class Sensitivities(NamedTuple):
    """Derivatives of a steady state's states and outputs, with a row for each value varied."""

    states: Floats
    outputs: Floats


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A plant at its steady state. Index it by the name of an output."""

    flowsheet: Flowsheet
    state: PlantState

    @cached_property
    def outputs(self) -> Floats:
        """The values that `Layout.outputs` names."""
        flowsheet = self.flowsheet
        return outputs_of(flowsheet, self.state.values[None], flowsheet.settings[None]).ravel()

    def __getitem__(self, name: str) -> float:
        return float(self.outputs[self.flowsheet.layout.outputs[name]])

    def sensitivities(self, names: list[str]) -> Sensitivities:
        """Return the sensitivities to the named values, by the implicit function theorem."""
        flowsheet, count = self.flowsheet, self.flowsheet.layout.unknowns
        point = Point(self.state.values[:count], flowsheet.constants, flowsheet.settings)
        d_derivative, d_outputs = programs.partials(flowsheet.layout, point)
        directions = np.hstack(flowsheet.directions(names)).T
        # The last term is a first-order loss over a million years. It holds still whatever nothing
        # else does, such as the layers of a settler with no overflow.
        jacobian = d_derivative[:, :count] - 1e-9 * np.eye(count)
        unknowns = np.linalg.solve(jacobian, -d_derivative[:, count:] @ directions)
        sensitivities = d_outputs @ np.vstack([unknowns, directions])
        if not np.isfinite(sensitivities).all():
            raise SolveError("the steady state has no gradient here")
        return Sensitivities(full_state(flowsheet.layout, unknowns).T, sensitivities.T)


def steady_state(flowsheet: Flowsheet, near: PlantState | None = None) -> SteadyState:
    """Return the steady state that a seeded plant reaches, or raise SolveError.

    A state `near` it shortens the search. A few plants can keep their PAOs but cannot build them up
    from the seed. There a `near` that has them gives the state that has them.
    """
    layout = flowsheet.layout
    flow = flowsheet[f"{INFLUENT} Q"]
    waste = layout.streams[1]
    wasted = flowsheet[waste.setting] * (flow if waste.set_by == "ratio" else 1)
    if not flow > wasted:
        raise SolveError(f"the influent's flow, {flow:g} m3/d, must be above the {WASTE} flow")
    # Only the seed can tell whether a population washes out. A trace of PAOs may die where many
    # would thrive, so a search that began or ended without one would depend on where it began.
    if near is not None and _populated(layout, near.values):
        values, unsettled = _search(flowsheet, near.values, _NEAR_DAYS)
        if unsettled is None and _populated(layout, values) and not _is_paste(layout, values):
            return SteadyState(flowsheet, PlantState(full_state(layout, values)))
    values, unsettled = _search(flowsheet, seeded_state(flowsheet).values, _FIRST_DAYS)
    if unsettled is None and not _is_paste(layout, values):
        return SteadyState(flowsheet, PlantState(full_state(layout, values)))
    raise SolveError(f"no steady state was found: {_diagnosis(flowsheet, values, unsettled or 0)}")


def _search(flowsheet: Flowsheet, start: Floats, days: float) -> Solution:
    layout = flowsheet.layout
    control = _step_control(layout)._replace(limits=_limits(flowsheet))
    solution = Solution(np.clip(start[: layout.unknowns], *control.limits), None)
    for monotone in (True, False) if layout.layers else (False,):
        linearise = partial(_linearise, flowsheet, monotone)
        solution = solve_steady_state(linearise, solution.values, control, days)
        days = np.inf if solution.unsettled is None else _FIRST_DAYS
    return solution


def _limits(flowsheet: Flowsheet) -> tuple[Floats, Floats]:
    """Return the bounds on the unknowns, which are the actuators' ranges.

    A linear step does not see them, and a negative kla makes oxygen run away.
    """
    layout = flowsheet.layout
    lowest, highest = np.full(layout.unknowns, -np.inf), np.full(layout.unknowns, np.inf)
    for loop in layout.loops:
        at = [layout.states[f"{loop.name} {name}"] for name in ("actuating", "actuated")]
        lowest[at] = flowsheet[f"{loop.name} lowest"]
        highest[at] = flowsheet[f"{loop.name} highest"]
    return lowest, highest


def _linearise(flowsheet: Flowsheet, monotone: bool, unknowns: Floats) -> tuple[Floats, Floats]:
    point = Point(unknowns, flowsheet.constants, flowsheet.settings)
    derivative, jacobian = programs.linearise(flowsheet.layout, point, monotone)
    return derivative, jacobian


def _populated(layout: Layout, values: Floats) -> bool:
    seeds = _seeds(layout)
    return bool((values[: layout.unknowns] >= _WASHED_OUT * seeds)[seeds > 0].all())


def _is_paste(layout: Layout, values: Floats) -> bool:
    return bool(values[_step_control(layout).positive].max() >= _MOST_SOLIDS)


def _diagnosis(flowsheet: Flowsheet, values: Floats, unsettled: int) -> str:
    layout, names = flowsheet.layout, list(flowsheet.layout.states)
    if _is_paste(layout, values):
        return "solids build up without end. Waste more sludge"
    positive = _step_control(layout).positive
    emptied = np.where(positive & (values < _USED_UP), 0.0, values)
    derivative, _ = _linearise(flowsheet, False, emptied)
    consumption = np.where(positive & (emptied == 0), -derivative, 0.0)
    if consumption.max() > _USED_UP:
        return (
            f"{names[consumption.argmax()]} runs out, and {layout.model.name} takes more all the "
            "same. Check the influent"
        )
    return (
        f"{names[unsettled]} does not come to rest. "
        "Check the flows, and the limits and gain of any loop"
    )


@cache
def _seeds(layout: Layout) -> Floats:
    seeds = np.repeat([c.seed for c in layout.model.states], len(layout.tanks)).astype(float)
    return np.pad(seeds, (0, layout.unknowns - len(seeds)))


@cache
def _step_control(layout: Layout) -> StepControl:
    kinds = [name.rpartition(" ")[2] for name in layout.states][: layout.unknowns]
    # Solubles and loops follow the sludge within minutes, and may jump.
    floors = dict.fromkeys(LOOP_STATES, np.inf) | {"TSS": 100.0}
    floor = np.array([floors.get(kind, 30.0) for kind in kinds])
    floor = np.where(_seeds(layout) > 0, _EXTINCT * _seeds(layout), floor)
    positive = non_negative_states(layout)[: layout.unknowns]
    return StepControl(floor, np.full(len(kinds), 1e-2), positive, _RARE * _seeds(layout))


def full_state(layout: Layout, unknowns: Floats) -> Floats:
    """Return a steady state from its unknowns. Each layer has the last tank's components."""
    tanks = len(layout.tanks)
    last = unknowns[tanks - 1 : layout.model.layered * tanks : tanks]
    return np.concatenate([unknowns, np.repeat(last, layout.layers, axis=0)])
