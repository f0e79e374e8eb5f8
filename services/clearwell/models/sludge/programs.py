"""A plant's equations and their Jacobians as compiled JAX programs, which return NumPy arrays.

Each is compiled once for a layout, whatever its numbers.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, NamedTuple, ParamSpec

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from clearwell.models.sludge.equations import Equations
from clearwell.models.sludge.layout import LOOP_STATES, Layout
from clearwell.models.solvers.chebyshev import OdeSystem, integrate

_Numbers = Any  # a NumPy array going in, and a traced one inside
_P = ParamSpec("_P")

_XLA_OPTIONS: dict[str, object] = {
    # A call into a kernel library stops XLA from emitting the loop around it as one function.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # The older emitters' code is as fast here, and takes 40% less time to compile.
    "xla_cpu_use_fusion_emitters": False,
}


class Point(NamedTuple):
    """An operating point. Its state or its settings may have a row for each time."""

    state: _Numbers
    constants: _Numbers
    settings: _Numbers


class Intervals(NamedTuple):
    """The intervals that one call of the solver integrates over, and its tolerance in g/m3."""

    spans: _Numbers  # days from each row of settings to the next
    count: _Numbers  # how many of them to cross
    step: _Numbers  # days; the first to try
    tolerance: _Numbers


@cache
def _supported_options() -> dict[str, Any]:
    """Return the options that this release of XLA knows. They change only the speed."""
    known = {}
    for name, value in _XLA_OPTIONS.items():
        try:
            jax.jit(lambda x: x, compiler_options={name: value}).lower(0.0).compile()
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def compiled(function: Callable[_P, Any]) -> Callable[_P, Any]:
    """Compile `function` for each value of its first argument. It returns NumPy arrays."""

    @cache
    def program() -> Callable[..., Any]:
        return jax.jit(function, static_argnums=0, compiler_options=_supported_options())

    @wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> Any:
        return jax.tree.map(np.asarray, program()(*args, **kwargs))

    return call


def _step_tolerance(layout: Layout, state: Array, tolerance: Array) -> Array:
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


def _advance(layout: Layout, point: Point, intervals: Intervals) -> tuple[Array, Array]:
    """Return the state at the end of each interval, and the solver's next step in days."""
    equations = Equations(layout, point.constants)
    tolerance = partial(_step_tolerance, layout, tolerance=intervals.tolerance)
    ode = OdeSystem(equations.derivative, equations.spectral_radius, tolerance)
    spans, count, step, _ = intervals
    return integrate(ode, point.state, step, spans, point.settings, count)


def _observe(layout: Layout, point: Point) -> Array:
    """Return the outputs for each row of states and settings."""
    return jax.vmap(Equations(layout, point.constants).outputs)(point.state, point.settings)


advance = compiled(_advance)
observe = compiled(_observe)


@compiled
def advance_tangents(layout: Layout, point: Point, intervals: Intervals, directions: Point) -> Any:
    """Return the states and outputs, their derivatives along `directions`, and the next step."""

    def evaluate(at: Point) -> tuple[tuple[Array, Array], Array]:
        states, step = _advance(layout, at, intervals)
        return (states, _observe(layout, Point(states, at.constants, at.settings[1:]))), step

    def along(direction: Point) -> Any:
        return jax.jvp(evaluate, [point], [direction], has_aux=True)

    return jax.vmap(along, out_axes=(None, 0, None))(directions)


@compiled
def linearise(layout: Layout, point: Point, monotone: _Numbers) -> tuple[Array, Array]:
    """Return the time derivative of a steady state's unknowns, and its Jacobian."""
    equations = Equations(layout, point.constants)

    def derivative(unknowns: Array) -> tuple[Array, Array]:
        state = equations.full_state(unknowns)
        dxdt = equations.derivative(state, point.settings, monotone)[: layout.unknowns]
        return dxdt, dxdt

    jacobian, dxdt = jax.jacfwd(derivative, has_aux=True)(point.state)
    return dxdt, jacobian


@compiled
def partials(layout: Layout, point: Point) -> Any:
    """Return the Jacobians of the unknowns' time derivative and of the outputs.

    Their columns are the numbers in `point`: unknowns, constants and then settings.
    """
    ends = np.cumsum([len(part) for part in point])

    def evaluate(numbers: Array) -> tuple[Array, Array]:
        unknowns, constants, settings = jnp.split(numbers, ends[:-1])
        equations = Equations(layout, constants)
        state = equations.full_state(unknowns)
        dxdt = equations.derivative(state, settings)[: layout.unknowns]
        return dxdt, equations.outputs(state, settings)

    return jax.jacfwd(evaluate)(jnp.concatenate(point))


@compiled
def tangents(layout: Layout, point: Point, states: _Numbers, settings: _Numbers) -> Any:
    """Return the outputs, and the directional derivatives of d(state)/dt and of the outputs.

    A direction is a row of `states` with the same row of `settings`. The settler is the monotone
    one, whose linearisation is stable.
    """
    equations = Equations(layout, point.constants)

    def evaluate(state: Array, given: Array) -> tuple[Array, Array]:
        return equations.derivative(state, given, monotone=True), equations.outputs(state, given)

    def along(*direction: Array) -> Any:
        (_, outputs), changes = jax.jvp(evaluate, (point.state, point.settings), direction)
        return outputs, *changes

    return jax.vmap(along, out_axes=(None, 0, 0))(states, settings)


@compiled
def parameter_tangents(layout: Layout, point: Point, directions: Point) -> Any:
    """Return the last two results of `tangents`, along directions that have constants too."""

    def evaluate(at: Point) -> tuple[Array, Array]:
        equations = Equations(layout, at.constants)
        rates = equations.derivative(at.state, at.settings, monotone=True)
        return rates, equations.outputs(at.state, at.settings)

    return jax.vmap(lambda direction: jax.jvp(evaluate, [point], [direction])[1])(directions)
