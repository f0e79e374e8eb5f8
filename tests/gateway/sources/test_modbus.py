"""Against a pymodbus server."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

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
