"""A record's by-products and far tap: estimates by day, site factors and running annual means.

With hindsight, each site factor comes from all the record's lab results. By-products are in ug/L.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite, isnan, nan

import numpy as np
import pandas as pd

from clearwell.models.arrays import Floats
from clearwell.models.chlorine.analytes import NETWORK_ANALYTES
from clearwell.plant.tables import censored_value
from clearwell.processes.disinfection.compliance.readings import Periods, ValidatedReadings
from clearwell.processes.disinfection.network import LEAST_RATIO, TAP_RESIDUAL, site_factor
from clearwell.tables.records import Integers, LabResult

_LEAST_DAYS = 45  # with an estimate, for a quarter to have a mean


@dataclass(frozen=True)
class Sample:
    """A lab result beside the estimate for its water, in ug/L, or in mg/L for a residual."""

    analyte: str
    sampled: int
    result: float
    ratio: float  # to the model; NaN if there is no estimate for that day
    from_others: float  # the estimate with the site factor of the other samples, if there are any


class NetworkRecord:
    """The estimates for each day of a record. `lab` is in mg/L and in order of sampling."""

    def __init__(
        self, readings: ValidatedReadings, hours: Periods, lab: Sequence[LabResult]
    ) -> None:
        self._readings, self._model = readings, readings.plant.network_model
        self._values, self._days = hours.values[hours.running], hours.days[hours.running]
        self._results = [result for result in lab if result.analyte in NETWORK_ANALYTES]
        self._lab = _in_force(lab, hours.starts[hours.running])
        # A yield at the tap depends on the decay, so that is scaled first.
        decay = site_factor(self._ratios(self._estimate(nan), TAP_RESIDUAL).values())
        estimates = self._estimate(decay)
        ratios = {name: self._ratios(estimates, name) for name in NETWORK_ANALYTES}
        self.factors = {name: site_factor(found.values()) for name, found in ratios.items()}
        columns = {str(name): column.to_numpy() for name, column in estimates.items()}
        scaled = pd.DataFrame(self._model.scaled(columns, self.factors), estimates.index)
        self.daily = scaled.dropna(axis="columns", how="all")
        self.samples = [self._sample(r, estimates, ratios[r.analyte]) for r in self._results]

    def warnings(self) -> list[str]:
        """Return what makes the estimates doubtful, in words."""
        plant, found = (
            self._readings.plant,
            list(self._model.extrapolations(self._values, self._lab)),
        )
        if plant.by_products and isnan(self.factors["TTHM"]):
            found.append(
                "No TTHM lab result scales the estimate to this plant, so it may be out by half or "
                "more."
            )
        for name in sorted({s.analyte for s in self.samples if s.ratio < LEAST_RATIO}):
            what = "far above" if name == TAP_RESIDUAL else "under a tenth of"
            found.append(f"A result for {name} is {what} its estimate, and is left out.")
        return found

    def quarters(self, group: str) -> pd.DataFrame:
        """Return the lab's and the estimate's mean of "TTHM" or "HAA5" in each calendar quarter.

        Each has its running annual mean, and the lab's its operational evaluation level.
        """
        samples = [sample for sample in self.samples if sample.analyte == group]
        samples = [sample for sample in samples if not sample.ratio < LEAST_RATIO]
        days = [self._readings.day_of(sample.sampled) for sample in samples]
        lab = _by_quarter(pd.Series([s.result for s in samples], days, float), 1)
        estimated = self.daily.get(self._model.sampled(group), pd.Series(dtype=float))
        table = pd.DataFrame({"lab": lab, "estimate": _by_quarter(estimated, _LEAST_DAYS)})
        if (table := table.dropna(how="all")).empty:
            return table
        table = table.reindex(pd.period_range(table.index.min(), table.index.max()))
        for name in ("lab", "estimate"):
            table[f"{name}_annual_mean"] = running_annual_mean(table[name])
        return table.assign(evaluation_level=evaluation_level(table["lab"])).dropna(how="all")

    def _estimate(self, decay_factor: float) -> pd.DataFrame:
        hourly = pd.DataFrame(self._model.estimate(self._values, self._lab, decay_factor))
        return hourly.groupby(self._days).mean()

    def _of_its_day(self, result: LabResult, estimates: pd.DataFrame) -> dict[str, float]:
        day = self._readings.day_of(self._model.left_works(result.analyte, result.sampled))
        return {str(name): float(column.get(day, nan)) for name, column in estimates.items()}

    def _ratios(self, estimates: pd.DataFrame, analyte: str) -> dict[int, float]:
        return {
            r.sampled: self._model.ratio(analyte, _value(r), self._of_its_day(r, estimates))
            for r in self._results
            if r.analyte == analyte
        }

    def _sample(
        self, result: LabResult, estimates: pd.DataFrame, ratios: Mapping[int, float]
    ) -> Sample:
        name, is_residual = result.analyte, result.analyte == TAP_RESIDUAL
        others = site_factor(ratio for time, ratio in ratios.items() if time != result.sampled)
        of_its_day = {k: np.array(v) for k, v in self._of_its_day(result, estimates).items()}
        figures = self._model.scaled(of_its_day, {name: others})
        expected = float(figures[name if is_residual else self._model.sampled(name)])
        value = _value(result) * (1 if is_residual else 1000)
        from_others = expected if isfinite(others) else nan
        return Sample(name, result.sampled, value, ratios[result.sampled], from_others)


def running_annual_mean(quarters: "pd.Series[float]") -> "pd.Series[float]":
    """Return the mean of each four quarters in a row, or NaN unless all have one. 40 CFR 141.64."""
    return quarters.rolling(4).mean()


def evaluation_level(quarters: "pd.Series[float]") -> "pd.Series[float]":
    """Return the operational evaluation level, in which the newest counts twice. 40 CFR 141.626."""
    return (quarters.shift(2) + quarters.shift(1) + 2 * quarters) / 4


def _by_quarter(daily: "pd.Series[float]", least: int) -> "pd.Series[float]":
    grouped = daily.groupby(pd.DatetimeIndex(daily.index).to_period("Q"))
    return grouped.mean().where(grouped.count() >= least)


def _value(result: LabResult) -> float:
    return censored_value(result.value, result.below_detection)


def _in_force(lab: Sequence[LabResult], times: Integers) -> dict[str, Floats]:
    """Return each analyte's newest result at these times. Its first stands for the time before."""
    found = {}
    for name in {result.analyte for result in lab}:
        sampled, values = np.array([(r.sampled, _value(r)) for r in lab if r.analyte == name]).T
        found[name] = values[np.maximum(np.searchsorted(sampled, times, "right") - 1, 0)]
    return found
