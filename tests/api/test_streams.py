import grpc
from grpc import StatusCode

from clearwell.v1 import api_pb2 as api
from clearwell.v1 import questions_pb2 as questions
from clearwell.v1.api_pb2_grpc import ClearwellServiceStub
from tests.api.stand_in import PLANT, answer, forecast, refusal, until

WORKS = api.StreamForecastsRequest(plant="works")


def steps(stream, count):
    return [next(stream).forecast.step for _ in range(count)]


def test_the_newest_comes_first_then_each_once_in_order(start):
    live = start([PLANT, PLANT.model_copy(update={"id": "other"})])
    streams = [live.stub.StreamForecasts(WORKS, timeout=10) for _ in range(2)]
    assert [steps(stream, 1) for stream in streams] == [[7], [7]]
    live.services.publish(forecast(50, plant="other"), *map(forecast, [7, 8, 8, 6, 9, 8, 10]))
    assert [steps(stream, 3) for stream in streams] == [[8, 9, 10]] * 2


def test_none_is_lost_while_the_newest_is_fetched(start):
    live = start()

    def late(question):
        live.services.publish(forecast(7), forecast(8))
        return answer(question)

    live.services.reply = late
    assert steps(live.stub.StreamForecasts(WORKS, timeout=10), 2) == [7, 8]


def test_a_stream_waits_for_a_first_forecast(start):
    live = start()
    live.services.reply = lambda _: questions.Answer(refusal=questions.REFUSAL_TOO_EARLY)
    stream = live.stub.StreamForecasts(WORKS, timeout=10)
    stream.initial_metadata()
    live.services.publish(forecast(1))
    assert steps(stream, 1) == [1]


def test_a_slow_client_is_cut_off_and_holds_up_nobody(start):
    live = start(backlog=5)
    # Otherwise the client's own library would take in many megabytes.
    with grpc.insecure_channel(live.address, [("grpc.http2.bdp_probe", 0)]) as channel:
        slow = ClearwellServiceStub(channel).StreamForecasts(WORKS, timeout=20)
        quick = live.stub.StreamForecasts(WORKS, timeout=20)
        assert steps(slow, 1) == steps(quick, 1) == [7]
        for step in range(8, 48):
            live.services.publish(forecast(step, unusable=["x" * 300_000]))
            assert steps(quick, 1) == [step]
        assert refusal(steps, slow, 40).code() is StatusCode.RESOURCE_EXHAUSTED


def test_streams_have_their_own_limit_and_leave_room_for_calls(start):
    live = start(streams=100, calls=1)
    streams = [live.stub.StreamForecasts(WORKS, timeout=20) for _ in range(100)]
    assert [steps(stream, 1) for stream in streams] == [[7]] * 100
    assert refusal(next, live.stub.StreamForecasts(WORKS)).code() is StatusCode.RESOURCE_EXHAUSTED
    assert live.stub.GetForecast(api.GetForecastRequest(plant="works")).forecast.step == 7
    streams[0].cancel()
    assert until(
        lambda: live.stub.StreamForecasts(WORKS, timeout=0.3).code().name != "RESOURCE_EXHAUSTED"
    )


def test_stopping_ends_streams_and_lets_calls_finish(start):
    live = start()
    stream = live.stub.StreamForecasts(WORKS, timeout=10)
    assert steps(stream, 1) == [7]
    live.services.reply = None
    call = live.stub.GetForecast.future(api.GetForecastRequest(plant="works"))
    until(lambda: len(live.services.asked) == 2)
    live.stop.set()
    ending = refusal(next, stream)
    assert (ending.code(), ending.details()) == (StatusCode.UNAVAILABLE, "the API is shutting down")
    assert live.api.problem == "shutting down"
    assert not live.ended.done()
    live.services.answer(live.services.asked[1][1], questions.Answer(forecast=forecast(8)))
    assert call.result().forecast.step == 8
    live.ended.result(timeout=5)
