"""By-products and the far tap, in the report and live."""

import numpy as np
import pandas as pd
import pytest

from clearwell.processes.disinfection.compliance.by_products import (
    evaluation_level,
    running_annual_mean,
)
from clearwell.v1.control_pb2 import Setpoint
from tests.processes.disinfection.basins import assess, basin, records
from tests.support import HOUR, run

EIGHT_HOURS = 'volume = "800 m3"\nbaffling_factor = 0.5'
COAGULATED = 'model = "coagulated"\ntoc = "3.5 mg/L"\nuv254 = 0.1'
NETWORK = '[network]\nwater_age = "64 h"\ndecay_rate = "0.3 1/d"'
LAB = '[lab.analytes]\nTTHM = { unit = "ug/L" }\ntap_residual = { unit = "mg/L" }'
WATER = {"dose": 3.0, "temperature": 20.0, "ph": 7.5}


def plant(model=COAGULATED, rest=NETWORK, tank=EIGHT_HOURS, **settings):
    extra = f'dose = {{ role = "dose", unit = "mg/L" }}\n[by_products]\n{model}\n{rest}'
    return basin(tank, extra=extra, **settings)


def live(works, rows=6, **readings):
    return run(works, records(works, rows, **WATER | readings), Setpoint)[-1]


def test_the_published_values_at_the_outlet_and_72_hours_after_dosing():
    found, figures = assess(plant(), **WATER), live(plant()).figures
    for name, published in (("tthm", 59.02), ("haa5", 48.36), ("tap_haa5", 68.88)):
        assert found.day[f"estimated_{name}"] == pytest.approx(published, abs=0.005)
        assert figures[name] == pytest.approx(published, abs=0.005)
    assert figures["tap_residual"] == pytest.approx(np.exp(-0.8))
    assert not any("fitted range" in text for text in found.summary["network"]["warnings"])
    assert "(rough)" in found.page


def test_it_warns_outside_the_fitted_range():
    works, water = plant(COAGULATED.replace("3.5", "12")), WATER | {"temperature": 4.0}
    for texts in (
        assess(works, **water).summary["network"]["warnings"],
        live(works, **water).notes,
    ):
        said = " ".join(texts)
        assert "organic carbon of 11.4 mg/L, where it was fitted at 1 to 7.77 mg/L" in said
        assert "temperature of 4 C, where it was fitted at only 20 C" in said
        assert "lab result" in said


def test_chloramine_after_the_tank_forms_a_fifth():
    pipe = 'volume = "1 L"\ndisinfectant = "chloramine"\nresidual = "combined"'
    rest = f'{NETWORK}\n[signals.combined]\nunit = "mg/L"'
    works = plant(rest=rest, tank=f"[segments.a]\n{EIGHT_HOURS}\n[segments.b]\n{pipe}")
    found = assess(works, combined=0.9, **WATER).day.estimated_tap_haa5
    assert found == pytest.approx(48.36 + (68.88 - 48.36) / 5, abs=0.01)


def test_a_yield_leaves_out_what_ammonia_and_iron_take():
    analytes = '[lab.analytes]\nNH3-N = { unit = "mg/L" }\nFe = { unit = "ug/L" }'
    works = plant('thm_yield = "40 ug/mg"', f"{NETWORK}\n{analytes}")
    day = assess(works, **WATER, lab=[(0, "NH3-N", 0.1), (0, "Fe", 200)]).day
    consumed = 3 - 1 - 0.76 - 0.126
    assert day.estimated_tthm == pytest.approx(40 * consumed)
    assert day.estimated_tap_tthm == pytest.approx(40 * (consumed + 1 - np.exp(-0.8)))
    assert "estimated_haa5" not in day  # there is no published yield, and no lab result


def test_without_a_rate_the_tap_follows_the_wtp_model():
    works = plant(rest='[network]\nwater_age = "5 h"', tank='volume = "300 m3"')
    left = assess(works, **WATER | {"dose": 4.0}).day.estimated_tap_residual
    # The equation's roots at a dose of 4, after 3 h and after 8 h.
    assert left == pytest.approx(1.9125 / 2.3285, abs=2e-4)


def test_lab_results_scale_the_estimates_and_a_slip_of_unit_does_not():
    works = plant(f'{COAGULATED}\nsampled_at = "outlet"', f"{NETWORK}\n{LAB}")
    lab = [(5, "TTHM", 59.02 * 1.2), (30, "TTHM", 59.02 * 1.875), (50, "TTHM", 0.09)]
    lab += [(60, "TTHM", 90_000.0), (70, "tap_residual", np.exp(-1.6))]
    found, figures = assess(works, 72, **WATER, lab=lab), live(works, 72, lab=lab).figures
    assert [found.day.estimated_tthm, figures["tthm"]] == pytest.approx([59.02 * 1.5] * 2, 1e-3)
    assert figures["tthm_annual_mean"] == pytest.approx(figures["tthm"], 1e-3)
    assert figures["tthm_annual_days"] == 3
    taps = [found.day.estimated_tap_residual, figures["tap_residual"]]
    assert taps == pytest.approx([np.exp(-1.6)] * 2, 1e-3)
    assert found.summary["network"]["samples"][0]["from_others"] == pytest.approx(110.66, 1e-3)
    (quarter,) = found.summary["network"]["quarters"]["TTHM"]
    assert quarter["lab"] == pytest.approx(59.02 * (1.2 + 1.875) / 2)
    assert "under a tenth" in " ".join(found.summary["network"]["warnings"])
    assert "A lab result is left out" in " ".join(found.summary["warnings"])


def test_the_running_annual_mean_and_the_evaluation_level():
    quarters = pd.Series([50.0, 60, 80, 100])
    np.testing.assert_array_equal(running_annual_mean(quarters), [np.nan] * 3 + [72.5])
    assert evaluation_level(quarters).iloc[-1] == 85


@pytest.mark.parametrize(("skipped", "mean"), [(None, 82.5), (1, None)])
def test_a_year_of_quarterly_samples(skipped, mean):
    results = enumerate((60, 70, 90, 110))
    lab = [(24 * (45 + 91 * q), "TTHM", value) for q, value in results if q != skipped]
    works = plant(rest=f"{NETWORK}\n{LAB}", step="1 d")
    summary = assess(works, 365, every=24 * HOUR, **WATER, lab=lab).summary
    last = summary["network"]["quarters"]["TTHM"][-1]
    assert (last["quarter"], last["lab_annual_mean"]) == ("2025Q4", mean)
    assert last["estimate_annual_mean"] == pytest.approx(82, abs=3)
    is_told = any("over its limit of 80" in line for line in summary["verdict"]["details"])
    assert is_told == (mean is not None)
