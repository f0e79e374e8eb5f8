"""Tracer analysis, against the closed form of tanks in series and the virtual basins."""

import numpy as np
import pytest
from scipy.stats import gamma

from clearwell.errors import InputError
from clearwell.models.tracer import analyse
from clearwell.processes.disinfection.virtual.tracer import step_test

T = 100.0  # V/Q, min
FACTORS = {1: 0.105, 2: 0.266, 3: 0.367, 5: 0.487, 10: 0.622, 16: 0.696, 20: 0.726}


def curve(test, tanks=5, end=500, every=2.0, start=0):
    """A step of 2, or a pulse of area 200, on a background of 0.2."""
    t, rtd = np.arange(start, end + every / 2, every), gamma(tanks, scale=T / tanks)
    return t, 0.2 + (2 * rtd.cdf(t) if test == "step" else 200 * rtd.pdf(t) * (t > 0))


@pytest.mark.parametrize("test", ["step", "pulse"])
@pytest.mark.parametrize(("tanks", "factor"), FACTORS.items())
def test_tanks_in_series_give_their_closed_form(test, tanks, factor):
    result = analyse(*curve(test, tanks, end=1000, every=0.5), T)
    rtd = gamma(tanks, scale=T / tanks)
    assert (result.test, result.warnings) == (test, ())
    assert result.baffling_factor == pytest.approx(factor, abs=0.001)
    assert [result.t50, result.t90] == pytest.approx(rtd.ppf([0.5, 0.9]), rel=0.005)
    assert [result.mean, result.fit.mean, result.fit.tanks] == pytest.approx(
        [T, T, tanks], rel=0.01
    )
    assert result.fit.misfit < 0.001


def test_the_virtual_basins():
    result = analyse(*step_test(1250, 1.0, 3000), 240)
    assert result.baffling_factor == pytest.approx(0.43, rel=0.02)
    assert result.mean == pytest.approx(240, rel=0.01)


@pytest.mark.parametrize("test", ["step", "pulse"])
def test_with_noise_t10_is_near_and_errs_short(test):
    rng, ratios = np.random.default_rng(1), []
    for _ in range(200):
        tanks = np.exp(rng.uniform(np.log(2), np.log(30)))
        t, c = curve(test, tanks, end=400, every=rng.uniform(1, 5), start=-15)
        result = analyse(t, c + rng.normal(0, 0.01 * np.ptp(c), len(t)), T)
        assert result.test == test
        assert result.fit.tanks == pytest.approx(tanks, rel=0.5)
        ratios.append(result.t10 / gamma(tanks, scale=T / tanks).ppf(0.1))
    assert min(ratios) > 0.75
    assert max(ratios) < 1.05
    assert np.median(ratios) > 0.95
    assert np.mean(np.array(ratios) <= 1) > 0.8


@pytest.mark.parametrize("given", [{}, {"background": 0.2}, {"dose": 2.0}])
def test_a_receding_step_mirrors_a_rising_one(given):
    t, c = curve("step")
    result = analyse(t, 2.4 - c, T, **given)
    assert result.receding
    assert result.t10 == pytest.approx(48.65, abs=0.1)


@pytest.mark.parametrize("test", ["step", "pulse"])
@pytest.mark.parametrize(("minute", "value"), [(10, 9), (60, 0), (200, 20)])
def test_one_wild_sample_hardly_lengthens_t10(test, minute, value):
    t, c = curve(test)
    assert analyse(t, np.where(t == minute, value, c), T).t10 < 48.7


def test_order_and_repeats_do_not_matter():
    t, c = curve("step")
    shuffled = analyse(np.r_[t, t][::-1], np.r_[c, c][::-1], T)
    assert shuffled.t10 == pytest.approx(analyse(t, c, T).t10)


def test_plug_flow_stays_within_the_plant_files_range():
    t = np.arange(200.0)
    result = analyse(t, 1.0 * (t >= 99), T)
    assert 98 <= result.t10 < 99
    assert 1000 < result.fit.tanks <= 10_000


def test_a_cut_pulse_is_extrapolated_except_for_t10():
    result = analyse(*curve("pulse", end=170), T, pulse_area=200)
    assert "tail is cut off" in result.warnings[0]
    assert [result.recovery, result.mean] == pytest.approx([1, T], rel=0.04)
    assert 46 < result.t10 < 48


def test_a_cut_step_needs_only_its_dose():
    result = analyse(*curve("step", end=80), T, dose=2)
    assert "tail is cut off" in result.warnings[0]
    assert (result.t50, result.t90, result.mean) == (None, None, None)
    assert [result.t10, result.fit.tanks] == pytest.approx([48.65, 5], rel=0.01)


@pytest.mark.parametrize(
    ("samples", "nominal", "given", "warning"),
    [
        (curve("step", every=20), T, {}, "sparse around t10"),
        (curve("step"), 2 * T, {}, "50% of V/Q"),
        (curve("step"), T / 2, {}, "200% of V/Q"),
        (curve("step"), T, {"dose": 4}, "levels off at 2"),
        (curve("pulse"), T, {"pulse_area": 400}, "recovery is 50%"),
    ],
)
def test_a_doubt_is_warned_of_and_does_not_lengthen_t10(samples, nominal, given, warning):
    result = analyse(*samples, nominal, **given)
    assert warning in result.warnings[0]
    assert result.t10 < 48.66


TIMES = np.arange(0.0, 500, 2)
NOISE = np.random.default_rng(1).normal(0, 1, len(TIMES))


@pytest.mark.parametrize(
    ("samples", "given", "cause"),
    [
        (curve("step", every=100), {}, "too few samples: 5"),
        ((TIMES, 0 * TIMES + 0.2), {}, "no rise"),
        ((TIMES, 0.2 + 0.01 * NOISE), {}, "no rise"),
        ((TIMES, curve("step", end=498)[1] + 0.15 * NOISE), {}, "too noisy"),
        (curve("step", start=60), {"background": 0.2}, "first sample, at 60 min"),
        (curve("pulse", start=60), {"background": 0.2}, "first sample, at 60 min"),
        (curve("step", start=10), {}, "tracer or background"),
        (curve("step", end=120), {}, "not levelled off"),
        (curve("step", end=30), {"dose": 2}, "never reaches 10%"),
        (curve("pulse", end=100), {"test": "pulse"}, "not come back"),
        (curve("pulse"), {"background": 0}, "not come back"),
        (curve("step"), {"test": "pulse"}, "not come back"),
        (curve("pulse"), {"test": "step"}, "falls again"),
        (curve("pulse"), {"dose": 2}, "`dose` is for a step"),
        ((60 * TIMES, curve("step", end=498)[1]), {}, "cannot be above 1"),
    ],
)
def test_what_cannot_give_a_t10_is_refused(samples, given, cause):
    with pytest.raises(InputError, match=cause):
        analyse(*samples, T, **given)
