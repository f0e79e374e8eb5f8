"""Against a pymodbus server."""

import asyncio
import struct
from contextlib import asynccontextmanager, suppress

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from clearwell.errors import InputError
from clearwell.runtime.servers import free_port
from tests.gateway.sources.sourcetools import failure, first_values, poller, running, values

INT16 = 'tags.a = { address = 0, type = "int16" }'


@asynccontextmanager
async def serving(port, holding, inputs=(0,)):
    """Serve registers from address 0 as unit 5, and give the list of requests that come."""
    bits = [[SimData(0, values=False, datatype=DataType.BITS)] for _ in range(2)]
    words = [[SimData(0, values=list(w), datatype=DataType.REGISTERS)] for w in (holding, inputs)]
    requests = []

    def trace(sending, pdu):
        if not sending:
            requests.append((pdu.function_code, pdu.address, pdu.count))
        return pdu

    device = SimDevice(5, simdata=(*bits, *words))
    server = ModbusTcpServer(device, address=("127.0.0.1", port), trace_pdu=trace)
    await server.serve_forever(background=True)
    try:
        yield requests
    finally:
        await server.shutdown()


def modbus(port, table):
    return poller("modbus", f'host = "127.0.0.1"\nport = {port}\nunit_id = 5\n{table}')


def read(table, holding, inputs=(0,)):
    async def scenario():
        source = modbus(port := free_port(), table)
        async with serving(port, holding, inputs) as requests:
            return await first_values(source), source.problem, requests

    return asyncio.run(scenario())


@pytest.mark.parametrize("order", ["high-first", "low-first"])
@pytest.mark.parametrize(
    ("kind", "words", "value"),
    [
        ("int16", [0xFFFE], -2),
        ("uint16", [0xFFFE], 65534),
        ("int32", [0xFFFE, 0x0001], -131071),
        ("uint32", [0x8000, 0x0001], 2**31 + 1),
        ("float32", [0xC020, 0x0000], -2.5),
        ("float32", [0, 0], 0),
        ("float64", [0x3FB9, 0x9999, 0x9999, 0x999A], 0.1),
    ],
)
def test_types_and_word_order(kind, words, value, order):
    table = f'word_order = "{order}"\ntags.a = {{ address = 1, type = "{kind}" }}'
    registers = [7, *(words if order == "high-first" else words[::-1])]
    assert read(table, registers)[:2] == ({"a": value}, None)


def test_neighbours_share_a_request_and_nothing_is_written():
    table = """[sources.s.tags]
a = { address = 0, type = "int16", scale = 0.5, offset = -1 }
b = { address = 1, type = "uint32", word_order = "low-first" }
c = { address = 4, type = "int16" }
d = { address = 0, type = "int16", table = "input" }"""
    found, _, requests = read(table, [10, 2, 0, 99, 3], inputs=[8])
    assert found == {"a": 4, "b": 2, "c": 3, "d": 8}
    assert requests == [(3, 0, 3), (3, 4, 1), (4, 0, 1)]


def test_a_bad_register_costs_only_its_own_signal():
    table = """[sources.s.tags]
a = { address = 0, type = "float32" }
b = { address = 2, type = "float32", missing = -999.9 }
c = { address = 4, type = "int16" }
d = { address = 5, type = "int16" }"""
    found, problem, _ = read(table, [0x7FC0, 0, 0xC479, 0xF99A, 6])
    assert found == {"a": None, "b": None, "c": 6, "d": None}
    assert "d: exception 2, no such address" in problem


def test_it_waits_for_the_server_and_follows_it_through_a_restart():
    async def scenario():
        source = modbus(port := free_port(), f'interval = "1 s"\n{INT16}')
        async with running(source) as following:
            for value in (1, 2):
                assert f"127.0.0.1:{port}" in await failure(source)
                async with serving(port, [value]):
                    assert values(await following()) == {"a": value}
                    assert source.problem is None

    asyncio.run(scenario())


class Frugal:
    """A serial gateway that takes one connection, lacks function 16, and may hang up after a reply.

    Each register of a unit holds the unit's id.
    """

    def __init__(self, hangs_up):
        self.hangs_up, self.is_taken, self.written = hangs_up, False, []

    async def start(self):
        self.server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        return self.server.sockets[0].getsockname()[1]

    async def stop(self):
        self.server.close()
        await asyncio.sleep(0.05)

    async def _serve(self, reader, writer):
        await asyncio.sleep(0.005)  # in which it would notice that the last client has left
        if not self.is_taken:
            self.is_taken = True
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                while await self._answer(reader, writer):
                    pass
            self.is_taken = False
        writer.close()

    async def _answer(self, reader, writer):
        number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
        request = await reader.readexactly(length - 1)
        function, address, word = struct.unpack(">BHH", request[:5])
        reply = bytes([function | 0x80, 1])
        if function == 3:
            reply = bytes([3, 2 * word, *[0, unit] * word])
        elif function == 6:
            self.written.append((address, word))
            reply = request
        writer.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)
        return not self.hangs_up


@pytest.mark.parametrize("hangs_up", [False, True])
def test_two_units_with_two_blocks_each_share_a_gateways_one_connection(hangs_up):
    async def scenario():
        port = await (device := Frugal(hangs_up)).start()
        table = f'host = "127.0.0.1"\nport = {port}\ntimeout = "1 s"\n{INT16}\n'
        table += 'tags.b = { address = 9, type = "int16" }\nunit_id = '
        one, two = (poller("modbus", f"{table}{unit}") for unit in (1, 2))
        async with running(one) as first, running(two) as second:
            found = await asyncio.gather(first(), second())
        await device.stop()
        return list(map(values, found))

    assert asyncio.run(scenario()) == [{"a": 1, "b": 1}, {"a": 2, "b": 2}]


def test_a_mark_for_no_reading_matches_by_its_bits_or_is_refused():
    table = """[sources.s.tags]
a = { address = 0, type = "int16", missing = 0x8000 }
b = { address = 1, type = "int16", missing = [0xFFFF], scale = 0.01 }
c = { address = 1, type = "uint16", missing = -1 }
d = { address = 2, type = "int16", missing = 0xFFFF }"""
    assert read(table, [0x8000, 0xFFFF, 1])[0] == {"a": None, "b": None, "c": None, "d": 1}
    for mark in (65536, -32769, -999.9):
        with pytest.raises(InputError, match="int16 cannot hold"):
            modbus(502, INT16.replace(" }", f", missing = {mark} }}"))
