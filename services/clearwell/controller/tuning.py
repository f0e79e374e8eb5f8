"""Dither, filters and speed, from the plant's time constant."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from clearwell.errors import SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.layout import EFFLUENT, WASTE
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.plant import Plant

_DAY = timedelta(days=1)
_USUAL_AGE, _AGES = 12.0, (3.0, 40.0)  # days
_PERIOD = 4.0  # time constants
_AMPLITUDE = 0.025  # of the range
# The periods of further actuators are shorter by this factor each. No period is then half or a
# third of another, at which a curved response would pass for theirs.
_APART = 1.26


class Tuning(NamedTuple):
    """Times are in days, and moves are shares of each actuator's range."""

    time_constant: float
    periods: Floats
    amplitudes: Floats
    speeds: Floats  # a day
    window: int
    least_days: int  # before the first gradient


def tuning(plant: Plant) -> Tuning:
    given = plant.control.time_constant
    lag = max(given / _DAY, 1.0) if given else float(np.clip(sludge_age(plant), *_AGES))
    longest = 7.0 * max(round(_PERIOD * lag / 7), 2)  # whole weeks, so that weekends cancel
    periods, amplitudes = [], []
    for index, actuator in enumerate(plant.actuators.values()):
        period = actuator.period / _DAY if actuator.period else longest / _APART**index
        span = actuator.range[1] - actuator.range[0]
        # Half of the rate limit is left for the centre.
        fastest = actuator.max_change / span * (_DAY / plant.step) * period / (4 * np.pi)
        periods.append(period)
        amplitudes.append(min(actuator.dither / span if actuator.dither else _AMPLITUDE, fastest))
    # Telling dithers apart takes about as long as they need to drift a cycle apart.
    days = max(periods) * (1 if len(periods) == 1 else 2)
    speeds = 2 * np.array(amplitudes) / days
    return Tuning(
        lag, np.array(periods), np.array(amplitudes), speeds, round(1.5 * days), round(days)
    )


def sludge_age(plant: Plant) -> float:
    """Return the days that solids stay in the tanks, as the plant file has them."""
    works = plant.works
    try:
        steady = steady_state(works)
    except SolveError:
        return _USUAL_AGE
    held = sum(works[f"{tank} volume"] * steady[f"{tank} TSS"] for tank in works.layout.tanks)
    lost = sum(steady[f"{place} Q"] * steady[f"{place} TSS"] for place in (WASTE, EFFLUENT))
    return held / lost if lost > 0 else _USUAL_AGE
