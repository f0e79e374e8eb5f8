"""Reading a frame's values, and counting the steps between frames."""

from math import isfinite, nan
from typing import Any

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.v1.frame_pb2 import QUALITY_GOOD, Frame


def good_values(plant: Plant, frame: Frame) -> Floats:
    """Return the frame's values in the plant's order of signals, with NaN for any not good."""
    good = {
        sample.signal: sample.value
        for sample in frame.samples
        if sample.quality == QUALITY_GOOD and sample.HasField("value")
    }
    return np.array([good.get(name, nan) for name in plant.signals])


def reads_high(frame: Frame) -> bool:
    """Say whether the target's analyser is doubted, for any reason but that it reads low."""
    doubt = frame.analyser.doubt
    return bool(doubt) and not (doubt == "analyser_drift" and frame.analyser.bias < 0)


def trusted_values(plant: Plant, frame: Frame) -> Floats:
    """Return `good_values`, less the target's while its analyser may be reading too high."""
    values = good_values(plant, frame)
    if reads_high(frame):
        values[plant.signal_index(plant.target)] = nan
    return values


def number(message: Any, field: str) -> float:
    """Return a message's optional field as a float, or NaN if it is absent."""
    return float(getattr(message, field)) if message.HasField(field) else nan


def optional(value: float) -> float | None:
    """Return what to put in a message's optional field: None for NaN or infinity."""
    return value if isfinite(value) else None


class Position:
    """The last step that a service has handled, by which it detects repeats and gaps."""

    checkpointed = ("step",)

    def __init__(self) -> None:
        self.step: int | None = None

    def advance(self, step: int) -> int:
        """Move to `step` and return the steps elapsed: 0 for a repeat, over 1 after a gap."""
        elapsed = 1 if self.step is None else max(step - self.step, 0)
        if elapsed:
            self.step = step
        return elapsed
