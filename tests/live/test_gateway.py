import pytest

from clearwell.errors import InputError
from clearwell.gateway import intake, live, routing
from clearwell.gateway.service import Gateway
from clearwell.gateway.watermarks import read_watermark
from clearwell.replay.warm_start import warm_start
from clearwell.runtime.live import node
from clearwell.runtime.live.store import Store
from clearwell.runtime.topics import READINGS
from clearwell.v1.frame_pb2 import QUALITY_GOOD, Frame
from clearwell.v1.inputs_pb2 import Readings
from tests.live.faults import eventually
from tests.live.site import PLANTS, WAVE, WORKS, readings
from tests.support import HOUR, START, hourly, small_plant


def test_the_gateway_spools_polled_readings_while_the_broker_is_down(site, broker, monkeypatch):
    class Meter:
        problem = None

        async def run(self, deliver):
            for hour in range(20):
                await deliver(readings(hour))

    monkeypatch.setattr(intake, "pollers", lambda plant: {"plc": Meter()})
    site.set_clock(19)
    broker.kill()
    with site.gateway(ready=False) as gateway:
        eventually(lambda: gateway.outbox.messages["works"] == 40)
        assert "cannot connect to the broker" in gateway.problem
    monkeypatch.setattr(intake, "pollers", lambda plant: {})
    broker.start()
    with site.gateway(), site.listener():
        eventually(lambda: len(site.heard) == 40)
    assert [f.samples[0].value for f in site.of(Frame)] == WAVE[:20].tolist()


def test_readings_that_waited_at_the_broker_for_the_gateway_are_not_late(site):
    with site.listener():
        with site.gateway():
            site.send(["works"], [0])
            eventually(lambda: site.of(Frame))
        site.send(["works"], range(1, 150))
        site.set_clock(149)
        with site.gateway():
            eventually(lambda: len(site.of(Frame)) == 150)
    assert {f.samples[0].quality for f in site.of(Frame)} == {QUALITY_GOOD}


def test_a_flood_from_one_plant_is_refused_and_the_others_are_heard(site):
    flood = Readings(readings=readings(0) * 15_000).SerializeToString()
    with site.gateway(plants=PLANTS) as gateway, site.listener(plants=PLANTS):
        site.publish([(READINGS.path("a"), flood)] * 10)
        site.send("b", [0])
        eventually(lambda: site.of(Frame, "b") and gateway.dead_letters.count >= 2)
        assert "too many messages" in gateway.plant_problem("a")


def json_plant(topic="site/works", dated='time = "t"'):
    source = f'protocol = "json"\ntopic = "{topic}"\n{dated}\ntags = {{ residual = "cl2" }}'
    return {"works": small_plant(f"[sources.scada]\n{source}")}


@pytest.mark.parametrize("change", ["warm start", "plant file"])
def test_steps_that_were_framed_are_never_framed_again(site, change):
    site.set_clock(19)
    with site.listener():
        with site.gateway():
            site.send(["works"], range(20))
            eventually(lambda: len(site.of(Frame)) == 20)
        plants = WORKS if change == "warm start" else {"works": small_plant("ph = {}")}
        if change == "warm start":
            warm_start(WORKS["works"], hourly(WAVE[:5], 2.0), site.folder, True, lambda: None)
        site.set_clock(20)
        site.send(["works"], [10, 20])
        with site.gateway(plants=plants):
            eventually(lambda: len(site.of(Frame)) > 20)
    assert [(f.time.seconds - START) // HOUR for f in site.of(Frame)] == list(range(21))


def test_the_mark_is_read_once_for_each_load_of_a_plant(site, monkeypatch):
    reads, handle = [], Gateway.handle

    def counted(store, subject):
        reads.append(subject)
        return read_watermark(store, subject)

    def failing(gateway, message):
        if isinstance(message, Readings) and len(message.readings) == 1:
            raise RuntimeError("so that it is loaded again")
        return handle(gateway, message)

    monkeypatch.setattr(live, "read_watermark", counted)
    monkeypatch.setattr(Gateway, "handle", failing)
    with site.gateway() as gateway:
        for load, news in enumerate([readings(0), readings(0)[:1]], start=1):
            for item in (news, *[readings(0)] * 20):
                gateway.inbox.put(intake.PolledReadings("works", item))
            eventually(lambda: gateway.outbox.messages["works"] >= 20 * load + 1)  # noqa: B023
            assert reads == ["works"] * load


def test_a_plant_that_never_had_a_reading_says_so_and_can_be_warm_started(site):
    with site.gateway() as gateway:
        eventually(lambda: gateway.plant_problem("works") == "no reading has arrived yet")
    site.set_clock(10)
    warm_start(WORKS["works"], hourly(WAVE[:5], 2.0), site.folder, False, lambda: None)
    with site.gateway() as gateway:
        alarms = eventually(lambda: site.gateway_status().alarms)
        assert {alarm.message for alarm in alarms} == {"residual is stale.", "dose is stale."}
        assert gateway.plant_problem("works") is None  # so that nothing is said twice


def test_the_backlog_of_the_gateways_own_absence_is_not_rate_limited(site, monkeypatch):
    monkeypatch.setattr(routing, "_BURST_TOKENS", 100)
    monkeypatch.setattr(routing, "_TOKENS_PER_SECOND", 1)
    with site.gateway():
        pass
    site.send(["works"], range(150))
    site.set_clock(149)
    with site.gateway() as gateway:
        assert (gateway.outbox.messages["works"] >= 150, gateway.dead_letters.count) == (True, 0)


@pytest.mark.parametrize(
    ("before", "after", "reason"),
    [
        (json_plant(dated=""), json_plant(dated=""), "its age is unknown"),
        (json_plant(), json_plant("site/renamed"), "no source reads site/works"),
    ],
)
def test_a_queued_message_that_cannot_be_used_is_set_aside(site, before, after, reason):
    with site.gateway(plants=before):
        pass
    site.publish([("site/works", b'{"cl2": 1.5}')])
    with site.gateway(plants=after) as gateway:
        assert gateway.outbox.messages["works"] == 0
    assert reason in (site.folder / "gateway/set-aside-0.jsonl").read_text()


def test_one_plants_missing_secret_stops_no_other(site, monkeypatch):
    def pollers(plant):
        if plant.id == "a":
            raise InputError("a: sources.plc.password_file: cannot read the secret")
        return {}

    monkeypatch.setattr(intake, "pollers", pollers)
    monkeypatch.setattr(live, "_REOPEN_SECONDS", 0.1)
    with site.gateway(plants=PLANTS) as gateway:
        site.send("b", [0])
        eventually(lambda: gateway.outbox.messages["b"] == 2)
        assert "cannot read the secret" in gateway.plant_problem("a")
        monkeypatch.setattr(intake, "pollers", lambda plant: {})
        eventually(lambda: "secret" not in (gateway.plant_problem("a") or ""))


def test_told_to_stop_it_first_stores_what_it_has_received(site):
    with site.gateway() as gateway:
        for _ in range(1000):
            gateway.inbox.put(intake.PolledReadings("works", readings(0)))
        assert not gateway.inbox.empty()
    with Store(site.folder, "gateway", WORKS) as store:
        assert (
            len(store.read("works", "SELECT 1 FROM spool WHERE subject = ? AND kind = 'accepted'"))
            == 1000
        )


def test_while_the_disk_is_full_readings_wait_and_none_is_lost_or_late(site, monkeypatch):
    with site.listener(), site.gateway() as gateway:
        with monkeypatch.context() as patch:
            patch.setattr(node, "_LEAST_FREE_BYTES", 2**62)
            eventually(lambda: gateway.disk_is_full)
            site.send(["works"], [n // 3 for n in range(450)])  # more than may be unacknowledged
            site.set_clock(149)
        eventually(lambda: len(site.of(Frame)) == 150)
        assert gateway.dead_letters.count == 0
    assert {f.samples[0].quality for f in site.of(Frame)} == {QUALITY_GOOD}
