"""ASM3, against the reference matrix and Flores-Alsina, Gernaey and Jeppsson's run in BSM1."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clearwell.models.sludge import catalogue, indices
from clearwell.models.sludge.asm1 import ASM1
from clearwell.models.sludge.asm3 import ASM3
from clearwell.models.sludge.dynamic import simulate
from clearwell.models.sludge.influent import scheduled
from clearwell.models.sludge.kinetics import total
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.file import parse_plant, read_plant
from clearwell.processes.activated_sludge.simulate.simulation import plan_simulation, run_simulation
from tests.sludge_support import sludge_text

EXAMPLE = Path(__file__).parents[3] / "examples" / "bsm1-asm3" / "plant.toml"
OWN = replace(ASM1, name="asm3")


def test_the_matrix_is_the_reference(published):
    table = pd.read_csv(published / "asm3_stoichiometry.csv", index_col=0)
    solids = ASM3.contents(ASM3.defaults)["TSS"]
    rows = [row | {"X_SS": total(row, solids)} for row in ASM3.stoichiometry(ASM3.defaults)]
    found = [[row.get(name, 0.0) for name in table.columns] for row in rows]
    assert np.array(found) == pytest.approx(table.to_numpy(), abs=1e-8)
    assert ASM3.nitrifiers == ("X_A",)


def test_the_steady_state_is_that_of_another_implementation(published):
    table = pd.read_csv(published / "asm3_bsm1_steady_state.csv", index_col=0)
    steady = steady_state(read_plant(EXAMPLE).flowsheet)
    for place, column in table.rename(index={"X_SS": "TSS"}).items():
        found = {name: steady[f"{place.replace('_', '')} {name}"] for name in column.index}
        assert found == pytest.approx(column.to_dict(), rel=1e-4)


# The flow-weighted effluent means of the reference run's last week.
MEANS = {"S_O2": 3.181, "S_S": 0.21161, "S_NH4": 2.4749, "S_N2": 20.8875, "S_NOX": 13.8331}
MEANS |= {"S_ALK": 3.9352, "X_I": 5.8595, "X_S": 1.0749, "X_H": 6.9644, "X_STO": 1.4507}
MEANS |= {"X_A": 0.52371, "TSS": 12.8258, "TKN": 3.4656, "TN": 17.2986, "COD": 46.0848}


def test_the_effluent_means_are_those_of_the_reference_run(published):
    plan = plan_simulation(read_plant(EXAMPLE), published / "bsm1_influent_dry.csv", [])
    assert plan.table_warnings == []
    window = run_simulation(plan).window
    means, scores = indices.effluent_means(window), indices.indices(window)
    assert {name: means[name] for name in MEANS} == pytest.approx(MEANS, rel=0.005)
    assert [scores["SP"], scores["OCI"]] == pytest.approx([2364.56, 16716.56], rel=0.005)


def test_the_settler_conserves_each_particulate():
    flowsheet = read_plant(EXAMPLE).flowsheet
    # A storm of inert solids, which changes the make-up of the settler's feed within hours.
    storm = {"influent X_I": np.linspace(50, 3000, 361), "influent Q": 40000}
    schedule = scheduled(flowsheet, np.arange(361) / 1440, storm)
    run = simulate(flowsheet, steady_state(flowsheet).state, schedule)
    assert all(abs(balance.relative_gap) < 1e-4 for balance in indices.balances(run).values())


def test_it_reads_a_table_of_asm1s_components(tmp_path):
    (path := tmp_path / "in.csv").write_text(
        "time,SS,X_BH,X_BA,X_P,S_O,S_NO,SNH,S_ND,X_ND\n0,1,2,3,0,4,5,6,7,8\n1,1,2,3,9,4,5,6,7,8\n"
    )
    plant = read_plant(EXAMPLE)
    plan = plan_simulation(plant, path, [])
    row = dict(zip(plant.flowsheet.layout.settings, plan.influent.schedule.rows[0], strict=True))
    names = "S_S", "X_H", "X_A", "S_O2", "S_NOX", "S_NH4", "X_I"
    assert [row[f"influent {name}"] for name in names] == [1, 2, 3, 4, 5, 6, 51.2]
    (warning,) = plan.table_warnings
    assert 'Left out "X_P"' in warning


def test_an_influent_can_be_given_by_measurements():
    text = sludge_text().replace('"asm1"', '"asm3"').replace("COD =", 'TSS = "200 mg/L", COD =')
    water = parse_plant(text).flowsheet.influent
    assert sum(water[name] for name in ("S_I", "S_S", "X_I", "X_S", "X_H")) == pytest.approx(380)
    assert 0.75 * (water["X_I"] + water["X_S"]) + 0.9 * water["X_H"] == pytest.approx(200)
    assert water["S_NH4"] == pytest.approx(30)


def test_a_users_own_model_of_that_name_comes_first(tmp_path, monkeypatch):
    assert catalogue.model_named("asm3") is ASM3
    with monkeypatch.context() as registered:
        registered.setattr(catalogue, "_MODELS", dict(catalogue._MODELS))
        catalogue.register(OWN)
        assert catalogue.model_named("asm3") is OWN
    (package := tmp_path / "mine-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[clearwell.sludge_models]\nasm3 = my_models:OWN\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "my_models", sys.modules[__name__])
    assert catalogue.model_named("asm3") is OWN
