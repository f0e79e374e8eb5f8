"""Acid-base equilibria at a fixed pH, from Wahman, Journal AWWA, doi:10.1002/awwa.1146."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from clearwell.models.chlorine.block import not_negative

# pK = a T^2 - b T + c, with T in kelvin.
_HYPOCHLOROUS = (1.18e-4, 7.86e-2, 20.5)  # Morris 1966
_AMMONIUM = (1.03e-4, 9.21e-2, 27.6)  # Bates and Pinching 1950
_CARBONIC = (1.48e-4, 9.39e-2, 21.2)  # this and the next two: Snoeyink and Jenkins 1980
_BICARBONATE = (1.19e-4, 7.99e-2, 23.6)
_WATER = (1.5e-4, 1.23e-1, 37.3)


class Equilibria(NamedTuple):
    """The forms that the reacting species take, and the ions that catalyse them."""

    hocl: jax.Array  # share of free chlorine
    ocl: jax.Array  # share of free chlorine
    nh3: jax.Array  # share of free ammonia
    h: jax.Array  # mol/L, as are the rest
    oh: jax.Array
    h2co3: jax.Array
    hco3: jax.Array
    co3: jax.Array


def equilibria(ph: jax.Array, kelvin: jax.Array, alkalinity: jax.Array) -> Equilibria:
    """Speciate a water whose alkalinity is in mg/L as CaCO3."""

    def dissociation(fit: tuple[float, float, float]) -> jax.Array:
        a, b, c = fit
        return jnp.exp(-jnp.log(10.0) * (a * kelvin**2 - b * kelvin + c))

    h = jnp.exp(-jnp.log(10.0) * ph)
    oh = dissociation(_WATER) / h
    hocl = h / (h + dissociation(_HYPOCHLOROUS))
    carbonate_per_bicarbonate = dissociation(_BICARBONATE) / h
    # At high pH hydroxide alone can exceed a small stated alkalinity: then there is no carbonate.
    hco3 = not_negative(alkalinity / 50_000 + h - oh) / (1 + 2 * carbonate_per_bicarbonate)
    return Equilibria(
        hocl=hocl,
        ocl=1 - hocl,
        nh3=1 / (1 + h / dissociation(_AMMONIUM)),
        h=h,
        oh=oh,
        h2co3=hco3 * h / dissociation(_CARBONIC),
        hco3=hco3,
        co3=hco3 * carbonate_per_bicarbonate,
    )
