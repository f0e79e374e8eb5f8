"""An activated-sludge plant and its measurements, as a steady or a dynamic problem to fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from clearwell.calibrator.fit import UnfitError
from clearwell.calibrator.problem import PRIOR_LOG_SD, Mask, Measurements, Unknown
from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.models.sludge import influent
from clearwell.models.sludge.dynamic import Schedule, forward_sensitivities, simulate
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.layout import INFLUENT, Layout
from clearwell.models.sludge.steady import SteadyState, steady_state
from clearwell.processes.activated_sludge.signal_map import SERVICE_TOLERANCE, Series, drivable

# The parameters that Kageyama fits, under the names of each model.
_DEFAULT_PARAMETERS = ("mu_AUT", "mu_A", "K_h", "k_h", "k_H", "q_fe", "Y_PO4")
_BOUNDS_FACTOR = 4.0  # either way, for a value that has no bounds of its own
_MOST_ALPHA = 1.5
_MEANINGS = {"kla": "oxygen transfer coefficient", "alpha": "oxygen transfer, of clean water's"}
_NOISE_FLOOR = 0.03  # g/m3; about what a field instrument can tell from nothing
_LEAST_DAYS, _RUN_IN_DAYS = 3.0, 0.5
_SETTLING_DAYS = 6.0
_HELD_OUT = 0.3
_MOST_FOLDS = 7
_DIFFERENCE_FACTOR = 1.02  # large enough that the solver's tolerance does not show in a difference
_HARMONICS = 3
_WAVE_SD = 0.15  # the prior's standard deviation of each wave, in the logarithm of the strength
_ROWS_PER_DAY = 96  # of a dynamic run


def sludge_problem(
    flowsheet: Flowsheet,
    series: Sequence[Series],
    names: Sequence[str] = (),
    data: Literal["auto", "steady", "dynamic"] = "auto",
    swing: float = 0.0,
) -> "SteadyProblem | DynamicProblem":
    """Return the problem of fitting the parameters `names`, or the default ones, to `series`.

    Settings and the influent among `series` drive the model. `swing` is that of the daily load
    which is assumed behind the means of timed measurements.
    """
    series = [s for s in series if len(s.values)]
    drivers = [s for s in series if s.quantity in drivable(flowsheet.layout)]
    observed = [s for s in series if s.quantity not in drivable(flowsheet.layout)]
    if not observed:
        raise UnfitError(
            "nothing was measured in a tank or the effluent, so there is nothing to fit to; "
            "ammonium, nitrate, oxygen and solids are the most useful"
        )
    driven = influent.split(flowsheet, {s.quantity: _mean(s, drivers) for s in drivers})
    mean = flowsheet.changed({name: float(np.asarray(value)) for name, value in driven.items()})
    unknowns = unknowns_of(flowsheet, names, fixed=list(driven))
    timed = [s.days for s in observed if s.days is not None and len(s.days) > 1]
    span = max((days[-1] - days[0] for days in timed), default=0.0)
    frequent = any(_resolves_a_day(s) for s in observed)
    if data == "steady" or (data == "auto" and not (frequent and span >= _LEAST_DAYS)):
        if swing and timed:
            return DailyMeansProblem(mean, observed, unknowns, swing)
        return SteadyProblem(mean, observed, unknowns)
    if span < _LEAST_DAYS or any(s.days is None for s in observed):
        raise UnfitError(
            f"a dynamic fit takes {_LEAST_DAYS:g} days of timed measurements, not {span:.1f}"
        )
    # The sludge is that of weeks of wasting, which a pause or a burst in the record does not show.
    waste = flowsheet.layout.streams[1].setting
    if waste in driven and not 0.5 * flowsheet[waste] <= mean[waste] <= 2 * flowsheet[waste]:
        mean = mean.changed({waste: flowsheet[waste]})
    return DynamicProblem(mean, drivers, observed, unknowns)


def _resolves_a_day(series: Series) -> bool:
    """Return whether it is sampled often enough to show the daily pattern."""
    days = series.days
    return days is not None and len(days) > 1 and bool(np.median(np.diff(days)) <= 0.25)


def _mean(series: Series, drivers: Sequence[Series]) -> float:
    """Return a driver's mean. The influent's strength is weighted by flow, to keep the load."""
    flow = next((d for d in drivers if d.quantity == "influent Q" and d.values.all()), None)
    is_strength = flow is not series and series.quantity.startswith("influent ")
    weighted = is_strength and _resolves_a_day(series)
    if not weighted or flow is None or flow.days is None or series.days is None:
        return float(series.values.mean())
    return float(np.average(series.values, weights=np.interp(series.days, flow.days, flow.values)))


def aeration_unknowns(flowsheet: Flowsheet, measured: list[str]) -> list[str]:
    """Return what decides the oxygen transfer in each tank whose air no loop moves."""
    layout = flowsheet.layout
    aerated = [
        tank
        for tank in layout.tanks
        if (air := f"{tank} {layout.air}") in drivable(layout) and flowsheet[air] > 0
    ]
    names = [f"{tank} {'alpha' if layout.diffusers else 'kla'}" for tank in aerated]
    return [name for name in names if name not in measured]


def unknowns_of(flowsheet: Flowsheet, names: Sequence[str], fixed: list[str]) -> list[Unknown]:
    """Return the values to fit, with their priors and bounds. Those in `fixed` are measured."""
    layout = flowsheet.layout
    if not names:
        names = aeration_unknowns(flowsheet, fixed)
        names += [n for n in _DEFAULT_PARAMETERS if n in layout.constants and flowsheet[n] > 0]
    flowsheet.directions(list(names))  # refuses a name that it does not know
    unknowns = []
    for name in dict.fromkeys(names):
        if name in fixed:
            raise InputError(f"{name} is measured, so it cannot be fitted")
        if name in layout.local or not flowsheet[name] > 0:
            problem = "differs between tanks" if name in layout.local else "is not above zero"
            raise InputError(f"{name} {problem} in the plant file, so it cannot be fitted")
        prior, described = flowsheet[name], flowsheet.described(name)
        if described is None or name in ("settler area", "settler height"):
            unit = layout.setting_units.get(name, described.unit if described else "")
            meaning = _MEANINGS.get(name.rpartition(" ")[2], "")
            most = _MOST_ALPHA if name.endswith(" alpha") else np.inf
            bounds = prior / _BOUNDS_FACTOR, max(min(prior * _BOUNDS_FACTOR, most), prior)
            unknowns.append(Unknown(name, prior, bounds, unit, meaning))
            continue
        low, high = described.bounds
        if not low <= prior <= high:
            raise InputError(f"{name} is {prior:g}, outside its range of {low:.3g} to {high:.3g}")
        bounds = low or prior / _BOUNDS_FACTOR, high
        # No wider than its range allows: a yield is known better than a rate.
        sd = min(PRIOR_LOG_SD, float(np.log(high / bounds[0])) / 3.3)
        unknowns.append(Unknown(name, prior, bounds, described.unit, described.meaning, sd))
    if not unknowns:
        raise InputError("name the values to fit in calibration.fit")
    return unknowns


def _measurements(observed: Sequence[Series]) -> Measurements:
    counts = [len(s.values) for s in observed]
    days = [np.full(len(s.values), np.nan) if s.days is None else s.days for s in observed]
    return Measurements(
        series=np.repeat([s.quantity for s in observed], counts),
        values=np.concatenate([s.values for s in observed]),
        days=np.concatenate(days),
        accuracy=np.repeat([s.accuracy for s in observed], counts),
        floor=np.full(sum(counts), _NOISE_FLOOR),
    )


class _FromSteadyState:
    """A problem whose predictions begin with a steady state, the last of which is cached."""

    def __init__(self, flowsheet: Flowsheet, unknowns: list[Unknown], data: Measurements) -> None:
        self.flowsheet, self.data = flowsheet, data
        self.unknowns: Sequence[Unknown] = unknowns
        self._names = [unknown.name for unknown in unknowns]
        self._outputs = np.array([flowsheet.layout.outputs[name] for name in data.series])
        self._last: tuple[bytes, SteadyState] | None = None

    def _steady(self, values: Floats) -> SteadyState:
        # A search asks for the Jacobian where it has just asked for the predictions.
        if self._last is None or self._last[0] != values.tobytes():
            flowsheet = self.flowsheet.changed(dict(zip(self._names, values.tolist(), strict=True)))
            guess = self._last[1].state if self._last else None
            self._last = values.tobytes(), steady_state(flowsheet, guess)
        return self._last[1]


class SteadyProblem(_FromSteadyState):
    """A fit of the steady state to each series' mean, cross-validated by place."""

    starts = 4

    def __init__(
        self, flowsheet: Flowsheet, observed: Sequence[Series], unknowns: list[Unknown]
    ) -> None:
        means = [s._replace(values=s.values.mean(keepdims=True), days=None) for s in observed]
        samples = np.array([len(s.values) for s in observed], float)
        super().__init__(flowsheet, unknowns, replace(_measurements(means), samples=samples))
        _, places = np.unique([s.quantity.partition(" ")[0] for s in means], return_inverse=True)
        groups = (places if places.max() >= 2 else np.arange(len(means))) % _MOST_FOLDS
        self.folds: Sequence[Mask] = [groups == group for group in range(groups.max() + 1)]

    def predict(self, values: Floats) -> Floats:
        """Return the prediction of each measurement, with the unknowns at `values`."""
        return np.asarray(self._steady(values).outputs[self._outputs])

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the predictions, and their Jacobian by the unknowns."""
        steady = self._steady(values)
        return steady.outputs[self._outputs], steady.sensitivities(self._names).outputs.T[
            self._outputs
        ]


class DailyMeansProblem(SteadyProblem):
    """A steady fit to means over whole days, corrected for an assumed daily load.

    Under a daily load the means are not the steady state: ammonia is higher. The size of that
    effect is a further unknown.
    """

    def __init__(
        self,
        flowsheet: Flowsheet,
        observed: Sequence[Series],
        unknowns: list[Unknown],
        swing: float,
    ) -> None:
        super().__init__(flowsheet, observed, unknowns)
        steady = steady_state(flowsheet)
        schedule = influent.diurnal(flowsheet, _SETTLING_DAYS, swing)
        run = simulate(flowsheet, steady.state, schedule, SERVICE_TOLERANCE)
        last_day = run.outputs[-_ROWS_PER_DAY:].mean(axis=0)
        levels = np.array([last_day, steady.outputs])[:, self._outputs]
        self._effect = np.subtract(*np.log(np.maximum(levels, 0) + _NOISE_FLOOR))
        size = Unknown("daily swing", 1.0, (0.02, 4.0), "", "", log_sd=0.8, nuisance=True)
        self.unknowns = [*unknowns, size]

    def predict(self, values: Floats) -> Floats:
        return np.asarray(super().predict(values[:-1]) * np.exp(values[-1] * self._effect))

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        steady, jacobian = super().linearised(values[:-1])
        factors = np.exp(values[-1] * self._effect)
        jacobian = np.column_stack([jacobian, steady * self._effect])
        return steady * factors, jacobian * factors[:, None]


class DynamicProblem(_FromSteadyState):
    """A fit of one run, from the steady state under the mean inputs, to time series.

    The end of the record is held out, to validate it.
    """

    starts = 2

    def __init__(
        self,
        flowsheet: Flowsheet,
        drivers: Sequence[Series],
        observed: Sequence[Series],
        unknowns: list[Unknown],
    ) -> None:
        spans = np.array([s.days[[0, -1]] for s in observed if s.days is not None])
        first, last = spans[:, 0].min(), spans[:, 1].max()
        # The run starts from a state that the plant was never quite in, and must forget it.
        kept = [(s, s.days >= first + _RUN_IN_DAYS) for s in observed if s.days is not None]
        later = [
            s._replace(values=s.values[k], days=np.asarray(s.days)[k] - first) for s, k in kept
        ]
        super().__init__(flowsheet, unknowns, _measurements(later))
        self.folds: Sequence[Mask] = [self.data.days > (1 - _HELD_OUT) * (last - first)]
        self._days = np.arange(np.ceil((last - first) * _ROWS_PER_DAY - 1e-6) + 1) / _ROWS_PER_DAY
        self._columns = {
            s.quantity: _resampled(self._days, s.days - first, s.values, s.quantity)
            for s in drivers
            if s.days is not None
        }
        self._distinct_outputs, self._column = np.unique(self._outputs, return_inverse=True)
        slow = [s.quantity for s in drivers if not _resolves_a_day(s)]
        followed = {name: column for name, column in self._columns.items() if name not in slow}
        measured = influent.scheduled(flowsheet, self._days, followed)
        self._strength = _DailyStrength(flowsheet.layout, measured)
        self.unknowns = [*unknowns, *self._strength.unknowns]

    def predict(self, values: Floats) -> Floats:
        """Return the prediction of each measurement, with the unknowns at `values`."""
        steady, schedule = self._start(values)
        run = simulate(steady.flowsheet, steady.state, schedule, SERVICE_TOLERANCE)
        return self._at_measurements(run.outputs[1:, self._distinct_outputs])

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the predictions, and their Jacobian by forward sensitivities."""
        steady, schedule = self._start(values)
        outputs, sensitivities = forward_sensitivities(
            steady.flowsheet,
            steady.state,
            steady.sensitivities(self._names).states,
            schedule,
            self._names,
            self._distinct_outputs.tolist(),
            SERVICE_TOLERANCE,
        )
        predicted = self._at_measurements(outputs)
        columns = list(self._at_measurements(sensitivities))
        # Exact sensitivities are only to constants, so the daily waves take finite differences.
        for wave in range(len(self._names), len(values)):
            perturbed = values.copy()
            perturbed[wave] *= _DIFFERENCE_FACTOR
            columns.append((self.predict(perturbed) - predicted) / (perturbed - values)[wave])
        return predicted, np.column_stack(columns)

    def _start(self, values: Floats) -> tuple[SteadyState, Schedule]:
        parameters, waves = np.split(values, [len(self._names)])
        steady = self._steady(parameters)
        schedule = influent.scheduled(steady.flowsheet, self._days, self._columns)
        return steady, self._strength.applied(schedule, waves)

    def _at_measurements(self, rows: Floats) -> Floats:
        """Interpolate `rows`, whose last two axes are the run's later rows and the outputs."""
        position = self.data.days * _ROWS_PER_DAY - 1
        row = np.minimum(position.astype(int), len(self._days) - 3)
        before, after = rows[..., row, self._column], rows[..., row + 1, self._column]
        return np.asarray(before + (position - row) * (after - before))


class _DailyStrength:
    """Daily pattern of influent strength, fitted so that it is not mistaken for kinetics.

    It is one pattern, in all that `measured` holds constant and that is not the tap water's.
    """

    def __init__(self, layout: Layout, measured: Schedule) -> None:
        sewage = [layout.settings[name] for name in influent.sewage(layout.model)]
        highest, lowest = measured.rows.max(axis=0), measured.rows.min(axis=0)
        self._columns = [c for c in sewage if 0 < highest[c] <= lowest[c] * (1 + 1e-9)]
        cycles = np.arange(1, _HARMONICS + 1 if self._columns else 1)
        angles = 2 * np.pi * np.outer(measured.days, cycles)
        self._waves = np.hstack([np.cos(angles), np.sin(angles)])
        self._flow = measured.rows[:, layout.settings[f"{INFLUENT} Q"]]
        self.unknowns = [
            Unknown(f"daily wave {number + 1}", 1.0, (0.5, 2.0), "-", "", _WAVE_SD, nuisance=True)
            for number in range(self._waves.shape[1])
        ]

    def applied(self, schedule: Schedule, values: Floats) -> Schedule:
        """Return `schedule` with the pattern of these wave `values`, at the same mean load."""
        factors = np.exp(self._waves @ np.log(values))
        rows = schedule.rows.copy()
        rows[:, self._columns] *= (factors / np.average(factors, weights=self._flow))[:, None]
        return Schedule(schedule.days, rows)


def _resampled(grid: Floats, days: Floats, values: Floats, quantity: str) -> Floats:
    """Average fast readings onto the grid. Bridge a long gap in the influent by its usual day."""
    slots = np.round(days * _ROWS_PER_DAY).astype(int)
    inside = (slots >= 0) & (slots < len(grid))
    counts = np.bincount(slots[inside], minlength=len(grid))
    means = np.bincount(slots[inside], values[inside], len(grid)) / np.maximum(counts, 1)
    filled = np.where(counts > 1, means, np.interp(grid, days, values))
    if quantity.startswith(f"{INFLUENT} ") and len(days) > 1 and np.median(np.diff(days)) <= 0.125:
        after = np.clip(np.searchsorted(days, grid), 1, len(days) - 1)
        lost = np.minimum(abs(days[after] - grid), abs(grid - days[after - 1])) > 0.125
        slot = np.arange(len(grid)) % _ROWS_PER_DAY
        seen = np.bincount(slot[~lost], minlength=_ROWS_PER_DAY)
        pattern = np.bincount(slot[~lost], filled[~lost], _ROWS_PER_DAY) / np.maximum(seen, 1)
        filled = np.where(lost & (seen[slot] > 0), pattern[slot], filled)
    return np.maximum(filled, 0.0)
