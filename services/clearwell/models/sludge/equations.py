"""The differential equations of a plant: reactions, tanks in series, settler and PI loops.

Time is in days. Arrays have a row for each component and a column for each tank.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from clearwell.models.sludge import settler
from clearwell.models.sludge.aeration import Aeration
from clearwell.models.sludge.kinetics import Amounts, Model, Named, Process, positive
from clearwell.models.sludge.layout import (
    INFLUENT,
    LOOP_CONSTANTS,
    LOOP_STATES,
    UNDERFLOW,
    Layout,
)

_LAGS_TO_90_PERCENT = 3.89  # two equal lags in series get there in this many time constants
_TINY = 1e-9  # m3/d or g/m3; what stands in for nothing in a denominator


class Kinetics:
    """A model's reactions, in every tank at once. `parameters` hold at `reference` C."""

    def __init__(self, model: Model, parameters: Named, reference: Array) -> None:
        self._model, self._parameters, self._reference = model, parameters, reference
        self._rows = model.stoichiometry(parameters)
        # A yield that differs between tanks cannot go in the matrix that they share.
        self._varying = [any(np.ndim(value) for value in row.values()) for row in self._rows]
        rows = zip(self._rows, self._varying, strict=True)
        self._shared = component_matrix(model, ({} if varies else row for row, varies in rows)).T

    def rates(self, tanks: Array, temperature: Array) -> Array:
        """Return each process's rate, in g/(m3 d). A negative concentration counts as zero."""
        c, p = Named(**self._by_name(tanks)), self._parameters_at(temperature)
        return jnp.stack([process.rate(c, p) for process in self._model.processes])

    def reactions(self, tanks: Array, temperature: Array) -> Array:
        """Return the net rate at which each component forms, in g/(m3 d)."""
        rates = self.rates(tanks, temperature)
        net = self._shared @ rates
        for index in np.flatnonzero(self._varying):
            row = self._rows[index]
            net += jnp.stack([row.get(name, 0.0) * rates[index] for name in self._model.names])
        return net

    def spectral_radius(self, tanks: Array, temperature: Array) -> Array:
        """Return an upper estimate of the reactions' spectral radius in each tank, in 1/d.

        Their rates of decay sum to the trace of the Jacobian, so none exceeds it. That trace is the
        sum of how much each process slows itself down.
        """
        c, p = self._by_name(tanks), self._parameters_at(temperature)

        def self_damping(process: Process, row: Amounts) -> Array:
            touched = {name: c[name] for name in row if name in c}
            effect = {name: jnp.full_like(c[name], row[name]) for name in touched}
            _, tangent = jax.jvp(lambda x: process.rate(Named(**c | x), p), [touched], [effect])
            return jnp.abs(tangent)

        return jnp.asarray(sum(map(self_damping, self._model.processes, self._rows)))

    def _by_name(self, tanks: Array) -> dict[str, Array]:
        return dict(zip(self._model.names, positive(tanks), strict=True))

    def _parameters_at(self, temperature: Array) -> Named:
        warmer = temperature - self._reference
        return self._model.warmed(self._parameters, lambda theta: jnp.exp(np.log(theta) * warmer))


class Hydraulics(NamedTuple):
    """The flows at one moment, in m3/d, and the settings that decide them."""

    settings: Array
    fed: Array  # the influent into each tank
    pumped: Array  # each stream
    onward: Array  # from each tank to the next, or to the settler
    settler: settler.Flows


class Equations:
    """The mass balances and outputs of a layout with its constants."""

    def __init__(self, layout: Layout, constants: Array) -> None:
        self._layout, model = layout, layout.model
        self._constants = constants
        self._count = len(layout.tanks)
        self._volumes = self._each("volume", layout.tanks)
        parameters = Named(**{p.name: self._parameter(p.name) for p in model.parameters})
        self.kinetics = Kinetics(model, parameters, self._constant("reference temperature"))
        self.aeration = Aeration(layout, self._constant, self._volumes)
        self._settler = Named(
            **{p.name: self._constant(f"settler {p.name}") for p in layout.settler_parameters}
        )
        loops = [loop.name for loop in layout.loops]
        self._tuning = Named(**{name: self._each(name, loops) for name in LOOP_CONSTANTS if loops})
        measures = model.measures(parameters)
        self._quantities = jnp.concatenate(
            [np.eye(len(model.names)), component_matrix(model, measures.values())]
        )
        self._solids = component_matrix(model, [measures["TSS"]])[0]
        sensed = [list(layout.quantity_units).index(loop.quantity) for loop in layout.loops]
        self._sensors = self._quantities[np.array(sensed, int)]

        def at(places: Iterable[str | None]) -> Array:
            return jnp.array([[float(place == tank) for tank in layout.tanks] for place in places])

        self._sources = at(stream.source for stream in layout.streams)
        self._targets = at(stream.target for stream in layout.streams)
        self._from_underflow = np.array([stream.source == UNDERFLOW for stream in layout.streams])

    def derivative(self, state: Array, settings: Array, monotone: bool | Array = False) -> Array:
        """Return d(state)/dt, per day. See `settler.settling` for what `monotone` does."""
        layout, model = self._layout, self._layout.model
        tanks, loops, layers = self._split(state)
        flows = self._hydraulics(loops, settings)
        _, underflow = self._outlets(tanks, layers, flows.settler)
        loads = self._loads(tanks, underflow, flows)
        oxygen = np.array(model.names) == model.known_as["DO"]
        aeration = self._kla(flows.settings) * (self.aeration.saturation(settings) - tanks)
        reactions = self.kinetics.reactions(tanks, settings[layout.settings["temperature"]])
        parts = [loads / self._volumes + jnp.where(oxygen[:, None], aeration, 0.0) + reactions]
        if layout.loops:
            parts.append(self._loop_derivatives(tanks, loops, flows.settings))
        if layout.layers:
            feed = self._feed(tanks)
            hydraulics = flows.settler, layout.feed_layer, self._settler
            bulk = settler.advection(layers[: len(feed)], feed, *hydraulics)
            sunk = settler.settling(layers[0], feed[0], layout.feed_layer, self._settler, monotone)
            parts += [bulk[0] + (sunk[:-1] - sunk[1:]), bulk[1:]]
            if model.layered_particulates:
                sludges = jnp.column_stack([layers[len(feed) :], tanks[model.solubles :, -1]])
                solids = jnp.append(layers[0], feed[0])
                strengths = self._solids[model.solubles :] @ sludges
                parts.append(settler.make_up(sludges, strengths, solids, sunk, *hydraulics))
        return jnp.concatenate([part.ravel() for part in parts])

    def spectral_radius(self, state: Array, settings: Array) -> Array:
        """Return an upper estimate of the spectral radius of the Jacobian, in 1/d."""
        layout = self._layout
        tanks, loops, _ = self._split(state)
        flows = self._hydraulics(loops, settings)
        mixing = 2 * self._through(flows) / self._volumes + self._kla(flows.settings)
        reacting = self.kinetics.spectral_radius(tanks, settings[layout.settings["temperature"]])
        bounds = [jnp.max(reacting + mixing)]
        if layout.layers:
            bounds.append(settler.spectral_radius(flows.settler, layout.layers, self._settler))
        if layout.loops:
            tuning = self._tuning
            lag = jnp.minimum(tuning.sensor_time, tuning.actuator_time) / _LAGS_TO_90_PERCENT
            bounds.append(1.2 / jnp.min(jnp.minimum(lag, tuning.tracking_time)))
        return jnp.max(jnp.stack(bounds))

    def outputs(self, state: Array, settings: Array) -> Array:
        """Return the values that `Layout.outputs` names."""
        layout = self._layout
        tanks, loops, layers = self._split(state)
        flows = self._hydraulics(loops, settings)
        effluent, underflow = self._outlets(tanks, layers, flows.settler)
        wasted = self._drawn_from(layout.streams[1].source, tanks, underflow)
        influent = flows.settings[: len(tanks)]
        places = jnp.concatenate(
            [influent[None], tanks.T, jnp.stack([effluent, underflow, wasted])]
        )
        blowing = self.aeration.power(self._per_tank(flows.settings, layout.air))
        transfer = [self._kla(flows.settings), self.aeration.saturation(settings)[None]]
        pumping = (flows.pumped * np.array([stream.kwh_per_m3 for stream in layout.streams])).sum()
        known = jnp.concatenate(
            [
                (places @ self._quantities.T).ravel(),
                flows.onward,
                jnp.stack(flows.settler),
                flows.pumped,
                jnp.stack([blowing, pumping / 24]),
                layers[0],
                *(transfer if layout.diffusers else ()),
            ]
        )
        rest = [layout.settings[name] for name in list(layout.outputs)[len(known) :]]
        return jnp.concatenate([known, flows.settings[np.array(rest)]])

    def full_state(self, unknowns: Array) -> Array:
        """Return a steady state from its unknowns. Each layer has the last tank's components."""
        layered = self._layout.model.layered
        last = unknowns[: layered * self._count].reshape(layered, -1)[:, -1]
        return jnp.concatenate([unknowns, jnp.repeat(last, self._layout.layers)])

    def _split(self, state: Array) -> tuple[Array, Array, Array]:
        layout, model = self._layout, self._layout.model
        in_tanks = len(model.names) * self._count
        in_loops = len(LOOP_STATES) * len(layout.loops)
        return (
            state[:in_tanks].reshape(len(model.names), self._count),
            state[in_tanks : in_tanks + in_loops].reshape(len(LOOP_STATES), len(layout.loops)),
            state[in_tanks + in_loops :].reshape(1 + model.layered, layout.layers),
        )

    def _hydraulics(self, loops: Array, settings: Array) -> Hydraulics:
        layout = self._layout
        if layout.loops:
            driven = np.array([[loop.moves == n for loop in layout.loops] for n in layout.settings])
            settings = jnp.where(driven.any(axis=1), (driven * loops[-1]).sum(axis=1), settings)
        influent = settings[layout.settings[f"{INFLUENT} Q"]]
        shares = self._per_tank(settings, "feed")
        fed = shares * (influent / shares.sum())
        first = layout.settings[layout.streams[0].setting]
        by_ratio = np.array([stream.set_by == "ratio" for stream in layout.streams])
        pumped = settings[first : first + len(by_ratio)] * jnp.where(by_ratio, influent, 1.0)
        # The tanks stay full, so no more can be wasted than comes in.
        pumped = jnp.where((np.arange(len(pumped)) == 1) & (pumped > influent), influent, pumped)
        net_inflow = fed + (pumped[:, None] * (self._targets - self._sources)).sum(axis=0)
        onward = (net_inflow * np.tri(self._count)).sum(axis=1)
        underflow = (pumped * self._from_underflow).sum()
        outflows = settler.Flows(influent - pumped[1], underflow)
        return Hydraulics(settings, fed, pumped, onward, outflows)

    def _loads(self, tanks: Array, underflow: Array, flows: Hydraulics) -> Array:
        """Return the g/d of each component that flows and doses add to each tank, net."""
        layout, model = self._layout, self._layout.model
        upstream = jnp.concatenate([tanks[:, :1], tanks[:, :-1]], axis=1)
        loads = (upstream - tanks) * jnp.concatenate([jnp.zeros(1), flows.onward[:-1]])
        loads += (flows.settings[: len(model.names), None] - tanks) * flows.fed
        for index, stream in enumerate(layout.streams):
            if stream.target is not None:
                source = self._drawn_from(stream.source, tanks, underflow)
                loads += (source[:, None] - tanks) * (flows.pumped[index] * self._targets[index])
        for chemical, composition in model.chemicals.items():
            grams = 1000 * self._per_tank(flows.settings, chemical)
            loads += component_matrix(model, [composition])[0][:, None] * grams
        return loads

    def _through(self, flows: Hydraulics) -> Array:
        """Return the flow through each tank, in m3/d."""
        return flows.onward + (flows.pumped[:, None] * self._sources).sum(axis=0)

    def _kla(self, settings: Array) -> Array:
        air = self._per_tank(settings, self._layout.air)
        return air * self.aeration.transfer(settings) if self._layout.diffusers else air

    def _feed(self, tanks: Array) -> Array:
        """Return the solids and the solubles that go to the settler."""
        solids = (self._solids * tanks[:, -1]).sum(keepdims=True)
        return jnp.concatenate([solids, tanks[: self._layout.model.solubles, -1]])

    def _outlets(self, tanks: Array, layers: Array, flows: settler.Flows) -> tuple[Array, Array]:
        """Return the effluent and the underflow."""
        if self._layout.layers and self._layout.model.layered_particulates:
            ends = layers[:, np.array([0, -1])]
            water, sludge = jnp.split(ends[1:], [self._layout.model.solubles])
            strengths = self._solids[len(water) :] @ sludge
            top, bottom = jnp.concatenate([water, sludge * ends[0] / (strengths + _TINY)]).T
            return top, bottom
        solubles, feed = jnp.split(tanks[:, -1], [self._layout.model.solubles])
        if self._layout.layers:
            per_solids = feed / (self._feed(tanks)[0] + _TINY)
            top, bottom = (
                jnp.concatenate([layers[1:, end], per_solids * layers[0, end]]) for end in (0, -1)
            )
            return top, bottom
        unsettled = self._settler.f_ns
        thickened = 1 + (1 - unsettled) * flows.effluent / (flows.underflow + _TINY)
        effluent = jnp.concatenate([solubles, unsettled * feed])
        return effluent, jnp.concatenate([solubles, thickened * feed])

    def _loop_derivatives(self, tanks: Array, loops: Array, settings: Array) -> Array:
        layout, tuning = self._layout, self._tuning
        sensing, sensed, integral, actuating, actuated = loops
        controlled = jnp.stack([tanks[:, layout.tanks.index(loop.tank)] for loop in layout.loops])
        actual = (self._sensors * controlled).sum(axis=1)
        proportional = tuning.gain * (settings[-len(layout.loops) :] - sensed)
        saturated = jnp.clip(proportional + integral, tuning.lowest, tuning.highest)
        sensor = _LAGS_TO_90_PERCENT / tuning.sensor_time
        actuator = _LAGS_TO_90_PERCENT / tuning.actuator_time
        return jnp.stack(
            [
                (actual - sensing) * sensor,
                (sensing - sensed) * sensor,
                # The second term is anti-windup: it draws the integral back while at a limit.
                proportional / tuning.integral_time
                + (saturated - proportional - integral) / tuning.tracking_time,
                (saturated - actuating) * actuator,
                (actuating - actuated) * actuator,
            ]
        )

    def _drawn_from(self, source: str, tanks: Array, underflow: Array) -> Array:
        return underflow if source == UNDERFLOW else tanks[:, self._layout.tanks.index(source)]

    def _constant(self, name: str) -> Array:
        return self._constants[self._layout.constants[name]]

    def _parameter(self, name: str) -> Array:
        local = name in self._layout.local
        return self._each(name, self._layout.tanks) if local else self._constant(name)

    def _each(self, name: str, owners: Iterable[str]) -> Array:
        return _slice_of(self._constants, self._layout.constants, name, list(owners))

    def _per_tank(self, settings: Array, name: str) -> Array:
        return _slice_of(settings, self._layout.settings, name, list(self._layout.tanks))


def component_matrix(model: Model, rows: Iterable[Amounts]) -> Array:
    """Return `rows` with a column for each component. Most entries are plain numbers."""
    entries = [[row.get(name, 0.0) for name in model.names] for row in rows]
    traced = {
        (i, j): entry
        for i, row in enumerate(entries)
        for j, entry in enumerate(row)
        if isinstance(entry, Array)
    }
    numbers = [[0.0 if isinstance(entry, Array) else entry for entry in row] for row in entries]
    plain = jnp.asarray(np.array(numbers), float)
    if not traced:
        return plain
    return plain.at[tuple(np.array(list(traced)).T)].set(jnp.stack(list(traced.values())))


def _slice_of(values: Array, index: Mapping[str, int], name: str, owners: list[str]) -> Array:
    first = index[f"{owners[0]} {name}"]
    return values[first : first + len(owners)]
