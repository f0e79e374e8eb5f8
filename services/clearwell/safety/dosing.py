"""The bounds on dose advice while the analyser, the pump or the twin is in doubt.

Too little chlorine harms people within hours, and a little too much does not. So in doubt a dose is
never lowered. It is not raised without limit either: with no residual to go by, the fault may be in
the analyser or the pump, and all that was added would then arrive at once. Values are in mg/L.
"""

from collections.abc import Callable
from datetime import timedelta
from math import inf
from typing import NamedTuple

from clearwell.plant.clock import HOUR
from clearwell.plant.plant import Plant
from clearwell.safety.measurements import no_residual_level
from clearwell.v1.control_pb2 import MODE_AUTOMATIC
from clearwell.v1.forecast_pb2 import Forecast

# The doubts under which the reading says nothing at all, so that only pacing is left.
_BLINDING = ("analyser_frozen", "analyser_maintenance", "analyser_sample_lost")

_SKILL_HORIZONS, _SKILL_TIME = 10, timedelta(days=2)  # of scored forecasts, at least
_SKILL_LOST = 1.25  # times the error of persistence
_HEADROOM = 1.0  # above the floor, where there is no ceiling
# How far a blind dose may rise, in headrooms. Behind a dead analyser it arrives, perhaps for
# days. Behind a believed one it is either needed, or arrives only until a mended pump shows.
_DEAD_RISE, _BELIEVED_RISE, _READS_LOW_RISE = 0.7, 1.5, 0.35
_USUAL_GAIN = 0.5  # of the residual, for each mg/L of dose
_COLLAPSE = 0.75  # of the floor
_BLIND_HORIZONS = 2  # after which a zero that may be true gets all the chlorine that there is
_RECOVERY_HORIZONS, _RECOVERY_WIDTH = 18, 1.5
_TEST_RESPONSE = 2.1  # times the change that would show the analyser to be alive
_LEAST_TEST, _LARGEST_TEST = 0.08, 0.4  # of the dose
_QUIET_HOURS = 6


def paced_residual(plant: Plant) -> float:
    """Return the residual to aim at without feedback: well above the floor, under any ceiling."""
    floor, ceiling = plant.limits.floor or 0.0, plant.limits.ceiling or inf
    return min(max(1.33 * floor, floor + 0.1), (floor + ceiling) / 2)


class SkillRecord:
    """Whether the twin has earned the right to lower a dose, by doing as well as "no change"."""

    checkpointed = ("count", "errors", "is_shown")

    def __init__(self, plant: Plant) -> None:
        self._least = max(_SKILL_HORIZONS * plant.horizon_steps, plant.clock.steps(_SKILL_TIME))
        self.count = 0
        self.errors = 0.0, 0.0  # the mean absolute errors of the forecast and of persistence
        self.is_shown = False

    def learn(self, error: float, persistence_error: float) -> None:
        """Take the errors of one forecast and of persistence, once the outcome is known."""
        self.count += 1
        rate, (ours, theirs) = 1 / min(self.count, 7 * self._least), self.errors
        ours += rate * (abs(error) - ours)
        theirs += rate * (abs(persistence_error) - theirs)
        self.errors = ours, theirs
        allowed = _SKILL_LOST if self.is_shown else 1.0
        self.is_shown = self.count >= self._least and ours <= allowed * theirs


class Bounds(NamedTuple):
    """The doses between which the advice must lie, and a sentence for each bound that is set."""

    least: float = 0.0
    why_least: str = ""
    most: float = inf
    why_most: str = ""

    def applied_to(self, dose: float) -> float:
        """Return the nearest dose within the bounds. Where they conflict, the lower bound wins."""
        return max(min(dose, self.most), self.least)


class DoseGuard:
    """What one plant's dose advice must remember of the time before a fault."""

    checkpointed = (
        *("anchor", "lowest", "zero_steps", "low_steps", "recovering", "blinded"),
        *("doses", "testing", "before_test", "before_doubt"),
    )
    optional = ("before_doubt",)

    def __init__(self, plant: Plant) -> None:
        self._plant, self._floor = plant, plant.limits.floor or 0.0
        self._zero = no_residual_level(plant)
        self._quiet_steps = max(_QUIET_HOURS * HOUR // plant.clock.step, _QUIET_HOURS)
        # When the residual was last at the floor or above: the dose of that water, and the
        # forecast interval's half-width.
        self.anchor: tuple[float, float] | None = None
        self.lowest = inf  # the residual, since then
        self.zero_steps = 0  # in a row without a residual
        self.low_steps = 0  # in a row far below the floor
        self.recovering = 0  # steps left of the recovery from those
        self.doses: list[float] = []  # the latest, for as long as the analyser takes to seem quiet
        self.testing: tuple[float, float] | None = None  # a test step's least dose, and its size
        self.before_test = inf  # the dose before it, until the dose is back there
        self.before_doubt: float | None = None  # the dose when what is needed became unknown
        self.blinded = False

    def is_blinded(self, forecast: Forecast) -> bool:
        """Take a step's forecast, and say whether its analyser says nothing, and that is known.

        That lasts until a reading is believed again, which the first after maintenance seldom is.
        """
        is_unusable = self._plant.target in forecast.unusable
        self.blinded = forecast.analyser.doubt in _BLINDING or (self.blinded and is_unusable)
        return self.blinded

    def observe(self, forecast: Forecast, start: float) -> None:
        """Take a step's forecast, and the dose from which the advice will start."""
        self.doses = [*self.doses[1 - self._quiet_steps :], start]
        footing = forecast.footing
        if forecast.stopped or self._plant.target in forecast.unusable:
            return
        self.zero_steps = self.zero_steps + 1 if footing.level <= self._zero else 0
        self.recovering = max(self.recovering - 1, 0)
        if self.zero_steps:
            self.recovering = _RECOVERY_HORIZONS * self._plant.horizon_steps
        self.lowest = min(self.lowest, footing.level)
        self.low_steps = self.low_steps + 1 if footing.level < _COLLAPSE * self._floor else 0
        if footing.level >= self._floor or (self.anchor is None and self.zero_steps):
            half_width = footing.half_width
            if self.anchor and self._has_false_errors(forecast):
                half_width = self.anchor[1]
            self.anchor, self.lowest = (forecast.dosing.present, half_width), inf

    def margin(self, forecast: Forecast) -> float:
        """Return how far above the floor to aim: the interval's half-width, and any bias.

        While the interval is wide with errors that say nothing of the next hours, the half-width
        from before them stands in.
        """
        half_width = forecast.footing.half_width
        if self.anchor is not None and self._has_false_errors(forecast):
            half_width = min(half_width, _RECOVERY_WIDTH * self.anchor[1])
        if forecast.dosing.state.mode == MODE_AUTOMATIC and not forecast.footing.skilled:
            # A new interval is very wide, and what is added for it could not be taken back.
            half_width = min(half_width, paced_residual(self._plant) - self._floor)
        return half_width + max(forecast.analyser.bias, 0.0)

    def bounds(self, forecast: Forecast, start: float, needed: float, doubt: str) -> Bounds:
        """Return this step's bounds on a dose that is now at `start`, and must leave `needed`.

        `doubt` says why more than that may be needed, if it may.
        """
        least, why = self._lower_bound(forecast, start)
        # Not the present dose, or each step that tests the analyser would be kept.
        self.before_doubt = (self.before_doubt or start) if doubt else None
        if self.before_doubt is not None and least < min(start, self.before_doubt):
            least, why = min(start, self.before_doubt), doubt
        return Bounds(least, why, *self._upper_bound(forecast, needed))

    def with_test_step(
        self, forecast: Forecast, dose: float, extra_for: Callable[[float], float]
    ) -> float:
        """Return `dose`, raised while a quiet analyser is being tested in automatic.

        `extra_for` gives the extra dose for a rise in the residual. The step also undoes any cut
        that was made on the quiet reading.
        """
        is_allowed = self._plant.safety.test_step and forecast.dosing.state.mode == MODE_AUTOMATIC
        if not (is_allowed and forecast.analyser.HasField("test_change")) or forecast.stopped:
            self.testing = None
            return dose
        if self.testing is None:
            before = self.before_test = self.doses[-1]
            extra = extra_for(_TEST_RESPONSE * forecast.analyser.test_change)
            extra = min(max(extra, _LEAST_TEST * before), _LARGEST_TEST * before)
            self.testing = max(before + extra, *self.doses), extra
        least, extra = self.testing
        return max(least, dose + extra)

    def paced(self, forecast: Forecast, start: float) -> tuple[float, str]:
        """Return the least dose under a doubted analyser, and the reason."""
        return max(start, forecast.analyser.paced_dose), (
            "The analyser is doubted, so the dose is paced to the last demand that was trusted, "
            "and is not lowered."
        )

    def _has_false_errors(self, forecast: Forecast) -> bool:
        """Say whether the recent errors may be those of a lost dose, or of a lying analyser."""
        return bool(self.recovering or self.testing or forecast.analyser.doubt)

    def _lower_bound(self, forecast: Forecast, start: float) -> tuple[float, str]:
        footing = forecast.footing
        if footing.level <= self._zero:
            return start, (
                "There is no residual, so the demand may be higher than estimated and the dose is "
                "not lowered. Check the analyser and the pump."
            )
        if forecast.analyser.doubt:
            return self.paced(forecast, start)
        is_upset = forecast.low < min(self._floor, forecast.value - footing.half_width - 1e-9)
        # In a recovery the interval still reaches down to the zero of a moment ago.
        if is_upset and not (self.recovering and footing.level >= self._floor):
            return start, "The residual may be far lower than forecast, so the dose is not lowered."
        if forecast.dosing.state.mode != MODE_AUTOMATIC:
            return 0.0, ""
        if self._plant.target in forecast.unusable:
            return start, "This step had no usable reading, so the dose is not lowered."
        if not footing.skilled:
            self.before_test = self.before_test if start > self.before_test else inf
            why = 'The twin has not yet beaten "no change", so the dose is not lowered.'
            return min(start, self.before_test), why
        return 0.0, ""

    def _upper_bound(self, forecast: Forecast, needed: float) -> tuple[float, str]:
        analyser, level = forecast.analyser, forecast.footing.level
        headroom = (self._plant.limits.ceiling or self._floor + _HEADROOM) - self._floor
        is_dead = analyser.doubt == "analyser_dead" and not analyser.confirmed
        # A dose cannot raise the residual by more than itself, and about half is usual.
        rise = (_DEAD_RISE if is_dead else _BELIEVED_RISE) * headroom
        # A reference can be wrong too, so it does not overrule a reading of next to no chlorine.
        is_enough = level >= self._floor / 2 and level - analyser.bias >= needed
        if analyser.bias < 0 and is_enough and analyser.HasField("paced_dose"):
            most = analyser.paced_dose + _READS_LOW_RISE * headroom
            most += (needed - self._floor) / _USUAL_GAIN  # pacing knows only of the floor
            return most, "The analyser reads low, so the dose goes no higher."
        is_answering = level > max(self._zero, self.lowest + self._zero)
        if self.anchor is None or level >= _COLLAPSE * self._floor or is_answering:
            return inf, ""
        # A residual that is low but not gone is less urgent, and waits twice as long.
        steps = max(self.zero_steps, self.low_steps / 2)
        waited = steps >= _BLIND_HORIZONS * self._plant.horizon_steps
        if waited and not is_dead:
            return inf, ""
        return self.anchor[0] + max(rise, 0.25 * self.anchor[0]), (
            "The fault may be in the pump or the analyser, so for now the dose goes no higher."
        )
