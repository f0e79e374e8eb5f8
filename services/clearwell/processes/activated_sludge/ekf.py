"""An extended Kalman filter for an activated-sludge plant, augmented with input disturbances.

The state is predicted by the full model. Its covariance is predicted by the model's exact Jacobian,
over the tracked states and the disturbances together.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearwell.estimator import kalman
from clearwell.models.arrays import Floats
from clearwell.models.sludge import programs
from clearwell.models.sludge.dynamic import Schedule, simulate
from clearwell.models.sludge.flowsheet import Flowsheet, PlantState, non_negative_states
from clearwell.models.sludge.influent import organic
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, LOOP_STATES, UNDERFLOW, WASTE, Layout
from clearwell.models.sludge.programs import Point
from clearwell.plant.clock import DAY, HOUR
from clearwell.processes.activated_sludge.signal_map import SERVICE_TOLERANCE, SignalMap

# The disturbances' time constants, and their standard deviations in the logarithm of a setting.
_SLOW_DAYS, _FAST_DAYS, _PATTERN_DAYS = 10.0, 0.125, 30.0
_UNMEASURED_SD, _MEASURED_SD, _AERATION_SD, _PATTERN_SD = 0.25, 0.04, 0.1, 0.12
_HARMONICS = 3
_LARGEST_LOG_FACTOR = np.log(5.0)
# The states' standard deviations, as shares of each state.
_INITIAL_SD, _LARGEST_SD = 0.3, 2.0
_SLUDGE_NOISE, _SOLUBLE_NOISE = 0.04, 0.3  # process noise in a day, growing with the root of time


class _Disturbance(NamedTuple):
    settings: list[str]
    sd: float
    time_constant: float  # days
    cycles: int = 0  # each day
    phase: float = 0.0


class Disturbances:
    """A model of how the influent and the aeration differ from what is measured or assumed.

    Each disturbance is a first-order Gauss-Markov process that adds to the logarithm of a factor on
    some settings, so it decays unless measurements keep it up. The standard deviations (`sd`) and
    the `time_constants`, in days, are assumed, and the same for every plant.
    """

    def __init__(self, layout: Layout, signal_map: SignalMap, step_seconds: int) -> None:
        model = layout.model
        measured = {signal.quantity.removeprefix(f"{INFLUENT} ") for signal in signal_map.drivers}
        groups = {"COD": [*organic(model), *model.carried], "Q": ["Q"]}
        groups |= {m: [model.known_as[m]] for m in ("NH4-N", "PO4-P") if m in model.known_as}
        terms, unmeasured = [], []
        self._measured_by: list[set[str]] = []  # for each of the influent's disturbances
        for measure, parts in groups.items():
            settings = [f"{INFLUENT} {part}" for part in parts]
            for days in (_SLOW_DAYS, _FAST_DAYS):
                terms.append(_Disturbance(settings, _UNMEASURED_SD, days))
                self._measured_by.append({f"{INFLUENT} {measure}", *settings})
            if measure != "Q" and not measured & {measure, *parts}:
                unmeasured += settings
        # The sewage changes every tank's oxygen transfer, and fouling each one's own.
        transfer = [f"{tank} {'alpha' if layout.diffusers else 'kla'}" for tank in layout.tanks]
        aeration = [name for name in transfer if name in signal_map.drivable]
        terms.append(_Disturbance(aeration, _AERATION_SD, _SLOW_DAYS))
        terms += [_Disturbance([kla], _AERATION_SD, _SLOW_DAYS) for kla in aeration]
        # Sewage is stronger by day. As a pattern in the filter, that is learned at the right hour
        # even though its effect is measured hours downstream.
        terms += [
            _Disturbance(unmeasured, _PATTERN_SD, _PATTERN_DAYS, cycles, phase)
            for cycles in range(1, _HARMONICS + 1)
            for phase in (0.0, np.pi / 2)
            if unmeasured and step_seconds * cycles <= 6 * HOUR
        ]
        self._acts_on = np.array([[s in t.settings for s in layout.settings] for t in terms], float)
        self.sd, self.time_constants, self._cycles, self._phases = np.array(
            [t[1:] for t in terms]
        ).T

    def set_measured(self, measured: set[str]) -> None:
        """Set the standard deviations by the quantities that are being measured now."""
        for index, quantities in enumerate(self._measured_by):
            self.sd[index] = _MEASURED_SD if quantities & measured else _UNMEASURED_SD

    def loadings(self, seconds: float) -> Floats:
        """Return what each disturbance, by row, adds to the logarithm of each setting."""
        return np.asarray(self._waves(np.array([seconds]))[0][:, None] * self._acts_on)

    def factors(self, values: Floats, seconds: float, ahead: Floats) -> Floats:
        """Return the factor on each setting, `ahead` days after `values` were estimated."""
        decayed = values * np.exp(-ahead[:, None] / self.time_constants)
        logarithms = (decayed * self._waves(seconds + ahead * DAY)) @ self._acts_on
        return np.asarray(np.exp(np.clip(logarithms, -_LARGEST_LOG_FACTOR, _LARGEST_LOG_FACTOR)))

    def _waves(self, seconds: Floats) -> Floats:
        angles = 2 * np.pi * (seconds[:, None] % DAY) / DAY * self._cycles
        return np.asarray(np.cos(angles - self._phases))


class Observation(NamedTuple):
    """One measurement of a model output, in the output's unit."""

    output: int
    innovation: float  # measured less predicted
    sd: float  # of the measurement noise


class ExtendedKalmanFilter:
    """The estimate of a plant's state and disturbances, with its error covariance."""

    checkpointed = ("state", "values", "covariance")

    def __init__(
        self, flowsheet: Flowsheet, disturbances: Disturbances, observed: list[str]
    ) -> None:
        self._flowsheet, self._disturbances = flowsheet, disturbances
        layout = flowsheet.layout
        self._positive = non_negative_states(layout)
        self._tracked = _tracked_states(layout, observed)
        components = np.array([name.rpartition(" ")[2] for name in layout.states])[self._tracked]
        solids = layout.model.names[layout.model.solubles :]
        self._sludge = np.array([components == name for name in solids], float)
        self._soluble = ~np.isin(components, (*solids, *LOOP_STATES, "TSS"))
        self._concentration = ~np.isin(components, LOOP_STATES)
        self._outputs = self._observation_matrix = np.empty(0)
        self.values = np.zeros(len(disturbances.sd))  # of the disturbances
        self.stop()

    def start(self, state: PlantState) -> None:
        """Begin from `state`, with no disturbance and the initial covariance."""
        self.state = state.values
        self.values = np.zeros_like(self.values)
        self.covariance = self._covariance_of(_INITIAL_SD, _INITIAL_SD, self._disturbances.sd**2)

    def stop(self) -> None:
        """Discard the estimate. `state` is empty until the next start."""
        self.state, self.covariance = np.empty(0), np.empty((0, 0))

    def predict(self, schedule: Schedule, seconds: float) -> None:
        """Make the time update over `schedule`, which runs from day 0 to the time `seconds`."""
        days, disturbances = schedule.days[-1], self._disturbances
        rows = schedule.rows * disturbances.factors(
            self.values, seconds - days * DAY, schedule.days
        )
        disturbed = Schedule(schedule.days, rows)
        run = simulate(self._flowsheet, PlantState(self.state), disturbed, SERVICE_TOLERANCE)
        self.state = run.final.values
        self.values = self.values * np.exp(-days / disturbances.time_constants)
        jacobian = self._linearise(rows[-1], seconds)
        intensities = 2 * disturbances.sd**2 / disturbances.time_constants
        process_noise = self._covariance_of(_SLUDGE_NOISE, _SOLUBLE_NOISE, intensities)
        covariance = kalman.predict_covariance(self.covariance, jacobian, process_noise, days)
        self.covariance = self._bounded(covariance)

    def predicted(self, output: int) -> float:
        """Return an output as it was predicted, before the measurement update."""
        return float(self._outputs[output])

    def update(self, observations: list[Observation]) -> None:
        """Make the measurement update."""
        outputs, innovation, sd = map(np.array, zip(*observations, strict=True))
        H = self._observation_matrix[outputs]
        correction, self.covariance = kalman.update(self.covariance, H, innovation, sd**2)
        change, disturbance_change = np.split(correction, [len(self._tracked)])
        prior = self.state[self._tracked]
        # A fall is taken as a factor, so that no concentration passes zero and no population dies.
        size = np.maximum(prior, 1e-12)
        falling = self._positive[self._tracked] & (change < 0)
        fallen = size * np.exp(np.clip(change / size, -2, 0))
        self.state = self.state.copy()
        self.state[self._tracked] = np.where(falling, fallen, prior + change)
        self.values = self.values + disturbance_change

    def standard_deviations(self, outputs: list[int]) -> Floats:
        """Return the standard deviations of the estimates of `outputs`."""
        H = self._observation_matrix[outputs]
        return np.asarray(np.sqrt(np.maximum(((H @ self.covariance) * H).sum(1), 0)))

    def _linearise(self, settings: Floats, seconds: float) -> Floats:
        """Return the augmented state's Jacobian, and keep the outputs and their matrix H."""
        states = len(self._tracked)
        size = states + len(self.values)
        by_state = np.zeros((size, len(self.state)))
        by_state[np.arange(states), self._tracked] = 1
        by_settings = np.zeros((size, len(settings)))
        by_settings[states:] = self._disturbances.loadings(seconds) * settings
        # A hair below zero the rates are flat, and the filter would see no reaction at all.
        state = np.where(self._positive, np.maximum(self.state, 0), self.state)
        point = Point(state, self._flowsheet.constants, settings)
        self._outputs, state_tangents, output_tangents = programs.tangents(
            self._flowsheet.layout, point, by_state, by_settings
        )
        self._observation_matrix = output_tangents.T
        jacobian = np.zeros((size, size))
        jacobian[:states] = state_tangents[:, self._tracked].T
        jacobian[states:, states:] = np.diag(-1 / self._disturbances.time_constants)
        return jacobian

    def _covariance_of(self, sludge_sd: float, soluble_sd: float, variances: Floats) -> Floats:
        """Return a covariance, from relative standard deviations and the disturbances' variances.

        Sludge goes round the whole plant, so an error in it is fully correlated between tanks.
        """
        state = self.state[self._tracked]
        independent = np.where(self._soluble, soluble_sd * (np.abs(state) + 0.1), 0.0)
        covariance = np.diag(np.concatenate([independent**2, variances]))
        correlated = sludge_sd * self._sludge * state
        covariance[: len(state), : len(state)] += correlated.T @ correlated
        return covariance

    def _bounded(self, covariance: Floats) -> Floats:
        """Return a covariance in which no unobserved state's variance winds up without limit."""
        state = np.abs(self.state[self._tracked])
        largest = _LARGEST_SD * np.where(self._concentration, state + 2, state + 1e3)
        largest = np.concatenate([largest, 2 * self._disturbances.sd])
        scale = np.minimum(largest / np.sqrt(np.maximum(np.diag(covariance), 1e-30)), 1)
        return np.asarray(covariance * np.outer(scale, scale))


def _tracked_states(layout: Layout, observed: list[str]) -> NDArray[np.intp]:
    """Return the states to correct. The settler's solubles matter only if they are measured."""
    measures = layout.model.measures(layout.model.defaults)
    seen: set[str] = set()
    for place, _, quantity in (name.partition(" ") for name in observed):
        if place in (EFFLUENT, UNDERFLOW, WASTE):
            seen |= set(measures.get(quantity, [quantity]))
    states = layout.states.items()
    return np.flatnonzero([i < layout.unknowns or n.rpartition(" ")[2] in seen for n, i in states])
