"""The sludge twin on the measured records of Tilburg, against the figures of its example."""

import tomllib
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

import clearwell
from benchmarks.forecasts import RECORDS, tables_of
from clearwell.corrector.service import Corrector
from clearwell.corrector.trainer import Trainer
from clearwell.estimator.service import Estimator
from clearwell.gateway.service import Gateway
from clearwell.replay.feed import feed, steps_of
from clearwell.replay.pipeline import Pipeline
from clearwell.replay.trace import Trace, forecast_logs
from clearwell.tables.read import read_records
from clearwell.twin.service import TwinService
from clearwell.v1.alarms_pb2 import ALARM_EVENT_RAISED
from clearwell.v1.forecast_pb2 import Estimate, Prediction
from tests.test_examples import EXAMPLES, check_the_published_figures

pytestmark = pytest.mark.slow

FOLDER = EXAMPLES / "tilburg"
CUT = RECORDS["tilburg"].score_from


def seconds(day):
    return datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()


def test_the_replay_forecasts_finds_the_drift_and_estimates_without_the_probes(shared_data):
    plant = clearwell.load_plant(FOLDER / "plant.toml")
    records = read_records(plant, tables_of("tilburg", shared_data))
    steps, pipeline = steps_of(plant, records), Pipeline(plant)
    trace, dead = Trace(plant, steps, pipeline), Pipeline(plant, services=(Gateway, Estimator))
    frames, virtual = [], {}
    pipeline.listen(Prediction, lambda made: frames.append(made.frame))
    dead.listen(Estimate, lambda made: virtual.update({made.frame.step: made.estimates[0]}))
    cut = plant.clock.index(seconds(CUT)) - 1  # the last step with the probes
    lost = (records.times > plant.clock.end(cut))[:, None] & (np.arange(len(plant.signals)) < 2)
    without = replace(records, values=np.where(lost, np.nan, records.values))
    for step, whole, rest in zip(steps, feed(plant, records), feed(plant, without), strict=True):
        pipeline.send(*whole)
        if step == cut:
            dead.restore(
                {n: s for n, s in pipeline.snapshot().items() if n in ("gateway", "estimator")}
            )
        if step > cut:
            dead.send(*rest)
    scores = check_the_published_figures("tilburg", trace)

    # The aim is 5% better than learning alone. It is 2.4%, and must not slip back to nothing.
    alone = plant.ablated("off")
    learning = Pipeline(alone, services=(Estimator, TwinService, Corrector, Trainer))
    log = forecast_logs(alone, steps, learning)["NH4"]
    learning.send(*frames)
    errors = np.abs(log.forecast - trace.at_horizon(trace.measured))[scores.rows]
    assert scores.overall.errors["twin"].mae < 0.99 * errors.mean()

    measured = trace.measured[cut + 1 - steps.start :]
    ends = np.array([(e.value, e.low, e.high) for e in virtual.values()])[~np.isnan(measured)]
    measured = measured[~np.isnan(measured)]
    assert len(measured) == 892
    assert np.abs(ends[:, 0] - measured).mean() <= 0.90
    assert 0.85 <= np.mean((ends[:, 1] <= measured) & (measured <= ends[:, 2])) <= 0.95

    # The lowest readings of DO_3 climb from 0.1 mg/L in June to 1.8, and fall back on 15 October.
    drifts = [a for a in trace.alarms if a.name == "analyser_drift"]
    assert {alarm.signal for alarm in drifts} == {"DO_3"}
    raised = [alarm.raised.seconds for alarm in drifts if alarm.event == ALARM_EVENT_RAISED]
    assert seconds("2021-07-01") < raised[0] < seconds("2021-09-01")
    assert seconds("2021-10-15") < drifts[-1].cleared.seconds < seconds("2021-11-01")


def test_the_examples_parameters_are_those_that_the_records_before_the_cut_give(shared_data):
    plant = clearwell.load_plant(FOLDER / "plant.toml", FOLDER / "default-parameters.toml")
    result = clearwell.calibrate(plant, tables_of("tilburg", shared_data), until=CUT)
    published = tomllib.loads((FOLDER / "parameters.toml").read_text("utf-8"))["values"]
    assert result.values == pytest.approx(published, rel=0.1)
