"""The Kalman filter, on a virtual plant whose every state is known."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from clearwell.errors import InputError
from clearwell.estimator import kalman
from clearwell.plant.file import parse_plant
from clearwell.replay.feed import feed
from clearwell.replay.pipeline import Pipeline
from clearwell.tables.records import LabResult, Records
from clearwell.v1.forecast_pb2 import Estimate, Forecast
from tests.sludge_support import estimated, sludge_plant, sludge_text, virtual
from tests.support import START, Prelude, listening, run

DAYS, PER_DAY = 8, 48
# The plant file does not know of these.
WRONG = {"influent S_NH": 38.0, "first kla": 190.0}
LAB = '[lab.analytes]\nnitrate = { measures = "last NO3-N", unit = "mg/L" }'


def truth_and_records(plant, changes=WRONG, steps=DAYS * PER_DAY):
    true, values = virtual(plant, changes).advance(steps)
    times = START + plant.clock.step * np.arange(1, steps + 1)
    return lambda name: np.interp((times - START) / 86400, true.days, true[name]), Records(
        times, values
    )


@pytest.fixture(scope="module")
def simulated():
    return truth_and_records(sludge_plant())


@pytest.fixture(scope="module")
def settled(simulated):
    return Prelude(sludge_plant(), simulated[1], 4 * PER_DAY, Estimate)


@pytest.fixture(scope="module")
def tracked(simulated, settled):
    true, records = simulated
    blind = sludge_plant(head='[estimator]\nmethod = "held"')
    return true, settled.run(records), run(blind, records, Estimate)


@pytest.mark.parametrize("name", ["first NH4-N", "anoxic NH4-N", "last DO", "influent NH4-N"])
def test_what_is_not_measured_is_found_and_its_spread_is_fair(tracked, name):
    true, filtered, blind = tracked
    late = slice(3 * PER_DAY, None)
    error, uncorrected = (abs(estimated(e, name) - true(name))[late] for e in (filtered, blind))
    assert error.mean() < 0.5 * uncorrected.mean()
    sd = estimated(filtered, name, "spread")[late]
    assert np.mean(error < 2 * sd) > 0.9
    assert sd.mean() < 8 * error.mean()


def test_the_variance_grows_in_a_gap_and_the_filter_picks_up_after_it(simulated, settled):
    true, records = simulated
    values = records.values.copy()
    values[4 * PER_DAY : 6 * PER_DAY] = np.nan
    estimates = settled.run(Records(records.times, values))
    sd = estimated(estimates, "last NH4-N", "spread")
    assert sd[6 * PER_DAY - 1] > 3 * sd[4 * PER_DAY - 1]
    error = abs(estimated(estimates, "last NH4-N") - true("last NH4-N"))
    assert error[6 * PER_DAY + 4 :].mean() < 0.05 * true("last NH4-N").mean()


@pytest.mark.parametrize("seed", range(2))
def test_nonsense_readings_leave_every_concentration_finite_and_not_negative(seed):
    plant, random = sludge_plant(), np.random.default_rng(seed)
    values = random.choice([0, 0.01, 1, 5, np.nan], (80, 4)) * [10, 400, 2, 3]
    estimates = run(plant, Records(START + 1800 * np.arange(80), values), Estimate)
    states = np.array([e.model_state for e in estimates if e.model_state])
    assert len(states) > 70
    water = [i for name, i in plant.flowsheet.layout.states.items() if not name.endswith("S_ALK")]
    assert np.isfinite(states).all()
    assert states[:, water].min() > -0.1  # the solver's tolerance


def test_a_lab_result_counts_once_from_when_it_is_reported():
    plant = sludge_plant(LAB)
    _, records = truth_and_records(plant, {}, 60)
    sampled, reported = map(int, records.times[[40, 50]])
    without = estimated(run(plant, records, Estimate), "last NO3-N")
    lab = (LabResult(sampled, reported, "nitrate", without[40] + 4, False),)
    corrected = estimated(
        run(plant, Records(records.times, records.values, lab), Estimate), "last NO3-N"
    )
    shift = corrected - without
    assert not shift[:50].any()
    assert 0.5 < shift[50] < 4
    assert shift[-1] < shift[50]


def test_a_dead_influent_analyser_gives_way_to_the_lab():
    online = 'cod = { measures = "influent COD", unit = "mg/L" }\n'
    plant = sludge_plant(
        online + LAB.replace("nitrate", "bottle").replace("last NO3-N", "influent COD")
    )
    _, records = truth_and_records(plant, {}, 5 * PER_DAY)
    records.values[:2, -1], records.values[2:, -1] = 900, np.nan
    lab = (LabResult(START, START, "bottle", 380, False),)
    cod = estimated(
        run(plant, Records(records.times, records.values, lab), Estimate), "influent COD"
    )
    assert cod[1] > 800
    assert cod[-PER_DAY:].mean() == pytest.approx(380, rel=0.35)


@pytest.mark.parametrize("reading", [0.0, 1e7])
def test_one_wrong_flow_before_a_gap_is_not_carried_through_it(simulated, settled, reading):
    true, records = simulated
    values = records.values[: 4 * PER_DAY + 28].copy()
    values[-9, 1], values[-8:] = reading, np.nan
    estimates = settled.run(Records(records.times[: len(values)], values))
    expected = true("last NH4-N")[len(values) - 1]
    assert estimated(estimates, "last NH4-N")[-1] == pytest.approx(expected, rel=0.3)


def test_a_checkpoint_is_not_read_with_a_flow_turned_to_a_ratio():
    saved = Pipeline(sludge_plant()).snapshot()
    text = sludge_text().replace('return = { flow = "10000 m3/d" }', "return = { ratio = 1.0 }")
    with pytest.raises(InputError, match="layout"):
        Pipeline(parse_plant(text)).restore(saved)


def test_a_restart_from_checkpoints_changes_no_forecast(simulated):
    plant, records = sludge_plant(), simulated[1]
    messages = list(feed(plant, Records(records.times[:70], records.values[:70])))
    (first, whole), (second, rest) = listening(plant, Forecast), listening(plant, Forecast)
    for number, step in enumerate(messages):
        if number == 55:
            second.restore(first.snapshot())
        for pipeline in (first, second)[: 1 + (number >= 55)]:
            pipeline.send(*step)
    assert rest == whole[55:]


@pytest.mark.parametrize("days", [1 / 288, 1.0])
def test_the_covariance_follows_the_lyapunov_equation(days):
    jacobian = np.array([[-8.0, 0, 0], [5, -3000, 1], [2, 0, -0.1]])
    noise, start = np.diag([1.0, 0, 0.2]), np.diag([0.3, 0.1, 1.0])

    def derivative(_, flat):
        product = jacobian @ flat.reshape(3, 3)
        return (product + product.T + noise).ravel()

    exact = (
        solve_ivp(derivative, (0, days), start.ravel(), "LSODA", rtol=1e-8).y[:, -1].reshape(3, 3)
    )
    np.testing.assert_allclose(
        kalman.predict_covariance(start, jacobian, noise, days), exact, 0.02, 1e-4
    )


def test_a_correction_is_bayes_rule_until_the_reading_is_wild():
    gain, after = kalman.update(np.eye(1) * 4, np.eye(1), np.array([5.0]), np.ones(1))
    assert (5 * gain[0, 0], after[0, 0]) == pytest.approx((4, 0.8))
    assert 500 * kalman.update(np.eye(1) * 4, np.eye(1), np.array([500.0]), np.ones(1))[0] < 1
