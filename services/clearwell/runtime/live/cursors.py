"""The reader's half of a stream: take each message once and in order, and say what is stored."""

import logging

from clearwell.runtime.live import metrics
from clearwell.runtime.live.store import Store
from clearwell.v1.delivery_pb2 import Receipt, Stamp

Key = tuple[str, str]  # subject, kind

log = logging.getLogger(__name__)


class Cursors:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._at: dict[Key, tuple[int, int]] = {  # epoch, and the last sequence taken
            (subject, kind): (epoch, sequence)
            for subject, kind, epoch, sequence in store.read_all("SELECT * FROM cursors")
        }
        self._moved: set[Key] = set()
        self._owed: dict[Key, bool] = {}  # receipts to send, and whether each is for a gap

    def is_next(self, key: Key, stamp: Stamp) -> bool:
        """Say whether this is the stream's next message. If not, the writer will be told."""
        epoch, sequence = self._at.get(key, (None, 0))
        if epoch != stamp.epoch or sequence < stamp.oldest - 1:
            if epoch == stamp.epoch:
                metrics.LOST.inc(stamp.oldest - 1 - sequence)
                log.error("messages are lost for good", extra={"subject": key[0], "kind": key[1]})
            sequence = stamp.oldest - 1
            self._at[key] = stamp.epoch, sequence
        if stamp.sequence == sequence + 1:
            return True
        early = stamp.sequence > sequence
        (metrics.GAPS if early else metrics.REPEATS).inc()
        self._owed[key] = self._owed.get(key, False) or early
        return False

    def advance(self, key: Key, stamp: Stamp) -> None:
        self._at[key] = stamp.epoch, stamp.sequence
        self._moved.add(key)
        self._owed.setdefault(key, False)

    def save(self) -> None:
        """Write the cursors into the same commit as the work that moved them."""
        for key in self._moved:
            self._store.write(
                key[0], "REPLACE INTO cursors VALUES (?, ?, ?, ?)", key[1], *self._at[key]
            )
        self._moved.clear()

    @property
    def owes(self) -> bool:
        return bool(self._owed)

    def receipts(self) -> list[Receipt]:
        """Return what writers should hear. A receipt lets them forget, so it waits for `save`."""
        ready = [key for key in self._owed if key not in self._moved]
        return [
            Receipt(
                subject=key[0],
                kind=key[1],
                epoch=self._at[key][0],
                sequence=self._at[key][1],
                gap=self._owed.pop(key),
            )
            for key in ready
        ]

    def forget(self, subject: str) -> None:
        self._at = {key: at for key, at in self._at.items() if key[0] != subject}
        self._owed = {key: gap for key, gap in self._owed.items() if key[0] != subject}
        self._moved = {key for key in self._moved if key[0] != subject}
