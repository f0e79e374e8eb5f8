"""Training and tuning the network that refines the linear correction."""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import clearwell.models._jax  # noqa: F401
from clearwell.corrector.correction import Layers, Network
from clearwell.models.arrays import Floats

_BATCH = 64
_CHUNK = 100  # iterations per compiled call, whose shapes then never depend on the amount of data
_VALIDATION_SHARE = 0.25
_PAPER_TRIALS = 8


class Design(NamedTuple):
    """One point of a search space."""

    layers: int
    units: int
    activation: str
    optimiser: str
    rate: float
    iterations: int
    decay: float  # the L2 penalty on weights


@dataclass(frozen=True)
class Rows:
    """Training rows, oldest first."""

    scaled: Floats
    effect: Floats  # what the linear model makes of the setting
    left: Floats  # the error that the linear model leaves

    def __getitem__(self, part: slice) -> "Rows":
        return Rows(self.scaled[part], self.effect[part], self.left[part])


def candidates(search: str, seed: int) -> list[Design]:
    """Return the designs to try: a few small ones, or draws from Table 4 of Matsumoto et al."""
    if search == "small":
        return [
            Design(layers, 32, "relu", "adam", 0.004, 1000, decay)
            for layers, decay in ((1, 0.005), (1, 0.02), (2, 0.005))
        ]
    draw = np.random.default_rng(seed)
    return [
        Design(
            layers=int(draw.integers(3, 6)),
            units=int(draw.choice([200, 250, 300])),
            activation=str(draw.choice(["sigmoid", "tanh", "relu"])),
            optimiser=str(draw.choice(["adam", "momentum"])),
            rate=float(draw.uniform(0.005, 0.02)),
            iterations=int(draw.integers(10, 41)) * _CHUNK,
            decay=0.001,
        )
        for _ in range(_PAPER_TRIALS)
    ]


def split(count: int, gap: int) -> tuple[slice, slice]:
    """Return the rows to fit and the later ones to validate on.

    `gap` rows between them are left out: their horizons overlap, and would leak the answer.
    """
    cut = count - int(count * _VALIDATION_SHARE)
    return slice(max(cut - gap, 1)), slice(cut, None)


def choose(designs: list[Design], fitting: Rows, validation: Rows, seed: int) -> Design | None:
    """Return the design that validates best, or None if none beats the linear model alone."""
    best, least = None, float(np.mean(np.abs(validation.left)))
    for design in designs:
        refinement = train(design, fitting, seed).refinement(validation.scaled, validation.effect)
        error = float(np.mean(np.abs(validation.left - refinement)))
        if error < least:  # false for NaN, so a run that diverged is never chosen
            best, least = design, error
    return best


def train(design: Design, rows: Rows, seed: int) -> Network:
    draw = np.random.default_rng(seed)
    scale = max(float(np.mean(np.abs(rows.left))), 1e-9)
    table = np.column_stack([rows.scaled, rows.effect / scale, rows.left / scale]).astype(
        np.float32
    )
    layers: Layers = _initial(design, rows.scaled.shape[1], draw)
    state = _optimiser(design.optimiser).init(layers)
    # The rate falls to zero along half a cosine, which settles the noise of small batches.
    rates = (
        design.rate * np.cos(np.linspace(0, np.pi / 2, design.iterations, dtype=np.float32)) ** 2
    )
    for chunk in rates.reshape(-1, _CHUNK):
        batches = table[draw.integers(len(table), size=(_CHUNK, _BATCH))]
        layers, state = _descend(
            design.activation,
            design.optimiser,
            layers,
            state,
            batches,
            chunk,
            np.float32(design.decay),
        )
    return Network(design.activation, [(np.asarray(w), np.asarray(b)) for w, b in layers], scale)


def _initial(design: Design, inputs: int, draw: np.random.Generator) -> Layers:
    sizes = [inputs, *[design.units] * design.layers]
    weights = [draw.standard_normal((m, n)) / np.sqrt(m) for m, n in pairwise(sizes)]
    # The last layer starts at zero, so training sets out from the linear model.
    weights.append(np.zeros((design.units, 2)))
    return [(w.astype(np.float32), np.zeros(w.shape[1], np.float32)) for w in weights]


def _optimiser(name: str) -> Any:
    return optax.scale_by_adam() if name == "adam" else optax.trace(decay=0.9)


@partial(jax.jit, static_argnums=(0, 1))
def _descend(
    activation: str,
    optimiser: str,
    layers: Layers,
    state: Any,
    batches: jax.Array,
    rates: jax.Array,
    decay: jax.Array,
) -> tuple[Layers, Any]:
    def loss(layers: Layers, batch: jax.Array) -> jax.Array:
        refinement = Network(activation, layers, 1.0).refinement(batch[:, :-2], batch[:, -2], jnp)
        penalty = sum(jnp.sum(weights**2) for weights, _ in layers)
        return jnp.mean(optax.huber_loss(refinement, batch[:, -1])) + decay * penalty

    def iterate(carry: tuple[Layers, Any], inputs: Any) -> tuple[tuple[Layers, Any], None]:
        (layers, state), (batch, rate) = carry, inputs
        direction, state = _optimiser(optimiser).update(jax.grad(loss)(layers, batch), state)
        return (jax.tree.map(lambda now, step: now - rate * step, layers, direction), state), None

    return jax.lax.scan(iterate, (layers, state), (batches, rates))[0]
