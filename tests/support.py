"""Small plants and records for the tests."""

import dataclasses
import re
from functools import cache
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.dosing import floor_alone
from clearwell import BacktestResult
from clearwell.plant.file import parse_plant
from clearwell.processes.disinfection.virtual.demo import demo_files
from clearwell.replay.feed import feed
from clearwell.replay.pipeline import Pipeline
from clearwell.tables.read import read_records
from clearwell.tables.records import Records
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.frame_pb2 import QUALITY_GOOD, QUALITY_MISSING, Frame

HOUR = 3600
START = 1_735_689_600  # 2025-01-01 00:00 UTC


def plant_text(extra="", *, step="1 h", horizon="4 h", zone="UTC", residual="", head=""):
    """A dose and a residual. `extra` carries on inside [signals]."""
    return f"""
format = 1
id = "works"
kind = "disinfection"
time_zone = "{zone}"
step = "{step}"
horizon = "{horizon}"
{head}
[signals]
residual = {{ role = "residual", unit = "mg/L"{residual} }}
dose = {{ role = "dose", unit = "mg/L" }}
{extra}
"""


def small_plant(extra="", **settings):
    return parse_plant(plant_text(extra, **settings))


def signal_text(extra="", *, x="", horizon="4 h", step="1 h", forecast='"x"'):
    """A plant that forecasts x, whose keys are `x`. `extra` carries on inside [signals]."""
    return f"""
format = 1
id = "meter"
kind = "signal"
time_zone = "UTC"
step = "{step}"
horizon = "{horizon}"
forecast = {forecast}
[signals]
x = {{ {x} }}
{extra}
"""


def signal_plant(extra="", **settings):
    return parse_plant(signal_text(extra, **settings))


def hourly(*columns, **rest):
    """Records with one column per signal, from START."""
    values = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    return Records(times=START + HOUR * np.arange(len(values)), values=values, **rest)


def frame(plant, step, lab=(), outlook=(), **values):
    samples = [
        {"signal": name, "value": values[name], "quality": QUALITY_GOOD}
        if name in values
        else {"signal": name, "quality": QUALITY_MISSING}
        for name in plant.signals
    ]
    time = {"seconds": plant.clock.end(step)}
    return Frame(
        plant=plant.id, step=step, time=time, samples=samples, lab_results=lab, outlook=outlook
    )


@cache
def _demo():
    texts = demo_files()
    with TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in texts if name.endswith(".csv")]
        for path in paths:
            path.write_text(texts[path.name])
        return texts["plant.toml"], read_records(parse_plant(texts["plant.toml"]), paths)


def waterworks(steps, edit=lambda text: text, advised=True, ranked=False):
    """The demo's plant, with its plant file changed by `edit`, and its first `steps` hours.

    Dose advice changes no forecast and doubles the kinetics' work, so it can be left out. Nor do
    the ranked limits, which are left out unless asked for.
    """
    text, records = _demo()
    text = text if ranked else floor_alone(text)
    if not advised:
        text = re.sub(r"(?s)\[actuators\..*?\n\n", "", text)
    return parse_plant(edit(text)), dataclasses.replace(
        records, times=records.times[:steps].copy(), values=records.values[:steps].copy()
    )


def listening(plant, *kinds):
    """A pipeline, and for each kind of message a list that gathers them."""
    pipeline = Pipeline(plant)
    heard = [[] for _ in kinds]
    for kind, messages in zip(kinds, heard, strict=True):
        pipeline.listen(kind, messages.append)
    return pipeline, *heard


def run(plant, records, kind=Forecast):
    """Every message of one kind that a replay publishes."""
    pipeline, heard = listening(plant, kind)
    for messages in feed(plant, records):
        pipeline.send(*messages)
    return heard


class Prelude:
    """The first steps of some records, run once for all the replays that begin with them.

    tests/replay/test_promises.py shows that going on from a checkpoint equals an unbroken run.
    """

    def __init__(self, plant, records, steps, kind=Forecast):
        self.plant, self._kind = plant, kind
        self._sent = list(islice(feed(plant, records), steps))
        pipeline, self._heard = listening(plant, kind)
        for messages in self._sent:
            pipeline.send(*messages)
        self._saved = pipeline.snapshot()

    def run(self, records):
        """As `run`, from the first step."""
        steps = feed(self.plant, records)
        assert list(islice(steps, len(self._sent))) == self._sent, "these records begin otherwise"
        pipeline, heard = listening(self.plant, self._kind)
        pipeline.restore(self._saved)
        for messages in steps:
            pipeline.send(*messages)
        return self._heard + heard


def values(forecasts, field="value"):
    return np.array([getattr(f, field) if f.HasField(field) else np.nan for f in forecasts])


def replay_outputs(trace, records, score_from):
    """A replay's summary, and the text of each file that it saves."""
    result = BacktestResult(trace, records, score_from)
    return result.summary, saved(result)


def saved(result):
    with TemporaryDirectory() as folder:
        result.save(folder)
        return {path.name: path.read_text(encoding="utf-8") for path in Path(folder).iterdir()}
