"""The closed loop of `simulate --control`, with strategies simple enough to check by hand."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from clearwell.errors import InputError
from clearwell.models.sludge.dynamic import Schedule, simulate
from clearwell.models.sludge.indices import mean
from clearwell.models.sludge.influent import diurnal
from clearwell.plant.file import load_plant, parse_plant
from clearwell.processes.activated_sludge.simulate.benchmark import Benchmark
from clearwell.processes.activated_sludge.simulate.simulation import Influent, Plan, plan_simulation
from clearwell.processes.activated_sludge.strategies import STRATEGIES
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.frame_pb2 import Frame
from tests.sludge_support import CONTROLLED, sludge_plant, sludge_text

EXAMPLE = Path(__file__).parents[3] / "examples" / "bsm1-predictive" / "plant.toml"


def advice(kla, **figures):
    return Setpoint(advice=[{"actuator": "air", "value": kla}], figures=figures)


class Proportional:
    """More air for more forecast ammonia."""

    reads, checkpointed = Forecast, ()

    def __init__(self, plant):
        pass

    def decide(self, forecast, elapsed):
        return advice(100 + 20 * forecast.value)


class Scripted:
    """Asks for little air, says at its fifth step that it fell back, and fails at its eleventh."""

    reads, checkpointed = Frame, ("steps",)

    def __init__(self, plant):
        self.steps = 0

    def decide(self, frame, elapsed):
        self.steps += 1
        return advice(None if self.steps == 11 else 100, fallback=self.steps == 5)


class Silent(Scripted):
    def decide(self, frame, elapsed):
        return advice(None)


@pytest.fixture(autouse=True)
def strategies(monkeypatch):
    for strategy in (Proportional, Scripted, Silent):
        monkeypatch.setitem(STRATEGIES, strategy.__name__, f"{__name__}:{strategy.__name__}")


@pytest.fixture(scope="module")
def plant():
    return sludge_plant(CONTROLLED)


def daily(plant, days):
    return Influent(diurnal(plant.flowsheet, days, 0.4), None)


def test_moves_go_through_the_interlock_and_a_trip_is_not_undone(plant):
    outcome = Benchmark(Plan(plant, daily(plant, 0.5)), "Scripted").run()
    # Automatic is ordered after the first setpoint. A move is 24 1/d at most, and the fallback 216.
    by_step = [160, 160, 136, 112, *[100] * 7, 124, 148, 172, 196, *[216] * 9]
    assert outcome.window["last kla"][1:] == pytest.approx(np.repeat(by_step, 30))
    assert [(trip.actuator, trip.event) for trip in outcome.trips] == [("air", "trip")]
    assert outcome.fallbacks == 1


def test_an_actuator_that_never_gets_to_automatic_is_an_error(plant):
    with pytest.raises(InputError, match="refused automatic for air: the controller failed"):
        Benchmark(Plan(plant, daily(plant, 0.25)), "Silent").run()


def test_the_services_see_nothing_of_the_future(plant):
    dry = daily(plant, 0.5)
    rows = dry.schedule.rows.copy()
    rows[25:, plant.flowsheet.layout.settings["influent Q"]] *= 2  # after 6 h, which is 12 steps
    wet = Influent(Schedule(dry.schedule.days, rows), None)
    one, other = (Benchmark(Plan(plant, i), "Proportional").run().setpoints for i in (dry, wet))
    assert one[:12] == other[:12]
    assert one[12] != other[12]


def test_a_fork_carries_on_exactly_and_leaves_its_parent_alone(plant):
    lead_in = daily(plant, 25 / 96)  # which ends within a step
    benchmark = Benchmark(Plan(plant, daily(plant, 0.25), [lead_in]), "Proportional")
    unbroken, parent = benchmark.run(), benchmark.lead_in()
    for _ in range(2):
        forked = benchmark.run(after=parent)
        assert np.array_equal(forked.window.outputs, unbroken.window.outputs)
    assert np.ptp(unbroken.window["last kla"]) > 1


def test_only_the_services_that_a_strategy_needs_are_run():
    plant = sludge_plant(CONTROLLED + '[calibration]\nevery = "7 d"')

    def services(strategy):
        loop = Benchmark(Plan(plant, daily(plant, 1)), strategy).lead_in()
        return set(loop.services.snapshot().checkpoints)

    assert services("Scripted") == {"gateway", "controller"}
    assert services("Proportional") >= {"estimator", "twin", "corrector", "trainer", "calibrator"}


def test_frames_have_each_sensors_noise_in_its_signals_unit(plant):
    benchmark, frames = Benchmark(Plan(plant, daily(plant, 2)), "Scripted"), []
    loop = benchmark.lead_in()
    loop.services.pipeline.listen(Frame, frames.append)
    run = loop.run(benchmark.plan.influent.schedule).run

    def errors(signal, output):
        seen = [frame.samples[plant.signal_index(signal)].value for frame in frames]
        return seen - run[output][1:].reshape(-1, 30).mean(axis=1)

    assert errors("oxygen", "first DO") == pytest.approx(0, abs=1e-9)
    assert errors("flow", "influent Q") == pytest.approx(0, abs=1e-6)
    # 2.5% of 10 g/L, in the mean of 30 readings.
    assert errors("solids", "last TSS").std() == pytest.approx(250 / 30**0.5, rel=0.2)


def test_the_baseline_is_a_plain_simulation_and_is_billed_by_hand(plant):
    influent = daily(plant, 1)
    outcome = Benchmark(Plan(plant, influent), "Scripted").baseline.run()
    truth, run = plant.flowsheet.changed({"last kla": 240}), outcome.window
    plain = simulate(truth, outcome.simulation.steady.state, diurnal(truth, 1, 0.4))
    assert run["effluent NH4-N"][run.given] == pytest.approx(plain["effluent NH4-N"], abs=0.01)
    kwh = 8 / 1800 * 1300 * (220 + 240) + (80 + 9 + 100) + 24 * 0.005 * 1200
    assert outcome.energy == pytest.approx(kwh)
    assert outcome.bill.total == pytest.approx(kwh * (0.75 * 0.1 + 0.25 * 0.3) + kwh / 24)


def test_a_wrong_twin_and_a_flat_price_reach_the_services_alone(plant):
    plan = Plan(plant, daily(plant, 1))
    benchmark = Benchmark(plan, "Scripted", seed=3, twin_error=0.2, flat_price=True)
    loop = benchmark.lead_in()
    for name, true in {"mu_A": 0.5, "k_h": 3, "b_H": 0.3}.items():
        assert abs(loop.plant.flowsheet[name] / true - 1) == pytest.approx(0.2)
        assert loop.virtual.truth[name] == true
    assert loop.plant.prices.energy == pytest.approx(0.15 + 1 / 24)
    assert (loop.plant.prices.periods, loop.plant.prices.demand) == ({}, 0)
    assert benchmark.run(after=loop).bill.demand["overall"] > 0


def test_the_clock_is_the_tables_own_or_else_the_plant_files(tmp_path):
    def start(plant, table):
        (path := tmp_path / "in.csv").write_text(table)
        benchmark = Benchmark(plan_simulation(plant, path, []), "Scripted")
        return f"{datetime.fromtimestamp(benchmark.start, UTC):%F %R}"

    text = sludge_text(CONTROLLED + "[benchmark]\nstart = 2026-01-05").replace("UTC", "Asia/Tokyo")
    plant = parse_plant(text)
    assert start(plant, "time,Q\n0.5,9000\n1,9500") == "2026-01-05 03:00"
    assert (
        start(plant, "time,Q\n2024-03-01 10:00,9000\n2024-03-02 10:00,9500") == "2024-03-01 01:00"
    )
    with pytest.raises(InputError, match="beyond the calendar"):
        start(plant, "time,Q\n5000000,9000\n5000001,9500")


LOOP = 'loops.a = { measures = "last DO", setpoint = "2 g/m3", range = ["0 1/d", "99 1/d"], '
LOOP += 'gain = 9, integral_time = "1 h", moves = '


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("solids = { class", "sludge = { class", "sensors.sludge: needs a signal"),
        ("solids = { class", "air = { class", "sensors.air: is an actuator"),
        ('class = "A"', 'class = "E"', "sensors.solids.class"),
        ("range = [0, 10]", "range = [10, 0]", "sensors.solids.range"),
        ('"last kla" = "10 1/h"', '"lost kla" = "10 1/h"', "did you mean 'last kla'"),
        ('"10 1/h"', '"10 m"', "baseline.settings.last kla"),
        ('"10 1/h"', '"-1 1/h"', "zero or more"),
        ("settings = {", f'{LOOP}"last kla" }}\nsettings = {{', "a loop moves it"),
        ("settings = {", f'{LOOP}"air" }}\nsettings = {{', "baseline.loops.a.moves"),
    ],
)
def test_refusals(old, new, message):
    with pytest.raises(InputError, match=message):
        sludge_plant(CONTROLLED.replace(old, new))


def test_a_baseline_must_say_what_becomes_of_a_setting_whose_loop_it_removes():
    text = EXAMPLE.read_text(encoding="utf-8").replace('"tank3 kla" = "240 1/d", ', "")
    with pytest.raises(InputError, match="settings: give 'tank3 kla'"):
        parse_plant(text)


def test_calibrated_values_hold_in_the_baseline_too():
    plant = load_plant(EXAMPLE).with_values({"mu_A": 0.45, "tank4 K_OA": 0.6})
    truth = Benchmark(Plan(plant, daily(plant, 1)), None).truth
    assert (truth["mu_A"], truth["tank4 K_OA"], truth["tank5 K_OA"]) == (0.45, 0.6, 0.4)
    assert [loop.moves for loop in truth.layout.loops] == ["tank5 kla", "internal Q"]


# Jeppsson's closed-loop results of May 2009: EQI, OCI, AE, PE, SP, and the percentages of the time
# for which ammonium and total nitrogen are over their limits.
PUBLISHED = {
    "dry": (6123.02, 16382.40, 3698.34, 241.03, 2440.61, 17.11, 18.30),
    "rain": (8184.73, 15984.55, 3671.35, 285.26, 2357.59, 27.08, 11.01),
    "storm": (7220.72, 17253.57, 3720.92, 265.20, 2605.49, 26.93, 15.63),
}


@pytest.mark.slow
def test_the_default_loops_give_the_published_figures(shared_data):
    plant, folder = load_plant(EXAMPLE), shared_data.parent / "reference" / "activated-sludge"
    plans = {w: plan_simulation(plant, folder / f"bsm1_influent_{w}.csv", []) for w in PUBLISHED}
    warmed_up = Benchmark(plans["dry"], None).lead_in()
    for weather, (*indices, ammonium, nitrogen) in PUBLISHED.items():
        outcome = Benchmark(plans[weather], None).run(after=warmed_up)
        found = [outcome.indices[name] for name in ("EQI", "OCI", "AE", "PE", "SP")]
        assert found == pytest.approx(indices, rel=0.001)
        # So a saving against this baseline is at least as large against the published one.
        assert outcome.energy <= indices[2] + indices[3] + 240
        shares = [100 * outcome.violations[f"effluent {n}"].share for n in ("NH4-N", "TN")]
        assert shares == pytest.approx([ammonium, nitrogen], abs=0.5)
        if weather == "dry":  # integrals of the absolute error; 0.25 and 1.27 without noise
            run = outcome.window
            assert 7 * mean(run, abs(run["tank5 DO"] - 2)) == pytest.approx(0.588, rel=0.1)
            assert 7 * mean(run, abs(run["tank2 NO3-N"] - 1)) == pytest.approx(1.435, rel=0.05)
