"""The compiled programs. Each is compiled once for a layout, whatever its numbers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from clearwell.models.sludge.equations import Equations
from clearwell.models.sludge.layout import LOOP_STATES, Layout
from clearwell.models.solvers.chebyshev import System, integrate
from clearwell.models.solvers.compiling import compiled

Numbers = Any  # a NumPy array going in, and a traced one inside


class Point(NamedTuple):
    """All that an answer depends on. A state or settings may have a row for each time."""

    state: Numbers
    constants: Numbers
    settings: Numbers


class Stretch(NamedTuple):
    spans: Numbers  # days from each row of settings to the next
    count: Numbers  # how many of them to cross
    step: Numbers  # days; the first to try
    tolerance: Numbers


def _allowed(layout: Layout, state: Array, tolerance: Array) -> Array:
    """Return the error that one step may make in each state."""
    # Errors are absolute even in thick sludge. The layers under a Takács settler's feed form an
    # unstable sawtooth, and in a storm an error of 0.05 g/m3 there can flip it and move the
    # effluent's solids by 0.8 g/m3. The layers above the feed become the effluent themselves.
    upper = [f"layer{number + 1} TSS" for number in range(layout.feed_layer)]
    absolute = np.array(
        [0.1 if name in upper else 0.5 if name.endswith(" TSS") else 1.0 for name in layout.states]
    )
    relative = np.array([0.03 if name.endswith(LOOP_STATES) else 1e-4 for name in layout.states])
    return tolerance * absolute * (1 + relative * jnp.abs(state))


def _advance(layout: Layout, point: Point, stretch: Stretch) -> tuple[Array, Array]:
    plant = Equations(layout, point.constants)
    system = System(plant.slope, plant.stiffness, lambda y: _allowed(layout, y, stretch.tolerance))
    return integrate(
        system, point.state, stretch.step, stretch.spans, point.settings, stretch.count
    )


def _observe(layout: Layout, point: Point) -> Array:
    return jax.vmap(Equations(layout, point.constants).outputs)(point.state, point.settings)


advance = compiled(_advance)
observe = compiled(_observe)


@compiled
def advance_slopes(layout: Layout, point: Point, stretch: Stretch, directions: Point) -> Any:
    """As `advance`, with the slopes of the states and outputs along each of `directions`."""

    def both(at: Point) -> tuple[tuple[Array, Array], Array]:
        states, step = _advance(layout, at, stretch)
        return (states, _observe(layout, Point(states, at.constants, at.settings[1:]))), step

    def along(direction: Point) -> Any:
        return jax.jvp(both, [point], [direction], has_aux=True)

    return jax.vmap(along, out_axes=(None, 0, None))(directions)


@compiled
def linearise(layout: Layout, point: Point, monotone: Numbers) -> tuple[Array, Array]:
    """Return the slope of a steady state's unknowns, and its Jacobian."""
    plant = Equations(layout, point.constants)

    def slope(unknowns: Array) -> tuple[Array, Array]:
        moving = plant.slope(plant.at_rest(unknowns), point.settings, monotone)[: layout.unknowns]
        return moving, moving

    jacobian, moving = jax.jacfwd(slope, has_aux=True)(point.state)
    return moving, jacobian


@compiled
def partials(layout: Layout, point: Point) -> tuple[Array, Array]:
    """Return how a steady state's slope and its outputs change with each number in `point`."""
    ends = np.cumsum([len(part) for part in point])

    def both(numbers: Array) -> tuple[Array, Array]:
        unknowns, constants, settings = jnp.split(numbers, ends[:-1])
        plant = Equations(layout, constants)
        state = plant.at_rest(unknowns)
        return plant.slope(state, settings)[: layout.unknowns], plant.outputs(state, settings)

    slope, outputs = jax.jacfwd(both)(jnp.concatenate(point))
    return slope, outputs


@compiled
def tangents(layout: Layout, point: Point, states: Numbers, settings: Numbers) -> Any:
    """Return the outputs, and how the slope and the outputs change along each direction.

    A direction is a row of `states` with the same row of `settings`. The settler is the monotone
    one, whose linearisation is stable.
    """
    plant = Equations(layout, point.constants)

    def both(state: Array, given: Array) -> tuple[Array, Array]:
        return plant.slope(state, given, monotone=True), plant.outputs(state, given)

    def along(*direction: Array) -> Any:
        (_, outputs), changes = jax.jvp(both, (point.state, point.settings), direction)
        return outputs, *changes

    return jax.vmap(along, out_axes=(None, 0, 0))(states, settings)
