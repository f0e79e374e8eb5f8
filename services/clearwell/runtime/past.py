"""A plant's own past, as the runtime hands it to a service. A replay keeps it in memory."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from google.protobuf.message import Message

from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.plant.units import conversion
from clearwell.runtime.frames import good_values
from clearwell.runtime.pages import LAB_LOOK_BACK
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.inputs_pb2 import Accepted, LabResult

# Sludge shows its rates within days. Chlorine needs the water and the flow to have varied.
_WINDOWS = {"activated-sludge": timedelta(days=7), "disinfection": timedelta(days=90)}
_SPARE_STEPS = 1000  # frames can pass before the predictions of earlier ones are handled


class Stretch(NamedTuple):
    """In the units of a frame."""

    first_step: int  # the first with a good value
    values: Floats  # a row for every step, and a column per signal; NaN unless good
    # As known at the last step: each sample since the first, and each analyte's last before it.
    lab: list[LabResult]


class Past(Protocol):
    def stretch(self, first: int, last: int) -> Stretch:
        """Return these steps and all between. Raise UnavailableError if it cannot yet."""
        ...


def window_steps(plant: Plant) -> int:
    """Return how much of its past a plant is calibrated on."""
    return plant.clock.steps(plant.calibration.window or _WINDOWS[plant.kind])


def stretch_of(
    plant: Plant,
    first: int,
    last: int,
    rows: Mapping[int, Sequence[float]],
    reports: Iterable[LabResult],
) -> Stretch:
    """Every past ends here, so that all give the same. `reports` are in the plant file's units."""
    steps = [
        step for step, row in rows.items() if first <= step <= last and any(v == v for v in row)
    ]
    start = min(steps, default=last)
    values = np.full((last - start + 1, len(plant.signals)), np.nan)
    for step in steps:
        values[step - start] = rows[step]

    analytes = plant.lab.analytes if plant.lab else {}
    before, end = plant.clock.end(first - 1), plant.clock.end(last)
    kept: dict[tuple[str, int], LabResult] = {}
    for report in sorted(reports, key=lambda r: (r.sampled.seconds, r.reported.seconds)):
        sampled, reported = report.sampled.seconds, report.reported.seconds
        if report.analyte in analytes and sampled > before - LAB_LOOK_BACK and reported <= end:
            # A corrected report takes its sample's place, and all the old samples share one.
            kept[report.analyte, max(sampled, before)] = LabResult(
                analyte=report.analyte,
                sampled={"seconds": sampled},
                reported={"seconds": reported},
                value=conversion(analytes[report.analyte].unit, "mg/L")(report.value),
                below_detection=report.below_detection,
            )
    return Stretch(
        start, values, sorted(kept.values(), key=lambda r: (r.sampled.seconds, r.analyte))
    )


class RememberedPast:
    """Stands where the recorder does on the in-process bus, and keeps what a calibration needs."""

    name: ClassVar[str] = "recorder"
    checkpointed: ClassVar[tuple[str, ...]] = ("rows", "reports")

    def __init__(self, plant: Plant) -> None:
        self._plant, self._most = plant, window_steps(plant) + _SPARE_STEPS
        self.rows: dict[int, list[float]] = {}
        # Not from the frames: they have only each analyte's newest, and the history has them all.
        self.reports: list[LabResult] = []

    def handle(self, message: Message) -> list[Message]:
        if isinstance(message, Accepted):
            self.reports.extend(message.readings.lab_results)
        elif isinstance(message, Frame):
            self.rows[message.step] = good_values(self._plant, message).tolist()
            if len(self.rows) > self._most + _SPARE_STEPS:
                self.rows = dict(list(self.rows.items())[-self._most :])
        return []

    def stretch(self, first: int, last: int) -> Stretch:
        return stretch_of(self._plant, first, last, self.rows, self.reports)
