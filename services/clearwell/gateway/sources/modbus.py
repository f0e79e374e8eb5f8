"""The adapter for Modbus TCP. Function codes 3 and 4 read, and 16 or 6 writes an output."""

import asyncio
import struct
from collections.abc import Hashable, Sequence
from functools import cached_property
from weakref import WeakValueDictionary

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from clearwell.gateway.sources.base import PolledAdapter, Values, as_number, silence_log
from clearwell.plant.sources import ModbusSource, ModbusTag

_STRUCT_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
    "float64": ">d",
}
_HANG_UP_SECONDS = 0.05
_MAX_REGISTERS = 125  # in one request, by the specification
_NO_ANSWER = "no answer in time, or the wrong one; check unit_id"
_HUNG_UP = "the device hung up; another client may hold its only connection"
_ILLEGAL_FUNCTION = 1
_EXCEPTIONS = {
    _ILLEGAL_FUNCTION: "the device does not have this table",
    2: "no such address; addresses count from 0",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to this unit_id",
    11: "this unit_id does not answer the gateway",
}

_Block = dict[str, ModbusTag]  # signals that one request can read


class _Connection:
    """The one connection to a host and port, which all its units and plants take turns on.

    Many devices and serial gateways accept no second one.
    """

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self.client: AsyncModbusTcpClient | None = None
        self.is_used = False  # whether the client has had an answer
        self.hangs_up = False  # whether the device has been seen to, just after an answer


_CONNECTIONS: WeakValueDictionary[Hashable, _Connection] = WeakValueDictionary()


class ModbusAdapter(PolledAdapter):
    """A Modbus TCP client that reads one source's tags and writes its outputs."""

    def __init__(self, source: ModbusSource) -> None:
        silence_log("pymodbus")  # it logs every failed attempt, with a dump of recent frames
        self.address = f"{source.host}:{source.port}"
        self._source = source
        self._blocks = _blocks(source)
        self._timeout = 0.0

    @cached_property
    def _connection(self) -> _Connection:
        key = asyncio.get_running_loop(), self.address.lower()
        return _CONNECTIONS.setdefault(key, _Connection())

    @cached_property
    def turn(self) -> asyncio.Lock:
        return self._connection.turn

    async def connect(self, timeout: float) -> AsyncModbusTcpClient:
        self._timeout, shared = timeout, self._connection
        # Many devices hang up on a client that is idle between polls. That is no fault.
        if shared.client is None or not shared.client.connected:
            await self.close()
            shared.is_used = False
            shared.client = AsyncModbusTcpClient(
                self._source.host,
                port=self._source.port,
                timeout=timeout,
                retries=0,
                reconnect_delay=0,
            )
            if not await shared.client.connect():
                raise ConnectionError("no connection; check host and port")
        return shared.client

    async def read(self, timeout: float) -> Values:
        self._timeout = timeout
        values: Values = {}
        for block in self._blocks:
            values |= await self._read_block(block)
        return values

    async def write(self, actuator: str, raw: float) -> None:
        output = self._source.outputs[actuator]
        packed = struct.pack(_STRUCT_FORMATS[output.type], raw)
        words = list(struct.unpack(f">{len(packed) // 2}H", packed))
        if (output.word_order or self._source.word_order) == "low-first":
            words.reverse()
        await self._write(output.address, words)

    async def write_heartbeat(self, actuator: str, count: int) -> None:
        if (address := self._source.outputs[actuator].heartbeat) is not None:
            # A write is never tried twice, so it gives a device that hangs up the time to show it.
            await asyncio.sleep(_HANG_UP_SECONDS)
            await self._write(address, [count])

    async def _write(self, address: int, words: list[int]) -> None:
        client, unit = await self._ready_client(), self._source.unit_id
        # In one request, so that the device never holds half of a number.
        if self._source.write_function == 6:
            reply = await client.write_register(address, words[0], device_id=unit)
        else:
            reply = await client.write_registers(address, words, device_id=unit)
        self._connection.is_used = True
        if reply.isError() and reply.exception_code == _ILLEGAL_FUNCTION:
            used = self._source.write_function
            other = f"write_function = {6 if used == 16 else 16}"
            raise ConnectionError(f"exception 1, the device lacks function {used}; try {other}")
        if reply.isError():
            raise ConnectionError(_exception_text(reply.exception_code))

    async def close(self) -> None:
        client, self._connection.client = self._connection.client, None
        if client is not None:
            client.close()

    async def _ready_client(self) -> AsyncModbusTcpClient:
        """Return a client that the device is not about to hang up on, as far as is known."""
        shared = self._connection
        if shared.is_used and shared.hangs_up:
            await self.close()
        return await self.connect(self._timeout)

    async def _request(self, tag: ModbusTag, count: int) -> ModbusPDU:
        """Read registers from a tag's first, on a new connection if the device has dropped ours."""
        shared = self._connection
        while True:
            client = await self._ready_client()
            holding = tag.table == "holding"
            read = client.read_holding_registers if holding else client.read_input_registers
            try:
                reply = await read(tag.address, count=count, device_id=self._source.unit_id)
            except (ModbusException, OSError):
                if client.connected:
                    raise ConnectionError(_NO_ANSWER) from None
                if not shared.is_used:
                    raise ConnectionError(_HUNG_UP) from None
                shared.hangs_up = True
            else:
                shared.is_used = True
                return reply

    async def _read_block(self, block: _Block) -> Values:
        first = next(iter(block.values()))
        start = first.address
        count = max(tag.end for tag in block.values()) - start
        reply = await self._request(first, count)
        if not reply.isError() and len(reply.registers) == count:
            return {
                signal: self._decode(tag, reply.registers[tag.address - start : tag.end - start])
                for signal, tag in block.items()
            }
        if len(block) == 1:
            code = reply.exception_code
            fault = _exception_text(code) if code else "the answer has the wrong length"
            return dict.fromkeys(block, fault)
        # One bad register fails the whole request, and must not cost its neighbours their values.
        values: Values = {}
        for signal, tag in block.items():
            values |= await self._read_block({signal: tag})
        return values

    def _decode(self, tag: ModbusTag, words: Sequence[int]) -> float | str:
        if (tag.word_order or self._source.word_order) == "low-first":
            words = words[::-1]
        (raw,) = struct.unpack(_STRUCT_FORMATS[tag.type], struct.pack(f">{len(words)}H", *words))
        value = as_number(raw * tag.scale + tag.offset)
        if value is None or tag.is_missing(raw):
            return "the device has no reading"
        return value


def _exception_text(code: int) -> str:
    return f"exception {code}, {_EXCEPTIONS.get(code, 'refused')}"


def _blocks(source: ModbusSource) -> list[_Block]:
    """Group signals whose registers adjoin. A device may refuse a read that spans a hole."""
    blocks: list[_Block] = []
    table, start, end = "", 0, 0
    for signal, tag in sorted(source.tags.items(), key=lambda t: (t[1].table, t[1].address)):
        if tag.table != table or tag.address > end or tag.end - start > _MAX_REGISTERS:
            blocks.append({})
            table, start, end = tag.table, tag.address, tag.end
        blocks[-1][signal] = tag
        end = max(end, tag.end)
    return blocks
