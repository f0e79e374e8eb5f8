"""Aeration: from the air that a tank is given to its oxygen transfer and the blowers' power.

A plant without diffusers is given kLa itself, and has the benchmark's fixed saturation and power.
With diffusers, transfer follows the clean-water standard ASCE/EWRI 2-06 and the corrections for
process water in US EPA (1989), "Fine Pore Aeration Systems", EPA/625/1-89/023. Air is in m3 at 20 C
and 101.325 kPa.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from clearwell.models.sludge.kinetics import Value
from clearwell.models.sludge.layout import OXYGEN_PER_KWH, Layout

SEA_LEVEL = 101.325  # kPa
_OXYGEN_IN_AIR = 278.0  # g/m3
_WATER = 9.79  # kPa for each metre
# Bubbles lose oxygen as they rise, so the saturation is that at this share of the diffusers' depth.
_EFFECTIVE_DEPTH = 0.33
_THETA = 1.024  # of kLa, for each degree C
_ADIABATIC = 0.283  # (k - 1) / k, for air


def surface_saturation(celsius: Value) -> Array:
    """Return the oxygen in fresh water under air at sea level, in g/m3.

    The fit is that of Benson and Krause (1984), doi:10.4319/lo.1984.29.3.0620.
    """
    inverse = 1 / (celsius + 273.15)
    terms = 1.575701e5 + inverse * (-6.642308e7 + inverse * (1.2438e10 - 8.621949e11 * inverse))
    return jnp.exp(-139.34411 + inverse * terms)


def air_pressure(elevation: float) -> float:
    """Return the standard atmosphere's pressure in kPa, at an `elevation` in m."""
    return float(SEA_LEVEL * (1 - 2.25577e-5 * elevation) ** 5.25588)


class Aeration:
    """A plant's oxygen transfer and blowers. A tank's air is its setting `layout.air`.

    `constant` returns any of the layout's constants by name, and `volumes` are the tanks', in m3.
    """

    def __init__(self, layout: Layout, constant: Callable[[str], Array], volumes: Array) -> None:
        self._layout, self._constant, self._volumes = layout, constant, volumes

    def transfer(self, settings: Array) -> Array:
        """Return each tank's kLa, in 1/d, for one unit of its air."""
        layout, constant = self._layout, self._constant
        if not layout.diffusers:
            return jnp.ones(len(layout.tanks))
        alpha = settings[np.array([layout.settings[f"{tank} alpha"] for tank in layout.tanks])]
        dissolved = _OXYGEN_IN_AIR * constant("diffuser efficiency") * constant("aeration lanes")
        standard = dissolved / (self._volumes * self._saturation(20.0, SEA_LEVEL))
        return alpha * standard * _THETA ** (settings[layout.settings["temperature"]] - 20)

    def saturation(self, settings: Array) -> Array:
        """Return the oxygen at which aeration would leave the mixed liquor, in g/m3."""
        if not self._layout.diffusers:
            return self._constant("oxygen saturation")
        celsius = settings[self._layout.settings["temperature"]]
        clean = self._saturation(celsius, self._constant("aeration pressure"))
        return self._constant("aeration beta") * clean

    def power(self, air: Array) -> Array:
        """Return the blowers' power in kW, for each tank's air.

        They compress adiabatically. Below their turndown they blow off what the tanks do not take.
        """
        constant = self._constant
        if not self._layout.diffusers:
            transfer = air * constant("oxygen saturation")
            return (transfer * self._volumes).sum() / OXYGEN_PER_KWH / 24
        blown = jnp.maximum(air.sum() * constant("aeration lanes"), constant("blower lowest"))
        rise = _WATER * constant("diffuser depth") + constant("blower losses")
        work = SEA_LEVEL * ((1 + rise / constant("aeration pressure")) ** _ADIABATIC - 1)  # kJ/m3
        return blown / 86400 * work / (_ADIABATIC * constant("blower efficiency"))

    def _saturation(self, celsius: Value, pressure: Value) -> Array:
        """Return clean water's saturation in a tank, under air at `pressure` in kPa."""
        head = _EFFECTIVE_DEPTH * _WATER * self._constant("diffuser depth")
        return jnp.asarray(surface_saturation(celsius) * (pressure + head) / SEA_LEVEL)
