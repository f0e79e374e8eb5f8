"""What must hold of the services together, for a back-test to be evidence."""

import dataclasses

import numpy as np
import pytest

from clearwell.replay.feed import feed
from clearwell.tables.records import Expectation
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import QUALITY_RANGE, QUALITY_SPIKE, Frame
from clearwell.v1.training_pb2 import Correction, Example
from tests.support import HOUR, listening, run, values, waterworks

STEPS = 1100  # long enough for a network to be trained and used
CUT = 1000


@pytest.fixture(scope="module")
def unbroken():
    """The forecasts of one run, and the checkpoints of some of its steps."""
    plant, records = waterworks(STEPS, advised=False)
    pipeline, forecasts, corrections = listening(plant, Forecast, Correction)
    checkpoints = {}
    for done, messages in enumerate(feed(plant, records)):
        if done in (0, 7, 90, CUT):
            checkpoints[done] = pipeline.snapshot()
        pipeline.send(*messages)
    in_use = [c for c in corrections if c.step < forecasts[CUT].step][-1]
    assert (in_use.HasField("network"), in_use.HasField("forest"), len(in_use.path)) == (
        True,
        True,
        2,
    )
    return forecasts, checkpoints


def test_changing_any_data_after_a_time_changes_no_forecast_issued_up_to_it(unbroken):
    plant, records = waterworks(STEPS, advised=False)
    cut, draw = records.times[CUT], np.random.default_rng(0)
    records.values[CUT + 1 :] *= draw.uniform(0.7, 1.3, records.values[CUT + 1 :].shape)
    changed = dataclasses.replace(
        records,
        lab=tuple(
            dataclasses.replace(r, value=9.0) if r.reported > cut else r for r in records.lab
        ),
        outlook=tuple(
            dataclasses.replace(e, value=1.0) if e.issued > cut else e for e in records.outlook
        ),
    )
    # Hand over every lab result and outlook at the very start: the gateway must hold them back.
    steps = list(feed(plant, changed))
    for readings, _ in steps[1:]:
        steps[0][0].lab_results.extend(readings.lab_results)
        steps[0][0].expectations.extend(readings.expectations)
        readings.ClearField("lab_results")
        readings.ClearField("expectations")
    pipeline, forecasts = listening(plant, Forecast)
    for messages in steps[: CUT + 2]:
        pipeline.send(*messages)
    assert forecasts[: CUT + 1] == unbroken[0][: CUT + 1]
    assert forecasts[CUT + 1] != unbroken[0][CUT + 1]


@pytest.mark.parametrize(("stop", "end"), [(0, 40), (7, 60), (90, 150), (CUT, STEPS)])
def test_stop_checkpoint_and_resume_equals_an_unbroken_run(unbroken, stop, end):
    plant, records = waterworks(STEPS, advised=False)
    pipeline, forecasts = listening(plant, Forecast)
    pipeline.restore(unbroken[1][stop])
    for messages in list(feed(plant, records))[stop:end]:
        pipeline.send(*messages)
    assert forecasts == unbroken[0][stop:end]


def test_resuming_at_every_step_equals_an_unbroken_run():
    plant, records = waterworks(130, ranked=True)
    records.values[40:50, 0] = records.values[39, 0]  # stuck
    records.values[60, 0] = 3.0  # a spike
    records.values[70:80] = np.nan
    resumed, saved = [], None
    for messages in feed(plant, records):
        pipeline, forecasts = listening(plant, Forecast)
        if saved:
            pipeline.restore(saved)
        pipeline.send(*messages)
        resumed, saved = resumed + forecasts, pipeline.snapshot()
    assert resumed == run(plant, records)


def test_delivering_every_message_again_changes_nothing(unbroken):
    plant, records = waterworks(150, advised=False)
    kinds = Frame, Estimate, Prediction, Example, Correction
    pipeline, forecasts, *heard = listening(plant, Forecast, *kinds)
    for readings, tick in feed(plant, records):
        pipeline.send(readings, readings, tick, tick)
        pipeline.send(*(messages[i] for messages in heard if messages for i in (0, -1)))
    assert forecasts == unbroken[0][:150]


@pytest.mark.parametrize(
    ("column", "first", "second", "flag"),
    [(0, 3.0, 4.5, QUALITY_SPIKE), (0, 7.0, -1.0, QUALITY_RANGE), (1, 99, 500, QUALITY_RANGE)],
)
def test_a_flagged_value_trains_nothing(unbroken, column, first, second, flag):
    outcomes, start = [], 90
    for wrong in (first, second):
        plant, records = waterworks(200, advised=False)
        records.values[[100, 140], column] = wrong
        pipeline, frames, *heard = listening(plant, Frame, Forecast, Example, Correction)
        pipeline.restore(unbroken[1][start])
        for messages in list(feed(plant, records))[start:]:
            pipeline.send(*messages)
        for step in (100 - start, 140 - start):
            assert frames[step].samples[column].quality == flag
            heard[0][step].low = heard[0][step].high = 0  # the band holds the doubted reading
            heard[0][step].ClearField("paths")  # and so does that of the path
        outcomes.append([[m.SerializeToString() for m in messages] for messages in heard])
    assert outcomes[0] == outcomes[1]


def test_it_forecasts_from_the_first_step_and_nothing_goes_negative(unbroken):
    low, value, high = (values(unbroken[0], field) for field in ("low", "value", "high"))
    assert (low >= 0).all()
    assert ((low <= value) & (value < high)).all()


def test_in_the_papers_model_more_dose_never_forecasts_less_chlorine():
    plant, records = waterworks(
        STEPS,
        lambda text: text.replace("[disinfection]", '[disinfection]\nkinetics = "simple"'),
        advised=False,
    )
    pipeline, _ = listening(plant, Forecast)
    for step, messages in enumerate(feed(plant, records)):
        if step % 157 == 0:
            saved, now, answers = pipeline.snapshot(), int(records.times[step]), []
            for dose in (0.0, 0.5, 1.5, 2.5, 5.0, 15.0):
                what_if, forecasts = listening(plant, Forecast)
                what_if.restore(saved)
                plan = dataclasses.replace(
                    records,
                    times=records.times[step : step + 1],
                    values=records.values[step : step + 1],
                    lab=(),
                    outlook=(Expectation(now, now + HOUR, "chlorine_dose", dose),),
                )
                what_if.send(*next(feed(plant, plan)))
                answers.append(forecasts[0].value)
            assert (np.diff(answers) >= 0).all()
            assert answers[-1] > answers[0]
        pipeline.send(*messages)
