"""The brute-force answer that seeking is judged by: the true plant at every point of a grid."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from clearwell.controller.objective import admissible
from clearwell.errors import SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import simulate
from clearwell.models.sludge.influent import diurnal
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.control import travel
from clearwell.plant.plant import Plant
from clearwell.plant.tariff import Tariff
from clearwell.plant.wiring import SERVICE_TOLERANCE
from clearwell.replay.closed_loop import mean_outputs, terms_of

# Points along each range, for one actuator, two, and so on.
_STEADY_POINTS, _DYNAMIC_POINTS = (41, 11, 6, 4, 3), (17, 6, 4, 3)
_MOST_FINE, _FINEST = 200_000, 801  # interpolated points in all, and along one range
_SETTLING = 3.0  # time constants, from the steady state into the daily cycle


@dataclass(frozen=True, eq=False)
class Sweep:
    tariff: Tariff
    axes: list[Floats]
    terms: Floats  # an axis for each actuator, then the terms; NaN with no steady state

    def at(self, positions: Floats) -> Floats:
        """Interpolate the terms at each row of positions."""
        inside = np.clip(positions, *np.array([axis[[0, -1]] for axis in self.axes]).T)
        logs = RegularGridInterpolator(
            self.axes, self.tariff.logarithms(self.terms), bounds_error=False
        )
        return self.tariff.from_logarithms(logs(inside))

    def refined(self) -> tuple[Floats, Floats]:
        """Return the points of a much finer grid, and the terms there."""
        cells = len(self.axes[0]) - 1
        most = min(_FINEST, _MOST_FINE ** (1 / len(self.axes)))
        count = cells * max(int((most - 1) / cells), 1) + 1
        mesh = np.meshgrid(*(np.linspace(a[0], a[-1], count) for a in self.axes), indexing="ij")
        points = np.column_stack([part.ravel() for part in mesh])
        return points, self.at(points)

    def best(self) -> tuple[Floats, Floats]:
        """Return the cheapest point that keeps the limits in their order, and its terms."""
        points, terms = self.refined()
        rows = admissible(terms, self.tariff.limits)
        if not len(rows):
            raise SolveError("the plant has no steady state over most of the actuators' ranges")
        row = rows[terms[rows, -1].argmin()]
        return points[row], terms[row]


def grid(plant: Plant, swing: float) -> list[Floats]:
    counts = _DYNAMIC_POINTS if swing else _STEADY_POINTS
    count = counts[min(len(plant.actuators), len(counts)) - 1]
    return [np.linspace(*travel(plant, name)[:2], count) for name in plant.actuators]


def sweep(
    plant: Plant, swing: float, time_constant: float, on_point: Callable[[], None] = lambda: None
) -> Sweep:
    """With a daily `swing` in the load, each point is the last day's mean of a dynamic run."""
    tariff, axes, rows, near = Tariff(plant), grid(plant, swing), [], None
    settings = [plant.signals[name].measures or "" for name in plant.actuators]
    for point in product(*(axis.tolist() for axis in axes)):
        works = plant.works.changed(dict(zip(settings, point, strict=True)))
        try:
            steady = steady_state(works, near)
            outputs, state = steady.outputs, steady.state
            near, day = state, diurnal(works, 1, swing)
            for _ in range(ceil(_SETTLING * time_constant) if swing else 0):
                run = simulate(works, state, day, SERVICE_TOLERANCE)
                outputs, state = mean_outputs(run), run.final
            rows.append(terms_of(tariff, works.layout, outputs))
        except SolveError:
            rows.append(np.full(len(tariff.names), np.nan))
        on_point()
    return Sweep(tariff, axes, np.reshape(rows, (*map(len, axes), -1)))
