"""The sky over the virtual waterworks, at 45 N on the Greenwich meridian. All invented."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

HOUR = timedelta(hours=1)

_LATITUDE = math.radians(45.0)
_CLEAR_SKY = 1000.0  # W/m2 with the sun overhead
_HOURS_BETWEEN_STORMS = 170.0
_STORM_HOURS = 7.0


@dataclass(frozen=True)
class Sky:
    """The hour that ends at `time`."""

    time: datetime
    clear_solar: float  # W/m2 had there been no cloud
    solar: float  # W/m2
    rain: float  # mm


def season(time: datetime, peak_day: int) -> float:
    """A yearly wave: 1 on the given day of the year and -1 half a year later."""
    day = time.timetuple().tm_yday + time.hour / 24
    return math.cos(2 * math.pi * (day - peak_day) / 365.25)


def wander(value: float, hours: float, rng: np.random.Generator) -> float:
    """The next hour of a random drift with unit spread that forgets over the given time."""
    memory = math.exp(-1 / hours)
    return memory * value + math.sqrt(1 - memory**2) * rng.standard_normal()


class Weather:
    """Sun, cloud that lingers, and a storm about once a week."""

    def __init__(self, rng: np.random.Generator, start: datetime) -> None:
        self._rng = rng
        self._time = start
        self._cloud = 0.0
        self._storm = 0.0  # mean mm/h of the storm under way

    def step(self) -> Sky:
        """Advance one hour."""
        self._time += HOUR
        self._cloud = wander(self._cloud, 14.0, self._rng)
        if self._storm:
            self._storm *= self._rng.random() > 1 / _STORM_HOURS
        elif self._rng.random() < 1 / _HOURS_BETWEEN_STORMS:
            self._storm = self._rng.lognormal(0.6, 0.5)
        rain = self._storm * self._rng.gamma(2.0, 0.5)
        cover = 1.0 if self._storm else 1 / (1 + math.exp(0.6 - 1.8 * self._cloud))
        clear = _clear_solar(self._time - HOUR / 2)
        return Sky(self._time, clear, clear * (1 - 0.85 * cover), rain)


def forecast(coming: list[Sky], rng: np.random.Generator) -> list[tuple[float, float]]:
    """Solar (W/m2) and rain (mm) as a forecaster would give them for the coming hours.

    Cloud is misjudged more with every hour ahead. Rain is blurred, early or late, too heavy or
    too light, and now and then missed or foreseen in vain.
    """
    hours = np.arange(len(coming))
    blurred = np.convolve([sky.rain for sky in coming], [0.25, 0.5, 0.25], mode="same")
    rain = np.interp(hours + rng.normal(0, 1.2), hours, blurred) * rng.lognormal(-0.1, 0.45)
    luck = rng.random()
    if luck < 0.1:
        rain[:] = 0.0
    elif luck > 0.96:
        rain += rng.uniform(0.3, 2) * (np.abs(hours - rng.choice(hours)) <= 1)
    misjudged = rng.normal(0, 0.06) + np.cumsum(rng.normal(0, 0.04, len(coming)))
    return [
        (min(max(sky.solar + off * sky.clear_solar, 0.1 * sky.clear_solar), sky.clear_solar), wet)
        for sky, off, wet in zip(coming, misjudged.tolist(), rain.tolist(), strict=True)
    ]


def _clear_solar(time: datetime) -> float:
    declination = math.radians(23.44) * season(time, peak_day=172)
    hour_angle = math.radians(15 * (time.hour + time.minute / 60 - 12))
    height = math.sin(_LATITUDE) * math.sin(declination)
    height += math.cos(_LATITUDE) * math.cos(declination) * math.cos(hour_angle)
    return _CLEAR_SKY * math.pow(max(height, 0.0), 1.15)
