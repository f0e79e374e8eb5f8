"""The twin's optimum, corrected by what is measured: the lead of the assisted strategy."""

import numpy as np
from numpy.typing import NDArray

from clearwell.controller.gradients import Gradients, Mask
from clearwell.controller.objective import BAND, admissible
from clearwell.controller.tuning import Tuning
from clearwell.errors import SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.control import travel
from clearwell.plant.plant import Plant
from clearwell.plant.tariff import Tariff

_FINE = 200
_FIRST_SWING = 0.05  # of a limit, until it has been measured
_DOUBT = 0.5  # a change that the model promises for a limited term may be wrong by this share
_NOT_WORTH = 0.005  # of the cost; so small a saving is left for measurements to find
_CALM = 0.15  # the change still to come, in logarithms, at which a day teaches half as much


class Lead:
    """Positions run from 0 to 1 over each actuator's range."""

    checkpointed = ("lagged", "error", "days")

    def __init__(self, plant: Plant, tariff: Tariff, tuned: Tuning) -> None:
        self._works, self._tariff, self._tuning = plant.works, tariff, tuned
        self._settings = [plant.signals[name].measures or "" for name in plant.actuators]
        self._low, self._high = np.array([travel(plant, n)[:2] for n in plant.actuators]).T
        self._grid = 20 if len(plant.actuators) == 1 else 10  # intervals of each range
        self._solved: dict[tuple[int, ...], Floats] = {}
        self._obstacle = ""
        self.forget()

    def forget(self) -> None:
        # Logarithms of the terms: the model's, lagged as the plant lags, and measured less that.
        self.lagged = np.empty(0)
        self.error = np.zeros(len(self._tariff.names))
        self.days = 0

    def follow(self, positions: Floats, terms: Floats) -> None:
        """Take a day's mean positions and terms, which may be NaN."""
        if np.isnan(positions).any():
            return
        steady, lag = self._steady(positions), self._tuning.time_constant
        if np.isnan(steady).any():
            raise SolveError(self._obstacle)
        keep = np.exp(-1 / lag)
        self.lagged = steady + keep * (self.lagged - steady) if self.lagged.size else steady
        if not np.isnan(terms).any():
            self.days += 1
            # Just after a move the plant is where no lag can say, and teaches little.
            calm = 1 / (1 + ((steady - self.lagged) / _CALM) ** 2) if self.days > 1 else 1.0
            error = self._tariff.logarithms(terms) - self.lagged
            self.error = self.error + calm * (error - self.error) / min(self.days, lag)

    def optimum(self, centres: Floats, free: Mask, found: Gradients | None) -> tuple[Floats, int]:
        """Return the best positions, each found along its range in turn, and the binding term."""
        limits, best = self._tariff.limits, centres.copy()
        swing = _FIRST_SWING * limits if found is None else found.swing[:-1]
        ceilings = limits * (1 - BAND / 4) - np.minimum(swing, 0.3 * limits)
        binding = len(limits)
        for index in np.flatnonzero(free).tolist():
            edge = self._tuning.amplitudes[index]
            tried = np.linspace(edge, 1 - edge, _FINE + 1)
            tried = np.append(tried, np.clip(best[index], edge, 1 - edge))
            terms = self._feared(best, index, tried)
            rows = admissible(terms, ceilings)
            if not len(rows):
                raise SolveError(self._obstacle)
            rows = rows[terms[rows, -1] <= terms[rows, -1].min() * (1 + _NOT_WORTH)]
            row = rows[np.abs(tried[rows] - best[index]).argmin()]
            best[index] = tried[row]
            binding = int(np.append(terms[row, :-1] >= (1 - BAND) * ceilings, True).argmax())
        return best, binding

    def _feared(self, through: Floats, index: int, tried: Floats) -> Floats:
        """Return the corrected terms along one range, the limited ones on the safe side."""
        line = np.tile(through, (self._grid + 1, 1))
        line[:, index] = np.linspace(0, 1, self._grid + 1)
        coarse = np.array([self._steady(point) for point in line])
        logs = np.column_stack([np.interp(tried, line[:, index], term) for term in coarse.T])
        # The error is known only where the plant is, so the margin shrinks as it gets there.
        logs[:, :-1] += _DOUBT * np.abs(logs - self.lagged)[:, :-1]
        return self._tariff.from_logarithms(logs + self.error)

    def _steady(self, positions: Floats) -> Floats:
        """Interpolate within the simplex of grid points that holds `positions`."""
        scaled = np.clip(positions, 0, 1) * self._grid
        corner = np.floor(scaled + 1e-9).astype(np.int64)
        rest = scaled - corner
        value = last = self._at(corner)
        for index in np.argsort(-rest):
            if rest[index] > 1e-9:
                corner[index] += 1
                following = self._at(corner)
                value, last = value + rest[index] * (following - last), following
        return value

    def _at(self, corner: NDArray[np.int64]) -> Floats:
        """NaN where there is no steady state, as at a wastage of zero."""
        if (key := tuple(corner.tolist())) not in self._solved:
            values = self._low + (self._high - self._low) * corner / self._grid
            works = self._works.changed(dict(zip(self._settings, values.tolist(), strict=True)))
            try:
                # Always from the seed, so that a restart finds the very same numbers.
                terms = self._tariff.terms(steady_state(works).__getitem__)
            except SolveError as error:
                terms, self._obstacle = np.full(len(self.error), np.nan), str(error)
            self._solved[key] = self._tariff.logarithms(terms)
        return self._solved[key]
