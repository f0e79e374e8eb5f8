"""Whether to recommend settings for some water, and which."""

from dataclasses import dataclass, field

from clearwell.models.arrays import Floats
from clearwell.models.turbidity.draws import Draws, resampled
from clearwell.models.turbidity.robust import LEAST_COVERED, Aim, Search, outcome, trial
from clearwell.models.turbidity.study import Study

_SEARCHED, _CHECKED = 500, 1000  # draws
_LEAST_GAIN = 0.02  # of the objective; less is within the model's error


@dataclass(frozen=True)
class Recommendation:
    settings: dict[str, float] = field(default_factory=dict)
    refusal: str | None = None  # why there are none


def ground_to_refuse(study: Study, draws: Draws) -> str | None:
    """Say why no search should be made."""
    if study.unskilled:
        return study.unskilled
    if not study.train.settings:
        return "No process has settings."
    if not study.free:
        return " ".join(f"{name} cannot be judged: {why}." for name, why in study.held.items())
    if (share := study.covered(trial(study, draws, {})).mean()) < LEAST_COVERED:
        return (
            f"The records cover only {share:.0%} of this water, and {LEAST_COVERED:.0%} is needed."
        )
    return None


def judged(study: Study, draws: Draws, aim: Aim, best: dict[str, float] | None) -> Recommendation:
    """Set the search's answer against current practice, on other draws than it was tuned to."""
    if best is None:
        return Recommendation(
            refusal="The records cover no fixed settings over this range of water, because the "
            "settings have followed the water. A scenario of a few months may be narrow enough."
        )
    now, then = (outcome(study, trial(study, draws, settings)) for settings in ({}, best))
    if aim.objective(then) > (1 - _LEAST_GAIN) * aim.objective(now):
        return Recommendation(refusal="No fixed settings do better than current practice.")
    return Recommendation(best)


def recommend(study: Study, aim: Aim) -> Recommendation:
    """For the water as it was recorded."""
    searched, checked = both_draws(study, study.parcels)
    if refusal := ground_to_refuse(study, checked):
        return Recommendation(refusal=refusal)
    return judged(study, checked, aim, Search(study, searched, checked).best(aim))


def both_draws(study: Study, pool: Floats) -> tuple[Draws, Draws]:
    """Return draws to search on, and others to check the answer."""
    return resampled(study, pool, _SEARCHED, seed=0), resampled(study, pool, _CHECKED, seed=1)
