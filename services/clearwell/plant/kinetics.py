"""The chlorine model that a plant file selects, behind one NumPy call."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.chlorine import breakpoint as breakpoint_model
from clearwell.models.chlorine import decay, simple
from clearwell.models.chlorine.analytes import ANALYTES
from clearwell.models.chlorine.block import Block, Outlet
from clearwell.plant.contact import Conditions
from clearwell.plant.plant import Plant

# The breakpoint model's own organic terms come from chloraminated water. Under free chlorine they
# would take the whole of any usual dose, so a plant gets the TOC term of Matsumoto et al. instead.
_IN_A_PLANT = breakpoint_model.Constants(slow_sites=1.0, k16=1.0)

_MODELS: dict[str, tuple[Callable[[Block], Outlet], tuple[str, ...]]] = {
    "simple": (simple.react, ANALYTES),
    "breakpoint": (partial(breakpoint_model.react, constants=_IN_A_PLANT), ANALYTES),
    "decay": (decay.react, decay.UNKNOWNS),
}
# JAX compiles once per batch size, so every call is padded to a multiple of this.
_BATCH = 4


class Kinetics:
    def __init__(self, plant: Plant) -> None:
        self.unknowns = _MODELS[plant.kinetics][1]
        self._run = _compiled(plant.kinetics, plant.disinfection.measures)

    def react(self, conditions: Sequence[Conditions], water: Floats) -> tuple[Floats, Floats]:
        """Return each block's residual (mg/L) and outlet water. One of either serves all blocks."""
        water = np.atleast_2d(water)
        count = max(len(conditions), len(water))
        blocks = np.empty((count + -count % _BATCH, len(Conditions._fields) + water.shape[1]))
        blocks[:count, : len(Conditions._fields)] = conditions
        blocks[:count, len(Conditions._fields) :] = water
        blocks[count:] = blocks[0]
        outlet = np.asarray(self._run(blocks))[:count]
        return outlet[:, 0], outlet[:, 1:]


@cache
def _compiled(model: str, measures: str) -> Callable[[Floats], jax.Array]:
    # One array each way: handing JAX an argument costs more than the lighter models do.
    def run(blocks: jax.Array) -> jax.Array:
        conditions = {name: blocks[:, i] for i, name in enumerate(Conditions._fields)}
        outlet = _MODELS[model][0](Block(water=blocks[:, len(conditions) :], **conditions))
        return jnp.column_stack([getattr(outlet, measures), outlet.water])

    return jax.jit(run)
