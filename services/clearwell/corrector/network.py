"""Training and tuning the network that refines the linear correction."""

from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import clearwell.models._jax  # noqa: F401
from clearwell.corrector.correction import Layers, NeuralNetwork
from clearwell.models.arrays import Floats

_BATCH = 64
_CHUNK = 100  # iterations per compiled call, whose shapes then never depend on the amount of data
_VALIDATION_SHARE = 0.25
_PAPER_TRIALS = 8


class Hyperparameters(NamedTuple):
    """One design of the network and of its training. The trainer's checkpoint holds this order."""

    layers: int
    units: int
    activation: str
    optimiser: str
    rate: float  # the learning rate at the start
    iterations: int
    decay: float  # the L2 penalty on weights


class TrainingSet(NamedTuple):
    """Training rows, oldest first."""

    scaled: Floats
    effect: Floats  # what the linear model makes of the setting
    residuals: Floats  # the error that the linear model leaves


# The default. One validation period is too noisy to choose among small designs, so this one is
# always trained, and the blend decides what it is worth.
SMALL = Hyperparameters(2, 32, "relu", "adam", 0.004, 1000, 0.005)


def candidates(seed: int) -> list[Hyperparameters]:
    """Return designs to try, drawn from the paper's search space.

    That is Table 4 of Matsumoto et al. (2019), EICA 24(2/3), 40-47.
    """
    rng = np.random.default_rng(seed)
    return [
        Hyperparameters(
            layers=int(rng.integers(3, 6)),
            units=int(rng.choice([200, 250, 300])),
            activation=str(rng.choice(["sigmoid", "tanh", "relu"])),
            optimiser=str(rng.choice(["adam", "momentum"])),
            rate=float(rng.uniform(0.005, 0.02)),
            iterations=int(rng.integers(10, 41)) * _CHUNK,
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


def choose(
    designs: list[Hyperparameters], fitting: TrainingSet, validation: TrainingSet, seed: int
) -> Hyperparameters | None:
    """Return the design that validates best, or None if none beats the linear model alone."""
    best, best_error = None, float(np.mean(np.abs(validation.residuals)))
    for design in designs:
        refinement = train(design, fitting, seed).refinement(validation.scaled, validation.effect)
        error = float(np.mean(np.abs(validation.residuals - refinement)))
        if error < best_error:  # false for NaN, so a run that diverged is never chosen
            best, best_error = design, error
    return best


def train(design: Hyperparameters, rows: TrainingSet, seed: int) -> NeuralNetwork:
    """Return a network trained on the linear model's residuals, with Huber's loss."""
    rng = np.random.default_rng(seed)
    scale = max(float(np.mean(np.abs(rows.residuals))), 1e-9)
    columns = [rows.scaled, rows.effect / scale, rows.residuals / scale]
    table = np.column_stack(columns).astype(np.float32)
    layers: Layers = _initial_layers(design, rows.scaled.shape[1], rng)
    state = _optimiser(design.optimiser).init(layers)
    # The rate falls to zero along half a cosine, which settles the noise of small batches.
    angles = np.linspace(0, np.pi / 2, design.iterations, dtype=np.float32)
    rates = design.rate * np.cos(angles) ** 2
    decay = np.float32(design.decay)
    for chunk in rates.reshape(-1, _CHUNK):
        batches = table[rng.integers(len(table), size=(_CHUNK, _BATCH))]
        layers, state = _gradient_descent(
            design.activation, design.optimiser, layers, state, batches, chunk, decay
        )
    layers = [(np.asarray(weights), np.asarray(biases)) for weights, biases in layers]
    return NeuralNetwork(design.activation, layers, scale)


def _initial_layers(design: Hyperparameters, inputs: int, rng: np.random.Generator) -> Layers:
    sizes = [inputs, *[design.units] * design.layers]
    weights = [rng.standard_normal((m, n)) / np.sqrt(m) for m, n in pairwise(sizes)]
    # The last layer starts at zero, so training sets out from the linear model.
    weights.append(np.zeros((design.units, 2)))
    return [(w.astype(np.float32), np.zeros(w.shape[1], np.float32)) for w in weights]


def _optimiser(name: str) -> Any:
    return optax.scale_by_adam() if name == "adam" else optax.trace(decay=0.9)


@partial(jax.jit, static_argnums=(0, 1))
def _gradient_descent(
    activation: str,
    optimiser: str,
    layers: Layers,
    state: Any,
    batches: jax.Array,
    rates: jax.Array,
    decay: jax.Array,
) -> tuple[Layers, Any]:
    def loss(layers: Layers, batch: jax.Array) -> jax.Array:
        network = NeuralNetwork(activation, layers, 1.0)
        refinement = network.refinement(batch[:, :-2], batch[:, -2], jnp)
        penalty = sum(jnp.sum(weights**2) for weights, _ in layers)
        return jnp.mean(optax.huber_loss(refinement, batch[:, -1])) + decay * penalty

    def iterate(carry: tuple[Layers, Any], inputs: Any) -> tuple[tuple[Layers, Any], None]:
        (layers, state), (batch, rate) = carry, inputs
        direction, state = _optimiser(optimiser).update(jax.grad(loss)(layers, batch), state)
        return (jax.tree.map(lambda now, step: now - rate * step, layers, direction), state), None

    return jax.lax.scan(iterate, (layers, state), (batches, rates))[0]
