"""What drives an activated-sludge plant's model: its measured influent and settings."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.sewer import DryWeatherForecast, Runoff, dilution, dry_sewer
from clearwell.models.sludge.flowsheet import TEMPERATURES, Flowsheet
from clearwell.models.sludge.influent import scheduled, sewage
from clearwell.models.sludge.kinetics import total
from clearwell.models.sludge.layout import INFLUENT
from clearwell.plant.clock import HOUR
from clearwell.plant.tables import censored_value
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.disturbances import is_weekend
from clearwell.processes.activated_sludge.signal_map import SignalMap
from clearwell.v1.inputs_pb2 import LabResult

_MEMORY_HOURS = 0.25  # over which today's influent is compared with its daily pattern
_FADE_HOURS = 12.0  # for which the difference is expected to last
_LOST_DAYS = 3  # of silence, after which the lab or the plant file knows the influent better
_STOPPED = 0.02  # of the mean flow
_BRIDGED_HOURS = 6  # a gap in the flow up to this long is afterwards taken as a straight line
_DILUTED = ("COD", "TSS", "TKN", "NH4-N", "PO4-P")
_LAB_RESULTS, _LAB_FACTOR = 4, 2.0  # in the running mean; the most that one counts as, times that
_LAB_DAYS = 14  # for which the dilution is remembered, until a sample's result comes
_SCALED = (" Q", "COD", "TSS", "TKN", "NH4-N", "kla", "airflow")
PLAUSIBLE_FACTOR = 20  # times the plant file's value; more is a wrong unit or a typing error

Outlook = Sequence[tuple[str, int, float]]  # each a signal, the steps ahead and its value


def plausible_ranges(flowsheet: Flowsheet, signal_map: SignalMap) -> Floats:
    """Return the least and the most plausible value of each driving signal, in a frame's unit.

    Below the least, the plant has stopped.
    """
    model = flowsheet.layout.model
    stated = {
        f"{INFLUENT} {name}": total(flowsheet.influent, weights)
        for name, weights in model.measures(flowsheet.parameters).items()
    } | dict(zip(flowsheet.layout.settings, flowsheet.settings.tolist(), strict=True))
    bounds = []
    for signal in signal_map.drivers:
        value = stated[signal.quantity] / signal.scale
        # A setting that the file has at or near zero gives no scale.
        gives_scale = value > 1 and signal.quantity.endswith(_SCALED)
        least = _STOPPED * value if signal.quantity == f"{INFLUENT} Q" else 0.0
        bounds.append((least, PLAUSIBLE_FACTOR * value if gives_scale else np.inf))
    return np.array(bounds).reshape(-1, 2)


class ModelInputs:
    """The model's inputs, with gaps filled and forecast.

    The influent follows its dry-weather pattern, with the runoff and the dilution that rain brings.
    A setting has a zero-order hold. Where no instrument gives the sewage's strength, it is the mean
    of recent lab results, or else the plant file's.
    """

    checkpointed = (
        *("step", "held", "silent", "daily", "lab"),
        *("samples", "sewer", "metered", "strengths", "runoff"),
    )
    optional = ("samples", "sewer", "metered", "strengths", "runoff")

    def __init__(self, plant: ActivatedSludgePlant, signal_map: SignalMap) -> None:
        self._flowsheet, self._signal_map, self._clock = plant.flowsheet, signal_map, plant.clock
        layout, quantities = plant.flowsheet.layout, [s.quantity for s in signal_map.drivers]
        self._columns = [plant.signal_index(signal.name) for signal in signal_map.drivers]
        step_hours = self._step_hours = plant.clock.step / HOUR
        self._lost_steps = max(round(24 * _LOST_DAYS / step_hours), _LOST_DAYS)
        self._is_influent = np.array([q.startswith(f"{INFLUENT} ") for q in quantities], bool)
        self._least, self._most = plausible_ranges(plant.flowsheet, signal_map).T
        self._sewage = [layout.settings[name] for name in sewage(layout.model)]
        self._diluted = {*sewage(layout.model), *(f"{INFLUENT} {name}" for name in _DILUTED)}
        self._retention = plant.sludge.sewer.retention.total_seconds() / HOUR
        self._gauge = plant.sludge.sewer.rain
        self._gauge_column = plant.signal_index(self._gauge) if self._gauge else None
        self.step = 0
        self.held = np.full(len(quantities), np.nan)  # each one's last good value
        self.silent = np.zeros(len(self.held), np.int64)  # steps since each had a good value
        self.daily = {
            index: DryWeatherForecast(step_hours, _MEMORY_HOURS, _FADE_HOURS)
            for index in np.flatnonzero(self._is_influent).tolist()
            if step_hours < 24
        }
        self._flow = next((i for i in self.daily if quantities[i] == f"{INFLUENT} Q"), None)
        self.lab: dict[str, float] = {}  # the mean of recent results in dry weather, by quantity
        self.samples: dict[str, tuple[int, int]] = {}  # the last one's time, and their count
        self.sewer = self.metered = dry_sewer()  # now, and when the flow was last measured
        self.strengths: dict[int, tuple[float, float]] = {}  # sums of load and flow, by day
        self.runoff = Runoff(step_hours)

    @property
    def _lost(self) -> NDArray[np.bool_]:
        """Which signals of the influent have been silent for too long to be forecast."""
        quiet = (self.silent > self._lost_steps) | np.isnan(self.held)
        return np.asarray(self._is_influent & quiet)

    @property
    def measured(self) -> set[str]:
        """The quantities that a working instrument gives."""
        pairs = zip(self._signal_map.drivers, self._lost, strict=True)
        return {signal.quantity for signal, lost in pairs if not lost}

    def advance(self, step: int, elapsed: int, values: Floats, lab: Iterable[LabResult]) -> None:
        """Take a step's good values, in the order of the plant's signals, and its lab results."""
        readings = values[self._columns]
        missing = np.isnan(readings) | (readings > self._most)
        before, gaps = self.held, self.silent + elapsed
        self.step = step
        self.held = np.where(missing, self.held, readings)
        self.silent = np.where(missing, gaps, 0)
        if self._gauge_column is not None:
            self.runoff.advance(values[self._gauge_column], elapsed)
        if (flow := self._flow) is not None:
            self._advance_sewer(flow, before[flow], int(gaps[flow]), elapsed)
        weekend = bool(self._weekends(np.zeros(1, np.int64))[0])
        for index, daily in self.daily.items():
            # A stop, or a meter that has dropped out, says nothing of the day's course.
            if not missing[index] and readings[index] >= self._least[index]:
                daily.learn_on(step, weekend, self._in_dry_weather(index, readings[index]))
        for result in lab:
            self._take_result(result)

    def forecast(self, steps: int, outlook: Outlook = ()) -> Floats:
        """Return each driving signal, by column, now and for `steps` more; NaN if not known."""
        ahead = np.arange(steps + 1)
        rows = np.tile(self.held, (steps + 1, 1))
        weekends, strength = self._weekends(ahead), np.full(steps + 1, self.sewer[-1])
        # The flow comes first, for it dilutes the others.
        for index in sorted(range(len(self.held)), key=lambda index: index != self._flow):
            signal, column = self._signal_map.drivers[index], rows[:, index]
            if self._lost[index]:
                column[:] = np.nan
            elif daily := self.daily.get(index):
                silent = int(self.silent[index])
                pattern = daily.predict(self.step - silent, ahead + silent)
                pattern = pattern * daily.factors(self.step + ahead, weekends)
                if index == self._flow:
                    pattern += self.runoff.ahead(self._rain(steps, outlook))
                elif signal.quantity in self._diluted:
                    pattern *= strength
                np.copyto(column, pattern, where=~np.isnan(pattern) & (ahead + silent > 0))
            entries = ((at, value) for name, at, value in outlook if name == signal.name)
            points = sorted(point for point in entries if point[1] <= self._most[index])
            for at, value in points:
                column[at:] = value  # a setting stays until it is changed
            if points and index in self.daily:
                steps_ahead, values = zip(*points, strict=True)
                column[steps_ahead[0] :] = np.interp(ahead[steps_ahead[0] :], steps_ahead, values)
            if index == self._flow:
                strength = self._strength(rows)
        return rows

    def settings(self, forecast: Floats) -> Floats:
        """Return the model's settings for the rows of a forecast. The rest are the plant file's."""
        columns: dict[str, Floats | float] = dict(self.lab)
        strength = self._strength(forecast)
        for signal, column in zip(self._signal_map.drivers, forecast.T, strict=True):
            if not np.isnan(column).any():
                most = TEMPERATURES[1] if signal.quantity == "temperature" else np.inf
                diluted = strength if signal.quantity in self._diluted else 1.0
                columns[signal.quantity] = np.clip(column * signal.scale, 0, most) / diluted
        rows = scheduled(self._flowsheet, np.arange(len(forecast)), columns).rows
        rows[:, self._sewage] *= strength[:, None]
        return rows

    def _advance_sewer(self, flow: int, before: float, gap: int, elapsed: int) -> None:
        """Move the sewer on, to a flow that was `before` when it was last read, `gap` steps ago."""
        is_read, now = not self.silent[flow], self.forecast(0)[0, flow]
        if is_read and gap * self._step_hours <= _BRIDGED_HOURS and not np.isnan(before):
            start, flows = self.metered, np.linspace(before, now, gap + 1)[1:]
        else:
            start, flows = self.sewer, np.append([np.nan] * min(elapsed - 1, self._lost_steps), now)
        self.sewer = self._diluting(start, flows, np.arange(1 - len(flows), 1))[-1]
        if not is_read:
            return
        self.metered, present = self.sewer, np.zeros(1, np.int64)
        usual = self.daily[flow].usual(self.step + present, self._weekends(present))[0]
        if self._gauge and now >= self._least[flow] and not np.isnan(usual):
            self.runoff.learn(now - usual)
        today = self._day(self._clock.end(self.step) - 1)
        load, volume = self.strengths.get(today, (0.0, 0.0))
        self.strengths[today] = load + now * float(self.sewer[-1]), volume + now
        self.strengths = {d: sums for d, sums in self.strengths.items() if d >= today - _LAB_DAYS}

    def _in_dry_weather(self, index: int, reading: float) -> float:
        if index == self._flow:
            return max(reading - self.runoff.flow, float(self._least[index]))
        is_diluted = self._signal_map.drivers[index].quantity in self._diluted
        return float(reading / self.sewer[-1]) if is_diluted else reading

    def _take_result(self, result: LabResult) -> None:
        """Add a new result to its quantity's mean. It is taken as that of its whole day."""
        sampled = result.sampled.seconds
        for analyte in self._signal_map.lab_drivers:
            last, count = self.samples.get(analyte.name, (None, 0))
            if analyte.name != result.analyte or sampled == last:
                continue
            self.samples[analyte.name] = sampled, count + 1
            value = censored_value(result.value, result.below_detection) * analyte.scale
            load, volume = self.strengths.get(self._day(sampled), (0.0, 0.0))
            if volume and analyte.quantity in self._diluted:
                value *= volume / load
            mean = self.lab.get(analyte.quantity, value)
            # One slip of the pen must not decide the load of the next month.
            if count >= _LAB_RESULTS - 1 and mean:
                value = min(value, _LAB_FACTOR * mean)
            self.lab[analyte.quantity] = mean + (value - mean) / min(count + 1, _LAB_RESULTS)

    def _strength(self, forecast: Floats) -> Floats:
        """Return the sewage's strength in each row of a forecast, as a share of dry weather's."""
        if self._flow is None or len(forecast) == 1:
            return np.full(len(forecast), self.sewer[-1])
        later = self._diluting(self.sewer, forecast[1:, self._flow], np.arange(1, len(forecast)))
        return np.append(self.sewer[-1], later[:, -1])

    def _diluting(self, start: Floats, flows: Floats, ahead: NDArray[np.int64]) -> Floats:
        """Return the sewer's contents after each of `flows`, which come `ahead` steps from now."""
        daily = self.daily[self._flow or 0]
        # A pump that catches up after a quiet hour brings sewage, and not rain.
        dry = np.maximum(daily.usual(self.step + ahead, self._weekends(ahead)), daily.mean)
        return dilution(start, flows, dry, self._step_hours, self._retention)

    def _rain(self, steps: int, outlook: Outlook) -> Floats:
        """Return the rain that is expected in each step ahead. Without an outlook it is none."""
        rain = np.zeros(steps + 1)
        for name, at, value in outlook:
            if name == self._gauge and at <= steps:
                rain[at] = value
        return rain[1:]

    def _weekends(self, ahead: NDArray[np.int64]) -> NDArray[np.bool_]:
        seconds = self._clock.end(self.step) + ahead.astype(np.float64) * self._clock.step
        return is_weekend(self._clock, seconds)

    def _day(self, seconds: int) -> int:
        return self._clock.local(seconds).toordinal()
