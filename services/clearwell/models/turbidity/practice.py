"""How the operators have chosen a setting: a rule of the water, and their departures from it.

Only the departures show what the setting does. A dose that always follows the raw turbidity cannot
be told from that turbidity, however long the records are.
"""

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.kpls import Folds, Selection
from clearwell.models.turbidity.response import Scaler
from clearwell.models.turbidity.train import Train

_LANDMARKS = 150
_NEAR, _LEAST_NEAR = 0.1, 5  # of the range; rows
_ENDS = 0.01, 0.99  # what lies beyond these quantiles is too rare to rely on


class Practice:
    def __init__(self, train: Train, name: str, parcels: Floats, folds: Folds) -> None:
        # The other settings count too: two that always move together cannot be told apart.
        given = [*train.water, *(other for other in train.settings if other != name)]
        self._given = [train.columns.index(other) for other in given]
        self._own = train.columns.index(name)
        x, values = parcels[:, self._given], parcels[:, self._own]
        self._scaler, self._level = Scaler(x), float(values.mean())
        self._rule = Selection(self._scaler(x), values - self._level, folds, _LANDMARKS).best()
        departures = values - self.usual(parcels)
        self.range, self._used = _ends(values), values
        self._departed = _ends(departures)
        self.spread = float(departures.std())
        self.moves = int(np.count_nonzero(np.diff(values)))
        # A lasting change is no trial: whatever else changed at that time would take its credit.
        lasting = np.bincount(folds, departures) / np.bincount(folds)
        varied = np.ptp(values) > 0
        self.independence = (
            float(np.var(departures - lasting[folds]) / values.var()) if varied else 0
        )

    def usual(self, parcels: Floats) -> Floats:
        return self._level + self._rule(self._scaler.clipped(parcels[:, self._given]))

    def tried(self, parcels: Floats) -> NDArray[np.bool_]:
        """Say for which parcels the operators have gone as far from their rule."""
        departures = parcels[:, self._own] - self.usual(parcels)
        return (self._departed[0] <= departures) & (departures <= self._departed[1])

    def has_used(self, value: float) -> bool:
        """Say whether there are records near it. A range can have an empty middle."""
        near = np.abs(self._used - value) <= _NEAR * (self.range[1] - self.range[0])
        return bool(near.sum() >= _LEAST_NEAR)


def _ends(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, _ENDS)
    return float(low), float(high)
