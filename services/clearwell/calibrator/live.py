"""The calibrator on the bus. Its host reads InfluxDB for it, and says when to try again."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple, cast

from google.protobuf.message import Message

from clearwell.calibrator import ledger as rules
from clearwell.calibrator.retraining import Retrain, Retraining
from clearwell.calibrator.service import Calibrator, FitFunction, fit_window
from clearwell.errors import InputError, UnavailableError
from clearwell.plant.plant import Plant
from clearwell.runtime.changes import Change
from clearwell.runtime.history_reader import BehindError, HistoryWindow, InfluxHistoryReader
from clearwell.runtime.live.host import Host
from clearwell.runtime.live.node import Placement
from clearwell.runtime.service import Service
from clearwell.runtime.topics import plant_of
from clearwell.safety.quality import SignalCheck
from clearwell.v1.calibration_pb2 import Outcome, Parameters
from clearwell.v1.inputs_pb2 import Tick
from clearwell.v1.questions_pb2 import Answer, Question
from clearwell.v1.training_pb2 import Backfill, Handover

if TYPE_CHECKING:
    from clearwell.runtime.history import History

_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 1.0, 60.0
_PAUSE_SECONDS = 10.0  # after InfluxDB has failed, so that every plant does not wait for it in turn
_REPORT_AFTER_SECONDS = 60.0  # a calibration that has waited this long is a problem of its plant

log = logging.getLogger(__name__)


class _Pending(NamedTuple):
    """A calibration that is due and waits for its history. Times are monotonic seconds."""

    since: float
    retry_at: float
    reason: str


class _GatedHistory:
    """A history reader that is open only while the service handles a new message.

    It is closed while a journal is handled again, when it might give another answer than it did.
    """

    def __init__(self) -> None:
        self.reader: InfluxHistoryReader | None = None
        self.was_read = False
        self._last_failure: tuple[float, str] | None = None

    def read_window(self, first: int, last: int) -> HistoryWindow:
        """Return the steps `first` to `last`. Raise UnavailableError if it cannot now."""
        self.was_read = True
        if self.reader is None:
            raise UnavailableError("the history has not been read; has it been given --influx-url?")
        if self._last_failure and time.monotonic() - self._last_failure[0] < _PAUSE_SECONDS:
            raise UnavailableError(self._last_failure[1])
        try:
            return self.reader.read_window(first, last)
        except UnavailableError as error:
            if not isinstance(error, BehindError):
                self._last_failure = time.monotonic(), str(error)
            raise


class LiveCalibrator(Host):
    """The calibrator's host, which also has plants retrained.

    It needs no `history` if none of its plants is calibrated.
    """

    stuck_seconds = 1800.0

    def __init__(
        self,
        placement: Placement,
        history: "History | None",
        fit: FitFunction = fit_window,
        retrain: Retrain | None = None,
    ) -> None:
        self._history, self._gate = history, _GatedHistory()
        self._pending: dict[str, _Pending] = {}
        super().__init__("calibrator", lambda plant: Calibrator(plant, self._gate, fit), placement)
        self.every(_RETRY_SECONDS, self._retry)
        self._retraining = Retraining(self, retrain, self._parameters_in_use)
        self.every(_RETRY_SECONDS, self._retraining.turn)

    def connections(self, stack: ExitStack) -> None:
        stack.callback(self._retraining.stop)

    def add_plant(self, plant: Plant) -> None:
        super().add_plant(plant)
        self._retraining.review(plant.id)

    def change_plant(self, plant: Plant) -> None:
        change = Change(self.plants[plant.id], plant)
        super().change_plant(plant)
        self._retraining.review(plant.id, change)
        self._drop_pending(plant.id)

    def remove_plant(self, plant: str) -> None:
        super().remove_plant(plant)
        self._drop_pending(plant)

    def successor(self, change: Change, handover: Handover | None) -> Service | None:
        if not (change.retrains and change.old.recalibrates and change.new.recalibrates):
            return super().successor(change, handover)
        # The versions and an operator's pin outlast the state.
        old, new = self._calibrator(change.old.id), cast(Calibrator, self.make(change.new))
        new.ledger, new.highest, new.serial = old.ledger, old.highest, old.serial
        new.tried = old.tried if change.keeps_clock else None
        return new

    def take(self, subject: str, message: Message, fingerprint: int) -> None:
        if isinstance(message, Backfill):
            self._retraining.note_backfill(subject, message.steps)
        # The broker keeps our subscriptions, also to a plant whose calibration has been turned off.
        elif self.plants[plant_of(subject)].recalibrates:
            super().take(subject, message, fingerprint)

    def step(self, subject: str, message: Message) -> Sequence[Message] | None:
        service, gate = self._calibrator(subject), self._gate
        if self._history is not None:
            plant = self.plants[plant_of(subject)]
            gate.reader = InfluxHistoryReader(self._history, plant, subject, SignalCheck)
        gate.was_read = False
        outputs = super().step(subject, message)
        gate.reader = None
        attempt, now = service.ledger.last_attempt, time.monotonic()
        if service.due is None:
            self._pending.pop(subject, None)
        else:
            since = self._pending[subject].since if subject in self._pending else now
            backoff = min(now - since, _LONGEST_RETRY_SECONDS)
            self._pending[subject] = _Pending(since, now + backoff, attempt.detail)
        if gate.was_read and outputs is not None:
            self.service_cache.save(subject)
            if service.due is None:
                fields = {"outcome": Outcome.Name(attempt.outcome), "detail": attempt.detail}
                log.info("tried a calibration", extra={"subject": subject, **fields})
        return outputs

    def answer(self, plant: str, question: Question) -> Answer:
        if question.HasField("handover"):
            self._retraining.hand_over(plant, question.handover)
            if "calibrator" in question.handover.checkpoints and self.plants[plant].recalibrates:
                unchanged = Change(self.plants[plant], self.plants[plant])
                if service := self.successor(unchanged, question.handover):
                    self.service_cache.replace(plant, service)
            return Answer()
        if not self.plants[plant].can_be_calibrated:
            raise InputError(f"{plant} has no parameters: its model fits itself as it runs")
        if not self.plants[plant].recalibrates:
            raise InputError(f'{plant} is not recalibrated; set calibration.every, as in "7 d"')
        if question.HasField("command"):
            rules.check(self._calibrator(plant).ledger, question.command)
            if self.step(plant, question.command) is None:
                raise RuntimeError("the command was set aside")
        return Answer(ledger=self._calibrator(plant).ledger)

    def plant_problem(self, plant: str) -> str | None:
        pending = self._pending.get(plant)
        if pending and time.monotonic() - pending.since > _REPORT_AFTER_SECONDS:
            return f"a calibration is waiting: {pending.reason}"
        return self._retraining.problem(plant) or super().plant_problem(plant)

    def plant_note(self, plant: str) -> str | None:
        return self._retraining.note(plant)

    def forget(self, subject: str) -> None:
        super().forget(subject)
        self._pending.pop(subject, None)

    def _drop_pending(self, plant: str) -> None:
        """Stop trying again. A calibration that is still due is found so at the next prediction."""
        self._pending = {s: p for s, p in self._pending.items() if plant_of(s) != plant}

    def _parameters_in_use(self, plant: str) -> Parameters:
        return self._calibrator(plant).in_use() if self.plants[plant].recalibrates else Parameters()

    def _retry(self) -> None:
        # One at a time, so that a fit is stored and questions are heard before the next begins.
        subject = min(self._pending, key=lambda s: self._pending[s].retry_at, default=None)
        if subject is not None and self._pending[subject].retry_at <= time.monotonic():
            self.step(subject, Tick(plant=plant_of(subject)))

    def _calibrator(self, subject: str) -> Calibrator:
        return cast(Calibrator, self.service_cache.service(subject))
