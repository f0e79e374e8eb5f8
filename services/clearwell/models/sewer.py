"""What a sewer brings to a works: its dry-weather pattern, and the runoff and dilution of rain."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from clearwell.models.arrays import Floats
from clearwell.models.daily import DailyForecast

_STORM = 0.3  # of the daily mean; a value further than that over the pattern teaches it no more
_WEEKEND_DAYS, _WEEKEND_PRIOR = 6, 0.5  # days of memory, and of evidence that it is like any day
_PERSISTENCE_PAIRS, _PERSISTENCE_PRIOR = 2000, 0.5  # the second is a sum of squared departures
_MOST_RATIO = 8.0  # of a storm's flow to the pattern
_TANKS = 2  # in series; a pipe is nearer to plug flow than one mixed tank is
_SUBSTEP = 0.25  # hours
# A flow is all sewage up to the first of these times the dry-weather flow. From the second on, all
# that is over the dry-weather flow is rain.
_DRY, _WET = 1.15, 1.5
_MOST_DILUTE = 0.05
_RUNOFF_HOURS = np.array([0.5, 2.0, 8.0, 32.0])  # from paved streets to groundwater
_RUNOFF_MEMORY = 180 * 24  # hours


class DryWeatherForecast(DailyForecast):
    """A daily forecast that does not learn storms, and that has a factor for each weekend hour.

    It also learns how long a departure lasts, each way: rain may take a day to pass, and a stopped
    pump an hour. `fade_hours` is only the prior.
    """

    checkpointed = (*DailyForecast.checkpointed, "weekend", "earlier", "products")
    optional = ("weekend", "earlier", "products")

    def __init__(self, step_hours: float, memory_hours: float, fade_hours: float) -> None:
        super().__init__(step_hours, memory_hours, fade_hours)
        self._per_hour = max(1 / step_hours, 1.0)
        # By hour, sums over recent weekends of the values and of the profile at the same steps.
        self.weekend = np.zeros((2, 24))
        self.earlier = 0, 0.0  # a step up to an hour ago, and its departure from the profile
        # For departures downwards and upwards: sums of their squares, and of each times the next.
        self.products = np.zeros((2, 2))

    @property
    def mean(self) -> float:
        """The profile's mean, or NaN while it has no value."""
        seen = self.profile.usual[self.profile.days > 0]
        return float(seen.mean()) if len(seen) else np.nan

    def usual(self, steps: NDArray[np.int64], weekend: NDArray[np.bool_]) -> Floats:
        """Return the dry-weather value at `steps`, or NaN for a time of day not yet seen."""
        return self.profile.at(steps) * self.factors(steps, weekend)

    def factors(self, steps: NDArray[np.int64], weekend: NDArray[np.bool_]) -> Floats:
        """Return the factors on the daily profile at `steps`, which are 1 on weekdays."""
        prior = _WEEKEND_PRIOR * self._per_hour * np.nan_to_num(self.mean) + 1e-12
        values, profile = self.weekend[:, self._hours(steps)] + prior
        return np.where(weekend, values / profile, 1.0)

    def learn_on(self, step: int, weekend: bool, value: float) -> None:
        """Learn the value at `step`, which may fall on a `weekend`."""
        steps, usual = np.array(step), float(self.profile.at(step))
        factor = float(self.factors(steps, np.array(weekend)))
        self.compare(step, value / factor)
        if not np.isnan(usual) and self.mean > 0:
            self._learn_persistence(step, (value / factor - usual) / self.mean)
        dry = float(np.fmin(value, usual * factor + _STORM * self.mean))
        if weekend and not np.isnan(usual):
            sums = self.weekend[:, self._hours(steps)]
            kept = 1 - 1 / (_WEEKEND_DAYS * self._per_hour)
            self.weekend[:, self._hours(steps)] = kept * sums + (dry, usual)
        else:
            self.profile.learn(step, dry)

    def _learn_persistence(self, step: int, departure: float) -> None:
        """Compare a departure, as a share of the mean, with that of an hour ago."""
        then, before = self.earlier
        if step - then == round(self._per_hour):
            side = self.products[int(before > 0)]
            side[:] = side * (1 - 1 / _PERSISTENCE_PAIRS) + before * np.array([before, departure])
        if step - then >= round(self._per_hour):
            self.earlier = step, min(departure, _MOST_RATIO)

    def _departures(self, ratio: float, ahead: NDArray[np.int64]) -> Floats:
        lag, (squares, products) = round(self._per_hour), self.products[int(ratio > 1)]
        kept = (products + _PERSISTENCE_PRIOR * self._decay**lag) / (squares + _PERSISTENCE_PRIOR)
        decay = min(max(kept, 0.1) ** (1 / lag), self._decay)
        return np.asarray((min(ratio, _MOST_RATIO) - 1) * decay**ahead)

    def _hours(self, steps: NDArray[np.int64]) -> NDArray[np.int64]:
        per_day = len(self.profile.usual)
        return steps % per_day * 24 // per_day


def dilution(
    contents: Floats, flows: Floats, dry_flows: Floats, step_hours: float, retention_hours: float
) -> Floats:
    """Return the strength in each of a sewer's tanks after each step, as a share of dry weather's.

    Rain enters upstream, so it first pushes out the sewage that the sewer holds, undiluted: that is
    the first flush. `contents` are the strengths at the start. The last tank feeds the works.
    The sewer holds `retention_hours` of its dry-weather flow. Where a flow is NaN no rain comes in.
    """
    ratios = np.nan_to_num(flows / np.maximum(dry_flows, 1e-9), nan=1.0)
    rain = np.clip((ratios - _DRY) / (_WET - _DRY), 0, 1) * (ratios - 1)
    entering = np.maximum(1 - rain / np.maximum(ratios, 1), _MOST_DILUTE)
    parts = min(max(round(step_hours / _SUBSTEP), 1), 24)
    exchanged = -np.expm1(-ratios * _TANKS * step_hours / parts / max(retention_hours, 1e-6))
    tanks, rows = contents.tolist(), []
    for inflow, share in zip(entering.tolist(), exchanged.tolist(), strict=True):
        for _ in range(parts):
            upstream = inflow
            for index, strength in enumerate(tanks):
                upstream = tanks[index] = strength + share * (upstream - strength)
        rows.append(list(tanks))
    return np.array(rows).reshape(-1, _TANKS)


def dry_sewer() -> Floats:
    """Return the contents of a sewer that no rain has diluted."""
    return np.ones(_TANKS)


class Runoff:
    """The flow that rain adds: a unit hydrograph of linear reservoirs, fitted as rain falls."""

    checkpointed = ("stores", "moments", "gains")

    def __init__(self, step_hours: float) -> None:
        self._kept = np.exp(-step_hours / _RUNOFF_HOURS)
        self._forgetting = 1 - step_hours / _RUNOFF_MEMORY
        self.stores = np.zeros(len(_RUNOFF_HOURS))  # running means of the rain
        self.moments = np.zeros((len(self.stores) + 2,) * 2)  # of the stores, 1 and the excess
        self.gains = np.zeros(len(self.stores))

    @property
    def flow(self) -> float:
        """The runoff now, in the unit of the flows that it has learned from."""
        return float(self.gains @ self.stores)

    def advance(self, rain: float, elapsed: int) -> None:
        """Take a step's rain, in any unit. None is assumed to have fallen in a gap."""
        fallen = max(float(np.nan_to_num(rain)), 0.0)
        self.stores = self.stores * self._kept**elapsed + (1 - self._kept) * fallen

    def learn(self, excess: float) -> None:
        """Take this step's flow, less that of dry weather."""
        row = np.append(self.stores, [1.0, excess])
        self.moments = self._forgetting * self.moments + np.outer(row, row)
        if self.stores[0] <= 1e-3 * self.stores.max():
            return  # only rain can change the fit much
        means = self.moments[-2] / self.moments[-2, -2]
        covariance = self.moments / self.moments[-2, -2] - np.outer(means, means)
        squares = covariance[:-2, :-2]
        if squares.trace() > 1e-12 * self.stores.max() ** 2:
            root = np.linalg.cholesky(squares + 1e-3 * squares.trace() * np.eye(len(squares)))
            self.gains = nnls(root.T, np.linalg.solve(root, covariance[:-2, -1]))[0]

    def ahead(self, rain: Floats) -> Floats:
        """Return the runoff now, and after each further step of `rain`."""
        stores, flows = self.stores, [self.flow]
        for fallen in np.maximum(rain, 0).tolist():
            stores = stores * self._kept + (1 - self._kept) * fallen
            flows.append(float(self.gains @ stores))
        return np.array(flows)
