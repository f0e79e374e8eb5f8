import dataclasses
import io
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from clearwell.processes.disinfection.virtual.basins import VOLUME, Basins
from clearwell.processes.disinfection.virtual.river import RawWater
from clearwell.processes.disinfection.virtual.waterworks import (
    SimulatedOperator,
    WaterworksSimulator,
    records,
)

RESIDUAL, DOSE = "residual_chlorine [mg/L]", "chlorine_dose [mg/L]"
CLEAN = RawWater(1250.0, 0.0, 7.5, 50.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
FIVE_MINUTES = timedelta(minutes=5)


@pytest.fixture(scope="module")
def spring():
    return records(120, seed=1)


def test_tables_survive_csv_with_their_headings(spring):
    online, lab, outlook = (pd.read_csv(io.StringIO(table.to_csv(index=False))) for table in spring)
    assert ", ".join(online) == (
        "time, flow [m3/h], chlorine_dose [mg/L], residual_chlorine [mg/L], ph, "
        "water_temperature [C], raw_turbidity [NTU], alkalinity [mg/L], solar [W/m2], rain [mm]"
    )
    assert ", ".join(lab) == (
        "sampled, reported, Fe [mg/L], Mn [mg/L], NO2-N [mg/L], NH3-N [mg/L], TOC [mg/L], "
        "TTHM [ug/L]"
    )
    assert ", ".join(outlook) == "issued, time, solar [W/m2], rain [mm]"
    assert online.time.iloc[[0, -1]].tolist() == ["2025-03-01 01:00", "2025-06-29 00:00"]
    assert len(online) == 120 * 24
    assert online.drop(columns="time").min().min() >= 0


def test_the_seed_decides_everything(spring):
    for short, long in zip(records(20, seed=1), spring, strict=True):
        pd.testing.assert_frame_equal(short, long.head(len(short)))
    assert not records(2, seed=2).online.equals(spring.online.head(48))


def test_it_runs_like_a_waterworks(spring):
    online = spring.online.dropna()
    assert 24 * online["flow [m3/h]"].mean() == pytest.approx(30_000, rel=0.05)
    assert online[DOSE].between(1.0, 2.5).mean() > 0.9
    assert online[RESIDUAL].between(0.3, 0.8).mean() > 0.9


def test_storms_muddy_the_river_and_call_for_more_chlorine(spring):
    online = spring.online
    wet = online["rain [mm]"].rolling(24, min_periods=1).sum() > 10
    assert (
        online["raw_turbidity [NTU]"][wet].mean() > 3 * online["raw_turbidity [NTU]"][~wet].mean()
    )
    assert online[DOSE][wet].mean() > online[DOSE][~wet].mean() + 0.2


def test_the_laboratory_is_fortnightly_late_and_has_detection_limits(spring):
    sampled, reported = (pd.to_datetime(spring.lab[name]) for name in ("sampled", "reported"))
    assert set(sampled.diff().dropna()) == {timedelta(days=14)}
    assert set(reported - sampled) == {timedelta(days=3)}
    assert 0 < (spring.lab["NO2-N [mg/L]"] == "<0.004").mean() < 1


@pytest.mark.parametrize("signal", ["solar [W/m2]", "rain [mm]"])
def test_the_outlook_is_useful_but_wrong(spring, signal):
    both = spring.outlook.merge(spring.online, on="time")
    ahead = (pd.to_datetime(both.time) - pd.to_datetime(both.issued)) / timedelta(hours=1)
    assert set(ahead) == set(range(1, 13))
    assert 0.4 < both[f"{signal}_x"].corr(both[f"{signal}_y"]) < 0.99


def test_a_copy_meets_the_same_future_and_more_dose_leaves_more():
    plant = WaterworksSimulator(seed=3)
    same, higher = plant.copy(), plant.copy()
    hours = [plant.step(1.3) for _ in range(24)]
    assert [same.step(1.3) for _ in range(24)] == hours
    others = [higher.step(1.8) for _ in range(24)]
    assert [hour.truth.raw for hour in others] == [hour.truth.raw for hour in hours]
    gain = [b.truth.residual - a.truth.residual for a, b in zip(hours, others, strict=True)]
    assert 0 < gain[0] < 0.05 < 0.2 < gain[-1] < 0.5


def test_faults_are_few_and_labelled():
    plant = WaterworksSimulator(seed=1)
    hours = [plant.step(1.5) for _ in range(120 * 24)]
    count = Counter(hour.truth.fault for hour in hours)
    assert set(count) == {None, "gap", "spike", "stuck"}
    assert count[None] > 0.97 * len(hours)
    assert len({h.readings.residual_chlorine for h in hours if h.truth.fault == "stuck"}) == 1
    for hour in hours:
        error = abs(hour.readings.residual_chlorine - hour.truth.residual)
        assert np.isnan(error) == (hour.truth.fault == "gap")
        if hour.truth.fault in (None, "spike"):
            assert (error > 0.05) == (hour.truth.fault == "spike")


@pytest.mark.parametrize("dose", [0.0, 3.5])
def test_the_operator_recovers_from_a_bad_dose(dose):
    plant, operator = WaterworksSimulator(seed=4, faults=False), SimulatedOperator(dose)
    residuals = []
    for _ in range(120):
        hour = plant.step(operator.dose)
        operator.watch(hour)
        residuals.append(hour.truth.residual)
    assert np.mean(residuals[-48:]) == pytest.approx(operator.target, abs=0.1)


@pytest.mark.parametrize("chloramines", [False, True])
@pytest.mark.parametrize("steps_per_hour", [1, 4, 12])
def test_the_basins_conserve_chlorine(steps_per_hour, chloramines):
    rng = np.random.default_rng(5)
    plant = WaterworksSimulator(seed=5, step=timedelta(hours=1) / steps_per_hour)
    basins, dosed = Basins(steps_per_hour, chloramines=chloramines), 0.0
    for dose in rng.choice([0.0, 0.2, 3.0], 200):
        truth = plant.step(dose).truth
        basins.step(dose, truth.raw, truth.sky.solar)
        dosed += dose * truth.raw.flow / steps_per_hour
        assert basins.residual >= 0
        assert basins.combined >= 0
    assert basins.held + basins.consumed + basins.delivered == pytest.approx(dosed, rel=1e-10)


@pytest.mark.parametrize("flow", [1000.0, 1500.0])
def test_a_pulse_spreads_around_the_residence_time(flow):
    basins, water, curve = Basins(), dataclasses.replace(CLEAN, flow=flow), []
    for hour in range(80):
        basins.step(1.0 if hour == 0 else 0.0, water, solar=0.0)
        curve.append(basins.residual)
    mean = np.average(np.arange(80) + 0.5, weights=curve)
    assert mean == pytest.approx(VOLUME / flow, rel=0.1)
    assert max(curve) < 0.5  # plug flow would give 1


def test_the_start_is_taken_to_utc():
    tokyo = datetime(2025, 7, 1, 9, tzinfo=timezone(timedelta(hours=9)))
    hour = WaterworksSimulator(0, tokyo).step(1.5)
    assert hour == WaterworksSimulator(0, datetime(2025, 7, 1)).step(1.5)
    assert hour.time == datetime(2025, 7, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize("dose", [-0.1, float("nan"), float("inf")])
def test_an_impossible_dose_is_refused(dose):
    with pytest.raises(ValueError, match="dose"):
        WaterworksSimulator(seed=0).step(dose)


@pytest.mark.parametrize("minutes", [0, -5, 7, 120])
def test_a_step_must_divide_an_hour(minutes):
    with pytest.raises(ValueError, match="divide an hour"):
        WaterworksSimulator(seed=0, step=timedelta(minutes=minutes))


@pytest.mark.parametrize("steps_per_hour", [1, 12])
def test_ammonia_gives_the_textbook_breakpoint_curve(steps_per_hour):
    water = dataclasses.replace(CLEAN, temperature=20.0, ammonia=1.0)
    ratios, free, total = np.arange(1.0, 11.1, 0.5), [], []
    for ratio in ratios:
        basins = Basins(steps_per_hour, chloramines=True)
        for _ in range(24 * steps_per_hour):
            basins.step(ratio, water, solar=0.0)
        free.append(basins.residual)
        total.append(basins.residual + basins.combined)
    free, total, rising = np.array(free), np.array(total), ratios <= 5
    assert total[rising] == pytest.approx(ratios[rising], rel=0.08)  # all as monochloramine
    assert ratios[total.argmax()] == 5
    assert 7.6 <= ratios[total.argmin()] <= 9
    assert free[ratios < 7.6].max() < 0.05
    assert free[-1] / total[-1] > 0.98
    assert (total[-1] - total[-3]) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("chloramines", [False, True])
def test_short_steps_agree_with_hours_and_are_smooth(chloramines):
    options = {"seed": 1, "faults": False, "chloramines": chloramines}
    coarse, fine = WaterworksSimulator(**options), WaterworksSimulator(step=FIVE_MINUTES, **options)
    doses = np.repeat([1.5, 2.0, 1.1, 1.6], 30)
    hours = [coarse.step(dose) for dose in doses]
    steps = [fine.step(dose) for dose in np.repeat(doses, 12)]
    assert [step.time for step in steps[11::12]] == [hour.time for hour in hours]
    expected = [hour.truth.residual for hour in hours]
    assert [step.truth.residual for step in steps[11::12]] == pytest.approx(expected, abs=0.025)
    for part in (lambda truth: truth.raw.flow, lambda truth: truth.sky.solar):
        hourly, short = ([part(step.truth) for step in run] for run in (hours, steps))
        assert np.mean(short) == pytest.approx(np.mean(hourly), rel=0.002)
        assert np.abs(np.diff(short)).max() <= np.abs(np.diff(hourly)).max() / 11.9
    noise = [step.readings.residual_chlorine - step.truth.residual for step in steps]
    second = [step.readings.second_analyser - step.truth.residual for step in steps]
    assert [np.std(noise), np.std(second)] == pytest.approx([0.008, 0.008], rel=0.1)
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.1
    assert abs(np.corrcoef(noise, second)[0, 1]) < 0.1


@pytest.mark.parametrize("days", [1, 7])
def test_grab_samples_are_regular_and_unbiased(days):
    plant = WaterworksSimulator(seed=2, grab_every=timedelta(days=days))
    taken = [hour for hour in map(plant.step, [2.0] * 70 * 24) if hour.grab_sample is not None]
    assert set(np.diff([hour.time for hour in taken])) == {timedelta(days=days)}
    errors = [hour.grab_sample - hour.truth.residual for hour in taken]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(0.02, rel=0.25 * days**0.5)
