"""The gRPC server. On asyncio a waiting call or an open stream holds no thread."""

import asyncio
import logging
import threading
import time
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from clearwell.api.calls import Servicer
from clearwell.api.directory import Directory
from clearwell.api.exchange import Exchange
from clearwell.api.interceptor import ApiLimits, LimitInterceptor
from clearwell.api.listener import Listener
from clearwell.plant.fleet import Fleet
from clearwell.runtime.endpoints import Endpoint
from clearwell.v1 import api_pb2, api_pb2_grpc

__all__ = ["Api", "Listener"]

SERVICE_NAME = api_pb2.DESCRIPTOR.services_by_name["ClearwellService"].full_name
_WATCH_SECONDS, _FOLLOW_SECONDS = 0.1, 0.5
_STUCK_SECONDS = 10

log = logging.getLogger(__name__)


class Api:
    """The API's server, which runs once. `problem` and `alive` may be read from any thread."""

    def __init__(
        self,
        fleet: Fleet,
        broker: Endpoint,
        listener: Listener,
        limits: ApiLimits | None = None,
    ) -> None:
        self._listener, self._limits = listener, limits or ApiLimits()
        self._directory = Directory(fleet)
        self._exchange = Exchange(self._directory.plants, broker, self._limits, listener.token)
        self._servicer = Servicer(self._directory, self._exchange, listener.token, self._limits)
        self._stopping = False
        self._last_poll = time.monotonic()

    @property
    def problem(self) -> str | None:
        """Why it is not ready, or None if it is."""
        return "shutting down" if self._stopping else self._exchange.problem

    @property
    def alive(self) -> bool:
        """Whether the message loop is running."""
        return time.monotonic() - self._last_poll < _STUCK_SECONDS

    def follow(self, fleet: Fleet) -> None:
        """Serve these plants from now on. Any thread may call it."""
        self._directory.newest = fleet

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set. Then end the streams, let the calls finish and return."""
        asyncio.run(self._serve(stop))

    async def _serve(self, stop: threading.Event) -> None:
        interceptor, health_service = LimitInterceptor(self._limits), health.aio.HealthServicer()
        server = self._server(interceptor, health_service)
        self._listener.bind(server)
        await self._publish_health(health_service)
        await server.start()
        log.info("listening", extra={"address": self._listener.address})
        with self._exchange.link:
            message_task = asyncio.create_task(self._handle_messages())
            health_task = asyncio.create_task(self._keep_publishing_health(health_service))
            fleet_task = asyncio.create_task(self._keep_following())
            try:
                while not (stop.is_set() or message_task.done()):
                    await asyncio.sleep(_WATCH_SECONDS)
            finally:
                self._stopping = True
                await asyncio.sleep(2 * _WATCH_SECONDS)  # for NOT_SERVING to reach its watchers
                interceptor.end_streams()
                # Messages are still handled meanwhile: the calls are waiting for their answers.
                await server.stop(self._limits.drain_seconds)
                health_task.cancel()
                fleet_task.cancel()
                if not message_task.cancel():
                    message_task.result()  # it ended by itself, so it failed

    def _server(self, interceptor: LimitInterceptor, health_service: Any) -> grpc.aio.Server:
        options = {
            # Or a second server on the same port would quietly take half the calls.
            "grpc.so_reuseport": 0,
            "grpc.max_receive_message_length": self._limits.request_bytes,
            # Per connection. It bounds calls that are opened and never sent, and leaves room for
            # the interceptor to refuse the excess rather than the client to queue it.
            "grpc.max_concurrent_streams": 2 * (self._limits.calls + self._limits.streams),
            # Frees the streams of clients that vanished, and keeps idle ones open through NAT.
            "grpc.keepalive_time_ms": 60_000,
            "grpc.http2.max_pings_without_data": 0,
        }
        server: Any = grpc.aio.server(interceptors=[interceptor], options=list(options.items()))
        api_pb2_grpc.add_ClearwellServiceServicer_to_server(self._servicer, server)  # type: ignore[no-untyped-call]
        health_pb2_grpc.add_HealthServicer_to_server(health_service, server)
        names = [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, server)
        return server  # type: ignore[no-any-return]

    async def _handle_messages(self) -> None:
        while True:
            await self._exchange.poll()
            self._last_poll = time.monotonic()

    async def _keep_following(self) -> None:
        while True:
            await asyncio.sleep(_FOLLOW_SECONDS)
            await self._directory.refresh(self._exchange)

    async def _keep_publishing_health(self, health_service: Any) -> None:
        """Keep the health service up to date.

        This is apart from the message loop, because a watcher that does not read can hold it up.
        """
        while True:
            await self._publish_health(health_service)
            await asyncio.sleep(_WATCH_SECONDS)

    async def _publish_health(self, health_service: Any) -> None:
        states = health_pb2.HealthCheckResponse
        for name in (health.OVERALL_HEALTH, SERVICE_NAME):
            await health_service.set(name, states.NOT_SERVING if self.problem else states.SERVING)
