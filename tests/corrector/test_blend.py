import numpy as np
import pytest

from clearwell.corrector.blend import LEARNED, MEMBERS, Blend


def taught(errors):
    blend = Blend(horizon_steps=1)
    for row in errors:
        blend.learn(row)
        assert blend.weights.min() >= 0
        assert blend.weights.sum() == pytest.approx(1)
    return blend


def noise(sds, rows=600):
    """Errors of the first members with these standard deviations, and large ones of the rest."""
    sds = np.append(sds, [3.0] * (len(MEMBERS) - len(sds)))
    return np.random.default_rng(0).standard_normal((rows, len(MEMBERS))) * sds


def test_nothing_learned_is_trusted_before_it_has_a_record():
    assert Blend(4).weights[LEARNED].tolist() == [0, 0, 0]


def test_independent_members_are_weighted_by_their_inverse_variance():
    sds = np.array([0.1, 0.2, 0.1, 1.0, 0.2, 3.0])
    expected = sds**-2 / np.sum(sds**-2)
    records = np.split(noise(sds, rows=3000), 20)  # one alone is only as good as its memory
    weights = np.mean([taught(errors).weights for errors in records], axis=0)
    assert weights == pytest.approx(expected, abs=0.05)


def test_a_member_that_goes_bad_loses_its_weight():
    good, bad = noise([0.1, 0.1, 0.1, 0.01]), noise([0.1, 0.1, 0.1, 1.0], rows=100)
    assert taught(good).weights[3] > 0.8
    assert taught(np.vstack([good, bad])).weights[3] < 0.15


@pytest.mark.parametrize("better", [0, 1])
def test_without_trust_it_falls_back_on_the_better_of_persistence_and_the_twin(better):
    sds = np.array([0.3, 0.3, 0.02, 0.02])
    sds[better] = 0.1
    weights = taught(noise(sds)).weights_at(0.0)
    assert weights[better] > 0.95
    assert weights[LEARNED].tolist() == [0, 0, 0]


def test_a_signal_that_never_moves_leaves_the_weights_sound():
    assert taught(np.zeros((20, len(MEMBERS)))).weights.tolist() == Blend(1).weights.tolist()
