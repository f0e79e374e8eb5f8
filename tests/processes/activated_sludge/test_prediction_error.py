"""Calibration through the filter, on gappy records of a virtual plant whose truth is known."""

import numpy as np
import pytest

import clearwell
from clearwell.calibrator.method import CalibrationData
from clearwell.errors import InputError
from clearwell.plant.file import parse_plant
from clearwell.processes.activated_sludge.prediction_error import _Records
from clearwell.tables.records import Records
from tests.sludge_support import blown_text, virtual
from tests.support import START

TRUTH = {"K_NH": 1.8, "last alpha": 0.4}
LOAD = """
strength = { measures = "influent NH4-N", unit = "mg/L" }
cod = { measures = "influent COD", unit = "mg/L" }
"""
PLANT = parse_plant(blown_text(LOAD, step="1 h", head='calibration.data = "filtered"'))


@pytest.fixture(scope="module")
def records():
    made = virtual(PLANT, TRUTH).records(START, 24 * 30)
    made.values[np.random.default_rng(0).random(len(made.times)) < 0.4] = np.nan
    made.values[200:290] = np.nan
    return made


def test_parameters_are_found_in_gappy_records_and_validate_on_the_last_weeks(records):
    result = clearwell.calibrate(PLANT, records, fit=list(TRUTH))
    assert result.values["K_NH"] == pytest.approx(1.8, rel=0.2)  # from 1.0
    assert result.values["last alpha"] == pytest.approx(0.4, rel=0.15)  # from 0.6
    assert result.summary["validation"]["held_out"] > 400


@pytest.mark.slow
def test_the_gradient_is_near_that_of_finite_differences(records):
    data = CalibrationData(
        PLANT.clock.index(START) + 1, records.values[: 24 * 15] * [1, 24, 1, 1000, 1, 24, 24, 1, 1]
    )
    held = _Records(PLANT, data)
    filtered, oxygen = held.filtered, held.data.series == "last DO"
    predicted, gradient = filtered(TRUTH)
    for column, name in enumerate(TRUTH):
        difference = (filtered(TRUTH | {name: TRUTH[name] * np.exp(0.05)})[0] - predicted) / 0.05
        missed = np.abs(gradient[:, column] - difference)[oxygen]
        assert missed.mean() < 0.25 * np.abs(difference[oxygen]).mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": "2025-01-08"}, "takes 14 days"),
        ({"until": "2024-01-01"}, "no records up to"),
        ({"method": "paper"}, "the default method"),
    ],
)
def test_what_cannot_be_fitted_is_refused(records, options, message):
    with pytest.raises(InputError, match=message):
        clearwell.calibrate(PLANT, records, **options)


def test_readings_of_the_inputs_alone_are_refused(records):
    values = np.where([1, 0, 1, 1, 1, 0, 0, 0, 0], np.nan, records.values)
    with pytest.raises(InputError, match="a probe in a tank"):
        clearwell.calibrate(PLANT, Records(records.times, values))
