"""A parameter estimation problem: unknowns, measurements and a model, of any kind of process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats

Mask = NDArray[np.bool_]

PRIOR_LOG_SD = 0.45  # of a logarithm: nine plants in ten are within a factor of two


class Unknown(NamedTuple):
    """A parameter to fit, with its log-normal prior and hard bounds."""

    name: str
    prior: float  # above zero, since it is fitted as a logarithm
    bounds: tuple[float, float]
    unit: str
    meaning: str
    log_sd: float = PRIOR_LOG_SD  # the prior's standard deviation, of the logarithm
    # Describes this record and not the plant. It is fitted, also for the values in use, so that it
    # does not bias the rest, and is then dropped.
    nuisance: bool = False
    # An uncertainty that no data remove, in its own unit. It widens the interval either way.
    slack: float = 0.0


@dataclass(frozen=True, eq=False)
class Measurements:
    """The measurements to fit, one entry each. A series is together, and in order of time."""

    series: NDArray[np.str_]  # such as "tank3 NH4-N"
    values: Floats
    days: Floats  # from the first; NaN at a steady state
    # The standard deviation is the hypotenuse of this share of the value, and the floor.
    accuracy: Floats
    floor: Floats
    samples: Floats | float = 1.0  # of which a value is the mean
    importance: Floats | float = 1.0  # the weight in the fit, beyond what its noise gives it

    @property
    def quantities(self) -> NDArray[np.str_]:
        """What each entry measures, without its place: "NH4-N" for "tank3 NH4-N"."""
        return np.array([name.rpartition(" ")[2] for name in self.series])

    def errors(self, predicted: Floats) -> Floats:
        """Return measured less predicted, in standard deviations.

        Both pass through a variance-stabilising transform, so that a low prediction is not
        favoured.
        """
        stabilised = np.arcsinh(self.accuracy / self.floor * np.array([self.values, predicted]))
        return np.asarray((stabilised[0] - stabilised[1]) / self.accuracy)

    def standard_deviations(self, predicted: Floats) -> Floats:
        """Return the standard deviation of each measurement, were its true value `predicted`."""
        return np.hypot(self.accuracy * predicted, self.floor)


class Problem(Protocol):
    """A model and its measurements, as `fit` needs them.

    Values are in the order of `unknowns`. A model that cannot be solved raises SolveError.
    """

    unknowns: Sequence[Unknown]
    data: Measurements
    starts: int  # how many searches it can afford
    # Each marks measurements to hold out. One fold: the rest give the result. Several: all the
    # measurements give the result, and each fold is predicted by a fit to the others.
    folds: Sequence[Mask]

    def predict(self, values: Floats) -> Floats:
        """Return the model's prediction of every measurement."""
        ...

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the predictions, and their exact Jacobian with a column for each unknown."""
        ...
