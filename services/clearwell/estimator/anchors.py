"""What is believed of the raw water before the residual has had its say."""

from collections.abc import Iterable, Mapping

import numpy as np

from clearwell.estimator.programme import Anchor
from clearwell.plant.raw_water import LOST_IN_PASSAGE, TYPICAL
from clearwell.v1.inputs_pb2 import LabResult

_RELATIVE_SPREAD = 0.4  # of a laboratory or calibrated value


def anchor(
    unknowns: tuple[str, ...],
    results: Iterable[LabResult],
    hours: float,
    calibrated: Mapping[str, float],
) -> Anchor:
    """Return the anchor for a plant whose usual contact time is `hours`."""
    typical = TYPICAL | {"rate": (calibrated.get("rate", LOST_IN_PASSAGE / hours),) * 2}
    if (demand := calibrated.get("demand")) is not None:
        typical["demand"] = demand, max(TYPICAL["demand"][1], _RELATIVE_SPREAD * demand)
    reported = {result.analyte: result for result in results}
    rows = []
    for name in unknowns:
        value, spread = typical[name]
        result = reported.get(name)
        if result is None:
            rows.append((value, spread, np.inf))
        elif result.below_detection:
            rows.append((0.0, spread, result.value))  # a bound, not a measurement
        else:
            rows.append((result.value, max(spread, _RELATIVE_SPREAD * result.value), np.inf))
    return Anchor(*np.array(rows).T)
