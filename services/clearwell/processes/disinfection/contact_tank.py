"""The contact tank's residence time distribution, and the conditions that its outflow has met.

The tank is modelled as equal stirred tanks in series under varying flow. `ContactTank` follows it
step by step, for the estimator and the twin. `BatchResidenceTime` does the same for a whole record
at once and at any volume, with derivatives, for the calibration.
"""

from collections.abc import Iterable, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.daily import DailyForecast
from clearwell.models.hydraulics import (
    ResidenceTimeDistribution,
    distance_upstream,
    tanks_in_series,
    tanks_in_series_batch,
)
from clearwell.plant.clock import HOUR
from clearwell.plant.signals import Role
from clearwell.processes.disinfection.config import DisinfectionPlant

LONGEST_HOURS = 240.0  # the kinetics are verified up to here; older water is as good as this old
_KEPT_TURNOVERS = 4.0  # under 2% of the outlet is older, even from a single stirred tank
# Signals with a daily course: the hours over which today is compared with the usual, and the
# hours for which the difference is expected to last.
_DAILY = {Role.FLOW: (1.0, 24.0), Role.SUNLIGHT: (2.0, 12.0)}
# What is assumed of a signal that the plant does not have.
_DEFAULTS = {Role.DOSE: np.nan, Role.PH: 7.5, Role.TEMPERATURE: 15.0, Role.ALKALINITY: 50.0}
_LEAST_FILL = 0.02
_MOST_SPANS = 96  # a longer past is taken in spans that grow with their age

Steps = NDArray[np.intp]


class Conditions(NamedTuple):
    """What one block of water met: mg/L of dose, hours, pH, degrees C, mg/L as CaCO3 and W/m2."""

    dose: float  # NaN while no dose is known
    hours: float
    ph: float
    temperature: float
    alkalinity: float
    sunlight: float


_HOURS = Conditions._fields.index("hours")
_SUNLIGHT = Conditions._fields.index("sunlight")
_INLET_FIELDS = np.array([Conditions._fields.index(role.value) for role in _DEFAULTS])
_ASSUMED = np.array(list(_DEFAULTS.values()))


class Parcel(NamedTuple):
    """The water that reaches the analyser at one moment, which is a mixture of past inflows."""

    conditions: Conditions
    inlet: Floats  # each signal as it was when this water came in
    distribution: Floats  # of residence time: the share that came in at each step, newest first


def effective_volume(plant: DisinfectionPlant) -> float | None:
    """Return the calibrated volume in m3, or else the plant file's."""
    return plant.values.get("volume", plant.disinfection.volume)


def residence_time(plant: DisinfectionPlant) -> timedelta:
    """Return the contact time that holds while there is no volume or no flow to give one."""
    if "residence_time" in plant.values:
        return timedelta(hours=plant.values["residence_time"])
    return plant.disinfection.residence_time or plant.horizon


class ContactTank:
    """The tank's online state: the signals' history, for as long as its water is in the basins."""

    checkpointed = ("history", "silent", "daily")

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._names = list(plant.signals)
        self._column = {signal.role: i for i, signal in enumerate(plant.signals.values())}
        self._is_measured = np.array([role in self._column for role in _DEFAULTS])
        self._inlet_columns = np.array([self._column.get(role, 0) for role in _DEFAULTS])
        self._step_hours = plant.clock.step / HOUR
        self._horizon = plant.horizon_steps
        self._volume = effective_volume(plant)
        self._level = plant.level
        self._tanks = plant.disinfection.tanks_in_series
        self._inlet_sun = plant.values.get("inlet_sun", 1.0)
        self._nominal_turnover = plant.step / residence_time(plant)
        self.history = np.empty((0, len(self._names)))  # newest first, gaps filled
        self.silent = np.zeros(len(self._names), np.int64)  # steps since each had a good value
        self.daily = {
            self._column[role]: DailyForecast(self._step_hours, *hours)
            for role, hours in _DAILY.items()
            if role in self._column and self._step_hours < 24
        }

    def advance(self, step: int, values: Floats, elapsed: int = 1) -> None:
        """Take the good values of `step`, which is `elapsed` steps after the one before."""
        max_rows = int(LONGEST_HOURS / self._step_hours) + 2
        for skipped in range(step - min(elapsed, max_rows) + 1, step):
            self._record(skipped, np.full_like(values, np.nan))
        self._record(step, values)
        cumulative = np.cumsum(self._turnovers(self.history[1:]))
        needed = int(np.searchsorted(cumulative, _KEPT_TURNOVERS)) + 3
        self.history = self.history[: min(needed, max_rows)]

    def future_inputs(self, step: int, outlook: Iterable[tuple[str, int, float]]) -> Floats:
        """Return the signals' expected values at each step to the horizon, latest first.

        `outlook` holds (signal, steps ahead, value). Where it has none, flow and sunlight follow
        their daily pattern and everything else stays as it is.
        """
        ahead = np.arange(1, self._horizon + 1)
        rows = np.repeat(self.history[:1], self._horizon, axis=0)
        for column, daily in self.daily.items():
            expected = daily.predict(step - int(self.silent[column]), ahead + self.silent[column])
            np.copyto(rows[:, column], expected, where=~np.isnan(expected))
        points: dict[int, dict[int, float]] = {}
        for name, steps, value in outlook:
            if name in self._names and 1 <= steps <= self._horizon:
                points.setdefault(self._names.index(name), {})[steps] = value
        for column, given in points.items():
            at, values = zip(*sorted(given.items()), strict=True)
            if column == self._column.get(Role.DOSE):
                for steps, value in zip(at, values, strict=True):
                    rows[steps - 1 :, column] = value  # a setting stays until it is changed
            else:
                between = slice(at[0] - 1, at[-1])
                rows[between, column] = np.interp(ahead[between], at, values)
        return rows[::-1]

    def outlet_parcel(self, rows: Floats) -> Parcel:
        """Return the water that reaches the analyser at the end of `rows`, newest first."""
        return self.outlet_parcels(rows, [0])[0]

    def outlet_parcels(self, rows: Floats, ages: Sequence[int]) -> list[Parcel]:
        """Return the water that reaches the analyser so many steps before the end of `rows`."""
        turnovers = self._turnovers(rows)
        distributions, hours = tanks_in_series(turnovers, self._step_hours, self._tanks, list(ages))
        inlets = distributions @ rows
        mean_ages = hours.sum(axis=1)
        conditions = np.empty((len(ages), len(Conditions._fields)))
        conditions[:, _HOURS] = np.minimum(mean_ages, LONGEST_HOURS)
        measured = np.where(self._is_measured, inlets[:, self._inlet_columns], np.nan)
        conditions[:, _INLET_FIELDS] = np.where(np.isnan(measured), _ASSUMED, measured)
        conditions[:, _SUNLIGHT] = 0.0
        if Role.SUNLIGHT in self._column:
            if self._inlet_sun != 1:
                since = np.arange(len(rows)) >= np.array(ages)[:, None]
                hours = hours * self._inlet_sun ** distance_upstream(turnovers * since)
            exposure = hours @ rows[:, self._column[Role.SUNLIGHT]]
            conditions[:, _SUNLIGHT] = np.fmax(exposure / hours.sum(axis=1), 0.0)  # also for NaN
        return [
            Parcel(Conditions(*met), inlet, distribution[age:])
            for met, inlet, distribution, age in zip(
                conditions.tolist(), inlets, distributions, ages, strict=True
            )
        ]

    def t10(self, plant: DisinfectionPlant, values: Floats, present: Parcel) -> float:
        """Return t10 up to the analyser in minutes, or NaN if there is no ground for one.

        It is the regulator's, shortened where the water there now has had less time than that
        implies: after the flow has fallen, or in a calibrated volume that is smaller.
        """
        t10, minutes = map(float, plant.series.times_to_target(values))
        if not minutes > 0:
            return np.nan
        stated = plant.disinfection.volume
        # A calibrated volume also takes up the delay of the sample line, so it never lengthens t10.
        effective = self._volume / stated if self._volume and stated else 1.0
        return t10 * min(1.0, effective, 60 * present.conditions.hours / minutes)

    def _record(self, step: int, values: Floats) -> None:
        missing = np.isnan(values)
        self.silent = np.where(missing, self.silent + 1, 0)
        row = np.where(missing, self.history[0], values) if len(self.history) else values.copy()
        for column, daily in self.daily.items():
            if missing[column]:
                silent = self.silent[column : column + 1]
                expected = daily.predict(step - int(silent[0]), silent)[0]
                row[column] = row[column] if np.isnan(expected) else expected
            else:
                daily.learn(step, row[column])
        self.history = np.concatenate([row[None], self.history])
        # A signal's first value stands in for the time before it too.
        if (unseen := np.isnan(self.history[-1])).any():
            self.history[:, unseen] = row[unseen]

    def _turnovers(self, rows: Floats) -> Floats:
        if self._volume is None:
            return np.full(len(rows), self._nominal_turnover)
        turnovers = rows[:, self._column[Role.FLOW]] * (self._step_hours / self._volume)
        if self._level.input.signal:
            turnovers /= _bounded(self._level.fill(rows))
        stagnant = 0.01 * self._step_hours / LONGEST_HOURS  # stopped water has to age, not vanish
        turnovers = np.maximum(turnovers, stagnant)
        return np.where(np.isnan(turnovers), self._nominal_turnover, turnovers)


def role_column(plant: DisinfectionPlant, values: Floats, role: Role) -> Floats:
    """Return the signal that has `role`, or NaN throughout if none has."""
    name = plant.named(role)
    return values[:, plant.signal_index(name)] if name else np.full(len(values), np.nan)


def turnovers(plant: DisinfectionPlant, values: Floats) -> Floats:
    """Return each step's inflow as a share of the volume."""
    step_hours, volume = plant.clock.step / HOUR, effective_volume(plant)
    if volume is None:
        return np.full(len(values), plant.step / residence_time(plant))
    flow = _held(plant, values, Role.FLOW, 0.0)
    fill = _bounded(_filled(plant.level.fill(values), 1.0))
    return np.maximum(flow * step_hours / (volume * fill), 0.01 * step_hours / LONGEST_HOURS)


def _bounded(fill: Floats) -> Floats:
    """Return the filled share of the volume for the twin: never empty, and full if unknown."""
    return np.maximum(np.nan_to_num(fill, nan=1.0), _LEAST_FILL)


class BatchResidenceTime:
    """The residence time distribution at the end of each of `steps`, which index `values`."""

    def __init__(self, plant: DisinfectionPlant, values: Floats, steps: Steps) -> None:
        step_hours = plant.clock.step / HOUR
        step_turnovers = turnovers(plant, values)
        # Far enough back for slow water in twice the volume.
        needed = 2 * _KEPT_TURNOVERS / float(np.quantile(step_turnovers[steps], 0.1))
        lookback = int(min(needed, LONGEST_HOURS / step_hours)) + 3
        edges = np.arange(lookback + 1)
        if lookback > _MOST_SPANS:
            growing = np.geomspace(1, lookback, _MOST_SPANS).round()
            edges = np.unique(np.append(0, growing)).astype(int)

        def means(series: Floats) -> Floats:
            total = np.cumsum(np.concatenate([np.full(lookback + 1, series[0]), series]))
            sums = -np.diff(total[steps[:, None] + lookback + 1 - edges])
            return np.asarray(sums / np.diff(edges))

        self._inlet = {
            Conditions._fields.index(role.value): means(_held(plant, values, role, default))
            for role, default in _DEFAULTS.items()
        }
        self._sun = means(_held(plant, values, Role.SUNLIGHT, 0.0))
        self._turnovers = means(step_turnovers) * np.diff(edges)
        self._span_hours = step_hours * np.diff(edges)
        self._tanks = plant.disinfection.tanks_in_series

    def at(self, size: float, inlet_sun: float) -> tuple[Floats, Floats, Floats]:
        """Return rows of `Conditions`, and their derivatives by the logarithm of each argument.

        `size` is a multiple of the plant's volume or residence time.
        """
        rtd, d_rtd = tanks_in_series_batch(self._turnovers / size, self._span_hours, self._tanks)
        rows, d_size = self._weighted_conditions(rtd), self._weighted_conditions(d_rtd)
        d_size[rows[:, _HOURS] > LONGEST_HOURS, _HOURS] = 0.0
        rows[:, _HOURS] = np.minimum(rows[:, _HOURS], LONGEST_HOURS)

        position = distance_upstream(self._turnovers / size)
        sun_weights = inlet_sun**position
        sun_weights /= np.sum(sun_weights * rtd.hours, axis=1, keepdims=True)
        rows[:, _SUNLIGHT] = np.sum(sun_weights * rtd.hours * self._sun, axis=1)
        excess = sun_weights * (self._sun - rows[:, [_SUNLIGHT]])
        d_hours = d_rtd.hours - rtd.hours * np.log(inlet_sun) * position * (position < 1)
        d_size[:, _SUNLIGHT] = np.sum(excess * d_hours, axis=1)
        d_sun = np.zeros_like(rows)
        d_sun[:, _SUNLIGHT] = np.sum(excess * rtd.hours * position, axis=1)
        return rows, d_size, d_sun

    def _weighted_conditions(self, rtd: ResidenceTimeDistribution) -> Floats:
        rows = np.zeros((len(rtd.share), len(Conditions._fields)))
        rows[:, _HOURS] = rtd.hours.sum(axis=1)
        for field, inlet in self._inlet.items():
            rows[:, field] = np.sum(rtd.share * inlet, axis=1)
        return rows


def _held(plant: DisinfectionPlant, values: Floats, role: Role, default: float) -> Floats:
    return _filled(role_column(plant, values, role), default)


def _filled(series: Floats, default: float) -> Floats:
    """Return a series with its gaps filled by a zero-order hold, or `default` if it has no value.

    The first value stands in for the time before it too.
    """
    good = np.flatnonzero(~np.isnan(series))
    if not len(good):
        return np.full(len(series), default)
    latest = np.searchsorted(good, np.arange(len(series)), side="right") - 1
    return np.asarray(series[good[np.maximum(latest, 0)]])
