"""The API's side of the broker: questions out; answers, forecasts and statuses in.

All of it runs on the event loop, so nothing needs a lock.
"""

import asyncio
import logging
import queue
import secrets
import time
from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import chain

from google.protobuf.message import DecodeError
from grpc import StatusCode
from prometheus_client import Counter

from clearwell.api.interceptor import ApiLimits, Refused
from clearwell.api.replicas import ReplicaRegistry
from clearwell.runtime import topics, wall
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.liveness import is_plausible
from clearwell.runtime.mqtt import Delivery, Link
from clearwell.runtime.signatures import signed
from clearwell.runtime.topics import STATUS_TOPICS
from clearwell.v1 import api_pb2 as api
from clearwell.v1 import questions_pb2 as questions
from clearwell.v1.forecast_pb2 import Forecast
from clearwell.v1.status_pb2 import ServiceStatus

_MESSAGES = Counter("clearwell_api_messages", "Messages from the broker.", ["outcome"])

_POLL_SECONDS = 0.1
_BATCH, _LINGER_SECONDS = 100, 0.004
_YEAR_10000 = 253_402_300_800  # seconds since 1970
_MOST_REPLICAS = 1024
_STATUS_CODES = {
    questions.REFUSAL_INVALID: StatusCode.INVALID_ARGUMENT,
    questions.REFUSAL_TOO_EARLY: StatusCode.FAILED_PRECONDITION,
    questions.REFUSAL_FULL: StatusCode.RESOURCE_EXHAUSTED,
}

log = logging.getLogger(__name__)


def recency(forecast: Forecast) -> tuple[int, int]:
    """Return what puts forecasts in order. Step numbers fall when a plant's step is made longer."""
    return forecast.issued.seconds, forecast.step


class ForecastSubscription:
    """The forecasts that one stream has still to send, up to `backlog` of them."""

    def __init__(self, backlog: int) -> None:
        self._backlog = backlog
        self._waiting: deque[Forecast] = deque()
        self._wake = asyncio.Event()
        self._refusal: Refused | None = None

    def add(self, forecast: Forecast) -> None:
        """Queue a forecast. If the backlog is full, drop them all and end the stream."""
        if self._refusal:
            return
        if len(self._waiting) >= self._backlog:
            self._waiting.clear()
            self.end(StatusCode.RESOURCE_EXHAUSTED, f"the client fell {self._backlog} behind")
            return
        self._waiting.append(forecast)
        self._wake.set()

    def end(self, code: StatusCode, reason: str) -> None:
        """End the stream with this status, once the queued forecasts are sent."""
        self._refusal = self._refusal or Refused(code, reason)
        self._wake.set()

    async def next(self) -> Forecast:
        """Wait for the next forecast. Raise Refused if the stream has ended."""
        while not self._waiting:
            if self._refusal:
                raise self._refusal
            self._wake.clear()
            await self._wake.wait()
        return self._waiting.popleft()


class Exchange:
    """The API's connection to the broker: request and reply, over publish and subscribe."""

    def __init__(
        self, plants: Collection[str], broker: Endpoint, limits: ApiLimits, token: str | None
    ) -> None:
        self._plants, self._limits, self._token = plants, limits, token
        self._inbox: queue.Queue[Delivery] = queue.Queue()
        filters = [topics.ANSWER.path("+"), topics.topic_of(Forecast).path("+"), *STATUS_TOPICS]
        client_id = f"clearwell-api-{secrets.token_hex(8)}"
        self.link = Link(broker, client_id, filters, self._inbox, fragmenting=True)
        self.registry = ReplicaRegistry(limits.silent_seconds)
        self._subscriptions: defaultdict[str, set[ForecastSubscription]] = defaultdict(set)
        self.newest: dict[str, Forecast] = {}
        self._pending: dict[str, asyncio.Future[questions.Answer]] = {}
        self._connection: float | None = None  # the link's `up_since`, at the last poll
        self._sent: deque[bytes] = deque(maxlen=8)  # tells our statuses from another copy's
        self._next_status = 0.0
        self._echoed: float | None = None
        self._handled = self._dead_letters = 0

    @property
    def problem(self) -> str | None:
        """Why the API is not ready, or None if it is.

        A connection is not enough: a broker may be frozen, or deny us in silence.
        """
        if problem := self.link.problem:
            return problem
        echoed = self._echoed
        if echoed is None or time.monotonic() - echoed > self._limits.silent_seconds:
            return "the API's own status is not coming back from the broker"
        return None

    def summary(self) -> api.ReplicaSummary:
        """Return the API's own row among the replicas in `GetStatus`."""
        problem = self.problem
        return api.ReplicaSummary(
            service="api",
            shards=1,
            state=api.REPLICA_STATE_NOT_READY if problem else api.REPLICA_STATE_READY,
            last_heard=wall.timestamp(wall.now()),
            problem=problem,
            handled=self._handled,
            set_aside=self._dead_letters,
        )

    @contextmanager
    def subscribe(self, plant: str) -> Iterator[ForecastSubscription]:
        """Yield a subscription to a plant's new forecasts."""
        subscription = ForecastSubscription(self._limits.backlog)
        self._subscriptions[plant].add(subscription)
        try:
            yield subscription
        finally:
            self._subscriptions[plant].remove(subscription)

    def forget(self, plant: str) -> None:
        """Drop a plant that has been removed, and end its streams."""
        self.newest.pop(plant, None)
        for subscription in self._subscriptions.get(plant, ()):
            subscription.end(StatusCode.NOT_FOUND, f"the plant {plant} has been removed")

    async def ask(
        self, plant: str, question: questions.Question, seconds: float, *services: str
    ) -> questions.Answer:
        """Put `question` to the first of `services`, and wait up to `seconds` for the answer.

        The answer needs them all. Raise Refused if one is not running, or it refuses.
        """
        self._check_reachable(plant, services)
        question.id = secrets.token_urlsafe(16)
        question.deadline.CopyFrom(wall.timestamp(wall.now() + seconds))
        deadline, connection = time.monotonic() + seconds, self._connection
        path = topics.QUESTIONS[services[0]].path(plant)
        payload = question.SerializeToString()
        if not self.link.publish(
            path, signed(payload, plant, self._token) if self._token else payload
        ):
            raise Refused(StatusCode.UNAVAILABLE, "the broker is not taking messages")
        future = self._pending[question.id] = asyncio.get_running_loop().create_future()
        try:
            while not future.done():
                self._check_reachable(plant, services)
                if self._connection != connection:
                    raise Refused(StatusCode.UNAVAILABLE, "the API lost the broker")
                if (remaining := deadline - time.monotonic()) <= 0:
                    reason = f"the {services[0]} did not answer in {seconds:.3g} s"
                    raise Refused(StatusCode.DEADLINE_EXCEEDED, reason)
                await asyncio.wait([future], timeout=min(remaining, _POLL_SECONDS))
        finally:
            del self._pending[question.id]
        answer: questions.Answer = future.result()
        if answer.refusal:
            raise Refused(_STATUS_CODES.get(answer.refusal, StatusCode.INTERNAL), answer.reason)
        for forecast in (answer.forecast, answer.scenario):
            if forecast.HasField("stamp"):
                forecast.ClearField("stamp")
        if answer.forecast.plant == plant:
            self._keep_if_newest(answer.forecast)
        return answer

    def _check_reachable(self, plant: str, services: tuple[str, ...]) -> None:
        if self.problem or self._connection is None:
            raise Refused(StatusCode.UNAVAILABLE, "the API cannot reach the broker")
        now = time.monotonic()
        if now - self._connection <= self._limits.silent_seconds:
            return  # we have not listened for long enough to call anyone silent
        for service in services:
            if self.registry.holder(service, plant, now) is None:
                raise Refused(StatusCode.UNAVAILABLE, f"no running {service} holds {plant}")

    async def poll(self) -> None:
        """Handle what has arrived, waiting a moment if nothing has."""
        deliveries = await asyncio.to_thread(self._next_batch)
        if (connection := self.link.up_since) != self._connection:
            # Nothing was kept for us meanwhile, so a stream that went on could skip forecasts.
            for subscription in chain.from_iterable(self._subscriptions.values()):
                subscription.end(StatusCode.UNAVAILABLE, "the API lost the broker")
            self._connection, self._echoed, self._next_status = connection, None, 0.0
        for delivery in deliveries:
            try:
                self._handle(delivery)
            except (DecodeError, ValueError) as error:
                self._dead_letters += 1
                _MESSAGES.labels("malformed").inc()
                if self._dead_letters.bit_count() == 1:  # ever more rarely, so as not to flood
                    log.warning("skipped a message: %s", error, extra={"topic": delivery.topic})
            else:
                self._handled += 1
                _MESSAGES.labels("handled").inc()
            delivery.acknowledge()
        if time.monotonic() >= self._next_status:
            self._send_status()

    def _next_batch(self) -> list[Delivery]:
        deliveries = []
        with suppress(queue.Empty):
            deliveries.append(self._inbox.get(timeout=_POLL_SECONDS))
            while len(deliveries) < _BATCH:
                deliveries.append(self._inbox.get(timeout=_LINGER_SECONDS))
        return deliveries

    def _send_status(self) -> None:
        self._next_status = time.monotonic() + self._limits.status_seconds
        status = ServiceStatus(
            service="api",
            shards=1,
            time=wall.timestamp(wall.now()),
            handled=self._handled,
            set_aside=self._dead_letters,
        )
        self._sent.append(status.SerializeToString())
        self.link.publish(topics.status_path("api"), self._sent[-1], qos=0)

    def _handle(self, delivery: Delivery) -> None:
        if service := STATUS_TOPICS.get(delivery.topic):
            self._handle_status(service, delivery)
            return
        address = topics.address_of(delivery.topic)
        if address is None:
            raise ValueError("its topic names no plant")
        if address.topic is topics.ANSWER:
            answer = questions.Answer.FromString(delivery.payload)
            future = self._pending.get(answer.id)  # none if it is late, or for another copy
            if future and not future.done():
                future.set_result(answer)
        elif address.subject in self._plants:
            forecast = Forecast.FromString(delivery.payload)
            if forecast.plant != address.subject:
                raise ValueError("the forecast is not for its topic's plant")
            for moment in (forecast.issued, forecast.time):
                if not (0 <= moment.seconds < _YEAR_10000 and 0 <= moment.nanos < 10**9):
                    raise ValueError("the forecast has a time that is no date")
            forecast.ClearField("stamp")
            self._keep_if_newest(forecast)
            for subscription in self._subscriptions.get(forecast.plant, ()):
                subscription.add(forecast)

    def _handle_status(self, service: str, delivery: Delivery) -> None:
        status = ServiceStatus.FromString(delivery.payload)
        if not is_plausible(status, service, _MOST_REPLICAS):
            raise ValueError("the status names the wrong service or an impossible replica")
        if delivery.retained:
            return  # no sign of life
        if service != "api":
            self.registry.record(status, time.monotonic())
        elif delivery.payload in self._sent:
            self._echoed = time.monotonic()

    def _keep_if_newest(self, forecast: Forecast) -> None:
        held = self.newest.get(forecast.plant)
        if held is None or recency(forecast) > recency(held):
            self.newest[forecast.plant] = forecast
