"""Runs a deterministic service on the bus, for every plant of a shard."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from google.protobuf.message import DecodeError, Message

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.runtime import checkpoint, wall
from clearwell.runtime.changes import Change
from clearwell.runtime.live.node import Placement
from clearwell.runtime.live.replica import Replica
from clearwell.runtime.live.service_cache import ServiceCache
from clearwell.runtime.live.versions import VersionStore
from clearwell.runtime.mqtt import Delivery
from clearwell.runtime.service import Service, TooEarlyError
from clearwell.runtime.topics import (
    ANSWER,
    LEARNERS,
    QUESTIONS,
    Topic,
    address_of,
    plant_of,
    serves,
    topic_of,
)
from clearwell.v1 import questions_pb2 as v1
from clearwell.v1.control_pb2 import Write
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.training_pb2 import Handover

_REPLAYS_IN_MEMORY = 8

log = logging.getLogger(__name__)


class FullError(Exception):
    """A question is refused because a rate limit or a spool's limit has been reached."""


class RepeatError(Exception):
    """A question has been answered already."""


_REFUSALS = {
    InputError: v1.REFUSAL_INVALID,
    TooEarlyError: v1.REFUSAL_TOO_EARLY,
    FullError: v1.REFUSAL_FULL,
}


class Host(Replica):
    """A replica that runs one instance of a service for each plant or replay, and keeps its state.

    `make` builds an instance. At most `in_memory` are held at once: by default every plant's, and
    those of a few replays.
    """

    # For which a message waits until this replica has its writer's plant file, and a state for it.
    # Kubernetes can take two minutes to bring a changed file to a pod.
    patience_seconds = 180.0

    def __init__(
        self,
        name: str,
        make: Callable[[Plant], Service],
        placement: Placement,
        in_memory: int | None = None,
    ) -> None:
        super().__init__(name, placement)
        self.make, self._in_memory = make, in_memory
        self.versions = VersionStore(self.store)
        for id_, plant in self.filed.items():
            self.plants[id_] = self.versions.open(plant, self.texts.get(id_))
        self.service_cache = ServiceCache(
            make, self.plants, self.store, self.dead_letters, self._capacity
        )

    @property
    def _capacity(self) -> int:
        return self._in_memory or len(self.plants) + _REPLAYS_IN_MEMORY

    def run(self, stop: threading.Event) -> None:
        for name, plant in self.filed.items():
            if self.plants[name] is not plant:  # its file was changed while nothing ran
                self.change_plant(plant)
        super().run(stop)

    def subscriptions(self) -> Iterator[str]:
        yield from super().subscriptions()
        if self.name in QUESTIONS:
            yield QUESTIONS[self.name].path("+")

    def add_plant(self, plant: Plant) -> None:
        super().add_plant(self.versions.open(plant, self.texts.get(plant.id)))
        self.service_cache.capacity = self._capacity
        if self.plants[plant.id] is not plant:
            self.change_plant(plant)

    def change_plant(self, plant: Plant) -> None:
        change = Change(self.plants[plant.id], plant)
        learns = self.name in LEARNERS and all(serves(self.name, p) for p in (change.old, plant))
        if learns and change.retrains and change.keeps_forecasting:
            self.versions[plant.id].file(change)
        else:
            self._switch(change)
        self.renew_status(plant.id)

    def remove_plant(self, plant: str) -> None:
        self.service_cache.release(plant)
        self.versions.close(plant)
        super().remove_plant(plant)

    def successor(self, change: Change, handover: Handover | None) -> Service | None:
        """Return the plant's instance for its new file, or None to load it from its checkpoint.

        It is called while the old file is still in use. `handover` has any retrained state.
        """
        if handover and (saved := handover.checkpoints.get(self.name)):
            checkpoint.restore(change.new, service := self.make(change.new), saved)
            return service
        return self.make(change.new) if change.retrains and serves(self.name, change.new) else None

    def must_wait(self, subject: str, topic: Topic, fingerprint: int) -> bool:
        versions = self.versions[plant_of(subject)]
        if fingerprint == versions.layout or topic.any_layout or subject not in self.plants:
            return False
        if topic.message in (Frame, Handover):
            is_known = fingerprint in versions.pending
        elif fingerprint == self._filed_layout(subject):
            is_known = versions.staged is not None and versions.staged[0] == fingerprint
        else:
            is_known = self.is_outdated(subject, fingerprint)
        return not (is_known or versions.has_waited(fingerprint, self.patience_seconds))

    def take(self, subject: str, message: Message, fingerprint: int) -> None:
        versions = self.versions[plant_of(subject)]
        if isinstance(message, Handover):
            self._stage(subject, message)
            return
        if topic_of(type(message)).any_layout:
            fingerprint = versions.layout
        elif subject in self.plants and (versions.staged or versions.pending):
            self._take_up_if_due(subject, message, fingerprint)
        if fingerprint == versions.layout:
            self.step(subject, message)
        elif isinstance(message, Frame) and fingerprint in versions.pending:
            self.step(subject, versions.pending[fingerprint].for_old_model(message))
        elif isinstance(message, Frame) or not self.is_outdated(plant_of(subject), fingerprint):
            reason = f"{topic_of(type(message)).noun} was made with another plant file"
            self.dead_letters.put(subject, "layout", reason, message.SerializeToString())

    def is_outdated(self, plant: str, layout: int) -> bool:
        """Say whether a layout is of a version that the plant has left or passed over."""
        versions = self.versions[plant]
        return layout in versions.former or layout in versions.pending

    def _filed_layout(self, plant: str) -> int:
        versions, filed = self.versions[plant], self.filed[plant]
        newest = (layout for layout, change in versions.pending.items() if change.new is filed)
        return next(newest, versions.layout)

    def _stage(self, plant: str, handover: Handover) -> None:
        """Keep this service's part of a handover, unless the plant file has moved on since."""
        if handover.layout == self._filed_layout(plant):
            for name in set(handover.checkpoints) - {self.name}:
                del handover.checkpoints[name]
            is_awaited = handover.layout != self.versions[plant].layout and not handover.supplements
            if handover.checkpoints or is_awaited:
                self.versions.stage(plant, handover)

    def _take_up_if_due(self, plant: str, message: Any, fingerprint: int) -> None:
        """Go over to the plant's newest file and any state for it, if this message needs that."""
        versions = self.versions[plant]
        if fingerprint != self._filed_layout(plant):
            return
        is_staged = versions.staged is not None and versions.staged[0] == fingerprint
        step = message.step if hasattr(message, "step") else message.frame.step
        is_next = is_staged and versions.staged is not None and step > versions.staged[1]
        # The old model can take a frame, and nothing else that was made with the new file.
        if is_next or (fingerprint != versions.layout and not isinstance(message, Frame)):
            handover = self.versions.staged(plant) if is_staged else None
            self.versions.stage(plant, None)
            self._switch(Change(self.plants[plant], self.filed[plant]), handover)

    def _switch(self, change: Change, handover: Handover | None = None) -> None:
        name = change.new.id
        try:
            service = self.successor(change, handover)
        except Exception as error:  # one plant's change must not stop the others
            reason = f"its new state could not be used: {error}"
            self.dead_letters.put(name, "checkpoint", reason, b"")
            service = None
        self.service_cache.release(name)
        self.plants[name] = change.new
        self.versions.use(change.new, self.texts.get(name))
        if service is not None:
            self.service_cache.replace(name, service)
        if handover is not None:
            log.info("took up a retrained state", extra={"plant": name})

    def plant_note(self, plant: str) -> str | None:
        if self.name == "corrector" and self.plants[plant] is not self.filed[plant]:
            return "its old model forecasts, until one for its new plant file has been trained."
        return None

    def step(self, subject: str, message: Message) -> Sequence[Message] | None:
        """Give the subject's service a message, and spool and return its outputs.

        Return None if it failed, and the message became a dead letter.
        """
        outputs = self.service_cache.handle(subject, message)
        if outputs is not None:
            self.count_handled(subject, topic_of(type(message)).kind)
            for output in outputs:
                self.emit(subject, output)
        return outputs

    def emit(self, subject: str, output: Message) -> None:
        """Spool an output. Never a Write, since what is spooled may be sent again."""
        if not isinstance(output, Write):
            self.outbox.put(subject, output, self.versions[plant_of(subject)].layout)

    def forget(self, subject: str) -> None:
        super().forget(subject)
        self.service_cache.forget(subject)

    def receive_other(self, item: Any) -> None:
        address = address_of(item.topic) if isinstance(item, Delivery) else None
        if address is None or address.topic is not QUESTIONS.get(self.name):
            super().receive_other(item)
        elif address.subject in self.plants:
            try:
                question = v1.Question.FromString(item.payload)
            except DecodeError:
                self.dead_letters.malformed(address.subject, "unreadable question", item.payload)
                return
            if wall.seconds(question.deadline) > wall.now():
                self._reply(address.subject, question, item.payload)

    def authenticate(self, plant: str, question: v1.Question, payload: bytes) -> None:
        """Raise why a question, whose bytes are `payload`, is not to be answered."""

    def answer(self, plant: str, question: v1.Question) -> v1.Answer | v1.Question:
        """Return the answer, or a question for the corrector to finish."""
        service: Any = self.service_cache.service(plant)
        reply: v1.Answer | v1.Question = service.answer(question)
        return reply

    def _reply(self, plant: str, question: v1.Question, payload: bytes) -> None:
        reply: v1.Answer | v1.Question
        try:
            self.authenticate(plant, question, payload)
            reply = self.answer(plant, question)
        except RepeatError:
            return
        except (InputError, TooEarlyError, FullError) as error:
            refusal = next(code for kind, code in _REFUSALS.items() if isinstance(error, kind))
            reply = v1.Answer(refusal=refusal, reason=str(error))
        except Exception:
            log.exception("could not answer a question", extra={"subject": plant})
            reply = v1.Answer(refusal=v1.REFUSAL_FAILED, reason=f"the {self.name} failed on it")
        reply.id = question.id
        topic = ANSWER
        if isinstance(reply, v1.Question):
            topic = QUESTIONS["corrector"]
            reply.deadline.CopyFrom(question.deadline)
        self.after_commit(partial(self.link.publish, topic.path(plant), reply.SerializeToString()))
