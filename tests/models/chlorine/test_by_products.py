"""The WTP model's regressions, against tidywater's tests and values worked from the equations."""

import numpy as np
import pytest
from scipy.optimize import brentq

from clearwell.models.chlorine.by_products import Water, chlorine_left, formed


def water(carbon, uv254=0.1, dose=3.0, bromide=50.0, temperature=20.0, ph=7.5, hours=8.0):
    return Water(carbon, uv254, dose, bromide, temperature, ph, hours)


COLD = {"uv254": 0.05, "dose": 2.0, "bromide": 80.0, "ph": 8.0, "hours": 24.0}


@pytest.mark.parametrize(
    ("treatment", "group", "met", "published"),
    [
        ("raw", "TTHM", water(3.5), 67.80),
        ("coagulated", "TTHM", water(0.95 * 3.5), 59.02),
        ("coagulated", "HAA5", water(0.95 * 3.5), 48.36),
        ("coagulated", "HAA5", water(0.95 * 3.5, hours=72.0), 68.88),
        ("gac", "HAA5", water(0.95, uv254=0.04), 12.48),
        ("coagulated", "TTHM", water(2.5, temperature=12.0, **COLD), 45.31),
        ("coagulated", "HAA5", water(2.5, temperature=12.0, **COLD), 30.84 / 1.1),
        ("raw", "TTHM", water(2.5, temperature=16.0, **COLD), 58.78),
        ("raw", "HAA5", water(2.5, temperature=16.0, **COLD), 41.42 / 1.1),
    ],
)
def test_formation(treatment, group, met, published):
    assert formed(treatment, group, met) == pytest.approx(published, abs=0.005)


@pytest.mark.parametrize(
    ("treatment", "dose", "hours", "left", "corrected"),
    [("raw", 3.0, 8.0, 0.9409, 0.5775), ("coagulated", 4.0, 3.0, 2.3285, 2.0335)],
)
def test_the_decay_of_free_chlorine(treatment, dose, hours, left, corrected):
    found = chlorine_left(treatment, water(3.5, dose=dose, hours=hours))
    assert found == pytest.approx(left, abs=5e-5)
    assert dose - (dose - found) / 0.85 == pytest.approx(corrected, abs=5e-5)  # as tidywater does


@pytest.mark.parametrize(
    ("uv254", "dose", "hours", "left"), [(0.1, 4.0, 5.0, 3.7181), (0.04, 6.0, 10.0, 5.6706)]
)
def test_the_decay_of_chloramine(uv254, dose, hours, left):
    found = chlorine_left("raw", water(3.5, uv254, dose, hours=hours), chloramine=True)
    assert found == pytest.approx(left, abs=5e-5)


def test_the_closed_form_is_the_lower_root():
    for toc, uv, dose, hours in np.random.default_rng(2).uniform(
        [1, 0.02, 1, 0], [8, 0.2, 6, 120], (50, 4)
    ):
        loss, scale = 0.404 * (dose / uv) ** -0.9108 * toc * hours, 0.8404 * dose
        root = brentq(
            lambda c, d=dose, s=scale, x=loss: s * np.log(d / c) - (d - c) - x, 1e-99, scale
        )
        found = chlorine_left("coagulated", water(toc, uv, dose, hours=hours))
        assert found == pytest.approx(root, abs=1e-9)
