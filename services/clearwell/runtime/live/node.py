"""One process on the bus: the loop that takes messages, stores their effects and acknowledges them.

The order in `_commit` is the whole guarantee: disk first, then outputs, then acknowledgements.
"""

import logging
import queue
import shutil
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

from google.protobuf.message import DecodeError, Message

from clearwell.errors import InputError
from clearwell.plant.fleet import Fleet, PlantText
from clearwell.plant.plant import Plant
from clearwell.runtime import topics, wall
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.live.dead_letters import DeadLetterLog
from clearwell.runtime.live.shards import Shard
from clearwell.runtime.live.store import Store
from clearwell.runtime.live.streams import Cursors, Outbox
from clearwell.runtime.mqtt import Delivery, Link
from clearwell.runtime.topics import STREAMS, Address, Topic, plant_of
from clearwell.v1.delivery_pb2 import Receipts, Stamp, Stamped

_SESSION_SECONDS = 600  # a refill mends any longer absence
_RECEIPT_SECONDS, _HEARTBEAT_SECONDS = 0.25, 1.0
_PRUNE_SECONDS, _TIDY_SECONDS = 2.0, 30.0
_LINGER_SECONDS = 0.004  # for a further message, with which to share a commit
_LEAST_FREE_BYTES = 100 * 2**20  # emptying a spool takes some room too
_DRAIN_SECONDS = 10.0
_REPLAYS_KEPT_SECONDS = 7 * 86400

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Placement:
    """What a process runs on: the plants of its shard, the broker and its store."""

    plants: Mapping[str, Plant]
    broker: Endpoint
    store: Store
    shard: Shard = field(default_factory=Shard)
    spool_bytes: int = 200 * 2**20  # per plant
    texts: Mapping[str, PlantText] = field(default_factory=dict)  # of the plant files, by id


class Node(ABC):
    """A process on the bus, which handles each message of its streams once and in order.

    With a `client_id` its session ends with its connection. Otherwise the broker keeps it a while.
    """

    batch_seconds = 0.1  # of work that may share one commit

    def __init__(self, name: str, placement: Placement, client_id: str | None = None) -> None:
        self.name, self.placement = name, placement
        self.store = placement.store
        # By id, as their files now are.
        self.filed, self.texts = dict(placement.plants), dict(placement.texts)
        self.plants = dict(placement.plants)  # as it works with them, which for a host can lag
        self.unplaced: dict[str, str] = {}  # why each plant that should be here is not
        self._fleet = Fleet(placement.plants, placement.texts)
        self.inbox: queue.Queue[Any] = queue.Queue()
        self.link = Link(
            placement.broker,
            client_id or f"clearwell-{name}-{placement.shard}",
            self._subscriptions_with_qos(),
            self.inbox,
            session_expiry=0 if client_id else _SESSION_SECONDS,
            fragmenting=True,
        )
        self.outbox = Outbox(self.store, self.link.publish, self._reads)
        dead_letter_file = self.store.folder / f"set-aside-{placement.shard.index}.jsonl"
        self.dead_letters = DeadLetterLog(dead_letter_file)
        self.last_iteration = time.monotonic()
        self.disk_is_full = False
        self._cursors = Cursors(self.store)
        self._after_commit: list[Callable[[], object]] = []
        self._receipts_sent = 0.0
        self._timers: list[tuple[float, Callable[[], object]]] = []
        self._due: dict[int, float] = {}  # when each timer next runs, by its index
        self.every(_RECEIPT_SECONDS, self._send_receipts)
        self.every(_PRUNE_SECONDS, self.outbox.prune)
        self.every(_PRUNE_SECONDS, self._check_disk)
        self.every(_TIDY_SECONDS, self.store.commit_tidying)
        self.every(_PRUNE_SECONDS, lambda: self.follow(self._fleet) if self.unplaced else None)
        self.every(3600, self._forget_old_replays)

    @abstractmethod
    def take(self, subject: str, message: Message, fingerprint: int) -> None:
        """Handle the next message of a stream, whose writer had this state `fingerprint`.

        Its effects must be safe once `flush_external` returns True.
        """

    def can_take(self, subject: str) -> bool:
        """Say whether there is room for the subject's next message.

        False is back-pressure: the message stays in its writer's spool and is sent again.
        """
        return not self.disk_is_full and self.outbox.bytes[subject] < self.placement.spool_bytes

    def must_wait(self, subject: str, topic: Topic, fingerprint: int) -> bool:
        """Say whether a message comes too soon after a change of plant file. It is sent again."""
        return False

    def holds(self, subject: str) -> bool:
        """Say whether the subject's messages are for this process."""
        return plant_of(subject) in self.plants

    def add_plant(self, plant: Plant) -> None:
        """Begin to work for a plant."""
        self.plants[plant.id] = plant

    def change_plant(self, plant: Plant) -> None:
        """Take a new version of a plant's file."""
        self.plants[plant.id] = plant

    def remove_plant(self, plant: str) -> None:
        """Stop working for a plant. Its state stays in the store, in case it comes back."""
        del self.plants[plant]

    def flush_external(self) -> bool:
        """Finish any work that lies outside the store, and say whether it is done.

        If not, the cursors are not saved, and it is asked again.
        """
        return True

    def receive_other(self, item: Any) -> None:  # noqa: B027
        """Handle something from the inbox that is neither a stream's message nor receipts."""

    def forget(self, subject: str) -> None:
        """Delete all that is kept of a subject."""
        for part in (self.store, self.outbox, self._cursors):
            part.forget(subject)

    def subscriptions(self) -> Iterator[str]:
        """Yield the MQTT topic filters to subscribe to."""
        for topic in STREAMS:
            if self.name in topic.writers:
                yield from map(topics.receipts_path, topic.readers)
            if self.name not in topic.readers:
                continue
            read = [n for n, plant in self.filed.items() if topics.reads(self.name, topic, plant)]
            reads_all = len(read) == len(self.filed)
            if topic.in_replays:
                yield from map(topic.path, ["+/+"] if reads_all else [f"{n}/+" for n in read])
                yield topic.refill_path("+/+", self.name)
            if topics.REPLAY not in topic.writers:
                has_all = reads_all and self.placement.shard.count == 1
                yield from map(topic.path, ["+"] if has_all else read)
                yield topic.refill_path("+", self.name)

    def every(self, seconds: float, action: Callable[[], object]) -> None:
        """Have the loop call `action` at once, and then at this interval.

        If it returns True it has more to do, and is called again after the next batch.
        """
        self._timers.append((seconds, action))

    def after_commit(self, action: Callable[[], object]) -> None:
        """Have `action` called once, when the work so far is on the disk."""
        self._after_commit.append(action)

    def connections(self, stack: ExitStack) -> None:  # noqa: B027
        """Open whatever else feeds the inbox. It stays open until the inbox is drained."""

    def run(self, stop: threading.Event) -> None:
        """Work until `stop` is set, then finish what has been received."""
        with ExitStack() as stack:
            stack.callback(self.dead_letters.close)
            stack.enter_context(self.link)
            self.connections(stack)
            while not stop.is_set():
                self._iterate()
            self.drain()

    def drain(self) -> None:
        """Handle what is left in the inbox, within a time limit, and send the last receipts."""
        deadline = time.monotonic() + _DRAIN_SECONDS
        while not self.inbox.empty() and time.monotonic() < deadline:
            self._iterate()
        self.store.commit_tidying()
        self._commit()
        self._send_receipts()
        log.info("drained", extra={"left": self.inbox.qsize()})

    def _subscriptions_with_qos(self) -> dict[str, int]:
        # Streams have their own receipts and refills, so the broker's would only double the work.
        asked = {topic.kind for topic in (topics.ANSWER, *topics.QUESTIONS.values())}
        return {path: int(path.rpartition("/")[2] in asked) for path in self.subscriptions()}

    def _reads(self, reader: str, topic: Topic, subject: str) -> bool:
        plant = self.filed.get(plant_of(subject))
        return plant is None or topics.reads(reader, topic, plant)

    def follow(self, fleet: Fleet) -> None:
        """Add, change and remove plants until they are those of the fleet that this shard holds."""
        self._fleet, self.unplaced = fleet.where(self.placement.shard.holds), {}
        for name in sorted(self.filed.keys() - self._fleet.plants.keys()):
            self.remove_plant(name)
            del self.filed[name]
            self.texts.pop(name, None)
            log.info("removed a plant", extra={"plant": name})
        for name, plant in self._fleet.plants.items():
            if (before := self.filed.get(name)) is plant:
                continue
            try:
                self.store.include(name)
            except InputError as error:
                self.unplaced[name] = str(error)
                continue
            self.filed[name] = plant
            if name in fleet.texts:
                self.texts[name] = fleet.texts[name]
            (self.add_plant if before is None else self.change_plant)(plant)
            self.outbox.review_readers(name)
            log.info("took up a plant file", extra={"plant": name})
        self.link.resubscribe(self._subscriptions_with_qos())

    def _iterate(self) -> None:
        """Handle a batch from the inbox and then the timers that are due, and commit each."""
        until_timer = min(self._due.values(), default=0.0) - time.monotonic()
        try:
            item = self.inbox.get(timeout=max(until_timer, 0))
            deadline = time.monotonic() + self.batch_seconds
            while True:
                self._receive(item)
                if time.monotonic() > deadline:
                    break
                item = self.inbox.get(timeout=_LINGER_SECONDS)
        except queue.Empty:
            pass
        self._commit()
        now = self.last_iteration = time.monotonic()
        for index, (seconds, action) in enumerate(self._timers):
            if now >= self._due.get(index, 0.0):
                self._due[index] = now if action() is True else now + seconds
        self._commit()

    def _commit(self) -> None:
        if self.flush_external():
            self._cursors.save()
        self.store.commit()
        self.outbox.flush()
        for action in self._after_commit:
            action()
        self._after_commit.clear()

    def _receive(self, item: Any) -> None:
        if isinstance(item, Fleet):
            self.follow(item)
            return
        if not isinstance(item, Delivery):
            self.receive_other(item)
            return
        if item.client_id != self.link.client_id:
            self.receive_other(item)  # which must see to its acknowledgement
            return
        self.after_commit(item.acknowledge)
        address, sender = topics.address_of(item.topic), item.topic.rpartition("/")[2]
        if address and address.topic in STREAMS:
            if self.holds(address.subject):
                self._receive_streamed(address, item.payload)
        elif item.topic == topics.receipts_path(sender):
            try:
                receipts = Receipts.FromString(item.payload)
                Shard(receipts.shard, receipts.shards)  # raises if there can be no such replica
                self.after_commit(lambda: self.outbox.on_receipts(sender, receipts))
            except (DecodeError, InputError):
                self.dead_letters.malformed("", f"unreadable receipts from {sender}", item.payload)
        else:
            self.receive_other(item)

    def _receive_streamed(self, address: Address, payload: bytes) -> None:
        subject, topic = address
        stamp = _valid_stamp(payload)
        if stamp is None:
            self.dead_letters.malformed(subject, f"{topic.noun} had no valid stamp", payload)
            return
        if not (self.can_take(subject) and self._cursors.is_next((subject, topic.kind), stamp)):
            return
        if self.must_wait(subject, topic, stamp.layout):
            return
        try:
            message = topic.message.FromString(payload)
        except DecodeError:
            self.dead_letters.malformed(subject, f"{topic.noun} could not be read", payload)
        else:
            message.ClearField("stamp")
            self.take(subject, message, stamp.layout)
        self._cursors.advance((subject, topic.kind), stamp)
        if topics.is_replay(subject):
            self.store.write(subject, "REPLACE INTO replays VALUES (?, ?)", wall.now())

    def _send_receipts(self) -> None:
        now, shard = time.monotonic(), self.placement.shard
        if self._cursors.has_receipts or now - self._receipts_sent >= _HEARTBEAT_SECONDS:
            self._receipts_sent = now
            receipts = Receipts(
                shard=shard.index,
                shards=shard.count,
                idle=self.inbox.empty() and self.can_take(""),
                receipts=self._cursors.receipts(),
            )
            self.link.publish(topics.receipts_path(self.name), receipts.SerializeToString(), qos=0)

    def _check_disk(self) -> None:
        self.disk_is_full = shutil.disk_usage(self.store.folder).free < _LEAST_FREE_BYTES

    def _forget_old_replays(self) -> None:
        for subject, touched in list(self.store.read_all("SELECT * FROM replays")):
            if wall.now() - touched > _REPLAYS_KEPT_SECONDS:
                self.forget(subject)


def _valid_stamp(payload: bytes) -> Stamp | None:
    try:
        stamp = Stamped.FromString(payload).stamp
    except DecodeError:
        return None
    return stamp if 0 < stamp.oldest <= stamp.sequence < 2**62 and stamp.epoch < 2**63 else None
