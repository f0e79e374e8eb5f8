"""The recorder service: every stream in, InfluxDB out.

A message is receipted only once InfluxDB has taken its points. Until then its writer keeps it, and
a second writing overwrites the first with the same values, so history holds it exactly once.
"""

import logging
import time

from google.protobuf.message import Message

from clearwell.recorder.points import lines
from clearwell.runtime.history import History, HistoryUnavailableError, PointsRefusedError
from clearwell.runtime.live.node import Placement
from clearwell.runtime.live.replica import Replica
from clearwell.runtime.topics import topic_of

_GATHER_SECONDS = 0.25  # a write costs much the same for one point as for a thousand
_MOST_LINES = 5000
_RETRY_SECONDS = 1.0
_CHECK_SECONDS = 5.0

log = logging.getLogger(__name__)


class Recorder(Replica):
    def __init__(self, placement: Placement, history: History) -> None:
        super().__init__("recorder", placement)
        self._history = history
        self._lines: list[str] = []
        self._tried = 0.0
        self._unavailable: str | None = "InfluxDB has not been reached yet"

    @property
    def problem(self) -> str | None:
        return self._unavailable or super().problem

    def can_take(self, subject: str) -> bool:
        return self._unavailable is None  # it spools nothing, and frees the disk for the others

    def take(self, subject: str, message: Message, layout: int) -> None:
        try:
            self._lines += lines(subject, message)
        except ValueError as error:
            self.aside.put(subject, "malformed", str(error), message.SerializeToString())
        else:
            self.count_handled(subject, topic_of(type(message)).kind)

    def settle(self) -> bool:
        waited = time.monotonic() - self._tried
        if self._unavailable:
            due = waited >= _RETRY_SECONDS
        elif self._lines:
            due = waited >= _GATHER_SECONDS or len(self._lines) >= _MOST_LINES
        else:
            due = waited >= _CHECK_SECONDS
        if due:
            self._write()
        return not self._lines

    def drain(self) -> None:
        super().drain()
        self._write()
        super().drain()  # to give receipts for that last write

    def _write(self) -> None:
        problem = None
        try:
            if self._lines:
                self._history.write(self._lines)
            else:
                self._history.check()
        except PointsRefusedError as error:
            self.aside.put("", "refused", str(error), "\n".join(self._lines).encode(), whole=True)
        except HistoryUnavailableError as error:
            problem = str(error)
        if problem is None:
            self._lines = []
        if problem != self._unavailable:
            log.log(logging.WARNING if problem else logging.INFO, problem or "reached InfluxDB")
        self._unavailable, self._tried = problem, time.monotonic()
