"""Inactivation at each step, and its forecast with a 90% interval.

The forecast is the credit for the residual's path, under the flow, level, pH and temperature that
the twin expects. Its interval holds that of the residual, and is widened to the quantiles of its
own past errors, which include those of the flow.
"""

from math import copysign, log, nan
from typing import NamedTuple, Self

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant.clock import HOUR
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.sections import Measure
from clearwell.processes.disinfection.segments import in_words
from clearwell.runtime.frames import number, optional
from clearwell.safety.history import RecentValues
from clearwell.v1.control_pb2 import Inactivation, Setpoint
from clearwell.v1.forecast_pb2 import Forecast

_KEPT_ERRORS, _LEAST_ERRORS = 14 * 24, 24  # one an hour at most
_TAIL = 0.05
_FIRST_ERROR = 0.25  # the log ratio that is allowed for until enough errors are known


class InputRows(NamedTuple):
    """A forecast's inputs as rows of the plant's signals, with NaN for those it does not carry."""

    measured: Floats  # in this step
    expected: Floats  # the last known values, and then a row for each lead time
    stale: list[str]  # the signals whose last known value is too old to forecast from

    @classmethod
    def of(cls, plant: DisinfectionPlant, forecast: Forecast) -> Self:
        """Return the readings in a forecast."""
        rows = np.full((2 + len(plant.leads), len(plant.signals)), nan)
        for course in forecast.inputs.signals:
            column = plant.signal_index(course.signal)
            rows[0, column] = number(course, "measured")
            rows[1:, column] = course.expected or nan
        return cls(rows[0], rows[1:], [c.signal for c in forecast.inputs.signals if c.stale])


class InactivationForecaster:
    """One plant's forecasts of each measure, and their errors as log ratios.

    Those are kept for the next step and for the horizon, and interpolated between.
    """

    checkpointed = ("issued", "errors")

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._plant, self._series = plant, plant.series
        self._required = plant.compliance.required if plant.compliance else {}
        self._hour = max(HOUR // plant.clock.step, 1)  # in steps
        self._scored = sorted({1, plant.horizon_steps})  # lead times
        # By measure and lead time. A forecast is also by the step that it is for.
        self.issued: dict[tuple[str, int, int], float] = {}
        self.errors = {
            (measure, lead): RecentValues(_KEPT_ERRORS)
            for measure in self._series.measures
            for lead in self._scored
        }

    def forecast(self, forecast: Forecast, readings: InputRows, setpoint: Setpoint) -> None:
        """Add each measure to the setpoint, with a warning of any shortfall ahead."""
        self.issued = {key: value for key, value in self.issued.items() if key[-1] >= forecast.step}
        if forecast.stopped or not self._series.is_delivering(readings.measured):
            return
        contacts = self._series.contacts(
            np.vstack([readings.measured, *self._paths(forecast, readings)])
        )
        for measure in self._series.measures:
            amounts, complete = self._series.total(measure, contacts)
            entry = setpoint.inactivation.add(
                measure=measure, required=self._required.get(measure), measured=optional(amounts[0])
            )
            if entry.HasField("measured"):
                setpoint.figures[measure if measure != "ct" else "total_ct"] = entry.measured
            if not complete[0]:
                why = self._series.why_incomplete(measure, readings.measured)
                setpoint.notes.append(f"No credit towards {measure}: {why}.")
            elif amounts[0] > 0:
                self._score(measure, forecast.step, amounts[0])
            if len(amounts) > 1:
                self._add_path(entry, measure, forecast.step, amounts[1:].reshape(3, -1))
                self._warn(setpoint, measure, entry)

    def _score(self, measure: Measure, step: int, measured: float) -> None:
        for lead in self._scored:
            if (issued := self.issued.get((measure, lead, step), 0.0)) > 0:
                self.errors[measure, lead].add(log(measured / issued))

    def _error(self, measure: Measure, share: float) -> Floats:
        """Return a quantile of the errors at each lead time. They grow as a random walk's do."""
        known = [self.errors[measure, n].quantile(share, _LEAST_ERRORS) for n in self._scored]
        errors = np.nan_to_num(known, nan=copysign(_FIRST_ERROR, share - 0.5))
        return np.asarray(np.interp(np.sqrt(self._plant.leads), np.sqrt(self._scored), errors))

    def _paths(self, forecast: Forecast, readings: InputRows) -> list[Floats]:
        """Return the rows ahead with the residual's forecast, its low end and its high end."""
        plant = self._plant
        if not forecast.HasField("value") or plant.target in readings.stale:
            return []
        paths = np.array([readings.expected[1:]] * 3)
        paths[..., [plant.signal_index(name) for name in readings.stale]] = nan
        for path in (p for p in forecast.paths if p.signal not in readings.stale):
            points = [(point.value, point.low, point.high) for point in path.points]
            paths[..., plant.signal_index(path.signal)] = np.transpose(points)
        return list(paths)

    def _add_path(self, entry: Inactivation, measure: Measure, step: int, earned: Floats) -> None:
        plant, values = self._plant, earned[0]
        if np.isnan(values).any():
            return
        lows = np.fmin(np.fmin.reduce(earned), values * np.exp(self._error(measure, _TAIL)))
        highs = np.fmax(np.fmax.reduce(earned), values * np.exp(self._error(measure, 1 - _TAIL)))
        for lead, value, low, high in zip(plant.leads, values, lows, highs, strict=True):
            time = {"seconds": plant.clock.end(step + lead)}
            entry.forecast.add(time=time, value=value, low=low, high=high)
            if lead in self._scored and (step + lead) % self._hour == 0:
                self.issued[measure, lead, step + lead] = float(value)

    def _warn(self, setpoint: Setpoint, measure: Measure, entry: Inactivation) -> None:
        """Warn of the first shortfall. It is likely if the forecast is short, and else possible."""
        likely = [point for point in entry.forecast if point.value < entry.required]
        short = likely or [point for point in entry.forecast if point.low < entry.required]
        if not short:
            return
        setpoint.warnings.append(
            f"{'Likely' if likely else 'Possibly'} short of {in_words(measure, entry.required)} "
            f"from {self._plant.clock.local(short[0].time.seconds):%Y-%m-%d %H:%M}: "
            f"it may fall to {in_words(measure, min(point.low for point in short))}."
        )
        if likely:
            name, signal = "forecast_low_inactivation", self._plant.target
            setpoint.conditions.add(name=name, signal=signal, message=setpoint.warnings[-1])
