"""The trainer: examples in, numbered corrections out.

It is a service of its own so that a runtime can put it where it holds up no forecast.
"""

from dataclasses import replace
from math import ceil, inf
from typing import ClassVar

import numpy as np
from google.protobuf.message import Message
from numpy.typing import NDArray

from clearwell.corrector import network
from clearwell.corrector.correction import CorrectionModel, LinearCorrection, NeuralNetwork
from clearwell.corrector.features import LEVEL, PASSAGE, example_stride, feature_layout
from clearwell.corrector.linear import fit_linear, fit_scaling
from clearwell.corrector.path import COVARIATE_GROUPS, fitted_leads
from clearwell.corrector.trees import Forest, fit_forest
from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import Position
from clearwell.v1 import training_pb2 as v1

# The number of examples from which each model is trained.
_FIRST_TRAINING, _FIRST_TREES, _FIRST_NETWORK = 12, 100, 800
WINDOW = 9000  # a little over a year of hours; bounds memory, and the time that a training takes
_PATH_WINDOW = 3000  # the newest of them; short lead times need fewer
# The share of the window that must be new: for a training before its time, for new trees, and for
# a new choice of the network's design.
_EARLY_SHARE, _TREES_SHARE, _TUNING_SHARE = 0.07, 0.06, 0.4
_YOUNG_SHARE, _YOUNG_EXAMPLES = 0.25, 100  # while data are few, the lesser of these must be too
_CARRIED_WEIGHT = 0.3  # of an example that began without a measurement, and so is the noisier
_HALF_LIFE = 3000  # examples; plants change, so old ones count for less

Rows = NDArray[np.float32]


class Trainer:
    """The service that fits each target's correction to a sliding window of examples.

    Before the step `first_training` it only gathers them.
    """

    name: ClassVar[str] = "trainer"
    checkpointed: ClassVar[tuple[str, ...]] = ("version", "first", "further")
    optional = ("further",)

    def __init__(self, plant: Plant, first_training: float = -inf) -> None:
        self._plant, self._first_training = plant, first_training
        self.version = 0
        self.first = TargetTrainer(plant, plant.target)
        self.further = {name: TargetTrainer(plant, name) for name in plant.targets[1:]}

    @property
    def examples(self) -> int:
        """How many examples of the first target it holds."""
        return min(len(self.first.window) + len(self.first.fresh), WINDOW)

    def hasten(self) -> None:
        """Have each target trained at its next example."""
        for target in (self.first, *self.further.values()):
            target.trained_step = 0

    def handle(self, message: Message) -> list[v1.Correction]:
        """Store a new example, and return a new correction if one is due."""
        if not isinstance(message, v1.Example):
            return []
        target = self.further.get(message.signal) if message.signal else self.first
        if target is None or not target.add(message) or message.step < self._first_training:
            return []
        self.version += 1
        correction = target.train(message.step).to_message(
            plant=self._plant.id,
            signal=message.signal,
            version=self.version,
            step=message.step,
            time={"seconds": self._plant.clock.end(message.step)},
            examples=len(target.window),
        )
        return [correction]


class TargetTrainer:
    """One target's examples, and the fits to them."""

    checkpointed = (
        *("position", "window", "fresh", "trainings", "trained_step", "untuned", "design"),
        *("forest", "since_trees"),
    )
    optional = ("forest", "since_trees")

    def __init__(self, plant: Plant, target: str) -> None:
        self._plant = plant
        self._layout = feature_layout(plant, target)
        self._features = slice(len(self._layout.groups))
        self._leads = [plant.leads[position] for position in fitted_leads(plant)]
        self._width = self._features.stop + len(self._leads) * (len(COVARIATE_GROUPS) + 2) + 2
        self._stride = example_stride(plant)
        self._retrain_steps = plant.clock.steps(plant.corrector.retrain_every)
        self.position = Position()
        # Rows of features, `Example.path`, setting effect and error, oldest first; then those not
        # yet trained on. An earlier release's rows are narrower until the next training.
        self.window: Rows = np.empty((0, self._width), np.float32)
        self.fresh: list[Rows] = []
        self.trainings = 0  # which also seeds each, so that no target's depends on another's
        self.trained_step = 0
        self.untuned = 0  # examples since the network's design was last chosen
        self.design: tuple[int, int, str, str, float, int, float] | None = None
        self.forest: v1.Forest | None = None
        self.since_trees = 0  # examples

    def add(self, example: v1.Example) -> bool:
        """Store an example, unless it is a repeat, and say whether a training is due."""
        if not self.position.advance(example.step):
            return False
        row = [*example.features, *example.path, example.setting_effect, example.error]
        has_all = len(row) == self._width or not example.path
        if len(example.features) not in self._layout.counts or not has_all:
            raise ValueError("the example was made from other signals")
        self.fresh.append(np.array(row, np.float32))
        self.untuned += 1
        self.since_trees += 1
        if not self.trainings:
            return len(self.fresh) >= _FIRST_TRAINING
        grown = len(self.fresh) >= _enough_new(_EARLY_SHARE, len(self.window))
        return grown or example.step - self.trained_step >= self._retrain_steps

    def train(self, step: int) -> CorrectionModel:
        """Return the correction that fits the examples up to `step`."""
        self.window = np.vstack([*map(self._widened, (self.window, *self.fresh))])[-WINDOW:]
        self.fresh = []
        self.trainings += 1
        self.trained_step = step
        table = self.window.astype(np.float64)
        correction, scaled = self._fit_linear(table)
        correction = replace(correction, path=self._fit_path(table, scaled))
        if self._plant.corrector.search == "linear":
            return correction
        refinement = self._fit_network(correction.linear, table, scaled)
        return replace(correction, network=refinement, forest=self._fit_trees(correction, table))

    def _widened(self, rows: Rows) -> Rows:
        """Return rows with NaN for the features and the path that they were made without."""
        rows = np.atleast_2d(rows)
        if lacking := self._width - rows.shape[1]:
            return np.insert(rows, [-2] * lacking, np.nan, axis=1)
        return rows

    def _row_weights(self, count: int, lead: int) -> Floats:
        # Examples whose lead times overlap share part of their error, so each is worth under one.
        overlap = ceil(lead / self._stride)
        return np.asarray(0.5 ** (np.arange(count)[::-1] / _HALF_LIFE) / overlap**0.5)

    def _fit_linear(self, table: Floats) -> tuple[CorrectionModel, Floats]:
        """Return the linear correction, and the features as it scales them."""
        features, effect, error = table[:, self._features], table[:, -2], table[:, -1]
        scaling = fit_scaling(features)
        scaled = scaling.apply(features)
        # The twin's change has to earn its weight like any other feature. So it is added to the
        # error for the fit, which shrinks towards zero, and is taken out of the weights afterwards.
        centre, spread = scaling.centre[PASSAGE], np.nan_to_num(scaling.spread[PASSAGE], posinf=0)
        change = error + centre + spread * scaled[:, PASSAGE]
        weights = self._row_weights(len(table), self._plant.horizon_steps)
        linear = fit_linear(scaled, effect, change, self._layout.groups, weights)
        linear.weights[PASSAGE] -= spread
        return CorrectionModel(scaling, linear._replace(offset=linear.offset - centre)), scaled

    def _fit_path(self, table: Floats, scaled: Floats) -> list[LinearCorrection]:
        """Return the model of each fitted lead time, or none while one has too few examples."""
        groups = np.append(self._layout.groups, self._layout.groups.max() + 1 + COVARIATE_GROUPS)
        columns = table[:, self._features.stop : -2]
        by_lead = np.split(columns, len(self._leads), axis=1) if self._leads else []
        models = []
        for lead, block in zip(self._leads, by_lead, strict=True):
            rows = np.flatnonzero(np.isfinite(block).all(axis=1))[-_PATH_WINDOW:]
            if len(rows) < _FIRST_TRAINING:
                return []
            covariates, effect, change = block[rows, :-2], block[rows, -2], block[rows, -1]
            # Their weights are put back in the target's unit, so no scaling need be stored.
            sizes = np.sqrt(np.mean(covariates**2, axis=0)) + 0.01 * np.abs(change).mean() + 1e-30
            inputs = np.column_stack([scaled[rows], covariates / sizes])
            model = fit_linear(inputs, effect, change, groups, self._row_weights(len(rows), lead))
            model.weights[-len(sizes) :] /= sizes
            models.append(model)
        return models

    def _fit_trees(self, correction: CorrectionModel, table: Floats) -> Forest | None:
        if len(table) < _FIRST_TREES:
            return None
        if self.forest is None or self.since_trees >= _TREES_SHARE * len(table):
            features, effect, error = table[:, self._features], table[:, -2], table[:, -1]
            # The setting's effect is left to the twin and the linear model's gain.
            change = error + np.nan_to_num(features[:, PASSAGE])
            change -= (correction.linear.gain - 1) * effect
            columns, level = self._layout.for_trees, features[:, LEVEL]
            weights = np.where(features[:, self._layout.silent] > 0, _CARRIED_WEIGHT, 1.0)
            self.forest = fit_forest(features, columns, level, change, weights, self.trainings)
            self.since_trees = 0
        return Forest(self.forest, self._features.stop)

    def _fit_network(
        self, linear: LinearCorrection, table: Floats, scaled: Floats
    ) -> NeuralNetwork | None:
        if len(table) < _FIRST_NETWORK:
            return None
        if self._plant.corrector.search == "small":
            self.design = network.SMALL
        elif self.untuned >= _TUNING_SHARE * len(table):
            # The linear model too must be fitted without the validation rows.
            overlap = ceil(self._plant.horizon_steps / self._stride)
            fitting, validation = (table[rows] for rows in network.split(len(table), overlap))
            early, fitted = self._fit_linear(fitting)
            unseen = early.scaling.apply(validation[:, self._features])
            self.design = network.choose(
                network.candidates(self.trainings),
                _training_set(early.linear, fitting, fitted),
                _training_set(early.linear, validation, unseen),
                self.trainings,
            )
            self.untuned = 0
        if self.design is None:
            return None
        design = network.Hyperparameters(*self.design)
        trained = network.train(design, _training_set(linear, table, scaled), self.trainings)
        return trained if all(np.isfinite(weights).all() for weights, _ in trained.layers) else None


def _enough_new(share: float, count: int) -> float:
    """Return how many new examples call for a fit, beside `count` that the last one had."""
    return max(share * count, min(_YOUNG_SHARE * count, _YOUNG_EXAMPLES))


def _training_set(linear: LinearCorrection, table: Floats, scaled: Floats) -> network.TrainingSet:
    effect = table[:, -2]
    residuals = table[:, -1] - linear.error(scaled, effect)
    return network.TrainingSet(scaled, linear.gain * effect, residuals)
