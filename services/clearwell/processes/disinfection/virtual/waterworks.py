"""A virtual waterworks for the demo and for closed-loop tests. Nothing here was measured.

It doses about 30,000 m3/d of river water and holds it in 5,000 m3 of partly open basins.
"""

import copy
import math
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from clearwell.processes.disinfection.virtual import instruments, river
from clearwell.processes.disinfection.virtual.basins import Basins
from clearwell.processes.disinfection.virtual.faults import Fault, FaultInjector
from clearwell.processes.disinfection.virtual.river import HOUR, RawWater, Sky

START = datetime(2025, 3, 1, tzinfo=UTC)
USUAL_DOSE = 1.3  # mg/L

_WARM_UP_HOURS = 48
_FIRST_GRAB_SAMPLE = timedelta(hours=9)  # after the start
_OUTLOOK_EVERY, _OUTLOOK_HOURS = 6, 12
_FIRST_SAMPLE, _SAMPLE_EVERY = 8, 14 * 24  # index of the hour, and hours
_LAB_DELAY = timedelta(days=3)
_STAMP = "%Y-%m-%d %H:%M"
_ONLINE = {
    "flow": "flow [m3/h]",
    "chlorine_dose": "chlorine_dose [mg/L]",
    "residual_chlorine": "residual_chlorine [mg/L]",
    "ph": "ph",
    "water_temperature": "water_temperature [C]",
    "raw_turbidity": "raw_turbidity [NTU]",
    "alkalinity": "alkalinity [mg/L]",
    "solar": "solar [W/m2]",
    "rain": "rain [mm]",
}


@dataclass(frozen=True)
class Truth:
    """The true state of one step. It is for judging a twin, never for feeding one."""

    residual: float  # mg/L of free chlorine at the outlet
    combined: float  # mg/L of combined chlorine there
    dose: float  # mg/L that entered the water
    raw: RawWater
    sky: Sky
    fault: instruments.AnalyserFault | None  # of the residual's reading, apart from those injected
    thm: float  # ug/L at the outlet
    fill: float  # of the basins' volume


@dataclass(frozen=True)
class SimulatedStep:
    """The readings and the true state of the step that ends at `time`, in UTC."""

    time: datetime
    readings: instruments.OnlineReadings
    truth: Truth
    grab_sample: float | None  # mg/L of what the analyser measures, if one was taken at `time`


class ExportedTables(NamedTuple):
    """The tables that the plant would export, in UTC and ready for `to_csv(index=False)`."""

    online: pd.DataFrame
    lab: pd.DataFrame
    outlook: pd.DataFrame


class WaterworksSimulator:
    """The plant, a step at a time. The seed fixes weather, river and noise, whatever the dose.

    A `start` with no time zone is read as UTC. Without `faults` the instruments are only noisy,
    until `inject` is called. `step` must divide an hour. The analysers and the grab samples measure
    free or total chlorine, which differ only with `chloramines`.
    """

    def __init__(
        self,
        seed: int,
        start: datetime = START,
        *,
        faults: bool = True,
        step: timedelta = HOUR,
        chloramines: bool = False,
        measures: Literal["free", "total"] = "free",
        grab_every: timedelta = timedelta(days=1),
    ) -> None:
        if step <= timedelta() or HOUR % step:
            raise ValueError(f"the step must divide an hour, got {step}")
        self.time = start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)
        self.steps_per_hour = HOUR // step
        self._measures = measures
        self._grab_every, self._next_grab = grab_every, self.time + _FIRST_GRAB_SAMPLE
        weather_rng, intake_rng, noise_rng, fault_rng = np.random.default_rng(seed).spawn(4)
        weather = river.Weather(weather_rng, self.time - _WARM_UP_HOURS * HOUR)
        self._catchment = river.Catchment(weather, river.Intake(intake_rng), self.steps_per_hour)
        self._basins = Basins(self.steps_per_hour, chloramines=chloramines)
        self._instruments = instruments.Instruments(noise_rng, faults, self.steps_per_hour)
        self._injector = FaultInjector(fault_rng, self.steps_per_hour)
        for _ in range(_WARM_UP_HOURS * self.steps_per_hour):
            sky, raw = self._catchment.step()
            self._basins.step(USUAL_DOSE, raw, sky.solar)

    def inject(self, *faults: Fault) -> None:
        """Add faults, whose `start` is counted from now."""
        self._injector.add(faults)

    def step(self, dose: float) -> SimulatedStep:
        """Run for one step with the pump set to a dose in mg Cl2/L."""
        if not 0 <= dose < math.inf:
            raise ValueError(f"the dose must be finite and not negative, got {dose}")
        sky, raw = self._catchment.step()
        self.time = sky.time
        delivered, raw = self._injector.step(dose, raw)
        self._basins.fill = self._injector.fill
        self._basins.step(delivered, raw, sky.solar)
        free, combined = self._basins.residual, self._basins.combined
        measured = free + combined if self._measures == "total" else free
        readings, fault = self._instruments.read(dose, measured, raw, sky)
        grab_sample = None
        if self.time >= self._next_grab:
            self._next_grab += self._grab_every
            grab_sample = self._instruments.grab_sample(measured)
        truth = Truth(
            free, combined, delivered, raw, sky, fault, self._basins.thm, self._basins.fill
        )
        return SimulatedStep(self.time, self._injector.distort(readings), truth, grab_sample)

    def copy(self) -> "WaterworksSimulator":
        """Return an independent plant with the same future, to ask what another dose would do."""
        return copy.deepcopy(self)


class SimulatedOperator:
    """An operator who looks at the residual every four hours, and trims the dose if it is off."""

    ROUND_HOURS = 4
    DEADBAND = 0.08  # mg/L of residual
    DOSE_STEP = 0.05  # mg/L of dose
    DOSE_RANGE = (0.6, 3.5)  # mg/L

    def __init__(self, dose: float = USUAL_DOSE, target: float = 0.55) -> None:
        self.dose = dose
        self.target = target
        self._recent: deque[float] = deque(maxlen=3)

    def watch(self, hour: SimulatedStep) -> float:
        """See one hour's readings, and return the dose for the next."""
        self._recent.append(hour.readings.residual_chlorine)
        seen = [value for value in self._recent if not math.isnan(value)]
        # A trend that is broken or frozen is not acted on, and the median ignores a spike.
        trusted = len(seen) == 3 and not 0 < min(seen) == max(seen)
        if trusted and hour.time.hour % self.ROUND_HOURS == 0:
            self._trim(statistics.median(seen))
        return self.dose

    def _trim(self, residual: float) -> None:
        shortfall = self.target - residual
        if abs(shortfall) > self.DEADBAND:
            lowest, highest = self.DOSE_RANGE
            trimmed = self.dose + self.DOSE_STEP * round(0.7 * shortfall / self.DOSE_STEP)
            self.dose = round(min(max(trimmed, lowest), highest), 3)


def operated(works: WaterworksSimulator) -> Iterator[SimulatedStep]:
    """Yield the plant's hours without end, with the dose under an operator's manual feedback."""
    operator = SimulatedOperator()
    while True:
        hour = works.step(operator.dose)
        operator.watch(hour)
        yield hour


def records(days: int, seed: int, start: datetime = START) -> ExportedTables:
    """Return the tables of `days` under the operator. A longer run begins with the same rows."""
    if days < 1:
        raise ValueError(f"days must be at least 1, got {days}")
    # The last outlooks see past the last row.
    hours = list(islice(operated(WaterworksSimulator(seed, start)), 24 * days + _OUTLOOK_HOURS))
    logged = hours[: 24 * days]
    lab, outlook = np.random.default_rng([seed, 1]).spawn(2)
    skies = [hour.truth.sky for hour in hours]
    return ExportedTables(_online(logged), _lab(logged, lab), _outlook(skies, outlook))


def _online(hours: list[SimulatedStep]) -> pd.DataFrame:
    table = pd.DataFrame([vars(hour.readings) for hour in hours], columns=list(_ONLINE))
    table = table.rename(columns=_ONLINE)
    table.insert(0, "time", [hour.time.strftime(_STAMP) for hour in hours])
    return table


def _lab(hours: list[SimulatedStep], rng: np.random.Generator) -> pd.DataFrame:
    rows, (thm_rng,) = [], rng.spawn(1)
    for hour in hours[_FIRST_SAMPLE::_SAMPLE_EVERY]:
        sampled, reported = hour.time.strftime(_STAMP), (hour.time + _LAB_DELAY).strftime(_STAMP)
        results = instruments.lab_results(hour.truth.raw, rng)
        columns = {f"{name} [mg/L]": result for name, result in results.items()}
        columns["TTHM [ug/L]"] = instruments.thm_result(hour.truth.thm, thm_rng)
        rows.append({"sampled": sampled, "reported": reported, **columns})
    return pd.DataFrame(rows)


def _outlook(skies: list[Sky], rng: np.random.Generator) -> pd.DataFrame:
    rows = []
    for first in range(0, len(skies) - _OUTLOOK_HOURS, _OUTLOOK_EVERY):
        coming = skies[first : first + _OUTLOOK_HOURS]
        issued = (coming[0].time - HOUR).strftime(_STAMP)
        for sky, (solar, rain) in zip(coming, river.weather_forecast(coming, rng), strict=True):
            rows.append((issued, sky.time.strftime(_STAMP), round(solar, 0), round(rain, 1)))
    return pd.DataFrame(rows, columns=["issued", "time", _ONLINE["solar"], _ONLINE["rain"]])
