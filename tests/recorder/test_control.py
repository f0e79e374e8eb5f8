from math import nan

import pytest

from clearwell.recorder.points import lines
from clearwell.runtime.history import History
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC, Audit, Setpoint
from clearwell.v1.frame_pb2 import Frame

TIME = {"seconds": 1_750_000_000}


@pytest.fixture
def stored(influx):
    """Write messages, and return a measurement's rows without their times and subject."""

    def stored(measurement, *messages):
        history.write([line for message in messages for line in lines("works", message)])
        [series] = history.query(f'SELECT * FROM "{measurement}"')
        rows = [dict(zip(series["columns"], row, strict=True)) for row in series["values"]]
        return [{k: v for k, v in r.items() if k not in ("time", "plant", "format")} for r in rows]

    with History(influx.endpoint, "control") as history:
        history.check()
        yield stored


def test_advice_and_the_actuators_state_are_kept(stored):
    setpoint = Setpoint(
        step=3,
        time=TIME,
        advice=[{"actuator": "dose", "value": 0, "centre": nan, "reason": "enough"}],
        warnings=["low, soon", "late"],
        figures={"ct": 90, "a day's cost": 2, "none": nan},
        priority="cost",
    )
    state = {"actuator": "dose", "mode": MODE_AUTOMATIC, "saturated": True, "commanded": 1.5}
    assert stored("advice", setpoint, Frame(time=TIME, actuators=[state])) == [
        {"actuator": "dose", "step": 3, "value": 0, "reason": "enough"}
    ]
    figures = {"figure_ct": 90, "figure_a day's cost": 2}
    assert stored("setpoint") == [
        {"step": 3, "priority": "cost", "warnings": "low, soon; late", **figures}
    ]
    assert stored("actuator") == [
        state | {"mode": "automatic", "manual": False, "fault": "", "tripped": ""}
    ]


def test_audit_entries_of_one_instant_stay_apart_and_their_text_survives(stored):
    same = ['say "no"', "ends in \\", '\\"', "\\\\", '",mode="off" 1', "a,b=c d", "次亜 é", ""]
    spelled = {'a"\nb,plant=x v=1 1': 'a"\\nb,plant=x v=1 1', "\r\n\0\u2028": r"\r\n\x00\u2028"}
    texts = {text: text for text in same} | spelled | {"\U000e0001" * 70_000: r"\U000e0001" * 2000}
    usual = {"actuator": "dose", "time": TIME, "event": "refused", "mode": MODE_ADVISE}
    entries = [Audit(number=n, detail=t, operator=t, **usual) for n, t in enumerate(texts, 1)]
    rows = stored("audit", *entries, *entries)
    assert [(r["number"], r["detail"], r["operator"], r["mode"]) for r in rows] == [
        (n, text, text, "advise") for n, text in enumerate(texts.values(), 1)
    ]
