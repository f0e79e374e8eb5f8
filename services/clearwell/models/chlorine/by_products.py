"""Empirical models of chlorination by-products, and of the loss of chlorine over days.

The regressions are those of the US EPA's Water Treatment Plant (WTP) model, version 2.0 (2001),
with the coefficients and fitted ranges that tidywater 0.10 gives for it. Sources agree on total
trihalomethanes (TTHM). They do not on the five haloacetic acids (HAA5), which are therefore rough.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from clearwell.models.arrays import Floats

Treatment = Literal["raw", "coagulated", "gac"]  # of the water, before it is chlorinated
Group = Literal["TTHM", "HAA5"]

CHLORAMINE_SHARE = 0.2  # of what free chlorine would form
# mg of chlorine that a mg takes without forming by-products: the ammonia's is to the breakpoint.
INORGANIC_DEMAND = {"NH3-N": 7.6, "NO2-N": 5.06, "Fe": 0.63, "Mn": 1.29}


class Water(NamedTuple):
    """What the regressions take. The fields broadcast."""

    carbon: Floats  # mg/L: total organic carbon in raw water, and dissolved in treated water
    uv254: Floats  # 1/cm
    dose: Floats  # mg/L
    bromide: Floats  # ug/L
    temperature: Floats  # C
    ph: Floats
    hours: Floats  # since dosing


class _Regression(NamedTuple):
    """A factor, and the exponent of each term. In treated water, two are bases instead."""

    factor: float
    carbon: float
    dose: float
    bromide: float
    temperature: float
    ph: float
    hours: float


_REGRESSIONS: dict[tuple[Treatment, Group], _Regression] = {
    ("raw", "TTHM"): _Regression(0.04121, 1.098, 0.152, 0.068, 0.609, 1.601, 0.263),
    ("raw", "HAA5"): _Regression(30.0, 0.997, 0.278, -0.138, 0.341, -0.799, 0.169),
    ("coagulated", "TTHM"): _Regression(23.9, 0.403, 0.225, 0.141, 1.0263, 1.156, 0.264),
    ("coagulated", "HAA5"): _Regression(30.7, 0.302, 0.541, -0.012, 1.021, 0.932, 0.161),
    ("gac", "TTHM"): _Regression(17.7, 0.475, 0.173, 0.246, 1.036, 1.316, 0.366),
    ("gac", "HAA5"): _Regression(41.2, 0.498, 0.388, -0.156, 1.021, 0.867, 0.263),
}
_REFERENCE_PH = {"coagulated": 7.5, "gac": 8.0}
_HAA5_CORRECTION = 1.1  # by which tidywater divides raw and coagulated water's
_COLDEST = 1.0  # C; the power of the temperature would form nothing at freezing

# The lowest and highest of each field of `Water` in the data behind the regressions.
_FITTED: dict[Treatment, tuple[tuple[float, float] | None, ...]] = {
    "raw": ((1.2, 10.6), None, (1.51, 33.55), (7, 600), (15, 25), (6.5, 8.5), (2, 168)),
    "coagulated": (
        *((1.0, 7.77), (0.016, 0.215), (1.11, 24.75), (23, 308)),
        *((20, 20), (7.5, 7.5), (2, 168)),
    ),
    "gac": ((0.14, 2.0), (0.001, 0.048), (0.5, 3.0), (10, 570), (3, 33), (6.7, 10), (2, 168)),
}
# The model's alpha, k and gamma for free chlorine.
_DECAY = {"raw": (0.8147, 2.2808, -1.2971), "coagulated": (0.8404, 0.404, -0.9108)}
_CHLORAMINE_DECAY = 0.99, 0.015


def fitted_ranges(treatment: Treatment) -> Mapping[str, tuple[float, float]]:
    """Return the range in which the regressions were fitted, for each field that they use."""
    fields = zip(Water._fields, _FITTED[treatment], strict=True)
    return {name: span for name, span in fields if span is not None}


def formed(treatment: Treatment, group: Group, water: Water) -> Floats:
    """Return the by-products that free chlorine forms, in ug/L."""
    fit = _REGRESSIONS[treatment, group]
    amount = fit.factor * water.dose**fit.dose * water.bromide**fit.bromide * water.hours**fit.hours
    if treatment == "raw":
        warmth = np.maximum(water.temperature, _COLDEST) ** fit.temperature
        amount = amount * water.carbon**fit.carbon * warmth * water.ph**fit.ph
    else:
        amount = amount * (water.carbon * water.uv254) ** fit.carbon
        amount = amount * fit.temperature ** (water.temperature - 20)
        amount = amount * fit.ph ** (water.ph - _REFERENCE_PH[treatment])
    is_corrected = group == "HAA5" and treatment != "gac"
    return np.asarray(amount / _HAA5_CORRECTION if is_corrected else amount)


def chlorine_left(treatment: Treatment, water: Water, *, chloramine: bool = False) -> Floats:
    """Return what is left of the dose, in mg/L, by the WTP model's saturation decay.

    It is the lower root C of alpha D ln(D / C) - (D - C) = loss, which Lambert's W gives. Water
    that has passed activated carbon decays as coagulated water does.
    """
    from scipy.special import lambertw  # late, since a plant file is read without it

    dose = water.dose
    if chloramine:
        alpha, rate = _CHLORAMINE_DECAY
        loss = rate * water.uv254 * water.hours
    else:
        alpha, rate, gamma = _DECAY["raw" if treatment == "raw" else "coagulated"]
        loss = rate * (dose / water.uv254) ** gamma * water.carbon * water.hours
    scale = alpha * dose
    argument = np.asarray(-np.exp(-(dose + loss) / scale) / alpha, np.complex128)
    return np.asarray(-scale * lambertw(argument, 0).real)
