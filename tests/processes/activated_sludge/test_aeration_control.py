"""The predictive and cascade strategies: in closed loop, and on messages with faults put in."""

from copy import deepcopy

import numpy as np
import pytest

from benchmarks import aeration
from clearwell.controller.service import Controller
from clearwell.errors import InputError, SolveError
from clearwell.models.sludge import planning
from clearwell.models.sludge.influent import diurnal
from clearwell.plant.file import parse_plant
from clearwell.processes.activated_sludge.simulate.benchmark import Benchmark
from clearwell.processes.activated_sludge.simulate.simulation import Influent, Plan
from clearwell.processes.activated_sludge.strategies.demand import PeakDemand
from clearwell.runtime import checkpoint
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC, MODE_OFF
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.frame_pb2 import QUALITY_STALE
from tests.sludge_support import AERATED, sludge_plant, sludge_text
from tests.support import frame

PREDICTIVE = AERATED + '[control]\nstrategy = "predictive"\npredictive.blind_for = "3 h"\n'
CASCADE = AERATED + '[control]\nstrategy = "cascade"\n'
FIXED = [216, 25000]  # the air's fallback in 1/d, and the plant file's recycle
JULY = 1751328000  # the first, in 2025
# The default loops' kWh/d, EQI, and shares of time over the limits of ammonium and total nitrogen:
# Jeppsson (2009), the dynamic closed-loop results of BSM1.
PUBLISHED = {
    "dry": (4179.37, 6123.02, 0.1711, 0.1830),
    "rain": (4196.61, 8184.73, 0.2708, 0.1101),
    "storm": (4226.12, 7220.72, 0.2693, 0.1563),
}


def daily(plant, strategy, days):
    return Benchmark(Plan(plant, Influent(diurnal(plant.flowsheet, days, 0.4), None)), strategy)


@pytest.fixture(scope="module")
def plant():
    return sludge_plant(PREDICTIVE)


@pytest.fixture(scope="module")
def closed_loop(plant):
    """Two days under the predictive strategy: the outcome, and the forecasts that it was given."""
    benchmark, forecasts = daily(plant, "predictive", 2), []
    loop = benchmark.lead_in()
    loop.services.pipeline.listen(Forecast, forecasts.append)
    leg = loop.run(benchmark.plan.influent.schedule)
    assert (loop.trips, loop.fallbacks) == ([], 0)
    return leg, forecasts


@pytest.fixture
def forecasts(closed_loop):
    return deepcopy(closed_loop[1][48:80])


def answers(controller, messages):
    return [setpoint for message in messages for setpoint in controller.handle(message)]


def levels(setpoints):
    return [setpoint.figures["fallback"] for setpoint in setpoints]


def values(setpoint):
    return [advice.value for advice in setpoint.advice]


def in_advise(forecasts):
    """Take the actuators out of automatic, so that the advice is not rate limited."""
    for state in (s for forecast in forecasts for s in forecast.planning.frame.actuators):
        state.mode = MODE_ADVISE
        state.ClearField("commanded")


def test_predictive_control_breaks_the_limit_less_than_steady_air_at_the_same_energy(
    plant, closed_loop
):
    run, states = closed_loop[0].run, closed_loop[1][-1].planning.frame.actuators
    means = {name: run[name][1440:].mean() for name in ("last kla", "internal Q")}
    steady = daily(plant.with_values(means), None, 2).run().window
    excess = [np.maximum(r["last NH4-N"][1440:] - 4, 0).mean() for r in (run, steady)]
    assert excess[0] < 0.7 * excess[1]
    assert [state.mode for state in states] == [MODE_AUTOMATIC] * 2
    assert not any(s.saturated for f in closed_loop[1] for s in f.planning.frame.actuators)


def test_a_restart_at_any_step_changes_nothing(plant, forecasts):
    restarted, saved = [], checkpoint.snapshot(plant, Controller(plant))
    for forecast in forecasts[:7]:
        checkpoint.restore(plant, controller := Controller(plant), saved)
        restarted += controller.handle(forecast) + controller.handle(forecast)
        saved = checkpoint.snapshot(plant, controller)
    assert restarted == answers(Controller(plant), forecasts[:7])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (SolveError("no way"), "the solve failed: no way"),
        (MemoryError(), "the solve failed: MemoryError"),
        (None, "the twin has no estimate"),
    ],
)
def test_without_a_solve_it_follows_the_last_plan_and_then_the_fixed_setpoints(
    plant, forecasts, monkeypatch, fault, cause
):
    def fail(*_):
        raise fault

    in_advise(forecasts)
    controller, recovery = Controller(plant), forecasts.pop()
    controller.handle(forecasts[0])
    plan = np.reshape(controller.policy.plan.values, (-1, 2))
    with monkeypatch.context() as patch:
        patch.setattr(planning, "solve", fail)
        for forecast in forecasts if fault is None else ():
            forecast.planning.ClearField("model_state")
        setpoints = answers(controller, forecasts[1:])
    assert levels(setpoints) == [0] + [1] * 23 + [2] * 6
    assert np.array([*map(values, setpoints)]) == pytest.approx(
        np.vstack([plan[1:25], *[FIXED] * 6])
    )
    for setpoint in setpoints[1:]:
        assert cause in setpoint.advice[0].reason
        assert cause in setpoint.warnings[0]
    assert levels(controller.handle(recovery)) == [0]


def test_a_cold_start_without_an_estimate_ramps_to_the_fixed_setpoints(plant, forecasts):
    forecast = forecasts[0]
    forecast.planning.ClearField("model_state")
    for state in forecast.planning.frame.actuators:
        state.commanded = 100
    [setpoint] = Controller(plant).handle(forecast)
    assert (levels([setpoint]), values(setpoint)) == ([2], pytest.approx([124, 5100]))


def test_after_a_gap_longer_than_the_plan_it_plans_afresh(plant, closed_loop):
    first, last = closed_loop[1][4], closed_loop[1][-1]
    after_gap, fresh = answers(Controller(plant), [first, last])[1], Controller(plant).handle(last)
    assert values(after_gap) == pytest.approx(values(fresh[0]), rel=0.25)
    assert levels([after_gap]) == [0]


def test_a_dead_probe_is_ridden_through_for_a_time_and_a_lying_one_not_at_all(plant, forecasts):
    in_advise(forecasts)
    for forecast in forecasts[1:9]:
        forecast.planning.frame.samples[0].quality = QUALITY_STALE
    forecasts[10].planning.frame.alarms.add(name="analyser_drift", signal="ammonia", standing=True)
    forecasts[11].planning.frame.alarms.add(name="analyser_drift", signal="solids", standing=True)
    setpoints = answers(Controller(plant), forecasts[:12])
    assert levels(setpoints) == [0] * 7 + [2, 2, 0, 2, 0]
    assert "the plan rests on the twin" in setpoints[1].warnings[-1]
    assert "ammonia is in doubt" in setpoints[10].warnings[0]
    assert values(setpoints[8]) == values(setpoints[10]) == pytest.approx(FIXED)


def test_an_actuator_that_leaves_automatic_is_planned_around_at_once(plant, forecasts):
    controller, recycle = Controller(plant), forecasts[1].planning.frame.actuators[1]
    recycle.mode, recycle.manual = MODE_ADVISE, True
    recycle.ClearField("commanded")
    forecasts[1].planning.frame.samples[plant.signal_index("recycle")].value = 7000
    setpoint = answers(controller, forecasts[:2])[1]
    plan = np.reshape(controller.policy.plan.values, (-1, 2))
    assert plan[:, 1] == pytest.approx(7000)
    assert np.ptp(plan[:, 0]) > 20
    assert "left where it is" in setpoint.advice[1].reason
    for state in forecasts[2].planning.frame.actuators:
        state.mode = MODE_OFF
    assert not controller.handle(forecasts[2])[0].advice


def test_the_plan_uses_the_calibrated_values(plant, forecasts):
    def air(mu_A):
        forecasts[0].planning.ClearField("parameters")
        forecasts[0].planning.parameters.add(name="mu_A", value=mu_A)
        (controller := Controller(plant)).handle(forecasts[0])
        return np.mean(controller.policy.plan.values[::2])

    assert air(0.9) < 0.8 * air(0.5)


def test_the_peak_is_that_of_the_months_demand_intervals_in_each_period():
    periods = 'demand_interval = "1 h"\nperiods.noon = { hours = "12:00-13:00", demand = 62 }'
    plant = sludge_plant(PREDICTIVE.replace("demand = 10", f"demand = 31\n{periods}"))
    demand, first = PeakDemand(plant), plant.clock.index(JULY) + 1
    power = {-2: 500, -1: 500, 0: 10, 1: 10, 2: 300, 3: np.nan, 4: 80, 5: 100, 24: 20, 25: 40}
    for step in range(-2, 48):
        demand.add(first + step, power.get(step, 0))
    assert demand.figures == {"peak_overall": 155, "peak_noon": 30}
    assert demand.daily_prices(first) == pytest.approx([1, 2])
    assert demand.daily_prices(first + 30 * 48) == pytest.approx([3.1, 6.2])


class Cascade:
    """The cascade on frames that are made by hand, with actuators that do as it says."""

    def __init__(self):
        self.plant = sludge_plant(CASCADE)
        self.controller, self.step, self.at = Controller(self.plant), 0, [150.0, 20000.0]

    def run(self, steps, mode=MODE_AUTOMATIC, alarms=(), **readings):
        usual = {"ammonia": 2, "nitrate": 1, "flow": 10000}
        readings = {name: v for name, v in (usual | readings).items() if v is not None}
        for _ in range(steps):
            self.step += 1
            message = frame(self.plant, self.step, air=self.at[0], recycle=self.at[1], **readings)
            for name, at in zip(self.plant.actuators, self.at, strict=True):
                written = at if mode == MODE_AUTOMATIC else None
                message.actuators.add(actuator=name, mode=mode, commanded=written)
            for name in alarms:
                message.alarms.add(name=name, signal="ammonia", standing=True)
            [self.setpoint] = self.controller.handle(message)
            self.at = values(self.setpoint) if mode == MODE_AUTOMATIC else self.at
        return self.at


def test_the_cascade_is_the_textbook_pi_law_with_feedforward():
    cascade, span = Cascade(), 264
    assert cascade.run(500) == pytest.approx([150, 20000])
    air, recycle = cascade.run(4, ammonia=3, nitrate=0.5)
    assert air == pytest.approx(150 + 0.05 * span * (1 + 2 / 48))
    assert recycle == pytest.approx(20000 + 0.05 * 60000 * 0.5 * (1 + 2 / 1))
    before = cascade.run(1)[0]
    assert cascade.run(1, flow=12000)[0] == pytest.approx(before + 0.2 * span * 0.2, abs=0.2)


def test_the_cascade_takes_over_without_a_bump_and_does_not_wind_up():
    cascade = Cascade()
    cascade.run(200, MODE_ADVISE, ammonia=9)
    assert cascade.run(1, ammonia=9)[0] == pytest.approx(150, abs=2)
    assert cascade.run(2000, ammonia=9)[0] == pytest.approx(288)
    assert cascade.run(1, ammonia=2)[0] < 270


def test_the_cascade_holds_through_a_short_gap_and_falls_back_on_a_bad_probe():
    cascade = Cascade()
    cascade.run(3)
    assert cascade.run(2, ammonia=None)[0] == pytest.approx(150)
    air, recycle = cascade.run(3, ammonia=None, nitrate=0.5)
    assert (air, recycle > 20000, levels([cascade.setpoint])) == (pytest.approx(216), True, [2])
    assert cascade.run(1, ammonia=0.5)[0] == pytest.approx(216, abs=1)
    assert cascade.run(48, ammonia=0.5)[0] < 210
    assert cascade.run(1, alarms=["analyser_drift"], ammonia=0.5)[0] == pytest.approx(216)
    assert "ammonia is in doubt" in cascade.setpoint.warnings[0]


@pytest.mark.parametrize(
    ("control", "old", "new", "message"),
    [
        (PREDICTIVE, "energy = 0.1\ndemand = 10", "", "prices: give at least one price"),
        (PREDICTIVE, '"4 mg/L"', '"0 mg/L"', "a limit of zero"),
        (PREDICTIVE + 'predictive.horizon = "4 h"', '"30 min"', '"2 h"', "must be 4 steps"),
        (CASCADE, "air = { range", "# ", "actuators: a cascade needs one for an oxygen"),
        (CASCADE + 'cascade.probe = "nitrate"', "", "", "probe: must name a fitted probe"),
    ],
)
def test_refusals(control, old, new, message):
    with pytest.raises(InputError, match=message):
        parse_plant(sludge_text(control).replace(old, new))


def test_a_strategy_that_is_asked_for_in_place_of_the_files_is_checked_too():
    plant = sludge_plant(PREDICTIVE.replace("air = { range", "# "))
    with pytest.raises(InputError, match="actuators: a cascade needs"):
        daily(plant, "cascade", 1).run()


@pytest.fixture(scope="module")
def runs(shared_data):
    return aeration.Runs(shared_data.parent / "reference" / "activated-sludge")


def check_saving(outcomes, least):
    for weather, outcome in outcomes.items():
        energy, *quality = PUBLISHED[weather]
        assert outcome.energy <= (1 - least) * energy
        assert (aeration.quality(outcome) <= quality).all()
        assert not outcome.trips


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["predictive", "cascade"])
def test_bsm1_needs_less_energy_in_every_weather_for_as_good_an_effluent(runs, strategy):
    outcomes = runs.weeks(strategy)
    check_saving(outcomes, aeration.SAVING)
    assert not any(outcome.fallbacks for outcome in outcomes.values())


@pytest.mark.slow
def test_a_wrong_twin_still_saves_energy_and_the_tariff_is_worth_knowing(runs):
    told, flat = (
        runs.weeks("predictive", ["dry"], twin_error=aeration.TWIN_ERROR, flat_price=is_flat)
        for is_flat in (False, True)
    )
    check_saving(told, aeration.SAVING_IF_WRONG)
    assert told["dry"].bill.total < flat["dry"].bill.total
