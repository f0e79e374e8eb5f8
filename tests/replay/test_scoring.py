import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_absolute_error, mean_pinball_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from clearwell.replay import run
from clearwell.replay.scoring import bootstrap_skill_range, ridge_forecasts, score
from clearwell.report.kind import kind_report
from tests.support import HOUR, START, hourly, small_plant

DRAW = np.random.default_rng(0)
RESIDUAL = 0.6 + 0.2 * np.sin(np.arange(120) * np.pi / 12) + 0.01 * DRAW.standard_normal(120)
DOSE = DRAW.uniform(1.9, 2.1, 120)


@pytest.fixture(scope="module")
def trace():
    return run.replay(small_plant(), hourly(RESIDUAL, DOSE))


def test_spikes_are_scored_and_impossible_readings_and_gaps_are_not():
    residual = RESIDUAL.copy()
    residual[[70, 80, 90]] = 4.0, 99.0, np.nan
    trace = run.replay(small_plant(), hourly(residual, DOSE))
    scores = score(trace, START + 50 * HOUR, kind_report(trace).cases())
    origins = np.array([t for t in range(50, 116) if not {t, t + 4} & {80, 90}])
    expected = mean_absolute_error(residual[origins + 4], residual[origins])
    assert scores.overall.errors["persistence"].mae == pytest.approx(expected)
    assert {errors.steps for errors in scores.overall.errors.values()} == {len(origins)}
    assert scores.unflagged.errors["twin"].steps == len(origins) - 2
    assert list(scores.overall.errors) == [
        "twin",
        "persistence",
        "ridge",
        "median",
        *"ABCD",
        "learning",
    ]


def test_ridge_is_scikit_learns_fitted_on_the_past_alone(trace):
    ours = ridge_forecasts(trace)
    table, lags = np.c_[RESIDUAL, DOSE], np.array([0, 1, 2, 3, 4, 5, 20])
    inputs = table[np.maximum(np.arange(120)[:, None] - lags, 0)].reshape(120, -1)
    change = RESIDUAL[4:] - RESIDUAL[:-4]
    # The last forecast must come from a fit on outcomes known at that step or an earlier one.
    fits = (
        make_pipeline(StandardScaler(), Ridge(10)).fit(inputs[:n], change[:n])
        for n in range(80, 117)
    )
    assert min(abs(RESIDUAL[-1] + fit.predict(inputs[-1:])[0] - ours[-1]) for fit in fits) < 1e-12


def test_changing_later_data_changes_no_earlier_ridge_forecast(trace):
    changed = np.where(np.arange(120) > 80, RESIDUAL * 1.1, RESIDUAL)
    first, second = map(ridge_forecasts, (trace, run.replay(small_plant(), hourly(changed, DOSE))))
    assert first[:81].tolist() == second[:81].tolist()


def test_the_comparison_run_is_the_same_in_a_process_of_its_own(trace, monkeypatch):
    monkeypatch.setattr(run, "_WORTH_A_PROCESS", 0)
    separate = run.replay(small_plant(), hourly(RESIDUAL, DOSE))
    for method in ("held", "off"):
        forecasts = separate.ablation(method).forecast.tolist()
        assert forecasts == trace.ablation(method).forecast.tolist()
        assert forecasts != separate.outputs.forecast.tolist()


@pytest.mark.parametrize("method", ["held", "off"])
def test_a_comparison_is_what_a_replay_with_that_estimator_would_forecast(trace, method):
    plant = small_plant(f'[estimator]\nmethod = "{method}"')
    whole = run.run_in_process(plant, hourly(RESIDUAL, DOSE), lambda: None)
    assert trace.ablation(method).forecast == pytest.approx(whole.outputs.forecast, abs=1e-6)


def test_a_comparison_that_starts_training_late_has_learned_from_all_before(trace, monkeypatch):
    monkeypatch.setattr(run, "RUN_IN_HORIZONS", 10)
    late = run.replay(small_plant(), hourly(RESIDUAL, DOSE), score_from=START + 100 * HOUR)
    assert late.outputs.forecast.tolist() == trace.outputs.forecast.tolist()
    learning = late.ablation("off")
    assert np.flatnonzero(learning.version)[0] == 61
    assert np.abs(learning.forecast[100:-4] - RESIDUAL[104:]).mean() < 0.03


def test_the_interval_score_is_twenty_times_the_two_pinball_losses(trace):
    low, high, observed = trace.outputs.low[4:-4], trace.outputs.high[4:-4], RESIDUAL[8:]
    losses = (mean_pinball_loss(observed, end, alpha=a) for end, a in ((low, 0.05), (high, 0.95)))
    assert score(trace).overall.interval_score["twin"] == pytest.approx(20 * sum(losses))


def test_upsets_are_the_largest_tenth_of_the_moves(trace):
    largest = np.sort(np.abs(RESIDUAL[4:] - RESIDUAL[:-4]))[-12:]
    assert score(trace).upsets.errors["persistence"].mae == pytest.approx(largest.mean())


def test_the_skill_range_rarely_claims_a_win_between_equals_whose_errors_come_in_runs():
    draw = np.random.default_rng(1)
    wins = 0
    for _ in range(200):
        twin, persistence = np.abs(np.repeat(draw.standard_normal((2, 120)), 6, axis=1))
        wins += bootstrap_skill_range(twin, persistence, np.arange(720) // 24)[0] > 0
    assert 0 < wins <= 12
