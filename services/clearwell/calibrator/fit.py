"""The default calibration: a multi-start MAP fit, an identifiability check and cross-validation.

The 90% intervals come from the Laplace approximation: a Gaussian at the posterior's mode, here with
the Gauss-Newton curvature. See Bishop (2006), "Pattern Recognition and Machine Learning", section
4.4.
"""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from clearwell.calibrator.optimiser import Optimiser, Weighting
from clearwell.calibrator.problem import Mask, Measurements, Problem
from clearwell.calibrator.result import Calibration, FittedParameter, Misfit
from clearwell.errors import InputError
from clearwell.models.arrays import Floats

STAGES = 4  # the times that a fit calls `on_stage`
_Z_90 = 1.645  # standard deviations
# A parameter is identified if the data cut its prior's standard deviation to this share. Two of
# which only the product shows would each keep 0.71.
_IDENTIFIED = 0.65
_RULED_OUT = 2.7  # a rise in cost that puts a value outside the 90% interval
_PROBE_STEP, _FLAT = 0.25, 1e-3  # standard deviations: of a prior, and of a measurement
_COARSE_TOLERANCE = 1e-2  # of the cost; enough to tell one minimum from another
_LEAST_MEASUREMENTS = 6
_LONG_SERIES = 12
_MOST_CORRELATION = 0.97
_OFFSET = 0.4  # of the stated accuracy; assumed
_GROSS, _CONTRADICTED = 5.0, 1 / 3  # standard deviations, and the share of measurements beyond
_GAIN_SD = 0.3  # of the logarithm of a sensor's gain
# Falls in cost. Chance alone passes one of them in about one survey of 49 values in ten.
_QUANTITY_THRESHOLD, _SERIES_THRESHOLD = 7.0, 10.0


class UnfitError(InputError):
    """The measurements are too few, or contradict each other."""


def require_enough_measurements(count: int) -> None:
    """Raise UnfitError if `count` measurements are too few to fit."""
    if count < _LEAST_MEASUREMENTS:
        raise UnfitError(
            f"there are {count} measurements to fit, and it takes {_LEAST_MEASUREMENTS} at least; "
            "add other places, quantities or times"
        )


def fit(
    problem: Problem,
    in_use: Mapping[str, float] | None = None,
    on_stage: Callable[[], None] = lambda: None,
) -> Calibration:
    """Fit `problem`, and compare the result with the values `in_use`, by default the priors."""
    optimiser, data, unknowns = Optimiser(problem), problem.data, problem.unknowns
    fitting = ~problem.folds[0] if len(problem.folds) == 1 else np.ones(len(data.values), bool)
    require_enough_measurements(int(fitting.sum()))
    current = optimiser.point(np.array([(in_use or {}).get(u.name, u.prior) for u in unknowns]))
    all_free = np.ones(len(unknowns), bool)

    best = _multistart(problem, optimiser, fitting, current)
    on_stage()
    weighting = _estimate_noise(problem, optimiser.errors(best), fitting)
    best = optimiser.minimise(best, weighting, all_free)
    best, edges = _cross_plateaus(optimiser, best, weighting)
    flat = edges != 0
    _refuse_contradictions(problem, optimiser, best)
    information = optimiser.information(best, weighting)
    # Over time the errors are autocorrelated and no guide to chance, so this is for surveys.
    biased = _biased_sensor(optimiser, data, best, weighting) if np.isnan(data.days).all() else None
    sensitivities = np.sqrt(np.mean(optimiser.error_jacobian(best)[fitting] ** 2, axis=0))
    on_stage()

    estimate, free = _fix_unidentified(optimiser, best, weighting, information, flat)
    if not (free & ~optimiser.nuisance).any():
        names = ", ".join(u.name for u in unknowns if not u.nuisance)
        series = ", ".join(list(dict.fromkeys(data.series.tolist()))[:8])
        raise UnfitError(
            f"these measurements say too little about any of {names}. "
            f"They cover {series}; add others, or more of them"
        )
    on_stage()

    cross_validated = np.full(len(data.values), np.nan)
    for held in problem.folds:
        others = weighting._replace(weight=weighting.weight * ~held)
        point = estimate
        if fitting[held].any():  # the estimate has seen these, so fit again without them
            point = optimiser.minimise(estimate, others, free & ~flat)
        cross_validated[held] = optimiser.predicted(point)[held]
    on_stage()

    # The Laplace approximation. It includes the parameters that were left at their priors.
    half_widths = _Z_90 * np.sqrt(np.diag(np.linalg.inv(information + np.eye(len(unknowns)))))
    gaussian = [best - half_widths, best + half_widths]
    ends = np.where(flat, [edges, _tail_quantile(edges, 0.9)], gaussian)
    low, high = (optimiser.values(end([*ends, estimate], axis=0)) for end in (np.min, np.max))
    values = optimiser.values(estimate)
    parameters = []
    for i, unknown in enumerate(unknowns):
        if not unknown.nuisance:
            lower = max(float(low[i]) - unknown.slack, unknown.bounds[0])
            upper = min(float(high[i]) + unknown.slack, unknown.bounds[1])
            value, sensitivity = float(values[i]), float(sensitivities[i])
            parameters.append(
                FittedParameter(unknown, value, (lower, upper), bool(free[i]), sensitivity)
            )
    if optimiser.nuisance.any():
        current = np.where(optimiser.nuisance, estimate, current)
        current = optimiser.minimise(current, weighting, optimiser.nuisance, _COARSE_TOLERANCE)
    before, after = optimiser.predicted(current), optimiser.predicted(estimate)
    return Calibration("default", parameters, data, before, after, cross_validated, biased=biased)


def _multistart(problem: Problem, optimiser: Optimiser, fitting: Mask, current: Floats) -> Floats:
    """Return the lowest of the minima that are reached from several starts."""
    # Far from the answer every measurement would look like an outlier, so at first none is held to
    # its stated accuracy. Each series counts as a few dozen independent ones at most.
    _, series, counts = np.unique(problem.data.series, return_inverse=True, return_counts=True)
    weights = np.minimum(1.0, 50 / counts[series]) * fitting * problem.data.importance
    lenient = Weighting(np.full(len(fitting), 3.0), weights)
    starts = optimiser.starts(lenient, [current])
    if not starts:
        problem.predict(optimiser.values(current))  # raises the solver's own account
    all_free = np.ones(len(current), bool)
    ends = [optimiser.minimise(start, lenient, all_free, _COARSE_TOLERANCE) for start in starts]
    return min(ends, key=lambda point: optimiser.cost(point, lenient))


def _estimate_noise(problem: Problem, errors: Floats, fitting: Mask) -> Weighting:
    """Return each measurement's noise scale and weight, from the errors of a first fit.

    None is trusted more than was stated. A series is trusted less where its errors are larger, and
    is weighted down to its effective sample size where they are autocorrelated.
    """
    # A mean of many samples is more precise than one, down to the offset that they share.
    precision_gain = 1 / np.sqrt(_OFFSET**2 + (1 - _OFFSET**2) / problem.data.samples)
    errors = errors * precision_gain

    def noise(rows: Mask) -> float:
        return max(1.0, 1.4826 * float(np.median(np.abs(errors[rows]))))

    scale, weight = np.full(len(errors), noise(fitting)), fitting.astype(float)
    for name in np.unique(problem.data.series):
        rows = (problem.data.series == name) & fitting
        if rows.sum() >= _LONG_SERIES:
            scale[problem.data.series == name] = noise(rows)
            # Not about their mean: a sensor's offset is one error, however often it is read.
            clipped = np.clip(errors[rows] / noise(rows), -3, 3)
            lag_one = clipped[1:] @ clipped[:-1] / (clipped @ clipped + 1e-12)
            correlation = np.clip(lag_one, 0, _MOST_CORRELATION)
            weight[rows] = (1 - correlation) / (1 + correlation)
    return Weighting(scale / precision_gain, weight * problem.data.importance)


def _cross_plateaus(
    optimiser: Optimiser, best: Floats, weighting: Weighting
) -> tuple[Floats, Floats]:
    """Return a better point, and the edge of each parameter's plateau, or zero if it has none.

    Any growth rate that washes nitrifiers out fits as well as any other. The prior draws it to the
    edge of that range, where the kink stalls the search for all the parameters. So it is held in
    the middle of what the prior has beyond the edge.
    """
    edges = np.zeros(len(best))
    for index in np.flatnonzero((np.abs(best) > _PROBE_STEP) & ~optimiser.nuisance):
        selected = np.arange(len(best)) == index
        near, far = (best + selected * np.sign(best) * _PROBE_STEP * steps for steps in (1, 2))
        near, far = optimiser.clip([near, far])
        if near[index] == far[index]:
            continue
        if not abs(optimiser.errors(near) - optimiser.errors(far)).max() < _FLAT:  # also for NaN
            continue
        middle = optimiser.clip(np.where(selected, _tail_quantile(best, 0.5), best))
        tried = optimiser.minimise(middle, weighting, (edges == 0) & ~selected)
        at_edge = optimiser.cost(tried, weighting) - tried[index] ** 2 + best[index] ** 2
        if at_edge <= optimiser.cost(best, weighting) + _RULED_OUT:
            edges[index], best = best[index], tried
    return best, edges


def _tail_quantile(edges: Floats, share: float) -> Floats:
    """Return the point within which lies that `share` of what the prior has beyond each edge."""
    tails = np.maximum((1 - share) * ndtr(-np.abs(edges)), 1e-300)
    return np.asarray(-np.sign(edges) * ndtri(tails))


def _fix_unidentified(
    optimiser: Optimiser, best: Floats, weighting: Weighting, information: Floats, flat: Mask
) -> tuple[Floats, Mask]:
    """Put the least certain parameter at its prior, until each of the rest is certain enough."""
    found, free, untested = best, np.ones(len(best), bool), ~flat & ~optimiser.nuisance
    while (free & untested).any():
        variances = np.zeros(len(best))
        precision = information[np.ix_(free, free)] + np.eye(free.sum())
        variances[free] = np.diag(np.linalg.inv(precision))
        worst = int((variances * untested).argmax())
        if not untested[worst] or variances[worst] <= _IDENTIFIED**2:
            break
        untested[worst] = False
        fewer = free & (np.arange(len(best)) != worst)
        tried = optimiser.minimise(np.where(fewer, found, 0.0), weighting, fewer & ~flat)
        # The gradient may be slight here, and yet the measurements rule the prior out.
        if optimiser.cost(tried, weighting) <= optimiser.cost(best, weighting) + _RULED_OUT:
            found, free = tried, fewer
    return found, free


def _refuse_contradictions(problem: Problem, optimiser: Optimiser, best: Floats) -> None:
    """Raise UnfitError if many measurements of a steady state are grossly off at the best fit.

    Over time there is no such test, since what the inputs do not show can be far larger.
    """
    data, errors = problem.data, np.abs(optimiser.errors(best))
    if np.isnan(data.days).all() and np.mean(errors > _GROSS) > _CONTRADICTED:
        predicted = optimiser.predicted(best)
        worst = ", ".join(
            f"{data.series[row]} ({data.values[row]:.3g} measured, {predicted[row]:.3g} at best)"
            for row in np.argsort(-errors)[:3]
        )
        raise UnfitError(
            f"the measurements contradict each other or the plant file: no plausible parameters "
            f"come near {np.sum(errors > _GROSS)} of the {len(errors)}. Worst are {worst}. "
            "Check their units, the order of the tanks, and the influent and flows"
        )


def _biased_sensor(
    optimiser: Optimiser, data: Measurements, point: Floats, weighting: Weighting
) -> Misfit | None:
    """Return the quantity or series whose gain error explains most, if that is beyond chance.

    A fit bends towards a biased sensor, and may leave too little error to notice. So each sensor in
    turn is given a gain of its own, to see whether that explains the measurements much better.
    """
    row_scale = np.sqrt(weighting.weight) / weighting.scale
    # Linearised, with the priors as further rows.
    errors = np.concatenate([row_scale * optimiser.errors(point), point])
    jacobian = np.vstack([row_scale[:, None] * optimiser.error_jacobian(point), np.eye(len(point))])
    d_gain = row_scale * data.values / data.standard_deviations(data.values)
    quantities = data.quantities

    def unexplained(vector: Floats) -> Floats:
        return np.asarray(vector - jacobian @ np.linalg.lstsq(jacobian, vector)[0])

    errors = unexplained(errors)
    found, best_margin = None, 0.0
    for labels, needed in ((quantities, _QUANTITY_THRESHOLD), (data.series, _SERIES_THRESHOLD)):
        for label in dict.fromkeys(labels.tolist()):
            rows = labels == label
            if labels is quantities and len(set(data.series[rows])) == 1:
                continue
            direction = unexplained(np.pad(d_gain * rows, (0, len(point))))
            score = float(direction @ errors)
            gain = score / float(direction @ direction + _GAIN_SD**-2)
            if (margin := gain * score - needed) > best_margin:
                best_margin = margin
                share = abs(float(np.expm1(gain)))
                found = Misfit(label, "high" if gain > 0 else "low", share, int(rows.sum()))
    return found
