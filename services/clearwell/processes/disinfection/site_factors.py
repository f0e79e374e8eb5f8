"""A live plant's site factors: its newest lab results over the estimates for the same water."""

from collections.abc import Iterable, Mapping
from math import isfinite

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.chlorine.analytes import NETWORK_ANALYTES
from clearwell.plant.clock import DAY
from clearwell.plant.tables import censored_value
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.network import ESTIMATES, site_factor
from clearwell.v1.inputs_pb2 import LabResult

_DAYS = 365
_KEPT_SAMPLES = 8  # two years of quarterly ones


class SiteFactors:
    """A year of daily mean estimates, and the ratio of each lab result to that of its day."""

    checkpointed = ("sums", "counts", "today", "ratios")

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._model = plant.network_model
        # Rings by the day, with a column for each estimate. They are empty until one is made.
        self.sums = self.counts = np.zeros((0, len(ESTIMATES)), np.float32)
        self.today = 0  # in days since 1970 UTC
        self.ratios: dict[str, dict[int, float]] = {}  # by analyte and time sampled

    def record(self, time: int, estimates: Mapping[str, Floats]) -> None:
        """Add one step's estimates, before any site factor, to those of its day."""
        if not len(self.sums):
            self.sums, self.counts = np.zeros((2, _DAYS, len(ESTIMATES)), np.float32)
        day = time // DAY
        begun = np.arange(max(self.today, day - _DAYS), day) + 1
        self.sums[begun % _DAYS] = self.counts[begun % _DAYS] = 0
        self.today = day
        values = np.array([estimates[name] for name in ESTIMATES])
        self.sums[day % _DAYS] += np.nan_to_num(values)
        self.counts[day % _DAYS] += ~np.isnan(values)

    def compare(self, results: Iterable[LabResult]) -> None:
        """Set each analyte's newest result beside its day. A corrected one takes its place."""
        for result in (r for r in results if r.analyte in NETWORK_ANALYTES):
            day = int(self._model.left_works(result.analyte, result.sampled.seconds) // DAY)
            if not (len(self.sums) and 0 <= self.today - day < _DAYS):
                continue
            estimates = dict(zip(ESTIMATES, self._daily_means()[day % _DAYS].tolist(), strict=True))
            value = censored_value(result.value, result.below_detection)
            if isfinite(ratio := self._model.ratio(result.analyte, value, estimates)):
                ratios = self.ratios.get(result.analyte, {}) | {result.sampled.seconds: ratio}
                self.ratios[result.analyte] = dict(sorted(ratios.items())[-_KEPT_SAMPLES:])

    def factors(self) -> dict[str, float]:
        """Return the site factor by analyte, or NaN for one that has no result."""
        return {name: site_factor(self.ratios.get(name, {}).values()) for name in NETWORK_ANALYTES}

    def annual_means(self, factors: Mapping[str, float]) -> dict[str, Floats]:
        """Return the mean TTHM at the sampling point over the last year, and the days behind it."""
        means = dict(zip(ESTIMATES, self._daily_means().T, strict=True))
        daily = self._model.scaled(means, factors)[self._model.sampled("TTHM")]
        if not len(known := daily[~np.isnan(daily)]):
            return {}
        return {"tthm_annual_mean": known.mean(), "tthm_annual_days": np.array(len(known), float)}

    def _daily_means(self) -> Floats:
        return np.asarray(self.sums / np.where(self.counts > 0, self.counts, np.nan), np.float64)
