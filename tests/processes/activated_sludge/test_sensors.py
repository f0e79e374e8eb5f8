"""The sensor classes of BSM1, against their stated responses."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lsim

from clearwell.processes.activated_sludge.simulate.sections import Sensor
from clearwell.processes.activated_sludge.simulate.sensors import SensorModel


def readings(response, true, parts=(), name="probe", seed=0, noise=0.0):
    """Return a reading for each minute of `true` after the first, read in `parts`."""
    sensor = Sensor.model_validate({"class": response, "range": [0, 20], "noise": noise})
    model, cuts = SensorModel(name, sensor, true[0], seed), [0, *parts, len(true) - 1]
    return np.concatenate(
        [model.read(true[a : b + 1], model.noise(b - a)) for a, b in pairwise(cuts)]
    )


@pytest.mark.parametrize(
    ("response", "lags", "minutes"), [("A", 2, 0.257), ("B0", 8, 0.849), ("C0", 8, 1.699)]
)
def test_the_lags_are_the_published_transfer_function(response, lags, minutes):
    true = np.append(0, np.random.default_rng(1).uniform(0, 10, 90))
    system = [1], np.polynomial.polynomial.polypow([1, minutes], lags)[::-1]
    _, expected, _ = lsim(system, true, np.arange(len(true), dtype=float))
    assert readings(response, true, [15, 22]) == pytest.approx(expected[1:], abs=0.005)


def test_classes_that_sample_hold_their_reading():
    ramp = np.arange(91) / 10
    for response in ("B", "C"):
        continuous, held = readings(f"{response}0", ramp), readings(f"{response}1", ramp, [7])
        assert held[4:89] == pytest.approx(np.repeat(continuous[4:89:5], 5))
    # What was sampled at minute 30 is shown from minute 60.
    assert readings("D", ramp, [45]).tolist() == [0] * 59 + [3] * 30 + [6]


def test_noise_is_white_of_the_stated_size_and_clipped():
    noise = readings("A", np.full(4001, 10.0), range(100, 4000, 100), noise=0.025) - 10
    assert noise.std() == pytest.approx(0.5, rel=0.05)
    assert abs(noise.mean()) < 0.03
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.05
    near_zero = readings("A", np.full(201, 0.1), noise=0.025)
    assert near_zero == pytest.approx(np.maximum(0.1 + noise[:200], 0))


def test_noise_depends_on_the_seed_and_the_name_alone():
    true = np.full(61, 10.0)
    first = readings("B1", true, noise=0.025)
    assert readings("B1", true, [1, 14, 40], noise=0.025) == pytest.approx(first)
    for other in ({"seed": 1}, {"name": "another"}):
        assert readings("B1", true, noise=0.025, **other) != pytest.approx(first)
