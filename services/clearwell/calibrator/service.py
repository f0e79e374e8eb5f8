"""The calibrator service: predictions and operators' commands in, versions of the parameters out.

The fitting is imported only when a fit is due, so a process with none to make stays small.
"""

from collections.abc import Callable, Mapping
from math import isnan, nan
from typing import TYPE_CHECKING, ClassVar

from google.protobuf.message import Message

from clearwell.calibrator import ledger as rules
from clearwell.errors import InputError, UnavailableError
from clearwell.plant.plant import Plant
from clearwell.runtime.checkpoint import calibration_fingerprint
from clearwell.runtime.frames import Position, good_values, number
from clearwell.runtime.history_reader import HistoryReader, HistoryWindow, window_steps
from clearwell.runtime.service import TooEarlyError
from clearwell.v1 import calibration_pb2 as v1
from clearwell.v1.forecast_pb2 import Prediction, Quantity

if TYPE_CHECKING:
    from clearwell.calibrator.result import Calibration


_SHORT_TERM, _LONG_TERM = 1 / 7, 4.0  # time constants of the drift detector's means, in windows
_LEAST_RECENT = 12  # errors; fewer would be mostly chance
_DRIFT_RATIO = 1.5
_NEGLIGIBLE = 0.01  # mg/L
_DRIFT_HOLD_OFF = 0.3  # windows between attempts on drift: by then the held-out part is all new
_RESEND_STEPS = 5  # steps for a version to show in the predictions, before it is sent again
_LONGEST_DETAIL = 500

FitFunction = Callable[[Plant, HistoryWindow, Mapping[str, float]], "Calibration"]


class _DriftDetector:
    """Detects that the model's error at the horizon has grown beyond its long-term mean.

    It judges the twin's prediction. The corrector would hide a drift from the final forecast.
    """

    checkpointed = ("expected", "count", "recent", "record")

    def __init__(self, plant: Plant) -> None:
        self._plant, self._column = plant, plant.signal_index(plant.target)
        self._short = max(_SHORT_TERM * window_steps(plant), _LEAST_RECENT)
        self._long = self._short * _LONG_TERM / _SHORT_TERM
        self.expected: dict[int, float] = {}  # by the step that was predicted
        self.count = 0
        self.recent = self.record = 0.0  # mean absolute errors, short-term and long-term

    @property
    def detected(self) -> bool:
        grown = self.recent > _DRIFT_RATIO * self.record + _NEGLIGIBLE
        return grown and self.count > 2 * self._short

    def update(self, prediction: Prediction, elapsed: int) -> None:
        """Score the prediction that was made for this step, and keep the new one."""
        step = prediction.frame.step
        measured = float(good_values(self._plant, prediction.frame)[self._column])
        error = abs(measured - self.expected.pop(step, nan))
        if not isnan(error):
            self.count += 1
            self.recent += (error - self.recent) / min(self.count, self._short)
            # A young record would soon swallow a drift, before there was enough of it to fit.
            memory = self._long if self.detected else min(self.count, self._long)
            self.record += (error - self.record) / memory
        if elapsed > 1:
            self.expected = {due: value for due, value in self.expected.items() if due > step}
        self.expected[step + self._plant.horizon_steps] = number(prediction, "value")

    def reset(self) -> None:
        """Forget the recent errors, which the values now in use have not made."""
        self.recent = min(self.recent, self.record)


def fit_window(plant: Plant, window: HistoryWindow, in_use: Mapping[str, float]) -> "Calibration":
    """Calibrate the plant on a window of its history, and validate against the values in use."""
    from clearwell.calibrator.method import CalibrationData, calibrate

    data = CalibrationData(window.first_step, window.values, window.lab)
    return calibrate(plant, data, in_use)


class Calibrator:
    """The service that refits a plant's model on a schedule or on drift, and keeps its versions."""

    name: ClassVar[str] = "calibrator"
    checkpointed: ClassVar[tuple[str, ...]] = (
        *("position", "drift", "ledger", "tried", "due", "highest", "serial", "announced"),
    )

    def __init__(self, plant: Plant, history: HistoryReader, fit: FitFunction = fit_window) -> None:
        assert plant.calibration.every is not None
        self._plant, self._history, self._fit = plant, history, fit
        self._basis = calibration_fingerprint(plant)
        self._every = plant.clock.steps(plant.calibration.every)
        self._window = window_steps(plant)
        self._ledger = v1.Ledger()
        self.position = Position()
        self.drift = _DriftDetector(plant)
        self.tried: int | None = None  # the step of the last attempt, or else the first seen
        self.due: tuple[int, v1.Trigger] | None = None  # an attempt that waits for the history
        self.highest = 0  # of the versions made, or seen in use
        self.serial = 0
        self.announced: int | None = None  # the step of the last message

    @property
    def ledger(self) -> v1.Ledger:
        """The versions of the parameters, which one is in use, and the last attempt."""
        return self._ledger

    @ledger.setter
    def ledger(self, ledger: v1.Ledger) -> None:
        rules.rebase(ledger, self._basis)
        self._ledger = ledger

    def handle(self, message: Message) -> list[v1.Parameters]:
        """Take a prediction or a command, and return the parameters if they are to be announced.

        Any other message only makes a waiting attempt try again.
        """
        if isinstance(message, v1.Command):
            return self._obey(message)
        if not isinstance(message, Prediction):
            return self._attempt()
        step = message.frame.step
        if not (elapsed := self.position.advance(step)):
            return []
        self.highest = max(self.highest, message.parameter_version)
        self.drift.update(message, elapsed)
        self._schedule(step)
        # This mends an estimator that has lost its state, and follows our own loss with version 0.
        out_of_step = message.parameter_version != self.ledger.in_use
        overdue = self.announced is None or step - self.announced >= _RESEND_STEPS
        if adopted := self._attempt():
            return adopted
        return [self._announce()] if out_of_step and overdue else []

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

    def _schedule(self, step: int) -> None:
        if self.tried is None:
            self.tried = step
        if self.due or self.ledger.pinned:
            return
        if step - self.tried >= self._every:
            self.due = step, v1.TRIGGER_SCHEDULE
        elif self.drift.detected and step - self.tried >= _DRIFT_HOLD_OFF * self._window:
            self.due = step, v1.TRIGGER_DRIFT

    def _attempt(self) -> list[v1.Parameters]:
        """Make the attempt that is due, if any, and return the parameters if they are adopted.

        However long it waits, it fits the steps that it was due for, as a replay does.
        """
        if self.due is None:
            return []
        last, trigger = self.due
        values: list[v1.FittedValue] = []
        try:
            attempt, values = self._refit(self._history.read_window(last - self._window + 1, last))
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
        self.drift.reset()
        return [self._announce()]

    def _refit(self, window: HistoryWindow) -> tuple[v1.Attempt, list[v1.FittedValue]]:
        from clearwell.calibrator.acceptance import fitted_values, judge

        in_use = self._values_in_use()
        result = self._fit(self._plant, window, in_use)
        self._plant.with_values(result.values)  # raises if the estimator could not take them
        rejected = {
            version.version: rules.values_of(version)
            for version in self.ledger.versions
            if version.rejected and not version.outdated
        }
        return judge(result, in_use, rejected), fitted_values(result)

    def _values_in_use(self) -> dict[str, float]:
        return rules.values_of(rules.find(self.ledger, self.ledger.in_use))

    def _announce(self) -> v1.Parameters:
        self.serial += 1
        self.announced = self.position.step or 0
        return self.in_use()

    def in_use(self) -> v1.Parameters:
        """Return the version in use, as it is announced."""
        step = self.position.step or 0
        return v1.Parameters(
            plant=self._plant.id,
            version=self.ledger.in_use,
            step=step,
            time={"seconds": self._plant.clock.end(step)},
            values=[
                Quantity(name=name, value=value) for name, value in self._values_in_use().items()
            ],
            serial=self.serial,
            basis=self._basis,
            pinned=self.ledger.pinned,
        )
