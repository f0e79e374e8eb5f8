"""A stiff solver for small networks of mass-action reactions, many blocks at once.

The scheme is RODAS3 (Sandu et al., Atmospheric Environment 31, 1997): third order, L-stable,
with an embedded error estimate. Every block chooses its own steps, because the breakpoint comes
after a quiet spell whose length no fixed grid can know, and so that a block's result does not
depend on the others in its batch.

Arrays keep the batch on their last axis, where XLA vectorises it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from clearwell.models.chlorine.block import not_negative

MAX_STEPS = 256
RELATIVE_TOLERANCE = 1e-3
ABSOLUTE_TOLERANCE = 1e-8  # mol/L, or 0.0007 mg Cl2/L

_FIRST_STEP = 0.02  # s
_GAMMA = 0.5


class Reaction(NamedTuple):
    """Proceeds at its constant times the product of its reactants (at most three), in mol/L."""

    reactants: tuple[str, ...]
    change: Mapping[str, int]


class Network:
    """Reactions as index arrays.

    Species that only accumulate must come last. For speed, put first as many species as
    possible that have no direct effect on one another.
    """

    def __init__(self, species: Sequence[str], reactions: Sequence[Reaction]) -> None:
        self.species = tuple(species)
        self.change = np.array([[r.change.get(s, 0) for r in reactions] for s in species], float)
        # Every reaction gets three factors; an index past the last species stands for 1.
        named = [[species.index(name) for name in r.reactants] for r in reactions]
        self.factors = np.array([at + [len(species)] * (3 - len(at)) for at in named]).T
        self.reactive = max(map(max, named)) + 1
        # The Jacobian is a fixed matrix times the slope of each rate to each of its reactants.
        slopes = [(r, place) for r, at in enumerate(named) for place in range(len(at))]
        self._of = np.array([r for r, _ in slopes])
        self._others = np.array([np.delete(self.factors[:, r], place) for r, place in slopes]).T
        pick = np.eye(len(species))
        self._spread = np.stack(
            [np.outer(self.change[:, r], pick[named[r][place]]).ravel() for r, place in slopes], 1
        )
        coupled = self._spread.any(axis=1).reshape(pick.shape) & (pick == 0)
        self.uncoupled = max(n for n in range(len(species)) if not coupled[:n, :n].any())

    def derivative(self, y: jax.Array, k: jax.Array) -> jax.Array:
        """dy/dt, as (species, batch)."""
        y = jnp.pad(y, ((0, 1), (0, 0)), constant_values=1.0)
        a, b, c = self.factors
        return jnp.matmul(self.change, k * y[a] * y[b] * y[c])

    def jacobian(self, y: jax.Array, k: jax.Array) -> jax.Array:
        """The slope of `derivative`, as (species, species, batch)."""
        padded = jnp.pad(y, ((0, 1), (0, 0)), constant_values=1.0)
        a, b = self._others
        entries = jnp.matmul(self._spread, k[self._of] * padded[a] * padded[b])
        return entries.reshape(len(y), *y.shape)


class _Progress(NamedTuple):
    y: jax.Array
    remaining: jax.Array  # s
    step: jax.Array  # s, the next to try


def integrate(network: Network, y: jax.Array, k: jax.Array, seconds: jax.Array) -> jax.Array:
    """Advance concentrations (species, batch) under rate constants (reaction, batch).

    A block that has not arrived within `MAX_STEPS` comes back as NaN, never as a wrong number.
    """

    def attempt(now: _Progress) -> _Progress:
        h = jnp.where(now.step < now.remaining, now.step, now.remaining)
        proposed, error = _rodas3(network, now.y, k, h)
        # Gradients are those of the steps taken; the choice of steps is not differentiated.
        size = jax.lax.stop_gradient(_error_size(network, now.y, proposed, error))
        accepted = size <= 1.0
        factor = jnp.clip(0.9 * jnp.exp(-jnp.log(size) / 3), 0.2, 6.0)
        return _Progress(
            y=jnp.where(accepted, not_negative(proposed), now.y),
            remaining=jnp.where(accepted, now.remaining - h, now.remaining),
            step=jax.lax.stop_gradient(h * factor),
        )

    # A scan that idles once every block has arrived, since a while loop has no reverse mode.
    @jax.checkpoint
    def advance(now: _Progress, _: None) -> tuple[_Progress, None]:
        return jax.lax.cond(jnp.any(now.remaining > 0), attempt, lambda same: same, now), None

    start = _Progress(y, seconds, jnp.full_like(seconds, _FIRST_STEP))
    end, _ = jax.lax.scan(advance, start, length=MAX_STEPS)
    return jnp.where(end.remaining == 0, end.y, jnp.nan)


def _rodas3(
    network: Network, y: jax.Array, k: jax.Array, h: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """One step and its error estimate, arranged so that a step of zero divides by nothing."""
    matrix = (jnp.eye(len(y)) / _GAMMA)[..., None] - h * network.jacobian(y, k)
    solve = _solver(matrix, network.uncoupled)
    slope = h * network.derivative(y, k)
    u1 = solve(slope)
    u2 = solve(slope + 4 * u1)
    u3 = solve(h * network.derivative(y + 2 * u1, k) + u1 - u2)
    embedded = y + 2 * u1 + u3
    u4 = solve(h * network.derivative(embedded, k) + u1 - u2 - 8 / 3 * u3)
    return embedded + u4, u4


def _error_size(network: Network, y: jax.Array, proposed: jax.Array, error: jax.Array) -> jax.Array:
    """The worst error as a multiple of what is tolerated. Going negative counts as error."""
    allowed = ABSOLUTE_TOLERANCE + RELATIVE_TOLERANCE * jnp.maximum(y, proposed)
    size = jnp.maximum(jnp.abs(error) / allowed, -proposed / ABSOLUTE_TOLERANCE)
    return jnp.max(jnp.where(jnp.isnan(size), jnp.inf, size)[: network.reactive], axis=0)


def _solver(matrix: jax.Array, n: int) -> Callable[[jax.Array], jax.Array]:
    """Factor a matrix whose first n rows and columns are diagonal, by its Schur complement."""
    reciprocal = 1 / jnp.stack([matrix[i, i] for i in range(n)])
    lower, upper = matrix[n:, :n] * reciprocal, matrix[:n, n:]
    inverse = _invert(matrix[n:, n:] - jnp.sum(lower[:, :, None] * upper, axis=1))

    def solve(right: jax.Array) -> jax.Array:
        core = jnp.sum(inverse * (right[n:] - jnp.sum(lower * right[:n], axis=1)), axis=1)
        return jnp.concatenate([reciprocal * (right[:n] - jnp.sum(upper * core, axis=1)), core])

    return solve


def _invert(matrix: jax.Array) -> jax.Array:
    """Gauss-Jordan on (n, n, batch); LAPACK would be called once per block.

    There is no pivoting: the matrix becomes diagonal as the step shrinks, so a poor pivot
    costs a rejected step and no more.
    """
    for i, unit in enumerate(np.eye(len(matrix), dtype=bool)):
        in_row, in_column = unit[:, None, None], unit[:, None]
        row = jnp.where(in_column, 1.0, matrix[i]) / matrix[i, i]
        cleared = jnp.where(in_column, 0.0, matrix) - matrix[:, i, None] * row
        matrix = jnp.where(in_row, row, cleared)
    return matrix
