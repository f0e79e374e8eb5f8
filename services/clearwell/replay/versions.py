"""Which correction and calibration each forecast of a run used."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from clearwell.v1.calibration_pb2 import Parameters


class Versions(NamedTuple):
    """What another run's forecasts used, by their time of issue."""

    corrections: Mapping[int, int]
    parameters: Mapping[int, int]
    # The calibrations themselves, if that run kept them. If not, they are fitted again.
    published: Sequence[Parameters] | None = None
