"""Runs the water that is on its way to the analyser through the kinetics."""

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant.contact import LONGEST_HOURS, Conditions, Contact, Passage
from clearwell.plant.kinetics import Kinetics
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.runtime.frames import good_values, optional
from clearwell.v1.forecast_pb2 import Driver, Estimate, Prediction

_LEAST_HELD_STEPS = 3


class DisinfectionModel:
    checkpointed = ("contact", "previous")

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._kinetics = Kinetics(plant)
        self._held_steps = max(_LEAST_HELD_STEPS, plant.horizon_steps)
        self.contact = Contact(plant)
        self.previous: tuple[float, ...] | None = None  # the last step's conditions

    def predict(self, estimate: Estimate, moved: int) -> Prediction:
        frame, contact = estimate.frame, self.contact
        contact.advance(frame.step, good_values(self._plant, frame), moved)
        future = contact.future(
            frame.step, ((o.signal, o.steps_ahead, o.value) for o in frame.outlook)
        )
        present = contact.passage(contact.history)
        ahead = contact.passage(np.concatenate([future, contact.history]))
        prediction = Prediction(frame=frame, drivers=self._drivers(present, ahead, future))
        if not estimate.states:
            return prediction

        states = {state.name: state.value for state in estimate.states}
        now, then = present.conditions, ahead.conditions
        residuals, _ = self._kinetics.react(
            [then, then._replace(dose=now.dose), now, Conditions(*(self.previous or now))],
            np.array([states[name] for name in self._kinetics.unknowns]),
        )
        self.previous = tuple(now)
        if np.isfinite(residuals).all():
            prediction.value, prediction.value_at_present_setting = residuals[:2]
            prediction.present, prediction.previous = residuals[2:]
        return prediction

    def _drivers(self, present: Passage, ahead: Passage, future: Floats) -> list[Driver]:
        columns = zip(
            self._plant.signals.items(),
            (self.contact.silent <= self._held_steps).tolist(),
            present.inlet.tolist(),
            ahead.inlet.tolist(),
            future.mean(axis=0).tolist(),
            strict=True,
        )
        drivers = []
        for (name, signal), alive, now, then, expected in columns:
            if not alive or now != now or signal.role is Role.RESIDUAL:
                continue
            if signal.role is Role.DOSE:
                then = expected = np.nan
            # Sunlight and flow act all along the way, as exposure (Wh/m2) and as contact time (h).
            elif signal.role is Role.SUNLIGHT:
                now, then = (p.conditions.sunlight * p.conditions.hours for p in (present, ahead))
                expected *= ahead.conditions.hours
            elif signal.role is Role.FLOW and (volume := self._plant.disinfection.volume):
                now, then = present.conditions.hours, ahead.conditions.hours
                expected = volume / max(expected, volume / LONGEST_HOURS)
            drivers.append(
                Driver(
                    signal=name,
                    present=optional(now),
                    ahead=optional(then),
                    expected=optional(expected),
                )
            )
        return drivers
