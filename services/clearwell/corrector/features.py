"""What the corrector learns from: a target's recent course, the twin's view and every signal.

The past enters mostly as differences from running means of several lengths. That costs the same at
any step, averages out analyser noise and carries on through gaps.

Saved corrections and examples are laid out as `feature_layout` says. New features may only be added
at the end, where an earlier release's examples lack them and its corrections do not look.
"""

from math import cos, inf, isnan, nan, pi, sin
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.daily import DailyProfile, SeasonalHistory
from clearwell.plant.clock import DAY, HOUR
from clearwell.plant.plant import Plant
from clearwell.runtime.frames import number
from clearwell.v1.forecast_pb2 import Prediction
from clearwell.v1.frame_pb2 import QUALITY_GOOD, QUALITY_RANGE, QUALITY_SPIKE

# The sources of features that are not signals. No signal's name has a space.
PROCESS_MODEL, TIME_OF_DAY = "process model", "time of day"
LEVEL, PASSAGE = 5, 13  # the positions of these two features

_TIME_CONSTANTS = np.array([0.15, 0.5, 1.5, 5.0, 20.0])  # of the running means, in horizons
_SIGNAL_MEANS = 4  # signals other than the target go without the longest
_LOOKING_AHEAD = np.array([1, 2])  # among a signal's features
_EXAMPLES_PER_HORIZON = 4
_LARGEST = 1e30  # keeps a wild but unflagged reading finite as a float32
_ROUNDING = 1e-13  # relative
_RESOLUTION = 0.002  # no analyser is finer, in mg/L
_RELATIVE_RESOLUTION = 0.01  # of the largest value, for a signal whose numbers are all small


class FeatureLayout(NamedTuple):
    """What each of a target's features is, by its position."""

    groups: NDArray[np.int64]  # a useless group is dropped whole
    sources: list[str]  # the signal that it is made from, `PROCESS_MODEL` or `TIME_OF_DAY`
    # The positions that the trees use. Without the process model's they are learning alone, so the
    # blend always has that to fall back on. Nor do they need those that only rescale others.
    for_trees: NDArray[np.int64]
    silent: int  # the position of the steps since the last measurement
    counts: tuple[int, ...]  # how many features each release has had


def feature_layout(plant: Plant, target: str) -> FeatureLayout:
    """Return the layout of the features that `FeatureExtractor.update` makes for a target."""
    others = [name for name in plant.signals if name != target]
    blocks = [
        ("course", target, len(_TIME_CONSTANTS)),
        ("level", target, 1),
        ("usual", target, 2),
        ("explained", PROCESS_MODEL, len(_TIME_CONSTANTS)),
        ("passage", PROCESS_MODEL, 1),  # the change that the twin expects at the present setting
        ("clock", TIME_OF_DAY, 5),
        *((form, name, 3 + _SIGNAL_MEANS) for name in others for form in ("scaled", "compressed")),
    ]
    in_first_release = sum(size for *_, size in blocks)
    blocks += [
        ("lags", target, 5),
        ("seasonal", target, 4),
        ("unrest", target, 1),
        ("silence", target, 1),
        ("innovation", PROCESS_MODEL, 1),
        *(("compressed", name, 1) for name in others),
    ]
    features = [(group, source) for group, source, size in blocks for _ in range(size)]
    for_trees = np.array([g != "scaled" and source != PROCESS_MODEL for g, source in features])
    for name in others:
        if plant.signals[name].outlook_column is None:  # then it is the twin that looks ahead
            for_trees[features.index(("compressed", name)) + _LOOKING_AHEAD] = False
    numbers = {key: number for number, key in enumerate(dict.fromkeys(features))}
    return FeatureLayout(
        groups=np.array([numbers[key] for key in features]),
        sources=[source for _, source in features],
        for_trees=np.flatnonzero(for_trees),
        silent=features.index(("silence", target)),
        counts=(in_first_release, len(features)),
    )


def example_stride(plant: Plant) -> int:
    """Return the steps between examples.

    Closer ones overlap so much that they add little. They are an hour apart at most, or whole parts
    of the day would never be learned from.
    """
    return max(min(plant.horizon_steps // _EXAMPLES_PER_HORIZON, HOUR // plant.clock.step), 1)


class StepFeatures(NamedTuple):
    """One step as the corrector sees it, in the target's unit. Checkpoints hold this order."""

    measured: float  # NaN unless the target has a good value
    level: float  # the same, or the last good value carried on by the twin; NaN if neither exists
    earlier: float  # the level's running mean, over about half a horizon before this step
    suspect: float  # a flagged reading that might yet be true, or NaN
    silent: int  # steps since the last good value
    change: float  # what the twin expects over the horizon
    setting_effect: float  # the part of that change which is due to the setting
    features: Floats
    innovation: float = 0.0  # the level less the twin's own value for now
    lowest: float = 0.0  # that the target can be: zero, or minus infinity
    resolution: float = _RESOLUTION  # the least error to expect
    spacing: float = 1.0  # the usual steps from one measurement to the next, up to a horizon
    is_smooth: bool = True  # so that a large move is a sign of an upset, and not a pump's routine


class LeadFeatures(NamedTuple):
    """What one step says of each lead time, in the target's unit."""

    passage: Floats  # the change that the twin expects at the present setting
    setting_effect: Floats
    seasonal: Floats  # rows of the usual change, and of the usual value less the level


class _TwinView(NamedTuple):
    """The twin's values for one target. All are NaN while it has none."""

    previous: float
    present: float
    values: Floats  # at each lead time
    unchanged: Floats  # the same at the present setting


class FeatureExtractor:
    """The running means and recent history from which each step's features are made."""

    checkpointed = (
        *("level", "silent", "usual_gap", "explained", "means", "sizes", "seen", "profile"),
        *("history", "signals_before", "unrest", "extremes"),
    )
    optional = ("history", "signals_before", "unrest", "extremes")

    def __init__(self, plant: Plant, target: str) -> None:
        self._plant, self._target = plant, target
        self._column = plant.signal_index(target)
        self._is_smooth = not plant.is_plain_target(target)
        self._may_be_negative = plant.signals[target].may_be_negative
        if self._may_be_negative is None and plant.limits_on(target).get("floor", 1) <= 0:
            self._may_be_negative = True  # or nobody would set a floor there
        self._others = {n: i for i, n in enumerate(n for n in plant.signals if n != target)}
        horizon = plant.horizon_steps
        self._rates = (1 - np.exp(-1 / (_TIME_CONSTANTS * (horizon + 1))))[:, None]
        self._lags = np.array([1, 2, 3, horizon, 2 * horizon])
        self._shares = np.array(plant.leads) / horizon
        self.level = nan
        self.silent = 0
        self.usual_gap = 1.0  # steps from one good value to the next
        self.explained = 0.0  # the sum of the changes that the twin has accounted for
        self.means = np.full((len(_TIME_CONSTANTS), 2 + 2 * len(self._others)), nan)
        self.sizes = np.zeros(len(self._others))  # each signal's mean magnitude so far
        self.seen = np.zeros(len(self._others))  # the count of values in that mean
        self.profile = DailyProfile(DAY // plant.clock.step)
        self.history = SeasonalHistory(DAY / plant.clock.step, plant.leads)
        self.signals_before = np.full(len(self._others), nan)  # compressed, a step ago
        self.unrest = 0.0  # the level's mean move in one step, over about a horizon
        self.extremes = 0.0, 0.0  # the lowest and the highest of zero and the good values

    def update(self, prediction: Prediction, elapsed: int) -> tuple[StepFeatures, LeadFeatures]:
        """Return the features of a step that is `elapsed` steps after the one before."""
        frame, twin = prediction.frame, self._twin_view(prediction)
        step, horizon = frame.step, self._plant.horizon_steps
        sample = frame.samples[self._column]
        measured = number(sample, "value") if sample.quality == QUALITY_GOOD else nan
        self._follow(step, elapsed, measured, _or_zero(twin.present - twin.previous))
        for estimate in prediction.estimates:
            if estimate.signal == self._target and estimate.scored and not isnan(self.level):
                self.level = estimate.value  # a virtual sensor's, which does not wander off
        level = self.level
        is_known = self.silent <= max(horizon, 2 * self.usual_gap)
        self.history.add(step, elapsed, min(max(level, -_LARGEST), _LARGEST) if is_known else nan)
        lags = level - self.history.at(step - self._lags)
        self.unrest += _or_zero(abs(float(lags[0])) - self.unrest) / (horizon + 1.5)
        seasonal = self.history.usual(step)
        seasonal[2:] -= level

        now, ahead, expected = self._signals(prediction)
        recent = self._above_means(np.concatenate([[level, self.explained], now]))
        per_signal = np.vstack([now, ahead - now, expected - ahead, recent[:_SIGNAL_MEANS, 2:]])
        # Most losses are first order: the same sunlight takes more from a higher residual.
        per_signal[1:, ::2] *= level
        usual = self.profile.at(np.array([step, step + horizon]))
        passage, effect = twin.unchanged - twin.present, twin.values - twin.unchanged
        # Standardised, rounding error would look like a signal to learn from.
        passage[np.abs(passage) < _ROUNDING * abs(twin.present)] = 0.0
        features = np.concatenate(
            [
                recent[:, 0],
                [level, usual[1] - usual[0], usual[1] - level],
                recent[:, 1],
                [passage[-1], *self._calendar_features(frame.time.seconds)],
                per_signal.T.ravel(),
                lags,
                seasonal[:, -1],
                [self.unrest, self.silent, level - twin.present],
                now[1::2] - self.signals_before,
            ]
        )
        self.signals_before = now[1::2].copy()
        is_too_low = sample.quality == QUALITY_RANGE and sample.value < level
        largest = max(-self.extremes[0], self.extremes[1])
        step_features = StepFeatures(
            measured,
            level,
            earlier=level - float(recent[1, 0]),
            suspect=sample.value if is_too_low or sample.quality == QUALITY_SPIKE else nan,
            silent=self.silent,
            change=_or_zero(float(twin.values[-1]) - twin.present),
            setting_effect=_or_zero(float(effect[-1])),
            # Rounded as an Example will round them, so that training and use see the same numbers.
            features=_as_in_examples(features),
            innovation=_or_zero(level - twin.present),
            lowest=self._lowest,
            resolution=min(_RELATIVE_RESOLUTION * largest or inf, _RESOLUTION),
            spacing=min(round(self.usual_gap), horizon),
            is_smooth=self._is_smooth,
        )
        by_lead = _as_in_examples(np.vstack([passage, effect, seasonal]))
        by_lead[np.isnan(by_lead)] = 0.0
        return step_features, LeadFeatures(by_lead[0], by_lead[1], by_lead[2:])

    @property
    def _lowest(self) -> float:
        """Zero, unless the plant file allows less, or is silent and less has been measured."""
        has_been = self._may_be_negative is None and self.extremes[0] < 0
        return -inf if self._may_be_negative or has_been else 0.0

    def _follow(self, step: int, elapsed: int, measured: float, explained: float) -> None:
        """Move the level to a measurement, or without one by the change that the twin explains."""
        self.explained += explained
        if isnan(measured):
            self.silent += elapsed
            self.level = max(self.level + explained, self._lowest)  # NaN until the first value
            return
        if not isnan(self.level):
            gap = min(self.silent + elapsed, 5 * self.usual_gap)  # an outage is not a habit
            self.usual_gap += 0.2 * (gap - self.usual_gap)
        self.level, self.silent = measured, 0
        self.extremes = min(self.extremes[0], measured), max(self.extremes[1], measured)
        self.profile.learn(step, measured)

    def _twin_view(self, prediction: Prediction) -> _TwinView:
        for course in prediction.courses:
            if course.signal == self._target:
                values = np.array(course.values[:])
                unchanged = np.array(course.values_at_present_setting[:] or values)
                return _TwinView(course.previous, course.present, values, unchanged)
        # A model that gives the horizon alone is taken to go there in a straight line.
        fields = "previous", "present", "value", "value_at_present_setting"
        is_first = self._target == self._plant.target
        previous, present, *ends = (number(prediction, f) if is_first else nan for f in fields)
        values, unchanged = (end - (1 - self._shares) * (end - present) for end in ends)
        return _TwinView(previous, present, values, unchanged)

    def _signals(self, prediction: Prediction) -> Floats:
        """Return rows present, ahead and expected, with each signal as it is and compressed."""
        rows = [(nan, nan, nan)] * len(self._others)
        for driver in prediction.drivers:
            if (column := self._others.get(driver.signal)) is not None:
                ahead, expected = number(driver, "ahead"), number(driver, "expected")
                rows[column] = number(driver, "present"), ahead, expected
        drivers = np.array(rows).reshape(-1, 3).T
        known = ~np.isnan(drivers[0])
        self.seen += known
        self.sizes += np.where(known, np.abs(drivers[0]) - self.sizes, 0) / np.maximum(self.seen, 1)
        both = np.empty((3, 2 * len(rows)))
        both[:, ::2] = drivers
        # Turbidity and rain span orders of magnitude, and act more nearly by their logarithm.
        both[:, 1::2] = np.arcsinh(drivers / (0.1 * self.sizes + 1e-12))
        return both

    def _above_means(self, series: Floats) -> Floats:
        """Return how far each series is above each of its running means, and move the means on."""
        above = series - self.means
        updated = np.where(np.isnan(self.means), series, self.means + self._rates * above)
        self.means = np.where(np.isnan(series), self.means, updated)
        return np.asarray(above)

    def _calendar_features(self, time: int) -> list[float]:
        local = self._plant.clock.local(time)
        angle = 2 * pi * (local.hour * 60 + local.minute) / 1440
        return [sin(angle), cos(angle), sin(2 * angle), cos(2 * angle), float(local.weekday() >= 5)]


def _as_in_examples(values: Floats) -> Floats:
    bounded = np.minimum(np.maximum(values, -_LARGEST), _LARGEST)
    return bounded.astype(np.float32).astype(np.float64)


def _or_zero(value: float) -> float:
    return 0.0 if isnan(value) else value
