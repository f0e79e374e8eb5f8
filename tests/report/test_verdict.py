import numpy as np
import pytest

import clearwell
from clearwell.replay.checking import run_checks
from clearwell.replay.scoring import ErrorStatistics, PeriodScores, Scores
from clearwell.report.check import records_lines
from clearwell.report.verdict import verdict
from tests.support import hourly, signal_plant, small_plant


def words(twin, skill_range, ridge=1.0, coverage=0.9, median=1.0, learning=None, **settings):
    maes = {"twin": twin, "persistence": 0.1, "ridge": ridge, "median": median}
    maes |= {"learning": learning} if learning else {}
    errors = {method: ErrorStatistics(500, mae, mae, 0.0, twin) for method, mae in maes.items()}
    period = PeriodScores(errors, coverage, 0.1, 0.05, {})
    scores = Scores(0, 500, period, period, period, period, {}, 1 - twin / 0.1, skill_range)
    found = verdict(small_plant(**settings), "residual", scores)
    return found.outcome, " ".join([found.headline, *found.details])


@pytest.mark.parametrize(
    ("twin", "skill_range", "outcome", "phrase"),
    [
        (0.06, (0.3, 0.5), "better", "beat “no change”, with 40% less error"),
        (0.12, (-0.3, -0.1), "worse", "lost to “no change”, with 20% more error"),
        (0.09, (-0.05, 0.2), "unclear", "did not clearly beat"),
        (0.101, (-0.02, -0.001), "unclear", "1% more error"),
        (0.02, None, "unclear", "too short to say"),
    ],
)
def test_the_headline_says_what_happened(twin, skill_range, outcome, phrase):
    found, text = words(twin, skill_range)
    assert found == outcome
    assert phrase in text


@pytest.mark.parametrize(
    ("setting", "phrase"),
    [
        ({"ridge": 0.05}, "A plain regression did better"),
        ({"median": 0.05}, "Its usual value, the median, did better"),
        ({"coverage": 0.8}, "too narrow"),
        ({"learning": 0.05}, "The process model raised the error by 20%"),
        ({"learning": 0.0605}, "The process model made no difference"),
        ({"head": "simulated = true"}, "These records are simulated"),
    ],
)
def test_a_win_does_not_hide_the_rest(setting, phrase):
    assert phrase in words(0.06, (0.3, 0.5), **setting)[1]
    assert phrase not in words(0.06, (0.3, 0.5))[1]


def test_where_few_readings_are_a_horizon_apart_every_method_has_the_same_steps():
    values = np.full(180, np.nan)
    values[::3] = 20 + 4 * np.random.default_rng(0).standard_normal(60)
    values[[31, 61, 91]] = values[[30, 60, 90]] + 0.1  # the only steps that ridge once had
    summary = clearwell.backtest(signal_plant(horizon="1 h"), hourly(values)).summary
    errors = summary["overall"]["errors"]
    assert {method["steps"] for method in errors.values()} == {62}
    assert errors["ridge"]["mae"] > 2


@pytest.mark.parametrize("constant", [0.0, 0.7])
def test_a_long_spell_of_one_value_is_said_to_flatter_and_the_rest_is_scored(constant):
    values = np.append(1 + 0.2 * np.random.default_rng(0).standard_normal(20), [constant] * 40)
    plant, records = signal_plant(x="flat_after = false", horizon="1 h"), hourly(values)
    summary = clearwell.backtest(plant, records).summary
    count = f"39 of the 59 forecasts are {constant:g} against {constant:g}"
    rest = np.abs(np.diff(values[:21])).mean()
    assert summary["varying"]["errors"]["persistence"]["mae"] == pytest.approx(rest)
    (sentence,) = (detail for detail in summary["verdict"]["details"] if count in detail)
    assert "On the other 20 the twin was off by" in sentence
    assert sentence.endswith(f"no change by {rest:.3f}.")
    assert count in " ".join(records_lines(records, run_checks(plant, records, lambda: None)))


def test_a_coarse_log_that_often_repeats_itself_is_not_called_constant():
    values = np.repeat(np.random.default_rng(0).integers(5, 9, 40) + np.arange(40) % 2 / 2, 3)
    summary = clearwell.backtest(signal_plant(horizon="1 h"), hourly(values)).summary
    assert summary["varying"] == summary["overall"]
