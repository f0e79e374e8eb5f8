"""When the water at a basin's outlet came in, under varying flow and some mixing."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from clearwell.models.arrays import Floats


class Ages(NamedTuple):
    """How the water now at the outlet relates to each past step, newest first."""

    share: Floats  # the part of it that came in during the step; sums to 1
    hours: Floats  # its mean time in the basin during the step; sums to its mean age


def ages(turnovers: Floats, step_hours: float, tanks: float) -> Ages:
    """Return the age distribution for equal tanks in series.

    `turnovers` is each step's inflow as a share of the volume, newest first, all above zero. The
    oldest step is taken to have lasted for ever. Counted in turnovers rather than in hours, the
    distribution is the same gamma curve whatever the flow does.
    """
    passed = np.concatenate([[0.0], np.cumsum(turnovers[:-1])])
    younger = np.asarray(gammainc(tanks, tanks * passed), np.float64)
    # The integral of (1 - younger), in closed form so that a step may be longer than the passage.
    stayed = passed * (1 - younger) + np.asarray(gammainc(tanks + 1, tanks * passed), np.float64)
    return Ages(share=_per_step(younger), hours=_per_step(stayed) * step_hours / turnovers)


def _per_step(rising_to_one: Floats) -> Floats:
    return np.maximum(np.concatenate([rising_to_one[1:], [1.0]]) - rising_to_one, 0.0)


def upstream(turnovers: Floats) -> Floats:
    """Return where the outlet's water was in each past step: 0 at the outlet, 1 at the inlet."""
    return np.minimum(np.cumsum(turnovers, axis=-1) - turnovers / 2, 1.0)


def ages_of_many(turnovers: Floats, span_hours: Floats, tanks: float) -> tuple[Ages, Ages]:
    """Return `ages` for each row, and their slopes to the logarithm of the volume.

    A column may span several steps: `span_hours` gives the length of each.
    """
    passed = np.cumsum(turnovers, axis=1) - turnovers
    younger, weighted = (gammainc(shape, tanks * passed) for shape in (tanks, tanks + 1))
    stayed = passed * (1 - younger) + weighted
    pace = span_hours / turnovers
    hours = np.maximum(np.diff(stayed, append=1.0), 0.0) * pace
    # x times the gamma density at x is the shape times the gap between these two distributions.
    share_slope = np.diff(tanks * (weighted - younger), append=0.0)
    hours_slope = hours - np.diff(passed * (1 - younger), append=0.0) * pace
    return Ages(np.maximum(np.diff(younger, append=1.0), 0.0), hours), Ages(
        share_slope, hours_slope
    )
