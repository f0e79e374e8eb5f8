import subprocess
import sys
from math import inf, nan

import pytest

from clearwell.recorder.line_protocol import LAST_SECOND
from clearwell.recorder.points import lines
from clearwell.runtime.history import History
from clearwell.v1.calibration_pb2 import Parameters
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.frame_pb2 import QUALITY_GOOD, QUALITY_STALE, Frame
from clearwell.v1.inputs_pb2 import Accepted, Tick
from clearwell.v1.training_pb2 import Correction


def at(seconds, nanos=0):
    return {"seconds": seconds, "nanos": nanos}


def readings(*rows):
    return Accepted(readings={"readings": rows})


FRAME = Frame(
    step=1,
    time=at(60),
    samples=[
        {"signal": "residual", "value": 0, "quality": QUALITY_GOOD},
        {"signal": "dose", "quality": QUALITY_STALE},
    ],
)
MESSAGES = [
    Accepted(
        readings={
            "readings": [
                {"signal": "residual", "time": at(59, 5), "value": 0},
                {"signal": "dose", "time": at(59)},
                {"signal": "flow", "time": at(59), "value": nan},
            ],
            "lab_results": [
                {"analyte": "NH3-N", "sampled": at(10), "reported": at(50), "value": 1e-5}
            ],
            "expectations": [{"signal": "dose", "issued": at(20), "time": at(120), "value": 2}],
        },
        late=[{"signal": "dose", "time": at(-1), "value": 3}],
    ),
    FRAME,
    Estimate(
        frame=FRAME,
        demand=0,
        states=[{"name": "NH3-N", "value": 0.2}, {"name": "Fe", "value": inf}],
        conditions=[{"name": "ph", "value": 7}, {"name": "dose"}],
    ),
    Prediction(frame=FRAME, value=1, present=0),
    Forecast(
        step=1,
        issued=at(60),
        time=at(300),
        signal="residual",
        value=0.5,
        low=0,
        high=1,
        correction_version=2,
        parameter_version=3,
        members=[{"name": "twin", "value": 0.5, "weight": 1}],
        paths=[
            {
                "signal": "ph",
                "points": [{"time": at(120), "value": 7, "low": 6, "high": 8}],
                "crossings": [
                    {"limit": "floor", "value": 6.5, "chance": 0.25, "expected": at(120)}
                ],
                "contributions": [{"name": "time of day", "value": -1}],
            }
        ],
    ),
    Forecast(step=2, issued=at(120), time=at(360), signal="residual"),
    Correction(step=1, time=at(60), version=2, examples=30, linear={"gain": 1}, network={}),
    Parameters(step=1, time=at(60), version=3, serial=4, values=[{"name": "a kla", "value": 9}]),
]

# Stored histories look like this. Anything but an addition here needs a new format.
FORMAT_1 = """\
reading,format=1,plant=a,signal=residual value=0.0 59000000005
reading,format=1,plant=a,signal=dose missing=true 59000000000
reading,format=1,plant=a,signal=flow missing=true 59000000000
late_reading,format=1,plant=a,signal=dose value=3.0 -1000000000
lab,format=1,plant=a,analyte=NH3-N value=1e-05,sampled=10.0,reported=50.0,below_detection=false \
10000000040
outlook,format=1,plant=a,signal=dose value=2.0,valid=120.0,issued=20.0 120999999900
frame,format=1,plant=a,signal=residual quality="good",value=0.0 60000000000
frame,format=1,plant=a,signal=dose quality="stale" 60000000000
estimate,format=1,plant=a step=1.0,demand=0.0,state_NH3-N=0.2,condition_ph=7.0 60000000000
prediction,format=1,plant=a step=1.0,value=1.0,present=0.0 60000000000
forecast,format=1,plant=a,signal=residual step=1.0,issued=60.0,correction_version=2.0,\
parameter_version=3.0,value=0.5,low=0.0,high=1.0,member_twin=0.5,weight_twin=1.0 300000000000
path,format=1,plant=a,signal=ph,point=1 issued=60.0,value=7.0,low=6.0,high=8.0 120000000000
crossing,format=1,plant=a,signal=ph,limit=floor issued=60.0,value=6.5,chance=0.25,expected=120.0,\
beyond=false 300000000000
contribution,format=1,plant=a,signal=ph issued=60.0,part_time\\ of\\ day=-1.0 300000000000
forecast,format=1,plant=a,signal=residual step=2.0,issued=120.0,correction_version=0.0,\
parameter_version=0.0 360000000000
correction,format=1,plant=a step=1.0,version=2.0,examples=30.0,gain=1.0,has_network=true,\
has_trees=false 60000000000
parameters,format=1,plant=a step=1.0,version=3.0,pinned=false 60000000004
parameter,format=1,plant=a,name=a\\ kla version=3.0,value=9.0 60000000004
""".splitlines()


def everything(subject):
    return [line for message in MESSAGES for line in lines(subject, message)]


def test_the_stored_format():
    assert everything("a") == FORMAT_1


def test_a_replay_has_measurements_of_its_own():
    assert everything("a/trial") == [
        "replay_" + line.replace("plant=a", "plant=a,run=trial") for line in FORMAT_1
    ]


def test_influxdb_keeps_each_point_once(influx):
    extremes = readings(
        {"signal": "s", "time": at(LAST_SECOND, 999_999_999), "value": sys.float_info.max},
        {"signal": "s", "time": at(-LAST_SECOND), "value": 5e-324},
    )
    points = [*everything("a"), *everything("a/trial"), *lines("a", extremes)]
    with History(influx.endpoint, "h") as history:
        history.write(points)
        history.write(points)
        series = history.query("SELECT * FROM /.*/")
    assert sum(len(one["values"]) for one in series) == len(points)


def test_every_report_and_issue_has_its_own_point():
    known = [at(1000 + delay) for delay in (-5, 0, 5, 10**8)]
    news = {
        "lab_results": [{"analyte": "Fe", "sampled": at(1000), "reported": k} for k in known],
        "expectations": [{"signal": "dose", "time": at(1000), "issued": k} for k in known],
    }
    places = {
        (line.split()[0], int(line.split()[2])) for line in lines("a", Accepted(readings=news))
    }
    assert len(places) == 8
    assert len({series for series, _ in places}) == 2
    assert {time // 10**9 for _, time in places} == {1000}


@pytest.mark.parametrize("name", ["", "a b", "a,run=b", "a\n", 'a"', "a/b/c", "é", "a" * 65])
def test_a_name_cannot_alter_a_line(name):
    for subject, message in [
        (name, FRAME),
        (f"a/{name}", FRAME),
        ("a", readings({"signal": name, "time": at(1)})),
        ("a", Frame(time=at(1), samples=[{"signal": name}])),
        ("a", Estimate(frame=FRAME, states=[{"name": name}])),
        ("a", Forecast(issued=at(1), time=at(2), signal="s", members=[{"name": name}])),
    ]:
        with pytest.raises(ValueError, match="not an identifier"):
            lines(subject, message)


@pytest.mark.parametrize("time", [None, at(LAST_SECOND + 1), at(-(10**10)), at(1, -1)])
def test_a_time_that_cannot_be_stored(time):
    with pytest.raises(ValueError, match=r"Reading\.time"):
        lines("a", readings({"signal": "s", "time": time, "value": 1}))


def test_other_messages_are_not_history():
    with pytest.raises(ValueError, match="Tick"):
        lines("a", Tick())


def test_the_recorder_stays_small():
    code = (
        "import sys, clearwell.recorder.points, clearwell.runtime.history;"
        "print(*{'jax', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
