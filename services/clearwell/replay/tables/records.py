"""What reading gives. Times are whole seconds since 1970 UTC; units are the plant file's."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from clearwell.models import arrays

Kind = Literal["online", "lab", "outlook"]
Integers = NDArray[np.int64]
Floats = arrays.Floats
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]


@dataclass(frozen=True)
class LabResult:
    """One analyte in one sample. Below detection, `value` is the detection limit."""

    sampled: int
    reported: int
    analyte: str
    value: float
    below_detection: bool


@dataclass(frozen=True, order=True)
class Expectation:
    """The value that was planned or forecast for `time`, as of `issued`."""

    issued: int
    time: int
    signal: str
    value: float


@dataclass(frozen=True)
class FileSummary:
    """What one file gave. A workbook that holds several kinds of table has a summary for each."""

    name: str
    kind: Kind
    rows: int  # that have a usable time
    first: int
    last: int
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Records:
    """Everything in a plant's tables, unchecked and not yet aligned to its steps."""

    times: Integers  # sorted and unique
    values: Floats  # [time, signal] in the plant file's order, NaN where there is no reading
    lab: tuple[LabResult, ...] = ()
    outlook: tuple[Expectation, ...] = ()
    files: tuple[FileSummary, ...] = ()
    warnings: tuple[str, ...] = ()
