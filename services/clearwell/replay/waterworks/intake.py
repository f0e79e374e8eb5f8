"""The river water that the virtual waterworks draws, and how much of it. All invented."""

import math
from dataclasses import dataclass

import numpy as np

from clearwell.replay.waterworks.weather import Sky, season, wander

MEAN_FLOW = 1250.0  # m3/h, or 30,000 m3/d

# What drifts for no reason that the plant can see, and the hours over which each forgets.
_DRIFTS = {
    "flow": 30.0,
    "warmth": 120.0,
    "ph": 60.0,
    "metals": 300.0,
    "ammonia": 70.0,
    "carbon": 200.0,
}


@dataclass(frozen=True)
class RawWater:
    """The intake over one hour. Concentrations are in mg/L."""

    flow: float  # m3/h
    temperature: float  # C
    ph: float
    alkalinity: float  # as CaCO3
    turbidity: float  # NTU
    iron: float
    manganese: float
    nitrite: float  # as N
    ammonia: float  # as N
    fresh_carbon: float  # from run-off and algae: quick to react
    humic_carbon: float  # slow to react; the two add up to the TOC


class Intake:
    """A river that follows the seasons and rises some hours after rain."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._drift = dict.fromkeys(_DRIFTS, 0.0)
        self._soil = 0.0  # mm of rain on its way to the river
        self._river = 0.0  # mm of rain passing the intake
        self._groundwater = 0.0  # mm of rain that seeps out over days
        self._sun = 0.0  # W/m2, smoothed: what warms the river and drives its algae

    def step(self, sky: Sky) -> RawWater:
        """Advance one hour under the given sky."""
        drift = {name: wander(x, _DRIFTS[name], self._rng) for name, x in self._drift.items()}
        self._drift = drift
        self._river += self._soil / 5 - self._river / 14
        self._soil += sky.rain - self._soil / 5
        self._groundwater += sky.rain - self._groundwater / 70
        self._sun += (sky.solar - self._sun) / 4
        flood, seepage = math.tanh(self._river / 18), math.tanh(self._groundwater / 40)
        summer = season(sky.time, peak_day=210)

        day = 2 * math.pi * sky.time.hour / 24
        pattern = 0.13 * math.cos(day - 3.5) + 0.06 * math.cos(2 * day - 4.4)
        weekend = -0.04 if sky.time.weekday() >= 5 else 0.0
        temperature = 13.5 + 8.5 * summer + 0.9 * drift["warmth"] + self._sun / 500 - flood
        return RawWater(
            flow=MEAN_FLOW * (1 + pattern + weekend + 0.06 * summer + 0.025 * drift["flow"]),
            temperature=max(temperature, 0.5),
            ph=7.35 + 0.07 * drift["ph"] + self._sun / 2500 - 0.3 * flood,
            alkalinity=48 + 4 * summer + 2 * drift["ph"] - 9 * flood - 6 * seepage,
            turbidity=(3 + 55 * flood**1.5) * math.exp(0.2 * drift["metals"]),
            iron=(0.06 + 0.25 * flood) * math.exp(0.25 * drift["metals"]),
            manganese=(0.014 + 0.005 * summer + 0.02 * flood) * math.exp(0.3 * drift["metals"]),
            nitrite=(0.0045 + 0.002 * summer + 0.008 * flood) * math.exp(0.3 * drift["ammonia"]),
            ammonia=(0.035 - 0.012 * summer) * math.exp(0.25 * drift["ammonia"]) + 0.045 * flood,
            fresh_carbon=(0.25 + 0.07 * summer) * math.exp(0.2 * drift["carbon"]) + 0.35 * flood,
            humic_carbon=(1.0 + 0.5 * seepage) * math.exp(0.1 * drift["carbon"]),
        )
