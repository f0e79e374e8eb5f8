"""A second-order Runge-Kutta-Chebyshev solver with error control.

The scheme is explicit, and s stages are stable over about 0.65 s^2 of the negative real axis. That
suits a plant, whose fast modes (oxygen in an unaerated tank) decay without oscillating, and it
needs no matrix, so its cost is linear in the number of states.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import clearwell.models._jax  # noqa: F401
from clearwell.models.arrays import Floats

_MOST_STAGES = 48
_REACH = 0.65  # of the stability interval, per squared stage
_RADIUS_STEPS = 8  # for which an estimate of the spectral radius is used, unless one fails
_SHORTEST = 1e-9  # of an interval
_MOST_STEPS = 100_000  # in one interval


class System(NamedTuple):
    """dy/dt = slope(y, u), where the inputs u are linear in time between rows."""

    slope: Callable[[Array, Array], Array]
    stiffness: Callable[[Array, Array], Array]  # an upper estimate of the spectral radius
    allowed: Callable[[Array], Array]  # the error that one step may make in each state


def _coefficients() -> Floats:
    """Return, by number of stages and by stage, the weights of `_step` and the stage's time."""
    table = np.zeros((_MOST_STAGES + 1, _MOST_STAGES + 1, 5))
    for s in range(2, _MOST_STAGES + 1):
        w0 = 1 + 2 / 13 / s**2
        # Chebyshev polynomials at w0, and their first two derivatives.
        t, dt, ddt = [1.0, w0], [0.0, 1.0], [0.0, 0.0]
        for _ in range(s - 1):
            ddt.append(2 * w0 * ddt[-1] - ddt[-2] + 4 * dt[-1])
            dt.append(2 * w0 * dt[-1] - dt[-2] + 2 * t[-1])
            t.append(2 * w0 * t[-1] - t[-2])
        w1 = dt[s] / ddt[s]
        b = [ddt[max(j, 2)] / dt[max(j, 2)] ** 2 for j in range(s + 1)]
        table[s, 1] = 0, 0, 0, b[1] * w1, b[1] * w1
        for j in range(2, s + 1):
            slope = 2 * w1 * b[j] / b[j - 1]
            first = -(1 - b[j - 1] * t[j - 1]) * slope
            reached = w1 * ddt[j] / dt[j]
            table[s, j] = 2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], slope, first, reached
    return table


_COEFFICIENTS = _coefficients()


class _Progress(NamedTuple):
    """Within one interval."""

    y: Array
    slope: Array  # at y, once a step has been tried
    t: Array
    h: Array  # the length to try next
    radius: Array
    fresh_for: Array  # steps until the radius is estimated again
    tried: Array


def _step(
    slope: Callable[[Array, Array], Array], at: _Progress, h: Array, stages: Array
) -> tuple[Array, Array, Array]:
    """Return the change over one step, and the slope at each of its ends."""
    table = jnp.asarray(_COEFFICIENTS)

    # Stage 0 only finds the first slope, so that the model is compiled once. Each slope is passed
    # on as it is: XLA would otherwise compute it again for each use.
    def stage(j: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
        last, before, first, now = carried
        mu, nu, by_now, by_first, reached = table[stages, j]
        first = jnp.where(j == 1, now, first)
        change = mu * last + nu * before + (h * by_now) * now + (h * by_first) * first
        return change, last, first, slope(at.y + change, at.t + h * reached)

    zero = jnp.zeros_like(at.y)
    known = jnp.minimum(at.tried, 1)
    change, _, first, final = lax.fori_loop(known, stages + 1, stage, (zero, zero, zero, at.slope))
    return change, first, final


def _cross(
    system: System, y: Array, h: Array, span: Array, start: Array, end: Array
) -> tuple[Array, Array]:
    """Cross one interval. Return the state, NaN if that failed, and the next step's length."""

    def inputs(t: Array) -> Array:
        return start + (end - start) * (t / span)

    def attempt(at: _Progress) -> _Progress:
        # Step sizes are not differentiated: a gradient is that of the steps which were taken.
        here = lax.stop_gradient((at.y, inputs(at.t)))
        radius = lax.cond(at.fresh_for > 0, lambda: at.radius, lambda: system.stiffness(*here))
        longest = jnp.minimum(at.h, _REACH * (_MOST_STAGES**2 - 1) / radius)
        left = jnp.ceil((span - at.t) / longest - 0.05)  # equal steps, and no sliver at the end
        h = (span - at.t) / jnp.maximum(left, 1)
        stages = jnp.clip(jnp.ceil(jnp.sqrt(1 + h * radius / _REACH)), 2, _MOST_STAGES)
        change, first, final = _step(
            lambda y, t: system.slope(y, inputs(t)), at, h, stages.astype(int)
        )
        estimate = 0.4 * h * (first + final) - 0.8 * change
        ratios = lax.stop_gradient(jnp.abs(estimate) / system.allowed(at.y))
        error = jnp.max(jnp.where(jnp.isnan(ratios), jnp.inf, ratios))
        good = error <= 1
        return _Progress(
            jnp.where(good, at.y + change, at.y),
            jnp.where(good, final, first),
            jnp.where(good, jnp.where(left <= 1, span, at.t + h), at.t),
            h * jnp.clip(0.85 * error ** (-1 / 3), 0.1, 3),
            radius,
            jnp.where(good, (at.fresh_for - 1) % _RADIUS_STEPS, 0),
            at.tried + 1,
        )

    def unfinished(at: _Progress) -> Array:
        return (at.t < span) & (at.h > _SHORTEST * span) & (at.tried < _MOST_STEPS)

    h = jnp.maximum(h, 1e-3 * span)  # a very short interval says nothing about the next
    zero, none = jnp.zeros(()), jnp.zeros((), int)
    at = lax.while_loop(
        unfinished, attempt, _Progress(y, jnp.zeros_like(y), zero, h, zero, none, none)
    )
    return jnp.where(at.t < span, jnp.nan, at.y), at.h


def integrate(
    system: System, y: Array, h: Array, spans: Array, rows: Array, count: Array
) -> tuple[Array, Array]:
    """Cross the first `count` of `spans`, each between two `rows` of inputs, from step size `h`.

    Return the state at the end of each, and the next step size. All states after a failure are NaN.
    `count` is a value and not a shape, so that one compiled program serves tables of any length.
    """

    def interval(i: Array, carried: tuple[Array, ...]) -> tuple[Array, ...]:
        y, h, states = carried
        y, h = _cross(system, y, h, spans[i], rows[i], rows[i + 1])
        return y, h, lax.dynamic_update_index_in_dim(states, y, i, 0)

    _, h, states = lax.fori_loop(0, count, interval, (y, h, jnp.zeros((len(spans), *y.shape))))
    return states, h
