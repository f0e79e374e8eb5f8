"""Kageyama's calibration: a Kalman filter, and then an optimal regulator on the parameters."""

from collections.abc import Callable, Mapping, Sequence

from clearwell.calibrator.result import Calibration
from clearwell.calibrator.sludge import Series
from clearwell.errors import InputError
from clearwell.models.sludge.works import Works


def paper_calibration(
    works: Works,
    series: Sequence[Series],
    on_stage: Callable[[], None] = lambda: None,
    in_use: Mapping[str, float] | None = None,
) -> Calibration:
    raise InputError("the paper's calibration is not built yet")
