"""Steady states by pseudo-transient continuation: implicit steps that lengthen into Newton's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from clearwell.models.arrays import Floats

_MOST_STEPS = 600
_BOLD_STEPS = 100  # nearly all searches end within these; later steps are checked
_MOST_HALVINGS = 10
_SHORTEST, _NEWTON = 1e-9, 1e9
_CONVERGED = 1e-8  # the last step's size; Newton leaves about its square
_MOST_RISE, _MOST_FALL = 2.0, 0.8
_MOST_LENGTHENING = 300.0

Linearised = Callable[[Floats], tuple[Floats, Floats]]


class Unknowns(NamedTuple):
    # A change counts as large beside the value plus this. Steps that stay small in a population
    # follow its growth, and cannot jump to the root at which it has washed out.
    floor: Floats
    negligible: Floats  # what counts as no change at all, beside the value
    positive: NDArray[np.bool_]
    rare: Floats | float = 0.0  # below this a population affects nothing, and may dwindle fast
    limits: tuple[Floats | float, Floats | float] = (-np.inf, np.inf)  # which no step may cross


class Outcome(NamedTuple):
    values: Floats
    unsettled: int | None  # the unknown that was furthest from rest, if it did not converge


class _Implicit:
    """The linear equations of one implicit Euler step."""

    def __init__(self, jacobian: Floats, dt: float) -> None:
        self.dt = dt
        self._lu, self._pivots, _ = lapack.dgetrf(np.eye(len(jacobian)) / dt - jacobian)

    def solve(self, slope: Floats) -> Floats:
        return np.asarray(lapack.dgetrs(self._lu, self._pivots, slope)[0], float)

    def outruns_growth(self) -> bool:
        """Whether the determinant has changed sign. The step then leads to an unstable root."""
        swaps = np.count_nonzero(self._pivots != np.arange(len(self._pivots)))
        return bool(np.prod(np.sign(self._lu.diagonal())) * (-1) ** swaps <= 0)


def settle(linearised: Linearised, x: Floats, unknowns: Unknowns, dt: float) -> Outcome:
    """Follow dx/dt from `x` to rest, with a first step of `dt`.

    `linearised` gives the slope and its Jacobian.
    """
    worst, dt = 0, min(dt, _NEWTON)
    slope, jacobian = linearised(x)
    last = np.zeros_like(x)
    for count in range(_MOST_STEPS):
        implicit = _Implicit(jacobian, dt)
        step, rare = implicit.solve(slope), np.abs(x) < unknowns.rare
        moves = step / (np.abs(x) + unknowns.floor)
        moves[rare & (moves < 0) & (moves > -1.001)] = 0
        size = max(moves.max() / _MOST_RISE, -moves.min() / _MOST_FALL)
        left = np.abs(step) / (np.abs(x) + unknowns.negligible)
        if not size <= 1 or (left.max() > _CONVERGED and implicit.outruns_growth()):
            dt /= 4
            if dt < _SHORTEST:
                break
            continue
        worst = int(left.argmax())
        step = np.where(unknowns.positive, np.maximum(step, np.where(rare, -0.999, -0.9) * x), step)
        step = np.clip(step, unknowns.limits[0] - x, unknowns.limits[1] - x)
        if dt >= _NEWTON and left[worst] < _CONVERGED:
            return Outcome(x + step, None)
        if count < _BOLD_STEPS:
            slope, jacobian = linearised(x + step)
        else:
            step, slope, jacobian = _checked(linearised, implicit, x, step, unknowns)
        x = x + step
        # A step that undoes the last one is hopping across a kink, such as a pump's limit.
        hopping = size > 1e-3 and moves @ last < -0.8 * np.linalg.norm(moves) * np.linalg.norm(last)
        longer = 0.3 if hopping else np.clip(0.7 / (size + 1e-9), 1, _MOST_LENGTHENING)
        dt, last = min(dt * longer, _NEWTON), moves
    return Outcome(x, worst)


def _checked(
    linearised: Linearised, implicit: _Implicit, x: Floats, step: Floats, unknowns: Unknowns
) -> tuple[Floats, Floats, Floats]:
    """Halve `step` until less than its length remains. Return it, and the linearisation after it.

    That finds a root inside a narrow switch, which whole steps would cross for ever.
    """
    scale = np.abs(x) + unknowns.floor
    length = np.linalg.norm(step / scale)
    for halvings in range(_MOST_HALVINGS + 1):
        part = step / 2**halvings
        slope, jacobian = linearised(x + part)
        if np.linalg.norm(implicit.solve(slope - part / implicit.dt) / scale) <= 1.1 * length:
            break
    return part, slope, jacobian
