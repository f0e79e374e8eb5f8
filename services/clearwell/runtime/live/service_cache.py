"""One service's instances, a subject each, kept as a checkpoint plus a journal of later inputs.

Services are deterministic, so handling the journal again rebuilds the state exactly. That makes a
step durable for the price of one small row.
"""

import time
import zlib
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from google.protobuf.message import Message

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.runtime import checkpoint, wall
from clearwell.runtime.live import monitoring
from clearwell.runtime.live.dead_letters import DeadLetterLog
from clearwell.runtime.live.store import Store
from clearwell.runtime.service import Service
from clearwell.runtime.topics import plant_of, topic_named, topic_of

# A checkpoint is taken when the journal is this long, or would take this long to handle again.
# Each subject has a share of that, from a half to all, so that a fleet's do not all fall together.
_MOST_JOURNALED, _MOST_JOURNAL_SECONDS = 200, 0.15


@dataclass
class _Entry:
    service: Service
    journaled: int = 0  # messages since the checkpoint
    seconds: float = 0.0  # that those took to handle


def save_checkpoint(store: Store, subject: str, state: bytes) -> None:
    """Store a subject's checkpoint, and empty its journal."""
    store.write(subject, "REPLACE INTO checkpoints VALUES (?, ?)", state)
    store.write(subject, "DELETE FROM journal WHERE subject = ?")


class ServiceCache:
    """A least-recently-used cache of a service's instances, by subject.

    At most `capacity` are in memory. The others are rebuilt from the store when they are needed.
    """

    def __init__(
        self,
        make: Callable[[Plant], Service],
        plants: Mapping[str, Plant],
        store: Store,
        dead_letters: DeadLetterLog,
        capacity: int,
    ) -> None:
        self._make, self._plants, self._store = make, plants, store
        self._dead_letters, self.capacity = dead_letters, capacity
        self._entries: OrderedDict[str, _Entry] = OrderedDict()

    def service(self, subject: str) -> Service:
        """Return the subject's instance, loading it if need be."""
        return self._entry(subject).service

    def handle(self, subject: str, message: Message) -> Sequence[Message] | None:
        """Have the subject's instance handle a message, journal it, and return the outputs.

        Return None if the service failed, and the message became a dead letter.
        """
        entry, topic = self._entry(subject), topic_of(type(message))
        payload, start = message.SerializeToString(), time.perf_counter()
        try:
            outputs = entry.service.handle(message)
        except Exception as error:
            self.forget(subject)  # it may have been left half changed
            self._dead_letters.put(subject, "failed", f"{topic.noun} raised {error!r}", payload)
            return None
        seconds = time.perf_counter() - start
        monitoring.HANDLING.observe(seconds)
        entry.journaled += 1
        entry.seconds += seconds
        filled = max(entry.journaled / _MOST_JOURNALED, entry.seconds / _MOST_JOURNAL_SECONDS)
        if filled >= 0.5 + zlib.crc32(subject.encode()) % 64 / 128:
            self._checkpoint(subject, entry)
        else:
            self._store.write(
                subject, "INSERT INTO journal VALUES (NULL, ?, ?, ?)", topic.kind, payload
            )
        return outputs

    def save(self, subject: str) -> None:
        """Take a checkpoint now, after a message that could not be handled the same way again."""
        self._checkpoint(subject, self._entry(subject))

    def replace(self, subject: str, service: Service) -> None:
        """Put another instance in the place of the subject's, and take its checkpoint."""
        self.forget(subject)
        self._checkpoint(subject, self._keep(subject, _Entry(service)))

    def release(self, plant: str) -> None:
        """Drop a plant's instance and its replays' from memory, with their checkpoints taken."""
        for subject in [subject for subject in self._entries if plant_of(subject) == plant]:
            self._checkpoint(subject, self._entries.pop(subject))

    def forget(self, subject: str) -> None:
        """Drop the subject's instance from memory. The store is not touched."""
        self._entries.pop(subject, None)

    def _entry(self, subject: str) -> _Entry:
        if subject not in self._entries:
            self._keep(subject, self._load(subject))
        self._entries.move_to_end(subject)
        return self._entries[subject]

    def _keep(self, subject: str, entry: _Entry) -> _Entry:
        while len(self._entries) >= self.capacity:
            self._entries.popitem(last=False)
        self._entries[subject] = entry
        return entry

    def _load(self, subject: str) -> _Entry:
        plant = self._plants[plant_of(subject)]
        saved = self._store.read(subject, "SELECT state FROM checkpoints WHERE subject = ?")
        journal = self._store.read(
            subject, "SELECT kind, payload FROM journal WHERE subject = ? ORDER BY id"
        )
        for (state,) in saved:
            try:
                service = self._make(plant)
                checkpoint.restore(plant, service, state)
                start = time.perf_counter()
                for kind, payload in journal:
                    service.handle(topic_named(kind).message.FromString(payload))
                return _Entry(service, len(journal), time.perf_counter() - start)
            except Exception as error:
                # Forecasts must go on, so start afresh.
                rejected = self._store.folder / f"{subject.replace('/', '.')}.{wall.now():.0f}.npz"
                rejected.write_bytes(state)
                cause = str(error) if isinstance(error, InputError) else repr(error)
                self._dead_letters.put(subject, "checkpoint", f"started afresh: {cause}", b"")
        entry = _Entry(self._make(plant))
        self._checkpoint(subject, entry)  # so that no journal lacks the settings it was made with
        return entry

    def _checkpoint(self, subject: str, entry: _Entry) -> None:
        state = checkpoint.snapshot(self._plants[plant_of(subject)], entry.service)
        save_checkpoint(self._store, subject, state)
        entry.journaled, entry.seconds = 0, 0.0
