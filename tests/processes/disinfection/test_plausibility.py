"""What a plant file implies, and the slips of unit that it is objected to for."""

from math import inf, nan
from pathlib import Path

import pytest

from clearwell.plant.file import load_plant
from clearwell.processes.disinfection.virtual.demo import __file__ as demo_module

DEMO = Path(demo_module).with_suffix(".toml").read_text()
EXAMPLES = Path(__file__).parents[3] / "examples"
VOLUME, FLOOR = 'volume = "5000 m3"', 'floor = "0.3 mg/L"'


@pytest.fixture
def demo(tmp_path):
    def load(*changes):
        text = DEMO
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "plant.toml").write_text(text)
        return load_plant(tmp_path / "plant.toml")

    return load


def test_a_sound_file_says_what_it_implies(demo):
    plant = demo()
    assert plant.implications(1000) == [
        "The floor is 0.3 mg/L.",
        "chlorine_dose may be set from 0.6 to 3.5 mg/L.",
        "The residence time is 5 h: 5,000 m3 at the usual 1,000 m3/h. The horizon is 4 h.",
        "The water must have 0.5 log of Giardia and 2 log of viruses.",
        "t10 is the stated 0.43 of 5,000 m3 over flow, with the basin taken as always that full.",
    ]
    for unknown in (None, 0, -1, nan, inf):
        assert plant.implications(unknown)[2].endswith("horizon of 4 h at 1,250 m3/h.")
        assert plant.objections(unknown) == []
    assert plant.objections(1250) == []
    assert plant.bar_to_automatic == ""


@pytest.mark.parametrize(
    ("old", "new", "start"),
    [
        (FLOOR, 'floor = "0.3 ug/L"', "limits.floor: 0.0003 mg/L is too little"),
        (FLOOR, 'floor = "300 mg/L"', "limits.floor: 300 mg/L is far more"),
        (FLOOR, f'{FLOOR}\nceiling = "1000 mg/L"', "limits.ceiling: 1,000 mg/L"),
        (VOLUME, 'volume = "5000 ML"', "disinfection.volume: no contact tank is as large"),
        (VOLUME, 'volume = "5 L"', "disinfection.volume: no contact tank is as small"),
        ('"dose", unit = "mg/L"', '"dose", unit = "ug/L"', "actuators.chlorine_dose.range"),
    ],
)
def test_an_impossible_size_loads_but_bars_automatic(demo, old, new, start):
    plant = demo((old, new))
    (objection,) = plant.objections()
    assert objection.startswith(start)
    assert objection in plant.bar_to_automatic


@pytest.mark.parametrize(("unit", "time"), [("m3/d", "4 days"), ("gpm", "17.6 h"), ("m3/s", "4 s")])
def test_a_slip_in_the_flows_unit_is_named(demo, unit, time):
    plant = demo(('"m3/h"', f'"{unit}"'))
    flow = plant.signals["flow"].to_internal(1250)
    assert plant.objections(flow) == [objection := plant.flow_objection(flow)]
    assert f"is {time}," in objection
    assert f"in m3/h, not {unit}, it would be 4 h" in objection
    assert plant.bar_to_automatic == ""


def test_a_stated_residence_time_is_judged_and_judges_the_flow(demo):
    assert "169 days" in demo((VOLUME, 'residence_time = "169 d"')).objections()[0]
    plant = demo((VOLUME, f'{VOLUME}\nresidence_time = "4 h"'), ('"m3/h"', '"L/s"'))
    assert "far from the stated 4 h; with the flow in m3/h" in plant.flow_objection(1250 * 3.6)
    assert plant.objections(1250) == []


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*/plant.toml")), ids=lambda f: f.parent.name)
def test_no_example_is_objected_to(file):
    if 'kind = "disinfection"' in file.read_text():
        flows = {"denver-paa": 9000, "simulated-waterworks": 1250}
        assert load_plant(file).objections(flows.get(file.parent.name)) == []
