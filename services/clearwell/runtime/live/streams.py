"""Exactly-once, ordered streams over MQTT: the writer's outbox and the reader's cursors.

The writer numbers each message, and spools it until every reader has sent a receipt. The reader
takes each once and in order.

The first sending is only an attempt. Whatever stops it (a broker that is down, full or killed, or
our own crash before it) shows in the receipts and is mended in one way: by a retransmission, which
is called a refill.
"""

import logging
import secrets
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from google.protobuf.message import Message

from clearwell.runtime.live import monitoring
from clearwell.runtime.live.shards import Shard
from clearwell.runtime.live.store import Store
from clearwell.runtime.topics import STREAMS, Topic, topic_named, topic_of
from clearwell.v1.delivery_pb2 import Receipt, Receipts, Stamp, Stamped

_Key = tuple[str, str]  # of a stream: its subject and kind

# The retransmission timeout: seconds without progress before an idle reader is refilled. It doubles
# at each try.
_FIRST_TIMEOUT, _LONGEST_TIMEOUT = 1.5, 30.0
_REFILL_BATCH = 200  # messages of one stream at a time
_MOST_REFILLED = 800  # per receipts message; a stock broker drops what is beyond 1,000
_REFILL_BYTES = 8 * 2**20  # of one stream at a time, but for a single message

log = logging.getLogger(__name__)


@dataclass
class _ReaderProgress:
    stored: int  # the last message that it has sent a receipt for
    since: float  # when it last made progress, or was last sent something that it lacked
    refilled: int = 0  # the last message that it was sent again
    behind: bool = False  # known to lack messages that are not on their way
    timeout: float = _FIRST_TIMEOUT


@dataclass
class _Stream:
    subject: str
    topic: Topic
    epoch: int  # random, and new whenever sequence numbers might be used twice
    head: int = 0  # the sequence number of the newest message
    oldest: int = 1  # and that of the oldest still in the spool
    readers: dict[str, _ReaderProgress] = field(default_factory=dict)

    def stamped(self, sequence: int, fingerprint: int, payload: bytes) -> bytes:
        """Return a serialised message with its stamp added."""
        # Protobuf merges what is joined end to end, so this sets the message's own stamp field.
        stamp = Stamp(epoch=self.epoch, sequence=sequence, oldest=self.oldest, layout=fingerprint)
        return payload + Stamped(stamp=stamp).SerializeToString()


class Outbox:
    """The writer's half of its streams: a transactional outbox, spooled in the store.

    `reads(reader, topic, subject)` says whether a topic's reader must be waited for.
    """

    def __init__(
        self,
        store: Store,
        publish: Callable[[str, bytes], bool],
        reads: Callable[[str, Topic, str], bool] = lambda reader, topic, subject: True,
    ) -> None:
        self._store, self._publish, self._reads = store, publish, reads
        self._streams: dict[_Key, _Stream] = {}
        self._unsent: list[tuple[str, bytes]] = []
        # So that neither receipts nor pruning need go through all the streams of a fleet.
        self._lagging: defaultdict[str, dict[_Key, _Stream]] = defaultdict(dict)  # by reader
        self._prunable: set[_Key] = set()
        self.messages: Counter[str] = Counter()  # spooled, by subject
        self.bytes: Counter[str] = Counter()
        for subject, kind, epoch, head, count, size in store.read_all(
            "SELECT subject, kind, epoch, heads.sequence, count(payload), total(length(payload))"
            " FROM heads LEFT JOIN spool USING (subject, kind) GROUP BY subject, kind"
        ):
            self._open(_Stream(subject, topic_named(kind), epoch, head, oldest=head - count + 1))
            self.messages[subject] += count
            self.bytes[subject] += int(size)

    def put(self, subject: str, message: Message, fingerprint: int) -> None:
        """Spool a message. It is sent by `flush`, which must come after the store's commit."""
        topic, payload = topic_of(type(message)), message.SerializeToString()
        stream = self._streams.get((subject, topic.kind))
        if stream is None:
            stream = self._open(_Stream(subject, topic, _new_epoch()))
        for name, reader in stream.readers.items():
            if reader.stored == stream.head:
                reader.since = time.monotonic()
                self._lagging[name][subject, topic.kind] = stream
        stream.head += 1
        self._save_head(stream)
        row = topic.kind, stream.head, fingerprint, payload
        self._store.write(subject, "INSERT INTO spool VALUES (?, ?, ?, ?, ?)", *row)
        self.messages[subject] += 1
        self.bytes[subject] += len(payload)
        stamped = stream.stamped(stream.head, fingerprint, payload)
        self._unsent.append((topic.path(subject), stamped))

    def flush(self) -> None:
        """Publish the messages that were put since the last flush."""
        for path, payload in self._unsent:
            self._publish(path, payload)
        self._unsent.clear()

    def on_receipts(self, name: str, receipts: Receipts) -> None:
        """Take the receipts of the reader `name`, and refill what it lacks.

        All puts must have been flushed.
        """
        now, shard = time.monotonic(), Shard(receipts.shard, receipts.shards)
        for receipt in receipts.receipts:
            stream = self._streams.get(key := (receipt.subject, receipt.kind))
            if stream is None or receipt.epoch != stream.epoch or name not in stream.readers:
                continue
            if receipt.sequence > stream.head:
                self._begin_new_epoch(stream)
                continue
            # The receipt stands even if it goes back: it may have lost its own state.
            reader, stored = stream.readers[name], max(receipt.sequence, stream.oldest - 1)
            if stored != reader.stored:
                reader.stored, reader.since, reader.timeout = stored, now, _FIRST_TIMEOUT
                self._prunable.add(key)
            reader.behind |= receipt.gap
            if stored == stream.head:
                self._lagging[name].pop(key, None)
            else:
                self._lagging[name][key] = stream

        budget = _MOST_REFILLED
        for stream in self._lagging[name].values():
            lagging = stream.readers[name]
            overdue = (receipts.idle or lagging.behind) and now - lagging.since > lagging.timeout
            is_due = overdue or (lagging.behind and lagging.stored >= lagging.refilled)
            if is_due and shard.holds(stream.subject):
                if overdue:
                    lagging.timeout = min(2 * lagging.timeout, _LONGEST_TIMEOUT)
                budget -= self._refill(stream, name, min(_REFILL_BATCH, budget))
                if budget <= 0:
                    break

    def prune(self) -> None:
        """Drop what every reader has stored."""
        while self._prunable:
            subject, kind = key = self._prunable.pop()
            stream = self._streams[key]
            stored_by_all = min((r.stored for r in stream.readers.values()), default=stream.head)
            if stored_by_all >= stream.oldest:
                rows = "FROM spool WHERE subject = ? AND kind = ? AND sequence <= ?"
                query = f"SELECT total(length(payload)) {rows}"
                [(size,)] = self._store.read(subject, query, kind, stored_by_all)
                self._store.tidy(subject, f"DELETE {rows}", kind, stored_by_all)
                self.messages[subject] -= stored_by_all + 1 - stream.oldest
                self.bytes[subject] -= int(size)
                stream.oldest = stored_by_all + 1

    def forget(self, subject: str) -> None:
        """Drop a subject's streams from memory. The store is not touched."""
        for key in self._keys_of(subject):
            for streams in (self._streams, *self._lagging.values()):
                streams.pop(key, None)
            self._prunable.discard(key)
        del self.messages[subject], self.bytes[subject]

    def review_readers(self, subject: str) -> None:
        """Ask again which readers a subject's streams wait for, as its plant file has changed."""
        for key in self._keys_of(subject):
            self._open(self._streams[key])

    def _keys_of(self, subject: str) -> list[_Key]:
        return [(subject, t.kind) for t in STREAMS if (subject, t.kind) in self._streams]

    def _open(self, stream: _Stream) -> _Stream:
        key = stream.subject, stream.topic.kind
        for name in stream.topic.readers_of(stream.subject):
            self._lagging[name].pop(key, None)
            if not self._reads(name, stream.topic, stream.subject):
                stream.readers.pop(name, None)
                continue
            stream.readers.setdefault(name, _ReaderProgress(stream.oldest - 1, time.monotonic()))
            if stream.readers[name].stored < stream.head:
                self._lagging[name][key] = stream
        self._streams[key] = stream
        self._prunable.add(key)
        return stream

    def _refill(self, stream: _Stream, name: str, limit: int) -> int:
        """Send a reader up to `limit` of the messages that it lacks, and return how many."""
        reader, path = stream.readers[name], stream.topic.refill_path(stream.subject, name)
        query = (
            "SELECT sequence, layout, payload FROM spool"
            " WHERE subject = ? AND kind = ? AND sequence = ?"
        )
        sent = size = 0
        while sent < limit and size < _REFILL_BYTES:
            wanted = reader.stored + sent + 1
            rows = self._store.read(stream.subject, query, stream.topic.kind, wanted)
            if not (rows and self._publish(path, payload := stream.stamped(*rows[0]))):
                break
            sent, size = sent + 1, size + len(payload)
        reader.refilled, reader.since = reader.stored + sent, time.monotonic()
        reader.behind = reader.refilled < stream.head
        monitoring.REFILLED.inc(sent)
        return sent

    def _begin_new_epoch(self, stream: _Stream) -> None:
        """Give a stream a new epoch.

        A reader is ahead of us, so our state is from a backup, and our numbers are taken.
        """
        fresh = _Stream(stream.subject, stream.topic, _new_epoch(), stream.head, stream.oldest)
        self._save_head(self._open(fresh))
        self._store.commit()

    def _save_head(self, stream: _Stream) -> None:
        row = stream.topic.kind, stream.epoch, stream.head
        self._store.write(stream.subject, "REPLACE INTO heads VALUES (?, ?, ?, ?)", *row)


def _new_epoch() -> int:
    return secrets.randbits(63)  # SQLite's integers are signed


class Cursors:
    """The reader's half of its streams: how far each has been taken, and the receipts to send."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._positions: dict[_Key, tuple[int, int]] = {  # epoch, and the last sequence taken
            (subject, kind): (epoch, sequence)
            for subject, kind, epoch, sequence in store.read_all("SELECT * FROM cursors")
        }
        self._unsaved: set[_Key] = set()
        self._owed: dict[_Key, bool] = {}  # receipts to send, and whether each is for a gap

    def is_next(self, key: _Key, stamp: Stamp) -> bool:
        """Say whether this is the stream's next message. If not, the writer will be told."""
        epoch, sequence = self._positions.get(key, (None, 0))
        if epoch != stamp.epoch or sequence < stamp.oldest - 1:
            if epoch == stamp.epoch:
                monitoring.LOST.inc(stamp.oldest - 1 - sequence)
                log.error("messages are lost for good", extra={"subject": key[0], "kind": key[1]})
            sequence = stamp.oldest - 1
            self._positions[key] = stamp.epoch, sequence
        if stamp.sequence == sequence + 1:
            return True
        early = stamp.sequence > sequence
        (monitoring.GAPS if early else monitoring.REPEATS).inc()
        self._owed[key] = self._owed.get(key, False) or early
        return False

    def advance(self, key: _Key, stamp: Stamp) -> None:
        """Record that the message with this stamp has been taken."""
        self._positions[key] = stamp.epoch, stamp.sequence
        self._unsaved.add(key)
        self._owed.setdefault(key, False)

    def save(self) -> None:
        """Write the cursors into the same commit as the work that moved them."""
        for subject, kind in self._unsaved:
            row = kind, *self._positions[subject, kind]
            self._store.write(subject, "REPLACE INTO cursors VALUES (?, ?, ?, ?)", *row)
        self._unsaved.clear()

    @property
    def has_receipts(self) -> bool:
        """Whether any writer is owed a receipt."""
        return bool(self._owed)

    def receipts(self) -> list[Receipt]:
        """Return the receipts to send. Each lets a writer prune, so it waits for `save`."""
        ready = []
        for subject, kind in [key for key in self._owed if key not in self._unsaved]:
            epoch, last = self._positions[subject, kind]
            gap = self._owed.pop((subject, kind))
            ready.append(Receipt(subject=subject, kind=kind, epoch=epoch, sequence=last, gap=gap))
        return ready

    def forget(self, subject: str) -> None:
        """Drop a subject's cursors from memory. The store is not touched."""
        self._positions = {key: at for key, at in self._positions.items() if key[0] != subject}
        self._owed = {key: gap for key, gap in self._owed.items() if key[0] != subject}
        self._unsaved = {key for key in self._unsaved if key[0] != subject}
