import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from clearwell.corrector import network
from clearwell.corrector.correction import CorrectionModel, NeuralNetwork
from clearwell.corrector.features import PASSAGE, feature_layout
from clearwell.corrector.linear import fit_linear, fit_scaling
from clearwell.corrector.trainer import Trainer
from clearwell.v1 import training_pb2
from tests.support import small_plant

GROUPS = np.repeat(np.arange(4), 3)


def sample(rows, seed=0):
    draw = np.random.default_rng(seed)
    return draw.standard_normal((rows, 12)), *(0.1 * draw.standard_normal((2, rows)))


def fit(scaled, effect, error):
    return fit_linear(scaled, effect, error, GROUPS, np.ones(len(error)))


def test_with_ample_data_the_linear_fit_is_least_squares():
    scaled, effect, noise = sample(5000)
    error = scaled @ np.linspace(-0.2, 0.2, 12) + 0.3 * effect + 0.05 + 0.1 * noise
    ours, theirs = fit(scaled, effect, error), LinearRegression().fit(np.c_[scaled, effect], error)
    assert [*ours.weights, ours.gain - 1] == pytest.approx(theirs.coef_, abs=0.002)
    assert ours.offset == pytest.approx(theirs.intercept_, abs=0.001)


def test_outliers_and_useless_signals_hardly_move_it():
    scaled, effect, noise = sample(300)
    error = 0.1 * scaled[:, 0] + 0.2 * noise
    error[::30] += 3
    assert fit(scaled, effect, error).weights == pytest.approx([0.1, *[0] * 11], abs=0.008)


def test_data_that_say_chlorine_lowers_chlorine_cannot_turn_the_response_round():
    scaled, effect, noise = sample(2000)
    linear = fit(scaled, effect, -3 * effect + 0.1 * noise)
    hostile = NeuralNetwork("relu", [(np.zeros((12, 2)), np.array([0.0, -50.0]))], 1.0)
    correction = CorrectionModel(fit_scaling(scaled), linear, hostile)
    assert (correction.apply(scaled[0]).gains > 0).all()


def test_inputs_are_held_inside_the_training_range_and_reported_as_novel():
    features = sample(200)[0]
    features[:, 1] = 7.0
    features[:, 2] = np.nan
    scaling = fit_scaling(features)
    far = np.full(12, 1e6)
    assert scaling.apply(far) == pytest.approx(scaling.apply(features).max(axis=0))
    assert scaling.apply(far)[1:3].tolist() == [0, 0]
    assert scaling.novelty(features[0]) == 0
    assert scaling.novelty(far) > 10


def curved(rows, seed):
    scaled, effect, noise = sample(rows, seed)
    return network.TrainingSet(scaled, effect, 0.1 * scaled[:, 0] * scaled[:, 1] + 0.1 * noise)


def error_left(trained, rows):
    return np.abs(rows.residuals - trained.refinement(rows.scaled, rows.effect)).mean()


def test_tuning_keeps_a_network_that_finds_what_a_line_cannot():
    design = network.choose([network.SMALL], curved(1500, 0), curved(500, 1), 0)
    unseen = curved(500, 2)
    trained = network.train(design, curved(1500, 0), 0)
    assert error_left(trained, unseen) < 0.4 * np.abs(unseen.residuals).mean()


def test_tuning_rejects_a_network_that_does_not_carry_over():
    later = curved(500, 1)
    reversed_later = network.TrainingSet(later.scaled, later.effect, -later.residuals)
    assert network.choose([network.SMALL], curved(1500, 0), reversed_later, 0) is None


def test_validation_rows_come_later_than_every_fitted_row_and_its_horizon():
    fitting, validation = network.split(1000, gap=4)
    rows = np.arange(1000)
    assert rows[fitting].max() + 4 < rows[validation].min()


def test_the_papers_search_space_is_covered_and_not_left():
    designs = [design for seed in range(50) for design in network.candidates(seed)]
    layers, units, activations, optimisers, rates, iterations, _ = map(
        set, zip(*designs, strict=True)
    )
    assert (layers, min(units), max(units)) == ({3, 4, 5}, 200, 300)
    assert (activations, optimisers) == ({"sigmoid", "tanh", "relu"}, {"adam", "momentum"})
    assert 0.005 <= min(rates) < max(rates) <= 0.02
    assert (min(iterations), max(iterations)) == (1000, 4000)


def test_a_design_of_the_papers_size_learns():
    design = network.Hyperparameters(3, 200, "tanh", "momentum", 0.02, 1000, 0.001)
    unseen = curved(500, 2)
    trained = network.train(design, curved(1500, 0), 0)
    assert error_left(trained, unseen) < 0.7 * np.abs(unseen.residuals).mean()


@pytest.mark.parametrize("activation", ["sigmoid", "tanh", "relu"])
def test_a_correction_survives_the_wire(activation):
    rows = curved(300, 0)
    trained = network.train(
        network.Hyperparameters(2, 8, activation, "adam", 0.01, 100, 0.0), rows, 0
    )
    sent = CorrectionModel(
        fit_scaling(rows.scaled), fit(rows.scaled, rows.effect, rows.residuals), trained
    )
    wire = sent.to_message(version=1).SerializeToString()
    received = CorrectionModel.from_message(training_pb2.Correction.FromString(wire))
    here, there = sent.apply(rows.scaled[0]), received.apply(rows.scaled[0])
    assert there.offsets[0] != there.offsets[1]
    assert [*there.offsets, *there.gains] == pytest.approx([*here.offsets, *here.gains], abs=1e-12)


def test_retraining_keeps_to_its_schedule_with_rising_versions_and_a_bounded_window():
    plant = small_plant('[corrector]\nsearch = "linear"\nretrain_every = "20 d"')
    trainer, draw = Trainer(plant), np.random.default_rng(0)
    width = feature_layout(plant, "residual").counts[-1]
    corrections = [
        correction
        for step in range(11_000)
        for correction in trainer.handle(
            training_pb2.Example(step=step, features=draw.random(width), error=draw.random())
        )
    ]
    assert corrections[0].step < 24
    assert [c.version for c in corrections] == list(range(1, len(corrections) + 1))
    assert np.diff([c.step for c in corrections]).max() == 20 * 24
    assert corrections[-1].examples == corrections[-2].examples < 10_000


def test_an_earlier_releases_examples_train_every_model_beside_the_new_ones():
    plant, draw = small_plant(), np.random.default_rng(0)
    trainer, (old, new) = Trainer(plant), feature_layout(plant, "residual").counts
    for step in range(700):
        features = draw.random(old if step < 690 else new)
        features[PASSAGE] = 0.5
        example = training_pb2.Example(step=step, features=features, error=features[0] - 0.5)
        trainer.handle(example)
    correction = trainer.first.train(700)
    assert len(trainer.first.window) == 700
    for first in (0.1, 0.9):
        features = np.append(first, np.full(new - 1, 0.5))
        assert correction.apply(features).offsets == pytest.approx([first - 0.5] * 3, abs=0.1)


def test_an_example_of_other_signals_is_refused():
    with pytest.raises(ValueError, match="other signals"):
        Trainer(small_plant()).handle(training_pb2.Example(step=1, features=[0.0] * 7))
