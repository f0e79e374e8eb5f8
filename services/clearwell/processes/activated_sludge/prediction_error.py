"""Calibration on long, gappy records, by the prediction-error method.

One simulation cannot follow months of a real plant: its load is not measured, and its own control
loops tie the air to the errors. So the Kalman filter runs through the records, and the parameters
are those with which it best predicts each next reading. Only the next: further ahead, the measured
air would already have answered the error, and the fit would find that air does no good. The
gradient is that of a filter whose gain is held. See Ljung (1999), "System Identification", chapters
7 and 13.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clearwell.calibrator.fit import STAGES, UnfitError, fit
from clearwell.calibrator.method import CalibrationData
from clearwell.calibrator.problem import Mask, Measurements, Unknown
from clearwell.calibrator.result import Calibration
from clearwell.errors import SolveError
from clearwell.estimator import kalman
from clearwell.models.arrays import Floats
from clearwell.models.sludge import programs
from clearwell.models.sludge.dynamic import Schedule
from clearwell.models.sludge.programs import Point
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.clock import DAY, HOUR
from clearwell.processes.activated_sludge.calibration_problems import aeration_unknowns, unknowns_of
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.disturbances import Disturbances
from clearwell.processes.activated_sludge.ekf import ExtendedKalmanFilter, Observation
from clearwell.processes.activated_sludge.model_inputs import ModelInputs
from clearwell.processes.activated_sludge.probes import Probes

_LEAST_DAYS, _RUN_IN_DAYS = 14.0, 3.0
_HELD_OUT = 0.3
# The weight of the probes beside the first target's. No model fits all of a real plant, and oxygen,
# which follows the air within minutes, would otherwise decide every parameter.
_OTHER_PROBES = 0.06
_PASSES = 5  # through the records, each followed by a fit of the linearised filter
_LARGEST_MOVE, _SETTLED = 0.5, 0.05  # of a parameter's logarithm, from one pass to the next
# The growth of nitrifiers, how oxygen and ammonium limit them and oxygen the denitrifiers, and
# hydrolysis, under the names of each model.
_KINETICS = (
    *("mu_A", "K_OA", "K_NH", "K_OH", "k_h"),
    *("mu_AUT", "K_O2_AUT", "K_NH4_AUT", "K_O2_H", "K_h"),
    *("K_A_O2", "K_A_NH4", "K_O2", "k_H"),
)


class _SensitivityFilter(ExtendedKalmanFilter):
    """A filter that also carries the derivatives of its estimate by the logarithms of `names`."""

    def differentiate(self, names: list[str]) -> None:
        """Begin the derivatives, at zero, after a start."""
        self._constants, self._in_settings = self._flowsheet.directions(names)
        self._constants *= self._flowsheet.constants
        self._by_names = np.zeros((len(self.covariance), len(names)))

    def gradient(self, observations: list[Observation]) -> Floats:
        """Return the derivatives of what was predicted for `observations`, with a row for each."""
        outputs = [observation.output for observation in observations]
        return np.asarray(self._rows(observations) @ self._by_names + self._direct[outputs])

    def update(self, observations: list[Observation]) -> Floats:
        gain = super().update(observations)
        self._by_names = self._by_names - gain @ self.gradient(observations)
        return gain

    def _linearise(self, settings: Floats, seconds: float, days: float) -> Floats:
        jacobian = super()._linearise(settings, seconds, days)
        size, count = self._by_names.shape
        directions = Point(
            np.zeros((count, len(self.state))), self._constants, self._in_settings * settings
        )
        rates, outputs = programs.parameter_tangents(
            self._flowsheet.layout, self._point, directions
        )
        self._direct = outputs.T
        # The parameters are further states, which never change.
        augmented = np.pad(jacobian, (0, count))
        augmented[: len(self._tracked), size:] = rates[:, self._tracked].T
        transition = kalman.transition_matrix(augmented, days)[:size]
        self._by_names = transition @ np.vstack([self._by_names, np.eye(count)])
        return jacobian


class _Step(NamedTuple):
    """A step with readings, and the model's inputs then."""

    row: int
    seconds: int
    values: Floats
    settings: Floats
    online: set[str]
    sampled: set[str]


class _Records:
    """A plant's records as the filter meets them, and the measurements that are to be predicted."""

    def __init__(self, plant: ActivatedSludgePlant, data: CalibrationData) -> None:
        self._plant, self._signal_map = plant, plant.signal_map()
        self.probes = Probes(plant, self._signal_map.observers)
        self.steps = list(self._steps(data))
        rows = np.array([step.row for step in self.steps], int)
        days = rows * plant.clock.step / DAY
        columns = [plant.signal_index(signal.name) for signal in self.probes.signals]
        readings = (data.values[rows][:, columns] * [s.scale for s in self.probes.signals]).T
        self._readings = readings
        self.scored = ~np.isnan(readings) & (days >= days[:1] + _RUN_IN_DAYS)  # by probe and step
        probes, steps = np.nonzero(self.scored)
        if not len(steps) or np.ptp(days[steps]) < _LEAST_DAYS - _RUN_IN_DAYS:
            raise UnfitError(
                f"a filtered fit takes {_LEAST_DAYS:g} days of a probe in a tank or the effluent"
            )
        accuracy = np.array([signal.accuracy for signal in self.probes.signals])[probes]
        series = np.array([signal.quantity for signal in self.probes.signals])[probes]
        # As in the filter, no instrument is exact near zero.
        scored = Measurements(series, readings[self.scored], days[steps], accuracy, accuracy)
        is_target = series == self._signal_map.target
        others = _OTHER_PROBES if is_target.any() else 1.0
        self.data = replace(scored, importance=np.where(is_target, 1.0, others))
        self.held_out = days[steps] > np.quantile(days[steps], 1 - _HELD_OUT)

    def _steps(self, data: CalibrationData) -> Iterator[_Step]:
        """Yield the steps that have a reading: the first in each quarter of an hour, for speed."""
        plant, drive = self._plant, ModelInputs(self._plant, self._signal_map)
        online = [plant.signal_index(signal.name) for signal in self._signal_map.online]
        waiting, last = sorted(data.lab, key=lambda r: -r.reported.seconds), -np.inf
        for row, values in enumerate(data.values):
            seconds, reported = plant.clock.end(data.first_step + row), []
            while waiting and waiting[-1].reported.seconds <= seconds:
                reported.append(waiting.pop())
            drive.advance(data.first_step + row, 1, values, reported)
            if seconds >= last + HOUR / 4 and not np.isnan(values[online]).all():
                last, settings = seconds, drive.settings(drive.forecast(0))[0]
                yield _Step(row, seconds, values, settings, drive.measured, set(drive.lab))

    def filtered(self, changes: Mapping[str, float]) -> tuple[Floats, Floats]:
        """Return each measurement's prediction, and its derivatives by the log of `changes`."""
        plant, signals, stated = self._plant, self.probes.signals, self._plant.flowsheet
        flowsheet = stated.changed(changes)
        fitted = np.asarray(flowsheet.directions(list(changes))[1].any(axis=0))
        disturbances = Disturbances(flowsheet.layout, self._signal_map, plant.clock)
        disturbances.leave_to_a_fit(fitted)
        observed = [signal.quantity for signal in signals]
        ekf = _SensitivityFilter(flowsheet, disturbances, observed, self.probes.with_offsets)
        ekf.start(steady_state(flowsheet).state)
        ekf.differentiate(list(changes))
        predicted = self._readings.copy()  # as it stays for a reading at the top of its range
        gradients = np.zeros((*self.scored.shape, len(changes)))
        for index, (before, step) in enumerate(pairwise(self.steps), 1):
            disturbances.set_measured(step.online, step.sampled)
            days = (step.seconds - before.seconds) / DAY
            rows = np.where(fitted, flowsheet.settings, [before.settings, step.settings])
            ekf.predict(Schedule(np.array([0.0, days]), rows), step.seconds)
            found = self.probes.observations(ekf, step.values)
            for probe, signal in enumerate(signals):
                if observation := found.get(signal.name):
                    predicted[probe, index] -= observation.innovation
                    gradients[probe, index] = ekf.gradient([observation])[0]
            if found:
                self.probes.adapt(ekf, found, days)
                ekf.update(list(found.values()))
        if not np.isfinite(gradients).all():
            raise SolveError("the filter lost the plant; check the units of the flows and the air")
        return predicted[self.scored], gradients[self.scored]


class _Linearised:
    """The filter's predictions as a `Problem`, linear in the logarithms around one pass."""

    starts = 1

    def __init__(self, records: _Records, unknowns: Sequence[Unknown], around: Floats) -> None:
        self.unknowns, self.data, self._around = unknowns, records.data, around
        self.folds: Sequence[Mask] = [records.held_out]
        changes = {u.name: value for u, value in zip(unknowns, around.tolist(), strict=True)}
        self.predicted, self._gradients = records.filtered(changes)

    def predict(self, values: Floats) -> Floats:
        """Return the prediction of each measurement, with the unknowns at `values`."""
        return np.asarray(self.predicted + self._gradients @ np.log(values / self._around))

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the predictions, and their Jacobian by the unknowns."""
        return self.predict(values), self._gradients / values


def filtered_calibration(
    plant: ActivatedSludgePlant,
    data: CalibrationData,
    in_use: Mapping[str, float] | None,
    on_stage: Callable[[], None],
) -> Calibration:
    """Fit the plant to all but the end of `data`, and validate on that end."""
    records, flowsheet = _Records(plant, data), plant.flowsheet
    signal_map = plant.signal_map()
    measured = [signal.quantity for signal in signal_map.drivers + signal_map.lab_drivers]
    usual = [name for name in _KINETICS if name in flowsheet.layout.constants]
    names = plant.calibration.fit or [*usual, *aeration_unknowns(flowsheet, measured)]
    unknowns = unknowns_of(flowsheet, names, measured)
    values = np.array([(in_use or {}).get(u.name, u.prior) for u in unknowns])
    problem = _Linearised(records, unknowns, values)
    before = problem.predicted
    for number in range(1, _PASSES + 1):
        result = fit(problem)
        moves = np.log(np.array(list(result.values.values())) / values)
        is_last = number == _PASSES or np.abs(moves).max() < _SETTLED
        largest = np.inf if is_last else _LARGEST_MOVE
        values = values * np.exp(np.clip(moves, -largest, largest))
        # The last pass is at the result itself, so that what is validated is the filter.
        problem = _Linearised(records, unknowns, values)
        if number < STAGES:
            on_stage()
        if is_last:
            break
    for _ in range(min(number, STAGES - 1), STAGES):
        on_stage()
    after = problem.predicted
    unseen = np.where(records.held_out, after, np.nan)
    # What the filter cannot follow biases the fit by more than its noise, so intervals would lie.
    parameters = [parameter._replace(interval=None) for parameter in result.parameters]
    return replace(
        result, parameters=parameters, before=before, after=after, cross_validated=unseen
    )
