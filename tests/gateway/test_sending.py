"""A Write reaches a real peer on each protocol, in the PLC's own numbers."""

import json
import queue
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from asyncua import Server, ua
from pymodbus.client import ModbusTcpClient

from clearwell.errors import InputError
from clearwell.gateway.sending import Sender
from clearwell.gateway.sources.event_loop import EventLoopThread
from clearwell.gateway.sources.factory import pollers, subscribers
from clearwell.plant.file import parse_plant
from clearwell.runtime import wall
from clearwell.runtime.servers import free_port
from clearwell.v1.control_pb2 import Write
from clearwell.v1.sparkplug_pb2 import SparkplugPayload
from tests.gateway.sources.test_modbus import Frugal, serving
from tests.live.plc import JSON, TOPIC, background_loop, client, dosing_plant, eventually
from tests.support import plant_text

pytestmark = pytest.mark.waits


@contextmanager
def sending(plant, endpoint=None):
    placement = SimpleNamespace(broker=endpoint, shard=0)
    sender = Sender(placement, failures := queue.Queue(), {"works": subscribers(plant)})
    sender.connect(plant)

    def send(value, heartbeat=7, life=60, withdrawn=False):
        issued, expires = wall.timestamp(wall.now()), wall.timestamp(wall.now() + life)
        write = Write(plant="works", actuator="dose", id=5, value=value, heartbeat=heartbeat)
        write.MergeFrom(Write(issued=issued, expires=expires))
        command = sender.prepare(write)
        if withdrawn:
            sender.withdraw("works", "dose")
        sender.send(command)

    with EventLoopThread() as loop, sender.opened(loop):
        eventually(lambda: not sender.problem)
        send.loop = loop
        yield send, lambda: failures.get(timeout=30).reason
    assert failures.empty()


def test_json_is_in_the_signals_unit_and_is_not_kept_for_an_absent_plc(broker):
    actuator = (
        '[limits]\nfloor = "0.2 mg/L"\n[actuators.dose]\nrange = [1e3, 4e3]\nmax_change = 1.0'
    )
    text = plant_text(actuator + JSON).replace('"dose", unit = "mg/L"', '"dose", unit = "ug/L"')
    with sending(parse_plant(text), broker.endpoint) as (send, failure):
        with client(broker.endpoint, "plc", TOPIC):
            pass
        with client(broker.endpoint, "witness", TOPIC) as witness:
            send(1.5)
            witness.inbox.get(timeout=30)
        with client(broker.endpoint, "plc", TOPIC) as plc:
            send(2, life=-1)
            assert failure() == "it expired"
            send(2, withdrawn=True)
            assert failure() == "it was withdrawn"
            send(2.5)
            message = json.loads(plc.inbox.get(timeout=30).payload)
    assert (message["id"], message["value"], message["heartbeat"]) == (5, pytest.approx(2500), 7)


@pytest.mark.parametrize(("device", "topic"), [("", "NCMD/N"), ('device = "D"', "DCMD/N/D")])
def test_sparkplug(broker, device, topic):
    plant = dosing_plant(f"""[sources.edge]
protocol = "sparkplug"
group = "G"
node = "N"
{device}
tags.dose = "Rate"
outputs.dose = {{ metric = "Set", type = "float32", heartbeat = "Beat", expires = "Until" }}""")
    assert f"spBv1.0/G/{topic}" in plant.sources["edge"].writes
    with (
        client(broker.endpoint, "node", f"spBv1.0/G/{topic}") as node,
        sending(plant, broker.endpoint) as (send, _),
    ):
        send(2.5)
        until, value, beat = SparkplugPayload.FromString(node.inbox.get(timeout=30).payload).metrics
        send(2.25, heartbeat=None)
        assert len(SparkplugPayload.FromString(node.inbox.get(timeout=30).payload).metrics) == 2
    assert (value.name, value.datatype, value.float_value) == ("Set", 9, 2.5)
    assert (beat.name, beat.datatype, beat.int_value) == ("Beat", 2, 7)
    assert until.long_value - value.timestamp == pytest.approx(60_000, abs=5000)


def test_modbus_beats_only_after_the_value():
    def plant(address):
        return dosing_plant(f"""[sources.plc]
protocol = "modbus"
host = "127.0.0.1"
port = {port}
unit_id = 5
word_order = "low-first"
tags.residual = {{ address = 0, type = "int16" }}
outputs.dose = {{ address = {address}, type = "int32", scale = 0.01, heartbeat = 3 }}""")

    server = serving(port := free_port(), [0] * 4)
    with background_loop() as run:
        requests = run(server.__aenter__())
        try:
            with sending(plant(1)) as (send, _):
                send(2.506)
                eventually(lambda: len(requests) == 2)
            with sending(plant(50)) as (send, failure):
                send(3, heartbeat=8)
                assert "no such address" in failure()
            assert [request[:2] for request in requests] == [(16, 1), (16, 3), (16, 50)]
            with ModbusTcpClient("127.0.0.1", port=port) as reader:
                reply = reader.read_holding_registers(0, count=4, device_id=5)
        finally:
            run(server.__aexit__(None, None, None))
    assert reply.registers == [0, 251, 0, 7]


@pytest.mark.parametrize("hangs_up", [False, True])
def test_modbus_on_a_device_with_one_connection_and_function_6_alone(hangs_up):
    def plant(more="", kind="int16"):
        return dosing_plant(f"""[sources.plc]
protocol = "modbus"
host = "127.0.0.1"
port = {port}
{more}
tags.residual = {{ address = 0, type = "int16" }}
outputs.dose = {{ address = 1, type = "{kind}", scale = 0.01, heartbeat = 3 }}""")

    async def deliver(readings):
        polls.append(readings)

    device, polls = Frugal(hangs_up), []
    with background_loop() as run:
        port = run(device.start())
        with sending(plant()) as (send, failure):
            send(2.5)
            assert failure().endswith("lacks function 16; try write_function = 6")
        with sending(sixes := plant("write_function = 6")) as (send, _):
            send.loop.start(pollers(sixes)["plc"].run(deliver))
            eventually(lambda: polls)
            send(2.5)
            eventually(lambda: device.written == [(1, 250), (3, 7)])
        run(device.stop())
    with pytest.raises(InputError, match="half a number"):
        plant("write_function = 6", "float32")


def test_opcua_beats_only_after_the_value():
    url = f"opc.tcp://127.0.0.1:{free_port()}"

    def plant(node):
        return dosing_plant(f"""[sources.plc]
protocol = "opcua"
url = "{url}"
tags.dose = "ns=2;s=set"
outputs.dose = {{ node = "{node}", type = "float32", heartbeat = "ns=2;s=beat" }}""")

    async def start():
        await (server := Server()).init()
        server.set_endpoint(url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        space, add = await server.register_namespace("urn:plc"), server.nodes.objects.add_variable
        value = await add(ua.NodeId("set", space), "set", 0.0, ua.VariantType.Float)
        beat = await add(ua.NodeId("beat", space), "beat", 0, ua.VariantType.Int16)
        await add(ua.NodeId("locked", space), "locked", 0.0, ua.VariantType.Float)
        for node in (value, beat):
            await node.set_writable()
        await server.start()
        return server, value, beat

    with background_loop() as run:
        server, value, beat = run(start())
        try:
            with sending(plant("nsu=urn:plc;s=set")) as (send, _):
                send(2.5)
                eventually(lambda: run(beat.read_value()))
            with sending(plant("ns=2;s=locked")) as (send, failure):
                send(3, heartbeat=8)
                assert "Bad" in failure()
            assert (run(value.read_value()), run(beat.read_value())) == (2.5, 7)
        finally:
            run(server.stop())
