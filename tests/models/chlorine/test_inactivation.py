"""The CT tables, against their published cells and US EPA 815-R-20-003, appendix H."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RegularGridInterpolator

from clearwell.models.chlorine.inactivation import TABLE_LOGS, required_ct, smith_regression

AXES = [0.5, 5, 10, 15, 20, 25], np.arange(4, 31, 2) / 10, np.linspace(6, 9, 7)
METHODS = "step", "linear", "regression"


def giardia(method, temperature, residual, ph):
    return required_ct("free chlorine", "giardia", method, residual, ph, temperature)


def cells(method):
    return giardia(method, *np.meshgrid(*AXES, indexing="ij"))


@pytest.mark.parametrize("method", ["step", "linear"])
def test_all_588_cells(shared_data, method):
    table = pd.read_csv(shared_data.parent / "reference/compliance/ct_giardia_free_chlorine.csv")
    *conditions, published = table.to_numpy().T
    assert len(published) == 588
    assert giardia(method, *conditions) == pytest.approx(published, abs=1e-9)


def test_the_cells_have_their_published_sums():
    assert list(cells("step").sum(axis=(1, 2))) == [28_902, 20_380, 15_297, 10_213, 7_653, 5_107]


@pytest.mark.parametrize("method", METHODS)
def test_the_other_tables(shared_data, method):
    checked = 0
    for row in pd.read_csv(shared_data.parent / "reference/compliance/ct_other.csv").to_numpy():
        disinfectant, organism, logs, ph, temperature, published, _ = row
        if disinfectant == "ozone":
            continue
        at = 10.0 if ph == "10" else 7.0
        ct = required_ct(disinfectant, organism.lower(), method, 1.0, at, temperature)
        if logs == TABLE_LOGS[organism.lower()]:
            checked += 1
            assert ct == pytest.approx(published)
        elif disinfectant == "chloramine":  # credit in proportion to CT asks for no less
            assert ct * logs / 4 >= published
    assert checked == 36


@pytest.mark.parametrize(
    ("conditions", "method", "published"),
    [
        ((6, 0.9, 6.7), "step", 149),
        ((6, 0.9, 6.7), "linear", 126.52),
        ((6, 0.9, 6.7), "regression", 134.00),
        ((12.5, 1.1, 7.25), "linear", 103.75),
        ((18, 0.7, 7.8), "linear", 82.44),
        ((12.5, 1.1, 7.25), "regression", 107.12),
        ((18, 0.7, 7.8), "regression", 86.96),
        ((12.499999, 1.0, 7.0), "regression", 98.58),
        ((12.5, 1.0, 7.0), "regression", 96.56),
    ],
)
def test_between_the_cells(conditions, method, published):
    assert giardia(method, *conditions) == pytest.approx(published, abs=0.005)


def test_the_regression_beyond_the_table_is_right_and_earns_nothing():
    ct = smith_regression(5.0, 7.5, 20.0)
    assert (round(ct / 6, 2), round(3 * 45 / ct, 4)) == (18.52, 1.2151)
    assert np.isnan(giardia("regression", 20.0, 5.0, 7.5))


def test_the_regression_is_below_the_table_in_no_cell():
    ratios = cells("regression") / cells("step")
    assert np.round([ratios.min(), ratios.mean(), ratios.max()], 3).tolist() == [1, 1.071, 1.174]


def test_interpolation_is_scipys_and_steps_never_ask_for_less():
    points = np.random.default_rng(1).uniform([0.5, 0.4, 6], [25, 3, 9], (2000, 3))
    linear = giardia("linear", *points.T)
    assert linear == pytest.approx(RegularGridInterpolator(AXES, cells("step"))(points), abs=1e-3)
    assert (giardia("step", *points.T) >= linear).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_ends_of_the_tables(method):
    assert giardia(method, -0.5, 0.1, 5.0) == giardia(method, 0.5, 0.4, 6.0)
    assert giardia(method, 33.0, 1.0, 7.0) == giardia(method, 25.0, 1.0, 7.0)
    outside = [(10, 3.01, 7), (10, 1, 9.01), (np.nan, 1, 7), (10, np.nan, 7), (10, 1, np.nan)]
    assert np.isnan(giardia(method, *np.transpose(outside))).all()
    viruses = required_ct("free chlorine", "virus", method, 1, np.array([5.9, 9, 9.1, 10.1]), 10)
    np.testing.assert_array_equal(viruses, [np.nan, 6, 45, np.nan])
    assert np.isnan(required_ct("chloramine", "giardia", method, 1, 9.1, 10))
    assert required_ct("chlorine dioxide", "giardia", method, 1, np.nan, 10) == 23


def test_a_rounding_error_does_not_move_a_step():
    assert giardia("step", 10 - 1e-12, 1.2 + 1e-12, 7.5 + 1e-12) == 137
