"""A step-dose tracer test on the virtual basins."""

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.processes.disinfection.virtual.basins import VOLUME, Basins

_PARCEL = VOLUME / 1000  # m3 at a time; larger ones would sharpen the front


def step_test(flow: float, dose: float, minutes: float) -> tuple[Floats, Floats]:
    """Return the minutes from the dosing, and the outlet's tracer in mg/L, at a flow in m3/h."""
    basins, interval = Basins(), 60 * _PARCEL / flow
    times = interval * np.arange(np.ceil(minutes / interval) + 1)
    outlet = np.zeros_like(times)
    for index in range(1, len(times)):
        basins.pass_tracer(dose, _PARCEL)
        outlet[index] = basins.residual
    return times, outlet
