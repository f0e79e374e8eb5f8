"""The default calibration: search from several starts, keep what is identified, and validate."""

from collections.abc import Callable, Mapping

import numpy as np

from clearwell.calibrator.problem import Mask, Problem
from clearwell.calibrator.result import Calibration, Fitted
from clearwell.calibrator.search import Search, Weighing
from clearwell.errors import InputError
from clearwell.models.arrays import Floats

STAGES = 4

_NINETY = 1.645  # standard deviations
# A parameter is identified if the data cut its prior's spread to this share. Two of which only the
# product shows would each keep 0.71.
_IDENTIFIED = 0.65
_RULED_OUT = 2.7  # a rise in cost that puts a value outside the 90% interval
_LEAST_MEASUREMENTS = 6
_LONG_SERIES = 12
_MOST_CORRELATION = 0.97
_GROSS, _CONTRADICTED = 5.0, 1 / 3  # standard deviations, and the share of measurements beyond


class UnfitError(InputError):
    """The measurements are too few, or contradict each other."""


def fit(
    problem: Problem,
    in_use: Mapping[str, float] | None = None,
    on_stage: Callable[[], None] = lambda: None,
) -> Calibration:
    """Fit `problem`, and compare the result with the values `in_use`, by default the priors."""
    search, data, unknowns = Search(problem), problem.data, problem.unknowns
    fitting = ~problem.folds[0] if len(problem.folds) == 1 else np.ones(len(data.values), bool)
    if fitting.sum() < _LEAST_MEASUREMENTS:
        raise UnfitError(
            f"there are {fitting.sum()} measurements to fit, and it takes {_LEAST_MEASUREMENTS} at "
            "least; add other places, quantities or times"
        )
    current = search.point(np.array([(in_use or {}).get(u.name, u.prior) for u in unknowns]))
    every = np.ones(len(unknowns), bool)

    best = _best_of_several(problem, search, fitting, current)
    on_stage()
    weighing = _weighing(problem, search.errors(best), fitting)
    best = search.descend(best, weighing, every)
    _refuse_contradictions(problem, search, best)
    information = search.information(best, weighing)
    sensitivities = np.sqrt(np.mean(search.slopes(best)[fitting] ** 2, axis=0))
    on_stage()

    found, free = _with_the_unidentified_fixed(search, best, weighing, information)
    if not free.any():
        series = ", ".join(list(dict.fromkeys(data.series.tolist()))[:8])
        raise UnfitError(
            f"these measurements say too little about any of {', '.join(u.name for u in unknowns)}."
            f" They cover {series}; add others, or more of them"
        )
    on_stage()

    unseen = np.full(len(data.values), np.nan)
    for held in problem.folds:
        others = weighing._replace(worth=weighing.worth * ~held)
        point = search.descend(found, others, free) if fitting[held].any() else found
        unseen[held] = search.predicted(point)[held]
    on_stage()

    # The intervals allow for the doubt in the parameters that were left at their priors.
    reach = _NINETY * np.sqrt(np.diag(np.linalg.inv(information + np.eye(len(unknowns)))))
    low, high = (
        search.values(np.minimum(best - reach, found)),
        search.values(np.maximum(best + reach, found)),
    )
    values = search.values(found)
    parameters = [
        Fitted(
            u,
            float(values[i]),
            (float(low[i]), float(high[i])),
            bool(free[i]),
            float(sensitivities[i]),
        )
        for i, u in enumerate(unknowns)
    ]
    before, after = search.predicted(current), search.predicted(found)
    return Calibration("default", parameters, data, before, after, unseen)


def _best_of_several(problem: Problem, search: Search, fitting: Mask, current: Floats) -> Floats:
    # Far from the answer every measurement would look like an outlier, so at first none is held to
    # its stated accuracy. Each series counts as a few dozen independent ones at most.
    _, series, counts = np.unique(problem.data.series, return_inverse=True, return_counts=True)
    lenient = Weighing(np.full(len(fitting), 3.0), np.minimum(1.0, 50 / counts[series]) * fitting)
    starts = search.starts(lenient, [current])
    if not starts:
        problem.predict(search.values(current))  # raises the solver's own account
    every = np.ones(len(current), bool)
    ends = [search.descend(start, lenient, every) for start in starts]
    return min(ends, key=lambda point: search.cost(point, lenient))


def _weighing(problem: Problem, errors: Floats, fitting: Mask) -> Weighing:
    """Trust no measurement more than was stated, and less where the errors are larger or linger."""

    def noise(rows: Mask) -> float:
        return max(1.0, 1.4826 * float(np.median(np.abs(errors[rows]))))

    scale, worth = np.full(len(errors), noise(fitting)), fitting.astype(float)
    for name in np.unique(problem.data.series):
        rows = (problem.data.series == name) & fitting
        if rows.sum() >= _LONG_SERIES:
            scale[problem.data.series == name] = noise(rows)
            # Not about their mean: a sensor's offset is one error, however often it is read.
            own = np.clip(errors[rows] / noise(rows), -3, 3)
            lingering = np.clip(own[1:] @ own[:-1] / (own @ own + 1e-12), 0, _MOST_CORRELATION)
            worth[rows] = (1 - lingering) / (1 + lingering)
    return Weighing(scale, worth)


def _with_the_unidentified_fixed(
    search: Search, best: Floats, weighing: Weighing, information: Floats
) -> tuple[Floats, Mask]:
    """Put the least certain parameter at its prior, until each of the rest is certain enough."""
    found, free, doubted = best, np.ones(len(best), bool), np.ones(len(best), bool)
    while (free & doubted).any():
        left = np.zeros(len(best))
        left[free] = np.diag(np.linalg.inv(information[np.ix_(free, free)] + np.eye(free.sum())))
        least = int((left * doubted).argmax())
        if not doubted[least] or left[least] <= _IDENTIFIED**2:
            break
        doubted[least] = False
        fewer = free & (np.arange(len(best)) != least)
        tried = search.descend(np.where(fewer, found, 0.0), weighing, fewer)
        # The slope does not tell all. Where nitrifiers have washed out their growth rate has none,
        # and yet the measurements rule its prior out.
        if search.cost(tried, weighing) <= search.cost(best, weighing) + _RULED_OUT:
            found, free = tried, fewer
    return found, free


def _refuse_contradictions(problem: Problem, search: Search, best: Floats) -> None:
    """At a steady state only. Over time, what the inputs do not show can be far larger."""
    data, errors = problem.data, np.abs(search.errors(best))
    if np.isnan(data.days).all() and np.mean(errors > _GROSS) > _CONTRADICTED:
        predicted = search.predicted(best)
        worst = ", ".join(
            f"{data.series[row]} ({data.values[row]:.3g} measured, {predicted[row]:.3g} at best)"
            for row in np.argsort(-errors)[:3]
        )
        raise UnfitError(
            f"the measurements contradict each other or the plant file: no plausible parameters "
            f"come near {np.sum(errors > _GROSS)} of the {len(errors)}. Worst are {worst}. "
            "Check their units, the order of the tanks, and the influent and flows"
        )
