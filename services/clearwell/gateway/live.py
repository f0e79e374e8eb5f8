"""The gateway on the bus: it admits what the plants send, and its clock closes their steps."""

import heapq
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import ExitStack
from functools import partial
from typing import Any, cast

from google.protobuf.message import DecodeError
from prometheus_client import Counter

from clearwell.errors import InputError
from clearwell.gateway.admission import LARGEST_MESSAGE, Allowance, admit
from clearwell.gateway.intake import Intake, Polled
from clearwell.gateway.service import Gateway
from clearwell.gateway.sources.shape import MalformedError, Received, Subscriber
from clearwell.runtime import wall
from clearwell.runtime.live.host import FullError, Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.mqtt import Delivery
from clearwell.v1.inputs_pb2 import Accepted, Readings, Tick
from clearwell.v1.questions_pb2 import Answer, Question

_LONGEST_ROUND = 30.0  # seconds over which one replica's plants are closed
_LATE_SHOWN_SECONDS = 600

_READINGS = Counter("clearwell_readings", "Readings accepted.", ["arrival"])


def closing_delays(plants: Collection[str], wait: float, pace: float) -> dict[str, float]:
    """Return the seconds after its end at which each plant's step is closed.

    Most plants' steps end on the same second. Closed all at once, they would only queue.
    """
    pace = min(pace, _LONGEST_ROUND / max(len(plants), 1))
    return {name: wait + rank * pace for rank, name in enumerate(sorted(plants))}


class LiveGateway(Host):
    def __init__(self, placement: Placement, wait: float, pace: float) -> None:
        super().__init__("gateway", Gateway, placement)
        self._intake = Intake(placement, self.inbox)
        self._allowances: defaultdict[str, Allowance] = defaultdict(Allowance)
        self._wait = wait
        self._delays = closing_delays(self.plants, wait, pace)
        self._closings = sorted((time.monotonic() + d, name) for name, d in self._delays.items())
        self._sessions: dict[str, float | None] = {}  # each link's up_since when last looked at
        self._caught_up: dict[str, float] = {}  # the same, once its backlog has been taken
        self._troubles: dict[str, tuple[float, str]] = {}
        self.every(0, self._close_steps)
        self.every(1, self._poll_subscribers)

    @property
    def problem(self) -> str | None:
        problems = (link.problem for link in self._intake.links.values())
        return next(filter(None, problems), None) or super().problem

    def plant_problem(self, plant: str) -> str | None:
        until, trouble = self._troubles.get(plant, (0.0, ""))
        recent = trouble if time.monotonic() < until else None
        return super().plant_problem(plant) or self._intake.problem(plant) or recent

    def connections(self, stack: ExitStack) -> None:
        stack.enter_context(self._intake.opened())

    def drain(self) -> None:
        self._intake.stop_polling()
        super().drain()

    def answer(self, plant: str, question: Question) -> Answer:
        admitted, reasons = admit(self.plants[plant], question.submit, wall.now())
        if reasons:
            raise InputError(reasons[0])
        if full := self._fullness(plant):
            raise FullError(full)
        if self.step(plant, admitted) is None:
            raise RuntimeError("the gateway failed on a submission")
        return Answer()

    def receive_other(self, item: Any) -> None:
        if isinstance(item, Polled):
            self._take_in(item.plant, lambda: Readings(readings=item.readings))
        elif item.client_id in self._intake.links:
            for plant, source in self._intake.readers(item):
                self._take_in(plant, partial(self._decode, plant, source, item), item.payload)
        else:
            super().receive_other(item)

    def _decode(self, plant: str, source: Subscriber | None, delivery: Delivery) -> Readings:
        if len(delivery.payload) > LARGEST_MESSAGE:
            raise MalformedError(f"a message was over {LARGEST_MESSAGE:,} bytes")
        if source is None:
            return Readings.FromString(delivery.payload)
        received = source.receive(delivery.topic, delivery.payload, delivery.retained, wall.now())
        return self._answered(plant, received)

    def _answered(self, plant: str, received: Received) -> Readings:
        for path, payload in received.replies:
            self._intake.link_of(plant).publish(path, payload, qos=0)
        return Readings(readings=received.readings)

    def _take_in(self, plant: str, decode: Callable[[], Readings], payload: bytes = b"") -> None:
        # Holding a message back would hold up the other plants of its session, so it is refused.
        if full := self._fullness(plant):
            self.aside.put(plant, "limit", full, payload)
            return
        try:
            news = decode()
        except Exception as error:  # a decoder's own fault must not stop the other plants either
            known = isinstance(error, MalformedError | DecodeError)
            self.aside.put(plant, "malformed", str(error) if known else repr(error), payload)
            return
        self._allowances[plant].charge(news)
        admitted, reasons = admit(self.plants[plant], news, wall.now())
        if reasons:
            self.aside.put(plant, "refused", reasons[0], payload or news.SerializeToString())
        if admitted.readings or admitted.lab_results or admitted.expectations:
            for accepted in cast(list[Accepted], self.step(plant, admitted) or []):
                _READINGS.labels("in time").inc(len(accepted.readings.readings))
                _READINGS.labels("late").inc(len(accepted.late))
                if len(accepted.late) > len(accepted.readings.readings):
                    self._note(plant, "readings come after their step has closed; see --wait")

    def _fullness(self, plant: str) -> str | None:
        if not self.can_take(plant):
            return "the plant's spool is full"
        return None if self._allowances[plant].admits(time.monotonic()) else "too many messages"

    def _note(self, plant: str, trouble: str) -> None:
        self._troubles[plant] = time.monotonic() + _LATE_SHOWN_SECONDS, trouble

    def _poll_subscribers(self) -> None:
        for plant, sources in self._intake.subscribers.items():
            session = self._intake.link_of(plant).up_since
            for source in sources.values():
                if self._sessions.get(plant) not in (None, session):
                    source.reset()
                if session and (news := self._answered(plant, source.poll(wall.now()))).readings:
                    self._take_in(plant, partial(Readings, readings=news.readings))
            self._sessions[plant] = session

    def _close_steps(self) -> None:
        start = time.monotonic()
        while self._closings and self._closings[0][0] <= start:
            name = self._closings[0][1]
            heapq.heapreplace(self._closings, (time.monotonic() + self._close(name), name))
            if time.monotonic() > start + self.batch_seconds:
                break

    def _close(self, name: str) -> float:
        """Close the plant's steps that are due, and return the seconds until it is worth a look."""
        clock, until = self.plants[name].clock, wall.now() - self._delays[name]
        if not (self._has_heard_all(name, until) and self.can_take(name)):
            return 0.25
        due = clock.index(until + 1e-6) - 1
        gateway = cast(Gateway, self.residents.service(name))
        if gateway.closed is None and min(gateway.open, default=due + 1) > due:
            return min(max(self._wait, 1.0), clock.end(due + 1) - until)  # no readings yet
        if gateway.closed is None or gateway.closed < due:
            self.step(name, Tick(plant=name, time={"seconds": clock.end(due)}))
        elif gateway.closed > due + 1:
            self._note(name, "steps that lie ahead are closed already; has the clock gone back?")
        # At least once a minute, since the wall clock may be set while we wait.
        return min(clock.end(due + 1) - until, 60.0)

    def _has_heard_all(self, plant: str, until: float) -> bool:
        """To close a step while its readings still wait, here or at the broker, makes them late."""
        with self.inbox.mutex:
            oldest = self.inbox.queue[0] if self.inbox.queue else None
        if isinstance(oldest, Delivery) and oldest.received < until + self._wait:
            return False
        link = self._intake.link_of(plant)
        if self._intake.pollers[plant] and not self._intake.subscribers[plant]:
            return True
        since = link.up_since
        if since and oldest is None and time.monotonic() - since > self._wait:
            self._caught_up[link.client_id] = since
        return since is not None and self._caught_up.get(link.client_id) == since
