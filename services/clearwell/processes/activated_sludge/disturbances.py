"""The disturbances that a sludge plant's filter estimates, beside the plant's state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.sludge.influent import organic
from clearwell.models.sludge.layout import INFLUENT, Layout
from clearwell.plant.clock import DAY, HOUR, Clock
from clearwell.processes.activated_sludge.signal_map import SignalMap

# The disturbances' time constants, and their standard deviations in the logarithm of a setting.
_SLOW_DAYS, _FAST_DAYS, _PATTERN_DAYS, _WEEKEND_DAYS = 10.0, 0.125, 30.0, 120.0
_UNMEASURED_SD, _MEASURED_SD, _AERATION_SD, _PATTERN_SD = 0.25, 0.04, 0.1, 0.12
# One tank's own aeration is little known, and slow to change. So a lasting misfit is put down to
# it, and a change within weeks to the tank's probe.
_FOULING_SD, _FOULING_DAYS = 0.2, 720.0
_FITTED_SD = 0.02
_ANCHORED_SD = 0.1  # where the laboratory gives the influent's strength
_AIR_DAYS, _AIR_SD = 1 / 24, 0.15  # alpha follows the load, and a meter misses a valve's moves
_HARMONICS = 3
_LARGEST_LOG_FACTOR = np.log(5.0)
_WEEKEND_SHARE = 2 / 7


def is_weekend(clock: Clock, seconds: Floats) -> NDArray[np.bool_]:
    """Return which of these times end a moment of a Saturday or a Sunday."""
    days = clock.weekday(float(seconds[0]) - 1) + (seconds - seconds[0]) / DAY
    return np.asarray(days % 7 >= 5)


class _Disturbance(NamedTuple):
    settings: list[str]
    sd: float
    time_constant: float  # days
    cycles: int = 0  # each day
    phase: float = 0.0
    weekly: bool = False  # it is the difference between weekends and weekdays


class Disturbances:
    """A model of how the influent and the aeration differ from what is measured or assumed.

    Each disturbance is a first-order Gauss-Markov process that adds to the logarithm of a factor on
    some settings, so it decays unless measurements keep it up. The standard deviations (`sd`) and
    the `time_constants`, in days, are assumed, and the same for every plant.
    """

    def __init__(self, layout: Layout, signal_map: SignalMap, clock: Clock) -> None:
        model, self._clock = layout.model, clock
        measured = {signal.quantity.removeprefix(f"{INFLUENT} ") for signal in signal_map.drivers}
        groups = {"COD": [*organic(model), *model.carried], "Q": ["Q"]}
        groups |= {m: [model.known_as[m]] for m in ("NH4-N", "PO4-P") if m in model.known_as}
        terms, unmeasured = [], []
        self._measured_by: list[set[str]] = []  # for each of the influent's disturbances
        for measure, parts in groups.items():
            settings = [f"{INFLUENT} {part}" for part in parts]
            measures = {measure, "TKN"} if measure == "NH4-N" else {measure}
            for days in (_SLOW_DAYS, _FAST_DAYS):
                terms.append(_Disturbance(settings, _UNMEASURED_SD, days))
                self._measured_by.append({*(f"{INFLUENT} {m}" for m in measures), *settings})
            if measure != "Q" and not measured & {*measures, *parts}:
                unmeasured += settings
        # The sewage changes every tank's oxygen transfer, and fouling each one's own.
        transfer = [f"{tank} {'alpha' if layout.diffusers else 'kla'}" for tank in layout.tanks]
        aeration = [name for name in transfer if name in signal_map.drivable]
        terms.append(_Disturbance(aeration, _AERATION_SD, _SLOW_DAYS))
        terms += [_Disturbance([name], _FOULING_SD, _FOULING_DAYS) for name in aeration]
        # Sewage is stronger by day. As a pattern in the filter, that is learned at the right hour
        # even though its effect is measured hours downstream.
        terms += [
            _Disturbance(unmeasured, _PATTERN_SD, _PATTERN_DAYS, cycles, phase)
            for cycles in range(1, _HARMONICS + 1)
            for phase in (0.0, np.pi / 2)
            if unmeasured and clock.step * cycles <= 6 * HOUR
        ]
        # Saved estimates are in this order, so further kinds go at the end.
        if unmeasured and clock.step <= DAY:
            terms.append(_Disturbance(unmeasured, _PATTERN_SD, _WEEKEND_DAYS, weekly=True))
        if layout.diffusers:
            probed = {s.quantity for s in signal_map.observers}
            own = [[f"{tank} alpha"] for tank in layout.tanks if f"{tank} DO" in probed]
            terms += [_Disturbance(names, _AIR_SD, _AIR_DAYS) for names in (aeration, *own)]
        self._acts_on = np.array([[s in t.settings for s in layout.settings] for t in terms], float)
        self.sd, self.time_constants, self._cycles, self._phases, self._weekly = np.array(
            [t[1:] for t in terms]
        ).T

    def set_measured(self, online: set[str], sampled: set[str]) -> None:
        """Set the standard deviations by what instruments give now, and what the lab has given."""
        for index, quantities in enumerate(self._measured_by):
            unmeasured = _ANCHORED_SD if quantities & sampled else _UNMEASURED_SD
            self.sd[index] = _MEASURED_SD if quantities & online else unmeasured

    def leave_to_a_fit(self, fitted: NDArray[np.bool_]) -> None:
        """Shrink the lasting disturbances of these settings, which would hide them from a fit."""
        is_fitted = self._acts_on[:, fitted].any(axis=1) & (self.time_constants == _FOULING_DAYS)
        self.sd[is_fitted] = _FITTED_SD

    def loadings(self, seconds: float) -> Floats:
        """Return what each disturbance, by row, adds to the logarithm of each setting."""
        return np.asarray(self._waves(np.array([seconds]))[0][:, None] * self._acts_on)

    def factors(self, values: Floats, seconds: float, ahead: Floats) -> Floats:
        """Return the factor on each setting, `ahead` days after `values` were estimated."""
        # The estimator of an earlier release sends fewer.
        values = np.append(values, np.zeros(len(self.sd)))[: len(self.sd)]
        decayed = values * np.exp(-ahead[:, None] / self.time_constants)
        logarithms = (decayed * self._waves(seconds + ahead * DAY)) @ self._acts_on
        return np.asarray(np.exp(np.clip(logarithms, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)))

    def _waves(self, seconds: Floats) -> Floats:
        angles = 2 * np.pi * (seconds[:, None] % DAY) / DAY * self._cycles
        weekend = is_weekend(self._clock, seconds)[:, None] - _WEEKEND_SHARE
        return np.where(self._weekly, weekend, np.cos(angles - self._phases))
