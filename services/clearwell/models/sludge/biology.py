"""A model's reactions, in every tank at once."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from clearwell.models.sludge.kinetics import Amounts, Model, Named, Process, positive


class Biology:
    """`parameters` hold at `reference` C. Arrays have a row per component and a column per tank."""

    def __init__(self, model: Model, parameters: Named, reference: Array) -> None:
        self._model, self._parameters, self._reference = model, parameters, reference
        self._rows = model.stoichiometry(parameters)
        # A yield that differs between tanks cannot go in the matrix that they share.
        self._varying = [any(np.ndim(value) for value in row.values()) for row in self._rows]
        shared = (
            {} if varies else row for row, varies in zip(self._rows, self._varying, strict=True)
        )
        self._shared = matrix(model, shared).T

    def rates(self, tanks: Array, temperature: Array) -> Array:
        """Return each process's rate. A slightly negative concentration counts as zero."""
        c, p = Named(**self._by_name(tanks)), self._at(temperature)
        return jnp.stack([process.rate(c, p) for process in self._model.processes])

    def reactions(self, tanks: Array, temperature: Array) -> Array:
        """Return the net rate at which each component forms."""
        rates = self.rates(tanks, temperature)
        net = self._shared @ rates
        for index in np.flatnonzero(self._varying):
            row = self._rows[index]
            net += jnp.stack([row.get(name, 0.0) * rates[index] for name in self._model.names])
        return net

    def stiffness(self, tanks: Array, temperature: Array) -> Array:
        """Return an upper estimate of how fast the reactions damp a disturbance in each tank.

        Their rates of decay sum to the trace of the Jacobian, so none exceeds it. That trace is
        the sum of how much each process slows itself down.
        """
        c, p = self._by_name(tanks), self._at(temperature)

        def braking(process: Process, row: Amounts) -> Array:
            touched = {name: c[name] for name in row if name in c}
            effect = {name: jnp.full_like(c[name], row[name]) for name in touched}
            _, slope = jax.jvp(lambda own: process.rate(Named(**c | own), p), [touched], [effect])
            return jnp.abs(slope)

        return jnp.asarray(sum(map(braking, self._model.processes, self._rows)))

    def _by_name(self, tanks: Array) -> dict[str, Array]:
        return dict(zip(self._model.names, positive(tanks), strict=True))

    def _at(self, temperature: Array) -> Named:
        warmer = temperature - self._reference
        return self._model.warmed(self._parameters, lambda theta: jnp.exp(np.log(theta) * warmer))


def matrix(model: Model, rows: Iterable[Amounts]) -> Array:
    """Return `rows` with a column for each component. Most entries are plain numbers."""
    entries = [[row.get(name, 0.0) for name in model.names] for row in rows]
    traced = {
        (i, j): entry
        for i, row in enumerate(entries)
        for j, entry in enumerate(row)
        if isinstance(entry, Array)
    }
    plain = jnp.asarray(
        np.array(
            [[0.0 if isinstance(entry, Array) else entry for entry in row] for row in entries]
        ),
        float,
    )
    if not traced:
        return plain
    return plain.at[tuple(np.array(list(traced)).T)].set(jnp.stack(list(traced.values())))
