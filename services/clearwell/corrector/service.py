"""The corrector service: predictions and corrections in, forecasts and examples out."""

from collections.abc import Iterable
from math import isnan
from typing import ClassVar

import numpy as np
from google.protobuf.message import Message

from clearwell.corrector.blend import MEMBERS, BlendedForecast
from clearwell.corrector.forecaster import TargetForecaster
from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import Position
from clearwell.runtime.service import TooEarlyError
from clearwell.v1.control_pb2 import MODE_AUTOMATIC
from clearwell.v1.forecast_pb2 import Dosing, Forecast, Path, Prediction
from clearwell.v1.frame_pb2 import QUALITY_GOOD, Frame
from clearwell.v1.questions_pb2 import Answer, Question
from clearwell.v1.training_pb2 import Correction, Example


class FeedbackCompensation:
    """Removes the bias that closed-loop feedback would put into what the corrector learns.

    A forecast assumes that the dose stays. In automatic it does not: the controller moves it so as
    to cancel whatever was forecast. Learning from the bare outcome would find that nothing changes
    the residual, and that a rising dose goes with a falling one. So each outcome is restated, by
    the kinetics, as what it would have been at the dose that its forecast assumed.
    """

    checkpointed = ("assumed",)

    def __init__(self, leads: Iterable[int]) -> None:
        self._leads = list(leads)
        self.assumed: dict[int, Dosing] = {}  # by the step of its forecast's horizon

    def effect_of_later_doses(self, prediction: Prediction) -> Floats:
        """Return, by lead time, how much of this residual is due to doses chosen since then."""
        step, now, horizon = prediction.frame.step, prediction.dosing, self._leads[-1]
        effects = np.zeros(len(self._leads))
        for column, lead in enumerate(self._leads if self.assumed else ()):
            if (then := self.assumed.get(step - lead + horizon)) is None:
                continue
            planned = then.assumed_by_lead[column] if then.assumed_by_lead else then.assumed
            given, assumed = np.interp([now.present, planned], then.doses[:], then.residuals[:])
            # Without the dose it cannot be restated, so nothing is learned from it.
            effects[column] = given - assumed if now.doses else np.nan
        self.assumed = {due: kept for due, kept in self.assumed.items() if due > step}
        if now.doses and now.state.mode == MODE_AUTOMATIC:
            self.assumed[step + horizon] = now
        return effects


class Corrector:
    """The service that turns the twin's predictions into forecasts with a 90% interval.

    As each outcome arrives it updates the blend and the interval, and sends the trainer an example.
    """

    name: ClassVar[str] = "corrector"
    checkpointed: ClassVar[tuple[str, ...]] = (
        *("position", "first", "further", "dark", "latest", "hindsight"),
    )
    optional = ("further", "hindsight")

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.position = Position()
        self.first = TargetForecaster(plant, plant.target)
        self.further = {name: TargetForecaster(plant, name) for name in plant.targets[1:]}
        self.hindsight = FeedbackCompensation(plant.leads)
        self.dark = 0  # steps since any signal had a good value
        self.latest: Forecast | None = None

    def handle(self, message: Message) -> list[Forecast | Example]:
        """Take up a newer correction, or return the forecast and any examples for a prediction."""
        if isinstance(message, Correction):
            target = self.further.get(message.signal) if message.signal else self.first
            # By step, because a trainer that has lost its state numbers its versions from 1 again.
            if target and (not target.trained.version or message.step > target.trained.step):
                target.trained = message
        if not isinstance(message, Prediction):
            return []
        if not (elapsed := self.position.advance(message.frame.step)):
            return []
        later = self.hindsight.effect_of_later_doses(message)
        examples = self.first.observe(message, elapsed, later)
        for target in self.further.values():  # which the dose reaches through no model
            examples += target.observe(message, elapsed, np.zeros(len(later)))
        self.latest = self._forecast(message, elapsed)
        return [self.latest, *examples]

    def answer(self, question: Question) -> Answer:
        """Give the latest forecast, and what the twin's projection of a scenario makes of it."""
        if self.latest is None:
            raise TooEarlyError("no forecast has been issued yet")
        answer = Answer(forecast=self.latest)
        if question.HasField("projection"):
            projection = question.projection
            if projection.step != self.latest.step or not self.latest.HasField("value"):
                raise TooEarlyError("there is no forecast for the present step to compare with")
            if self.first.is_blind:
                raise TooEarlyError(f"{self._plant.target} has not been measured for too long")
            # Both are made now, since a newer correction may have arrived after the latest.
            for forecast, shift in ((answer.forecast, 0.0), (answer.scenario, projection.shift)):
                forecast.CopyFrom(self.latest)
                forecast.ClearField("paths")  # a scenario is run to the horizon alone
                forecast.correction_version = self._correction_version
                _fill(forecast, self.first.shifted(shift))
            if projection.HasField("settled_shift"):
                answer.settled = max(self.first.now.level + projection.settled_shift, 0.0)
        return answer

    @property
    def _correction_version(self) -> int:
        corrections = (target.trained for target in (self.first, *self.further.values()))
        return max(correction.version for correction in corrections)

    def _forecast(self, prediction: Prediction, elapsed: int) -> Forecast:
        frame, plant = prediction.frame, self._plant
        forecast = Forecast(
            plant=plant.id,
            step=frame.step,
            issued=frame.time,
            signal=plant.target,
            correction_version=self._correction_version,
            parameter_version=prediction.parameter_version,
            unusable=[sample.signal for sample in frame.samples if sample.quality != QUALITY_GOOD],
            stopped=frame.stopped,
            estimates=prediction.estimates,
        )
        forecast.time.seconds = plant.clock.end(frame.step + plant.horizon_steps)
        if frame.HasField("analyser"):
            forecast.analyser.CopyFrom(frame.analyser)
        if prediction.HasField("dosing"):
            forecast.dosing.CopyFrom(prediction.dosing)
        if prediction.HasField("inputs"):
            forecast.inputs.CopyFrom(prediction.inputs)
        if prediction.HasField("planning"):
            forecast.planning.CopyFrom(prediction.planning)
        now = self.first.now
        if prediction.HasField("t10") and not (isnan(now.measured) or frame.analyser.doubt):
            forecast.ct = now.measured * prediction.t10
        self.dark = self.dark + elapsed if len(forecast.unusable) == len(frame.samples) else 0
        self._issue(frame, forecast)
        return forecast

    def _issue(self, frame: Frame, forecast: Forecast) -> None:
        """Add each target's path to the forecast."""
        for target in (self.first, *self.further.values()):
            path = forecast.paths.add()
            if (blended := target.issue(frame, self.dark, path)) is None:
                del forecast.paths[-1]
                continue
            if not any(estimate.signal == target.name for estimate in forecast.estimates):
                level, is_blind = target.now.level, target.is_blind
                forecast.estimates.add(signal=target.name, value=level, unmeasured=is_blind)
            if target is not self.first:
                _list_members(path, blended)
            else:
                _fill(forecast, blended)
                if self._plant.dose_actuators:
                    footing = forecast.footing
                    footing.level, footing.half_width = target.now.level, blended.half_width
                    footing.blind, footing.skilled = target.is_blind, target.skill.is_shown


def _fill(forecast: Forecast, blended: BlendedForecast) -> None:
    forecast.value, forecast.low, forecast.high = blended.value, blended.low, blended.high
    _list_members(forecast, blended)


def _list_members(message: Forecast | Path, blended: BlendedForecast) -> None:
    del message.members[:]
    values, weights = blended.members.tolist(), blended.weights.tolist()
    for name, value, weight in zip(MEMBERS, values, weights, strict=True):
        message.members.add(name=name, value=value, weight=weight)
