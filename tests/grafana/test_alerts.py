import re

import numpy as np

from clearwell.gateway.service import Gateway
from clearwell.plant.clock import DAY
from clearwell.replay.feed import feed
from clearwell.runtime.topics import SERVICES
from clearwell.v1.alarms_pb2 import AlarmAction, Diagnosis
from clearwell.v1.control_pb2 import MODE_ADVISE, Audit
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.inputs_pb2 import Tick
from tests.grafana import plants
from tests.grafana.plants import END
from tests.grafana.stand_in import DASHBOARDS, NO_DATA, RULES
from tests.support import HOUR, hourly, small_plant

WAVE = 0.8 + 0.02 * np.sin(np.arange(16))
PLANT_ALERTS = "Forecast breach", "Stale data", "Tripped interlock"
ALARM_ALERTS = "Critical alarm", "High alarm"


def firing(grafana):
    return [grafana.firing(title, "plant") for title in PLANT_ALERTS]


def test_nothing_fires_in_health(filled):
    grafana, _ = filled(plants.dosed("fine", WAVE, automatic_after=10), plants.ageing())
    assert set(RULES) == {*PLANT_ALERTS, *ALARM_ALERTS, "Silent service"}
    assert [grafana.firing(title) for title in RULES] == [set()] * 6


def test_each_fault_fires_for_its_own_plant_and_goes_on_when_the_plant_falls_silent(filled):
    grafana, rig = filled(
        plants.dosed("fine", WAVE),
        plants.dosed("near", WAVE - 0.385),
        plants.dosed("low", WAVE - 0.6),
        plants.dosed("mended", [*WAVE - 0.6, *WAVE]),
        plants.dosed("deaf", [*WAVE, *[99] * 3], automatic_after=10),
        (small_plant(), []),  # never heard
    )
    assert firing(grafana) == [{"low"}, {"deaf", "works"}, {"deaf"}]

    everyone = {"fine", "near", "low", "mended", "deaf", "works"}
    grafana.now = END + 2 * HOUR  # with the recorder dead too
    assert firing(grafana) == [{"low"}, everyone, {"deaf"}]
    grafana.now = END + DAY + HOUR // 2
    assert firing(grafana) == [{"low"}, {NO_DATA}, {"deaf"}]
    rig.turn(grafana.now)
    assert firing(grafana) == [{"low"}, everyone, {"deaf"}]
    grafana.now = END + 400 * DAY
    rig.turn(grafana.now)
    assert grafana.firing("Stale data", "plant") == everyone


def test_an_interlocks_alarm_does_not_wait_for_the_next_frame(filled):
    grafana, rig = filled(plants.dosed("fine", WAVE, automatic_after=10))
    events = {"trip": 1, "refused": 1, "order": 0, "write": 0, "override": 1}
    for number, (event, alarms) in enumerate(events.items()):
        entry = Audit(actuator="dose", number=number, event=event, mode=MODE_ADVISE)
        entry.time.seconds = END + 60
        rig.record("fine", [entry])
        rig.turn(grafana.now)
        assert len(grafana.firing("Tripped interlock", "plant", "actuator")) == alarms, event


def gateway_alone(residuals):
    """A plant, its gateway, and all that came of these readings with no other service running."""
    gateway = Gateway(plant := small_plant('[limits]\nfloor = "0.4 mg/L"'))
    batches = feed(plant, plants.ending(hourly(residuals, 2.0)))
    return (
        plant,
        gateway,
        [out for batch in batches for one in batch for out in gateway.handle(one)],
    )


def test_an_alarm_fires_from_the_gateway_alone_until_it_is_shelved_or_acknowledged(filled):
    plant, gateway, heard = gateway_alone([*WAVE, 0, 0, 0.8, 0.81])
    grafana, rig = filled((plant, heard[::-1]))  # the two streams keep no order between them
    rig.record("works", heard)

    def after(**action):
        grafana.now += 1
        given = AlarmAction(name="no_residual", time={"seconds": grafana.now}, **action)
        rig.record("works", gateway.handle(given))
        rig.turn(grafana.now)
        states = {
            r["alarm"]: r["state"] for r in grafana.panel("disinfection", "Alarms", plant="works")
        }
        return states.get("no_residual"), *(grafana.firing(t, "alarm") for t in ALARM_ALERTS)

    assert after() == ("latched", {"no_residual"}, {"low_residual"})
    assert after(shelve_for={"seconds": HOUR}) == ("shelved", set(), {"low_residual"})
    assert after(shelve_for={}) == ("latched", {"no_residual"}, {"low_residual"})
    assert after(acknowledge=True) == (None, set(), {"low_residual"})
    (row,) = grafana.panel("fleet", "Alarms")
    assert (row["plant"], row["severity"], row["since"]) == ("works", 2, 1000 * (END - 3 * HOUR))
    grafana.now = END + DAY  # with the gateway dead
    assert grafana.firing("High alarm", "plant") == {"works"}


def test_an_alarm_that_a_late_service_clears_is_withdrawn_by_the_next_frame(filled):
    plant, gateway, heard = gateway_alone(WAVE)
    frozen = [{"name": "dose_insufficient", "signal": "residual"}]
    for message in (
        Diagnosis(time={"seconds": END - 5 * HOUR}, conditions=frozen),
        Tick(time={"seconds": END + HOUR}),
    ):
        heard += gateway.handle(message)
    grafana, rig = filled((plant, heard))
    assert grafana.firing("High alarm", "alarm") == {"dose_insufficient"}
    for message in (
        Diagnosis(time={"seconds": END - 4 * HOUR}),
        Tick(time={"seconds": END + 2 * HOUR}),
    ):
        rig.record("works", gateway.handle(message))
    rig.turn(grafana.now)
    assert "dose_insufficient" not in grafana.firing("High alarm", "alarm")


def test_the_alarms_on_inactivation_fire_by_their_severity(filled):
    grafana, _ = filled(
        plants.credited("fine", "us-swtr", WAVE),
        plants.credited("short", "us-swtr", WAVE - 0.6),
        plants.credited("blind", "us-swtr", WAVE, ph=[*[7.5] * 12, *[np.nan] * 4]),
    )
    assert [grafana.firing(title, "plant", "alarm") for title in ALARM_ALERTS] == [
        {"short low_inactivation"},
        {"short forecast_low_inactivation", "short low_residual", "blind inactivation_unknown"},
    ]


def test_a_stopped_plant_is_in_no_breach(filled):
    grafana, rig = filled(low := plants.dosed("low", WAVE - 0.6))
    assert firing(grafana) == [{"low"}, set(), set()]
    stopped = Forecast(stopped=True)
    stopped.MergeFrom([message for message in low[1] if isinstance(message, Forecast)][-1])
    rig.record("low", [stopped])
    rig.turn(grafana.now)
    assert firing(grafana) == [set(), set(), set()]


def test_a_silent_service_fires_and_so_does_a_dead_recorder(filled):
    grafana, rig = filled()

    def after(seconds, *silent):
        grafana.now += seconds
        rig.turn(grafana.now, [service for service in SERVICES if service not in silent])
        return grafana.firing("Silent service", "service", "shard")

    assert after(20, "twin", "trainer") == set()
    assert after(20, "twin", "trainer") == {"twin 0"}  # the trainer may be busy
    assert after(30 * DAY, "twin", "trainer") == {"twin 0", "trainer 0"}
    assert after(10) == set()
    rig.hear("twin", shard=2, shards=3)
    assert after(10, "twin") == {"twin 1"}  # it has never been heard
    assert after(70) == set()  # back to one replica
    grafana.now += 70
    assert grafana.firing("Silent service") == {NO_DATA}


def test_a_rule_that_cannot_be_evaluated_fires_and_none_spans_more_than_influxdb_3_core_reads():
    assert {rule["execErrState"] for rule in RULES.values()} == {"Alerting"}
    days = [int(back) for back in re.findall(r"now\(\) - (\d+)d", str([RULES, DASHBOARDS]))]
    assert max(days) == 2  # of 72 hours
