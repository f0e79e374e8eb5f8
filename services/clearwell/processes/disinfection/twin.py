"""The disinfection twin: runs the water on its way to the analyser through the kinetics."""

from math import isfinite, isnan

import numpy as np

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.models.chlorine.analytes import VERIFIED_DOSE, VERIFIED_WATER
from clearwell.plant.signals import Role
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.contact_tank import (
    LONGEST_HOURS,
    Conditions,
    ContactTank,
    Parcel,
    effective_volume,
)
from clearwell.processes.disinfection.kinetics import ChlorineKinetics
from clearwell.runtime.frames import good_values, optional, reads_high, trusted_values
from clearwell.runtime.service import TooEarlyError
from clearwell.twin.drivers import held_steps, is_driver
from clearwell.v1.control_pb2 import MODE_AUTOMATIC
from clearwell.v1.forecast_pb2 import Dosing, Estimate, Inputs, Prediction
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.questions_pb2 import Projection, Scenario

_OFF_PLAN = 0.3  # of the planned dose
_GRID_DOSES = 22  # over the actuator's range


class DisinfectionModel:
    """The `ProcessModel` of a disinfection plant. It predicts the residual in mg/L."""

    checkpointed = ("contact", "previous", "planned", "step", "outlook", "water")

    def __init__(self, plant: DisinfectionPlant) -> None:
        self._plant = plant
        self._kinetics = ChlorineKinetics(plant)
        self._dose = plant.named(Role.DOSE)
        self._held_steps = held_steps(plant)
        self._drivers = {
            name
            for name, s in plant.signals.items()
            if is_driver(plant, name) and not s.is_safeguard
        }
        # Of the present and of each lead time, in steps before the horizon.
        self._ages = [plant.horizon_steps - lead for lead in (0, *plant.leads)]
        read = [
            source.signal for s in plant.series.segments for source in s.inputs if source.signal
        ]
        read += [plant.target, *plant.network_model.signals]
        self._inputs = list(dict.fromkeys(read)) if plant.has_ranked_limits else []
        self._dose_grid: list[float] = []
        if self._dose is not None and self._dose in plant.actuators:
            limits = plant.actuator_limits(self._dose)
            self._dose_grid = np.linspace(limits.low, limits.high, _GRID_DOSES).tolist()
        self.contact = ContactTank(plant)
        self.previous: tuple[float, ...] | None = None  # the last step's conditions
        self.planned: float | None = None  # the dose that the plan has called for by now
        # What the last prediction was made from, for questions about it.
        self.step = 0
        self.outlook: list[tuple[str, int, float]] = []
        self.water: Floats | None = None

    def predict(self, estimate: Estimate, elapsed: int) -> Prediction:
        frame, contact = estimate.frame, self.contact
        values = good_values(self._plant, frame)
        contact.advance(frame.step, values, elapsed)
        self.step, self.outlook = frame.step, self._credible_outlook(frame)
        future = contact.future_inputs(self.step, self.outlook)
        rows = np.concatenate([future, contact.history])
        present, *coming = contact.outlet_parcels(rows, self._ages)
        prediction = Prediction(frame=frame)
        self._add_drivers(prediction, present, coming[-1], future)
        # Total chlorine may be chloramine, which earns none of the credit of free chlorine.
        has_ct = self._plant.is_advised and self._plant.disinfection.measures == "free"
        if has_ct and np.isfinite(t10 := contact.t10(self._plant, values, present)):
            prediction.t10 = t10
        if self._inputs:
            self._add_inputs(prediction.inputs, frame, rows)
        if self._dose_grid:
            self._describe_actuator(prediction.dosing, frame)
        if not estimate.states or np.isnan(present.conditions.dose):
            return prediction

        states = {state.name: state.value for state in estimate.states}
        self.water = np.array([states[name] for name in self._kinetics.unknowns])
        now, path = present.conditions, [parcel.conditions for parcel in coming]
        # One call, since a call costs as much as a dozen more blocks in it.
        blocks = [now, Conditions(*(self.previous or now)), *path]
        blocks += [then._replace(dose=now.dose) for then in path]
        blocks += [Conditions(dose, *path[-1][1:]) for dose in self._dose_grid]
        residuals = self._kinetics.react(blocks, self.water)[0].tolist()
        self.previous = tuple(now)
        grid_from = 2 + 2 * len(path)
        if all(map(isfinite, residuals[:grid_from])):
            course = prediction.courses.add(
                signal=self._plant.target,
                present=residuals[0],
                previous=residuals[1],
                values=residuals[2 : 2 + len(path)],
                values_at_present_setting=residuals[2 + len(path) : grid_from],
            )
            prediction.present, prediction.previous = course.present, course.previous
            prediction.value = course.values[-1]
            prediction.value_at_present_setting = course.values_at_present_setting[-1]
            if self._dose_grid and all(map(isfinite, residuals[grid_from:])):
                self._dose_response(prediction, residuals[grid_from:], now, coming)
        return prediction

    def _add_inputs(self, inputs: Inputs, frame: Frame, rows: Floats) -> None:
        """Give the controller the signals behind its ranked limits, now and at each lead time."""
        inputs.lab_results.extend(frame.lab_results)
        measured, expected = trusted_values(self._plant, frame), rows[self._ages]
        for name in self._inputs:
            column = self._plant.signal_index(name)
            course = inputs.signals.add(signal=name, measured=optional(measured[column]))
            is_doubted = name == self._plant.target and reads_high(frame)
            course.stale = is_doubted or bool(self.contact.silent[column] > self._held_steps)
            if not isnan(expected[0, column]):
                course.expected[:] = expected[:, column].tolist()

    def _describe_actuator(self, dosing: Dosing, frame: Frame) -> None:
        dosing.SetInParent()
        for state in frame.actuators:
            if state.actuator == self._dose:
                dosing.state.CopyFrom(state)
        column = self._dose_column
        applied = float(self.contact.history[0, column])
        if self.contact.silent[column] <= self._held_steps and not np.isnan(applied):
            dosing.applied = applied

    def _dose_response(
        self, prediction: Prediction, on_grid: list[float], now: Conditions, coming: list[Parcel]
    ) -> None:
        """Fill in the dose-response curve: the water due at the horizon, at each dose of the grid.

        That one curve gives the response at the horizon and once settled, for the two differ only
        in how much of the water has had the new dose.
        """
        dosing, ahead, steps = prediction.dosing, coming[-1], self._plant.horizon_steps
        dosing.present, dosing.assumed = now.dose, ahead.conditions.dose
        dosing.assumed_by_lead[:] = [parcel.conditions.dose for parcel in coming]
        # The water on its way may have been dosed outside the range, by hand.
        on_its_way = (
            (dosing.assumed, prediction.value),
            (now.dose, prediction.value_at_present_setting),
        )
        curve = sorted([*zip(self._dose_grid, on_grid, strict=True), *on_its_way])
        dosing.doses[:], dosing.residuals[:] = zip(*curve, strict=True)
        dosing.reach = ahead.distribution[:steps].sum()
        past_doses = self.contact.history[:, self._dose_column]
        dosing.committed = float(ahead.distribution[steps:] @ past_doses)

    @property
    def _dose_column(self) -> int:
        return self._plant.signal_index(self._dose or "")

    def project(self, scenario: Scenario) -> Projection:
        """Run the last prediction again with another dose or raw water from now on."""
        if scenario.settings:
            raise InputError("settings are for activated-sludge plants; give a dose or a water")
        if self._dose is None:
            raise InputError("the plant has no dose signal, so the twin has no model to ask")
        changes = self._checked_water(scenario)
        if self.water is None:
            raise TooEarlyError("the twin has not yet seen a dose")
        known = dict(zip(self._kinetics.unknowns, self.water.tolist(), strict=True))
        water = np.array(list((known | changes).values()))
        outlook = self.outlook
        if scenario.HasField("dose"):
            outlook = [*(o for o in outlook if o[0] != self._dose), (self._dose, 1, scenario.dose)]
        now = self.contact.outlet_parcel(self.contact.history).conditions
        baseline, asked = self._horizon_parcel(self.outlook), self._horizon_parcel(outlook)
        # Some of the water due at the horizon is in the basins already, and is beyond changing.
        still_to_enter = asked.distribution[: self._plant.horizon_steps].sum()
        mixed = self.water + still_to_enter * (water - self.water)
        settled = now._replace(dose=scenario.dose) if scenario.HasField("dose") else now
        residuals, _ = self._kinetics.react(
            [asked.conditions, baseline.conditions, settled, now],
            np.array([mixed, self.water, water, self.water]),
        )
        if not np.isfinite(residuals).all():
            raise ArithmeticError("the kinetics could not be solved for this scenario")
        shift, settled_shift = residuals[::2] - residuals[1::2]
        return Projection(step=self.step, shift=shift, settled_shift=settled_shift)

    def _horizon_parcel(self, outlook: list[tuple[str, int, float]]) -> Parcel:
        future = self.contact.future_inputs(self.step, outlook)
        return self.contact.outlet_parcel(np.concatenate([future, self.contact.history]))

    def _checked_water(self, scenario: Scenario) -> dict[str, float]:
        """Return the scenario's water, if all of it lies where the kinetics are verified."""
        water = {quantity.name: quantity.value for quantity in scenario.water}
        if len(water) < len(scenario.water):
            raise InputError("give each analyte once")
        usable = {n: upper for n, upper in VERIFIED_WATER.items() if n in self._kinetics.unknowns}
        for name in water.keys() - usable.keys():
            choice = ", ".join(usable) or "no analytes, only a dose"
            raise InputError(f"{name!r}: the plant's {self._plant.model_name} model takes {choice}")
        for name, value in (water | {"dose": scenario.dose}).items():
            upper = usable.get(name, VERIFIED_DOSE)
            if not 0 <= value <= upper:
                raise InputError(f"{name} must be from 0 to {upper:g} mg/L")
        return water

    def _credible_outlook(self, frame: Frame) -> list[tuple[str, int, float]]:
        """Return the frame's outlook, less a plan for the dose that the pump is not following."""
        outlook = [(o.signal, o.steps_ahead, o.value) for o in frame.outlook]
        if self._dose is None:
            return outlook
        dosed = self.contact.history[0, self._dose_column]
        off_plan = self.planned is not None and abs(dosed - self.planned) > _OFF_PLAN * self.planned
        # In automatic the controller chooses the dose, whatever was planned.
        off_plan |= any(state.mode == MODE_AUTOMATIC for state in frame.actuators)
        plan = {steps: value for name, steps, value in outlook if name == self._dose}
        self.planned = plan.get(1, self.planned) if plan else None
        return [o for o in outlook if not (off_plan and o[0] == self._dose)]

    def _add_drivers(
        self, prediction: Prediction, present: Parcel, ahead: Parcel, future: Floats
    ) -> None:
        columns = zip(
            self._plant.signals.items(),
            (self.contact.silent <= self._held_steps).tolist(),
            present.inlet.tolist(),
            ahead.inlet.tolist(),
            future.mean(axis=0).tolist(),
            strict=True,
        )
        for (name, signal), recent, now, then, expected in columns:
            if not recent or isnan(now) or name not in self._drivers:
                continue
            if signal.role is Role.RESIDUAL:  # which is measured at the outlet, not at the inlet
                now = then = expected = self.contact.history[0, self._plant.signal_index(name)]
            elif signal.role is Role.DOSE:
                then = expected = np.nan
            # Sunlight and flow act all along the way, as exposure (Wh/m2) and as contact time (h).
            elif signal.role is Role.SUNLIGHT:
                now, then = (p.conditions.sunlight * p.conditions.hours for p in (present, ahead))
                expected *= ahead.conditions.hours
            elif signal.role is Role.FLOW and (volume := effective_volume(self._plant)):
                now, then = present.conditions.hours, ahead.conditions.hours
                expected = volume / max(expected, volume / LONGEST_HOURS)
            prediction.drivers.add(
                signal=name,
                present=optional(now),
                ahead=optional(then),
                expected=optional(expected),
            )


MODEL = DisinfectionModel
