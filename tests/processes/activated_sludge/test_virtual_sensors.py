"""Dead, unfitted and drifting probes, on virtual plants that the plant file describes wrongly."""

import numpy as np
import pandas as pd
import pytest

import clearwell
from clearwell.errors import InputError
from clearwell.estimator.virtual_sensor import Departures, VirtualSensor
from clearwell.plant.file import parse_plant
from clearwell.processes.activated_sludge.strategies.supervisory import ammonium_probes
from clearwell.recorder.points import lines
from clearwell.replay.feed import feed
from clearwell.tables.records import Records
from clearwell.v1.forecast_pb2 import Forecast
from tests.sludge_support import (
    AERATED,
    blown_text,
    estimated,
    estimates_of,
    sludge_text,
    truth_and_readings,
    virtual,
)
from tests.support import START, listening

PLANT = parse_plant(blown_text(step="1 h"))
WRONG = {"mu_A": 0.42, "influent S_NH": 34.0, "first alpha": 0.52}
AMMONIA = PLANT.signal_index("ammonia")
DAYS = 24


@pytest.fixture(scope="module")
def simulated():
    return truth_and_readings(virtual(PLANT, WRONG), DAYS * 24)


def ammonia(estimates, field="value"):
    return np.array([getattr(estimate.estimates[0], field) for estimate in estimates])


def drifting(estimates):
    """The first day on which each probe was found to drift."""
    found = [(c.signal, n / 24) for n, e in enumerate(estimates) for c in e.diagnosis]
    return dict(reversed(found))


@pytest.mark.slow
def test_a_dead_probe_is_followed_into_a_cold_that_was_never_seen():
    plant = parse_plant(
        blown_text('water = { measures = "temperature", unit = "degC" }', step="1 h")
    )
    source = virtual(plant, WRONG, noise=0.02)
    warm, before = truth_and_readings(source, 12 * 24)
    source.change({"temperature": 13})
    true, after = truth_and_readings(source, 12 * 24)
    after[:, AMMONIA] = np.nan
    estimates = estimates_of(plant, np.vstack([before, after]))[-6 * 24 :]
    truth, usual = true("last NH4-N")[-6 * 24 :], warm("last NH4-N")[-6 * 24 :]
    assert truth.mean() > 1.5 * usual.mean()
    assert np.abs(ammonia(estimates) - truth).mean() < 0.6 * np.abs(usual - truth).mean()
    assert ammonia(estimates, "unmeasured").all()
    assert ammonia(estimates, "scored").all()
    assert any(line.startswith("virtual_sensor,") for line in lines(plant.id, estimates[-1]))


@pytest.mark.slow
def test_the_band_of_a_dead_probe_holds_what_it_would_have_read(simulated):
    values = simulated[1].copy()
    values[14 * 24 :, AMMONIA] = np.nan
    estimates = estimates_of(PLANT, values)[15 * 24 :]
    would, low, high = (
        simulated[1][15 * 24 :, AMMONIA],
        *(ammonia(estimates, e) for e in ("low", "high")),
    )
    assert np.mean((low <= would) & (would <= high)) > 0.8
    assert np.mean(high - low) < 0.5 * np.ptp(np.quantile(would, [0.05, 0.95]))
    assert drifting(estimates) == {}


@pytest.mark.slow
def test_sound_probes_raise_no_alarm_however_wrong_the_plant_file(simulated):
    assert drifting(estimates_of(PLANT, simulated[1])) == {}


@pytest.mark.slow
@pytest.mark.parametrize(("signal", "a_day"), [("ammonia", 0.15), ("oxygen", -0.12)])
def test_a_drifting_probe_is_named_and_the_estimate_leaves_it(simulated, signal, a_day):
    true, values = simulated[0], simulated[1].copy()
    drift = a_day * np.maximum(np.arange(len(values)) / 24 - 6, 0)
    values[:, PLANT.signal_index(signal)] += drift
    estimates = estimates_of(PLANT, values)
    found = drifting(estimates)
    assert list(found) == [signal]
    assert 6 < found[signal] < 23
    quantity = PLANT.signals[signal].measures
    error = (estimated(estimates, quantity) - true(quantity))[-48:].mean()
    assert abs(error) < 0.6 * abs(drift[-48:].mean())


def test_a_probe_that_sticks_at_zero_is_named_and_replaced(simulated):
    true, values = simulated[0]("last NH4-N")[: 11 * 24], simulated[1][: 11 * 24].copy()
    values[9 * 24 :, AMMONIA] = 0
    estimates = estimates_of(PLANT, values)
    assert [(c.name, c.signal) for c in estimates[-1].diagnosis] == [("analyser_frozen", "ammonia")]
    assert np.abs(ammonia(estimates) - true)[-24:].mean() < 0.3 * true.mean()


@pytest.mark.slow
def test_the_band_allows_for_nitrifiers_that_stop_while_the_probe_is_dead():
    source = virtual(PLANT, WRONG)
    _, before = source.advance(8 * 24)
    source.change({"mu_A": 0.15})
    true, after = truth_and_readings(source, 4 * 24)
    after[:, AMMONIA] = np.nan
    highest = ammonia(estimates_of(PLANT, np.vstack([before, after])), "high")
    assert true("last NH4-N")[-24:].mean() > 15
    assert highest[-24:].mean() > 0.8 * true("last NH4-N")[-24:].mean()


@pytest.mark.slow
def test_months_of_sound_probes_raise_no_alarm():
    assert drifting(estimates_of(PLANT, virtual(PLANT, WRONG).advance(90 * 24)[1])) == {}


@pytest.mark.slow
def test_alpha_is_followed_as_the_diffusers_foul():
    source = virtual(PLANT)
    _, clean = source.advance(4 * 24)
    source.change({"first alpha": 0.45, "last alpha": 0.45})
    alpha = estimated(
        estimates_of(PLANT, np.vstack([clean, source.advance(6 * 24)[1]])), "first alpha"
    )
    assert alpha[3 * 24 : 4 * 24].mean() == pytest.approx(0.6, rel=0.08)
    assert alpha[-24:].mean() == pytest.approx(0.45, rel=0.12)


def test_the_load_is_seen_in_the_oxygen_uptake_with_no_nitrogen_probe():
    source = virtual(PLANT)
    _, usual = source.advance(3 * 24)
    source.change({name: 1.3 * source.truth[name] for name in ("influent S_NH", "influent X_S")})
    values = np.vstack([usual, source.advance(2 * 24)[1]])
    values[:, AMMONIA] = np.nan
    estimates = estimates_of(PLANT, values)
    demand = estimated(estimates, "influent COD") + 4.57 * estimated(estimates, "influent NH4-N")
    assert 1.05 < demand[-24:].mean() / demand[2 * 24 : 3 * 24].mean() < 1.3


def test_a_probe_that_was_never_fitted_needs_no_column_and_raises_no_alarm(simulated, tmp_path):
    text = blown_text(step="1 h").replace(
        'NH4-N", unit = "mg/L"', 'NH4-N", unit = "mg/L", fitted = false'
    )
    true, values = truth_and_readings(virtual(PLANT), 72)
    times = pd.to_datetime(START + 3600 * np.arange(1, 73), unit="s")
    table = pd.DataFrame(values, times.rename("time"), list(PLANT.signals)).drop(columns="ammonia")
    table.to_csv(tmp_path / "log.csv")
    result = clearwell.backtest(parse_plant(text), tmp_path / "log.csv")
    rows, truth = result.forecasts[24:], true("last NH4-N")[24:]
    assert np.corrcoef(rows.estimate, truth)[0, 1] > 0.8
    assert np.mean((rows.estimate_low <= truth) & (truth <= rows.estimate_high)) > 0.85
    assert rows.forecast.isna().all()
    assert result.alarms.empty
    assert "has no probe" in result.summary["verdict"]["headline"]
    assert result.summary["warnings"] == []
    result.save(tmp_path / "out")
    assert "No probe has checked" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_controller_does_not_wait_for_a_probe_that_was_never_fitted():
    text = sludge_text(AERATED).replace(
        '"last NH4-N", unit = "mg/L"', '"last NH4-N", unit = "mg/L", fitted = false'
    )
    assert ammonium_probes(parse_plant(text + '[control]\nstrategy = "predictive"')) == []
    for strategy in ("cascade", "priority"):
        with pytest.raises(InputError, match="NH4-N"):
            parse_plant(f'{text}[control]\nstrategy = "{strategy}"')


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ('x = { measures = "temperature", unit = "degC", fitted = false }', "drives the model"),
        ('x = { unit = "mg/L", fitted = false }', "says what it measures"),
    ],
)
def test_only_what_the_model_gives_can_go_without_a_probe(signal, message):
    with pytest.raises(InputError, match=message):
        parse_plant(blown_text(signal))


def test_a_restart_in_a_gap_of_a_dead_probe_changes_nothing(simulated):
    values = simulated[1][: 7 * 24].copy()
    values[6 * 24 :, AMMONIA] = values[158:161] = np.nan
    messages = list(feed(PLANT, Records(START + 3600 * np.arange(1, len(values) + 1), values)))
    (first, whole), (second, rest) = listening(PLANT, Forecast), listening(PLANT, Forecast)
    for number, step in enumerate(messages):
        if number == 160:
            second.restore(first.snapshot())
        for pipeline in (first, second)[: 1 + (number >= 160)]:
            pipeline.send(*step)
    assert rest[-1].estimates[0].scored
    assert rest == whole[160:]


@pytest.mark.parametrize("seed", range(3))
def test_a_useless_model_loses_its_weight_to_a_signal_that_tells(seed):
    random = np.random.default_rng(seed)
    signal, model = random.normal(size=900), random.uniform(0, 9, 900)
    readings = (2 + 0.3 * signal) ** 2
    departures, sensor, errors = Departures(2, 1.0), VirtualSensor(10), []
    for hour in range(900):
        now = departures.advance(np.array([signal[hour], 7.0]))
        if hour < 700:
            sensor.learn(hour, model[hour], now, readings[hour])
        else:
            errors.append(sensor.estimate(hour, model[hour], now).value - readings[hour])
    assert np.abs(errors).mean() < 0.3 * readings.std()
