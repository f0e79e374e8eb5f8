"""The residence time distribution of a basin under varying flow, by the tanks-in-series model.

See Levenspiel (1999), Chemical Reaction Engineering, chapter 14, and for the distribution itself
Danckwerts (1953), "Continuous flow systems. Distribution of residence times".
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from clearwell.models.arrays import Floats


class ResidenceTimeDistribution(NamedTuple):
    """The residence time distribution of the water now at the outlet, by step, newest first."""

    share: Floats  # the part of it that came in during the step; sums to 1
    hours: Floats  # its mean time in the basin during the step; sums to its mean age


def tanks_in_series(
    turnovers: Floats, step_hours: float, tanks: float
) -> ResidenceTimeDistribution:
    """Return the residence time distribution of `tanks` equal stirred tanks in series.

    `turnovers` is each step's inflow as a share of the volume, newest first, all above zero. The
    oldest step is taken to have lasted for ever. Counted in volumes passed rather than in hours,
    the distribution is the same gamma curve whatever the flow does. Each row of a matrix of
    turnovers gives a distribution of its own.
    """
    volumes = np.zeros_like(turnovers)
    np.cumsum(turnovers[..., :-1], axis=-1, out=volumes[..., 1:])
    cdf = np.asarray(gammainc(tanks, tanks * volumes), np.float64)
    # The integral of (1 - cdf), in closed form so that a step may be longer than the passage.
    mean_stay = volumes * (1 - cdf) + np.asarray(gammainc(tanks + 1, tanks * volumes), np.float64)
    return ResidenceTimeDistribution(
        _increments(cdf), _increments(mean_stay) * step_hours / turnovers
    )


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


def _increments(cumulative: Floats) -> Floats:
    following = np.ones_like(cumulative)
    following[..., :-1] = cumulative[..., 1:]
    return np.maximum(following - cumulative, 0.0)
