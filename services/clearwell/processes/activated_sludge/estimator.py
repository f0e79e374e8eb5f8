"""Estimates the whole state of an activated-sludge plant from the few things that are measured."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from clearwell.errors import SolveError
from clearwell.estimator.virtual_sensor import Interval
from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Schedule
from clearwell.models.sludge.flowsheet import TEMPERATURES, Flowsheet, PlantState, seeded_state
from clearwell.models.sludge.steady import steady_state
from clearwell.models.sludge.steady_kalman import Observations, steady_kalman
from clearwell.plant.clock import DAY, HOUR
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.disturbances import Disturbances
from clearwell.processes.activated_sludge.ekf import ExtendedKalmanFilter, Observation
from clearwell.processes.activated_sludge.model_inputs import ModelInputs
from clearwell.processes.activated_sludge.probes import Probes
from clearwell.processes.activated_sludge.signal_map import reported_outputs
from clearwell.processes.activated_sludge.virtual_sensors import VirtualSensors
from clearwell.runtime.frames import good_values, optional
from clearwell.v1.forecast_pb2 import Estimate
from clearwell.v1.frame_pb2 import Frame

_LONGEST_GAP = 30  # days; after that the filter starts afresh
_OLDEST_SAMPLE = 10  # days
_AGEING_SD = 0.1  # of a lab value, for each root of a day since its sample was taken
_BRIDGED_STEPS, _BRIDGED_SECONDS = 6, 6 * HOUR
_DEAD_SECONDS = 4 * HOUR  # of silence; until then the filter knows more than a virtual sensor
_Z_90 = 1.645
_MODEL_SD = 0.25  # of (the value + 1); assumed, where no probe has shown how far off the model is


class SludgeEstimator:
    """Runs the extended Kalman filter on each frame's online readings and lab results."""

    checkpointed = (
        *("drive", "filter", "settings", "remembered", "used", "daily"),
        *("waited", "silent", "probes", "virtual"),
    )
    optional = ("daily", "waited", "silent", "probes", "virtual")

    def __init__(self, plant: ActivatedSludgePlant) -> None:
        self._plant, self._flowsheet = plant, plant.flowsheet
        layout = self._flowsheet.layout
        signal_map = self._signal_map = plant.signal_map()
        self._disturbances = Disturbances(layout, signal_map, plant.clock)
        self._online = [plant.signal_index(signal.name) for signal in signal_map.online]
        self._sampled = [layout.outputs[analyte.quantity] for analyte in signal_map.lab_observers]
        self._reported = reported_outputs(layout)
        self._step_days = plant.clock.step / DAY
        self._most_waited = min(_BRIDGED_STEPS, _BRIDGED_SECONDS // plant.clock.step)
        observed = [signal.quantity for signal in signal_map.observers + signal_map.lab_observers]
        self.drive = ModelInputs(plant, signal_map)
        self.probes = Probes(plant, signal_map.observers)
        self.filter = ExtendedKalmanFilter(
            self._flowsheet, self._disturbances, observed, self.probes.with_offsets
        )
        self.virtual = VirtualSensors(plant, signal_map, self._disturbances)
        self.daily = _DailyIteration(self._flowsheet, observed)
        self.settings = self._flowsheet.settings  # at the step where the filter stands
        # The settings that were expected at each step since then, none of which had a reading.
        self.waited: list[Floats] = []
        self.silent: dict[str, int] = {}  # steps since each probe had a good value
        # The predicted value of each lab analyte at each recent step, newest last.
        self.remembered = np.empty((0, len(self._sampled)))
        self.used: dict[str, int] = {}  # when each analyte's last sample was taken

    def estimate(self, frame: Frame, elapsed: int) -> Estimate:
        """Return the estimate at a frame that comes `elapsed` steps after the one before."""
        method = self._plant.estimator.method
        if method == "off":
            return Estimate(frame=frame)
        values = good_values(self._plant, frame)
        frozen = self.virtual.frozen(values)
        values[[self._plant.signal_index(name) for name in frozen]] = np.nan
        self.drive.advance(frame.step, elapsed, values, frame.lab_results)
        self._disturbances.set_measured(self.drive.measured, set(self.drive.lab))
        settings = self.drive.settings(self.drive.forecast(0))[0]
        for signal in self.probes.signals:
            is_read = not np.isnan(values[self._plant.signal_index(signal.name)])
            self.silent[signal.name] = 0 if is_read else self.silent.get(signal.name, 0) + elapsed
        steps = len(self.waited) + elapsed
        if not self.filter.state.size or steps * self._step_days > _LONGEST_GAP:
            self.filter.start(self._initial_state())
            self.virtual.blind.stop()
            steps, self.waited, self.remembered = 1, [], self.remembered[:0]
        days, is_read = steps * self._step_days, not np.isnan(values[self._online]).all()
        schedule = self._schedule(settings, steps, is_read)
        ekf, virtual, commit = copy(self.filter), {}, True
        try:
            ekf.predict(schedule, frame.time.seconds)
            self._remember_predictions(ekf, elapsed)
            online, lab = self.probes.observations(ekf, values), self._lab_observations(frame)
            if method == "paper":
                self.daily.update(ekf, settings, [*online.values(), *lab], days)
            elif method == "tracking":
                commit = is_read or bool(lab) or elapsed > 1 or steps > self._most_waited
                self.virtual.advance(ekf, schedule, frame.time.seconds, values, commit)
                virtual = self._virtual_readings() if is_read else {}
                self._correct(ekf, online, lab, virtual, days)
                self.virtual.learn(values, self.probes.drifting)
            estimate = self._message(ekf, frame, virtual)
        except (SolveError, np.linalg.LinAlgError):
            self.filter.stop()  # no estimate now, and a fresh start at the next step
            self.settings, self.waited = settings, []
            return Estimate(frame=frame)
        estimate.diagnosis.extend(self.probes.diagnose(ekf, values, days))
        for name in frozen:
            message = f"{name} has not moved, though the twin has put it higher for hours."
            estimate.diagnosis.add(name="analyser_frozen", signal=name, message=message)
        self.waited = [] if commit else [*self.waited, settings]
        if commit:
            self.filter, self.settings = ekf, settings
        return estimate

    def _schedule(self, settings: Floats, steps: int, is_read: bool) -> Schedule:
        """Return the inputs from where the filter stands, to `settings` so many `steps` later.

        Through steps with no reading the filter waits for the next one, and spreads that one's
        surprise back over them. It would otherwise miss the start of a storm.
        """
        reached = np.append(np.arange(len(self.waited) + 1), steps)
        rows = np.array([self.settings, *self.waited, settings])
        if is_read:
            rows[:-1] = np.maximum(
                rows[:-1] + np.outer(reached[:-1] / steps, rows[-1] - rows[-2]), 0
            )
            warmth = self._flowsheet.layout.settings["temperature"]
            rows[:, warmth] = np.minimum(rows[:, warmth], TEMPERATURES[1])
        return Schedule(reached * self._step_days, rows)

    def _correct(
        self,
        ekf: ExtendedKalmanFilter,
        online: dict[str, Observation],
        lab: list[Observation],
        virtual: dict[str, Interval],
        days: float,
    ) -> None:
        """Make the measurement update, in which `virtual` readings stand in for dead probes."""
        self.probes.adapt(ekf, online, days)
        observations = [*online.values(), *lab]
        for signal, output in zip(self.probes.signals, self.probes.outputs, strict=True):
            if reading := virtual.get(signal.name):
                # Its errors last for hours, so more steps an hour are no more evidence.
                sd = (reading.high - reading.low) / (2 * _Z_90) / min(24 * days, 1) ** 0.5
                sd = max(sd, signal.standard_deviation(reading.value))
                observations.append(Observation(output, reading.value - ekf.predicted(output), sd))
        if observations:
            ekf.update(observations)

    def _virtual_readings(self) -> dict[str, Interval]:
        dead = (signal.name for signal in self.probes.signals if self._is_dead(signal.name))
        return {name: reading for name in dead if (reading := self.virtual.estimate(name))}

    def _is_dead(self, probe: str) -> bool:
        fitted = self._plant.signals[probe].fitted
        return not fitted or self.silent[probe] * self._plant.clock.step > _DEAD_SECONDS

    def _initial_state(self) -> PlantState:
        try:
            return steady_state(self._flowsheet).state
        except SolveError:
            return seeded_state(self._flowsheet)

    def _remember_predictions(self, ekf: ExtendedKalmanFilter, elapsed: int) -> None:
        if self._sampled:
            most = int(_OLDEST_SAMPLE / self._step_days) + 1
            skipped = np.full((min(elapsed - 1, most), len(self._sampled)), np.nan)
            now = [ekf.predicted(output) for output in self._sampled]
            self.remembered = np.vstack([self.remembered, skipped, now])[-most:]

    def _lab_observations(self, frame: Frame) -> list[Observation]:
        """Return each new result's innovation over what was predicted when it was sampled."""
        results = {result.analyte: result for result in frame.lab_results}
        observations = []
        for column, analyte in enumerate(self._signal_map.lab_observers):
            result = results.get(analyte.name)
            if result is None or self.used.get(analyte.name) == result.sampled.seconds:
                continue
            self.used[analyte.name] = result.sampled.seconds
            age = frame.step - self._plant.clock.index(result.sampled.seconds)
            if not 0 <= age < len(self.remembered):
                continue
            measured, predicted = result.value * analyte.scale, self.remembered[-1 - age, column]
            if np.isnan(predicted) or (result.below_detection and predicted <= measured):
                continue
            ageing = _AGEING_SD * measured * (age * self._step_days) ** 0.5
            sd = float(np.hypot(analyte.standard_deviation(measured), ageing))
            observations.append(Observation(self._sampled[column], measured - predicted, sd))
        return observations

    def _message(
        self, ekf: ExtendedKalmanFilter, frame: Frame, virtual: dict[str, Interval]
    ) -> Estimate:
        reported = [self._flowsheet.layout.outputs[name] for name in self._reported]
        outputs = [*reported, *self.probes.outputs]
        values, deviations = ekf.estimates(outputs), ekf.standard_deviations(outputs)
        pairs = list(zip(values.tolist(), deviations.tolist(), strict=True))
        estimate = Estimate(
            frame=frame, model_state=ekf.state.tolist(), disturbances=ekf.values.tolist()
        )
        for name, (value, sd) in zip(self._reported, pairs, strict=False):
            estimate.states.add(name=name.replace(" ", "_"), value=value, spread=optional(sd))
        for signal, (value, sd) in zip(self.probes.signals, pairs[len(reported) :], strict=True):
            is_dead = self._is_dead(signal.name)
            reach = _Z_90 * np.hypot(sd, _MODEL_SD * (value + 1) * is_dead)
            ends = virtual.get(signal.name) or (value, max(value - reach, 0), value + reach)
            value, low, high = (end / signal.scale for end in ends)
            estimate.estimates.add(
                signal=signal.name,
                value=value,
                low=low,
                high=high,
                unmeasured=is_dead,
                scored=signal.name in virtual,
            )
        return estimate


class _DailyIteration:
    """The "paper" method: a steady-state Kalman iteration once a day, on that day's means.

    After Kageyama, "Calibration of parameters in ASM No.2 for model predictive control".
    """

    checkpointed = ("days", "steps", "settings", "expected", "readings")

    def __init__(self, flowsheet: Flowsheet, observed: list[str]) -> None:
        self._flowsheet = flowsheet
        self._outputs = sorted({flowsheet.layout.outputs[name] for name in observed})
        self._reset()

    def _reset(self) -> None:
        """Zero the sums since the last iteration."""
        self.days, self.steps = 0.0, 0
        self.settings = np.zeros(len(self._flowsheet.settings))
        self.expected = np.zeros(len(self._outputs))  # as the filter predicted them
        self.readings = np.zeros((len(self._outputs), 3))  # count, innovation and sd

    def update(
        self, ekf: ExtendedKalmanFilter, settings: Floats, observed: list[Observation], days: float
    ) -> None:
        """Take in a step of `days`. If that completes a day, replace the state of `ekf`."""
        self.days += days
        self.steps += 1
        self.settings += settings
        self.expected += [ekf.predicted(output) for output in self._outputs]
        for output, innovation, sd, _ in observed:
            self.readings[self._outputs.index(output)] += 1, innovation, sd
        if self.days < 1 - 1e-6:
            return
        flowsheet = replace(self._flowsheet, settings=self.settings / self.steps)
        survey = self._survey()
        self._reset()
        if survey.outputs:
            # With no state to be found, the model carries on uncorrected for another day.
            with suppress(SolveError, np.linalg.LinAlgError):
                ekf.state = steady_kalman(flowsheet, PlantState(ekf.state), survey).values

    def _survey(self) -> Observations:
        """Return the model's means plus the mean innovations, so one sample can stand for a day."""
        seen = np.flatnonzero(self.readings[:, 0])
        counts, innovations, deviations = self.readings[seen].T
        means = np.maximum(self.expected[seen] / self.steps + innovations / counts, 0)
        return Observations([self._outputs[index] for index in seen], means, deviations / counts)


ESTIMATOR = SludgeEstimator
