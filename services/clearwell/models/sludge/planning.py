"""Economic optimal control of a plant over a finite horizon, by single shooting.

The settings are linear between knots. The cost is the bill, a soft penalty for each limit, and the
value of the sludge that is left at the end. Its exact gradient comes from the reduced model in
reverse mode, and L-BFGS-B descends it for a fixed number of evaluations.
"""

from contextlib import suppress
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import Bounds, minimize

from clearwell.errors import SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.indices import MIXED_BY_AIR, MIXING
from clearwell.models.sludge.layout import Layout
from clearwell.models.sludge.programs import compiled
from clearwell.models.sludge.reduced import LONGEST_STEP, ReducedModel

_Numbers = Any  # a NumPy array going in, and a traced one inside

_LIMIT_BAND = 0.05  # of a limit; the width over which its penalty sets in
_HEIGHT_WEIGHT = 0.25  # of being one such band over a limit, against being over it at all
_PEAK_BAND = 0.015  # of the mean power; the same for a demand charge
_MIXING_BAND = 3.0  # 1/d
_MOVE_WEIGHT = 0.02  # on the mean square move between knots, as a share of the range
_RATE_WEIGHT = 10.0  # on the part of such a move that is faster than the rate limit
# On the mean square of a setpoint's miss, in g/m3. One out of reach has no other gradient.
_SHORTFALL_WEIGHT = 0.01
_DISCOUNT_DAYS = 30.0  # keeps the sludge's value finite while a population grows


class Structure(NamedTuple):
    """All that decides the compiled program, which plants of one structure share."""

    layout: Layout
    moved: tuple[str, ...]  # settings
    limited: tuple[str, ...]  # outputs
    priced: tuple[tuple[str, ...], ...]  # products of outputs; electricity is not among them
    days: float  # of one interval
    intervals: int
    knot_spacing: int  # in intervals

    @property
    def knots(self) -> Floats:
        """The intervals whose settings are the unknowns."""
        every = np.arange(0.0, self.intervals - 1, self.knot_spacing)
        return np.append(every, self.intervals - 1)


class Prices(NamedTuple):
    """The prices over the horizon, in any one currency."""

    energy: _Numbers  # of a kWh, in each interval
    products: _Numbers  # of a day at one unit of each product
    demand: _Numbers  # of each demand charge: a day's share of the price of a kW
    under_demand: _Numbers  # whether each interval, by column, falls under each charge
    peaks: _Numbers  # kW that each charge is due on already


class Problem(NamedTuple):
    """The numbers of one optimisation, in the model's units."""

    constants: _Numbers
    state: _Numbers  # of the full model
    settings: _Numbers  # a row for each interval; the moved ones are replaced
    factors: _Numbers  # by which the true settings differ from those
    prices: Prices
    ceilings: _Numbers
    weights: _Numbers  # of the limits, as shares of the bill
    sludge_values: _Numbers  # of a gram of each particulate, as a share of the bill
    lowest: _Numbers  # of each moved setting, as are the rest
    highest: _Numbers
    max_change: _Numbers  # from one interval to the next
    present: _Numbers
    free: _Numbers  # whether it may move; if not, it stays at `present`
    usual: _Numbers  # where it would be without a plan


class Outlook(NamedTuple):
    """What the reduced model expects of a plan."""

    bill: _Numbers  # of a day
    power: _Numbers  # kW of the blowers and pumps, in each interval
    limited: _Numbers  # each limited output, by column
    breaches: _Numbers  # of each limit; about 1 for being 5% over it throughout
    sludge: _Numbers  # g of each particulate, at the start


class Solution(NamedTuple):
    """An optimised plan."""

    settings: Floats  # the moved ones, with a row for each interval
    outlook: Outlook
    sludge_values: Floats  # what they would be if the plant were to go on as it is planned to


class Scales(NamedTuple):
    """What the cost is measured against. It comes from the outlook at the usual settings."""

    bill: _Numbers  # of a day
    power: _Numbers  # the mean, in kW
    limits: _Numbers  # the weight of each, as a share of that bill


def cost(
    structure: Structure, unknowns: Array, problem: Problem, scales: Scales
) -> tuple[Array, Outlook]:
    """Return the cost as a share of the bill in `scales`, and the outlook.

    The `unknowns` are each knot's settings, from 0 to 1 over their ranges, and then a factor on
    each particulate at the start. Those are 1, and are there for their gradient.
    """
    layout, knots = structure.layout, structure.knots
    positions, sludge_factors = jnp.split(unknowns, [len(knots) * len(structure.moved)])
    positions = positions.reshape(len(knots), -1)
    span = problem.highest - problem.lowest
    columns = np.array([layout.settings[name] for name in structure.moved])
    moved = problem.lowest + span * (_interpolation(structure) @ positions)
    settings = jnp.asarray(problem.settings).at[:, columns].set(moved) * problem.factors

    model = ReducedModel(layout, problem.constants, problem.state)
    start = model.with_sludge(model.start, sludge_factors)
    parts = ceil(structure.days / LONGEST_STEP - 1e-9)
    last, outputs = model.run(start, settings, jnp.asarray(structure.days), parts)

    def of(*names: str) -> Array:
        return outputs[:, np.array([layout.outputs[name] for name in names], int)]

    prices, power = problem.prices, of("blower power", "pump power").sum(axis=1)
    kla = of(*(f"{tank} kla" for tank in layout.tanks))
    mixing = MIXING * jax.nn.sigmoid((MIXED_BY_AIR - kla) / _MIXING_BAND) @ model.volumes
    bill = 24 * jnp.mean(prices.energy * (power + mixing))
    for index, names in enumerate(structure.priced):
        bill += prices.products[index] * of(*names).prod(axis=1).mean()
    band = _PEAK_BAND * scales.power
    candidates = jnp.column_stack([prices.peaks, jnp.where(prices.under_demand, power, 0.0)])
    bill += prices.demand @ (band * jax.nn.logsumexp(candidates / band, axis=1))

    limited = of(*structure.limited)
    excess = jax.nn.softplus((limited / problem.ceilings - 1) / _LIMIT_BAND)
    # The first term counts the time over a limit, and the second the height.
    breaches = (-jnp.expm1(-excess) + _HEIGHT_WEIGHT * excess).mean(axis=0)
    penalty = scales.limits @ breaches
    discount = np.exp(-structure.days * structure.intervals / _DISCOUNT_DAYS)
    penalty += discount * problem.sludge_values @ model.sludge(last)

    moves = jnp.diff(positions, axis=0)
    too_fast = jax.nn.relu(jnp.abs(moves) - np.diff(knots)[:, None] * problem.max_change / span)
    penalty += (_MOVE_WEIGHT * moves**2 + _RATE_WEIGHT * too_fast**2).mean(axis=0).sum()
    for loop in model.oxygen_loops:
        if (setpoint := f"{loop.name} setpoint") in structure.moved:
            shortfall = of(setpoint) - of(f"{loop.tank} DO")
            penalty += _SHORTFALL_WEIGHT * jnp.mean(shortfall**2)
    return bill / scales.bill + penalty, Outlook(
        bill, power, limited, breaches, model.sludge(start)
    )


def solve(structure: Structure, problem: Problem, guess: Floats, evaluations: int) -> Solution:
    """Return the best plan that so many `evaluations` find, starting from the settings `guess`.

    Raise SolveError if the model or its gradient is not finite there.
    """
    knots, span = structure.knots.astype(int), problem.highest - problem.lowest
    model = structure.layout.model
    ones = np.ones(len(model.names) - model.solubles)
    program, on_device = partial(cost_and_gradient, structure), jax.device_put(problem)

    def positions(settings: Floats) -> Floats:
        held = np.where(problem.free, settings, problem.present)
        return np.broadcast_to((held - problem.lowest) / span, (len(knots), len(span))).ravel()

    low, high = (np.tile(end, (len(knots), 1)) for end in (problem.lowest, problem.highest))
    reach = problem.present + np.outer([-1, 1], problem.max_change)
    low[0], high[0] = np.clip(reach, problem.lowest, problem.highest)
    bounds = Bounds(positions(low), positions(high))

    unscaled = Scales(np.float64(1), np.float64(1), problem.weights)
    (_, usual), _ = program(np.append(positions(problem.usual), ones), on_device, unscaled)
    bill, power = np.maximum([usual.bill, usual.power.mean()], 1e-6)
    scales = Scales(bill, power, _ranked(problem.weights, usual.breaches))
    tried: list[tuple[float, Floats, Floats, Outlook]] = []

    def evaluate(at: Floats) -> tuple[float, Floats]:
        (value, outlook), gradient = program(np.append(at, ones), on_device, scales)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            raise StopIteration
        tried.append((float(value), at.copy(), gradient[len(at) :], outlook))
        if len(tried) == evaluations:  # SciPy would finish its line search first
            raise StopIteration
        # So that the curvature in each knot is near 1, which the first step assumes.
        return len(knots) * float(value), len(knots) * gradient[: len(at)]

    start = np.clip(positions(guess[knots]), bounds.lb, bounds.ub)
    with suppress(StopIteration):
        minimize(evaluate, start, jac=True, method="L-BFGS-B", bounds=bounds)
    if not tried:
        raise SolveError("the model gives no finite numbers from this estimate")
    _, best, by_sludge, outlook = min(tried, key=lambda trial: trial[0])
    planned = problem.lowest + span * (_interpolation(structure) @ best.reshape(len(knots), -1))
    # The costate at the start. In a daily cycle it is also the one at the end.
    return Solution(planned, outlook, by_sludge / np.maximum(outlook.sludge, 1.0))


def _ranked(weights: Floats, breaches: Floats) -> Floats:
    """Return each limit's weight, plus all that is to be gained on the limits below it.

    Otherwise one that is far over its limit would be mended by breaking a higher one.
    """
    ranked, below = np.array(weights), 0.0
    for rank in reversed(range(len(ranked))):
        ranked[rank] += below
        below += ranked[rank] * breaches[rank]
    return ranked


def _interpolation(structure: Structure) -> Floats:
    """Return the weight of each knot, by column, in each interval."""
    knots, intervals = structure.knots, np.arange(structure.intervals)
    return np.column_stack([np.interp(intervals, knots, unit) for unit in np.eye(len(knots))])


@compiled
def cost_and_gradient(
    structure: Structure, unknowns: _Numbers, problem: Problem, scales: Scales
) -> Any:
    """Return what `cost` does, and its gradient in the unknowns."""
    return jax.value_and_grad(cost, argnums=1, has_aux=True)(structure, unknowns, problem, scales)
