import numpy as np

from clearwell.plant.clock import DAY
from clearwell.runtime.topics import SERVICES
from clearwell.v1.control_pb2 import MODE_ADVISE, Audit
from tests.grafana import plants
from tests.grafana.plants import END
from tests.grafana.stand_in import NO_DATA, RULES
from tests.support import HOUR, small_plant

WAVE = 0.8 + 0.02 * np.sin(np.arange(16))
PLANT_ALERTS = "Forecast breach", "Stale data", "Tripped interlock"


def firing(grafana):
    return [grafana.firing(title, "plant") for title in PLANT_ALERTS]


def test_nothing_fires_in_health(filled):
    grafana, _ = filled(plants.dosed("fine", WAVE, automatic_after=10), plants.ageing())
    assert set(RULES) == {*PLANT_ALERTS, "Silent service"}
    assert [grafana.firing(title) for title in RULES] == [set()] * 4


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
    grafana.now = END + 5 * DAY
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
