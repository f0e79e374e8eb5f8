"""Scores of a backtest's paths: error by lead time, warnings of breaches, and what drove them.

The fields are keys of summary.json. Values are in the unit that the plant file gives the target.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clearwell.controller.limit_warnings import LIKELY, POSSIBLE
from clearwell.models.arrays import Floats
from clearwell.plant.clock import HOUR
from clearwell.replay.scoring import Scores, interval_score, mean_or_none, scored_values
from clearwell.replay.trace import Trace, steps_later

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class LeadScores:
    """The twin and persistence at one lead time, on the same steps."""

    lead_seconds: int
    steps: int
    mae: float | None
    persistence_mae: float | None
    coverage: float | None
    interval_score: float | None


@dataclass(frozen=True)
class WarningScores:
    """How the warnings from one chance upwards did. A warning is an unbroken run of such steps."""

    breaches: int  # that it came before
    median_lead_seconds: float | None  # from the first warning within a horizon, to the breach
    warnings: int
    false: int  # after none of whose steps was the limit crossed within the horizon


@dataclass(frozen=True)
class CrossingScores:
    """The breaches of one limit, and how the chances that were given for them held."""

    limit: float
    hours: float  # for which the last reading was beyond it
    breaches: int  # spells beyond it
    likely: WarningScores
    possible: WarningScores  # with the likely ones
    # Over the steps that began within the limit: the mean chance given, the share that crossed,
    # the mean squared error of the chance, and that of always giving the share.
    steps: int
    mean_chance: float | None
    crossed: float | None
    brier_score: float | None
    constant_brier_score: float | None


def score_leads(trace: Trace, scores: Scores) -> list[LeadScores]:
    """Return the scores at each lead time. The last are those of the horizon."""
    log, scale, measured = trace.outputs, trace.signal.from_internal.scale, scored_values(trace)
    by_lead = []
    for column, lead in enumerate(trace.plant.leads):
        observed = steps_later(measured, lead)
        is_known = ~np.isnan(observed + scores.persistence + log.paths[:, column])
        rows = np.flatnonzero(is_known & (trace.issued >= scores.score_from))
        observed, low, high = observed[rows], log.lows[rows, column], log.highs[rows, column]
        by_lead.append(
            LeadScores(
                lead_seconds=lead * trace.plant.clock.step,
                steps=len(rows),
                mae=mean_or_none(scale * np.abs(log.paths[rows, column] - observed)),
                persistence_mae=mean_or_none(scale * np.abs(scores.persistence[rows] - observed)),
                coverage=mean_or_none((low <= observed) & (observed <= high)),
                interval_score=mean_or_none(scale * interval_score(low, high, observed)),
            )
        )
    return by_lead


def breach_starts(measured: Floats, beyond: Mask, scored: Mask) -> NDArray[np.intp]:
    """Return the scored steps at which a spell beyond a limit begins. A gap does not end one."""
    read = np.flatnonzero(~np.isnan(measured))
    return read[1:][beyond[read[1:]] & ~beyond[read[:-1]] & scored[read[1:]]]


def score_crossings(trace: Trace, score_from: int) -> dict[str, CrossingScores]:
    """Return the scores of each of the target's limits, by its name."""
    limits = trace.plant.limits_on(trace.target).items()
    return {name: _score_limit(trace, name, limit, score_from) for name, limit in limits}


def _score_limit(trace: Trace, name: str, limit: float, score_from: int) -> CrossingScores:
    plant, scored = trace.plant, trace.issued >= score_from
    measured, chance = scored_values(trace), trace.outputs.chances[name][:, -1]
    beyond = measured < limit if name == "floor" else measured > limit
    starts = breach_starts(measured, beyond, scored)
    # A warning given during the spell before is about that spell, and no warning of the next.
    is_beyond = pd.Series(np.where(np.isnan(measured), np.nan, beyond))
    within = is_beyond.ffill().to_numpy() == 0
    # Whether any reading up to the horizon is beyond it, or NaN if there is none.
    ahead = trace.at_horizon(is_beyond.rolling(plant.horizon_steps, 1).max().to_numpy())
    crossed, is_judged = ahead == 1, scored & within & ~np.isnan(chance + ahead)

    def score_warnings(least: float) -> WarningScores:
        given = within & (chance >= least)
        leads = []
        for start in starts:
            first = max(start - plant.horizon_steps, 0)
            earlier_spell = np.flatnonzero(~within[first:start])
            first += earlier_spell[-1] + 1 if len(earlier_spell) else 0
            if given[first:start].any():
                leads.append((start - first - given[first:start].argmax()) * plant.clock.step)
        runs = np.cumsum(given & ~np.append(False, given[:-1]))
        judged, borne_out = (set(runs[given & is_judged & also]) for also in (True, crossed))
        return WarningScores(
            breaches=len(leads),
            median_lead_seconds=float(np.median(leads)) if leads else None,
            warnings=len(judged),
            false=len(judged - borne_out),
        )

    outcomes, chances = crossed[is_judged], chance[is_judged].astype(np.float64)
    share = mean_or_none(outcomes)
    return CrossingScores(
        limit=float(f"{trace.signal.from_internal(limit):.10g}"),  # as it was written
        hours=float(np.sum((is_beyond.ffill() == 1) & scored) * plant.clock.step / HOUR),
        breaches=len(starts),
        likely=score_warnings(LIKELY),
        possible=score_warnings(POSSIBLE),
        steps=len(outcomes),
        mean_chance=mean_or_none(chances),
        crossed=share,
        brier_score=mean_or_none((chances - outcomes) ** 2),
        constant_brier_score=None if share is None else share * (1 - share),
    )


def mean_contributions(trace: Trace, scores: Scores) -> dict[str, float]:
    """Return the mean size of each source's part in the scored forecasts, the largest first."""
    scale, parts = trace.signal.from_internal.scale, trace.outputs.contributions
    sizes = {
        name: scale * (mean_or_none(np.abs(p[scores.rows])) or 0.0) for name, p in parts.items()
    }
    return {name: sizes[name] for name in sorted(sizes, key=lambda n: -sizes[n]) if sizes[name]}
