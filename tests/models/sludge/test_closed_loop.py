import json

import pytest

from clearwell.models.sludge.steady import steady_state
from tests.models.sludge import plants

SECTION = plants.table("bsm1-closed-loop")
WORKS = plants.works_of(SECTION)


def test_every_published_steady_value(published):
    values = json.loads((published / "bsm1_steady_state.json").read_text())["published_closed_loop"]
    steady = steady_state(WORKS)
    for name, along in values["tanks"].items():
        assert [steady[f"{t} {name}"] for t in WORKS.layout.tanks] == pytest.approx(along, rel=1e-3)
    layers = [steady[f"layer{number} TSS"] for number in range(1, 11)]
    assert layers == pytest.approx(values["settler_TSS_top_to_bottom"], rel=1e-3)


def test_loops_hold_their_set_points_or_rest_at_a_limit():
    held = steady_state(WORKS)
    assert (held["tank5 DO"], held["tank2 NO3-N"]) == pytest.approx((2, 1))
    beyond = WORKS.changed({"oxygen setpoint": 7.9, "nitrate setpoint": 30})
    for near in (None, held.state):
        limited = steady_state(beyond, near)
        assert (limited["tank5 kla"], limited["internal Q"]) == pytest.approx((360, 92230))
