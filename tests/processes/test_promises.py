"""What must hold for every registered kind: no look-ahead, resumption, and redelivery.

tests/replay/test_promises.py goes further with one kind, on a run long enough to train a network.
"""

import dataclasses
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import clearwell
from clearwell.interface.records import as_records
from clearwell.plant import registry
from clearwell.replay.feed import feed
from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.training_pb2 import Correction, Example
from tests.processes.reservoir import EXAMPLE, reservoir_export
from tests.sludge_support import sludge_plant, sludge_records
from tests.support import hourly, listening, saved, signal_plant, waterworks

pytestmark = pytest.mark.usefixtures("added_kind")

EXAMPLES = Path(__file__).parents[2] / "examples"
KINDS = [*registry.BUILT_IN, "reservoir"]
LAST = 10  # steps after the cut
SEEKING = """
returned = { measures = "return Q", unit = "m3/d" }
blowers = { measures = "blower power", unit = "kW" }
pumps = { measures = "pump power", unit = "kW" }
[actuators.returned]
range = [5000, 20000]
max_change = 2000
[prices]
energy = 0.15
"""


def _example(name, steps):
    plant = clearwell.load_plant(EXAMPLES / name / "plant.toml")
    return plant, clearwell.read_tables(plant, EXAMPLES / name / "records.csv").iloc[:steps]


SAMPLES = {
    "disinfection": lambda: waterworks(100),
    "activated-sludge": lambda: (plant := sludge_plant(SEEKING), sludge_records(plant, 100)),
    "settling": lambda: _example("primary-settler", 150),
    "turbidity": lambda: _example("coagulation", 150),
    "signal": lambda: (
        signal_plant("y = { ceiling = 7 }", forecast='["x", "y"]'),
        hourly(*5 + np.cumsum(np.random.default_rng(0).normal(0, 0.2, (2, 150)), axis=1)),
    ),
    "reservoir": lambda: (clearwell.load_plant(EXAMPLE / "plant.toml"), reservoir_export(100)),
}


@cache
def sample(kind):
    """A plant of this kind, and records of it with a short gap."""
    plant, tables = SAMPLES[kind]()
    records = as_records(plant, tables)
    values = records.values.copy()
    values[-LAST - 5 : -LAST - 3] = np.nan
    return plant, dataclasses.replace(records, values=values)


@cache
def unbroken(kind):
    """What each step of one run published, and the checkpoints taken before some of the steps."""
    plant, records = sample(kind)
    pipeline, *heard = listening(plant, Forecast, Setpoint, Prediction)
    steps, published, checkpoints = list(feed(plant, records)), [], {}
    for number, messages in enumerate(steps):
        if number in (0, 7, len(steps) - LAST - 4, len(steps) - LAST):
            checkpoints[number] = pipeline.snapshot()
        pipeline.send(*messages)
        published.append(_taken(heard))
    forecasts, setpoints, predictions = published[-LAST]
    assert forecasts[0].HasField("value")
    assert len(forecasts[0].paths) == len(plant.targets)
    assert predictions[0].HasField("value") or kind == "signal", "its own model must be at work"
    assert len(setpoints) == plant.has_controller
    return published, checkpoints


def _taken(heard):
    taken = [list(messages) for messages in heard]
    for messages in heard:
        messages.clear()
    return taken


def test_every_registered_kind_is_tried():
    assert registry.kinds().keys() - {"broken"} == SAMPLES.keys() == set(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_changing_later_records_changes_no_earlier_forecast_or_advice(kind):
    plant, records = sample(kind)
    cut = records.times[-LAST]
    values = records.values.copy()
    values[1 - LAST :] *= np.random.default_rng(0).uniform(1.02, 1.05, values[1 - LAST :].shape)
    lab = [dataclasses.replace(r, value=9.0) if r.reported > cut else r for r in records.lab]
    outlook = [dataclasses.replace(e, value=1.0) if e.issued > cut else e for e in records.outlook]
    changed = dataclasses.replace(records, values=values, lab=tuple(lab), outlook=tuple(outlook))
    steps = list(feed(plant, changed))
    # Every lab result and outlook is handed over at the very start, and must be held back.
    for readings, _ in steps[1:]:
        steps[0][0].lab_results.extend(readings.lab_results)
        steps[0][0].expectations.extend(readings.expectations)
        readings.ClearField("lab_results")
        readings.ClearField("expectations")
    pipeline, *heard = listening(plant, Forecast, Setpoint, Prediction)
    published = []
    for messages in steps:
        pipeline.send(*messages)
        published.append(_taken(heard))
    expected, _ = unbroken(kind)
    assert published[: 1 - LAST] == expected[: 1 - LAST]
    assert published[1 - LAST][0] != expected[1 - LAST][0]


@pytest.mark.parametrize("kind", KINDS)
def test_resuming_from_a_checkpoint_equals_an_unbroken_run(kind):
    (plant, records), (expected, checkpoints) = sample(kind), unbroken(kind)
    steps = list(feed(plant, records))
    for first, checkpoint in checkpoints.items():
        pipeline, *heard = listening(plant, Forecast, Setpoint, Prediction)
        pipeline.restore(checkpoint)
        for number in range(first, first + LAST):
            pipeline.send(*steps[number])
            assert _taken(heard) == expected[number]


@pytest.mark.parametrize("kind", KINDS)
def test_delivering_every_message_again_changes_nothing(kind):
    (plant, records), (expected, _) = sample(kind), unbroken(kind)
    inner = Frame, Estimate, Prediction, Example, Correction
    pipeline, forecasts, setpoints, *heard = listening(plant, Forecast, Setpoint, *inner)
    for number, (readings, tick) in enumerate(feed(plant, records)):
        pipeline.send(readings, readings, tick, tick)
        pipeline.send(*(messages[i] for messages in heard if messages for i in (0, -1)))
        new_forecasts, new_setpoints = _taken([forecasts, setpoints])
        assert [new_forecasts, new_setpoints] == expected[number][:2]
        pipeline.send(*new_forecasts, *new_setpoints)
        assert _taken([forecasts, setpoints]) == [new_forecasts, new_setpoints]  # and no more


@pytest.mark.parametrize("kind", KINDS)
def test_its_report_is_written_with_every_chart_that_it_has_a_place_for(kind):
    plant, records = sample(kind)
    first = dataclasses.replace(records, times=records.times[:30], values=records.values[:30])
    page = saved(clearwell.backtest(plant, first))["report.html"]
    places = re.findall(r'<div id="([a-z0-9-]+)-chart"', page)
    assert "forecast" in places
    assert [name for name in places if f'"{name}": {{"data"' not in page] == []
