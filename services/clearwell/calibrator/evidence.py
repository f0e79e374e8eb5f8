"""A stretch of a plant's frames, and calibrating its kind of model from that."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from clearwell.calibrator.chlorine import ChlorineProblem
from clearwell.calibrator.fit import fit
from clearwell.calibrator.paper import paper_calibration
from clearwell.calibrator.problem import Problem
from clearwell.calibrator.result import Calibration
from clearwell.calibrator.sludge import Series, SteadyProblem, SwingingProblem, sludge_problem
from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.wiring import Wiring
from clearwell.v1.inputs_pb2 import LabResult


@dataclass(frozen=True, eq=False)
class Evidence:
    """In the units of a frame."""

    first_step: int
    values: Floats  # a row for every step, and a column per signal; NaN unless good
    lab: Sequence[LabResult] = ()  # all that had been reported by the last step, each once


def sludge_series(plant: Plant, evidence: Evidence) -> list[Series]:
    """Days count from the end of the first step."""
    wiring, start = Wiring(plant, plant.works), plant.clock.end(evidence.first_step)
    days = np.arange(len(evidence.values)) * plant.clock.step / DAY
    series = []
    for wire in wiring.drivers + wiring.observers:
        values = evidence.values[:, list(plant.signals).index(wire.name)] * wire.scale
        good = ~np.isnan(values)
        series.append(Series(wire.quantity, values[good], days[good], wire.accuracy))
    online = {own.quantity for own in series if len(own.values)}
    for wire in wiring.lab_observers + [w for w in wiring.lab_drivers if w.quantity not in online]:
        results = sorted(
            ((r.sampled.seconds - start) / DAY, r.value * wire.scale * (1 - r.below_detection / 2))
            for r in evidence.lab
            if r.analyte == wire.name
        )
        inside = [result for result in results if 0 <= result[0] <= days[-1]]
        # The influent is better known from an old sample than from none.
        if results := inside or (results[-1:] if wire in wiring.lab_drivers else []):
            times, values = np.array(results).T
            series.append(Series(wire.quantity, values, times, wire.accuracy))
    return series


_ASSUMED: dict[type, list[str]] = {
    SteadyProblem: [
        "The plant is taken to be at a steady state. Under a daily load its mean ammonia is "
        "higher than that, and the nitrifiers' growth rate then comes out too low."
    ],
    SwingingProblem: [
        "The measurements are taken as means of whole days, under a daily load like that of "
        "[sludge.diurnal]. Samples from one hour of the day can bias the fit beyond its intervals."
    ],
}
_PROBLEMS: dict[str, Callable[[Plant, Evidence], Problem]] = {
    "disinfection": lambda plant, e: ChlorineProblem(plant, e.first_step, e.values, e.lab)
}


def calibrate_sludge(
    plant: Plant,
    series: Sequence[Series],
    in_use: Mapping[str, float] | None = None,
    on_stage: Callable[[], None] = lambda: None,
) -> Calibration:
    """By the method, and of the values, that the plant file's [calibration] names."""
    settings = plant.calibration
    if settings.method == "default":
        swing = plant.sludge.diurnal.swing if plant.sludge else 0.0
        problem = sludge_problem(plant.works, series, settings.fit, settings.data, swing)
        return replace(fit(problem, in_use, on_stage), notes=_ASSUMED.get(type(problem), []))
    if settings.fit or settings.data == "dynamic":
        raise InputError(
            'calibration.method = "paper" fits its own five parameters to a steady state; '
            "leave out calibration.fit and calibration.data"
        )
    return paper_calibration(plant.works, series, on_stage, in_use)


def calibrate(
    plant: Plant,
    evidence: Evidence,
    in_use: Mapping[str, float] | None = None,
    on_stage: Callable[[], None] = lambda: None,
) -> Calibration:
    """The plant's own values are the priors, so that refits cannot wander off step by step."""
    if plant.sludge is not None:
        return calibrate_sludge(plant, sludge_series(plant, evidence), in_use, on_stage)
    if plant.calibration.method == "paper":
        raise InputError('calibration.method = "paper" is for activated sludge; leave it out')
    return fit(_PROBLEMS[plant.kind](plant, evidence), in_use, on_stage)
