"""A reduced model of a plant, with a fixed step, that can be differentiated in reverse.

It has the tanks, reactions, flows and outputs of `Equations`, and leaves out what is fast or has
kinks:

- A PI loop has no lag in its sensor or actuator.
- A layered settler's solids are one well-mixed store that feeds the underflow, and a constant share
  of the feed escapes with the effluent. Its solubles still pass through the layers.

The method is explicit Euler, with a shorter step for whatever would run out within one. That keeps
concentrations positive and leaves every steady state where it is. Time is in days.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from clearwell.models.sludge import settler
from clearwell.models.sludge.equations import Equations, Hydraulics, component_matrix
from clearwell.models.sludge.kinetics import Named, positive
from clearwell.models.sludge.layout import LOOP_STATES, Layout, Loop

LONGEST_STEP = 5 / 1440
_TRACE = 1e-6  # g/m3; the least of any component, so that its turnover rate is defined


class ReducedState(NamedTuple):
    """The state of the reduced model. The last two are empty with an ideal settler."""

    tanks: Array  # by component and tank
    integrals: Array  # of the loops
    moved: Array  # the setting that each loop gives
    solubles: Array  # by component and layer
    thickened: Array  # the particulates of the underflow


def oxygen_loops(layout: Layout) -> list[Loop]:
    """Return the loops that hold a tank's oxygen by that tank's own air."""
    oxygen = "DO", layout.model.known_as["DO"]
    return [p for p in layout.loops if p.quantity in oxygen and p.moves == f"{p.tank} {layout.air}"]


class ReducedModel(Equations):
    """The reduced model about a `state` of the full one, which is its `start`."""

    def __init__(self, layout: Layout, constants: Array, state: Array) -> None:
        super().__init__(layout, constants)
        model = layout.model
        tanks, loops, self._layers = self._split(state)
        self._oxygen = model.names.index(model.known_as["DO"])
        self.volumes, self.oxygen_loops = self._volumes, oxygen_loops(layout)
        self._holds_oxygen = np.array([loop in self.oxygen_loops for loop in layout.loops], bool)
        self._loop_tanks = np.array(
            [[loop.tank == tank for tank in layout.tanks] for loop in layout.loops], float
        )
        self._yields = self._yields_and_demands()
        thickened, self._store_volume = jnp.zeros(0), jnp.zeros(())
        if layout.layers:
            solids, feed = positive(self._layers[0]) + _TRACE, self._feed(tanks)[0] + _TRACE
            any_flows = settler.Flows(jnp.ones(()), jnp.ones(()))  # the layers alone decide it
            thickened = positive(self._outlets(tanks, self._layers, any_flows)[1][model.solubles :])
            self._escaping = jnp.minimum(solids[0] / feed, 1.0)
            # As much as holds all the settler's solids at the underflow's concentration.
            volume = self._settler.area * self._settler.height
            self._store_volume = volume * jnp.minimum(solids.mean() / solids[-1], 1.0)
        integrals, moved = (loops[LOOP_STATES.index(name)] for name in ("integral", "actuated"))
        solubles = self._layers[1 : 1 + model.solubles]
        self.start = ReducedState(tanks, integrals, moved, solubles, thickened)

    def run(
        self, start: ReducedState, settings: Array, days: Array, parts: int
    ) -> tuple[ReducedState, Array]:
        """Return the last state, and the full model's outputs at the end of each interval.

        Each row of `settings` is held for `days`, which are crossed in `parts` steps. What a loop
        moves, and so the power, is the mean over the interval.
        """

        # Working a step out again on the way back is faster than storing all its terms.
        @partial(jax.checkpoint, prevent_cse=False)
        def step(before: ReducedState, row: Array) -> tuple[ReducedState, ReducedState]:
            after = self._step(before, row, days / parts)
            return after, after

        last, steps = jax.lax.scan(step, start, jnp.repeat(settings, parts, axis=0))
        states = jax.tree.map(lambda values: values[parts - 1 :: parts], steps)
        states = states._replace(moved=steps.moved.reshape(len(settings), parts, -1).mean(axis=1))
        return last, jax.vmap(self.outputs)(jax.vmap(self._expanded)(states), settings)

    def sludge(self, state: ReducedState) -> Array:
        """Return the grams of each particulate in the tanks and the settler."""
        in_tanks = state.tanks[self._layout.model.solubles :] @ self._volumes
        return in_tanks + self._store_volume * state.thickened if self._layout.layers else in_tanks

    def with_sludge(self, state: ReducedState, factors: Array) -> ReducedState:
        """Return the state with each particulate multiplied by its factor, everywhere."""
        by_component = jnp.concatenate([jnp.ones(self._layout.model.solubles), factors])
        thickened = state.thickened * factors[: len(state.thickened)]
        return state._replace(tanks=state.tanks * by_component[:, None], thickened=thickened)

    def _yields_and_demands(self) -> Array:
        """Return the Petersen matrix, and beside it what each process consumes, for each tank."""
        model = self._layout.model
        parameters = Named(**{p.name: self._parameter(p.name) for p in model.parameters})

        def in_tank(values: dict[str, Array]) -> Array:
            return component_matrix(model, model.stoichiometry(Named(**vars(parameters) | values)))

        local = {name: getattr(parameters, name) for name in self._layout.local}
        yields = jax.vmap(in_tank, out_axes=-1)(local) if local else in_tank({})[..., None]
        return jnp.concatenate([yields, positive(-yields)], axis=1)

    def _step(self, state: ReducedState, settings: Array, days: Array) -> ReducedState:
        # Added, for a floor at zero would hide the effect of starting a dose, or the air.
        layout, tanks = self._layout, jnp.maximum(state.tanks + _TRACE, _TRACE / 2)
        flows = self._hydraulics(state.moved[None], settings)
        if layout.layers:
            underflow = jnp.concatenate([state.solubles[:, -1], state.thickened])
        else:
            _, underflow = self._outlets(tanks, self._layers, flows.settler)
        change, turnover = self._unaerated(tanks, underflow, flows)
        is_oxygen = (np.arange(len(tanks)) == self._oxygen)[:, None]
        transfer, air = self.aeration.transfer(settings), self._per_tank(flows.settings, layout.air)
        pace = jnp.maximum(turnover + is_oxygen * (transfer * air), 1 / days)
        unaerated = tanks + change / pace
        deficit = self.aeration.saturation(settings) - tanks[self._oxygen]
        response = transfer * deficit / pace[self._oxygen]  # of the oxygen, to a unit of air
        if layout.loops:
            state, air = self._controlled(state, unaerated, air, response, flows.settings, days)
        state = state._replace(tanks=unaerated + is_oxygen * (response * air))
        return self._settled(state, tanks[:, -1], flows.settler, days) if layout.layers else state

    def _unaerated(self, tanks: Array, underflow: Array, flows: Hydraulics) -> tuple[Array, Array]:
        """Return the tanks' rates of change without air, and their turnover rates in 1/d.

        A turnover rate is the share of a component that flows out or is consumed in a day.
        """
        rates = self.kinetics.rates(tanks, flows.settings[self._layout.settings["temperature"]])
        formed, consumed = jnp.split((self._yields * rates[:, None]).sum(axis=0), 2)
        change = self._loads(tanks, underflow, flows) / self._volumes + formed
        return change, self._through(flows) / self._volumes + consumed / tanks

    def _controlled(
        self,
        state: ReducedState,
        unaerated: Array,
        air: Array,
        response: Array,
        settings: Array,
        days: Array,
    ) -> tuple[ReducedState, Array]:
        """Return the state with its loops a step on, and each tank's air during that step.

        An oxygen loop is solved together with its own effect, so that no tuning makes it unstable.
        """
        tuning, aerates = self._tuning, self._loop_tanks * self._holds_oxygen[:, None]
        is_oxygen = (np.arange(len(unaerated)) == self._oxygen)[:, None]
        given = jnp.where(aerates.any(axis=0), 0.0, air)
        tanks = unaerated + is_oxygen * (response * given)
        measured = (self._sensors[:, :, None] * tanks * self._loop_tanks[:, None]).sum(axis=(1, 2))
        error = settings[-len(self._layout.loops) :] - measured
        effect = (aerates * positive(response)).sum(axis=1)
        integral_gain = tuning.gain * jnp.minimum(days / tuning.integral_time, 1)
        gain = tuning.gain + integral_gain
        wanted = (state.integrals + gain * error) / (1 + gain * effect)
        moved = jnp.clip(wanted, tuning.lowest, tuning.highest)
        error -= effect * moved
        wound_up = state.integrals + gain * error - moved
        integrals = state.integrals + integral_gain * error
        integrals -= wound_up * jnp.minimum(days / tuning.tracking_time, 1)
        supplied = given + (aerates * moved[:, None]).sum(axis=0)
        return state._replace(integrals=integrals, moved=moved), supplied

    def _settled(
        self, state: ReducedState, feed: Array, flows: settler.Flows, days: Array
    ) -> ReducedState:
        """Return the state with its layered settler a step on."""
        layout, p = self._layout, self._settler
        solubles, solids = jnp.split(feed, [layout.model.solubles])
        fed = flows.effluent + flows.underflow
        turnover = fed * layout.layers / (p.area * p.height)
        carried = settler.advection(state.solubles, solubles, flows, layout.feed_layer, p)
        stored = (
            fed - self._escaping * flows.effluent
        ) * solids - flows.underflow * state.thickened
        return state._replace(
            solubles=state.solubles + carried / jnp.maximum(turnover, 1 / days),
            thickened=state.thickened
            + stored / jnp.maximum(flows.underflow, self._store_volume / days),
        )

    def _expanded(self, state: ReducedState) -> Array:
        """Return a state of the full model that has the same outputs."""
        parts = [state.tanks, jnp.tile(state.moved, len(LOOP_STATES))]
        if self._layout.layers:
            top = self._escaping * self._feed(state.tanks)[:1]
            bottom = self._solids[self._layout.model.solubles :] @ state.thickened
            parts += [top, self._layers[0, 1:-1], bottom, state.solubles]
            if self._layout.model.layered_particulates:
                parts.append(jnp.repeat(state.thickened, self._layout.layers))
        return jnp.concatenate([part.ravel() for part in parts])
