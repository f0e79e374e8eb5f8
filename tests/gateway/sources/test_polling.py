import asyncio
import subprocess
import sys
from datetime import timedelta

import pytest

from clearwell.gateway.sources import polling
from clearwell.plant.sources import PolledSource
from tests.gateway.sources.sourcetools import failure, poller, running

TABLES = {
    "modbus": 'host = "127.0.0.1"\nport = PORT\ntags.a = { address = 0, type = "int16" }',
    "opcua": 'url = "opc.tcp://127.0.0.1:PORT"\ntags.a = "i=1"',
}


@pytest.mark.parametrize("protocol", TABLES)
def test_a_silent_server_is_given_up_on_and_left_with_no_connection(protocol):
    async def scenario():
        called, hung_up = asyncio.Queue(), asyncio.Queue()

        async def listen(reader, writer):
            await reader.read(1)
            called.put_nowait(True)
            await reader.read()
            writer.close()
            hung_up.put_nowait(True)

        async with await asyncio.start_server(listen, "127.0.0.1", 0) as server:
            table = TABLES[protocol].replace("PORT", str(server.sockets[0].getsockname()[1]))
            source = poller(protocol, f'timeout = "1 s"\n{table}')
            async with asyncio.timeout(20):
                async with running(source):
                    assert "no answer in time" in await failure(source)
                    for _ in range(2):  # so that it is cancelled in mid-request
                        await called.get()
                for _ in range(2):
                    await hung_up.get()

    asyncio.run(scenario())


@pytest.mark.parametrize(("minutes", "interval"), [(1, 15), (60, 60)])
def test_pauses_grow_while_it_fails_and_start_again_after_a_success(monkeypatch, minutes, interval):
    outcomes = [False] * 7 + [True, False]
    pauses = []

    class Flaky:
        address, turn = "flaky", asyncio.Lock()

        async def read(self, timeout):
            if not outcomes:
                raise asyncio.CancelledError
            if not outcomes.pop(0):
                raise KeyError("anything")
            return {"a": 1.0}

        async def close(self):
            raise OSError("even this")

    async def sleep(seconds):
        pauses.append(round(seconds))

    monkeypatch.setattr(polling, "_sleep", sleep)
    monkeypatch.setattr(polling.random, "uniform", max)
    source = polling.Poller(Flaky(), PolledSource(), timedelta(minutes=minutes))
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(source.run(asyncio.Queue().put))
    assert pauses == [1, 2, 4, 8, 16, 30, 30, interval, 1]


def test_heavy_libraries_are_not_imported_until_needed():
    script = (
        "import sys, clearwell.gateway.sources.factory;"
        "print([name for name in ('asyncua', 'pymodbus', 'jax') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"[]"
