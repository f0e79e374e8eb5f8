"""The raw-water estimator, and the prior that it starts from (also called the anchor).

The laboratory sees the raw water monthly, and the analyser sees what it does to the dose at every
step. The prior comes from the laboratory's latest results, or else from a typical water. At each
step the kinetics are linearised, and `linear_programme` finds the water that explains the residual.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant.signals import Role
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.contact_tank import Conditions, ContactTank, role_column
from clearwell.processes.disinfection.kinetics import ChlorineKinetics
from clearwell.processes.disinfection.linear_programme import (
    BLOCKS,
    LinearisedBlocks,
    Prior,
    RawWaterProgramme,
)
from clearwell.processes.disinfection.parameters import TYPICAL_DAMKOHLER, TYPICAL_WATER
from clearwell.runtime.frames import good_values
from clearwell.safety.analyser import AnalyserMonitor, Observation
from clearwell.safety.dosing import paced_residual
from clearwell.v1.alarms_pb2 import AnalyserState
from clearwell.v1.forecast_pb2 import Estimate, Quantity
from clearwell.v1.frame_pb2 import QUALITY_DOUBTED, Frame
from clearwell.v1.inputs_pb2 import LabResult

_RELATIVE_SD = 0.4  # of a laboratory or calibrated value
# mg/L. Any demand beyond the dose explains a residual of zero. Fitting a trace picks the least.
_TRACE = 0.01
_PACED_DOSES = 24  # one batch of the kinetics, as the twin's dose-response curve is
_PAPER_DRAWS = 32
_DIFFERENCE_STEP = 0.1  # standard deviations, for the Jacobian by forward differences
# Multiples of the prior's mean to try when the running estimate no longer explains the residual.
_SEARCH_FACTORS = np.array([0.0, 0.2, 0.4, 0.7, 1.0, 1.6, 3.0, 8.0])


def raw_water_prior(
    unknowns: tuple[str, ...],
    results: Iterable[LabResult],
    hours: float,
    calibrated: Mapping[str, float],
) -> Prior:
    """Return the prior on the raw water, for a plant whose usual contact time is `hours`."""
    typical = TYPICAL_WATER | {"rate": (calibrated.get("rate", TYPICAL_DAMKOHLER / hours),) * 2}
    if (demand := calibrated.get("demand")) is not None:
        typical["demand"] = demand, max(TYPICAL_WATER["demand"][1], _RELATIVE_SD * demand)
    reported = {result.analyte: result for result in results}
    rows = []
    for name in unknowns:
        value, sd = typical[name]
        result = reported.get(name)
        if result is None:
            rows.append((value, sd, np.inf))
        elif result.below_detection:
            rows.append((0.0, sd, result.value))  # a bound, not a measurement
        else:
            rows.append((result.value, max(sd, _RELATIVE_SD * result.value), np.inf))
    return Prior(*np.array(rows).T)


def _difference_runs(water: Floats, prior: Prior) -> Floats:
    """Return a water, and the same with each unknown raised in turn, for forward differences."""
    return np.vstack([water, water + np.diag(_DIFFERENCE_STEP * prior.sd)])


class RawWaterEstimator:
    """The `StateEstimator` of a disinfection plant. Its states are the raw water's unknowns."""

    checkpointed = (
        "contact",
        "programme",
        "blocks",
        "water",
        "usual_hours",
        "fitted_with",
        "monitor",
    )
    optional = ("fitted_with", "monitor")

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._plant = plant
        self._target = plant.signal_index(plant.target)
        self._method = plant.estimator.method
        self._kinetics = ChlorineKinetics(plant)
        unknowns = len(self._kinetics.unknowns)
        self._draws = np.random.default_rng(0).standard_normal((_PAPER_DRAWS, unknowns))
        # Within a step: the conditions and waters of its tangent, and then those waters' outlets.
        self._upcoming: tuple[Conditions, Floats] | None = None
        self._run_ahead: tuple[Floats, Floats] | None = None
        self.contact = ContactTank(plant)
        self.programme = RawWaterProgramme(unknowns)
        self.blocks: list[tuple[Floats, Floats, float]] = []  # Jacobian, offset, measured residual
        self.water: Floats | None = None
        self.usual_hours: float | None = None  # a running mean of the contact time
        self.fitted_with = dict(plant.values)  # the values behind `blocks`
        front = plant.disinfection.tanks_in_series**-0.5  # the residence time's relative sd
        self.monitor = AnalyserMonitor(plant, self._residuals, front)

    def estimate(self, frame: Frame, elapsed: int) -> Estimate:
        values = good_values(self._plant, frame)
        self.contact.advance(frame.step, values, elapsed)
        conditions = self.contact.outlet_parcel(self.contact.history).conditions
        flow, dosed = (role_column(self._plant, values[None], r)[0] for r in (Role.FLOW, Role.DOSE))
        seen = Observation(np.array(conditions), None, self._plant.turnover(flow), dosed, None)
        estimate = Estimate(frame=frame)  # a copy, in which the monitor marks what it doubts
        if np.isnan(conditions.dose) or self._method == "off":
            estimate.diagnosis.extend(self.monitor.inspect(estimate.frame, seen))
            return estimate
        usual = self.usual_hours or conditions.hours
        self.usual_hours = usual + 0.01 * (conditions.hours - usual)
        calibrated = self._plant.values
        unknowns = self._kinetics.unknowns
        prior = raw_water_prior(unknowns, frame.lab_results, self.usual_hours, calibrated)
        if self.fitted_with != calibrated:
            # Blocks linearised with other constants would outvote the new ones for several steps.
            self.blocks, self.fitted_with = [], dict(calibrated)

        has_lab = any(result.analyte in unknowns for result in frame.lab_results)
        seen = seen._replace(water=self.water, lab_water=prior.mean if has_lab else None)
        self._run_ahead = None
        if self._method == "tracking" and self.water is not None:
            self._upcoming = conditions, _difference_runs(self.water, prior)
        estimate.diagnosis.extend(self.monitor.inspect(estimate.frame, seen))
        self._upcoming = None
        if (trusted := self.monitor.trusted) is not None:
            self._pace(estimate.frame.analyser, conditions, trusted)
        measured = float(values[self._target])
        if estimate.frame.samples[self._target].quality == QUALITY_DOUBTED:
            if trusted is not None:
                self.water, self.blocks = trusted, []
        elif self._method != "held" and self._is_informative(conditions, measured):
            explained = self._update(conditions, max(measured, _TRACE), prior)
            if np.isfinite(explained):
                estimate.demand = conditions.dose - explained
        water = prior.mean if self.water is None else self.water
        states = zip(unknowns, water.tolist(), strict=True)
        estimate.states.extend(Quantity(name=name, value=value) for name, value in states)
        estimate.conditions.extend(
            Quantity(name=k, value=v) for k, v in conditions._asdict().items()
        )
        return estimate

    def _residuals(self, conditions: Floats, water: Floats) -> Floats:
        """Return the residual that one water leaves under each row of conditions, for the monitor.

        The tangent that is about to be needed rides along, since a call costs more than its blocks.
        """
        blocks = [Conditions(*row) for row in conditions.tolist()]
        if self._upcoming is None:
            return self._kinetics.react(blocks, water)[0]
        (met, runs), self._upcoming = self._upcoming, None
        waters = np.vstack([runs, *[water] * len(blocks)])
        outlets = np.column_stack(self._kinetics.react([met] * len(runs) + blocks, waters))
        self._run_ahead = runs, outlets[: len(runs)]
        return outlets[len(runs) :, 0]

    def _pace(self, state: AnalyserState, conditions: Conditions, water: Floats) -> None:
        """Give the lowest dose that would leave `paced_residual` in this water, if any would."""
        for name in self._plant.dose_actuators:
            doses = np.linspace(*self._plant.actuator_limits(name)[:2], _PACED_DOSES)
            residuals, _ = self._kinetics.react([conditions._replace(dose=d) for d in doses], water)
            wanted = paced_residual(self._plant)
            if len(enough := np.flatnonzero(residuals >= wanted)):
                around = slice(max(enough[0] - 1, 0), enough[0] + 1)
                state.paced_dose = float(np.interp(wanted, residuals[around], doses[around]))

    def _is_informative(self, conditions: Conditions, measured: float) -> bool:
        """Return whether the measured residual says anything new about the water.

        A zero can show that demand is higher than was thought, but never that it is lower.
        """
        if measured <= _TRACE and self.water is not None:
            return bool(self._kinetics.react([conditions], self.water)[0][0] > _TRACE)
        return measured >= 0 and conditions.dose > _TRACE  # false for NaN

    def _update(self, conditions: Conditions, measured: float, prior: Prior) -> float:
        """Update the water from one more measured block; return the residual that it implies."""
        if self._method == "paper":
            draws = np.clip(prior.mean + prior.sd * self._draws, 0, prior.upper)
            jacobian, offset = self._regression(conditions, draws)
        else:
            jacobian, offset = self._tangent(conditions, measured, prior)
        block = jacobian, offset, measured
        self.blocks = [*self.blocks[1:], block] if self.blocks else [block] * BLOCKS
        stacked = LinearisedBlocks(*map(np.array, zip(*self.blocks, strict=True)))
        solved = self.programme.solve(stacked, prior)
        if solved is None:
            self.blocks = []  # the last estimate stands, and this block cannot spoil the next
            return np.nan
        self.water = solved[-1]
        return max(float(jacobian[0] @ self.water + offset[0]), 0.0)

    def _regression(self, conditions: Conditions, draws: Floats) -> tuple[Floats, Floats]:
        """Return the Jacobian and offset as the paper does: by least squares over drawn waters."""
        outlets = np.column_stack(self._kinetics.react([conditions], draws))
        centre, mean = draws.mean(axis=0), outlets.mean(axis=0)
        jacobian = np.linalg.lstsq(draws - centre, outlets - mean)[0].T
        return jacobian, mean - jacobian @ centre

    def _tangent(
        self, conditions: Conditions, measured: float, prior: Prior
    ) -> tuple[Floats, Floats]:
        """Return the Jacobian and offset at the running estimate, however far from the prior."""

        def linearise_at(water: Floats) -> tuple[Floats, Floats, float]:
            runs = _difference_runs(water, prior)
            if self._run_ahead is not None and np.array_equal(runs, self._run_ahead[0]):
                outlets = self._run_ahead[1]
            else:
                outlets = np.column_stack(self._kinetics.react([conditions], runs))
            jacobian = (outlets[1:] - outlets[0]).T / (_DIFFERENCE_STEP * prior.sd)
            return jacobian, outlets[0] - jacobian @ water, outlets[0, 0]

        jacobian, offset, residual = linearise_at(prior.mean if self.water is None else self.water)
        # Where the model has run out of chlorine its derivatives vanish and cannot lead back.
        if abs(residual - measured) > 0.5 * max(residual, measured) + 0.01:
            restart = self._search_along_prior(conditions, measured, prior)
            jacobian, offset, _ = linearise_at(restart)
        return jacobian, offset

    def _search_along_prior(self, conditions: Conditions, measured: float, prior: Prior) -> Floats:
        """Return the multiple of the prior's mean that best explains the measured residual."""
        factors = _SEARCH_FACTORS
        for _ in range(2):
            waters = np.minimum(np.outer(factors, prior.mean), prior.upper)
            excess = self._kinetics.react([conditions], waters)[0] - measured
            crossed = np.flatnonzero(excess <= 0)
            best = max(crossed[0] - 1, 0) if len(crossed) else len(factors) - 1
            factors = np.linspace(factors[best], factors[min(best + 1, len(factors) - 1)], 8)
        return np.asarray(waters[best])


ESTIMATOR = RawWaterEstimator
