"""Scenarios, through the twin and the corrector."""

import numpy as np
import pytest

from clearwell.corrector.service import Corrector
from clearwell.errors import InputError
from clearwell.runtime.checkpoint import snapshot
from clearwell.runtime.service import TooEarlyError
from clearwell.twin.service import TwinService
from clearwell.v1.forecast_pb2 import Estimate
from clearwell.v1.questions_pb2 import Question
from tests.support import run, small_plant, waterworks


@pytest.fixture(scope="module")
def works():
    plant, records = waterworks(150)
    twin, corrector = TwinService(plant), Corrector(plant)
    for estimate in run(plant, records, Estimate):
        corrector.handle(twin.handle(estimate)[0])
    return plant, twin, corrector, records.values[-1, 1]


def ask(works, **scenario):
    _, twin, corrector, _ = works
    return corrector.answer(twin.answer(Question(scenario=scenario)))


def test_the_present_dose_changes_nothing(works):
    answer = ask(works, dose=works[3])
    latest = works[2].answer(Question(latest=True)).forecast
    assert len(latest.paths) == 1
    latest.ClearField("paths")
    assert answer.scenario == answer.forecast == latest


def test_more_dose_leaves_more_and_takes_time_to_arrive(works):
    answers = [ask(works, dose=works[3] + more) for more in (-1.0, -0.3, 0.0, 0.3, 1.0)]
    soon, settled = np.array([(a.scenario.value, a.settled) for a in answers]).T
    assert (np.diff(soon) > 0).all()
    assert (np.diff(settled) > np.diff(soon)).all()


def test_ammonia_in_the_raw_water_lowers_the_residual(works):
    answer = ask(works, water=[{"name": "NH3-N", "value": 0.2}])
    assert answer.settled < answer.scenario.value < answer.forecast.value


def test_asking_changes_no_state(works):
    plant, twin, corrector, _ = works
    before = snapshot(plant, twin), snapshot(plant, corrector)
    ask(works, dose=5.0)
    assert (snapshot(plant, twin), snapshot(plant, corrector)) == before


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ({"dose": 99.0}, "dose must be from 0 to 15"),
        ({"dose": float("nan")}, "dose must be"),
        ({"water": [{"name": "Pb", "value": 1}]}, "'Pb': the plant's breakpoint model takes As"),
        ({"water": [{"name": "Fe", "value": 1}] * 2}, "each analyte once"),
    ],
)
def test_what_the_model_cannot_answer_is_refused(works, scenario, cause):
    with pytest.raises(InputError, match=cause):
        ask(works, **scenario)


@pytest.mark.parametrize("service", [TwinService, Corrector])
def test_before_the_first_step_it_is_too_early(service):
    with pytest.raises(TooEarlyError):
        service(small_plant()).answer(Question(scenario={"dose": 2.0}))
