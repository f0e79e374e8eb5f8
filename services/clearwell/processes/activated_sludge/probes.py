"""A sludge plant's probes: their readings as the filter's observations, and their drift."""

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.ekf import OFFSET_NOISE, ExtendedKalmanFilter, Observation
from clearwell.processes.activated_sludge.signal_map import MappedSignal
from clearwell.v1.alarms_pb2 import Condition

# An offset is a drift beyond a share of the usual value, which is held between two bounds in g/m3.
# Where oxygen is plentiful, wrong kinetics alone can look like an offset of 0.7 g/m3.
_DRIFT = {"DO": (0.35, 0.5, 0.9), "NH4-N": (0.2, 0.75, np.inf)}
_SIGNIFICANT = 2.0  # standard deviations, which it must exceed too
_CLEARED = 0.6  # of the larger of these
_LEVEL_DAYS = 3.0
_FULL_SCALE = 0.99  # of the top of a stated range


class Probes:
    """The online `signals` that observe the model. Oxygen and ammonium probes have an offset."""

    checkpointed = ("levels", "drifting")

    def __init__(self, plant: ActivatedSludgePlant, signals: list[MappedSignal]) -> None:
        self._plant, self.signals = plant, signals
        layout = plant.flowsheet.layout
        self.outputs = [layout.outputs[signal.quantity] for signal in signals]
        self._columns = [plant.signal_index(signal.name) for signal in signals]
        measures = {component: measure for measure, component in layout.model.known_as.items()}
        quantities = (signal.quantity.rpartition(" ")[2] for signal in signals)
        self._measures = [measures.get(quantity, quantity) for quantity in quantities]
        offset = [
            index
            for index, signal in enumerate(signals)
            if self._measures[index] in OFFSET_NOISE and plant.signals[signal.name].fitted
        ]
        self._offset_of = {index: place for place, index in enumerate(offset)}
        self._tops = [_FULL_SCALE * plant.signals[s.name].plausible[1] for s in signals]
        self.levels: dict[str, float] = {}  # the running mean of each probe with an offset
        self.drifting: list[str] = []

    @property
    def with_offsets(self) -> list[str]:
        """What each probe with an offset measures, in the order of the filter's offsets."""
        return [self._measures[index] for index in self._offset_of]

    @property
    def checked(self) -> list[str]:
        """The names of the probes that are checked for drift."""
        return [self.signals[index].name for index in self._offset_of]

    def observations(self, ekf: ExtendedKalmanFilter, values: Floats) -> dict[str, Observation]:
        """Return the observation of each probe that has a good value among the plant's `values`."""
        found = {}
        for index, reading in enumerate(values[self._columns].tolist()):
            signal, output = self.signals[index], self.outputs[index]
            probe = self._offset_of.get(index)
            measured, predicted = reading * signal.scale, ekf.predicted(output, probe)
            # At the top of its range a probe says only that the value is no lower.
            if not (np.isnan(reading) or (reading >= self._tops[index] and predicted > measured)):
                sd = signal.standard_deviation((measured + predicted) / 2)
                found[signal.name] = Observation(output, measured - predicted, sd, probe)
        return found

    def adapt(self, ekf: ExtendedKalmanFilter, found: dict[str, Observation], days: float) -> None:
        """Scale the filter's process noise by the nutrient probes. Oxygen follows the air."""
        pairs = zip(self.signals, self._measures, strict=True)
        nutrients = [s.name for s, measure in pairs if measure.endswith(("-N", "-P"))]
        for name in (name for name in nutrients if name in found):
            ekf.adapt(found[name], days)

    def corrected(self, ekf: ExtendedKalmanFilter, values: Floats) -> Floats:
        """Return the plant's `values`, less each probe's estimated offset."""
        corrected = values.copy()
        for index, place in self._offset_of.items():
            corrected[self._columns[index]] -= ekf.offsets[place] / self.signals[index].scale
        return corrected

    def diagnose(self, ekf: ExtendedKalmanFilter, values: Floats, days: float) -> list[Condition]:
        """Return a condition for each probe that has drifted, `days` after the last call."""
        conditions = []
        for index, place in self._offset_of.items():
            signal, offset = self.signals[index], float(ekf.offsets[place])
            level = self.levels.get(signal.name, 0.0)
            if not np.isnan(reading := values[self._columns[index]] * signal.scale):
                value = reading + max(-offset, 0.0)  # the larger of it and the true value
                level = self.levels.get(signal.name, value)
                level += min(days / _LEVEL_DAYS, 1) * (value - level)
                self.levels[signal.name] = float(level)
            share, least, most = _DRIFT[self._measures[index]]
            limit = min(max(share * level, least), most)
            limit = max(limit, _SIGNIFICANT * float(ekf.offset_deviations[place]))
            if abs(offset) > limit * (_CLEARED if signal.name in self.drifting else 1):
                size = self._plant.shown(signal.name, abs(offset) / signal.scale)
                message = (
                    f"{signal.name} reads about {size} {'higher' if offset > 0 else 'lower'} than "
                    "the twin can explain from the other signals."
                )
                if self._measures[index] == "DO":
                    message += " A wrong reading of its tank's air would look the same."
                conditions.append(
                    Condition(name="analyser_drift", signal=signal.name, message=message)
                )
        self.drifting = [condition.signal for condition in conditions]
        return conditions
