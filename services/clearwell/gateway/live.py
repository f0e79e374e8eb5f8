"""The gateway on the bus: it admits what the plants send, and its clock closes their steps."""

import heapq
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, cast

from google.protobuf.message import DecodeError, Message
from prometheus_client import Counter

from clearwell.errors import InputError
from clearwell.gateway.admission import LARGEST_MESSAGE, Allowance, admit
from clearwell.gateway.intake import Intake, Polled
from clearwell.gateway.marks import read_mark, write_mark
from clearwell.gateway.service import Gateway
from clearwell.gateway.sources.shape import MalformedError, Received, Subscriber
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.runtime import checkpoint, wall
from clearwell.runtime.live.host import FullError, Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.mqtt import Delivery
from clearwell.runtime.topics import ANSWER, plant_of
from clearwell.v1.frame_pb2 import QUALITY_FLAT, QUALITY_RANGE, QUALITY_STALE, Frame
from clearwell.v1.inputs_pb2 import Accepted, Feed, Readings, Tick
from clearwell.v1.questions_pb2 import REFUSAL_INVALID, Answer, Question

_LONGEST_ROUND = 30.0  # seconds over which one replica's plants are closed
_LATE_SHOWN_SECONDS = 600

_READINGS = Counter("clearwell_readings", "Readings accepted.", ["arrival"])


def closing_delays(plants: Collection[str], wait: float, pace: float) -> dict[str, float]:
    """Return the seconds after its end at which each plant's step is closed.

    Most plants' steps end on the same second. Closed all at once, they would only queue.
    """
    pace = min(pace, _LONGEST_ROUND / max(len(plants), 1))
    return {name: wait + rank * pace for rank, name in enumerate(sorted(plants))}


def _unusable(plant: Plant, frame: Frame) -> str | None:
    faults = {QUALITY_STALE: "stale", QUALITY_FLAT: "stuck", QUALITY_RANGE: "out of range"}
    vital = plant.target, plant.named(Role.DOSE)
    found = (s for s in frame.samples if s.signal in vital and s.quality in faults)
    return " and ".join(f"{sample.signal} is {faults[sample.quality]}" for sample in found) or None


class LiveGateway(Host):
    def __init__(self, placement: Placement, wait: float, pace: float) -> None:
        super().__init__("gateway", Gateway, placement)
        self._intake = Intake(placement, self.inbox)
        self._allowances: defaultdict[str, Allowance] = defaultdict(Allowance)
        self._wait = wait
        self._delays = closing_delays(self.plants, wait, pace)
        self._closings = sorted((time.monotonic() + d, name) for name, d in self._delays.items())
        self._sessions: dict[str, float | None] = {}  # each link's up_since when last looked at
        self._unusable: dict[str, str | None] = {}  # what the last frame said of residual and dose
        self._troubles: dict[str, tuple[float, str]] = {}
        self._moved_on: dict[str, Gateway] = {}
        self.every(0, self._close_steps)
        self.every(0.5, self._intake.send_echoes)
        self.every(1, self._poll_subscribers)

    @property
    def problem(self) -> str | None:
        problems = (link.problem for link in self._intake.links.values())
        behind = not all(map(self._intake.has_caught_up, self._intake.links.values()))
        backlog = "it is reading what the broker queued for it" if behind else None
        return next(filter(None, problems), None) or backlog or super().problem

    def plant_problem(self, plant: str) -> str | None:
        until, trouble = self._troubles.get(plant, (0.0, ""))
        recent = trouble if time.monotonic() < until else None
        known = super().plant_problem(plant) or self._intake.problem(plant) or recent
        return known or self._unusable.get(plant)

    def take(self, subject: str, message: Message, layout: int) -> None:
        """Take a step of a replay, unless it would run as something other than what was meant."""
        feed, draw = cast(Feed, message), read_mark(self.store, subject)
        if feed.settings != checkpoint.behaviour(self.plants[plant_of(subject)]):
            reason = "the running services have other settings for this plant than this plant file"
        elif draw not in (None, feed.draw):
            reason = "--run: that name has been used; choose a new one"
        else:
            write_mark(self.store, subject, feed.draw)
            super().take(subject, message, layout)
            return
        refusal = Answer(id=str(feed.draw), refusal=REFUSAL_INVALID, reason=reason)
        self.link.publish(ANSWER.path(subject), refusal.SerializeToString())

    def step(self, subject: str, message: Message) -> Sequence[Message] | None:
        if subject not in self.plants:
            return super().step(subject, message)
        self._gateway(subject)
        outputs = super().step(subject, message)
        if outputs and isinstance(frame := outputs[-1], Frame):
            write_mark(self.store, subject, frame.time.seconds)
            self._unusable[subject] = _unusable(self.plants[subject], frame)
        return outputs

    def _gateway(self, plant: str) -> Gateway:
        """Return the plant's service, moved past any step that has been framed before."""
        gateway = cast(Gateway, self.residents.service(plant))
        if self._moved_on.get(plant) is gateway:  # only a load can put it behind its mark
            return gateway
        self._moved_on[plant] = gateway
        framed = read_mark(self.store, plant)
        clock = self.plants[plant].clock
        if framed is not None and (gateway.closed is None or clock.end(gateway.closed) < framed):
            super().step(plant, Tick(plant=plant, time={"seconds": framed}, framed=True))
        return gateway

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
        elif item.client_id not in self._intake.links:
            super().receive_other(item)
        elif not self._intake.hear_echo(item):
            self._route(item)

    def _route(self, delivery: Delivery) -> None:
        link, readers = self._intake.links[delivery.client_id], self._intake.readers(delivery)
        queued = not self._intake.has_caught_up(link)
        for plant, source in readers:
            decode = partial(self._decode, plant, source, delivery, queued)
            # What piled up during our own absence is no flood.
            self._take_in(plant, decode, delivery.payload, limited=not queued)
        if not readers:  # the session remembers a topic that the plant files have dropped
            self.aside.put("", "refused", f"no source reads {delivery.topic}", delivery.payload)
            link.unsubscribe(delivery.topic)

    def _decode(
        self, plant: str, source: Subscriber | None, delivery: Delivery, queued: bool
    ) -> Readings:
        if len(delivery.payload) > LARGEST_MESSAGE:
            raise MalformedError(f"a message was over {LARGEST_MESSAGE:,} bytes")
        if source is None:
            return Readings.FromString(delivery.payload)
        if queued and source in self._intake.untimed:
            raise MalformedError(
                "a message with no time waited at the broker, so its age is unknown"
            )
        received = source.receive(
            delivery.topic, delivery.payload, delivery.retained, delivery.received
        )
        return self._answered(plant, received)

    def _answered(self, plant: str, received: Received) -> Readings:
        for path, payload in received.replies:
            self._intake.link_of(plant).publish(path, payload, qos=0)
        return Readings(readings=received.readings)

    def _take_in(
        self, plant: str, decode: Callable[[], Readings], payload: bytes = b"", limited: bool = True
    ) -> None:
        # Holding a message back would hold up the other plants of its session, so it is refused.
        if full := self._fullness(plant, limited):
            self.aside.put(plant, "limit", full, payload)
            return
        try:
            news = decode()
        except Exception as error:  # a decoder's own fault must not stop the other plants either
            known = isinstance(error, MalformedError | DecodeError)
            self.aside.put(plant, "malformed", str(error) if known else repr(error), payload)
            return
        if limited:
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

    def _fullness(self, plant: str, limited: bool = True) -> str | None:
        if not self.can_take(plant):
            return "the plant's spool, or the disk, is full"
        flooding = limited and not self._allowances[plant].admits(time.monotonic())
        return "too many messages" if flooding else None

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
        gateway = self._gateway(name)
        if gateway.closed is None and min(gateway.open, default=due + 1) > due:
            self._unusable[name] = None if gateway.open else "no reading has arrived yet"
            return min(max(self._wait, 1.0), clock.end(due + 1) - until)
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
        # After a reconnection the plant's own devices need a moment to send what they held.
        settled = time.monotonic() - (link.up_since or 0) > self._wait
        return settled and self._intake.has_caught_up(link)
