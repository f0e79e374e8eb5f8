"""The calibrator service: predictions and operators' commands in, versions of the parameters out.

The fitting is imported only when a fit is due, so a process with none to make stays small.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, ClassVar

from google.protobuf.message import Message

from clearwell.calibrator import ledger as rules
from clearwell.calibrator.drift import Drift
from clearwell.errors import InputError, UnavailableError
from clearwell.plant.plant import Plant
from clearwell.runtime.checkpoint import basis
from clearwell.runtime.frames import Position
from clearwell.runtime.past import Past, Stretch, window_steps
from clearwell.runtime.service import TooEarlyError
from clearwell.v1 import calibration_pb2 as v1
from clearwell.v1.forecast_pb2 import Prediction, Quantity

if TYPE_CHECKING:
    from clearwell.calibrator.result import Calibration

Fit = Callable[[Plant, Stretch, Mapping[str, float]], "Calibration"]

_REST = 0.3  # windows between attempts on drift: by then the held-out part is all new
_PATIENCE = 5  # steps for a version to show in the predictions, before it is sent again
_LONGEST_DETAIL = 500


def fit_stretch(plant: Plant, stretch: Stretch, in_use: Mapping[str, float]) -> "Calibration":
    from clearwell.calibrator.evidence import Evidence, calibrate

    return calibrate(plant, Evidence(stretch.first_step, stretch.values, stretch.lab), in_use)


class Calibrator:
    name: ClassVar[str] = "calibrator"
    checkpointed: ClassVar[tuple[str, ...]] = (
        *("position", "drift", "ledger", "tried", "due", "highest", "serial", "announced"),
    )

    def __init__(self, plant: Plant, past: Past, fit: Fit = fit_stretch) -> None:
        assert plant.calibration.every is not None
        self._plant, self._past, self._fit, self._basis = plant, past, fit, basis(plant)
        self._every, self._window = plant.clock.steps(plant.calibration.every), window_steps(plant)
        self._ledger = v1.Ledger()
        self.position = Position()
        self.drift = Drift(plant)
        self.tried: int | None = None  # the step of the last attempt, or else the first seen
        self.due: tuple[int, v1.Trigger] | None = None  # an attempt that waits for the history
        self.highest = 0  # of the versions made, or seen in use
        self.serial = 0
        self.announced: int | None = None  # the step of the last message

    @property
    def ledger(self) -> v1.Ledger:
        return self._ledger

    @ledger.setter
    def ledger(self, ledger: v1.Ledger) -> None:
        rules.rebase(ledger, self._basis)
        self._ledger = ledger

    def handle(self, message: Message) -> list[v1.Parameters]:
        """Any other message than these two only makes a waiting attempt try again."""
        if isinstance(message, v1.Command):
            return self._obey(message)
        if not isinstance(message, Prediction):
            return self._attempt()
        step = message.frame.step
        if not (moved := self.position.advance(step)):
            return []
        self.highest = max(self.highest, message.parameter_version)
        self.drift.see(message, moved)
        self._plan(step)
        # This mends an estimator that has lost its state, and follows our own loss with version 0.
        astray = message.parameter_version != self.ledger.in_use
        overdue = self.announced is None or step - self.announced >= _PATIENCE
        return self._attempt() or ([self._announce()] if astray and overdue else [])

    def _obey(self, command: v1.Command) -> list[v1.Parameters]:
        try:
            rules.check(self.ledger, command)
        except (InputError, TooEarlyError):
            return []
        rules.obey(self.ledger, command)
        if self.ledger.pinned and self.due:
            self.due = None
            self.ledger.ClearField("last_attempt")  # it said that it was waiting
        return [self._announce()]

    def _plan(self, step: int) -> None:
        if self.tried is None:
            self.tried = step
        if self.due or self.ledger.pinned:
            return
        if step - self.tried >= self._every:
            self.due = step, v1.TRIGGER_SCHEDULE
        elif self.drift.present and step - self.tried >= _REST * self._window:
            self.due = step, v1.TRIGGER_DRIFT

    def _attempt(self) -> list[v1.Parameters]:
        """However long it waits, it fits the steps that it was due for, as a replay does."""
        if self.due is None:
            return []
        (last, trigger), values = self.due, list[v1.FittedValue]()
        try:
            attempt, values = self._refit(self._past.stretch(last - self._window + 1, last))
        except UnavailableError as error:
            attempt = v1.Attempt(outcome=v1.OUTCOME_WAITING, detail=str(error))
        except Exception as error:  # whatever a fit does, the last good version stays
            cause = str(error) if isinstance(error, InputError) else repr(error)
            attempt = v1.Attempt(outcome=v1.OUTCOME_FAILED, detail=cause[:_LONGEST_DETAIL])
        attempt.time.seconds, attempt.trigger = self._plant.clock.end(last), trigger
        self.ledger.last_attempt.CopyFrom(attempt)
        if attempt.outcome != v1.OUTCOME_WAITING:
            self.due, self.tried = None, last
        if attempt.outcome != v1.OUTCOME_ADOPTED:
            return []
        self.highest += 1
        version = v1.ParameterVersion(
            version=self.highest, attempt=attempt, values=values, basis=self._basis
        )
        rules.adopt(self.ledger, version)
        self.drift.forgive()
        return [self._announce()]

    def _refit(self, stretch: Stretch) -> tuple[v1.Attempt, list[v1.FittedValue]]:
        from clearwell.calibrator.verdict import fitted_values, judge

        found = self._fit(self._plant, stretch, in_use := self._in_use())
        self._plant.with_values(found.values)  # raises if the estimator could not take them
        rejected = {
            version.version: rules.values_of(version)
            for version in self.ledger.versions
            if version.rejected and not version.outdated
        }
        return judge(found, in_use, rejected), fitted_values(found)

    def _in_use(self) -> dict[str, float]:
        return rules.values_of(rules.find(self.ledger, self.ledger.in_use))

    def _announce(self) -> v1.Parameters:
        self.serial += 1
        step = self.announced = self.position.step or 0
        return v1.Parameters(
            plant=self._plant.id,
            version=self.ledger.in_use,
            step=step,
            time={"seconds": self._plant.clock.end(step)},
            values=[Quantity(name=name, value=value) for name, value in self._in_use().items()],
            serial=self.serial,
            basis=self._basis,
            pinned=self.ledger.pinned,
        )
