"""Estimates the whole state of an activated-sludge plant from the few things that are measured."""

import numpy as np

from clearwell.errors import SolveError
from clearwell.estimator.sludge_filter import Reading, SludgeFilter
from clearwell.estimator.sludge_paper import DailyIteration
from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Schedule, outputs_of
from clearwell.models.sludge.state import State, seeded
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.clock import DAY
from clearwell.plant.disturbances import Disturbances
from clearwell.plant.drive import Drive
from clearwell.plant.plant import Plant
from clearwell.plant.wiring import Wiring, reported
from clearwell.runtime.frames import good_values, lab_values, optional
from clearwell.v1.forecast_pb2 import Estimate, Quantity
from clearwell.v1.frame_pb2 import Frame

_LONGEST_GAP = 30  # days; after that the filter starts afresh
_OLDEST_SAMPLE = 10  # days
_AGEING = 0.1  # of a lab value, for each root of a day since its sample was taken


class SludgeEstimator:
    checkpointed = ("drive", "filter", "settings", "remembered", "used", "daily")
    optional = ("daily",)

    def __init__(self, plant: Plant) -> None:
        self._plant, self._works = plant, plant.works
        layout = self._works.layout
        wiring = self._wiring = Wiring(plant, self._works)
        self._disturbances = Disturbances(layout, wiring, plant.clock.step)
        self._columns = [list(plant.signals).index(wire.name) for wire in wiring.observers]
        self._sampled = [layout.outputs[wire.quantity] for wire in wiring.lab_observers]
        self._reported = reported(layout)
        self._step_days = plant.clock.step / DAY
        observed = [wire.quantity for wire in wiring.observers + wiring.lab_observers]
        self.drive = Drive(plant, wiring)
        self.filter = SludgeFilter(self._works, self._disturbances, observed)
        self.daily = DailyIteration(self._works, observed)
        self.settings = self._works.settings  # at the last step
        # What the lab would have found at each recent step, newest last.
        self.remembered = np.empty((0, len(self._sampled)))
        self.used: dict[str, int] = {}  # when each analyte's last sample was taken

    def estimate(self, frame: Frame, moved: int) -> Estimate:
        if self._plant.estimator.method == "off":
            return Estimate(frame=frame)
        values = good_values(self._plant, frame)
        self.drive.advance(frame.step, moved, values, lab_values(frame))
        self._disturbances.follow(self.drive.followed)
        before, self.settings = (
            self.settings,
            self.drive.settings(self._works, self.drive.expected(0))[0],
        )
        days = moved * self._step_days
        if not self.filter.state.size or days > _LONGEST_GAP:
            self.filter.start(self._first_state())
            days, self.remembered = self._step_days, self.remembered[:0]
        try:
            schedule = Schedule(np.array([0.0, days]), np.array([before, self.settings]))
            self.filter.advance(self._works, schedule, frame.time.seconds)
            self._remember(moved)
            readings = [*self._online(values), *self._laboratory(frame)]
            if self._plant.estimator.method == "paper":
                self.daily.correct(self.filter, self.settings, readings, days)
            elif readings and self._plant.estimator.method != "held":
                self.filter.correct(readings)
            return self._message(frame)
        except (SolveError, np.linalg.LinAlgError):
            self.filter.stop()  # no estimate now, and a fresh start at the next step
            return Estimate(frame=frame)

    def _first_state(self) -> State:
        try:
            return steady_state(self._works).state
        except SolveError:
            return seeded(self._works)

    def _online(self, values: Floats) -> list[Reading]:
        readings = []
        for wire, value in zip(self._wiring.observers, values[self._columns].tolist(), strict=True):
            if not np.isnan(value):
                output, value = self._works.layout.outputs[wire.quantity], value * wire.scale
                expected = self.filter.expected(output)
                spread = wire.spread((value + expected) / 2)
                readings.append(Reading(output, value - expected, spread))
        return readings

    def _remember(self, moved: int) -> None:
        if self._sampled:
            most = int(_OLDEST_SAMPLE / self._step_days) + 1
            skipped = np.full((min(moved - 1, most), len(self._sampled)), np.nan)
            now = [self.filter.expected(output) for output in self._sampled]
            self.remembered = np.vstack([self.remembered, skipped, now])[-most:]

    def _laboratory(self, frame: Frame) -> list[Reading]:
        """Set each new result beside what was expected when its sample was taken."""
        results, readings = {result.analyte: result for result in frame.lab_results}, []
        for column, wire in enumerate(self._wiring.lab_observers):
            result = results.get(wire.name)
            if result is None or self.used.get(wire.name) == result.sampled.seconds:
                continue
            self.used[wire.name] = result.sampled.seconds
            age = frame.step - self._plant.clock.index(result.sampled.seconds)
            if not 0 <= age < len(self.remembered):
                continue
            value, expected = result.value * wire.scale, self.remembered[-1 - age, column]
            if np.isnan(expected) or (result.below_detection and expected <= value):
                continue
            spread = np.hypot(wire.spread(value), _AGEING * value * (age * self._step_days) ** 0.5)
            readings.append(Reading(self._sampled[column], value - expected, float(spread)))
        return readings

    def _message(self, frame: Frame) -> Estimate:
        state, disturbances = self.filter.state, self.filter.values
        if not (np.isfinite(state).all() and np.isfinite(self.filter.covariance).all()):
            raise SolveError("the filter has lost the plant")
        factors = self._disturbances.factors(disturbances, frame.time.seconds, np.zeros(1))
        wanted = [self._works.layout.outputs[name] for name in self._reported]
        outputs = outputs_of(self._works, state[None], self.settings * factors)[0, wanted]
        return Estimate(
            frame=frame,
            states=[
                Quantity(
                    name=name.replace(" ", "_"), value=max(value, 0.0), spread=optional(spread)
                )
                for name, value, spread in zip(
                    self._reported,
                    outputs.tolist(),
                    self.filter.spreads(wanted).tolist(),
                    strict=True,
                )
            ],
            model_state=state.tolist(),
            disturbances=disturbances.tolist(),
        )
