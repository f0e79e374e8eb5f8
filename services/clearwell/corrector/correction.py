"""A trained correction, and its use on one step.

    error = offset(features) + (gain(features) - 1) * setting_effect,  gain > 0

Operators raise the dose when the residual falls, so a free fit can learn that chlorine lowers
chlorine. Here the dose on its way reaches the forecast only as the twin's `setting_effect`, and
learning can scale that effect but never turn it round.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from clearwell.corrector.features import LEVEL, PASSAGE
from clearwell.corrector.trees import Forest
from clearwell.models.arrays import Floats
from clearwell.v1 import training_pb2 as v1

GAIN_BOUNDS = (0.25, 2.0)  # of the linear model's factor on the setting's effect

Layers = Sequence[tuple[Any, Any]]  # weights and biases, as NumPy or JAX arrays


class FeatureScaling(NamedTuple):
    """The features' means, standard deviations and ranges in training, named as in the message."""

    centre: Floats
    spread: Floats  # the standard deviation
    lowest: Floats
    highest: Floats

    def apply(self, features: Floats) -> Floats:
        """Return the features clipped to the training range and standardised, with gaps as 0."""
        scaled = np.maximum(features, self.lowest)
        np.minimum(scaled, self.highest, out=scaled)
        scaled -= self.centre
        scaled /= self.spread
        scaled[np.isnan(scaled)] = 0.0
        return scaled

    def novelty(self, features: Floats) -> float:
        """Return the mean squared distance outside the training range, in standard deviations."""
        outside = np.fmax(np.fmax(self.lowest - features, features - self.highest), 0)
        distance = np.minimum(outside / self.spread, 10.0)
        return float(distance @ distance) / len(distance)


class LinearCorrection(NamedTuple):
    """A linear model of the twin's error, with a gain on the setting's effect."""

    weights: Floats
    offset: float
    gain: float

    def error(self, scaled: Floats, setting_effect: Floats | float) -> Floats:
        """Return the predicted error, measured less predicted, in the target's unit."""
        return np.asarray(scaled @ self.weights + self.offset + (self.gain - 1) * setting_effect)

    def to_message(self) -> v1.Linear:
        """Return the model as a message."""
        return v1.Linear(weights=self.weights.tolist(), offset=self.offset, gain=self.gain)

    @classmethod
    def from_message(cls, message: v1.Linear) -> "LinearCorrection":
        """Return the model that a message holds."""
        return cls(np.array(message.weights[:]), message.offset, message.gain)


class NeuralNetwork(NamedTuple):
    """A multilayer perceptron that refines the linear model. `scale` is the size of its output."""

    activation: str
    layers: Layers
    scale: float

    def refinement(self, scaled: Any, effect: Any, xp: ModuleType = np) -> Any:
        """Return what to add to the linear model, which made `effect` of the setting."""
        offset, share = self.outputs(scaled, xp)
        return offset + share * effect

    def outputs(self, scaled: Any, xp: ModuleType = np) -> tuple[Any, Any]:
        """Return what to add to the linear model's offset, and what share to add to its gain.

        `xp` is NumPy in use and jax.numpy in training, so both run the very same code.
        """
        hidden = scaled
        for weights, biases in self.layers[:-1]:
            hidden = hidden @ weights + biases
            if self.activation == "relu":
                hidden = xp.maximum(hidden, 0)
            elif self.activation == "tanh":
                hidden = xp.tanh(hidden)
            else:  # the sigmoid
                hidden = 0.5 + xp.tanh(hidden / 2) / 2
        output = hidden @ self.layers[-1][0] + self.layers[-1][1]
        return self.scale * output[..., 0], 0.75 * xp.tanh(output[..., 1])


class Corrected(NamedTuple):
    """What a correction makes of one step. Rows are for the linear model, network and trees."""

    offsets: Floats  # the twin's error if the setting has no effect
    gains: Floats  # the factor on the setting's effect
    parts: Floats  # of the offsets, by feature. The network's are the linear model's.
    scaled: Floats  # the features
    novelty: float


@dataclass(frozen=True)
class CorrectionModel:
    """The trained models of the twin's error at the horizon, and of the change on the way there."""

    scaling: FeatureScaling
    linear: LinearCorrection
    network: NeuralNetwork | None = None
    forest: Forest | None = None
    path: Sequence[LinearCorrection] = ()  # for each of `path.fitted_leads`

    def apply(self, features: Floats) -> Corrected:
        """Return each model's view of a step. One that is missing repeats the one before it."""
        features = features[: len(self.scaling.centre)]  # an earlier release had fewer
        scaled = self.scaling.apply(features)
        parts = np.empty((3, len(scaled)))
        parts[:] = scaled * self.linear.weights
        offsets, gains = [float(parts[0].sum()) + self.linear.offset] * 3, [self.linear.gain] * 3
        if self.network is not None:
            offset, share = self.network.outputs(scaled)
            offsets[1:], gains[1:] = [offsets[0] + offset] * 2, [gains[0] * (1 + share)] * 2
        if self.forest is not None:
            change, parts[2] = self.forest.change(features, float(features[LEVEL]))
            # The trees take the place of what the twin expects, as far as they have seen its like.
            bounds = self.scaling.lowest[PASSAGE], self.scaling.highest[PASSAGE]
            passage = float(features[PASSAGE])
            familiar = 0.0 if isnan(passage) else min(max(passage, bounds[0]), bounds[1])
            parts[2, PASSAGE] -= familiar
            offsets[2], gains[2] = change - familiar, gains[0]
        novelty = self.scaling.novelty(features)
        return Corrected(np.array(offsets), np.array(gains), parts, scaled, novelty)

    def to_message(self, **header: Any) -> v1.Correction:
        """Return the model as a message, with the other fields that `header` gives."""
        scaling = {name: values.tolist() for name, values in self.scaling._asdict().items()}
        message = v1.Correction(
            scaling=scaling,
            linear=self.linear.to_message(),
            forest=self.forest.message if self.forest else None,
            path=[lead.to_message() for lead in self.path],
            **header,
        )
        if self.network is not None:
            message.network.activation = self.network.activation
            message.network.scale = self.network.scale
            for weights, biases in self.network.layers:
                message.network.layers.add(weights=weights.ravel().tolist(), biases=biases.tolist())
        return message

    @classmethod
    def from_message(cls, message: v1.Correction) -> "CorrectionModel":
        """Return the model that a message holds. Raise ValueError if its trees are unusable."""
        arrays = (np.array(getattr(message.scaling, name)[:]) for name in FeatureScaling._fields)
        linear = LinearCorrection.from_message(message.linear)
        network = forest = None
        if message.HasField("network"):
            layers = [
                (np.reshape(layer.weights[:], (-1, len(layer.biases))), np.array(layer.biases[:]))
                for layer in message.network.layers
            ]
            network = NeuralNetwork(message.network.activation, layers, message.network.scale)
        if message.HasField("forest"):
            forest = Forest(message.forest, len(linear.weights))
        path = [LinearCorrection.from_message(lead) for lead in message.path]
        return cls(FeatureScaling(*arrays), linear, network, forest, path)
