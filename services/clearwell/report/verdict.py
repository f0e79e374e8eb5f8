"""The answer in plain words: did the twin beat "no change"?"""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from clearwell.plant.plant import Plant
from clearwell.replay.scoring import Scores

Outcome = Literal["better", "unclear", "worse", "unscored"]

_FAIR_COVERAGE = (0.86, 0.94)
_WORTH_HAVING = 0.02  # a skill nearer to zero than this is a draw, however certain


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    headline: str
    details: tuple[str, ...]


def duration_in_words(duration: timedelta) -> str:
    for unit in ("day", "hour", "minute"):
        count, rest = divmod(duration, timedelta(**{f"{unit}s": 1}))
        if not rest:
            break
    return f"{count} {unit}{'s' * (count != 1)}"


def figure(value: float, size: float) -> str:
    """Write a concentration to the precision that suits errors of `size`."""
    return f"{value:z.{4 if 0 < size < 0.01 else 3 if size < 10 else 1}f}"


def verdict(plant: Plant, scores: Scores) -> Verdict:
    errors, unit = scores.overall.errors, plant.signals[plant.target].unit
    twin, persistence, ridge = (errors[name].mae for name in ("twin", "persistence", "ridge"))
    ahead = duration_in_words(plant.horizon)
    if twin is None or persistence is None:
        return Verdict(
            "unscored",
            "There is nothing to score the twin on.",
            (f"Scoring needs two measurements of {plant.target}, at least {ahead} apart.",),
        )
    outcome, headline = _judge(scores)
    details = [
        f"Forecasting {ahead} ahead, it was off by {figure(twin, twin)} {unit} on average over "
        f"{errors['twin'].steps:,} forecasts. Assuming no change was off by "
        f"{figure(persistence, twin)} {unit}."
    ]
    if scores.carried:
        details.append(
            f"Few measurements were {ahead} apart, so “no change” is the last one, however old."
        )
    if outcome == "worse":
        details.append("On this plant, rely on the latest measurement and not on the twin.")
    if ridge is not None and ridge < twin * (1 - _WORTH_HAVING):
        details.append(
            f"A plain regression did better than the twin: {figure(ridge, twin)} {unit}."
        )
    if (coverage := scores.overall.coverage) is not None:
        judgement = _band(coverage) if scores.skill_range else ""
        details.append(f"The 90% band held {coverage:.0%} of the measurements{judgement}.")
    if plant.simulated:
        details.append("These records are simulated. The result says nothing of a real plant.")
    return Verdict(outcome, headline, tuple(details))


def _judge(scores: Scores) -> tuple[Outcome, str]:
    if scores.skill is None:
        return "unclear", "The measurement never changed, so there was nothing to forecast."
    if scores.skill_range is None:
        return "unclear", "The record is too short to say whether the twin beats “no change”."
    if scores.skill_range[0] > 0 and scores.skill >= _WORTH_HAVING:
        return "better", f"The twin beat “no change”, with {scores.skill:.0%} less error."
    if scores.skill_range[1] < 0 and scores.skill <= -_WORTH_HAVING:
        return "worse", f"The twin lost to “no change”, with {-scores.skill:.0%} more error."
    side = "less" if scores.skill >= 0 else "more"
    reason = "could be chance" if abs(scores.skill) >= _WORTH_HAVING else "is a draw"
    return "unclear", (
        f"The twin did not clearly beat “no change”: it had {abs(scores.skill):.0%} {side} error, "
        f"which {reason}."
    )


def _band(coverage: float) -> str:
    if coverage < _FAIR_COVERAGE[0]:
        return ", so it was too narrow: do not take it at its word"
    return ", so it was wider than it needed to be" if coverage > _FAIR_COVERAGE[1] else ""
