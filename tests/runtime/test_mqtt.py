"""The link against brokers with limits: a real Mosquitto, and a proxy with other brokers' rules."""

import asyncio
import queue
import random
from contextlib import contextmanager

import pytest

from clearwell.runtime import fragments, servers
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.mqtt import Link
from tests.live.plc import background_loop, eventually

_CONNACK, _PUBLISH, _PUBACK, _SUBSCRIBE, _SUBACK = 2, 3, 4, 8, 9


@contextmanager
def linked(endpoint, name, *filters, **how):
    with Link(endpoint, name, filters, inbox := queue.Queue(), **how) as link:
        eventually(lambda: link.up_since)
        link.inbox = inbox
        yield link


def heard(link):
    (delivery := link.inbox.get(timeout=30)).acknowledge()
    return delivery.payload


async def _packet(reader):
    packet, length = await reader.readexactly(1), 0
    for shift in (0, 7, 14, 21):
        packet += await reader.readexactly(1)
        length |= (packet[-1] & 127) << shift
        if packet[-1] < 128:
            break
    return packet[0] >> 4, packet, await reader.readexactly(length)


async def _until_either_ends(*ways):
    tasks = list(map(asyncio.create_task, ways))
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


class Strict:
    """A proxy that hangs up as HiveMQ does at the 11th message in flight, and AWS IoT at the 9th
    filter of a request. It refuses `x/no`, and a packet over 50 kB, of which it gives no notice."""

    def __init__(self, port):
        self.port, self.connections = port, 0

    async def serve(self, from_client, to_client):
        self.connections += 1
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self.port)
        in_flight, refused = 0, {}

        async def upward():
            nonlocal in_flight
            while True:
                kind, head, body = await _packet(from_client)
                in_flight += kind == _PUBLISH
                filters = body[3:].split(b"x/")[1:] if kind == _SUBSCRIBE else []
                if filters:
                    refused[body[:2]] = [each.startswith(b"no") for each in filters]
                if in_flight > 10 or len(filters) > 8 or len(body) > 50_000:
                    to_client.write(bytes([0xE0, 1, 0x95 if len(body) > 50_000 else 0x93]))
                    return
                to_broker.write(head + body)

        async def downward():
            nonlocal in_flight
            while True:
                kind, head, body = await _packet(from_broker)
                if kind == _CONNACK:
                    head, body = b"\x20\x06", b"\0\0\x03\x21\0\x0a"  # Receive Maximum: 10
                elif kind == _SUBACK:
                    body = body[:3] + bytes(0x97 if no else 1 for no in refused[body[:2]])
                elif kind == _PUBACK:
                    await asyncio.sleep(0.002)
                    in_flight -= 1
                to_client.write(head + body)

        await _until_either_ends(upward(), downward())
        to_client.close()
        to_broker.close()


@pytest.fixture
def strict(broker):
    async def close():
        server.close()
        await asyncio.gather(
            *asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True
        )

    with background_loop() as run:
        proxy = Strict(broker.port)
        server = run(asyncio.start_server(proxy.serve, "127.0.0.1", 0))
        proxy.endpoint = Endpoint(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        yield proxy
        run(close())


def test_a_burst_keeps_within_the_brokers_receive_maximum(broker, strict):
    with linked(broker.endpoint, "reader", "x/a") as reader, linked(strict.endpoint, "w") as writer:
        assert all(writer.publish("x/a", b"%d" % n) for n in range(200))
        assert [int(heard(reader)) for _ in range(200)] == list(range(200))
    assert strict.connections == 1


def test_many_filters_go_a_few_at_a_time_and_a_refused_one_costs_no_other(strict):
    with linked(strict.endpoint, "reader", "x/no", *(f"x/{n}" for n in range(150))) as link:
        assert link.problem == "the broker refused a subscription to x/no: Quota exceeded"
        link.publish("x/149", b"last")
        assert heard(link) == b"last"
        link.resubscribe(["x/new"])
        assert link.problem is None
        for topic in ("x/149", "x/new"):
            link.publish(topic, topic.encode())
        assert heard(link) == b"x/new"
    assert strict.connections == 1


def test_a_limit_that_was_not_announced_is_learned_and_wedges_nothing(strict, caplog):
    large = random.Random(0).randbytes(80_000)
    with linked(strict.endpoint, "both", "x/a", fragmenting=True) as link:
        link.publish("x/a", large)
        eventually(lambda: strict.connections == 2 and link.up_since)
        link.publish("x/a", large)
        assert heard(link) == large
    assert "which said: Packet too large" in caplog.text


def test_a_message_beyond_the_brokers_packet_size_goes_in_fragments(has_mosquitto, tmp_path):
    draw, port = random.Random(0), servers.free_port()
    payloads = [b"\1" + draw.randbytes(n) for n in (0, *range(19_970, 20_000, 3), 3_000_000)]
    with (
        servers.mosquitto(tmp_path, port, more="max_packet_size 20000"),
        linked(
            endpoint := Endpoint(f"mqtt://127.0.0.1:{port}"), "a", "x", fragmenting=True
        ) as link,
        linked(endpoint, "plain") as plain,
    ):
        since = link.up_since
        assert not plain.publish("x", payloads[-1])
        assert all(link.publish("x", payload) for payload in payloads)
        assert [heard(link) for _ in payloads] == payloads
        assert link.up_since == since


@pytest.mark.parametrize("seed", range(5))
def test_fragments_that_are_lost_or_repeated_never_make_a_wrong_message(seed):
    draw, reassembly = random.Random(seed), fragments.Reassembly()
    for _ in range(200):
        pieces = fragments.split(payload := draw.randbytes(draw.randint(1, 500)), 100)
        copies = [draw.choice([0, 1, 1, 1, 1, 2]) for _ in pieces]
        sent = [piece for piece, count in zip(pieces, copies, strict=True) for _ in range(count)]
        made = {reassembly.add("topic", piece) for piece in sent} - {None}
        assert made == ({payload} if all(copies) else set())
