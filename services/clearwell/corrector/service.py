"""The corrector service: predictions and corrections in, forecasts and examples out."""

from datetime import timedelta
from math import isnan
from typing import ClassVar

import numpy as np
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from clearwell.corrector.blend import MEMBERS, Blend
from clearwell.corrector.correction import Correction
from clearwell.corrector.features import Features, Situation
from clearwell.corrector.interval import Interval
from clearwell.corrector.trainer import example_stride
from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import Position
from clearwell.v1 import training_pb2
from clearwell.v1.forecast_pb2 import Forecast, Member, Prediction
from clearwell.v1.frame_pb2 import QUALITY_FLAT, QUALITY_GOOD, Frame
from clearwell.v1.training_pb2 import Example

# After this long without a measurement, and at least ten horizons, no forecast is better than one.
# A flat line is spared: it may be true, and the interval widens for as long as it lasts.
_LONGEST_BLIND = timedelta(days=7)


class Corrector:
    name: ClassVar[str] = "corrector"
    checkpointed: ClassVar[tuple[str, ...]] = (
        *("position", "features", "blend", "interval", "issued", "lessons", "trained"),
    )

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._stride = example_stride(plant)
        self._most_silent = max(plant.clock.steps(_LONGEST_BLIND), 10 * plant.horizon_steps)
        self._correction: Correction | None = None
        self._trained = training_pb2.Correction()
        self.position = Position()
        self.features = Features(plant)
        self.blend = Blend(plant.horizon_steps)
        self.interval = Interval(plant.horizon_steps)
        # Kept until the outcome is known, by the step that was forecast.
        # The members, the forecast, its half-width and its scale:
        self.issued: dict[int, tuple[Floats, float, float, float]] = {}
        # What the twin expected, the setting's effect and the features:
        self.lessons: dict[int, tuple[float, float, Floats]] = {}

    @property
    def trained(self) -> training_pb2.Correction:
        return self._trained

    @trained.setter
    def trained(self, message: training_pb2.Correction) -> None:
        self._correction = Correction.from_message(message) if message.version else None
        self._trained = message

    def handle(self, message: Message) -> list[Forecast | Example]:
        if isinstance(message, training_pb2.Correction) and message.version > self.trained.version:
            self.trained = message
        if isinstance(message, Prediction) and (moved := self.position.advance(message.frame.step)):
            now = self.features.update(message, moved)
            examples = self._learn(message.frame.step, now.measured, moved)
            return [self._forecast(message.frame, now), *examples]
        return []

    def _learn(self, step: int, measured: float, moved: int) -> list[Example]:
        """Settle the forecast that was made for `step`."""
        issued, lesson = self.issued.pop(step, None), self.lessons.pop(step, None)
        if moved > 1:
            self.issued = {due: kept for due, kept in self.issued.items() if due > step}
            self.lessons = {due: kept for due, kept in self.lessons.items() if due > step}
        if issued is None or isnan(measured):
            return []
        members, value, half_width, scale = issued
        self.blend.learn(members - measured)
        self.interval.learn(value - measured, scale, abs(value - measured) <= half_width)
        if lesson is None:
            return []
        expected, setting_effect, features = lesson
        return [
            Example(
                plant=self._plant.id,
                step=step,
                features=features.tolist(),
                setting_effect=setting_effect,
                error=measured - expected,
            )
        ]

    def _forecast(self, frame: Frame, now: Situation) -> Forecast:
        due = frame.step + self._plant.horizon_steps
        forecast = Forecast(
            plant=self._plant.id,
            step=frame.step,
            issued=frame.time,
            time=Timestamp(seconds=self._plant.clock.end(due)),
            signal=self._plant.target,
            correction_version=self.trained.version,
            unusable=[sample.signal for sample in frame.samples if sample.quality != QUALITY_GOOD],
        )
        unmeasured = now.silent > self._most_silent and not any(
            sample.signal == self._plant.target and sample.quality == QUALITY_FLAT
            for sample in frame.samples
        )
        if isnan(now.level) or unmeasured:
            return forecast

        expected = now.level + now.change
        linear = network = 0.0
        trust = 1.0
        if self._correction is not None:
            linear, network = self._correction.errors(now.features, now.setting_effect)
            trust = 1 / (1 + self._correction.scaling.novelty(now.features))
        members = np.maximum([now.level, expected, expected + linear, expected + network], 0.0)
        weights = self.blend.trusting(trust)
        value = float(weights @ members)
        scale = self.interval.scale(value - now.level, now.silent, trust)
        half_width = self.interval.half_width(scale, value)

        self.issued[due] = members, value, half_width, scale
        if due % self._stride == 0 and now.silent <= self._plant.horizon_steps:
            self.lessons[due] = expected, now.setting_effect, now.features
        forecast.value = value
        forecast.low, forecast.high = max(value - half_width, 0.0), value + half_width
        forecast.members.extend(
            Member(name=name, value=member, weight=weight)
            for name, member, weight in zip(
                MEMBERS, members.tolist(), weights.tolist(), strict=True
            )
        )
        return forecast
