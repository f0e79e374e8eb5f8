"""Polling a server at an interval, and reconnecting with exponential backoff."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import timedelta

from clearwell.gateway.sources.base import PolledAdapter, Values, make_reading, summarise_faults
from clearwell.plant.sources import PolledSource
from clearwell.runtime import wall
from clearwell.v1.inputs_pb2 import Reading

DEFAULT_TIMEOUT = timedelta(seconds=5)
_MAX_INTERVAL = timedelta(minutes=1)
_POLLS_PER_STEP = 4
_FIRST_BACKOFF, _MAX_BACKOFF = 1.0, 30.0  # seconds


class Poller:
    """The polling loop of one source. `problem` is what an operator should know of it."""

    def __init__(self, adapter: PolledAdapter, source: PolledSource, step: timedelta) -> None:
        self._adapter = adapter
        interval = source.interval or min(step / _POLLS_PER_STEP, _MAX_INTERVAL)
        self._interval = interval.total_seconds()
        self._timeout = (source.timeout or DEFAULT_TIMEOUT).total_seconds()
        self.problem: str | None = f"not yet connected to {adapter.address}"

    async def run(self, deliver: Callable[[list[Reading]], Awaitable[None]]) -> None:
        """Poll until cancelled, reconnecting for ever. `deliver` waits if the gateway is full."""
        loop = asyncio.get_running_loop()
        try:
            while True:
                values = await self._read()
                due, now = loop.time() + self._interval, wall.now()
                faults = {name: value for name, value in values.items() if isinstance(value, str)}
                self.problem = summarise_faults(faults)
                numbers = {name: None if isinstance(v, str) else v for name, v in values.items()}
                # The server vouches for its values now, however long ago they last changed.
                await deliver([make_reading(name, now, value) for name, value in numbers.items()])
                await _sleep(due - loop.time())
        finally:
            await self._close()

    async def _read(self) -> Values:
        backoff = _FIRST_BACKOFF
        while True:
            try:
                async with self._adapter.turn:
                    return await self._adapter.read(self._timeout)
            except Exception as error:  # a server's odd answer can raise anything in a library
                self.problem = f"cannot read {self._adapter.address}: {failure_reason(error)}"
            await self._close()
            # With jitter, so that plants that lost a network together do not return together.
            await _sleep(backoff * random.uniform(0.5, 1))
            backoff = min(2 * backoff, _MAX_BACKOFF)

    async def _close(self) -> None:
        with suppress(Exception):
            async with self._adapter.turn:
                await self._adapter.close()


async def _sleep(seconds: float) -> None:
    # Both libraries can swallow a cancellation that comes while they wait for an answer.
    task = asyncio.current_task()
    if task is not None and task.cancelling():
        raise asyncio.CancelledError
    await asyncio.sleep(seconds)


def failure_reason(error: Exception) -> str:
    """Return a short reason for an operator why a read or a write failed."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return str(error)[:200] or type(error).__name__
