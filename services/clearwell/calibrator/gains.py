"""Looks for a biased sensor that the parameters have partly made up for.

A fit bends towards a biased sensor, and may leave too little error to notice. So each sensor in
turn is given a gain of its own, to see whether that explains the measurements much better.
"""

import numpy as np

from clearwell.calibrator.problem import Measurements
from clearwell.calibrator.result import Misfit
from clearwell.calibrator.search import Search, Weighing
from clearwell.models.arrays import Floats

_GAIN_SPREAD = 0.3  # of its logarithm
# Falls in cost. Chance alone passes one of them in about one survey of 49 values in ten.
_FOR_A_QUANTITY, _FOR_A_SERIES = 7.0, 10.0


def biased_sensor(
    search: Search, data: Measurements, point: Floats, weighing: Weighing
) -> Misfit | None:
    """Return the quantity or series whose gain explains most, if that is beyond chance."""
    root = np.sqrt(weighing.worth) / weighing.scale
    # Linearised, with the priors as further rows.
    errors = np.concatenate([root * search.errors(point), point])
    slopes = np.vstack([root[:, None] * search.slopes(point), np.eye(len(point))])
    by_gain = root * data.values / data.spreads(data.values)
    quantities = np.array([name.rpartition(" ")[2] for name in data.series])

    def unexplained(vector: Floats) -> Floats:
        return np.asarray(vector - slopes @ np.linalg.lstsq(slopes, vector)[0])

    errors, found, most = unexplained(errors), None, 0.0
    for labels, needed in ((quantities, _FOR_A_QUANTITY), (data.series, _FOR_A_SERIES)):
        for label in dict.fromkeys(labels.tolist()):
            rows = labels == label
            if labels is quantities and len(set(data.series[rows])) == 1:
                continue
            direction = unexplained(np.pad(by_gain * rows, (0, len(point))))
            pull = float(direction @ errors)
            gain = pull / float(direction @ direction + _GAIN_SPREAD**-2)
            if (margin := gain * pull - needed) > most:
                share, most = abs(float(np.expm1(gain))), margin
                found = Misfit(label, "high" if gain > 0 else "low", share, int(rows.sum()))
    return found
