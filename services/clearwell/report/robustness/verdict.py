"""What a robustness study comes to, in words."""

from typing import Any

import numpy as np

from clearwell.plant.turbidity import is_priced
from clearwell.replay.robustness import Case, Robustness, Tried
from clearwell.report.simulation.wording import figure, listed, share

_AT_AN_END = 0.02  # of a setting's range
_NOTABLY_LESS = 0.95


def verdict(robustness: Robustness, case: Case) -> dict[str, Any]:
    study, found, plant = robustness.study, case.recommendation, robustness.plant
    skill = study.skills[-1]
    proven = f"On periods that it had not seen, the model's R is {skill.r:.2f}."
    if round(flattered := robustness.flattered[-1].r, 2) > round(skill.r, 2):
        proven += f" Shuffled folds would have claimed {flattered:.2f}."
    if found.refusal:
        details = [found.refusal, proven]
        return {
            "outcome": "none",
            "headline": "No operating point is recommended.",
            "details": details,
        }

    def amount(value: float, signal: str) -> str:
        return f"{figure(value)} {plant.signals[signal].unit}".strip()

    now, then, outlet = (
        case.tried[0].outcome,
        _chosen(robustness, case).outcome,
        study.train.columns[-1],
    )
    settings = listed([f"{name} {amount(value, name)}" for name, value in found.settings.items()])
    details = [
        proven,
        f"By the model, {outlet} would average {amount(then.mean, outlet)} with a standard "
        f"deviation of {figure(then.sd)}. Under current practice it is {figure(now.mean)} and "
        f"{figure(now.sd)}.",
    ]
    if now.cost:
        change = then.cost / now.cost - 1
        details.append(f"The cost of chemicals and energy would change by {change:+z.0%}.")
    details += [f"{name} is left as it is run now: {why}." for name, why in study.held.items()]
    details += [
        f"Less {name} is right only if its high values were not answers to upsets that no signal "
        "shows. The records cannot rule that out; a jar test can."
        for name, value in found.settings.items()
        if study.train.settings[name].is_dose and _is_less(robustness, name, value)
    ]
    details.append("Only turbidity and cost are weighed. Try a change in small steps first.")
    headline = f"Robust operating point at lambda {robustness.aim.caution:g}: {settings}."
    return {"outcome": "recommended", "headline": headline, "details": details}


def cautions(robustness: Robustness, case: Case) -> list[str]:
    study, settings = robustness.study, case.recommendation.settings
    notes = [
        f"In {robustness.stops:,} steps an outlet, a flow or a setting was 0. They were taken for "
        "stops, and left out."
    ] * bool(robustness.stops)
    if not settings:
        return notes
    now, then = case.tried[0].outcome, _chosen(robustness, case).outcome
    if then.over_limit > now.over_limit:
        notes.append(
            f"These settings pass a limit more often than current practice: {then.over_limit:.1%} "
            f"of the time against {now.over_limit:.1%}. Raise turbidity.penalty to weigh that more."
        )
    if (covered := _chosen(robustness, case).covered) < 0.95:
        notes.append(
            f"With {share(1 - covered)} of the water, settings like these were never tried. "
            "Do not hold them through unusual water."
        )
    for name, value in settings.items():
        setting, (low, high) = study.train.settings[name], study.practices[name].range
        if setting.is_dose and not setting.price:
            notes.append(f"{name} has no price, so it counts as free; give it in prices.chemicals.")
        if min(value - low, high - value) < _AT_AN_END * (high - low):
            notes.append(f"{name} is at an end of the records. The true best may lie beyond it.")
        if _is_less(robustness, name, value) and np.isinf(setting.bounds[0]):
            notes.append(
                f"{name} would fall. If it must also disinfect, remove colour or meet the demand, "
                "give its least value in turbidity.ranges."
            )
    if robustness.aim.worth and not is_priced(study.train):
        notes.append("Nothing has a price, so worth has no effect.")
    return notes


def _is_less(robustness: Robustness, name: str, value: float) -> bool:
    usual = robustness.train.values(robustness.study.parcels, name).mean()
    return bool(value < _NOTABLY_LESS * usual)


def _chosen(robustness: Robustness, case: Case) -> Tried:
    return next(tried for tried in case.tried if tried.caution == robustness.aim.caution)
