import json
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearwell.gateway.sources.base import MalformedError
from tests.gateway.sources.sourcetools import NOW, rows, subscriber, values
from tests.support import HOUR, START

UNTIMED = 'topic = "site/north"\ntags = { residual = "cl2", dose = "dose" }\n'
TIMED = UNTIMED + 'time = "t"\n'


def send(source, message, topic="site/north", retained=False, now=NOW):
    payload = message if isinstance(message, bytes) else json.dumps(message).encode()
    return source.receive(topic, payload, retained, now).readings


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("0", 0), ("0.48", 0.48), ('" -1.5e1 "', -15), ('"0"', 0)],
        *[(text, None) for text in ("null", "true", "false", "NaN", "-Infinity", "1e999", "[1]")],
        *[(text, None) for text in ('"nan"', '"1_0"', '"0,5"', '""', '{"v": 1}')],
        pytest.param("9" * 5000, None, id="huge"),
    ],
)
def test_only_numbers_become_values(text, value):
    source = subscriber("json", UNTIMED)
    readings = send(source, f'{{"cl2": {text}, "dose": 1}}'.encode())
    assert rows(readings) == [("residual", NOW, value), ("dose", NOW, 1)]
    assert (source.problem is None) == (value is not None or text == "null")


def test_paths_reach_nested_keys_dotted_keys_and_arrays():
    tags = 'a = "p.cl2", b = "AI.1.pv", c = "p.x.y.z", d = "list.1", e = "p.no"'
    source = subscriber("json", f'topic = "site/+"\ntags = {{ {tags} }}')
    message = {"p": {"cl2": 1, "x.y": {"z": 3}}, "p.x": {}, "AI.1.pv": 2, "list": [0, 4]}
    assert values(send(source, message)) == {"a": 1, "b": 2, "c": 3, "d": 4}
    assert source.problem == "e: no message has had the field p.no"


@pytest.mark.parametrize(
    "time",
    [
        *(START, START * 1000, str(START), str(START * 1000), "2025-01-01T00:00:00Z"),
        *("2025-01-01T09:00:00.000+09:00", "2025-01-01 01:00", "20250101T010000"),
    ],
)
def test_every_form_of_a_time_agrees(time):
    source = subscriber("json", TIMED, zone="Europe/Berlin")
    assert rows(send(source, {"t": time, "cl2": 1})) == [("residual", START, 1)]


@pytest.mark.parametrize(
    "time", [None, True, 0, 86400, START * 10**6, 20250101, "01/02/2025", "0001-01-01T00:00"]
)
def test_a_doubtful_time_is_never_guessed(time):
    with pytest.raises(MalformedError, match="the time"):
        send(subscriber("json", TIMED), {"t": time, "cl2": 1})


def test_the_repeated_hour_is_settled_by_arrival():
    source = subscriber("json", TIMED, zone="Europe/Berlin")
    message = {"t": "2025-10-26T02:30", "cl2": 1}
    first = datetime.fromisoformat("2025-10-26T02:30+02:00").timestamp()
    for time in (first, first + HOUR):
        assert rows(send(source, message, now=time + 5)) == [("residual", time, 1)]
    with pytest.raises(MalformedError, match="offset"):
        send(source, message, now=first + 5 * HOUR)


def test_a_backlog_keeps_its_times_and_survives_a_bad_row():
    source = subscriber("json", TIMED)
    backlog = [{"t": START, "cl2": 1}, {"cl2": 2}, 7, {"t": START + 60, "dose": 3}]
    assert rows(send(source, backlog)) == [("residual", START, 1), ("dose", START + 60, 3)]
    assert "rows left out: 2" in source.problem


@pytest.mark.parametrize(
    ("table", "payload"),
    [
        *[(TIMED, payload) for payload in (b"{", b"\xff", b"1", b"[" * 500_000)],
        (TIMED, b"[" + b"{}," * 20_000 + b"{}]"),
        (UNTIMED, b'[{"cl2": 1}, {"cl2": 2}]'),
    ],
    ids=["cut", "binary", "bare", "deep", "long", "backlog without times"],
)
def test_what_cannot_be_read_is_malformed(table, payload):
    source = subscriber("json", table)
    with pytest.raises(MalformedError) as caught:
        send(source, payload)
    assert str(caught.value) in source.problem


def test_a_topic_for_each_signal():
    tags = 'a = { topic = ["x/a", "x/a/#"] }, b = { topic = "x/b", field = "v" }'
    source = subscriber("json", f'time = "t"\ntags = {{ {tags} }}')
    assert rows(send(source, 0, "x/a")) == [("a", NOW, 0)]
    assert rows(send(source, {"v": 2, "t": START}, "x/b")) == [("b", START, 2)]
    assert send(source, 1, "x/c") == send(source, b"", "x/a") == []


def test_a_retained_message_counts_only_with_its_own_time():
    message = {"t": START, "cl2": 1}
    assert send(subscriber("json", UNTIMED), message, retained=True) == []
    assert rows(send(subscriber("json", TIMED), message, retained=True)) == [("residual", START, 1)]


@pytest.mark.parametrize(
    ("quality", "value"),
    [("GOOD", 5), (192, 5), ("192", 5), (True, 5), (1, None), ("Bad", None), ([], None)],
)
def test_quality(quality, value):
    source = subscriber("json", UNTIMED + 'quality = "q"\ngood = ["Good", 192, true]')
    assert values(send(source, {"cl2": 5, "q": quality})) == {"residual": value}
    assert values(send(source, {"cl2": 5})) == {"residual": None}


def test_a_message_is_kept_if_rows_are_left_out_or_its_fields_seem_renamed():
    source = subscriber("json", TIMED)

    def kept(document, now=NOW):
        return source.receive("site/north", json.dumps(document).encode(), False, now).left_out

    assert not kept({"t": NOW, "cl2": 1})
    assert "rows were left out" in kept([{"t": NOW, "cl2": 1}, {"ts": NOW, "cl2": 2}])
    assert "none of the fields" in kept([{"t": NOW, "Cl2": 1}] * 2)
    assert not kept({"t": NOW, "other": 1}, NOW + HOUR)
    assert "none of the fields" in kept({"t": NOW, "Cl2": 1}, NOW + 3 * HOUR)


def held(source):
    times = range(NOW, NOW + 5 * HOUR, 100)
    return [row for now in times for row in rows(source.poll(now).readings)]


def test_a_held_value_is_repeated_once_a_step_until_it_expires():
    source = subscriber("json", TIMED + 'hold = "2 h"\nmax_silence = "9 h"')
    send(source, {"t": NOW, "cl2": 0})
    send(source, {"t": NOW - 60, "cl2": 9})  # older, so not the current value
    assert held(source) == [("residual", START + n * HOUR + 100, 0) for n in (1, 2)]


@pytest.mark.parametrize(
    "end",
    [
        lambda source: send(source, {"t": NOW + 1, "cl2": None}),
        lambda source: send(source, {"t": NOW + 99 * HOUR, "cl2": 2}),
        lambda source: send(source, b"{"),
        lambda source: source.reset(),
    ],
    ids=["null", "far future", "malformed", "lost broker"],
)
def test_doubt_ends_a_hold_until_the_next_good_value(end):
    source = subscriber("json", TIMED + 'hold = "1 h"\nmax_silence = "9 h"')
    send(source, {"t": NOW, "cl2": 1})
    with suppress(MalformedError):
        end(source)
    assert held(source) == []
    send(source, {"t": NOW + 2, "cl2": 3})
    assert held(source) == [("residual", START + HOUR + 100, 3)]


@pytest.mark.parametrize("retained", [False, True])
def test_a_hold_ends_soon_after_the_last_sign_of_life(retained):
    source = subscriber("json", TIMED + 'hold = "6 h"\nheartbeat = "alive"', step="1 min")
    send(source, {"t": NOW, "cl2": 1}, retained=retained)
    repeats = []
    for now in range(NOW + 60, NOW + 2 * HOUR, 60):
        if now <= NOW + HOUR and now % 300 == 0:
            source.receive("alive", b"", False, now)
        repeats += [time for _, time, _ in rows(source.poll(now).readings)]
    assert repeats == list(range(NOW + 60, NOW + HOUR + 601, 60))
    assert "max_silence" in source.problem
    source.receive("alive", b"", False, now)  # and a change may have been missed meanwhile
    assert (source.poll(now + 60).readings, "max_silence" in source.problem) == ([], False)


def test_nothing_is_held_unless_asked():
    source = subscriber("json", TIMED)
    send(source, {"t": NOW, "cl2": 1})
    assert held(source) == []


LEAVES = st.one_of(
    *(st.none(), st.booleans(), st.floats(), st.integers(), st.text(max_size=5)),
    *(st.just(NOW), st.datetimes().map(datetime.isoformat)),
)
DOCUMENTS = st.recursive(
    st.fixed_dictionaries({"t": LEAVES, "cl2": LEAVES}) | LEAVES,
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["t", "cl2", "dose"]), inner),
    max_leaves=5,
)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.binary() | DOCUMENTS)
def test_any_payload_gives_sound_readings_or_is_malformed(message):
    source = subscriber("json", TIMED + 'hold = "1 d"', zone="America/Denver")
    with suppress(MalformedError):
        for _, time, value in rows([*send(source, message), *source.poll(NOW + HOUR).readings]):
            assert 1e9 <= time < 1e10
            assert value is None or abs(value) < float("inf")
