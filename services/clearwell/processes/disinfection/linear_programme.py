"""The linear programme that estimates the raw water, after Matsumoto et al. (2019).

It asks which raw water, changing as little as possible from block to block, explains the last few
residuals. One residual cannot identify several analytes, so we add to the paper's programme a
scaling and a weak prior (the "anchor") at the last laboratory values, which picks one answer from
the many. The package's docstring has the full citation.
"""

import threading
from functools import cache
from typing import Any, NamedTuple

import highspy
import numpy as np
import pulp
from numpy.typing import NDArray

from clearwell.models.arrays import Floats

BLOCKS = 6  # the paper's l + 1
_INLET_WEIGHT, _OUTLET_WEIGHT, _MISFIT_WEIGHT = 3.0, 1.0, 9.0  # the paper's r1, r2, r3
# mg/L; scales the misfit as the analytes are scaled. A lower residual is its own scale: its
# derivatives are small, and the prior would otherwise outweigh it just when it matters most.
_RESIDUAL_SD = 0.2
# The cost of each further standard deviation from the prior's mean. It rises, as a square would, so
# that a large demand is shared among the analytes and not laid on one.
_PRIOR_WEIGHTS = (0.05, 0.15, 0.25, 0.35)


class Prior(NamedTuple):
    """The mean, standard deviation and upper bound of each unknown, in its own unit."""

    mean: Floats
    sd: Floats
    upper: Floats  # the detection limit of a result below it; otherwise infinite


class LinearisedBlocks(NamedTuple):
    """The kinetics of the last few blocks, as `outlet = jacobian @ water + offset`.

    Outlet 0 is the residual, and the unknowns follow.
    """

    jacobian: Floats  # blocks, outlets, unknowns
    offset: Floats  # blocks, outlets
    measured: Floats  # blocks; above zero


class RawWaterProgramme:
    """A solver of the programme, which warm-starts each solve from the last simplex basis."""

    checkpointed = ("basis",)

    def __init__(self, unknowns: int) -> None:
        self._form = _standard_form(unknowns)
        self._basis: highspy.HighsBasis | None = None

    @property
    def basis(self) -> list[list[int]] | None:
        """The simplex basis. It is saved because it decides the last digits of the next answer."""
        if self._basis is None:
            return None
        return [[int(s) for s in part] for part in (self._basis.col_status, self._basis.row_status)]

    @basis.setter
    def basis(self, saved: list[list[int]] | None) -> None:
        self._basis = None
        if saved is not None:
            basis = self._basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = (
                [highspy.HighsBasisStatus(s) for s in part] for part in saved
            )
            basis.valid, basis.alien = True, False

    def solve(self, blocks: LinearisedBlocks, prior: Prior) -> Floats | None:
        """Return each block's water, or None if the solver found no optimum."""
        form = self._form
        outlet_sd = np.empty_like(blocks.offset)
        outlet_sd[:, 0] = np.minimum(blocks.measured, _RESIDUAL_SD)
        outlet_sd[:, 1:] = prior.sd
        entries, upper = form.entries.copy(), form.upper.copy()
        rhs = np.zeros(len(form.starts))
        entries[form.jacobian_entries] = blocks.jacobian * prior.sd / outlet_sd[..., None]
        rhs[form.outlet_rows] = -blocks.offset / outlet_sd
        rhs[form.outlet_rows[:, 0]] += blocks.measured / outlet_sd[:, 0]
        rhs[form.prior_rows] = prior.mean / prior.sd
        upper[form.water] = prior.upper / prior.sd
        if not (np.isfinite(entries).all() and np.isfinite(rhs).all()):
            return None

        # The whole model is passed anew, so the answer owes nothing to the solver's earlier work.
        solver = _THREAD.solver
        solver.passModel(
            *(len(upper), len(rhs), len(entries)),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(form.costs, form.lower, upper, rhs, rhs),
            *(form.starts, form.columns, entries, np.zeros(len(upper), np.int32)),
        )
        if self._basis is not None:
            solver.setBasis(self._basis)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._basis = None
            return None
        self._basis = solver.getBasis()
        scaled = np.array(solver.getSolution().col_value)[form.water]
        return np.asarray(np.clip(scaled * prior.sd, 0.0, prior.upper))


def _formulate(unknowns: int) -> pulp.LpProblem:
    """Return the programme in PuLP, with each quantity in units of its standard deviation.

    The Jacobian's entries are 1 and the right-hand sides 0 here. `RawWaterProgramme.solve` puts in
    each step's numbers. The names order the columns, so a saved basis depends on them.
    """
    problem = pulp.LpProblem("manual_samples", pulp.LpMinimize)
    blocks, analytes = range(BLOCKS), range(unknowns)
    costs = []

    def difference(name: str, weight: float, upper: float | None = None) -> Any:
        """Return a free quantity whose absolute value is charged at `weight`."""
        above, below = (problem.add_variable(f"{name}_{side}", 0, upper) for side in ("up", "down"))
        costs.append(weight * (above + below))
        return above - below

    def around_mean(name: str, weight: float) -> tuple[Any, list[Any]]:
        """Return a mean and a value per block, charged by their mean absolute deviation."""
        mean = problem.add_variable(f"{name}_mean")
        deviations = [difference(f"{name}_{t}", weight / unknowns / BLOCKS) for t in blocks]
        problem.addConstraint(pulp.lpSum(deviations) == 0, f"{name}_centred")
        return mean, [mean + deviation for deviation in deviations]

    water = [[problem.add_variable(f"water_{t}_{i}", 0) for i in analytes] for t in blocks]
    outlets = [[difference(f"misfit_{t}", _MISFIT_WEIGHT / BLOCKS) for t in blocks]]
    for i in analytes:
        mean, inlet = around_mean(f"in_{i}", _INLET_WEIGHT)
        for t in blocks:
            problem.addConstraint(water[t][i] - inlet[t] == 0, f"inlet_{t}_{i}")
        outlets.append(around_mean(f"out_{i}", _OUTLET_WEIGHT)[1])
        departures = [
            difference(f"away_{i}_{k}", weight, 1 if weight < _PRIOR_WEIGHTS[-1] else None)
            for k, weight in enumerate(_PRIOR_WEIGHTS)
        ]
        problem.addConstraint(mean - pulp.lpSum(departures) == 0, f"anchor_{i}")
    for j, outlet in enumerate(outlets):
        for t in blocks:
            problem.addConstraint(pulp.lpSum(water[t]) - outlet[t] == 0, f"outlet_{t}_{j}")
    problem.setObjective(pulp.lpSum(costs))
    return problem


class _StandardForm(NamedTuple):
    """The programme as HiGHS's row-wise arrays, with the positions of the numbers that change."""

    costs: Floats
    lower: Floats
    upper: Floats
    starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    entries: Floats
    water: NDArray[np.int64]
    jacobian_entries: NDArray[np.int64]
    outlet_rows: NDArray[np.int64]
    prior_rows: NDArray[np.int64]


@cache
def _standard_form(unknowns: int) -> _StandardForm:
    # Building the PuLP model takes some 30 times as long as solving it, so it is done once.
    problem = _formulate(unknowns)
    variables, constraints = problem.variables(), problem.constraints()
    column = {variable.name: i for i, variable in enumerate(variables)}
    row = {constraint.name: i for i, constraint in enumerate(constraints)}
    terms = {(c.name, v.name): factor for c in constraints for v, factor in c.items()}
    position = {key: i for i, key in enumerate(terms)}
    blocks, analytes, outlets = range(BLOCKS), range(unknowns), range(unknowns + 1)

    def jacobian_positions(t: int) -> list[list[int]]:
        return [[position[f"outlet_{t}_{j}", f"water_{t}_{i}"] for i in analytes] for j in outlets]

    return _StandardForm(
        costs=np.array([problem.objective.get(v, 0.0) for v in variables], float),
        lower=np.array([-np.inf if v.lowBound is None else v.lowBound for v in variables], float),
        upper=np.array([np.inf if v.upBound is None else v.upBound for v in variables], float),
        starts=np.cumsum([0, *(len(c.keys()) for c in constraints[:-1])], dtype=np.int32),
        columns=np.array([column[variable] for _, variable in terms], np.int32),
        entries=np.array(list(terms.values()), float),
        water=np.array([[column[f"water_{t}_{i}"] for i in analytes] for t in blocks]),
        jacobian_entries=np.array([jacobian_positions(t) for t in blocks]),
        outlet_rows=np.array([[row[f"outlet_{t}_{j}"] for j in outlets] for t in blocks]),
        prior_rows=np.array([row[f"anchor_{i}"] for i in analytes]),
    )


class _PerThread(threading.local):
    """One solver serves all plants, which are stepped one at a time. It is not thread-safe."""

    def __init__(self) -> None:
        self.solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self.solver.setOptionValue("output_flag", False)
        self.solver.setOptionValue("presolve", "off")
        self.solver.setOptionValue("threads", 1)
        # It is scaled already, and a few pivots from a warm start do not repay edge weights.
        self.solver.setOptionValue("simplex_scale_strategy", 0)
        self.solver.setOptionValue("simplex_dual_edge_weight_strategy", 0)


_THREAD = _PerThread()
