from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearwell.gateway.sources.base import MalformedError
from clearwell.gateway.sources.factory import subscribers
from clearwell.v1.control_pb2 import Write
from clearwell.v1.sparkplug_pb2 import SparkplugPayload
from tests.gateway.sources.sourcetools import NOW, rows, subscriber, values
from tests.live.plc import dosing_plant
from tests.support import HOUR, START

NODE = 'group = "G"\nnode = "N"\ntags = { residual = "cl2" }\n'
TABLE = f'{NODE}max_silence = "2 h"\n'
CL2 = {"name": "cl2", "alias": 7, "datatype": 10, "double_value": 0.5}


def send(source, kind, seq=None, *metrics, device="", now=NOW, retained=False, **more):
    payload = SparkplugPayload(seq=seq, metrics=metrics, **more).SerializeToString()
    return source.receive(f"spBv1.0/G/{kind}/N/{device}".rstrip("/"), payload, retained, now)


def session(number):
    return {"name": "bdSeq", "datatype": 4, "long_value": number}


def born(metric=CL2, seq=0, **settings):
    source = subscriber("sparkplug", TABLE, **settings)
    send(source, "NBIRTH", seq, session(3), metric)
    return source


def current(source):
    return values(source.poll(NOW + HOUR).readings)


def test_a_birth_gives_the_current_value_however_old_its_time():
    source = subscriber("sparkplug", TABLE)
    received = send(source, "NBIRTH", 0, {**CL2, "timestamp": (NOW - 900 * HOUR) * 1000})
    assert rows(received.readings) == [("residual", NOW, 0.5)]
    assert (received.replies, source.problem) == ([], None)


def test_data_takes_the_metrics_time_then_the_payloads_then_its_arrival():
    source = born()
    change = {"alias": 7, "double_value": 0}
    dated = send(source, "NDATA", 1, {**change, "timestamp": START * 1000}, change, timestamp=0)
    assert rows(dated.readings) == [("residual", START, 0), ("residual", NOW, 0)]
    dated = send(source, "NDATA", 2, change, timestamp=START * 1000 + 500)
    assert rows(dated.readings) == [("residual", START + 0.5, 0)]


@pytest.mark.parametrize(("step", "per_step"), [("1 min", 1), ("5 min", 5)])
def test_a_quiet_node_fills_every_step(step, per_step):
    source = born(step=step)
    times = [t for s in range(1, 601) for _, t, _ in rows(source.poll(NOW + s).readings)]
    steps = [(time - NOW - 1) // (60 * per_step) for time in times]
    assert steps == [n // per_step for n in range(10)]


@pytest.mark.parametrize(
    ("datatype", "value", "expected"),
    [
        (1, {"int_value": 2**8 - 5}, -5),
        (1, {"int_value": 2**32 - 5}, -5),
        (2, {"int_value": 2**16 - 300}, -300),
        (3, {"int_value": 2**31}, -(2**31)),
        (3, {"int_value": 12}, 12),
        (4, {"long_value": 2**64 - 1}, -1),
        (7, {"int_value": 2**32 - 1}, 2**32 - 1),
        (7, {"long_value": 2**32 - 1}, 2**32 - 1),
        (9, {"float_value": 0.25}, 0.25),
        (12, {"string_value": "0.3"}, 0.3),
        (9, {"float_value": float("nan")}, None),
        (10, {"double_value": 1, "is_null": True}, None),
        (11, {"boolean_value": True}, None),
        (13, {"long_value": START * 1000}, None),
    ],
)
def test_the_birth_gives_data_its_datatype(datatype, value, expected):
    source = born({**CL2, "datatype": datatype})
    assert values(send(source, "NDATA", 1, {"alias": 7, **value}).readings) == {
        "residual": expected
    }
    assert current(source).get("residual") == expected


@pytest.mark.parametrize(("quality", "expected"), [(192, 0.5), (0, None), (500, None)])
def test_quality(quality, expected):
    source = born()
    properties = {"keys": ["engUnit", "Quality"], "values": [{}, {"int_value": quality}]}
    received = send(source, "NDATA", 1, {**CL2, "properties": properties})
    assert values(received.readings) == {"residual": expected}
    assert current(source).get("residual") == expected


def test_history_leaves_the_current_value_alone():
    source = born()
    undated = {"alias": 7, "double_value": 9, "is_historical": True}
    received = send(source, "NDATA", 1, {**undated, "timestamp": START * 1000}, undated)
    assert rows(received.readings) == [("residual", START, 9)]
    assert current(source) == {"residual": 0.5}


def test_the_sequence_wraps_and_runs_through_other_devices():
    source = born(seq=254)
    other = send(source, "DDATA", 255, {**CL2, "double_value": 9}, device="other")
    assert (other.readings, other.replies) == ([], [])
    assert send(source, "NDATA", 0).replies == []
    assert current(source) == {"residual": 0.5}


DOUBTS = {
    "gap": lambda source: send(source, "NDATA", 2),
    "gap at another device": lambda source: send(source, "DDATA", 2, device="other"),
    "unknown alias": lambda source: send(source, "NDATA", 1, {"alias": 8, "double_value": 1}),
    "later death": lambda source: send(source, "NDEATH", None, session(4)),
    "malformed": lambda source: source.receive("spBv1.0/G/NDATA/N", b"\xff", False, NOW),
    "lost broker": lambda source: source.reset(),
}


@pytest.mark.parametrize("doubt", DOUBTS.values(), ids=DOUBTS)
def test_doubt_stops_the_repeats_until_a_rebirth(doubt):
    source = born()
    with suppress(MalformedError):
        doubt(source)
    later = source.poll(NOW + HOUR)
    assert later.readings == []
    assert [topic for topic, _ in later.replies] == ["spBv1.0/G/NCMD/N"]
    assert "rebirth" in source.problem
    # The missed message may have been a birth that gave the alias to something else.
    assert send(source, "NDATA", 3, {"alias": 7, "double_value": 9}).readings == []
    send(source, "NBIRTH", 0, CL2)
    assert (current(source), source.problem) == ({"residual": 0.5}, None)


def test_a_named_metric_is_read_without_a_birth_but_not_held():
    source = subscriber("sparkplug", TABLE)
    received = send(source, "NDATA", 9, CL2)
    assert (values(received.readings), len(received.replies)) == ({"residual": 0.5}, 1)
    assert current(source) == {}


def test_requests_begin_at_the_start_and_slow_down():
    source = subscriber("sparkplug", TABLE)
    asked = [s for s in range(1000) if source.poll(NOW + s).replies]
    assert asked == [0, 5, 15, 35, 75, 155, 315, 615, 915]


def test_a_node_that_always_skips_is_not_asked_ever_more():
    source = born()
    asked = 0
    for now in range(NOW, NOW + 1000):
        send(source, "NBIRTH", 0, CL2, now=now)
        asked += len(send(source, "NDATA", 5, now=now).replies)
    assert asked == 9


def test_only_the_death_of_this_session_counts():
    source = born()
    send(source, "NDEATH", None, session(2))
    send(source, "NDEATH", None, session(3), retained=True)
    assert current(source) == {"residual": 0.5}
    send(source, "NDEATH", None, session(3))
    later = source.poll(NOW + 2 * HOUR)
    assert (later.readings, later.replies, source.problem) == ([], [], "node N is offline")
    assert send(source, "NDATA", 1).replies


def test_a_device_has_its_own_birth_and_death():
    source = subscriber("sparkplug", TABLE + 'device = "D"')
    assert send(source, "NBIRTH", 0, CL2).readings == []
    send(source, "DBIRTH", 1, CL2, device="D")
    send(source, "DDEATH", 2, device="other")
    assert current(source) == {"residual": 0.5}
    assert send(source, "DDEATH", 3, device="D").replies == []
    assert (source.poll(NOW + 2 * HOUR).readings, source.problem) == ([], "device D is offline")
    assert send(source, "DDATA", 4, {"alias": 7}, device="D").replies


def test_a_misspelt_metric_is_reported():
    assert born({**CL2, "name": "Cl2"}).problem == "residual: the birth has no metric cl2"


WIDE = st.integers(0, 2**64 - 1)
METRICS = st.fixed_dictionaries(
    {"name": st.sampled_from(["", "cl2", "bdSeq"]), "datatype": st.integers(0, 35)},
    optional={
        "alias": st.just(7) | WIDE,
        "timestamp": WIDE,
        "is_historical": st.booleans(),
        "long_value": WIDE,
        "double_value": st.floats(),
    },
)
PAYLOADS = st.builds(SparkplugPayload, seq=st.integers(0, 2), metrics=st.lists(METRICS, max_size=3))
KINDS = st.sampled_from(["NBIRTH", "NDATA", "NDEATH", "DDATA", "DDEATH", "NCMD"])


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.tuples(KINDS, st.binary() | PAYLOADS.map(SparkplugPayload.SerializeToString))))
def test_any_messages_give_sound_readings_or_are_malformed(messages):
    source = born()
    for kind, payload in messages:
        with suppress(MalformedError):
            received = source.receive(f"spBv1.0/G/{kind}/N", payload, False, NOW)
            for _, time, value in rows([*received.readings, *source.poll(NOW + HOUR).readings]):
                assert 1e9 <= time < 1e10
                assert value is None or abs(value) < float("inf")


@pytest.mark.parametrize("dies", [0, 200, 1000])
def test_a_value_is_held_for_as_long_as_its_node_answers_and_two_minutes_at_most_beyond(dies):
    source, repeats = subscriber("sparkplug", NODE, step="1 min"), []
    send(source, "NBIRTH", 0, CL2)
    for now in range(NOW + 1, NOW + HOUR):
        due = source.poll(now)
        if due.replies and now < NOW + dies:
            due.readings += send(source, "NBIRTH", 0, CL2, now=now).readings
        repeats += [time for _, time, _ in rows(due.readings)]
    assert {(time - NOW - 1) // 60 for time in repeats} >= set(range(dies // 60))
    assert max(repeats) <= NOW + dies + 120
    assert "has not answered" in source.problem


def test_a_death_that_waited_at_the_broker_does_not_end_the_asking_for_a_birth():
    source = subscriber("sparkplug", TABLE)
    assert send(source, "NDEATH", None, session(3)).replies
    assert source.poll(NOW + 60).replies


def test_a_command_has_the_alias_of_a_birth_that_is_trusted():
    output = 'outputs.dose = { metric = "Set", type = "float32" }'
    plant = dosing_plant(f'[sources.s]\nprotocol = "sparkplug"\n{NODE}{output}')
    source = subscribers(plant)["s"]

    def command():
        [metric] = SparkplugPayload.FromString(source.encode(Write(actuator="dose"), 2)[1]).metrics
        return metric.name, metric.alias if metric.HasField("alias") else None

    send(source, "NBIRTH", 0, CL2, {"name": "Set", "alias": 0})
    assert command() == ("Set", 0)
    source.reset()
    assert command() == ("Set", None)
