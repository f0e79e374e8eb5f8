"""The influent that is learned: its patterns, rain, and the laboratory's results."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from clearwell.errors import InputError
from clearwell.models.sewer import dilution, dry_sewer
from clearwell.plant.file import parse_plant
from clearwell.processes.activated_sludge.model_inputs import ModelInputs
from clearwell.v1.inputs_pb2 import LabResult
from tests.sludge_support import estimated, estimates_of, sludge_text, virtual
from tests.support import START

LAB = '[lab.analytes]\ntkn = { measures = "influent TKN", unit = "mg/L" }'


class Inputs:
    """A plant's model inputs, hour by hour from START, which is a Wednesday."""

    def __init__(self, extra="", sewer='retention = "6 h"'):
        text = sludge_text(extra, step="1 h")
        self.plant = parse_plant(
            text.replace("[sludge.tanks]", f"sewer = {{ {sewer} }}\n[sludge.tanks]")
        )
        self.drive = ModelInputs(self.plant, self.plant.signal_map())
        self.step = self.plant.clock.index(START)

    def take(self, flows, lab=(), **others):
        for number, flow in enumerate(flows):
            given = {"flow": flow, **{name: values[number] for name, values in others.items()}}
            self.step += 1
            row = np.array([given.get(name, np.nan) for name in self.plant.signals])
            self.drive.advance(self.step, 1, row, lab)
        return self

    def ahead(self, name, steps=0, outlook=()):
        rows = self.drive.settings(self.drive.forecast(steps, outlook))
        return rows[:, self.plant.flowsheet.layout.settings[name]]


def dry(hours, first=1):
    return 10000 * (1 + 0.3 * np.sin(np.arange(first, first + hours) * np.pi / 12))


def test_the_sewer_is_two_mixed_tanks_in_series():
    def derivative(_, c):
        return 4 * 2 / 6 * (np.array([0.25, c[0]]) - c)  # four times the dry flow, for 6 h of it

    exact = solve_ivp(derivative, (0, 8), [1, 1], t_eval=np.arange(1, 33) / 4, rtol=1e-8).y[1]
    found = dilution(dry_sewer(), np.full(32, 4.0), np.ones(32), 0.25, 6)[:, -1]
    np.testing.assert_allclose(found, exact, atol=0.06)
    assert found[-1] == pytest.approx(0.25, abs=1e-3)


def test_rain_first_flushes_the_sewer_and_then_only_dilutes():
    inputs = Inputs().take(dry(48))
    loads = [
        (inputs.take([40000]).ahead("influent S_NH") * 40000).item() / (30 * 10000)
        for _ in range(12)
    ]
    assert loads[0] > 2.5
    assert loads[-1] == pytest.approx(1, abs=0.15)
    assert inputs.ahead("influent S_ALK") == 7
    assert inputs.take(dry(48, 61)).ahead("influent S_NH") == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_noisy_dry_weather_dilutes_nothing(seed):
    inputs = Inputs().take(dry(24 * 9) * np.random.default_rng(seed).normal(1, 0.04, 24 * 9))
    assert inputs.ahead("influent S_NH", 24) == pytest.approx(30, rel=0.01)


def test_a_storm_is_not_learned_as_the_daily_pattern():
    inputs = Inputs().take(np.append(dry(24 * 7), np.full(24, 50000.0))).take(dry(3, 193))
    np.testing.assert_allclose(inputs.ahead("influent Q", 12), dry(13, 195), rtol=0.08)


def test_a_measured_strength_is_kept_now_and_is_expected_to_fall_in_a_storm():
    inputs = Inputs('nh = { measures = "influent NH4-N", unit = "mg/L" }')
    inputs.take(np.append(dry(48), 40000), nh=np.full(49, 25.0))
    ahead = inputs.ahead("influent S_NH", 4)
    assert ahead[0] == pytest.approx(25)
    assert ahead[-1] < 15


def test_the_weekend_is_forecast_from_friday():
    hours = np.arange(1, 24 * 26 + 1)
    flows = dry(len(hours)) * np.where(((hours - 1) // 24 + 2) % 7 >= 5, 0.7, 1)
    inputs = Inputs().take(flows[: 24 * 24])  # to the end of the fourth Friday
    np.testing.assert_allclose(inputs.ahead("influent Q", 24)[1:], flows[24 * 24 :][:24], rtol=0.08)


@pytest.mark.slow
def test_the_filter_learns_the_weekend_of_a_strength_that_nothing_measures():
    plant = parse_plant(sludge_text(step="1 h"))
    source, values = virtual(plant), []
    for day in range(19):
        source.change({"influent S_NH": 22.0 if (day + 2) % 7 >= 5 else 33.0})
        values.append(source.advance(24)[1])
    values = np.vstack(values)
    values[16 * 24 :, [0, 2, 3]] = np.nan  # from Friday on, only the flow
    daily = estimated(estimates_of(plant, values), "influent NH4-N").reshape(-1, 24).mean(axis=1)
    assert daily[17] < 0.93 * daily[16]


def test_a_stopped_pump_is_not_expected_to_stay_stopped_once_it_has_been_seen_to_start():
    flows = dry(24 * 9)
    flows[30::17] = 1000
    inputs = Inputs().take(flows).take([1000])
    assert inputs.ahead("influent Q", 3)[-1] == pytest.approx(dry(1, 24 * 9 + 4)[0], rel=0.2)


def test_a_rain_outlook_becomes_flow_by_what_earlier_rain_did():
    rain = np.zeros(24 * 12)
    rain[[60, 61, 130, 200, 201, 202]] = 2, 4, 5, 1, 3, 2
    response = 3000 * np.exp(-np.arange(48) / 3)
    flows = dry(len(rain)) + np.convolve(rain, response)[: len(rain)]
    inputs = Inputs('rain = { unit = "mm" }', 'rain = "rain"').take(flows, rain=rain)
    calm, wet = (inputs.ahead("influent Q", 6, o) for o in ((), [("rain", 2, 4.0)]))
    np.testing.assert_allclose(wet - calm, [0, 0, *(4 * response[:5])], atol=2500)
    assert inputs.ahead("influent S_NH", 6, [("rain", 2, 4.0)])[-1] < 29


def test_a_rain_gauge_must_be_a_signal():
    with pytest.raises(InputError, match=r"sewer\.rain: unknown signal"):
        Inputs(sewer='rain = "gauge"')


def sample(day, value):
    return [LabResult(analyte="tkn", sampled={"seconds": START + 86400 * day}, value=value)]


def test_a_lab_result_of_a_wet_day_anchors_the_strength_of_dry_weather():
    inputs = Inputs(LAB, 'retention = "0 h"').take(np.append(dry(48), np.full(24, 30000.0)))
    usual = inputs.plant.flowsheet.influent
    tkn = 30 + usual["S_ND"] + usual["X_ND"] + 0.08 * usual["X_BH"] + 0.06 * usual["X_I"]
    inputs.take(dry(48, 73), sample(2, (tkn + 6) / 3))
    assert inputs.ahead("influent S_NH") == pytest.approx(36, rel=0.2)


def test_lab_results_are_averaged_and_one_wild_one_counts_for_little():
    inputs = Inputs(LAB)
    for day, value in enumerate((48, 52, 49, 51, 5000)):
        inputs.take(dry(24), sample(day, value))
    assert inputs.drive.lab["influent TKN"] == pytest.approx(50 * 1.25)
