"""The dead letter log: inputs that cannot be used, kept so that none stops a service or vanishes.

Messages, metrics and the file's name call a dead letter "set aside".
"""

import json
import logging
import time
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator
from contextlib import suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any, NamedTuple

from clearwell.runtime import wall
from clearwell.runtime.live import monitoring

_FILE_BYTES = 16 * 2**20  # and one older file as large
_PAYLOAD_BYTES = 2**20  # the most that is kept of each, and that a plant may send
_LONGEST_REASON = 300
_RECENT_SECONDS = 600

log = logging.getLogger(__name__)


class DeadLetter(NamedTuple):
    """An input that was set aside. Times are in seconds since 1970 UTC."""

    time: float
    subject: str
    cause: str
    reason: str
    payload: bytes
    topic: str  # empty unless it is a plant's message that can be tried again
    received: float


class DeadLetterLog:
    """A replica's dead letters, one JSON object a line, in a file that is rotated."""

    def __init__(self, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        self._paths = Path(f"{file}.1"), file
        self._file = RotatingFileHandler(file, "a", _FILE_BYTES, 1, "utf-8", delay=True)
        self._last: dict[str, tuple[float, str]] = {}
        self.count = 0

    def put(
        self,
        subject: str,
        cause: str,
        reason: str,
        payload: bytes,
        whole: bool = False,
        arrival: tuple[str, float] | None = None,
    ) -> None:
        """Record a dead letter, with a long payload cut short unless `whole`.

        `cause` is one of a few words, for the metric. `reason` is for people. With the topic and
        time of its `arrival`, it can be tried again.
        """
        arrival = arrival if len(payload) <= _PAYLOAD_BYTES else None
        payload = payload if whole else payload[:_PAYLOAD_BYTES]
        self.count += 1
        monitoring.DEAD_LETTERS.labels(cause).inc()
        self._last[subject] = time.monotonic(), reason[:_LONGEST_REASON]
        fields = {"subject": subject, "cause": cause, "reason": reason[:_LONGEST_REASON]}
        log.warning("set an input aside", extra=fields)
        entry = {"time": wall.now(), **fields, "payload": b64encode(payload).decode()}
        self._append(entry | dict(zip(("topic", "received"), arrival or (), strict=False)))

    def unsettled(self, subject: str) -> Iterator[DeadLetter]:
        """Yield a subject's dead letters and those of no subject, but for any that it has taken."""
        entries = list(self._entries(subject))
        settled = {time for entry in entries for time in entry.get("settled", ())}
        for entry in entries:
            if "payload" in entry and entry["time"] not in settled:
                known = entry["time"], entry["subject"], entry["cause"], entry["reason"]
                arrival = entry.get("topic", ""), entry.get("received", 0.0)
                yield DeadLetter(*known, b64decode(entry["payload"]), *arrival)

    def settle(self, subject: str, letters: Iterable[DeadLetter]) -> None:
        """Record that a subject has taken these dead letters after all."""
        if times := [letter.time for letter in letters]:
            self._append({"time": wall.now(), "subject": subject, "settled": times})
            if not any(letter.subject for letter in self.unsettled(subject)):
                self._last.pop(subject, None)

    def malformed(self, subject: str, reason: str, payload: bytes) -> None:
        """Record a dead letter that could not be parsed, or holds something invalid."""
        self.put(subject, "malformed", reason, payload)

    def recent(self, subject: str) -> str | None:
        """Return the reason for the subject's last dead letter, if that was recent."""
        when, reason = self._last.get(subject, (None, ""))
        return reason if when and time.monotonic() - when < _RECENT_SECONDS else None

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    def _append(self, entry: dict[str, Any]) -> None:
        self._file.emit(logging.makeLogRecord({"msg": json.dumps(entry)}))

    def _entries(self, subject: str) -> Iterator[dict[str, Any]]:
        marks = [f'"subject": {json.dumps(name)}'.encode() for name in (subject, "")]
        for path in self._paths:
            with suppress(FileNotFoundError), path.open("rb") as lines:
                for line in (line for line in lines if any(m in line[:200] for m in marks)):
                    with suppress(ValueError):  # cut short by a kill or a full disk
                        yield json.loads(line)
