"""Reading frames, the same way in every service."""

from math import nan
from typing import Any

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.v1.frame_pb2 import QUALITY_GOOD, Frame


def good_values(plant: Plant, frame: Frame) -> Floats:
    """Return the frame's values in the plant's order of signals, with NaN for any not good.

    Services read samples only through this, which is why a flagged value never trains anything.
    """
    good = {
        sample.signal: sample.value
        for sample in frame.samples
        if sample.quality == QUALITY_GOOD and sample.HasField("value")
    }
    return np.array([good.get(name, nan) for name in plant.signals])


def lab_values(frame: Frame) -> dict[str, float]:
    """Return each analyte's newest result. One below detection counts as half the limit."""
    return {r.analyte: r.value / 2 if r.below_detection else r.value for r in frame.lab_results}


def number(message: Any, field: str) -> float:
    """Return an optional field, or NaN if it is absent."""
    return float(getattr(message, field)) if message.HasField(field) else nan


def optional(value: float) -> float | None:
    """Return what to put in an optional field: nothing for NaN or infinity."""
    return value if value - value == 0 else None


class Position:
    """How far along a plant's stream of steps a service is."""

    checkpointed = ("step",)

    def __init__(self) -> None:
        self.step: int | None = None

    def advance(self, step: int) -> int:
        """Move to `step` and return how many steps that is: 0 for a repeat, over 1 after a gap."""
        moved = 1 if self.step is None else max(step - self.step, 0)
        if moved:
            self.step = step
        return moved
