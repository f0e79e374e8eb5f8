"""The twin's optimum, corrected by what is measured: the lead of the assisted strategy."""

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.control import travel
from clearwell.plant.plant import Plant
from clearwell.plant.tariff import Tariff

_GRID = 20  # intervals of each actuator's range, at which the model is solved
_FINE = 200
_TRACE = 0.05  # of a limit; added before logarithms, so that a value near zero is not all noise


class Lead:
    """Positions run from 0 to 1 over each actuator's range."""

    checkpointed = ("lagged", "error", "days")

    def __init__(self, plant: Plant, tariff: Tariff, time_constant: float) -> None:
        self._works, self._tariff = plant.works, tariff
        self._settings = [plant.signals[name].measures or "" for name in plant.actuators]
        self._low, self._high = np.array([travel(plant, n)[:2] for n in plant.actuators]).T
        self._offsets = np.append(_TRACE * tariff.limits, 1e-9)
        self._keep = float(np.exp(-1 / time_constant))
        self._memory = time_constant
        self._solved: dict[tuple[int, ...], Floats] = {}
        # Logarithms of the terms: the model's, lagged as the plant lags, and measured less that.
        self.lagged = np.empty(0)
        self.error = np.zeros(len(self._offsets))
        self.days = 0

    def follow(self, positions: Floats, terms: Floats) -> None:
        """Take a day's mean positions and terms, which may be NaN."""
        if np.isnan(positions).any():
            return
        steady = self._steady(positions)
        self.lagged = steady + self._keep * (self.lagged - steady) if self.lagged.size else steady
        # Just after a move the plant is where no lag can say, and teaches little.
        if not np.isnan(terms).any():
            self.days += 1
            calm = 1 / (1 + ((steady - self.lagged) / 0.15) ** 2) if self.days > 1 else 1.0
            error = np.log(np.maximum(terms, 0) + self._offsets) - self.lagged
            self.error = self.error + calm * (error - self.error) / min(self.days, self._memory)

    def optimum(self, centres: Floats, ceilings: Floats, free: Floats) -> Floats:
        """Return the best positions, each found along its own range in turn."""
        best = centres.copy()
        for index in range(len(best)):
            tried = np.linspace(free[index], 1 - free[index], _FINE + 1)
            line = np.tile(best, (_GRID + 1, 1))
            line[:, index] = np.linspace(0, 1, _GRID + 1)
            coarse = np.array([self._steady(point) for point in line]) + self.error
            terms = np.column_stack([np.interp(tried, line[:, index], term) for term in coarse.T])
            best[index] = tried[cheapest(np.exp(terms) - self._offsets, ceilings)]
        return best

    def _steady(self, positions: Floats) -> Floats:
        """Interpolate within the simplex of grid points that holds `positions`."""
        scaled = np.clip(positions, 0, 1) * _GRID
        corner = np.minimum(np.floor(scaled + 1e-9), _GRID - 1).astype(int)
        rest = scaled - corner
        value = last = self._at(corner)
        for index in np.argsort(-rest):
            if rest[index] > 1e-9:
                corner[index] += 1
                following = self._at(corner)
                value, last = value + rest[index] * (following - last), following
        return value

    def _at(self, corner: "np.ndarray[tuple[int], np.dtype[np.int64]]") -> Floats:
        if (key := tuple(corner.tolist())) not in self._solved:
            values = self._low + (self._high - self._low) * corner / _GRID
            steady = steady_state(
                self._works.changed(dict(zip(self._settings, values.tolist(), strict=True)))
            )
            terms = self._tariff.terms(steady.__getitem__)
            self._solved[key] = np.log(np.maximum(terms, 0) + self._offsets)
        return self._solved[key]


def cheapest(terms: Floats, ceilings: Floats) -> int:
    """Return the row that costs least, of those that keep each limit in turn as well as any can."""
    rows = np.arange(len(terms))
    for term, ceiling in zip(terms.T, ceilings, strict=False):
        least = term[rows].min()
        # A limit that none can keep does not decide between those that miss it by about as much.
        rows = rows[
            term[rows] <= (ceiling if least <= ceiling else least + 0.05 * (least - ceiling))
        ]
    return int(rows[terms[rows, -1].argmin()])
