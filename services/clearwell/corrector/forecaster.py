"""One target's forecaster: it issues the path, scores it, and makes the trainer's examples."""

from datetime import timedelta
from math import isnan
from typing import Any

import numpy as np

from clearwell.corrector.blend import (
    LEARNED,
    MEMBERS,
    Blend,
    BlendedForecast,
    combine,
    ordinary_effect,
)
from clearwell.corrector.correction import Corrected, CorrectionModel
from clearwell.corrector.crossing import ErrorPaths
from clearwell.corrector.features import (
    PROCESS_MODEL,
    FeatureExtractor,
    LeadFeatures,
    StepFeatures,
    example_stride,
    feature_layout,
)
from clearwell.corrector.interval import ConformalInterval
from clearwell.corrector.path import LONGEST_FILLED_GAP, LeadForecasts, PathForecaster
from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.safety.dosing import SkillRecord
from clearwell.v1.forecast_pb2 import Path, Prediction
from clearwell.v1.frame_pb2 import QUALITY_FLAT, Frame
from clearwell.v1.training_pb2 import Correction, Example

# The contribution that no feature has: offsets, the network, and the cut at zero.
_REMAINDER = "all else"
# How long, and for at least how many horizons, it goes on without a measurement of the target, and
# without one of anything. After that no forecast is better than one.
_LONGEST_TARGET_GAP = timedelta(days=7), 10
_LONGEST_TOTAL_GAP = timedelta(days=1), 3


class TargetForecaster:
    """All that the corrector keeps of one target."""

    checkpointed = (
        *("features", "blend", "interval", "issued", "lessons", "taught", "trained", "situation"),
        *("skill", "path", "error_paths"),
    )
    optional = ("skill", "path", "error_paths")

    def __init__(self, plant: Plant, target: str) -> None:
        self._plant, self.name = plant, target
        self._stride = example_stride(plant)
        self._max_target_gap, self._max_total_gap = (
            max(plant.clock.steps(duration), horizons * plant.horizon_steps)
            for duration, horizons in (_LONGEST_TARGET_GAP, _LONGEST_TOTAL_GAP)
        )
        self._limits = plant.limits_on(target)
        layout = feature_layout(plant, target)
        self._feature_counts = layout.counts
        self._sources = list(dict.fromkeys([PROCESS_MODEL, *layout.sources]))
        self._source_of = np.array([self._sources.index(source) for source in layout.sources])
        self._correction: CorrectionModel | None = None
        self._trained = Correction()
        self._ahead: LeadFeatures | None = None  # of the step in hand
        self.features = FeatureExtractor(plant, target)
        self.blend = Blend(plant.horizon_steps)
        self.interval = ConformalInterval(plant.horizon_steps)
        self.skill = SkillRecord(plant)
        self.path = PathForecaster(plant)
        self.error_paths = ErrorPaths(len(plant.leads))
        # Kept until the outcome is known, by the step that was forecast.
        # The forecast, its half-width, its scale and its members:
        self.issued: dict[int, tuple[float, ...]] = {}
        # Examples in waiting: what the twin expected, the setting's effect and the features.
        self.lessons: dict[int, tuple[float, float, Floats]] = {}
        self.taught: int | None = None  # the step of the last example
        self.situation: tuple[Any, ...] = ()  # the StepFeatures of the newest step

    @property
    def trained(self) -> Correction:
        """The message of the correction in use. Version 0 is none."""
        return self._trained

    @trained.setter
    def trained(self, message: Correction) -> None:
        if message.version and len(message.linear.weights) not in self._feature_counts:
            raise ValueError("the correction was trained on other signals")
        self._correction = CorrectionModel.from_message(message) if message.version else None
        self.path.use(self._correction.path if self._correction else ())
        self._trained = message

    @property
    def now(self) -> StepFeatures:
        """The newest step, as the corrector sees it."""
        return StepFeatures(*self.situation)

    @property
    def is_blind(self) -> bool:
        """Whether the target has gone unmeasured for too long to act on."""
        return self.features.silent > max(self._plant.horizon_steps, 2 * self.features.usual_gap)

    def observe(self, prediction: Prediction, elapsed: int, later: Floats) -> list[Example]:
        """Take a step, score the forecasts that were made for it, and return any examples.

        `later` is, by lead time, how much of the target is due to settings chosen since then.
        """
        step, gap = prediction.frame.step, self.features.silent
        now, self._ahead = self.features.update(prediction, elapsed)
        self.situation = now
        self.path.learn(step, elapsed, now.measured, later)
        self._score(step, elapsed, now.measured - later[-1])
        if later[-1] and step in self.lessons:  # its example may have to wait for a gap to end
            expected, *rest = self.lessons[step]
            self.lessons[step] = expected + later[-1], *rest
        outcomes = {} if isnan(now.measured) else {step: now.measured}
        # A log with holes would otherwise lose every example that ends in one.
        if outcomes and elapsed == 1 and 0 < gap <= LONGEST_FILLED_GAP:
            filled = self.path.interpolated(step - gap - 1, step)
            outcomes = dict(zip(range(step - gap, step), filled, strict=True)) | outcomes
        examples = [self._example(due, outcome, step) for due, outcome in outcomes.items()]
        oldest = step - LONGEST_FILLED_GAP
        self.lessons.pop(oldest, None)
        if elapsed > 1:
            self.lessons = {due: kept for due, kept in self.lessons.items() if due > oldest}
        return [example for example in examples if example is not None]

    def _score(self, step: int, elapsed: int, outcome: float) -> None:
        issued = self.issued.pop(step, None)
        if elapsed > 1:
            self.issued = {due: kept for due, kept in self.issued.items() if due > step}
        if issued is None or isnan(outcome):
            return
        value, half_width, scale, *members = issued
        self.skill.learn(value - outcome, members[0] - outcome)
        self.blend.learn([member - outcome for member in members])
        self.interval.learn(value - outcome, scale, abs(value - outcome) <= half_width)

    def _example(self, due: int, outcome: float, newest: int) -> Example | None:
        """Return the example of the forecast that was made for the step `due`, if one is wanted."""
        pending = self.lessons.pop(due, None)
        if pending is None or (self.taught is not None and due - self.taught < self._stride):
            return None
        expected, setting_effect, features = pending
        if isnan(outcome - expected):
            return None
        self.taught = due
        example = Example(plant=self._plant.id, step=due, features=features.tolist())
        example.setting_effect, example.error = setting_effect, outcome - expected
        example.signal = "" if self.name == self._plant.target else self.name
        if (path := self.path.outcome(due, newest)) is not None:
            example.path[:] = path.example
            if self._limits:
                self.error_paths.learn(path.errors)
        return example

    def issue(self, frame: Frame, dark: int, path: Path) -> BlendedForecast | None:
        """Fill in the path from the step last observed, and return the horizon's forecast, if any.

        `dark` is the number of steps since any signal had a good value.
        """
        now, due = self.now, frame.step + self._plant.horizon_steps
        overdue = now.silent > 2 * self.features.usual_gap
        lost = overdue and (now.silent > self._max_target_gap or dark > self._max_total_gap)
        # A flat line is spared: it may be true, and the band widens for as long as it lasts.
        is_flat = frame.samples[self._plant.signal_index(self.name)].quality == QUALITY_FLAT
        if self._ahead is None or isnan(now.level) or (lost and not is_flat):
            return None

        corrected = self._corrected(now)
        blended = combine(now, corrected, self.blend, self.interval)
        members = blended.members.tolist()
        self.issued[due] = blended.value, blended.half_width, blended.scale, *members
        # Where the target is logged less often than the step, any step may be the one measured.
        is_example = due % self._stride == 0 or self.features.usual_gap > 1.5
        if is_example and (now.silent <= self._plant.horizon_steps or not overdue):
            self.lessons[due] = now.level + now.change, ordinary_effect(now), now.features
        scaled = corrected.scaled if corrected else np.empty(0)
        path.signal = self.name
        forecasts = self.path.forecast(frame.step, now, self._ahead, scaled, blended)
        self._fill(path, frame.step, forecasts)
        for name, value in self._contributions(corrected, blended).items():
            if value:
                path.contributions.add(name=name, value=value)
        return blended

    def shifted(self, shift: float) -> BlendedForecast:
        """Return the newest forecast, had the setting moved the twin by `shift` more."""
        now = self.now
        now = now._replace(change=now.change + shift, setting_effect=now.setting_effect + shift)
        return combine(now, self._corrected(now), self.blend, self.interval)

    def _corrected(self, now: StepFeatures) -> Corrected | None:
        if self._correction is None:
            return None
        # Just after an upgrade, the newest step may have fewer features than a new correction.
        if (lacking := self._feature_counts[-1] - len(now.features)) > 0:
            return self._correction.apply(np.append(now.features, [np.nan] * lacking))
        return self._correction.apply(now.features)

    def _fill(self, path: Path, step: int, forecasts: LeadForecasts) -> None:
        now = self.now
        ends = [self._plant.clock.end(step + lead) for lead in self._plant.leads]
        columns = (forecasts.values.tolist(), forecasts.lows.tolist(), forecasts.highs.tolist())
        for end, *numbers in zip(ends, *columns, strict=True):
            point = path.points.add()
            point.time.seconds = end
            point.value, point.low, point.high = numbers
        for name, limit in self._limits.items():
            is_floor = name == "floor"
            beyond = now.level < limit if is_floor else now.level > limit
            crossing = path.crossings.add(limit=name, value=limit, beyond=beyond)
            if is_floor and limit <= now.lowest:
                crossing.chance, crossing.chance_by_point[:] = 0.0, [0.0] * len(ends)
            elif (odds := self.error_paths.odds(forecasts, limit, is_floor)) is not None:
                crossing.chance_by_point[:] = odds.chances.tolist()
                crossing.chance = odds.chances[-1]
                if odds.lead is not None:
                    crossing.expected.seconds = ends[odds.lead]

    def _contributions(
        self, corrected: Corrected | None, blended: BlendedForecast
    ) -> dict[str, float]:
        """Return what the forecast's move from the level is due to, by source."""
        now, weights = self.now, blended.weights
        parts = np.zeros(len(self._sources))
        if corrected is not None:
            by_feature = weights[LEARNED] @ corrected.parts
            parts += np.bincount(self._source_of[: len(by_feature)], by_feature, len(parts))
        passage = now.change - now.setting_effect
        parts[0] += (1 - weights[0]) * passage - weights[MEMBERS.index("model")] * now.innovation
        parts[0] += now.setting_effect + (blended.gain - 1) * ordinary_effect(now)
        other = blended.value - now.level - float(parts.sum())
        return dict(zip(self._sources, parts.tolist(), strict=True)) | {_REMAINDER: other}
