import numpy as np
import pytest

from clearwell.corrector.interval import ConformalInterval

DRAW = np.random.default_rng(0)
STEPS = 4000
FINEST = 0.002


def calibrated(errors, horizon=4):
    """Issue an interval per step and learn its outcome a horizon later."""
    interval, issued = ConformalInterval(horizon), []
    for step in range(len(errors)):
        if step >= horizon:
            scale, width = issued[step - horizon]
            interval.learn(errors[step - horizon], scale, abs(errors[step - horizon]) <= width)
        scale = interval.scale(move=0.0, silent=0, trust=1.0, resolution=FINEST)
        initial = interval.initial_half_width(0.5, FINEST, spacing=1)
        issued.append((scale, max(interval.half_width(scale, FINEST), initial)))
    return interval, np.array(issued)[:, 1]


@pytest.mark.parametrize(
    "errors",
    [
        0.03 * DRAW.standard_normal(STEPS),
        0.03 * DRAW.standard_t(2, STEPS),
        DRAW.standard_normal(STEPS) * np.geomspace(0.01, 0.5, STEPS),
        DRAW.standard_normal(STEPS) * np.repeat(np.tile([0.01, 0.1], 5), STEPS // 10),
        np.convolve(0.01 * DRAW.standard_normal(STEPS), np.ones(8), "same") + 0.02,
    ],
    ids=["normal", "heavy tails", "growing", "regimes", "biased runs"],
)
def test_coverage_is_90_percent_whatever_the_errors(errors):
    assert np.mean(np.abs(errors) <= calibrated(errors)[1]) == pytest.approx(0.9, abs=0.02)


def test_for_normal_errors_it_is_as_narrow_as_theory_allows():
    widths = calibrated(0.03 * np.random.default_rng(1).standard_normal(STEPS))[1]
    assert widths[500:].mean() == pytest.approx(1.645 * 0.03, rel=0.08)


def test_it_is_wide_until_it_has_a_record_and_never_has_no_width():
    widths = calibrated(np.zeros(200))[1]
    assert widths[0] >= 0.25
    assert widths.min() > 0


def test_it_widens_when_blind_or_on_new_ground():
    interval = calibrated(0.03 * np.random.default_rng(2).standard_normal(200))[0]
    usual = interval.scale(0.0, silent=0, trust=1.0, resolution=FINEST)
    assert interval.scale(0.0, silent=24, trust=1.0, resolution=FINEST) > 2 * usual
    assert interval.scale(0.0, silent=0, trust=0.1, resolution=FINEST) > 1.5 * usual


def test_one_wild_error_is_soon_forgotten():
    errors = 0.03 * np.random.default_rng(3).standard_normal(800)
    errors[500] = 9999
    widths = calibrated(errors)[1]
    assert widths[600] < 1.5 * widths[499]
