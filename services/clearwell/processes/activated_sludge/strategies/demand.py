"""The billing month's peak demand so far, and what it would cost to raise it."""

from calendar import monthrange
from math import isnan

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant.electricity import ElectricityTariff
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant

# Late in a month a new peak serves only a few days. Its whole price would outweigh the limits.
_FEWEST_DAYS = 10


class PeakDemand:
    """The highest mean power over a demand interval, in kW, under each of a plant's charges."""

    checkpointed = ("month", "peaks", "recent")

    def __init__(self, plant: ActivatedSludgePlant) -> None:
        self._clock = plant.clock
        self.tariff = ElectricityTariff(plant.prices, plant.time_zone)
        self._steps = plant.clock.steps(plant.prices.demand_interval)
        self.month = 0
        self.peaks = np.zeros(len(self.tariff.demand_prices))
        self.recent: list[float] = []  # the power of the steps of the last interval

    @property
    def figures(self) -> dict[str, float]:
        """The peaks, by names such as "peak_overall"."""
        names = (f"peak_{name}" for name in self.tariff.demand_prices)
        return dict(zip(names, self.peaks.tolist(), strict=True))

    def add(self, step: int, power: float) -> None:
        """Take a step's mean power, which is NaN if it is not known."""
        if not self.peaks.size:
            return
        middle = self._clock.end(step) - self._clock.step / 2
        if (month := int(self.tariff.billing_month(middle)[0])) != self.month:
            self.month, self.peaks, self.recent = month, np.zeros_like(self.peaks), []
        self.recent = [] if isnan(power) else [*self.recent, power][-self._steps :]
        if len(self.recent) == self._steps:
            under = self.tariff.under_demand_charges(middle)[:, 0]
            self.peaks = np.maximum(self.peaks, under * np.mean(self.recent))

    def daily_prices(self, step: int) -> Floats:
        """Return a day's share of each charge for a kW.

        A new peak is paid for once and may be used for the rest of the month, so a low one early
        in the month holds the plant back no more than the charge is worth.
        """
        today = self._clock.local(self._clock.end(step))
        left = monthrange(today.year, today.month)[1] + 1 - today.day
        return np.array(list(self.tariff.demand_prices.values())) / max(left, _FEWEST_DAYS)
