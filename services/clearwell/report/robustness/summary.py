"""summary.json: a robustness study's figures, for programs and for the page."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from clearwell.models.kpls import Gaussian
from clearwell.replay.robustness import Case, Robustness, Tried
from clearwell.report.robustness.verdict import cautions, verdict
from clearwell.report.summaries import heading

FORMAT = 1
CHAIN = "whole chain"  # no process can have a space in its name


def summarise(
    robustness: Robustness, cases: Sequence[Case], warnings: Sequence[str]
) -> dict[str, Any]:
    """Return the summary. It holds no timing and no path, so equal runs give equal files."""
    plant, train = robustness.plant, robustness.train
    first, last = (plant.clock.local(int(time)).isoformat() for time in robustness.times[[0, -1]])
    return {
        **heading(FORMAT, plant, plant.simulated),
        "first": first,
        "last": last,
        "steps_used": len(robustness.times),
        "steps_left_out": robustness.left_out,
        "outlet": train.columns[-1],
        "unit": plant.signals[train.columns[-1]].unit,
        "limit": train.stages[-1].limit,
        "currency": plant.prices.currency,
        "lambda": robustness.aim.caution,
        "worth": robustness.aim.worth,
        "penalty": robustness.aim.penalty,
        "verdict": verdict(robustness, cases[0]),
        "recommendation": cases[0].recommendation.settings or None,
        "models": _models(robustness),
        "settings": {name: _setting(robustness, name) for name in train.settings},
        "scenarios": {case.name: _case(robustness, case) for case in cases},
        "warnings": [*warnings, *cautions(robustness, cases[0])],
    }


def _models(robustness: Robustness) -> dict[str, Any]:
    study, stages = robustness.study, robustness.train.stages
    names = [*(stage.name for stage in stages), CHAIN]
    models = {
        name: {
            "blocked_r": skill.r,
            "shuffled_r": flattered.r,
            "explained": skill.explained,
            "mae": skill.mae,
        }
        for name, skill, flattered in zip(names, study.skills, robustness.flattered, strict=False)
    }
    for stage, span, response in zip(stages, robustness.train.spans, study.responses, strict=True):
        kernel = cast(Gaussian, response.regression.kernel)
        models[stage.name] |= {
            "width": kernel.width,
            "latent_variables": response.regression.latent,
            "kernel_loss": round(kernel.loss(response.scaler(study.parcels[:, span])), 6),
        }
    return models


def _setting(robustness: Robustness, name: str) -> dict[str, Any]:
    study = robustness.study
    return {
        "unit": robustness.plant.signals[name].unit,
        "mean": float(study.train.values(study.parcels, name).mean()),
        "covered_range": list(study.practices[name].range),
        "independence": study.practices[name].independence,
        "held": study.held.get(name),
    }


def _case(robustness: Robustness, case: Case) -> dict[str, Any]:
    return {
        **case.scenario.model_dump(),
        "recommendation": case.recommendation.settings or None,
        "refusal": case.recommendation.refusal,
        "negative_normal_draws": case.negative,
        "operations": [_operation(robustness, tried) for tried in case.tried],
    }


def _operation(robustness: Robustness, tried: Tried) -> dict[str, Any]:
    aim = robustness.aim
    own = aim if tried.caution is None else replace(aim, caution=tried.caution)
    return {
        "lambda": tried.caution,
        "settings": tried.settings,
        "draws": len(tried.outlets),
        "mean": tried.outcome.mean,
        "sd": tried.outcome.sd,
        "percentile_95": float(np.quantile(tried.outlets, 0.95)),
        "over_limit": tried.outcome.over_limit,
        "cost_per_m3": tried.outcome.cost,
        "objective": own.objective(tried.outcome),
        "covered": tried.covered,
    }
