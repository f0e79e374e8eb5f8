"""Paths and crossings, on series whose best forecast is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

import clearwell
from clearwell.corrector.crossing import ErrorPaths
from clearwell.corrector.path import LeadForecasts
from clearwell.models.daily import SeasonalHistory
from clearwell.tables.records import Records
from clearwell.v1.training_pb2 import Example
from tests.support import HOUR, START, hourly, run, signal_plant, small_plant

STEPS, PHI, NOISE, CEILING = 1500, 0.8, 0.3, 12.2
CYCLE = 10 + 2 * np.sin(np.arange(STEPS + 24) * np.pi / 12)
WANDER = lfilter([NOISE], [1, -PHI], np.random.default_rng(0).standard_normal(STEPS))
SERIES = CYCLE[:STEPS] + WANDER


@pytest.fixture(scope="module")
def day_ahead():
    """A daily cycle and a first-order autoregression, forecast 24 h ahead."""
    plant = signal_plant(f"[limits]\nceiling = {CEILING}", horizon="24 h")
    return clearwell.backtest(plant, hourly(SERIES), score_from="2025-01-26")


def test_every_lead_time_comes_near_the_best_that_there_is_and_its_band_holds(day_ahead):
    leads = day_ahead.summary["leads"]
    assert [lead["lead_seconds"] for lead in leads] == [HOUR * n for n in range(1, 25)]
    for n, lead in enumerate(leads, 1):
        best = np.abs(WANDER[600 + n :] - PHI**n * WANDER[600:-n]).mean()
        assert best * 0.97 < lead["mae"] < best * 1.2
        assert 0.86 <= lead["coverage"] <= 0.94


def test_the_path_ends_in_the_forecast_and_is_beside_what_was_measured(day_ahead):
    paths, shared = day_ahead.paths, ["issued", "time", "signal", "forecast", "low", "high"]
    assert list(paths)[:6] == shared
    assert (
        paths[shared][23::24].to_numpy().tolist() == day_ahead.forecasts[shared].to_numpy().tolist()
    )
    assert paths["observed"][:24].tolist() == pytest.approx(SERIES[1:25], abs=1e-6)
    assert ((paths["low"] <= paths["forecast"]) & (paths["forecast"] <= paths["high"])).all()


def test_the_chance_of_a_crossing_grows_along_the_path_and_comes_true_that_often(day_ahead):
    chances = day_ahead.paths["ceiling_chance"].to_numpy().reshape(STEPS, 24)[600:-24]
    assert (np.diff(chances) >= 0).all()
    ahead = np.lib.stride_tricks.sliding_window_view(SERIES[601:], 24)
    crossed = np.logical_or.accumulate(ahead > CEILING, axis=1)
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)):
        given = (chances >= low) & (chances < high)
        assert crossed[given].mean() == pytest.approx(chances[given].mean(), abs=0.12)
    assert day_ahead.paths["floor_chance"].isna().all()


def test_a_crossing_is_expected_on_the_way_up_to_the_days_peak(day_ahead):
    scored = day_ahead.paths[600 * 24 :]
    assert scored["ceiling_time"].dt.hour.between(3, 9).mean() > 0.95  # the peak is at 06:00


def test_breaches_are_counted_with_the_notice_that_they_had(day_ahead):
    found = day_ahead.summary["crossings"]["ceiling"]
    beyond = SERIES > CEILING
    assert found["breaches"] == (beyond[600:] & ~beyond[599:-1]).sum() > 10
    assert found["possible"]["breaches"] >= 0.9 * found["breaches"] > found["possible"]["false"]
    assert 12 * HOUR < found["possible"]["median_lead_seconds"] <= 24 * HOUR
    assert "forecast_breach" in set(day_ahead.alarms["alarm"])


def test_the_chance_is_that_of_a_random_walk_with_the_same_errors():
    draw, widths, paths = np.random.default_rng(1), 1.645 * np.sqrt(np.arange(1, 9)), ErrorPaths(8)
    for walk in draw.standard_normal((500, 8)).cumsum(axis=1):
        paths.learn(np.tile(walk / widths, (2, 1)))
    truth = np.logical_or.accumulate(draw.standard_normal((50_000, 8)).cumsum(axis=1) > 2, axis=1)
    for limit, is_floor in ((2.0, False), (-2.0, True)):
        chances, lead = paths.odds(
            LeadForecasts(np.zeros(8), widths, -widths, widths), limit, is_floor
        )
        assert chances == pytest.approx(truth.mean(axis=0), abs=0.06)
        assert abs(lead - np.median(truth.argmax(axis=1)[truth[:, -1]])) <= 1


@pytest.mark.parametrize("every", [1, 24])
def test_a_steady_ph_gets_no_chance_until_one_is_known_and_then_a_small_one(every):
    ph = np.where(np.arange(1100) % every, np.nan, 7.4 + 0.1 * WANDER[:1100])
    plant = signal_plant(x="floor = 6.5, ceiling = 8.5", horizon="8 h")
    result = clearwell.backtest(plant, hourly(ph))
    chances = result.paths[["floor_chance", "ceiling_chance"]]
    assert chances[:80].isna().all(axis=None)
    assert 0 < chances.max(axis=None) < 0.1
    assert "forecast_breach" not in set(result.alarms["alarm"])
    assert (result.forecasts["high"] - result.forecasts["low"])[-100:].max() < 1


def test_a_peak_between_the_lead_times_of_a_long_horizon_counts():
    series = 2 + 0.3 * WANDER[:1100] + 4 * (np.arange(1100) % 17 == 7)
    records = Records(START + 300 * np.arange(1100), series[:, None])
    plant = signal_plant(x="ceiling = 5", step="5 min", horizon="125 min")
    found = clearwell.backtest(plant, records, score_from="2025-01-03 12:00").summary["crossings"]
    assert plant.leads[:3] == (1, 3, 5)
    assert found["ceiling"]["crossed"] == 1
    assert found["ceiling"]["mean_chance"] > 0.4  # the manual says that it can be half the truth


def test_a_pumps_routine_stop_widens_no_band_and_threatens_no_ceiling():
    flow = np.where(np.arange(700) % 24 < 12, 100 + 6 * WANDER[:700], 0)
    plant = signal_plant(x="ceiling = 130", horizon="6 h")
    result = clearwell.backtest(plant, hourly(flow), score_from="2025-01-22")
    assert result.summary["overall"]["width"] < 25
    assert result.summary["crossings"]["ceiling"]["possible"]["warnings"] == 0


def test_a_daily_sample_is_judged_alike_whether_or_not_it_crossed():
    samples = 5 + np.random.default_rng(4).standard_normal(70)
    series = np.where(np.arange(70 * 24) % 24, np.nan, np.repeat(samples, 24))
    plant = signal_plant(x="ceiling = 6", horizon="24 h")
    found = clearwell.backtest(plant, hourly(series), score_from="2025-02-10").summary["crossings"]
    assert found["ceiling"]["crossed"] == pytest.approx(
        (samples[41:] > 6)[samples[40:-1] <= 6].mean(), abs=0.02
    )
    assert found["ceiling"]["hours"] == 24 * (samples[40:] > 6).sum()


@pytest.mark.parametrize(("step", "horizon"), [("1 h", "1 h"), ("5 min", "4 h"), ("1 min", "1 d")])
def test_lead_times_run_from_one_step_to_the_horizon_and_are_few(step, horizon):
    plant = signal_plant(step=step, horizon=horizon)
    assert (plant.leads[0], plant.leads[-1]) == (1, plant.horizon_steps)
    assert len(plant.leads) <= 25


def test_lead_times_are_an_hour_apart_at_most_for_a_week():
    assert signal_plant(horizon="7 d").leads == tuple(range(1, 169))
    assert signal_plant(step="15 min", horizon="2 d").leads == (1, *range(4, 193, 4))


@pytest.mark.parametrize(
    ("per_day", "leads"), [(24, (1, 5)), (24, (1, 30)), (1, (1, 2)), (1 / 7, (1,))]
)
def test_the_usual_change_is_the_median_over_earlier_days_and_weeks(per_day, leads):
    draw, history = np.random.default_rng(2), SeasonalHistory(per_day, leads)
    values = np.where(draw.random(2000) < 0.1, np.nan, draw.integers(100, size=2000))
    for step, value in enumerate(values):
        history.add(step, 1, value)
    for row, (days, count) in enumerate(((1, 7), (7, 4))):
        period = max(round(days * per_day), 1)
        starts = np.arange(1999 - period, 0, -period)
        starts = starts[starts + leads[-1] <= 1999][:count]
        expected = [np.nanmedian(values[starts + lead] - values[starts]) for lead in leads]
        assert history.usual(1999)[row].tolist() == expected


def test_an_outcome_in_a_short_gap_is_interpolated_and_one_in_a_long_gap_is_not():
    ramp = np.arange(1.0, 41.0)
    ramp[[10, 11, 20, 21, 22]] = np.nan
    plant = signal_plant(horizon="1 h")
    errors = {e.step - plant.clock.index(START): e.error for e in run(plant, hourly(ramp), Example)}
    assert [errors[step] for step in (9, 10, 11)] == [1, 1, 2]  # the last from a level held
    assert not errors.keys() & {20, 21, 22}


def test_a_stopped_pump_takes_the_whole_path_down_as_the_water_arrives():
    draw = np.random.default_rng(3)
    dose = np.append(2 + 0.02 * draw.standard_normal(150), 0.0)
    plant = small_plant('[limits]\nfloor = "0.4 mg/L"\n[disinfection]\nresidence_time = "3 h"')
    before, after = run(plant, hourly(0.8 + 0.01 * draw.standard_normal(151), dose))[-2:]
    assert before.paths[0].crossings[0].chance < 0.02
    values, (crossing,) = [p.value for p in after.paths[0].points], after.paths[0].crossings
    assert values[0] > 0.6 > values[1] > 0.25 > max(values[2:])
    assert crossing.chance > 0.85
    assert crossing.expected.seconds - after.issued.seconds in (2 * HOUR, 3 * HOUR)
