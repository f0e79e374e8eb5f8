"""An extended Kalman filter for an activated-sludge plant, augmented with input disturbances.

The state is predicted by the full model. Its covariance is predicted by the model's exact Jacobian,
over the tracked states, the disturbances and the probes' offsets together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from clearwell.errors import SolveError
from clearwell.estimator import kalman
from clearwell.models.arrays import Floats
from clearwell.models.sludge import programs
from clearwell.models.sludge.dynamic import Schedule, outputs_of, simulate
from clearwell.models.sludge.flowsheet import Flowsheet, PlantState, non_negative_states
from clearwell.models.sludge.layout import EFFLUENT, LOOP_STATES, UNDERFLOW, WASTE, Layout
from clearwell.models.sludge.programs import Point
from clearwell.plant.clock import DAY
from clearwell.processes.activated_sludge.disturbances import Disturbances
from clearwell.processes.activated_sludge.signal_map import SERVICE_TOLERANCE

# The states' standard deviations, as shares of each state.
_INITIAL_SD, _LARGEST_SD = 0.3, 2.0
_SLUDGE_NOISE, _SOLUBLE_NOISE = 0.04, 0.3  # process noise in a day, growing with the root of time
# The solubles' noise is scaled up until only this share of the innovations is beyond so many
# standard deviations, as it would be of Gaussian ones.
_BEYOND, _LARGE_INNOVATION, _MOST_NOISE = 0.1, 1.645, 20.0
_ADAPTATION = 2.0  # of the scale's logarithm in a day
# A probe's offset is a Gauss-Markov process. By what it measures, its g/m3 of noise in a day.
OFFSET_NOISE = {"DO": 0.05, "NH4-N": 0.055}
_OFFSET_DAYS = 90.0
_INITIAL_OFFSET_DAYS = 3.0  # of drift, since the probe was last calibrated


class Observation(NamedTuple):
    """One measurement of a model output, in the output's unit."""

    output: int
    innovation: float  # measured less predicted
    sd: float  # of the measurement noise
    probe: int | None = None  # its place among the offsets, if it has one


class ExtendedKalmanFilter:
    """The estimate of a plant's state and disturbances, with its error covariance.

    `observed` are the outputs that are measured, and `probes` the quantity, such as "DO", of each
    probe whose offset is to be estimated too.
    """

    checkpointed = ("state", "values", "covariance", "offsets", "noise_scale")
    optional = ("offsets", "noise_scale")

    def __init__(
        self,
        flowsheet: Flowsheet,
        disturbances: Disturbances,
        observed: list[str],
        probes: Sequence[str] = (),
    ) -> None:
        self._offset_noise = np.array([OFFSET_NOISE[quantity] for quantity in probes]) ** 2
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
        self.offsets = np.zeros(len(probes))  # by which each probe reads too high
        self.noise_scale = 1.0
        self.stop()

    def start(self, state: PlantState) -> None:
        """Begin from `state`, with no disturbance and the initial covariance."""
        self.state = state.values
        self.values, self.offsets = np.zeros(len(self._disturbances.sd)), 0 * self.offsets
        self.covariance = self._covariance_of(_INITIAL_SD, _INITIAL_SD, self._initial_variances)

    @property
    def _initial_variances(self) -> Floats:
        return np.append(self._disturbances.sd**2, _INITIAL_OFFSET_DAYS * self._offset_noise)

    @property
    def _time_constants(self) -> Floats:
        return np.append(self._disturbances.time_constants, [_OFFSET_DAYS] * len(self.offsets))

    def stop(self) -> None:
        """Discard the estimate. `state` is empty until the next start."""
        self.state, self.covariance = np.empty(0), np.empty((0, 0))

    def predict(self, schedule: Schedule, seconds: float) -> None:
        """Make the time update over `schedule`, which runs from day 0 to the time `seconds`."""
        days, disturbances = schedule.days[-1], self._disturbances
        self._settings, self._now = schedule.rows[-1], seconds
        self._extend()
        rows = schedule.rows * disturbances.factors(
            self.values, seconds - days * DAY, schedule.days
        )
        disturbed = Schedule(schedule.days, rows)
        run = simulate(
            self._flowsheet, PlantState(self.state), disturbed, SERVICE_TOLERANCE, lenient=True
        )
        self.state = run.final.values
        self.values = self.values * np.exp(-days / disturbances.time_constants)
        self.offsets = self.offsets * np.exp(-days / _OFFSET_DAYS)
        jacobian = self._linearise(rows[-1], seconds, days)
        intensities = 2 * disturbances.sd**2 / disturbances.time_constants
        intensities = np.append(intensities, self._offset_noise)
        soluble = _SOLUBLE_NOISE * self.noise_scale
        process_noise = self._covariance_of(_SLUDGE_NOISE, soluble, intensities)
        covariance = kalman.predict_covariance(self.covariance, jacobian, process_noise, days)
        self.covariance = self._bounded(covariance)

    def predicted(self, output: int, probe: int | None = None) -> float:
        """Return an output as it was predicted before the update, or as a `probe` would read it."""
        return float(self._outputs[output] + (0.0 if probe is None else self.offsets[probe]))

    def adapt(self, observation: Observation, days: float) -> None:
        """Scale the process noise by one innovation, which comes `days` after the last.

        A real plant departs from its model more than a simulated one does. A filter that did not
        learn by how much would go on believing the model, and discount the readings as outliers.
        """
        H = self._rows([observation])[0]
        sd = (H @ self.covariance @ H + observation.sd**2) ** 0.5
        excess = float(abs(observation.innovation) > _LARGE_INNOVATION * sd) - _BEYOND
        scale = self.noise_scale * np.exp(excess * _ADAPTATION * min(days, 0.1))
        self.noise_scale = float(np.clip(scale, 1, _MOST_NOISE))

    def update(self, observations: list[Observation]) -> Floats:
        """Make the measurement update, and return its gain."""
        innovation, sd = np.array([(o.innovation, o.sd) for o in observations]).T
        H = self._rows(observations)
        gain, self.covariance = kalman.update(self.covariance, H, innovation, sd**2)
        ends = np.cumsum([len(self._tracked), len(self.values)])
        change, disturbance_change, offset_change = np.split(gain @ innovation, ends)
        prior = self.state[self._tracked]
        # A fall is taken as a factor, so that no concentration passes zero and no population dies.
        size = np.maximum(prior, 1e-12)
        falling = self._positive[self._tracked] & (change < 0)
        fallen = size * np.exp(np.clip(change / size, -2, 0))
        self.state = self.state.copy()
        self.state[self._tracked] = np.where(falling, fallen, prior + change)
        self.values, self.offsets = self.values + disturbance_change, self.offsets + offset_change
        return gain

    @property
    def factors(self) -> Floats:
        """The estimated factor on each setting, at the end of the last time update."""
        return np.asarray(self._disturbances.factors(self.values, self._now, np.zeros(1))[0])

    def estimates(self, outputs: list[int]) -> Floats:
        """Return the estimates of `outputs`. Raise SolveError if the filter has diverged."""
        if not (np.isfinite(self.state).all() and np.isfinite(self.covariance).all()):
            raise SolveError("the filter has lost the plant")
        settings = (self._settings * self.factors)[None]
        return np.maximum(outputs_of(self._flowsheet, self.state[None], settings)[0, outputs], 0)

    def standard_deviations(self, outputs: list[int]) -> Floats:
        """Return the standard deviations of the estimates of `outputs`."""
        H = self._observation_matrix[outputs]
        return np.asarray(np.sqrt(np.maximum(((H @ self.covariance) * H).sum(1), 0)))

    @property
    def offset_deviations(self) -> Floats:
        """The standard deviation of each probe's offset."""
        return np.sqrt(np.diag(self.covariance)[len(self.covariance) - len(self.offsets) :])

    def _rows(self, observations: list[Observation]) -> Floats:
        """Return the observation matrix H of these measurements."""
        H = self._observation_matrix[[observation.output for observation in observations]]
        for row, observation in enumerate(observations):
            if observation.probe is not None:
                H[row, observation.probe - len(self.offsets)] = 1
        return np.asarray(H)

    def _extend(self) -> None:
        """Add the disturbances and offsets that the checkpoint of an earlier release lacks."""
        variances = self._initial_variances[len(self.covariance) - len(self._tracked) :]
        if len(variances):
            self.values = np.pad(self.values, (0, len(self._disturbances.sd) - len(self.values)))
            self.covariance = block_diag(self.covariance, np.diag(variances))

    def _linearise(self, settings: Floats, seconds: float, days: float) -> Floats:
        """Return the augmented state's Jacobian at the end of a time update of `days`.

        It also keeps the outputs, and their matrix H.
        """
        states = len(self._tracked)
        size = states + len(self.values)
        by_state = np.zeros((size, len(self.state)))
        by_state[np.arange(states), self._tracked] = 1
        by_settings = np.zeros((size, len(settings)))
        by_settings[states:] = self._disturbances.loadings(seconds) * settings
        # A hair below zero the rates are flat, and the filter would see no reaction at all.
        state = np.where(self._positive, np.maximum(self.state, 0), self.state)
        point = self._point = Point(state, self._flowsheet.constants, settings)
        self._outputs, state_tangents, output_tangents = programs.tangents(
            self._flowsheet.layout, point, by_state, by_settings
        )
        self._observation_matrix = np.pad(output_tangents.T, ((0, 0), (0, len(self.offsets))))
        jacobian = np.diag(np.append(np.zeros(states), -1 / self._time_constants))
        jacobian[:states, :size] = state_tangents[:, self._tracked].T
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
        largest = np.concatenate([largest, 2 * self._disturbances.sd, self.offsets + np.inf])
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
