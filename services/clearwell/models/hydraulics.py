"""The residence time distribution of a basin under varying flow, by the tanks-in-series model.

See Levenspiel (1999), Chemical Reaction Engineering, chapter 14, and for the distribution itself
Danckwerts (1953), "Continuous flow systems. Distribution of residence times".
"""

from collections.abc import Sequence
from math import lgamma
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, xlogy

from clearwell.models.arrays import Floats

_MOST_TERMS = 50  # of the Poisson series


class ResidenceTimeDistribution(NamedTuple):
    """The residence time distribution of the water now at the outlet, by step, newest first."""

    share: Floats  # the part of it that came in during the step; sums to 1
    hours: Floats  # its mean time in the basin during the step; sums to its mean age


def tanks_in_series(
    turnovers: Floats, step_hours: float, tanks: float, ages: Sequence[int] | None = None
) -> ResidenceTimeDistribution:
    """Return the residence time distribution of `tanks` equal stirred tanks in series.

    `turnovers` is each step's inflow as a share of the volume, newest first, all above zero. The
    oldest step is taken to have lasted for ever. Counted in volumes passed rather than in hours,
    the distribution is the same gamma curve whatever the flow does. With `ages` there is a row for
    the water that left so many steps ago, which has nothing from the steps since.
    """
    volumes = np.zeros_like(turnovers)
    np.cumsum(turnovers[:-1], out=volumes[1:])
    if ages is not None:
        volumes = np.maximum(volumes - volumes[ages, None], 0.0)
    staying, poisson = _gamma_tail(tanks, tanks * volumes)
    # The integral of the tail from here on, in closed form so that a step may be long.
    remaining = 1 - volumes
    remaining *= staying
    remaining += poisson
    hours = _decrements(remaining)
    hours *= step_hours / turnovers
    return ResidenceTimeDistribution(_decrements(staying), hours)


def _gamma_tail(shape: float, x: Floats) -> tuple[Floats, Floats]:
    """Return the gamma distribution's upper tail at `x`, and how much larger it is at shape + 1."""
    if shape % 1 or shape > _MOST_TERMS:
        return np.asarray(gammaincc(shape, x)), np.exp(xlogy(shape, x) - x - lgamma(shape + 1))
    # For a whole shape it is the start of the Poisson series, which is ten times as fast.
    term = np.exp(-x)
    tail = np.zeros_like(x)
    for count in range(1, int(shape) + 1):
        tail += term
        term *= x
        term *= 1 / count
    return tail, term


def distance_upstream(turnovers: Floats) -> Floats:
    """Return where the outlet's water was in each past step: 0 at the outlet, 1 at the inlet."""
    return np.minimum(np.cumsum(turnovers, axis=-1) - turnovers / 2, 1.0)


def tanks_in_series_batch(
    turnovers: Floats, span_hours: Floats, tanks: float
) -> tuple[ResidenceTimeDistribution, ResidenceTimeDistribution]:
    """Return each row's residence time distribution, and its derivative by log volume.

    A column may span several steps: `span_hours` gives the length of each.
    """
    volumes = np.cumsum(turnovers, axis=1) - turnovers
    cdf, moment_cdf = (gammainc(shape, tanks * volumes) for shape in (tanks, tanks + 1))
    mean_stay = volumes * (1 - cdf) + moment_cdf
    residence_hours = span_hours / turnovers
    hours = np.maximum(np.diff(mean_stay, append=1.0), 0.0) * residence_hours
    # x times the gamma density at x is the shape times the gap between these two distributions.
    share_gradient = np.diff(tanks * (moment_cdf - cdf), append=0.0)
    hours_gradient = hours - np.diff(volumes * (1 - cdf), append=0.0) * residence_hours
    share = np.maximum(np.diff(cdf, append=1.0), 0.0)
    return ResidenceTimeDistribution(share, hours), ResidenceTimeDistribution(
        share_gradient, hours_gradient
    )


def _decrements(falling: Floats) -> Floats:
    drops = falling.copy()
    drops[..., :-1] -= falling[..., 1:]
    return np.maximum(drops, 0.0, out=drops)
