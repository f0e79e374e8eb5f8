import dataclasses
import json
import queue
import time
from contextlib import ExitStack

import pytest
import trustme

from clearwell.controller.live import LiveController
from clearwell.corrector.live import LiveCorrector
from clearwell.corrector.service import Corrector
from clearwell.errors import InputError
from clearwell.estimator.service import Estimator
from clearwell.replay.warm_start import warm_start
from clearwell.runtime import checkpoint, servers
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.live.node import Placement
from clearwell.runtime.live.shards import Shard
from clearwell.runtime.live.store import Store
from clearwell.runtime.mqtt import Link
from clearwell.runtime.service import TooEarlyError
from clearwell.twin.service import TwinService
from clearwell.v1.delivery_pb2 import Stamp
from clearwell.v1.forecast_pb2 import Estimate, Forecast, Prediction
from clearwell.v1.inputs_pb2 import Accepted
from clearwell.v1.questions_pb2 import Question
from tests.live.faults import eventually
from tests.live.site import PLANTS, WAVE, WORKS, Site
from tests.runtime.test_control import DOSED
from tests.support import HOUR, START, frame, hourly, run, small_plant


def stamped(plant, *steps):
    for sequence, step in enumerate(steps, start=1):
        message = frame(plant, step, residual=0.5, dose=2.0)
        message.stamp.CopyFrom(
            Stamp(epoch=1, sequence=sequence, oldest=1, layout=checkpoint.state_fingerprint(plant))
        )
        yield f"clearwell/v1/{plant.id}/frame", message.SerializeToString()


def test_what_a_broker_with_small_limits_drops_or_cannot_carry_arrives_all_the_same(
    has_mosquitto, tmp_path, monkeypatch
):
    port, limits = servers.free_port(), "max_queued_messages 1000\nmax_packet_size 131072"
    source = '[sources.s]\nprotocol = "json"\ntopic = "s"\ntime = "t"\ntags.residual = "r"'
    plants = {"works": small_plant(source)}
    backlog = json.dumps(
        [{"t": START + HOUR + n, "r": 1} for n in range(-2500, 0)] * 2, separators=",:"
    )
    with servers.mosquitto(tmp_path / "broker", port, more=limits):
        site = Site(Endpoint(f"mqtt://127.0.0.1:{port}"), tmp_path, monkeypatch)
        site.set_clock(0.99)
        with site.gateway(plants=plants) as gateway:
            site.publish([("s", backlog.encode())])
            for batch in range(1, 4):
                site.send(["works"], [0] * 400)
                eventually(lambda: gateway.outbox.messages["works"] > 400 * batch)  # noqa: B023
            with site.listener():
                eventually(lambda: len(site.of(Accepted)) == 1201)
    assert site.of(Accepted)[0].ByteSize() > 131072


def test_state_and_waiting_readings_survive_changes_in_the_replica_count(site):
    with site.listener(plants=PLANTS):
        with site.gateway(plants=PLANTS):
            pass
        for count, hours in [(1, range(10)), (3, range(10, 20)), (2, range(20, 30))]:
            site.send(PLANTS, hours)  # while no replica is running
            site.set_clock(hours[-1])
            with ExitStack() as replicas:
                for shard in (Shard(index, count) for index in range(count)):
                    replicas.enter_context(site.gateway(plants=PLANTS, shard=shard))
                    for service in (Estimator, TwinService, Corrector):
                        replicas.enter_context(site.host(service, plants=PLANTS, shard=shard))
                eventually(lambda: all(len(site.of(Forecast, p)) == hours.stop for p in PLANTS))  # noqa: B023
    for name, plant in PLANTS.items():
        untrained = Corrector(plant)
        predictions = run(plant, hourly(WAVE[:30], 2.0), Prediction)
        assert site.of(Forecast, name) == [untrained.handle(p)[0] for p in predictions]


def test_a_message_that_breaks_a_service_is_set_aside_and_leaves_no_trace(site):
    class Brittle(Estimator):
        def handle(self, message):
            outputs = super().handle(message)
            if message.step == 99:
                raise ZeroDivisionError
            return outputs

    with site.listener(plants=PLANTS), site.host(Estimator, Brittle, plants=PLANTS) as host:
        rubbish = [("clearwell/v1/a/frame", b"\xff\xff"), ("clearwell/v1/a/frame", b"")]
        site.publish([*rubbish, *stamped(PLANTS["a"], 1, 99, 2), *stamped(PLANTS["b"], 1)])
        eventually(lambda: len(site.of(Estimate, "a")) == 2 and site.of(Estimate, "b"))
        assert [estimate.frame.step for estimate in site.of(Estimate, "a")] == [1, 2]
        assert host.dead_letters.count == 3
        assert "ZeroDivisionError" in host.plant_problem("a")
        assert host.plant_problem("b") is None


def test_a_full_spool_pushes_back_on_its_plant_alone_until_it_drains(site):
    site.set_clock(29)
    with (
        site.gateway(plants=PLANTS) as gateway,
        site.host(TwinService, plants=PLANTS),
        site.host(Estimator, plants=PLANTS, spool_bytes=2000) as estimator,
    ):
        site.send("a", range(30))
        site.send("b", [29])
        eventually(lambda: estimator.plant_problem("a") and estimator.outbox.messages["b"])
        time.sleep(0.5)
        assert "spool is full" in estimator.plant_problem("a")
        assert estimator.outbox.messages["a"] < 15
        with site.listener(plants=PLANTS):
            eventually(lambda: len(site.of(Estimate, "a")) == 30)
            eventually(lambda: gateway.outbox.messages["a"] == 0)


def test_after_a_change_of_signals_a_plant_starts_afresh_and_its_old_state_is_kept(site):
    changed = {"works": small_plant("turbidity = {}")}
    with site.listener():
        with site.host(Estimator):
            site.publish(stamped(WORKS["works"], 5))
            eventually(lambda: site.of(Estimate))
        with site.host(Estimator, plants=changed) as host:
            host.patience_seconds = 0
            old, new = list(stamped(WORKS["works"], 5, 6)), list(stamped(changed["works"], 0, 0, 3))
            site.publish([old[1], new[2]])
            eventually(lambda: len(site.of(Estimate)) == 2)
    assert [estimate.frame.step for estimate in site.of(Estimate)] == [5, 3]
    assert host.dead_letters.count == 2
    assert len(list((site.folder / "estimator").glob("works.*.npz"))) == 1


def test_a_warm_start_carries_on_as_if_the_services_had_always_run(site):
    plant, records = WORKS["works"], hourly(WAVE[:101], 2.0)
    past = dataclasses.replace(records, times=records.times[:100], values=records.values[:100])
    with pytest.raises(InputError, match="run into the future"):
        warm_start(plant, past, site.folder, False, lambda: None)
    site.set_clock(99)
    warm_start(plant, past, site.folder, False, lambda: None)
    with pytest.raises(InputError, match="--replace"):
        warm_start(plant, past, site.folder, False, lambda: None)
    with site.gateway(), pytest.raises(InputError, match="stop the services"):
        warm_start(plant, past, site.folder, True, lambda: None)
    site.set_clock(100)
    site.send(["works"], [100])
    with (
        site.listener(),
        site.gateway(),
        site.host(Estimator),
        site.host(TwinService),
        site.host(Corrector),
    ):
        (forecast,) = eventually(lambda: site.of(Forecast))
    assert forecast.correction_version > 5
    assert forecast == run(plant, records)[-1]


# paho leaves the socket of a failed handshake for the garbage collector to close.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
@pytest.mark.parametrize(
    ("trusted", "password", "problem"),
    [(True, "right", None), (False, "right", "certificate"), (True, "wrong", "refused")],
)
def test_the_broker_is_reached_over_tls_with_a_password(
    has_mosquitto, tmp_path, trusted, password, problem
):
    authority, port = trustme.CA(), servers.free_port()
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "ca.pem")
    identity = authority.issue_cert("127.0.0.1")
    identity.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    identity.private_key_pem.write_to_path(tmp_path / "key.pem")
    tls = f"certfile {tmp_path / 'cert.pem'}\nkeyfile {tmp_path / 'key.pem'}"
    endpoint = Endpoint(f"mqtts://127.0.0.1:{port}", "twin", password, tmp_path / "ca.pem")
    with (
        servers.mosquitto(tmp_path / "broker", port, {"twin": "right"}, more=tls),
        Link(endpoint, "twin", ["topic"], queue.Queue()) as link,
    ):
        eventually(lambda: not (link.problem or "").startswith("not yet"))
        assert link.problem is None if problem is None else problem in link.problem
    assert password not in repr(endpoint)


def test_an_old_forecast_is_refused_and_reported_rather_than_served(site):
    site.set_clock(49)
    warm_start(WORKS["works"], hourly(WAVE[:50], 2.0), site.folder, False, lambda: None)
    with Store(site.folder, "corrector", WORKS) as store:
        corrector = LiveCorrector(Placement(WORKS, site.endpoint, store), wait=5)
        site.set_clock(50)
        assert corrector.answer("works", Question(latest=True)).forecast.HasField("value")
        assert corrector.plant_problem("works") is None
        site.set_clock(51.1)
        with pytest.raises(
            TooEarlyError, match="no forecast has been issued since 2025-01-03 01:00"
        ):
            corrector.answer("works", Question(latest=True))
        assert "no forecast has been issued" in corrector.plant_problem("works")


def test_a_warm_controller_keeps_only_what_it_reads_and_its_advice_until_that_is_overdue(site):
    plant = small_plant(DOSED)
    plants, fingerprint = {"works": plant, "a": PLANTS["a"]}, checkpoint.state_fingerprint(plant)
    site.set_clock(5)
    warm_start(plant, hourly(WAVE[:5], 2.0), site.folder, False, lambda: None)
    *_, old, new = run(plant, hourly(WAVE[:6], 2.0))
    with Store(site.folder, "controller", plants) as store:
        placement = Placement(plants, site.endpoint, store)
        host = LiveController(placement, wait=1)
        host.take("works", frame(plant, new.step, residual=0.5, dose=2.0), fingerprint)
        host.take("a", new, checkpoint.state_fingerprint(plants["a"]))
        assert list(store.read_all("SELECT * FROM journal")) == []
        assert list(store.read_all("SELECT subject FROM checkpoints")) == [("works",)]
        assert not [path for path in host.subscriptions() if "/a/" in path]
        for forecast in (old, new):
            host.take("works", forecast, fingerprint)
        assert host.outbox.messages["works"] == 1  # the warm start had seen the first

        host = LiveController(placement, wait=1)
        assert host.answer("works", Question(latest=True)).setpoint.step == new.step
        site.set_clock(8)
        with pytest.raises(TooEarlyError, match="no advice has been given since"):
            host.answer("works", Question(latest=True))
        assert (bool(host.plant_problem("works")), host.plant_problem("a")) == (True, None)
        with pytest.raises(InputError, match=r"nothing to advise on; give it .*\[compliance\]"):
            host.answer("a", Question(latest=True))
