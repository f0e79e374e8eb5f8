import os
import re
import subprocess
import sys
from math import inf, nan
from pathlib import Path

import pytest
from grpc import StatusCode
from prometheus_client import REGISTRY

from clearwell.runtime import topics, wall
from clearwell.v1 import api_pb2 as api
from clearwell.v1 import questions_pb2 as questions
from tests.api.stand_in import TOKEN, forecast, refusal, until

WORKS = api.GetForecastRequest(plant="works")
BEARER = [("authorization", f"Bearer {TOKEN}")]


def sample(**changes):
    results = [{"analyte": "Fe", "value": 0.0}]
    usual = {"plant": "works", "sampled": {"seconds": 1000}, "results": results}
    return api.SubmitLabSampleRequest(**usual | changes)


def counted(method, code):
    labels = {"method": method, "code": code}
    return REGISTRY.get_sample_value("clearwell_api_calls_total", labels) or 0


def test_the_forecast_comes_from_the_corrector(start):
    live, before = start(), counted("GetForecast", "OK")
    got = live.stub.GetForecast(WORKS).forecast
    assert (got.step, got.value, got.HasField("stamp")) == (7, 0.8, False)
    assert [topic for topic, _ in live.services.asked] == ["clearwell/v1/works/ask-corrector"]
    assert counted("GetForecast", "OK") == before + 1


def test_what_if_goes_to_the_twin_and_zero_is_a_dose(start):
    live = start()
    got = live.stub.WhatIf(api.WhatIfRequest(plant="works", dose=0))
    assert (got.baseline.value, got.scenario.value, got.settled) == (0.8, 1.1, 1.3)
    live.services.reply = lambda _: questions.Answer(forecast=forecast(7), scenario=forecast(7))
    got = live.stub.WhatIf(api.WhatIfRequest(plant="works", water=[{"name": "Fe", "value": 1}]))
    assert not got.HasField("settled")
    (topic, dosed), (_, watered) = live.services.asked
    assert topic == "clearwell/v1/works/ask-twin"
    assert dosed.scenario == questions.Scenario(dose=0)
    assert watered.scenario == questions.Scenario(water=[{"name": "Fe", "value": 1}])


def test_a_sample_goes_to_the_gateway_reported_now_by_default(start):
    live = start()
    results = [{"analyte": "NH3-N", "value": 0.01, "below_detection": True}]
    reported = live.stub.SubmitLabSample(sample(results=results), metadata=BEARER).reported
    [(topic, question)] = live.services.asked
    [result] = question.submit.lab_results
    assert (topic, question.submit.plant) == ("clearwell/v1/works/ask-gateway", "works")
    assert (result.analyte, result.value, result.below_detection) == ("NH3-N", 0.01, True)
    assert (result.sampled.seconds, result.reported) == (1000, reported)
    assert wall.seconds(reported) == pytest.approx(wall.now(), abs=5)


@pytest.mark.parametrize("token", [TOKEN, None])
def test_a_sample_needs_the_token(start, token):
    live = start(token=token)
    wrong = ["", "Bearer ", "Bearer None", f"Bearer {TOKEN}x", f"Basic {TOKEN}", TOKEN]
    for metadata in [[], *([("authorization", text)] for text in wrong)]:
        error = refusal(live.stub.SubmitLabSample, sample(), metadata=metadata)
        assert error.code() is StatusCode.UNAUTHENTICATED
    assert live.services.asked == []


def test_bad_requests_never_reach_the_broker(start):
    live = start()
    stub, iron = live.stub, {"name": "Fe", "value": 1}
    for plant in ["other", "+", "#", "works/run", "é" * 9000]:
        error = refusal(stub.GetForecast, api.GetForecastRequest(plant=plant))
        assert error.code() is StatusCode.NOT_FOUND
    scenarios = [{}, {"dose": nan}, {"dose": -1}, {"dose": inf}, {"water": [iron, iron]}]
    scenarios += [
        {"water": [each]} for each in [{"name": "Fe"}, {"value": 1}, iron | {"value": nan}]
    ]
    samples = [
        sample(results=[]),
        sample(results=[{"analyte": "Fe"}]),
        sample(results=[{"analyte": "Fe", "value": -1}]),
        sample(sampled=None),
        sample(sampled={"seconds": -(2**60)}),
        sample(sampled=wall.timestamp(wall.now() + 3600)),
        sample(reported={"seconds": 999}),
    ]
    errors = [
        refusal(stub.GetForecast, api.GetForecastRequest()),
        refusal(live.channel.unary_unary("/clearwell.v1.ClearwellService/WhatIf"), b"\xff"),
        *(refusal(stub.WhatIf, api.WhatIfRequest(plant="works", **each)) for each in scenarios),
        *(refusal(stub.SubmitLabSample, each, metadata=BEARER) for each in samples),
    ]
    assert [error.code() for error in errors] == [StatusCode.INVALID_ARGUMENT] * len(errors)
    assert live.services.asked == []


def test_refusals_become_status_codes(start):
    live = start()
    for why, code in {
        questions.REFUSAL_INVALID: StatusCode.INVALID_ARGUMENT,
        questions.REFUSAL_TOO_EARLY: StatusCode.FAILED_PRECONDITION,
        questions.REFUSAL_FULL: StatusCode.RESOURCE_EXHAUSTED,
        questions.REFUSAL_FAILED: StatusCode.INTERNAL,
    }.items():
        live.services.reply = lambda _, why=why: questions.Answer(refusal=why, reason="because")
        error = refusal(live.stub.GetForecast, WORKS)
        assert (error.code(), error.details()) == (code, "because")


def test_deadlines_are_passed_on_with_a_default_and_a_cap(start):
    live = start(default_seconds=20, most_seconds=40)
    for timeout, expected in [(None, 20), (30, 30), (1000, 40)]:
        live.stub.GetForecast(WORKS, timeout=timeout)
        deadline = wall.seconds(live.services.asked[-1][1].deadline)
        assert deadline - wall.now() == pytest.approx(expected, abs=3)


def test_an_unanswered_call_ends_at_the_default_deadline(start):
    live = start(default_seconds=0.2)
    live.services.reply = None
    error = refusal(live.stub.GetForecast, WORKS)
    assert error.code() is StatusCode.DEADLINE_EXCEEDED
    assert "corrector" in error.details()


def test_answers_are_matched_by_id_and_a_repeat_is_harmless(start):
    live = start()
    live.services.reply = None
    calls = [live.stub.WhatIf.future(api.WhatIfRequest(plant="works", dose=d)) for d in (1, 2)]
    until(lambda: len(live.services.asked) == 2)
    for _, question in 2 * live.services.asked[::-1]:
        live.services.answer(question, questions.Answer(settled=question.scenario.dose))
    assert [call.result().settled for call in calls] == [1, 2]


def test_a_cancelled_call_gives_up_its_place(start):
    live, before = start(calls=1), counted("GetForecast", "CANCELLED")
    live.services.reply = None
    call = live.stub.GetForecast.future(WORKS)
    until(lambda: live.services.asked)
    assert refusal(live.status).code() is StatusCode.RESOURCE_EXHAUSTED
    call.cancel()
    until(lambda: counted("GetForecast", "CANCELLED") == before + 1)
    assert live.status().plants


def test_a_silent_service_is_unavailable_and_the_others_still_answer(start):
    live = start(silent_seconds=0.8)
    live.services.running, live.services.reply = ["gateway", "twin"], None
    error = refusal(live.stub.WhatIf, api.WhatIfRequest(plant="works", dose=1))
    assert (error.code(), error.details()) == (
        StatusCode.UNAVAILABLE,
        "no running corrector holds works",
    )
    live.services.reply = lambda _: questions.Answer()
    assert live.stub.SubmitLabSample(sample(), metadata=BEARER).HasField("reported")


def test_malformed_messages_are_counted_acknowledged_and_skipped(start):
    live = start()
    paths = [topics.ANSWER.path("works"), "clearwell/v1/works/forecast", topics.status_path("twin")]
    for path in 110 * paths:  # more than the broker sends without acknowledgement
        assert live.services.link.publish(path, b"\xff")
    live.services.link.publish(paths[1], forecast(9, plant="other").SerializeToString())
    live.services.publish(forecast(10**9))
    assert live.stub.GetForecast(WORKS).forecast.step == 7
    status = live.status()
    assert (status.replicas[-1].set_aside, status.plants[0].forecast.step) == (332, 7)


def test_the_documented_client(start):
    page = (Path(__file__).parents[2] / "docs/api.md").read_text()
    [code] = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(code.splitlines()) <= 10
    environment = os.environ | {"CLEARWELL_API": start().address, "PLANT": WORKS.plant}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert "0.80" in output
    assert "1.10" in output
