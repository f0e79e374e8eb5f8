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


def inactivated(step):
    """A setpoint at a step of a minute, whose path has a stride of 10."""
    now = TIME["seconds"] + 60 * step
    path = [
        {"time": {"seconds": now + 60 * lead}, "value": lead, "low": 0, "high": 99}
        for lead in (1, 10, 20, 30)
    ]
    measures = [
        {"measure": "giardia_log", "required": 0.5, "measured": 0, "forecast": path},
        {"measure": "virus_log"},
        {"measure": "ct", "required": 30},
    ]
    notes = ['No "pH".', "No credit."]
    return Setpoint(step=step, time={"seconds": now}, inactivation=measures, notes=notes)


def test_inactivation_is_kept_at_each_step_and_its_path_once_a_stride(stored):
    rows = stored("inactivation", *map(inactivated, [*range(20), 10, 0]))
    assert len(rows) == 2 * 20
    assert {tuple(row.values()) for row in rows} == {("giardia_log", 0, 0.5), ("ct", None, 30)}
    kept = [(r["issued"] - TIME["seconds"], r["value"]) for r in stored("inactivation_path")]
    assert sorted(kept) == [(issued, lead) for issued in (0, 600) for lead in (1, 10, 20, 30)]
    assert stored("setpoint")[0]["notes"] == 'No "pH". No credit.'


def test_a_setpoint_without_inactivation_or_notes_stores_neither():
    assert lines("works", Setpoint(step=3, time=TIME)) == [
        'setpoint,format=1,plant=works step=3.0,priority="",warnings="" 1750000000000000000'
    ]
