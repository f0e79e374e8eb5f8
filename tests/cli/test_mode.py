import pytest
import typer
from grpc import StatusCode
from typer.testing import CliRunner

from clearwell.cli.help import with_option_groups
from clearwell.cli.mode import mode
from clearwell.errors import InputError
from clearwell.v1 import api_pb2 as api
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_AUTOMATIC, MODE_OFF, Order, Setpoint
from clearwell.v1.questions_pb2 import REFUSAL_TOO_EARLY, Answer
from tests.api.stand_in import (  # noqa: F401
    TOKEN,
    forecast,
    measurement,
    no_settings,
    refusal,
    start_fixture,
    until,
)
from tests.runtime.test_control import DOSED
from tests.support import small_plant

pytestmark = pytest.mark.usefixtures("no_settings")
app = typer.Typer()
app.command()(with_option_groups(mode))

ADVISED = Setpoint(
    advice=[{"actuator": "dose", "value": 1.25, "reason": "It holds the floor."}],
    warnings=["Likely low."],
    figures={"ct": 61.25},
)
STATE = {"actuator": "dose", "mode": MODE_ADVISE, "entries": 7, "tripped": "dose is\x1b stale"}


@pytest.fixture
def live(start):
    live = start([small_plant(DOSED)])
    live.services.reply = lambda question: Answer(
        actuators=[STATE | {"mode": question.order.mode or MODE_ADVISE}], setpoint=ADVISED
    )
    settings = {"CLEARWELL_API": live.address, "CLEARWELL_TOKEN": TOKEN, "LOGNAME": "kim"}
    live.run = lambda line: CliRunner().invoke(app, line, env=settings, catch_exceptions=False)
    return live


def test_it_shows_and_sets_and_automatic_quotes_the_newest_entry(live):
    live.services.plants[0]["measurement"] = measurement(age=600)
    live.services.publish(forecast(0, dosing={"state": STATE}))
    until(lambda: not live.status().plants[0].unchecked)
    assert live.run("works").stdout.splitlines() == [
        "dose: advise; tripped: dose is? stale",
        "Measured residual: 0.75 mg/L (usable, 10 min ago)",
        "The twin has not yet shown skill, so automatic does not lower the dose.",
        "CT: 61.2 mg min/L",
        "Advice for dose: 1.25. It holds the floor.",
        "Warning: Likely low.",
    ]
    live.services.asked.clear()
    chosen = live.run("works dose automatic").stdout
    assert chosen.startswith("dose: automatic")
    assert "not yet shown skill" in chosen
    assert live.run("works dose off --operator Lee").stdout.startswith("dose: off")
    topics = {topic for topic, question in live.services.asked if not question.latest}
    assert topics == {"clearwell/v1/works/ask-gateway"}
    assert [q.order for _, q in live.services.asked if q.HasField("order")] == [
        Order(actuator="dose", mode=MODE_AUTOMATIC, operator="kim", follows=7),
        Order(actuator="dose", mode=MODE_OFF, operator="Lee"),
    ]
    assert live.stub.GetAdvice(api.GetAdviceRequest(plant="works")).setpoint == ADVISED
    assert live.services.asked[-1][0] == "clearwell/v1/works/ask-controller"

    live.services.reply = lambda _: Answer(refusal=REFUSAL_TOO_EARLY, reason="dose is stuck")
    refused = live.run("works dose automatic")
    assert refused.exit_code == 1
    assert "failed precondition: dose is stuck" in refused.stderr


def test_inactivation_is_rounded_down_and_estimates_are_called_so(live):
    path = [{"time": {"seconds": 60 + 4 * 3600}, "value": 0.58, "low": 0.4999, "high": 0.7}]
    setpoint = Setpoint(
        time={"seconds": 60},
        inactivation=[
            {"measure": "giardia_log", "required": 0.5, "measured": 0.4999, "forecast": path},
            {"measure": "virus_log", "measured": 4},
            {"measure": "ct", "required": 30, "measured": 30},
            {"measure": "contact_time", "required": 30},
        ],
        figures={"tthm": 31.2, "tap_tthm": 44, "haa5": 20, "tap_residual": 0.199}
        | {"tthm_annual_mean": 41, "tthm_annual_days": 12},
        notes=["No\x1b pH."],
    )
    live.services.reply = lambda _: Answer(setpoint=setpoint)
    first, _, *lines = live.run("works").stdout.splitlines()
    assert first == "works has no actuators."
    assert lines == [
        "Giardia inactivation: 0.49 log, SHORT of the 0.5 required; "
        "0.58 in 4 h (90%: 0.49 to 0.70)",
        "Virus inactivation: 4.00 log; no forecast",
        "CT of all segments: 30.00 mg min/L, 30 required; no forecast",
        "WHO contact time: no credit, SHORT of the 30 required; no forecast",
        "Estimated total THM: 31 ug/L at the outlet, 44 ug/L at the far tap, "
        "annual mean 41 ug/L from 12 of 365 days",
        "Rough estimate of HAA5: 20 ug/L at the outlet",
        "Estimated residual at the far tap: 0.19 mg/L",
        "Note: No? pH.",
    ]


def test_a_bad_order_never_reaches_the_gateway(live):
    usual = {"plant": "works", "actuator": "dose", "mode": MODE_AUTOMATIC, "operator": "kim"}
    for metadata in ([], [("authorization", "Bearer wrong")]):
        error = refusal(live.stub.SetMode, api.SetModeRequest(**usual), metadata=metadata)
        assert error.code() == StatusCode.UNAUTHENTICATED
    names = [{"operator": name} for name in ("", " ", "a\nb", "a" * 81)]
    for change in [{"actuator": "pump"}, {"mode": 0}, {"mode": 9}, *names]:
        request, bearer = api.SetModeRequest(**usual | change), f"Bearer {TOKEN}"
        error = refusal(live.stub.SetMode, request, metadata=[("authorization", bearer)])
        assert error.code() == StatusCode.INVALID_ARGUMENT
    assert live.services.asked == []
    with pytest.raises(InputError, match="no actuator 'pump'; it has dose"):
        live.run("works pump")
