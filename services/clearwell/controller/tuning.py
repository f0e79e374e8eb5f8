"""Dither, filters and speed, from the plant's time constant."""

from datetime import timedelta
from itertools import combinations
from typing import NamedTuple

import numpy as np

from clearwell.errors import InputError, SolveError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.layout import EFFLUENT, WASTE
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.plant import Plant

_DAY = timedelta(days=1)
_USUAL_AGE, _AGES = 12.0, (3.0, 40.0)  # days
_PERIOD = 4.0  # time constants
_AMPLITUDE = 0.025  # of the range
_APART = 1.05  # the least ratio of two periods


class Tuning(NamedTuple):
    """Times are in days, and moves are shares of each actuator's range."""

    time_constant: float
    periods: Floats
    amplitudes: Floats
    speeds: Floats  # a day
    window: int
    least_days: int  # before the first gradient
    lead_days: int  # for which the twin leads the assisted strategy


def tuning(plant: Plant) -> Tuning:
    given = plant.control.time_constant
    lag = max(given / _DAY, 1.0) if given else float(np.clip(sludge_age(plant), *_AGES))
    longest = 7.0 * max(round(_PERIOD * lag / 7), 2)  # whole weeks, so that weekends cancel
    periods, amplitudes = [], []
    for index, actuator in enumerate(plant.actuators.values()):
        # All within an octave, or a curved response to one would pass for another's.
        usual = longest / 2 ** (index / len(plant.actuators))
        period = actuator.period / _DAY if actuator.period else usual
        span = actuator.range[1] - actuator.range[0]
        # Half of the rate limit is left for the centre.
        fastest = actuator.max_change / span * (_DAY / plant.step) * period / (4 * np.pi)
        periods.append(period)
        amplitudes.append(min(actuator.dither / span if actuator.dither else _AMPLITUDE, fastest))
    for (first, one), (second, other) in combinations(
        zip(plant.actuators, periods, strict=True), 2
    ):
        if max(one, other) < _APART * min(one, other):
            raise InputError(
                f"actuators.{second}.period: {other:.3g} d cannot be told from the {one:.3g} d of "
                f"{first}; make them differ by a quarter or more"
            )
    # Telling dithers apart takes about as long as they need to drift half a cycle apart.
    beats = [one * other / abs(one - other) / 2 for one, other in combinations(periods, 2)]
    unknowns = 2 * len(periods) + 2
    days = max(*periods, *beats, 2.0 * unknowns)
    speeds, window = 2 * np.array(amplitudes) / days, round(1.5 * days)
    return Tuning(
        lag, np.array(periods), np.array(amplitudes), speeds, window, round(days), 2 * window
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
