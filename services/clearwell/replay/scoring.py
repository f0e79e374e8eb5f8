"""Scores of a backtest against persistence ("no change"), ridge regression and a running median.

Errors are in the unit that the plant file gives for the target. The baselines have a value wherever
the twin is scored, so they are compared on the same steps.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clearwell.corrector.interval import COVERAGE
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY
from clearwell.replay.checking import (
    LEAST_BLOCKS,
    block_steps,
    must_carry_forward,
    within_constant_spells,
)
from clearwell.replay.trace import Trace
from clearwell.v1.frame_pb2 import QUALITY_FLAT, QUALITY_GOOD

_RIDGE_PENALTY = 10.0
_RECENT_LAGS = range(6)
_LEAST_TRAINING_ROWS = 30
_MOST_TRAINING_ROWS = 20_000
_REFIT_DAYS = 30

_PAST_HORIZONS = 100  # over which the median is taken, and the errors that give persistence a band
_UPSET_SHARE = 0.1

_RESAMPLES = 2000
_MOST_BLOCKS = 100


@dataclass(frozen=True)
class ErrorStatistics:
    """The errors of one forecasting method. They are None where it made no forecast."""

    steps: int
    mae: float | None
    rmse: float | None
    bias: float | None  # forecast less measurement
    twin_mae: float | None  # the twin's on these same steps, which is what `mae` compares with


@dataclass(frozen=True)
class PeriodScores:
    """Each method's errors over some steps, and how the twin's 90% interval held."""

    errors: dict[str, ErrorStatistics]  # "twin", the three baselines, and its kind's parts
    coverage: float | None  # the share of measurements inside the 90% interval
    width: float | None  # the interval's mean width
    below: float | None  # the share of measurements under the interval
    # The mean interval score of the twin, and of persistence with a band from its own past errors.
    interval_score: dict[str, float | None]


@dataclass(frozen=True)
class Scores:
    """A replay's scores: overall, by month, and as skill against persistence."""

    score_from: int
    scorable: int  # steps with a measurement both when issued and at the horizon
    overall: PeriodScores
    unflagged: PeriodScores  # only where both measurements passed every check
    varying: PeriodScores  # without the steps within long spells of one value
    upsets: PeriodScores  # only the tenth of the steps over which the target moved most
    months: dict[str, PeriodScores]
    # The share of persistence's error that the twin removes, and a 95% range for it.
    skill: float | None
    skill_range: tuple[float, float] | None
    carried: bool = False  # whether persistence had to be the last measurement of any age
    # For scoring something else alike: the steps that were scored, and persistence at every step.
    rows: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64), compare=False)
    persistence: Floats = field(default_factory=lambda: np.empty(0), compare=False)
    # The target's value at each scored step within a long spell of one, in the plant file's unit.
    constants: Floats = field(default_factory=lambda: np.empty(0), compare=False)


def local_times(trace: Trace, times: NDArray[np.int64]) -> pd.DatetimeIndex:
    """Return seconds since 1970 UTC as times in the plant's zone."""
    return pd.to_datetime(times, unit="s", utc=True).tz_convert(trace.plant.clock.zone)


def in_plant_unit(trace: Trace, values: Floats) -> Floats:
    """Return values of the target in the unit that the plant file gives it."""
    return values * trace.signal.from_internal.scale + trace.signal.from_internal.offset


def scored_values(trace: Trace) -> Floats:
    """Return the target's measurements that forecasts are scored on, and NaN for the rest.

    Spikes are scored, so that the twin cannot flag its own misses away. A stuck analyser is not:
    "no change" would forecast it perfectly, and the verdict would recommend it.
    """
    return np.where(trace.target_quality == QUALITY_FLAT, np.nan, trace.measured)


def interval_score(low: Floats, high: Floats, observed: Floats) -> Floats:
    """Return the width of each 90% interval, plus 20 times the distance by which it missed.

    Gneiting and Raftery (2007), "Strictly Proper Scoring Rules, Prediction, and Estimation",
    doi:10.1198/016214506000001437.
    """
    missed = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    return high - low + 2 / (1 - COVERAGE) * missed


def score(
    trace: Trace, score_from: int | None = None, cases: Mapping[str, Floats] | None = None
) -> Scores:
    """Score the forecasts issued at or after `score_from`, all on the same steps.

    `cases` are further forecasts to score beside the twin's and the baselines, by name.
    """
    start = max(int(trace.issued[0]), score_from or int(trace.issued[0]))
    outputs = trace.outputs
    measured, horizon = scored_values(trace), trace.plant.horizon_steps
    observed = trace.at_horizon(measured)
    past = _PAST_HORIZONS * (horizon + 1)
    carried = must_carry_forward(~np.isnan(measured), ~np.isnan(observed))
    persistence = pd.Series(measured).ffill().to_numpy() if carried else measured
    forecasts = {
        "twin": outputs.forecast,
        "persistence": persistence,
        "ridge": ridge_forecasts(trace, carried),
        "median": pd.Series(measured).rolling(past, 1).median().ffill().to_numpy(),
    }
    forecasts |= cases or {}
    scale = trace.signal.from_internal.scale
    errors = {name: scale * (value - observed) for name, value in forecasts.items()}
    width = scale * (outputs.high - outputs.low)
    known_misses = pd.Series(np.abs(persistence - observed)).shift(horizon)
    reach = known_misses.rolling(past, 1).quantile(COVERAGE).to_numpy()
    interval_scores = {
        "twin": scale * interval_score(outputs.low, outputs.high, observed),
        "persistence": scale * interval_score(persistence - reach, persistence + reach, observed),
    }

    def period(rows: NDArray[np.int64]) -> PeriodScores:
        below, above = observed[rows] < outputs.low[rows], observed[rows] > outputs.high[rows]
        banded = rows[~np.isnan(reach[rows])]
        return PeriodScores(
            errors={name: _errors(e[rows], errors["twin"][rows]) for name, e in errors.items()},
            coverage=mean_or_none(~below & ~above),
            width=mean_or_none(width[rows]),
            below=mean_or_none(below),
            interval_score={name: mean_or_none(s[banded]) for name, s in interval_scores.items()},
        )

    scorable = (trace.issued >= start) & ~np.isnan(errors["persistence"])
    rows = np.flatnonzero(scorable & ~np.isnan(errors["twin"]))
    good = trace.target_quality == QUALITY_GOOD
    issued = local_times(trace, trace.issued[rows])
    months = np.asarray(issued.year * 100 + issued.month)
    twin_errors = np.abs(errors["twin"][rows])
    persistence_errors = np.abs(errors["persistence"][rows])
    baseline_total = persistence_errors.sum()
    blocks = rows // block_steps(trace.plant)
    is_constant = within_constant_spells(measured, horizon)[rows]
    moves = persistence_errors[~is_constant]
    is_upset = persistence_errors > (np.quantile(moves, 1 - _UPSET_SHARE) if len(moves) else 0)
    return Scores(
        score_from=start,
        scorable=int(scorable.sum()),
        overall=period(rows),
        unflagged=period(rows[good[rows] & (trace.at_horizon(good)[rows] == 1)]),
        varying=period(rows[~is_constant]),
        upsets=period(rows[is_upset]),
        months={f"{m // 100}-{m % 100:02}": period(rows[months == m]) for m in np.unique(months)},
        skill=float(1 - twin_errors.sum() / baseline_total) if baseline_total else None,
        skill_range=bootstrap_skill_range(twin_errors, persistence_errors, blocks),
        carried=carried,
        rows=rows,
        persistence=np.asarray(persistence, np.float64),
        constants=in_plant_unit(trace, observed[rows[is_constant]]),
    )


def bootstrap_skill_range(
    twin: Floats, persistence: Floats, blocks: NDArray[np.int64]
) -> tuple[float, float] | None:
    """Return a 95% block-bootstrap interval for the skill, or None if the record is too short.

    The absolute errors are autocorrelated, so whole blocks are resampled. `blocks` numbers each
    error's block. Unlike the moving blocks of Kunsch (1989), "The jackknife and the bootstrap for
    general stationary observations", Annals of Statistics 17, 1217-1261, these do not overlap.
    """
    names, ranks = np.unique(blocks, return_inverse=True)
    count = min(len(names), _MOST_BLOCKS)
    if count < LEAST_BLOCKS or not persistence.any():
        return None
    sums = np.array([np.bincount(ranks * count // len(names), e) for e in (twin, persistence)])
    draws = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
    resampled = sums[:, draws].sum(axis=2)
    low, high = np.quantile(1 - resampled[0] / np.maximum(resampled[1], 1e-12), [0.025, 0.975])
    return float(low), float(high)


def _errors(errors: Floats, twin: Floats) -> ErrorStatistics:
    has_forecast = ~np.isnan(errors)
    errors, squared = errors[has_forecast], mean_or_none(errors[has_forecast] ** 2)
    return ErrorStatistics(
        steps=len(errors),
        mae=mean_or_none(np.abs(errors)),
        rmse=None if squared is None else squared**0.5,
        bias=mean_or_none(errors),
        twin_mae=mean_or_none(np.abs(twin[has_forecast])),
    )


def mean_or_none(values: Floats | NDArray[np.bool_]) -> float | None:
    """Return the mean, or None if there are no values."""
    return float(values.mean()) if len(values) else None


def ridge_forecasts(trace: Trace, carried: bool = False) -> Floats:
    """Return the baseline that needs no chemistry: walk-forward ridge regression on lags.

    It forecasts the change from each measurement, and is "no change" until there are rows to fit.
    If `carried`, each signal's last measurement of any age stands in for a missing one.
    """
    horizon, per_day = trace.plant.horizon_steps, max(DAY // trace.plant.clock.step, 1)
    values, column = trace.good_values, trace.plant.signal_index(trace.target)
    outcomes, forecasts = trace.at_horizon(values[:, column]), scored_values(trace)
    if carried:
        values = pd.DataFrame(values).ffill().to_numpy()
        forecasts = np.array(pd.Series(forecasts).ffill(), np.float64)
    change = outcomes - values[:, column]
    usable = np.flatnonzero(~np.isnan(change))
    same_time_yesterday = -horizon % per_day
    lags = np.array(sorted({*_RECENT_LAGS, same_time_yesterday}))

    def lagged(rows: NDArray[np.int64]) -> Floats:
        return np.reshape(values[np.maximum(rows[:, None] - lags, 0)], (len(rows), -1))

    start = 0
    while start < len(values):
        stop = min(start + min(max(start // 5, 1), _REFIT_DAYS * per_day), len(values))
        training = usable[: np.searchsorted(usable, start - horizon, side="right")][
            -_MOST_TRAINING_ROWS:
        ]
        if len(training) >= _LEAST_TRAINING_ROWS:
            forecasts[start:stop] += _ridge(
                lagged(training), change[training], lagged(np.arange(start, stop))
            )
        start = stop
    has_been_negative = np.logical_or.accumulate(values[:, column] < 0)
    return np.where(has_been_negative, forecasts, np.maximum(forecasts, 0.0))


def _ridge(inputs: Floats, change: Floats, queries: Floats) -> Floats:
    """Fit `change` to the standardised `inputs`, and return the prediction at `queries`."""
    present = ~np.isnan(inputs).all(axis=0)
    median = np.nanmedian(inputs[:, present], axis=0)
    inputs, queries = (
        np.where(np.isnan(x[:, present]), median, x[:, present]) for x in (inputs, queries)
    )
    centre, sd = inputs.mean(axis=0), inputs.std(axis=0)
    sd[sd <= 1e-9 * np.abs(centre)] = np.inf  # never moved, so it says nothing
    scaled = (inputs - centre) / sd
    coefficients = np.linalg.solve(
        scaled.T @ scaled + _RIDGE_PENALTY * np.eye(len(centre)),
        scaled.T @ (change - change.mean()),
    )
    return np.asarray((queries - centre) / sd @ coefficients + change.mean())
