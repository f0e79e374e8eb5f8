"""Dose advice, from forecasts written by hand and in a closed loop."""

import numpy as np
import pytest

from clearwell.controller.service import Controller
from clearwell.corrector.service import FeedbackCompensation
from clearwell.processes.disinfection.report import score_advice
from clearwell.processes.disinfection.virtual.closed_loop import (
    ServiceChain,
    run_closed_loop,
)
from clearwell.processes.disinfection.virtual.telemetry import external_inputs
from clearwell.replay.run import run_in_process
from clearwell.runtime import checkpoint
from clearwell.twin.service import TwinService
from clearwell.v1.alarms_pb2 import AnalyserState
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC, MODE_OFF, Setpoint
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from tests.support import frame, hourly, run, small_plant, values, waterworks

DOSES = np.linspace(0.5, 6.0, 23)
LINE = 0.5 * DOSES - 0.2
# Total chlorine: a hump of 1.5 at a dose of 2, and the breakpoint at 3.5.
HUMP = np.interp(DOSES, [0, 2, 3.5, 6], [0, 1.5, 0.1, 2.6])
BAND = 0.05


def works(limits='floor = "0.5 mg/L"', max_change=10.0, **settings):
    actuator = f"[actuators.dose]\nrange = [0.5, 6.0]\nmax_change = {max_change}"
    return small_plant(f"[limits]\n{limits}\n{actuator}", **settings)


def forecast(dose, curve=LINE, value=None, mode=MODE_ADVISE, reach=0.5):
    """After a long time at `dose`."""
    value = float(np.interp(dose, DOSES, curve)) if value is None else value
    dosing = {"state": {"mode": mode}, "applied": dose, "doses": DOSES, "residuals": curve}
    dosing |= {"present": dose, "assumed": dose, "reach": reach, "committed": (1 - reach) * dose}
    return Forecast(
        step=1,
        value=value,
        low=max(value - BAND, 0),
        high=value + BAND,
        dosing=dosing,
        footing={"level": value, "half_width": BAND},
    )


def decide(message, plant=None):
    (setpoint,) = Controller(plant or works()).handle(message)
    return setpoint


def advised(message, plant=None):
    return decide(message, plant).advice[0]


def test_it_advises_the_lowest_dose_that_keeps_the_band_above_the_floor():
    advice = advised(forecast(3.0))
    assert advice.value == pytest.approx(1.5)
    assert advice.reason.startswith("1.50 mg/L is the lowest dose that keeps")


def test_the_rate_limit_counts_from_the_dose_that_was_applied():
    advice = advised(forecast(3.0), works(max_change=0.2))
    assert advice.value == pytest.approx(2.8)
    assert "one step may go to 2.80 mg/L" in advice.reason


@pytest.mark.parametrize(("reach", "dose"), [(1.0, 1.5), (0.5, 1.8), (0.01, 1.8), (0.0, 1.8)])
def test_it_makes_up_for_water_on_its_way_but_never_with_a_slug(reach, dose):
    assert advised(forecast(1.2, reach=reach)).value == pytest.approx(dose)


def test_it_says_when_no_dose_is_enough():
    setpoint = decide(forecast(2.0), works('floor = "3 mg/L"'))
    assert setpoint.advice[0].value == 6.0
    assert any(warning.startswith("No dose in the range") for warning in setpoint.warnings)


def test_the_floor_wins_over_the_ceiling():
    advice = advised(forecast(3.0), works('floor = "0.5 mg/L"\nceiling = "0.55 mg/L"'))
    assert advice.value == pytest.approx(1.5)
    assert "the floor wins" in advice.reason


@pytest.mark.parametrize("floor", [0.05, 0.5, 1.2, 1.8, 3.0])
def test_it_never_aims_for_the_trough(floor):
    plant = works(f'floor = "{floor} mg/L"')
    for start in np.arange(0.5, 6.0, 0.1):
        assert not 2.0 < advised(forecast(start, HUMP), plant).value < 3.75


def test_it_does_not_cross_the_trough_to_save_chlorine():
    assert advised(forecast(5.5, HUMP)).value == pytest.approx(3.95)


def test_past_the_hump_less_chlorine_leaves_more():
    advice = advised(forecast(3.2, HUMP))
    assert advice.value < 2
    assert "in the trough" in advice.reason


def test_crossing_the_trough_is_left_to_an_operator():
    advice = advised(forecast(1.5, HUMP), works('floor = "1.8 mg/L"'))
    assert advice.value == 2.0
    assert "5.25 mg/L would" in advice.reason


def test_with_no_residual_the_dose_is_not_lowered():
    message = forecast(3.0)
    message.footing.level = 0.0
    assert advised(message).value == 3.0
    assert advised(forecast(3.2, HUMP, value=0.0)).value > 3.5


@pytest.mark.parametrize(("level", "is_capped"), [(0.4, True), (0.1, False)])
def test_a_high_reference_caps_the_dose_only_while_the_analyser_shows_chlorine(level, is_capped):
    message = forecast(1.2, value=level, reach=1.0)
    message.analyser.MergeFrom(AnalyserState(doubt="analyser_drift", bias=-0.5, paced_dose=1.0))
    assert (advised(message).value < 1.4) == is_capped


def test_a_low_reading_in_doubt_holds_the_dose():
    message = forecast(3.0)
    message.low = 0.2
    assert advised(message).value == 3.0


def test_a_model_with_no_slope_does_not_make_a_cut_look_free():
    assert advised(forecast(2.0, 0 * DOSES, value=1.1)).value == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (lambda f: f.ClearField("value"), "no forecast"),
        (lambda f: setattr(f, "value", np.nan), "not a number"),
        (lambda f: setattr(f.footing, "blind", True), "residual has had no usable reading"),
        (lambda f: f.dosing.ClearField("applied"), "dose has had no usable reading"),
        (lambda f: f.dosing.ClearField("doses"), "model has not run"),
    ],
)
def test_without_grounds_it_gives_a_reason_and_no_number(spoil, phrase):
    spoil(message := forecast(2.0))
    assert not advised(message).HasField("value")
    assert phrase in advised(message).reason


def test_off_means_no_advice():
    assert not decide(forecast(2.0, mode=MODE_OFF)).advice


@pytest.mark.parametrize(
    ("value", "start"),
    [
        (0.45, "Likely below the floor"),
        (0.52, "Possibly below the floor"),
        (0.7, ""),
        (0.98, "Possibly above the ceiling"),
        (1.1, "Likely above the ceiling"),
    ],
)
def test_a_plant_with_no_actuator_is_warned(value, start):
    plant = small_plant('[limits]\nfloor = "0.5 mg/L"\nceiling = "1 mg/L"')
    setpoint = decide(forecast(2.0, value=value), plant)
    assert not setpoint.advice
    assert [w.partition(" of ")[0] for w in setpoint.warnings] == [start] * bool(start)


def test_its_checkpoint_opens():
    plant, old, new = works(), Controller(works()), Controller(works())
    old.handle(forecast(2.0))
    checkpoint.restore(plant, new, checkpoint.snapshot(plant, old))
    assert new.handle(forecast(2.0)) == []


@pytest.mark.parametrize(
    ("extra", "ct"),
    [
        ("", None),
        ('[disinfection]\nresidence_time = "2 h"\ntanks_in_series = 10', 0.8 * 120 * 0.1),
        ('[disinfection]\nresidence_time = "2 h"\nbaffling_factor = 0.3', 0.8 * 120 * 0.3),
        ('flow = { role = "flow", unit = "m3/h" }\n[disinfection]\nvolume = "300 m3"', 14.4),
    ],
)
def test_ct_needs_stated_hydraulics(extra, ct):
    plant = small_plant(f'{extra}\n[limits]\nfloor = "0.5 mg/L"')
    records = hourly(*[np.full(5, 0.8), 2.0, 100.0][: len(plant.signals)])
    found = run(plant, records, Setpoint)[-1].figures.get("ct")
    assert found == (ct and pytest.approx(ct, rel=0.01))


def test_advice_ends_when_the_residual_has_long_gone_unmeasured():
    residual = np.r_[0.8 + 0.01 * np.sin(np.arange(20)), np.full(6, np.nan)]
    setpoints = run(works(), hourly(residual, 2.0), Setpoint)
    assert [s.advice[0].HasField("value") for s in setpoints[-3:]] == [True, False, False]


@pytest.mark.parametrize(("mode", "follows"), [(MODE_ADVISE, True), (MODE_AUTOMATIC, False)])
def test_a_planned_dose_is_ignored_in_automatic(mode, follows):
    plan = [{"signal": "dose", "steps_ahead": 1, "value": 4.0}]
    now = frame(works(), 1, outlook=plan, residual=0.8, dose=2.0)
    now.actuators.add(actuator="dose", mode=mode)
    states = [{"name": "demand", "value": 0.5}, {"name": "rate", "value": 0.1}]
    (prediction,) = TwinService(works()).handle(Estimate(frame=now, states=states))
    dosing = prediction.dosing
    assert (dosing.assumed > 2.5) == follows
    assert dosing.committed + dosing.reach * 2.0 == pytest.approx(2.0)


@pytest.mark.parametrize(("mode", "effect"), [(MODE_ADVISE, 0.0), (MODE_AUTOMATIC, 0.2)])
def test_the_controllers_own_doing_is_taken_out_of_an_outcome(mode, effect):
    compensation = FeedbackCompensation(leads=[2, 4])
    for step, dose in ((1, 2.0), (5, 2.4)):
        prediction = Prediction(frame={"step": step}, dosing=forecast(dose, mode=mode).dosing)
        found = compensation.effect_of_later_doses(prediction)
    assert found == pytest.approx([0, effect])  # nothing was issued two steps before


def test_an_actuator_changes_no_forecast():
    records = hourly(0.8 + 0.1 * np.sin(np.arange(60) / 3), 2 + 0.2 * np.cos(np.arange(60) / 5))
    with_one, without = (values(run(plant, records)) for plant in (works(), small_plant()))
    np.testing.assert_array_equal(with_one, without)


def test_a_replay_counts_breaches_and_warnings():
    residual = 0.8 + 0.001 * np.arange(40)
    residual[[10, 11, 13, 30]] = 0.01, 0.02, 0.03, 0.04
    residual[12] = np.nan
    trace = run_in_process(works(), hourly(residual, 2.0), lambda: None)
    trace.quality[~np.isnan(trace.values)] = trace.quality[0, 0]
    trace.outputs.forecast[:] = trace.outputs.low[:] = 0.8
    trace.outputs.forecast[6] = trace.outputs.low[[6, 20, 27]] = 0.4
    floor = score_advice(trace.plant, trace, 0).floor
    assert (floor.hours, floor.breaches) == (4, 2)
    assert vars(floor.likely) == {"breaches": 1, "warnings": 1, "false": 0}
    assert vars(floor.possible) == {"breaches": 2, "warnings": 3, "false": 2}


def test_in_automatic_it_holds_the_floor_without_hunting():
    """Test steps move the dose on purpose, and tests/safety bounds what they cost."""
    plant, _ = waterworks(1, lambda text: f"{text}\n[safety]\ntest_step = false\n")
    done = run_closed_loop(plant, 3, external_inputs(plant, 14, 3), ServiceChain(plant))
    late = slice(72, None)
    assert done.automatic[late].mean() > 0.9
    assert np.mean(done.residual[late] < 0.3) < 0.1
    assert done.residual.min() > 0.22
    assert done.residual[late].mean() < 0.38
    assert np.abs(np.diff(done.dose[late])).mean() < 0.05
