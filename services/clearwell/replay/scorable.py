"""What can be scored, by rules that a replay and `clearwell check` share."""

import numpy as np
from numpy.typing import NDArray

from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant

LEAST_BLOCKS = 8  # for a verdict
_PAIRED = 0.4  # the least share of measurements with another exactly one horizon before


def block_steps(plant: Plant) -> int:
    """Return the length of the stretches that are resampled whole, since errors come in runs."""
    return max(DAY // plant.clock.step, 5 * plant.horizon_steps)


def is_carried(now: NDArray[np.bool_], later: NDArray[np.bool_]) -> bool:
    """Say whether persistence must be the last measurement of any age.

    `now` marks the steps with a measurement, and `later` those with one a horizon on. A residual
    logged every 6 h has no reading 4 h before any other.
    """
    return bool((now & later).sum() < _PAIRED * later.sum())
