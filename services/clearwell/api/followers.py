"""Hands each plant's forecasts to the streams that follow it."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import contextmanager

from grpc import StatusCode

from clearwell.api.gate import Refused
from clearwell.v1.forecast_pb2 import Forecast


class Follower:
    """The forecasts that one stream has still to send."""

    def __init__(self, backlog: int) -> None:
        self._backlog = backlog
        self._waiting: deque[Forecast] = deque()
        self._news = asyncio.Event()
        self._ending: Refused | None = None

    def add(self, forecast: Forecast) -> None:
        if self._ending:
            return
        if len(self._waiting) >= self._backlog:
            self._waiting.clear()
            self.end(StatusCode.RESOURCE_EXHAUSTED, f"the client fell {self._backlog} behind")
            return
        self._waiting.append(forecast)
        self._news.set()

    def end(self, code: StatusCode, reason: str) -> None:
        self._ending = self._ending or Refused(code, reason)
        self._news.set()

    async def next(self) -> Forecast:
        while not self._waiting:
            if self._ending:
                raise self._ending
            self._news.clear()
            await self._news.wait()
        return self._waiting.popleft()


class Followers:
    def __init__(self, backlog: int) -> None:
        self._backlog = backlog
        self._by_plant: defaultdict[str, set[Follower]] = defaultdict(set)

    @contextmanager
    def follow(self, plant: str) -> Iterator[Follower]:
        follower = Follower(self._backlog)
        self._by_plant[plant].add(follower)
        try:
            yield follower
        finally:
            self._by_plant[plant].remove(follower)

    def add(self, forecast: Forecast) -> None:
        for follower in self._by_plant[forecast.plant]:
            follower.add(forecast)

    def end(self, code: StatusCode, reason: str) -> None:
        for followers in self._by_plant.values():
            for follower in followers:
                follower.end(code, reason)
