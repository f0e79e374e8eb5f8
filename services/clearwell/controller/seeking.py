"""Extremum seeking with ranked limits: dither, correlate, and integrate the gradient's sign.

It works on daily means, which the daily load leaves alone. Positions run from 0 to 1 over each
actuator's range.
"""

from typing import ClassVar

import numpy as np
from google.protobuf.message import Message

from clearwell.controller import objective
from clearwell.controller.gradients import Correlator, Gradients
from clearwell.controller.lead import Lead
from clearwell.controller.tuning import tuning
from clearwell.errors import SolveError
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY
from clearwell.plant.control import travel
from clearwell.plant.plant import Plant
from clearwell.plant.tariff import COST, Tariff
from clearwell.runtime.frames import good_values
from clearwell.v1.control_pb2 import MODE_AUTOMATIC, MODE_OFF, Advice, Setpoint
from clearwell.v1.frame_pb2 import Frame

_WHOLE_DAY = 0.75  # the share of a day's steps that must have a good value
_FIRST_SWING = 0.05  # of a limit, until it has been measured


class Seeker:
    reads: ClassVar[type[Message]] = Frame
    checkpointed = (
        "centres",
        "sums",
        "counts",
        "frozen",
        "dithered",
        "correlator",
        "lead",
        "pursuit",
        "terms",
        "failure",
        "on_plateau",
        "heading",
    )

    def __init__(self, plant: Plant) -> None:
        self._plant, self._strategy = plant, plant.control.strategy
        self._tariff, self._tuning = Tariff(plant), tuning(plant)
        self._travels = [travel(plant, name) for name in plant.actuators]
        self._low, self._high = np.array([own[:2] for own in self._travels]).T
        self._columns = [list(plant.signals).index(name) for name in plant.actuators]
        self._per_day = max(DAY // plant.clock.step, 1)
        count, terms, lag = (
            len(plant.actuators),
            len(self._tariff.names),
            self._tuning.time_constant,
        )
        self.centres = np.full(count, np.nan)
        self.sums, self.counts = np.zeros((2, len(plant.signals)))  # of today's good values
        self.frozen = False  # whether an actuator has been out of our hands today
        self.dithered = 0.0  # days; the dither's own clock, which stops while it is not applied
        self.correlator = Correlator(count, terms, lag, self._tuning.window)
        self.lead = Lead(plant, self._tariff, lag) if self._strategy == "assisted" else None
        self.pursuit = ""  # the term that counts most; none before the gradients are known
        self.terms = np.full(terms, np.nan)  # of the last whole day
        self.on_plateau, self.heading = False, np.zeros(count)
        self.failure = ""

    def decide(self, frame: Frame, moved: int) -> Setpoint:
        values, states = good_values(self._plant, frame), {s.actuator: s for s in frame.actuators}
        own = [states.get(name) for name in self._plant.actuators]
        ours = np.array(
            [s is not None and s.mode == MODE_AUTOMATIC and s.HasField("commanded") for s in own]
        )
        positions = self._scaled(values[self._columns])
        # What is not ours is followed, so that taking it over causes no bump.
        self.centres = np.where(
            (ours & ~np.isnan(self.centres)) | np.isnan(positions), self.centres, positions
        )
        self.frozen |= (
            moved > 1 or not ours.any() or any(s is not None and s.saturated for s in own)
        )
        self.sums, self.counts = self.sums + np.nan_to_num(values), self.counts + ~np.isnan(values)
        if frame.step // self._per_day != (frame.step - moved) // self._per_day:
            self._end_day(ours)
        self.dithered = self.dithered + self._plant.clock.step / DAY if ours.any() else 0.0

        setpoint = Setpoint(priority=self.pursuit, warnings=self._warnings())
        if not np.isnan(self.terms[-1]):
            setpoint.figures[COST] = self.terms[-1]
        tuned = self._tuning
        dithers = tuned.amplitudes * np.sin(2 * np.pi * self.dithered / tuned.periods) * ours
        for index, (name, state) in enumerate(zip(self._plant.actuators, own, strict=True)):
            if state is not None and state.mode != MODE_OFF:
                start = (
                    state.commanded if state.HasField("commanded") else values[self._columns[index]]
                )
                setpoint.advice.append(
                    self._advice(name, index, start, dithers[index], ours[index])
                )
        return setpoint

    def _advice(self, name: str, index: int, start: float, dither: float, ours: bool) -> Advice:
        centre, limits = self.centres[index], self._travels[index]
        if self.failure or np.isnan(centre):
            return Advice(actuator=name, reason=self.failure or "its position is not known")
        reason = "learning which way is downhill" if ours else "seeking needs automatic, to dither"
        if self.lead is not None and self.pursuit:
            centre = centre if ours else self._optimum(None)[index]
            reason = "the twin's optimum, corrected by measurements"
        elif self.pursuit and ours:
            reason = "lowering the cost" if self.pursuit == COST else f"holding down {self.pursuit}"
        middle, wish = limits.low + (limits.high - limits.low) * np.array([centre, centre + dither])
        # It keeps to the limits itself, so that being cut by the interlock always means trouble.
        value = limits.towards(wish if np.isnan(start) else start, wish, 0.9)
        return Advice(actuator=name, value=value, centre=middle, reason=reason)

    def _end_day(self, ours: "np.ndarray[tuple[int], np.dtype[np.bool_]]") -> None:
        whole = self.counts >= _WHOLE_DAY * self._per_day
        means = np.where(whole, self.sums / np.maximum(self.counts, 1), np.nan)
        positions, self.terms = self._scaled(means[self._columns]), self._tariff.measured(means)
        frozen, self.frozen = self.frozen or bool(np.isnan(self.terms).any()), False
        self.sums, self.counts = np.zeros((2, len(means)))
        self.correlator.follow(positions)
        self.correlator.learn(positions, self.terms * (np.nan if frozen else 1))
        found = self.correlator.gradients(self._tuning.least_days)
        moved = self.centres
        if self.lead is not None:
            try:
                self.lead.follow(
                    positions, self.terms * (np.nan if frozen and self.lead.days else 1)
                )
                if self.lead.days and not np.isnan(self.centres).any():
                    moved, self.pursuit = self._optimum(found), COST
                self.failure = ""
            except SolveError as error:
                self.failure = str(error)
        elif found is not None and not frozen:
            moved = self.centres + self._tuning.speeds * self._downhill(found)
        edge = self._tuning.amplitudes  # so that the dither stays in the range too
        self.centres = np.where(ours, np.clip(moved, edge, 1 - edge), self.centres)

    def _downhill(self, found: Gradients) -> Floats:
        limits, tuned = self._tariff.limits, self._tuning
        slopes = found.slopes[:-1]
        # Where each term will peak once the sludge has caught up with the centre.
        coming = slopes @ (self.centres - self.correlator.lagged)
        peaks = np.maximum(found.level[:-1] + coming + found.swing[:-1], self.terms[:-1])
        # A steep term gets a wider switch, or the centre would step right across it.
        steep = np.abs(slopes) @ tuned.speeds * tuned.time_constant
        bands = np.clip(steep, objective.BAND * limits, 0.5 * limits)
        switched = objective.switches(peaks, limits, bands)
        flat = objective.plateaus(found, limits, self.centres) * (self._strategy == "priority")
        self._head_across(flat * switched)
        # A plateau that has been searched to the end of the range gives way to the next term.
        weighted = objective.weights(
            self._strategy, switched * (1 - flat * (not self.heading.any()))
        )
        self.pursuit = self._tariff.names[int((weighted >= min(0.25, weighted.max())).argmax())]
        if self._strategy == "summed":
            return objective.downhill_of_sum(found, limits, weighted)
        signs = objective.downhill(found, limits)
        signs[:-1] += flat[:, None] * (self.heading - signs[:-1])
        return np.asarray(weighted @ signs)

    def _head_across(self, flat: Floats) -> None:
        """What slope a plateau has is no guide, so search the side that has more range left."""
        edge = self._tuning.amplitudes * (1 + 1e-9)
        if not flat.any():
            self.on_plateau = False
        elif not self.on_plateau:
            self.on_plateau, self.heading = True, np.where(self.centres < 0.5, 1.0, -1.0)
        ended = np.where(self.heading > 0, self.centres >= 1 - edge, self.centres <= edge)
        self.heading = np.where(ended, 0.0, self.heading)

    def _optimum(self, found: Gradients | None) -> Floats:
        assert self.lead is not None
        limits = self._tariff.limits
        swing = (
            _FIRST_SWING * limits if found is None else np.minimum(found.swing[:-1], 0.3 * limits)
        )
        ceilings = limits * (1 - objective.BAND / 4) - swing
        return self.lead.optimum(self.centres, ceilings, self._tuning.amplitudes)

    def _warnings(self) -> list[str]:
        tariff = self._tariff
        return [
            f"{name} averaged {value:.3g} over the last day, above its limit of {limit:g}"
            for name, value, limit in zip(tariff.names, self.terms, tariff.limits, strict=False)
            if value > limit
        ]

    def _scaled(self, values: Floats) -> Floats:
        return np.asarray((values - self._low) / (self._high - self._low))
