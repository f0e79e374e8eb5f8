"""What is to be fitted, to what. The fitting itself knows nothing of sludge or chlorine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats

Mask = NDArray[np.bool_]

PRIOR_SPREAD = 0.45  # of a logarithm: nine plants in ten are within a factor of two


class Unknown(NamedTuple):
    name: str
    prior: float  # above zero, since it is fitted as a logarithm
    bounds: tuple[float, float]
    unit: str
    meaning: str
    spread: float = PRIOR_SPREAD
    # Describes this record and not the plant. It is fitted, also for the values in use, so that it
    # does not bias the rest, and is then dropped.
    nuisance: bool = False
    # A doubt that no amount of data removes, in its own unit. It widens the interval either way.
    slack: float = 0.0


@dataclass(frozen=True, eq=False)
class Measurements:
    """One entry each. Those of one series are together, and in order of time."""

    series: NDArray[np.str_]  # such as "tank3 NH4-N"
    values: Floats
    days: Floats  # from the first; NaN at a steady state
    # The standard deviation is the hypotenuse of this share of the value, and the floor.
    accuracy: Floats
    floor: Floats
    samples: Floats | float = 1.0  # of which a value is the mean

    def errors(self, predicted: Floats) -> Floats:
        """Return measured less predicted, in standard deviations.

        They are on a scale on which the noise is even, so a low prediction is not favoured.
        """
        evened = np.arcsinh(self.accuracy / self.floor * np.array([self.values, predicted]))
        return np.asarray((evened[0] - evened[1]) / self.accuracy)

    def spreads(self, predicted: Floats) -> Floats:
        return np.hypot(self.accuracy * predicted, self.floor)


class Problem(Protocol):
    """Values are in the order of `unknowns`. A model that cannot be solved raises SolveError."""

    unknowns: Sequence[Unknown]
    data: Measurements
    starts: int  # how many searches it can afford
    # Each marks measurements to hold out. One fold: the rest give the result. Several: all the
    # measurements give the result, and each fold is predicted by a fit to the others.
    folds: Sequence[Mask]

    def predict(self, values: Floats) -> Floats: ...

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the predictions, and their exact slopes with a column for each unknown."""
        ...
