import json

import numpy as np
import pytest

from clearwell.models.sludge.dynamic import simulate
from clearwell.models.sludge.influent import scheduled
from clearwell.models.sludge.steady import steady_state
from tests.models.sludge import plants

WORKS = plants.works_of(plants.table("a2o"))


def test_steady_state(published):
    values = json.loads((published / "asm2d_a2o.json").read_text())["steady_state"]
    steady = steady_state(WORKS)
    for name, along in values["tanks"].items():
        found = [steady[f"{tank} {name}"] for tank in WORKS.layout.tanks]
        assert found == pytest.approx(along, rel=1e-6, abs=1e-9)
    layers = [steady[f"layer{number} TSS"] for number in range(1, 11)]
    assert layers == pytest.approx(values["settler_TSS_top_to_bottom"], rel=1e-6)


def test_dry_fortnight(published):
    schedule = scheduled(WORKS, *plants.weather(published / "asm2d_a2o_influent.csv"))
    run = simulate(WORKS, steady_state(WORKS).state, schedule)
    hourly = plants.read(published / "asm2d_a2o_trajectory.csv")
    for quantity, name in {
        "NH4-N": "S_NH4",
        "NO3-N": "S_NO3",
        "PO4-P": "S_PO4",
        "TSS": "TSS",
    }.items():
        error = np.abs(run[f"effluent {name}"][::4] - hourly[f"effluent {name}"]).max()
        assert error < plants.TARGETS[quantity]
