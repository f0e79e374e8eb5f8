"""Steady states by pseudo-transient continuation: implicit steps that lengthen into Newton's."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from clearwell.models.arrays import Floats

_MOST_STEPS = 600
_SHORTEST, _NEWTON = 1e-9, 1e9
_CONVERGED = 1e-8  # the last step's size; Newton leaves about its square
_MOST_RISE, _MOST_FALL = 2.0, 0.8


class Unknowns(NamedTuple):
    # A change counts as large beside the value plus this. Steps that stay small in a population
    # follow its growth, and cannot jump to the root at which it has washed out.
    floor: Floats
    negligible: Floats  # what counts as no change at all, beside the value
    positive: NDArray[np.bool_]


class Outcome(NamedTuple):
    values: Floats
    unsettled: int | None  # the unknown that was furthest from rest, if it did not converge


def settle(
    linearised: Callable[[Floats], tuple[Floats, Floats]],
    x: Floats,
    unknowns: Unknowns,
    dt: float,
) -> Outcome:
    """Follow dx/dt from `x` to rest, with a first step of `dt`.

    `linearised` gives the slope and its Jacobian.
    """
    identity, worst, dt = np.eye(len(x)), 0, min(dt, _NEWTON)
    slope, jacobian = linearised(x)
    last = np.zeros_like(x)
    for _ in range(_MOST_STEPS):
        *_, step, singular = lapack.dgesv(identity / dt - jacobian, slope)
        moves = step / (np.abs(x) + unknowns.floor)
        size = max(moves.max() / _MOST_RISE, -moves.min() / _MOST_FALL)
        if singular or not size <= 1:
            dt /= 4
            if dt < _SHORTEST:
                break
            continue
        left = np.abs(step) / (np.abs(x) + unknowns.negligible)
        worst = int(left.argmax())
        x = np.where(unknowns.positive, np.maximum(x + step, 0.1 * x), x + step)
        if dt >= _NEWTON and left[worst] < _CONVERGED:
            return Outcome(x, None)
        slope, jacobian = linearised(x)
        # A step that undoes the last one is hopping across a kink, such as a pump's limit.
        hopping = size > 1e-3 and moves @ last < -0.8 * np.linalg.norm(moves) * np.linalg.norm(last)
        dt = min(dt * (0.3 if hopping else np.clip(0.7 / (size + 1e-9), 1, 30)), _NEWTON)
        last = moves
    return Outcome(x, worst)
