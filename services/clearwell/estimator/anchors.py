"""What is believed of the raw water before the residual has had its say."""

from collections.abc import Iterable

import numpy as np

from clearwell.estimator.programme import Anchor
from clearwell.v1.inputs_pb2 import LabResult

# (value, spread) in mg/L for a clean surface water. Assumed, and used until a laboratory reports.
_TYPICAL = {
    "As": (0.0, 0.001),
    "Zn": (0.0, 0.005),
    "Fe": (0.05, 0.05),
    "Mn": (0.01, 0.01),
    "NO2-N": (0.0, 0.005),
    "NH3-N": (0.05, 0.02),
    "TOC": (1.0, 0.4),
    "demand": (0.3, 0.3),
}
_LOST_IN_PASSAGE = 0.3  # the decay model's rate times the contact time; also its spread
_RELATIVE_SPREAD = 0.4  # of a laboratory value


def anchor(unknowns: tuple[str, ...], results: Iterable[LabResult], hours: float) -> Anchor:
    """Return the anchor for a plant whose usual contact time is `hours`."""
    typical = _TYPICAL | {"rate": (_LOST_IN_PASSAGE / hours,) * 2}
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
