"""A SCADA with a broker of its own, bridged to Clearwell's. Both are real."""

import queue
from contextlib import ExitStack
from dataclasses import replace

import pytest

from clearwell.gateway.live import LiveGateway
from clearwell.plant.file import parse_plant
from clearwell.runtime import servers, wall
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.live.acl import mosquitto_acl, mosquitto_bridge, shared_topics
from clearwell.runtime.signatures import signed
from clearwell.runtime.topics import ANSWER, QUESTIONS
from clearwell.v1.control_pb2 import MODE_ADVISE, MODE_OFF
from clearwell.v1.inputs_pb2 import Accepted
from clearwell.v1.questions_pb2 import Answer, Question
from clearwell.v1.sparkplug_pb2 import SparkplugPayload
from tests.live.faults import live_plant_text
from tests.live.plc import client, dosing_plant, eventually
from tests.live.site import Site
from tests.support import HOUR

ASK = QUESTIONS["gateway"].path("works")
PLANT = dosing_plant("""[sources.edge]
protocol = "sparkplug"
group = "G"
node = "North works"
tags.residual = "cl2"
outputs.dose = { metric = "Set", type = "float32" }""")


@pytest.fixture
def bridged(has_mosquitto, tmp_path, monkeypatch):
    """Start both brokers with these `topic` lines, and a gateway that has the token."""

    def start(topics):
        ours, theirs = servers.free_port(), servers.free_port()
        scada = stack.enter_context(servers.mosquitto(tmp_path / "theirs", theirs))
        bridge = f"connection scada\naddress 127.0.0.1:{theirs}\n{topics}"
        stack.enter_context(servers.mosquitto(tmp_path / "ours", ours, more=bridge))
        site = Site(Endpoint(f"mqtt://127.0.0.1:{ours}"), tmp_path / "state", monkeypatch)
        site.scada, scada.endpoint = scada, Endpoint(f"mqtt://127.0.0.1:{theirs}")
        eventually(lambda: "New bridge connected" in scada.log.read_text())
        make = lambda placement: LiveGateway(placement, 0, 0, token="secret")  # noqa: E731
        site.node = stack.enter_context(site.running("gateway", make, {"works": PLANT}))
        return site

    with ExitStack() as stack:
        yield start


def test_a_node_that_dies_with_its_broker_is_soon_repeated_no_more(bridged):
    site = bridged(mosquitto_bridge([PLANT]))
    birth = SparkplugPayload(seq=0, metrics=[{"name": "cl2", "double_value": 0.81}])

    def readings():
        return [r for accepted in site.of(Accepted) for r in accepted.readings.readings]

    with (
        site.listener(plants={"works": PLANT}),
        client(site.endpoint, "witness", ASK) as witness,
        client(site.scada.endpoint, "node", "spBv1.0/G/NCMD/North works") as node,
    ):
        node.publish(ASK, b"an order")
        for count in (1, 3):  # quiet but alive: asked for a rebirth, and held meanwhile
            node.inbox = node._inbox = queue.Queue()
            node.publish("spBv1.0/G/NBIRTH/North works", birth.SerializeToString(), 0)
            eventually(lambda: len(readings()) == count)  # noqa: B023
            site.offset += 95
            assert b"Rebirth" in node.inbox.get(timeout=30).payload
            eventually(lambda: len(readings()) == count + 1)  # noqa: B023
        assert witness.inbox.empty()
        site.scada.kill()
        site.offset += 40
        eventually(lambda: "has not answered" in (site.node.plant_problem("works") or ""))
        adapter = site.node._intake.subscribers["works"]["edge"]
        assert (len(readings()), adapter.poll(wall.now() + HOUR).readings) == (4, [])


def test_over_a_wide_bridge_only_a_signed_order_is_obeyed_and_only_once(bridged):
    site = bridged("topic # both 1")

    def order(mode, name):
        given = {"actuator": "dose", "mode": mode, "operator": "Eve"}
        deadline = wall.timestamp(wall.now() + HOUR)
        return Question(id=name, deadline=deadline, order=given).SerializeToString()

    with client(site.scada.endpoint, "intruder", ANSWER.path("works")) as intruder:

        def answer_to(*payloads):
            for payload in payloads:
                intruder.publish(ASK, payload)
            return Answer.FromString(intruder.inbox.get(timeout=30).payload)

        off = order(MODE_OFF, "a")
        genuine = signed(off, "works", "secret")
        extended = genuine + order(MODE_ADVISE, "b")
        for forged in (off, signed(off, "works", "guess"), signed(off, "x", "secret"), extended):
            assert "cannot tell that this came from the API" in answer_to(forged).reason
        assert answer_to(genuine).actuators[0].mode == MODE_OFF
        advise = signed(order(MODE_ADVISE, "c"), "works", "secret")
        assert answer_to(advise).actuators[0].mode == MODE_ADVISE
        look = Question(id="d", deadline=wall.timestamp(wall.now() + HOUR), actuators=True)
        assert answer_to(genuine, look.SerializeToString()).actuators[0].mode == MODE_ADVISE


def test_one_site_cannot_publish_for_another(has_mosquitto, tmp_path):
    plants = [parse_plant(live_plant_text(name)) for name in ("north", "south")]
    users, port = dict.fromkeys(("gateway", "plant", "plant-north"), "word"), servers.free_port()
    endpoint = Endpoint(f"mqtt://127.0.0.1:{port}", "gateway", "word")
    paths = [
        p.format(n) for n in ("south", "north") for p in ("site/{}", "clearwell/v1/{}/readings")
    ]
    with (
        servers.mosquitto(tmp_path, port, users, mosquitto_acl(plants)),
        client(endpoint, "gateway", *paths) as gateway,
    ):
        for user, allowed in (("plant-north", paths[2:]), ("plant", paths)):
            with client(replace(endpoint, user=user), user) as site:
                assert all(site.publish(path, b"") for path in paths)
                assert [gateway.inbox.get(timeout=30).topic for _ in allowed] == allowed


@pytest.mark.parametrize(
    ("one", "other", "overlap"),
    [
        ("s/a", "s/a", True),
        ("s/#", "s/a/b", True),
        ("s/a/#", "s/a", True),
        ("s/+/x", "s/a/+", True),
        ("s/+/x", "s/a/y", False),
        ("s/+", "s/a/b", False),
        ("s/a", "s/ab", False),
    ],
)
def test_topics_that_two_sites_could_both_publish_on_are_found(one, other, overlap):
    plants = [
        parse_plant(live_plant_text(name).replace(f"site/{name}", topic))
        for name, topic in (("one", one), ("two", other))
    ]
    expected = {"one": (one, "plant-two"), "two": (other, "plant-one")}
    assert shared_topics(plants) == (expected if overlap else {})
