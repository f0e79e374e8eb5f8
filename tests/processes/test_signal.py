"""The kind "signal", which has no process model."""

import numpy as np
import pytest

import clearwell
from clearwell.errors import InputError
from clearwell.plant.file import parse_plant
from clearwell.twin.service import TwinService
from clearwell.v1.questions_pb2 import Question
from tests.support import hourly, run, signal_plant, signal_text, values

WAVE = np.sin(np.arange(400) * np.pi / 12) + 0.1 * np.random.default_rng(0).standard_normal(400)


@pytest.mark.parametrize(
    ("level", "size"), [(3, 1), (0, 1), (-200, 30), (7.2, 0.05), (3e-6, 1e-6), (3e8, 1e8)]
)
def test_a_quantity_of_any_size_or_sign_is_forecast_alike(level, size):
    result = clearwell.backtest(
        signal_plant(), hourly(level + size * WAVE), score_from="2025-01-09"
    )
    assert result.scores.loc["twin", "mae"] < 0.125 * size  # the noise alone gives 0.08
    assert all(0.84 < lead["coverage"] < 0.96 for lead in result.summary["leads"])
    written = (result.forecasts["forecast"] - result.forecasts["observed"])[192:].abs().mean()
    assert written == pytest.approx(result.scores.loc["twin", "mae"], rel=0.01)


@pytest.mark.parametrize(
    ("keys", "may_be_negative"),
    [("", False), ('unit = "degC"', True), ("range = [-5, 9]", True), ("floor = 0", True)],
)
def test_what_has_never_been_negative_is_not_forecast_so_unless_it_can_be(keys, may_be_negative):
    forecasts = run(signal_plant(x=keys), hourly(np.maximum(WAVE[:100], 0)))
    assert (values(forecasts, "low").min() < 0) == may_be_negative


def test_it_has_the_checks_and_alarms_of_any_plant():
    ph = 7.2 + 0.05 * WAVE[:200]
    ph[60:80], ph[100:110], ph[130], ph[150:154] = ph[59], np.nan, 99, 6.2
    plant = signal_plant("[limits]\nfloor = 6.5", x="range = [0, 14]")
    alarms = clearwell.backtest(plant, hourly(ph)).alarms
    faults = {"analyser_frozen", "analyser_silent", "analyser_out_of_range", "below_limit"}
    assert set(alarms["alarm"]) == faults | {"forecast_breach"}
    assert "x reads 6.20, below the floor of 6.50." in set(alarms["message"])


@pytest.mark.parametrize("wild", [9999.0, -9999.0])
def test_a_loggers_placeholder_is_a_spike_and_spoils_nothing(wild):
    series = 5 + WAVE[:200]
    series[150] = wild
    result = clearwell.backtest(signal_plant(), hourly(series), score_from="2025-01-07 08:00")
    assert result.summary["quality"]["x"]["spike"] == 1
    assert result.scores.loc["twin", "mae"] < 0.2
    assert result.summary["overall"]["width"] < 1


def test_a_pump_that_rests_at_zero_is_not_frozen():
    flow = np.append(5 + WAVE[:60], np.zeros(40))
    assert clearwell.backtest(signal_plant(), hourly(flow)).alarms.empty


def test_a_limit_may_be_written_in_another_unit():
    plant = signal_plant('[limits]\nfloor = 10\nceiling = "100 L/s"', x='unit = "m3/h"')
    assert plant.limits_on("x") == pytest.approx({"floor": 10, "ceiling": 360})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (signal_text(forecast="[]"), 'forecast: name the signal to forecast: forecast = "x"'),
        (signal_text(forecast='"z"'), "forecast: unknown signal"),
        (signal_text('[limits]\nfloor = "1 mg/L"', forecast='"Raw X"'), "forecast: unknown signal"),
        (signal_text(x="range = [0, 5], ceiling = 6"), "x.range: does not take in the ceiling"),
        (signal_text(forecast="3"), "forecast: "),
        (signal_text(x='role = "residual", unit = "mg/L"'), "signals.x.role: in a signal plant"),
        (signal_text('[limits]\nfloor = "1 mg/L"', x='unit = "m3/h"'), "limits.floor: "),
        (signal_text("[limits]\nfloor = 2\nceiling = 1"), "limits: floor must be below"),
        (signal_text('[estimator]\nmethod = "paper"'), "estimator.method: a signal plant has no"),
    ],
)
def test_a_wrong_plant_file_is_refused_by_its_key(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_plant(text)


def test_it_answers_no_what_if():
    with pytest.raises(InputError, match="no process model"):
        TwinService(signal_plant()).answer(Question(scenario={"dose": 1}))
