"""Laboratory samples set beside what the estimator made of the same water."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp

from clearwell.estimator.anchors import anchor
from clearwell.plant.clock import HOUR
from clearwell.plant.contact import Conditions
from clearwell.plant.kinetics import Kinetics
from clearwell.plant.units import conversion
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.v1.inputs_pb2 import LabResult


@dataclass(frozen=True)
class LabSample:
    row: int  # the step at which the sampled water reached the analyser
    results: dict[str, LabResult]  # in mg/L
    demand: float  # mg/L that the kinetics give for this water, under that step's conditions


def lab_samples(trace: Trace, records: Records) -> list[LabSample]:
    """Return the samples that fall in the replay and that the plant's kinetics can use."""
    plant = trace.plant
    if plant.lab is None:
        return []
    kinetics = Kinetics(plant)
    hours = trace.conditions[:, Conditions._fields.index("hours")]
    usable = sorted(
        (r for r in records.lab if r.analyte in trace.unknowns), key=lambda r: r.sampled
    )
    samples = []
    for sampled, group in groupby(usable, key=lambda result: result.sampled):
        row = plant.clock.index(sampled) - trace.steps.start
        if not 0 <= row < len(hours) or np.isnan(hours[row]):
            continue
        row = plant.clock.index(sampled + float(hours[row]) * HOUR) - trace.steps.start
        if row >= len(hours):
            continue
        results = {
            result.analyte: LabResult(
                analyte=result.analyte,
                sampled=Timestamp(seconds=sampled),
                value=conversion(plant.lab.analytes[result.analyte].unit, "mg/L")(result.value),
                below_detection=result.below_detection,
            )
            for result in group
        }
        met = Conditions(*trace.conditions[row].tolist())
        water = anchor(trace.unknowns, results.values(), met.hours, plant.values).value
        residual, _ = kinetics.react([met], water)
        samples.append(LabSample(row, results, met.dose - float(residual[0])))
    return samples


def kinetics_fit(trace: Trace) -> bool:
    """Say whether the estimated water explained the residual, to a tenth, at most steps."""
    implied = trace.conditions[:, Conditions._fields.index("dose")] - trace.demand
    known = ~np.isnan(implied)
    close = np.abs(implied - trace.measured)[known] <= 0.1 * trace.measured[known] + 0.02
    return bool(close.sum() >= 0.8 * known.sum())
