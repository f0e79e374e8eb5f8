"""A replay's verdict in plain words: did the twin beat "no change", and what flatters the score?"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from math import floor, log10
from typing import Literal

from clearwell.plant.plant import Plant
from clearwell.replay.checking import constant_spells_sentence
from clearwell.replay.scoring import ErrorStatistics, Scores

VerdictOutcome = Literal["better", "unclear", "worse", "unscored"]

_FAIR_COVERAGE = (0.86, 0.94)
_LEAST_SKILL = 0.02  # a skill nearer to zero than this is a draw, however certain


@dataclass(frozen=True)
class Verdict:
    """Whether the twin beat persistence, in plain words."""

    outcome: VerdictOutcome
    headline: str
    details: tuple[str, ...]


def verdict(plant: Plant, target: str, scores: Scores) -> Verdict:
    """Return the verdict on a replay's scores for one target."""
    errors, ahead = scores.overall.errors, duration_in_words(plant.horizon)
    twin, persistence = errors["twin"].mae, errors["persistence"].mae
    if twin is None or persistence is None:
        return _unscored(plant, target)

    def shown(error: float | None) -> str:
        return f"{fixed_point(error or 0.0, twin)} {plant.signals[target].unit}".rstrip()

    outcome, headline = _judge(scores)
    details = [
        f"Forecasting {ahead} ahead, it was off by {shown(twin)} on average over "
        f"{errors['twin'].steps:,} forecasts. Assuming no change was off by {shown(persistence)}."
    ]
    if scores.carried:
        details.append(
            f"Few measurements were {ahead} apart, so “no change” is the last one, however old."
        )
    details += _constant_spells(scores, shown)
    if outcome == "worse":
        details.append("On this plant, rely on the latest measurement and not on the twin.")
    for method, name in (
        ("ridge", "A plain regression"),
        ("median", "Its usual value, the median,"),
    ):
        if (mae := errors[method].mae) is not None and mae < min(
            twin * (1 - _LEAST_SKILL), persistence
        ):
            details.append(f"{name} did better than the twin: {shown(mae)}.")
    if "learning" in errors:
        details += _what_the_model_added(errors["learning"], shown)
    if (coverage := scores.overall.coverage) is not None:
        judgement = _coverage_remark(coverage) if scores.skill_range else ""
        details.append(f"The 90% band held {coverage:.0%} of the measurements{judgement}.")
    if plant.simulated:
        details.append("These records are simulated. The result says nothing of a real plant.")
    return Verdict(outcome, headline, tuple(details))


def _constant_spells(scores: Scores, shown: Callable[[float | None], str]) -> list[str]:
    sentence, rest = (
        constant_spells_sentence(scores.constants, len(scores.rows)),
        scores.varying.errors,
    )
    if sentence and rest["twin"].steps:
        sentence += (
            f" On the other {rest['twin'].steps:,} the twin was off by {shown(rest['twin'].mae)}, "
            f"and no change by {shown(rest['persistence'].mae)}."
        )
    return [sentence] if sentence else []


def _what_the_model_added(learning: ErrorStatistics, shown: Callable[[float], str]) -> list[str]:
    if not learning.mae or learning.twin_mae is None:
        return []
    saved = 1 - learning.twin_mae / learning.mae
    if abs(saved) < _LEAST_SKILL:
        effect = "made no difference"
    else:
        effect = f"{'cut' if saved > 0 else 'raised'} the error by {abs(saved):.0%}"
    return [f"The process model {effect}: learning alone was off by {shown(learning.mae)}."]


def _unscored(plant: Plant, target: str) -> Verdict:
    if not plant.signals[target].fitted:
        where = "forecasts.csv and the report" if target == plant.target else "the report"
        detail = f"Its estimate is in {where}. Nothing has checked it."
        return Verdict("unscored", f"{target} has no probe to score the twin on.", (detail,))
    ahead = duration_in_words(plant.horizon)
    detail = f"Scoring needs two measurements of {target}, at least {ahead} apart."
    return Verdict("unscored", "There is nothing to score the twin on.", (detail,))


def _judge(scores: Scores) -> tuple[VerdictOutcome, str]:
    if scores.skill is None:
        return (
            "unclear",
            "The measurement never changed over a horizon, so there was nothing to beat.",
        )
    if scores.skill_range is None:
        return "unclear", "The record is too short to say whether the twin beats “no change”."
    if scores.skill_range[0] > 0 and scores.skill >= _LEAST_SKILL:
        return "better", f"The twin beat “no change”, with {scores.skill:.0%} less error."
    if scores.skill_range[1] < 0 and scores.skill <= -_LEAST_SKILL:
        return "worse", f"The twin lost to “no change”, with {-scores.skill:.0%} more error."
    side = "less" if scores.skill >= 0 else "more"
    reason = "could be chance" if abs(scores.skill) >= _LEAST_SKILL else "is a draw"
    return "unclear", (
        f"The twin did not clearly beat “no change”: it had {abs(scores.skill):.0%} {side} error, "
        f"which {reason}."
    )


def _coverage_remark(coverage: float) -> str:
    if coverage < _FAIR_COVERAGE[0]:
        return ", so it was too narrow: do not take it at its word"
    return ", so it was wider than it needed to be" if coverage > _FAIR_COVERAGE[1] else ""


def duration_in_words(duration: timedelta) -> str:
    """Return a duration in its largest whole unit, such as "4 hours"."""
    for unit in ("day", "hour", "minute"):
        count, rest = divmod(duration, timedelta(**{f"{unit}s": 1}))
        if not rest:
            break
    return f"{count} {unit}{'' if count == 1 else 's'}"


def fixed_point(value: float, size: float) -> str:
    """Return `value` with as many decimals as suit errors of `size`, so that columns align."""
    if 0 < size < 0.01:
        return f"{value:z.{max(4, 1 - floor(log10(size)))}f}"
    return f"{value:z.3f}" if size < 10 else f"{value:z.1f}"
