"""The instruments and the laboratory of the virtual waterworks, with their noise and glitches."""

import math
from dataclasses import dataclass, fields, replace
from typing import Literal

import numpy as np

from clearwell.processes.disinfection.virtual.river import RawWater, Sky

AnalyserFault = Literal["gap", "spike", "stuck"]

ANALYSER_NOISE = 0.008  # mg/L, the standard deviation of a healthy analyser's reading

_GRAB_SAMPLE_NOISE = 0.02  # mg/L, likewise
_LAB_NOISE = 0.06  # of the logarithm
_HOURS_BETWEEN_GAPS = 700
_HOURS_BETWEEN_SPIKES = 600
_STUCK_HOURS = 20


@dataclass(frozen=True)
class OnlineReadings:
    """What the instruments show; NaN in a gap.

    Flow, dose, solar and rain cover the step just ended. The rest are read at its end.
    """

    flow: float  # m3/h
    chlorine_dose: float  # mg/L
    residual_chlorine: float  # mg/L
    ph: float
    water_temperature: float  # C
    raw_turbidity: float  # NTU
    alkalinity: float  # mg/L as CaCO3
    solar: float  # W/m2
    rain: float  # mm in an hour
    second_analyser: float  # mg/L, of the same water as `residual_chlorine`
    level: float = 100.0  # % of the basins' depth
    # Status signals, each 1 while it is so.
    analyser_maintenance: float = 0.0
    sample_flow_lost: float = 0.0
    pump_fault: float = 0.0
    plant_stopped: float = 0.0


class Instruments:
    """The online instruments, with noise and rounding.

    With `faults` there are also gaps, spikes and one spell of a stuck analyser.
    """

    def __init__(self, rng: np.random.Generator, faults: bool, steps_per_hour: int) -> None:
        self._rng = rng
        self._second_rng, self._grab_rng = rng.spawn(2)
        self._faults = faults
        self._steps, self._steps_per_hour = 0, steps_per_hour
        stuck_from = int(rng.integers(40 * 24, 70 * 24))
        self._stuck = range(
            stuck_from * steps_per_hour, (stuck_from + _STUCK_HOURS) * steps_per_hour
        )
        self._gap_until = 0
        self._gap_is_total = False  # the logger is down, not just the chlorine analyser
        self._last_residual = math.nan

    def read(
        self, dose: float, residual: float, raw: RawWater, sky: Sky
    ) -> tuple[OnlineReadings, AnalyserFault | None]:
        """Return one step's readings, and what is wrong with the residual if anything is."""
        # The draws never depend on the dose, so a copy given another dose meets the same noise.
        noise = self._rng.standard_normal(7).tolist()
        gap, length, total, spike, height = self._rng.random(5).tolist()
        self._steps += 1
        shown = displayed(residual + ANALYSER_NOISE * noise[0])
        readings = OnlineReadings(
            flow=round(raw.flow * (1 + 0.005 * noise[1]), 0),
            chlorine_dose=round(dose, 3),
            residual_chlorine=shown,
            ph=round(raw.ph + 0.015 * noise[2], 2),
            water_temperature=round(raw.temperature + 0.04 * noise[3], 2),
            raw_turbidity=round(raw.turbidity * math.exp(0.04 * noise[4]), 2),
            alkalinity=round(raw.alkalinity + 0.5 * noise[5], 1),
            solar=round(sky.solar * math.exp(0.02 * noise[6]), 0),
            rain=round(sky.rain, 1),
            second_analyser=displayed(self._second_rng.normal(residual, ANALYSER_NOISE)),
        )
        if not self._faults:
            return readings, None
        if self._steps in self._stuck:
            return replace(readings, residual_chlorine=self._last_residual), "stuck"
        self._last_residual = shown

        if gap * self._steps_per_hour < 1 / _HOURS_BETWEEN_GAPS:
            self._gap_until = self._steps + (2 + int(6 * length)) * self._steps_per_hour
            self._gap_is_total = total < 0.4
        if self._steps < self._gap_until:
            if self._gap_is_total:
                return OnlineReadings(*(math.nan for _ in fields(OnlineReadings))), "gap"
            return replace(readings, residual_chlorine=math.nan), "gap"
        if spike * self._steps_per_hour < 1 / _HOURS_BETWEEN_SPIKES:
            return replace(readings, residual_chlorine=round(shown + 0.8 + height, 3)), "spike"
        return readings, None

    def grab_sample(self, residual: float) -> float:
        """Return a bench test's result for water with this residual, in mg/L."""
        return round(max(self._grab_rng.normal(residual, _GRAB_SAMPLE_NOISE), 0.0), 2)


def displayed(residual: float) -> float:
    """Return a residual in mg/L as an analyser shows it: to three decimals, and not negative."""
    return round(max(residual, 0.0), 3)


def thm_result(thm: float, rng: np.random.Generator) -> str:
    """Return a laboratory's result for water with so many ug/L of trihalomethanes."""
    return f"{thm * rng.lognormal(0.0, _LAB_NOISE):.1f}"


def lab_results(raw: RawWater, rng: np.random.Generator) -> dict[str, str]:
    """Return a laboratory's results for one sample in mg/L, as text since some read "<0.004"."""
    analytes = {  # true value, detection limit, decimals
        "Fe": (raw.iron, 0.01, 3),
        "Mn": (raw.manganese, 0.005, 3),
        "NO2-N": (raw.nitrite, 0.004, 3),
        "NH3-N": (raw.ammonia, 0.02, 3),
        "TOC": (raw.fresh_carbon + raw.humic_carbon, 0.3, 2),
    }
    results = {}
    for name, (value, limit, decimals) in analytes.items():
        found = value * rng.lognormal(0.0, _LAB_NOISE)
        results[name] = f"<{limit:g}" if found < limit else f"{found:.{decimals}f}"
    return results
