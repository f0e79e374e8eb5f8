"""An electricity tariff: the time-of-use price of energy, demand charges, and the bill.

Times are in seconds since 1970 UTC, and power is in kW.
"""

from calendar import monthrange
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from clearwell.models.arrays import Floats
from clearwell.plant.actuators import OVERALL, WEEKDAYS, Prices, TariffPeriod
from clearwell.plant.clock import DAY, HOUR

Mask = NDArray[np.bool_]

_MINUTE = 60
_QUARTER_HOUR = 900  # no zone changes its offset within one
_THURSDAY = 3  # 1970-01-01, where Monday is 0


class Demand(NamedTuple):
    """The mean power over each of a series of demand intervals."""

    times: Floats  # the middle of each
    seconds: Floats
    power: Floats


class Bill(NamedTuple):
    """What a series of power costs, in the currency of the prices."""

    kwh: float
    energy: float
    demand: dict[str, float]  # by the name of the charge
    peaks: dict[str, float]  # kW; the highest mean over a demand interval under each charge

    @property
    def total(self) -> float:
        """The energy and all the demand charges."""
        return self.energy + sum(self.demand.values())


class ElectricityTariff:
    """The `[prices]` of electricity, on the local clock of a time zone.

    `demand_prices` has the price of a kW for each demand charge, by name: "overall" first if there
    is one, and then the periods'. `demand_interval` is in seconds.
    """

    def __init__(self, prices: Prices, zone: str) -> None:
        self._prices, self._zone = prices, ZoneInfo(zone)
        charges = {OVERALL: prices.demand} | {n: p.demand for n, p in prices.periods.items()}
        self.demand_prices = {name: price for name, price in charges.items() if price}
        self.demand_interval = int(prices.demand_interval.total_seconds())

    def energy_price(self, times: ArrayLike) -> Floats:
        """Return the price of a kWh at each time. Of periods that overlap, the first counts."""
        local = self._local(times)
        price = np.full(local.shape, self._prices.energy)
        for period in reversed(self._prices.periods.values()):
            if period.energy is not None:
                price[_within(period, local)] = period.energy
        return price

    def under_demand_charges(self, times: ArrayLike) -> Mask:
        """Return whether each time, by column, falls under each of `demand_prices`, by row."""
        local, periods = self._local(times), self._prices.periods
        under = np.ones((len(self.demand_prices), len(local)), bool)
        for row, name in enumerate(self.demand_prices):
            if name != OVERALL:
                under[row] = _within(periods[name], local)
        return under

    def billing_month(self, times: ArrayLike) -> NDArray[np.int64]:
        """Return each time's local calendar month, counted from January 1970."""
        return _months(self._local(times))

    def demand(self, edges: ArrayLike, power: ArrayLike) -> Demand:
        """Return the mean power over each demand interval, or over what `edges` cover of it.

        `power` is the mean between each of the rising `edges` and the next.
        """
        starts, seconds, kwh = _by_minute(edges, power)
        # Known by the UTC time at which it begins, since a clock change repeats a local one.
        begins = np.round(starts - self._local(starts) % self.demand_interval)
        _, first, interval = np.unique(begins, return_index=True, return_inverse=True)
        lengths = np.bincount(interval, seconds).astype(float)
        means = np.bincount(interval, kwh) * HOUR / lengths
        return Demand(starts[first] + lengths / 2, lengths, means)

    def bill(self, edges: ArrayLike, power: ArrayLike) -> Bill:
        """Return the bill for a series of power, which is given as to `demand`.

        A month that is covered in part bears that part of its demand charges.
        """
        times, lengths, means = self.demand(edges, power)
        months, costs, peaks = self.billing_month(times), {}, {}
        charges = zip(self.demand_prices.items(), self.under_demand_charges(times), strict=True)
        for (name, price), under in charges:
            charged = np.where(under, means, 0.0)
            peaks[name] = float(charged.max())
            costs[name] = price * sum(
                float(charged[months == month].max() * lengths[months == month].sum())
                / self._month_length(month)
                for month in np.unique(months).tolist()
            )
        starts, _, kwh = _by_minute(edges, power)
        return Bill(float(kwh.sum()), float(kwh @ self.energy_price(starts)), costs, peaks)

    def flat(self, start: float, end: float) -> Prices:
        """Return prices with one rate, at which a steady load over this time costs the same."""
        steady = self.bill([start, end], [1.0])
        flat = {"energy": steady.total / steady.kwh, "demand": 0.0, "periods": {}}
        return self._prices.model_copy(update=flat)

    def _month_length(self, month: int) -> float:
        """Return the seconds in a `billing_month`, which a clock change alters."""
        year, number = 1970 + month // 12, month % 12 + 1
        first = datetime(year, number, 1, tzinfo=self._zone)
        return (first + timedelta(monthrange(year, number)[1])).timestamp() - first.timestamp()

    def _local(self, times: ArrayLike) -> Floats:
        """Return what the local clock shows, as seconds since its 1970."""
        times = np.atleast_1d(np.asarray(times, float))
        quarters, index = np.unique(times // _QUARTER_HOUR, return_inverse=True)
        clocks = (datetime.fromtimestamp(q * _QUARTER_HOUR, self._zone) for q in quarters.tolist())
        offsets = [(clock.utcoffset() or timedelta()).total_seconds() for clock in clocks]
        return np.asarray(times + np.array(offsets)[index])


def _by_minute(edges: ArrayLike, power: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Return the start, seconds and kWh of each minute, on which periods and intervals begin."""
    edges = np.asarray(edges, float)
    meter = np.append(0.0, np.cumsum(np.asarray(power) * np.diff(edges))) / HOUR
    minutes = np.arange(np.ceil(edges[0] / _MINUTE), edges[-1] / _MINUTE) * _MINUTE
    cuts = np.union1d(minutes, edges[[0, -1]])
    return cuts[:-1], np.diff(cuts), np.diff(np.interp(cuts, edges, meter))


def _months(local: Floats) -> NDArray[np.int64]:
    days = (local // DAY).astype(np.int64).astype("datetime64[D]")
    return days.astype("datetime64[M]").astype(np.int64)


def _within(period: TariffPeriod, local: Floats) -> Mask:
    """Return which local times are in a period. Each is judged by its own day and month."""
    minute = local % DAY / _MINUTE
    inside = np.zeros(local.shape, bool)
    for start, end in period.spans:
        after, before = minute >= start, minute < end
        inside |= after & before if start < end else after | before
    inside &= np.isin((local // DAY + _THURSDAY) % 7, [*map(WEEKDAYS.index, period.weekdays)])
    return inside & np.isin(_months(local) % 12 + 1, period.months)
