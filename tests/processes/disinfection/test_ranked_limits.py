"""Inactivation in the running services: its alarms, its forecast, and the dose that holds it."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import compliance as benchmark
from clearwell.errors import InputError
from clearwell.plant.file import parse_plant
from clearwell.processes.disinfection.virtual.closed_loop import ServiceChain, warmed_loop
from clearwell.processes.disinfection.virtual.faults import ColdSpell, Maintenance
from clearwell.processes.disinfection.virtual.telemetry import external_inputs
from clearwell.safety.dosing import DoseGuard
from clearwell.tables.records import Expectation
from clearwell.v1.alarms_pb2 import ALARM_EVENT_RAISED, Alarm
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.forecast_pb2 import Forecast
from tests.processes.disinfection.basins import BASIN, LOGS, USUAL, basin, basin_text, records
from tests.safety.support import Works
from tests.support import HOUR, START, run

DOSED = """dose = { role = "dose", unit = "mg/L" }
[limits]
floor = "0.3 mg/L"
ceiling = "1.5 mg/L"
[actuators.dose]
range = [0.5, 6.0]
max_change = 10
"""


def advised(rules="giardia_log = 1\nvirus_log = 2", rest="", tank=BASIN, signals="", **readings):
    plant = basin(tank, rules, f"{signals}\n{DOSED}{rest}")
    wobble = 1 + 0.002 * (-1) ** np.arange(60)
    given = records(plant, 60, **{"dose": 2.0, "residual": wobble} | readings)
    return run(plant, given, Setpoint)[-1]


def test_a_measured_shortfall_alarms_with_the_gateway_alone_and_only_a_reading_clears_it():
    works = Works(basin())
    assert works.step(**USUAL) == set()
    assert works.step(**USUAL | {"flow": 200}) == {"low_inactivation"}
    assert works.events[-1].message == (
        "The water has had 0.8 log of Giardia, and needs 1 log of Giardia."
    )
    assert works.step(residual=1.0, flow=100, ph=7) == {"low_inactivation"}
    assert works.step(residual=1.0, flow=100, ph=7) == {"low_inactivation", "inactivation_unknown"}
    assert "temperature had no good reading" in works.events[-1].message
    assert works.step(**USUAL | {"flow": 158}) == {"low_inactivation"}  # inside the deadband
    assert works.step(**USUAL) == set()
    assert works.step(**USUAL | {"flow": 0, "residual": 0.3}) == set()


def test_the_entry_floor_alarms_at_the_last_analyser():
    tank = f'[segments.a]\n{BASIN}\n[segments.b]\n{BASIN}\nresidual = "later"'
    works = Works(basin(tank, extra='later = { unit = "ug/L" }'))
    found = [works.step(**USUAL, **later) for later in ({"later": 900}, {"later": 150}, {})]
    assert found == [set(), {"low_residual"}, {"low_residual"}]
    assert works.events[0].signal == "later"
    assert works.step(**USUAL, later=300) == set()


def test_a_held_temperature_lapses():
    works = Works(basin(held=', hold_for = "2 h"'))
    works.step(**USUAL)
    found = [works.step(residual=1.0, flow=100, ph=7) for _ in range(4)]
    assert found == [set(), set(), set(), {"inactivation_unknown"}]


def test_each_step_has_its_figures_even_with_no_limits_or_dose():
    setpoint = run(basin(), records(basin(), 3), Setpoint)[-1]
    giardia, viruses = setpoint.inactivation
    assert (giardia.measure, giardia.required, viruses.measured) == ("giardia_log", 1, 40)
    assert setpoint.figures["giardia_log"] == giardia.measured == pytest.approx(LOGS)
    assert [point.time.seconds - START for point in giardia.forecast] == [
        hours * HOUR for hours in (3, 4, 5, 6)
    ]
    assert all(point.low < point.value < point.high for point in giardia.forecast)


def test_without_a_good_reading_there_is_no_figure_and_a_note():
    setpoints = run(basin(), records(basin(), 9, ph={(3, 9): np.nan}), Setpoint)
    assert "giardia_log" not in setpoints[3].figures
    assert "ph had no good reading" in setpoints[3].notes[0]
    assert setpoints[3].inactivation[0].forecast
    assert not setpoints[-1].inactivation[0].forecast


def test_a_planned_peak_of_flow_alarms_ahead_of_time():
    plant = parse_plant(basin_text().replace('"m3/h"', '"m3/h", outlook_column = "flow"'))
    plan = (Expectation(START, START + 40 * HOUR, "flow", 250.0),)
    given = replace(records(plant, 44, flow={40: 250}), outlook=plan)
    raised = [a for a in run(plant, given, Alarm) if a.event == ALARM_EVENT_RAISED]
    assert [(a.name, (a.raised.seconds - START) // HOUR) for a in raised] == [
        ("forecast_low_inactivation", 36),
        ("low_inactivation", 40),
    ]
    assert "short of 1 log of Giardia from 2025-01-02 16:00" in raised[0].message


NETWORK = '[network]\nwater_age = "2 d"\ndecay_rate = "1 1/d"\nfloor = "0.4 mg/L"'


@pytest.mark.parametrize(
    ("rules", "rest", "name", "needed", "words"),
    [
        # Ready for 9.5 C and pH 7.05, where the table's CT is 179 at 1 mg/L, with a fifth more.
        ("giardia_log = 1\nvirus_log = 2", "", "giardia_log", 1.2, "1 log of Giardia needs"),
        ("giardia_log = 0.1\nvirus_log = 10\nreserve = 0.5", "", "virus_log", 0.51, "of viruses"),
        ("giardia_log = 0.1\nvirus_log = 2", "", "residual", 0.3, "the floor of 0.30 mg/L"),
        ('rule = "who"', "", "contact_time", 0.6, "30 min at 0.5 mg/L"),
        ('rule = "45 mg min/L"', "", "ct", 0.9, "a CT of 45 mg min/L"),
        ('rule = "japan"', NETWORK, "tap_residual", 1.106, "0.40 mg/L at the far tap needs"),
    ],
)
def test_the_reason_names_the_limit_that_binds(rules, rest, name, needed, words):
    setpoint = advised(rules, rest)
    assert setpoint.priority == name
    assert setpoint.figures["needed_residual"] == pytest.approx(needed, abs=0.001)
    assert words in setpoint.advice[0].reason
    assert (setpoint.advice[0].value > 2) == (needed > 1)


def test_inactivation_outranks_the_ceiling_and_thm():
    setpoint = advised("giardia_log = 1.5", '[by_products]\nthm_limit = "30 ug/L"')
    assert setpoint.figures["needed_residual"] > 1.5
    ceiling, thm = (text for text in setpoint.warnings if text.endswith("Giardia wins."))
    assert ceiling.startswith("The ceiling of 1.50 mg/L may be passed")
    assert "above its limit of 30 ug/L" in thm


def test_the_rules_own_maximum_is_a_ceiling():
    setpoint = advised("giardia_log = 9", tank=f'{BASIN}\ndisinfectant = "chlorine dioxide"')
    assert any("ceiling of 0.80 mg/L may be passed" in text for text in setpoint.warnings)


def test_the_last_known_need_stands_while_none_can_be_worked_out():
    setpoint = advised(ph={(50, 60): 9.3})
    assert (setpoint.priority, setpoint.figures["needed_residual"]) == ("giardia_log", 1.2)
    assert "as it was last known" in setpoint.advice[0].reason


def test_a_dose_that_may_not_be_lowered_does_not_keep_each_rise():
    guard, forecast = DoseGuard(basin(extra=DOSED)), Forecast(value=1, low=1, footing={"level": 1})
    held = [guard.bounds(forecast, dose, 0.3, "Unknown.").least for dose in (1.6, 1.9, 1.7)]
    assert held == [1.6] * 3
    assert guard.bounds(forecast, 1.7, 0.3, "").least == 0
    assert guard.bounds(forecast, 2.0, 0.3, "Unknown.").least == 2


def test_it_never_aims_beyond_the_table_where_the_credit_would_end():
    assert advised("giardia_log = 3\nvirus_log = 2").figures["needed_residual"] == 2.7


def test_it_stays_ready_for_a_recent_peak_but_not_for_one_wild_hour():
    def needed(flow):
        return advised('rule = "30 mg min/L"', flow=flow).figures["needed_residual"]

    assert [needed({}), needed({(5, 9): 200}), needed({5: 900})] == pytest.approx([0.6, 1.2, 0.6])
    assert needed({(17, 30): 9999}) == pytest.approx(0.6)  # for which no dose could be ready
    assert needed({(5, 8): 400}) == pytest.approx(0.6)
    reason = advised('rule = "30 mg min/L"', flow={(5, 9): 200}).advice[0].reason
    assert "the last week (a t10 of 30 min), with a reserve of 20%" in reason


@pytest.mark.parametrize(
    ("readings", "why"),
    [
        ({"temperature": {(40, 60): np.nan}}, "no good reading of temperature for too long"),
        ({"ph": 9.3}, "No residual can be shown to give 0.1 log of Giardia"),
        ({"ph": np.nan}, "No residual can be shown to give 0.1 log of Giardia"),
    ],
)
def test_in_doubt_of_the_inactivation_the_dose_is_not_lowered(readings, why):
    rules = "giardia_log = 0.1\nvirus_log = 0"
    assert advised(rules).advice[0].value < 1.5
    (advice,) = advised(rules, **readings).advice
    assert advice.value == 2
    assert why in advice.reason


@pytest.mark.parametrize(
    ("keys", "later", "needed"),
    [
        ("", 0.5, 0.6),  # it follows the dose, at half the residual
        ("dosed = true", 0.5, 0.3),  # it gives a CT of 30 whatever this dose is
        ("", np.nan, 0.9),
        ('disinfectant = "chloramine"', 0.5, 0.9),
    ],
)
def test_a_later_segment_takes_its_share(keys, later, needed):
    tank = f'[segments.a]\n{BASIN}\n[segments.b]\n{BASIN}\nresidual = "later"\n{keys}'
    signal = 'later = { unit = "mg/L", flat_after = false }'
    setpoint = advised('rule = "45 mg min/L"', tank=tank, signals=signal, later=later)
    assert setpoint.figures["needed_residual"] == pytest.approx(needed, abs=0.015)


def test_advice_needs_a_segment_that_follows_its_dose():
    with pytest.raises(InputError, match="no segment has residual as its residual"):
        basin(f'[segments.a]\n{BASIN}\nresidual = "x"', extra=f'x = {{ unit = "mg/L" }}\n{DOSED}')


def test_automatic_is_barred_where_the_requirement_can_never_be_shown():
    assert basin(extra=DOSED).bar_to_automatic == ""
    assert "gives no volume" in basin("", extra=DOSED).bar_to_automatic
    assert any("no [compliance]" in spot for spot in basin(rules=None, extra=DOSED).blind_spots())


@pytest.fixture(scope="module")
def loop():
    text = benchmark.demo_text().replace("giardia_log = 0.5", "giardia_log = 1")
    status = '[signals]\nanalyser_maintenance = { role = "analyser_maintenance" }\n'
    return warmed_loop(parse_plant(text.replace("[signals]\n", status)), 7, 3, warm_up_days=6)


def test_automatic_keeps_the_log_that_the_lowest_dose_once_spent(loop):
    logs = [step.setpoint.figures["giardia_log"] for step in loop.fork().run(48).steps]
    assert 1 < min(logs) < 1.35


def test_services_restored_from_checkpoints_advise_the_same(loop):
    unbroken = loop.fork()
    unbroken.run(5)
    restored = copy.copy(unbroken).fork()
    assert [s.setpoint for s in restored.run(8).steps] == [
        s.setpoint for s in unbroken.run(8).steps
    ]


def test_a_blind_dose_rises_with_what_the_cold_needs(loop):
    found = loop.run_faults([Maintenance(), ColdSpell(6.0, ramp=2)], 4)
    assert found.steps[-1].advice > found.dose[0] + 0.1
    assert "raised for 1 log of Giardia" in " ".join(step.reason for step in found.steps)


@pytest.mark.slow
def test_no_day_of_a_hard_year_falls_short():
    plant, required = benchmark.hard_plant(0.75), 0.75
    inputs = external_inputs(plant, 365, 7)
    ours = benchmark.run_year(plant, 7, inputs, ServiceChain(plant))
    assert ours.at_peak.min() >= required
    assert all(0.86 <= share <= 0.95 for share in benchmark.forecast_coverage(ours).values())
    # A fixed setpoint that takes a little more chlorine does fall short.
    setpoint = 1.1 * ours.run.residual.mean()
    services = benchmark.pi_loop(plant, *benchmark.PI_GAINS, setpoint)
    fixed = benchmark.run_year(plant, 7, inputs, services)
    assert fixed.tonnes > ours.tonnes
    assert fixed.thm > ours.thm
    assert np.sum(fixed.at_peak < required) > 0
