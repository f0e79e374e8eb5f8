"""A trained correction, and its use on one step or on many.

    error = offset(features) + (gain(features) - 1) * setting_effect,  gain > 0

Operators raise the dose when the residual falls, so a free fit can learn that chlorine lowers
chlorine. Here the dose on its way reaches the forecast only as the twin's `setting_effect`, and
learning can scale that effect but never turn it round.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.v1 import training_pb2 as v1

GAINS = (0.25, 2.0)  # the least and most that the linear model may make of the setting's effect

Layers = Sequence[tuple[Any, Any]]  # weights and biases, as NumPy or JAX arrays


class Scaling(NamedTuple):
    centre: Floats
    spread: Floats
    lowest: Floats
    highest: Floats

    def apply(self, features: Floats) -> Floats:
        """Standardise. Values are held inside the range seen in training; a gap reads as usual."""
        scaled = (np.clip(features, self.lowest, self.highest) - self.centre) / self.spread
        return np.where(np.isnan(scaled), 0.0, scaled)

    def novelty(self, features: Floats) -> float:
        """Return how far the features lie outside the training range, in mean squared spreads."""
        outside = np.fmax(np.fmax(self.lowest - features, features - self.highest), 0)
        return float(np.mean(np.minimum(outside / self.spread, 10.0) ** 2))


class Linear(NamedTuple):
    weights: Floats
    offset: float
    gain: float

    def error(self, scaled: Floats, setting_effect: Floats | float) -> Floats:
        return np.asarray(scaled @ self.weights + self.offset + (self.gain - 1) * setting_effect)


class Network(NamedTuple):
    activation: str
    layers: Layers
    scale: float

    def refinement(self, scaled: Any, effect: Any, xp: ModuleType = np) -> Any:
        """Return what to add to the linear model, which made `effect` of the setting.

        `xp` is NumPy in use and jax.numpy in training, so both run the very same code.
        """
        hidden = scaled
        for weights, biases in self.layers[:-1]:
            hidden = hidden @ weights + biases
            if self.activation == "relu":
                hidden = xp.maximum(hidden, 0)
            else:
                hidden = (
                    xp.tanh(hidden) if self.activation == "tanh" else 0.5 + xp.tanh(hidden / 2) / 2
                )
        output = hidden @ self.layers[-1][0] + self.layers[-1][1]
        return self.scale * output[..., 0] + 0.75 * xp.tanh(output[..., 1]) * effect


@dataclass(frozen=True)
class Correction:
    scaling: Scaling
    linear: Linear
    network: Network | None

    def errors(self, features: Floats, setting_effect: float) -> tuple[float, float]:
        """Return the twin's error as the linear model sees it, and as the network refines that."""
        scaled = self.scaling.apply(features)
        linear = float(self.linear.error(scaled, setting_effect))
        if self.network is None:
            return linear, linear
        effect = self.linear.gain * setting_effect
        return linear, linear + float(self.network.refinement(scaled, effect))

    def to_message(self, **header: Any) -> v1.Correction:
        message = v1.Correction(
            scaling={name: values.tolist() for name, values in self.scaling._asdict().items()},
            linear=v1.Linear(
                weights=self.linear.weights.tolist(),
                offset=self.linear.offset,
                gain=self.linear.gain,
            ),
            **header,
        )
        if self.network is not None:
            message.network.activation = self.network.activation
            message.network.scale = self.network.scale
            for weights, biases in self.network.layers:
                message.network.layers.add(weights=weights.ravel().tolist(), biases=biases.tolist())
        return message

    @classmethod
    def from_message(cls, message: v1.Correction) -> "Correction":
        scaling = Scaling(*(np.array(getattr(message.scaling, name)) for name in Scaling._fields))
        linear = Linear(
            np.array(message.linear.weights), message.linear.offset, message.linear.gain
        )
        if not message.HasField("network"):
            return cls(scaling, linear, None)
        layers = [
            (np.reshape(layer.weights, (-1, len(layer.biases))), np.array(layer.biases))
            for layer in message.network.layers
        ]
        return cls(
            scaling, linear, Network(message.network.activation, layers, message.network.scale)
        )
