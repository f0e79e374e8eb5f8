"""Divided differences of exp(-x), exact in value and slope where their arguments meet.

The textbook Bateman solution divides by differences of rate constants, so it fails when a
calibration moves two of them together. These are the same terms without that singularity.
"""

import jax
import jax.numpy as jnp

# Below this gap a short series is good to about 1e-11, and above it cancellation costs no more.
_CLOSE = 1e-2


def mean_decay(x: jax.Array) -> jax.Array:
    """(1 - exp(-x)) / x: the mean of exp(-s) for s between 0 and x."""
    close = jnp.abs(x) < _CLOSE
    # The unused branch of a `where` must be finite too, or its NaN reaches the gradient.
    apart = jnp.where(close, 1.0, x)
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5)))
    return jnp.where(close, series, (1 - jnp.exp(-apart)) * (1 / apart))


def two_stage(a: jax.Array, b: jax.Array) -> jax.Array:
    """(exp(-a) - exp(-b)) / (b - a)."""
    low, high = _ordered(a, b)
    return jnp.exp(-low) * mean_decay(high - low)


def three_stage(a: jax.Array, b: jax.Array, c: jax.Array) -> jax.Array:
    """(two_stage(a, b) - two_stage(b, c)) / (c - a), which is symmetric in a, b and c."""
    low, high = _ordered(a, b)
    middle, high = _ordered(high, c)
    low, middle = _ordered(low, middle)
    u, v = middle - low, high - low
    close = v < _CLOSE
    series = 1 / 2 - (u + v) / 6 + (u * u + u * v + v * v) / 24 - (u + v) * (u * u + v * v) / 120
    direct = (mean_decay(u) - jnp.exp(-u) * mean_decay(v - u)) * (1 / jnp.where(close, 1.0, v))
    return jnp.exp(-low) * jnp.where(close, series, direct)


def _ordered(a: jax.Array, b: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jnp.where(a < b, a, b), jnp.where(a < b, b, a)
