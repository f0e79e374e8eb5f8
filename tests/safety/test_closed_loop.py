"""Plant faults in automatic, on the virtual waterworks. benchmarks.safety runs more seeds."""

from functools import cache

import numpy as np
import pytest

from benchmarks.safety import CEILING, FLOOR, cases, figures, warmed
from clearwell.processes.disinfection.virtual.faults import Ammonia, Silent
from clearwell.v1.control_pb2 import MODE_AUTOMATIC, Setpoint
from tests.support import run, waterworks

CASES = {case.name: case for case in cases()}
STEPS = ["1h", pytest.param("5min", marks=pytest.mark.slow)]


@cache
def loop(step, instruments):
    return warmed(step, instruments, seed=7, days=30)


@cache
def drill(name, step="1h", hours=None):
    _, scenario, instruments, _ = CASES[name]
    return loop(step, instruments).run_faults(scenario.faults, hours or scenario.hours)


def names(done):
    return {alarm.name for _, alarm in done.raised}


def trips(done):
    return [(e.event, e.detail) for e in done.events if e.event in ("trip", "override")]


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("name", ["air-lock", "empty-tank", "ammonia", "ammonia-high"])
def test_what_a_healthy_analyser_can_see_is_not_silent(name, step):
    done = drill(name, step)
    assert done.hours(done.residual < 0.2) > 3
    assert done.silent_hours <= 1 / done.steps_per_hour + 1 / 6


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("noise", ["0", "0.004", "0.008"])
@pytest.mark.parametrize("kind", ["high", "still", "demand"])
def test_a_frozen_analyser_is_caught_and_the_dose_is_not_lowered_after(kind, noise, step):
    done = drill(f"frozen-{kind}-{noise}", step, 24)
    silent, _, to_alarm, *_ = figures(done)
    assert to_alarm <= 12
    assert silent <= 8
    assert done.residual.max() < CEILING
    assert np.diff(done.dose[done.elapsed > to_alarm + 1]).min() >= 0


@pytest.mark.parametrize("reference", ["daily", "second"])
@pytest.mark.parametrize("drift", ["drift-offset", "drift-gain"])
def test_drift_is_caught_before_the_water_is_unsafe(drift, reference):
    done = drill(f"{drift}-{reference}")
    assert "analyser_drift" in names(done)
    assert done.residual.min() > 0.2


# Release 0.1.0's hours over the ceiling, as the median of ten seeds.
@pytest.mark.parametrize(
    ("name", "before"), [("air-lock", 14), ("air-lock-long", 68), ("zero-reading", 89)]
)
def test_the_blind_ramp_overshoots_a_third_as_long(name, before):
    done = drill(name)
    assert "no_residual" in names(done)
    assert done.hours(done.residual > CEILING) <= before / 3
    assert FLOOR - 0.05 < done.residual[-1] < CEILING


@pytest.mark.parametrize(
    ("name", "alarm", "cause"),
    [
        ("air-lock-metered", "pump_not_delivering", "not delivering"),
        ("pump-fault", "pump_fault", "reports a fault"),
    ],
)
def test_a_failed_pump_is_named_and_is_no_override(name, alarm, cause):
    done = drill(name, hours=12)
    ((event, detail),) = trips(done)
    assert (event, cause in detail, alarm in names(done)) == ("trip", True, True)


@pytest.mark.parametrize("name", ["stop", "stop-signalled", "maintenance", "sample-flow-lost"])
def test_automatic_rides_through_stops_and_work_on_the_analyser(name):
    done = drill(name)
    assert (trips(done), done.steps[-1].mode) == ([], MODE_AUTOMATIC)
    assert done.hours(done.residual > CEILING) == done.silent_hours == 0


def test_a_silent_analyser_under_high_demand_keeps_its_dose():
    done = loop("1h", "daily").run_faults([Ammonia(0.12, ramp=24), Silent(start=36)], 60)
    assert [event for event, _ in trips(done)] == ["trip"]
    assert done.dose[36:].min() == done.dose[36] > 1.8  # the fallback is 1.6
    assert done.residual[36:].min() > 0.2


def test_a_month_without_a_fault_is_quiet():
    done = loop("1h", "daily").run_faults([], 30 * 24)
    assert trips(done) == []
    assert not {name for name in names(done) if name.startswith(("analyser_", "pump_"))}
    assert 0 < sum("small step tests it" in step.reason for step in done.steps) < 0.3 * 720


def test_until_the_twin_has_shown_skill_automatic_lowers_no_dose():
    warm_up = loop("1h", "daily").warm_up
    assert warm_up.automatic[12:].all()
    assert warm_up.dose[:48].min() == warm_up.dose[0]
    assert warm_up.dose[48:].min() < 0.9 * warm_up.dose[0]


def test_a_total_chlorine_analyser_gives_no_ct():
    def has_ct(measures):
        edit = f'[disinfection]\nmeasures = "{measures}"'
        plant, records = waterworks(12, lambda text: text.replace("[disinfection]", edit))
        return any("ct" in setpoint.figures for setpoint in run(plant, records, Setpoint))

    assert (has_ct("free"), has_ct("total")) == (True, False)
