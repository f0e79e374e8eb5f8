"""A turbidity plant's part of the replay's report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clearwell.replay.scoring import Scores
from clearwell.replay.trace import Trace


def summary(trace: Trace, _: Scores) -> dict[str, Any]:
    signals, said = trace.plant.signals, trace.said
    last = {
        advice.actuator: {
            "value": signals[advice.actuator].from_internal(advice.value)
            if advice.HasField("value")
            else None,
            "unit": signals[advice.actuator].unit,
            "reason": advice.reason,
        }
        for advice in said.last.advice
    }
    return {"operating_point": {"steps_advised": said.steps, "last": last}}


def cautions(trace: Trace) -> Iterator[str]:
    idle = np.isnan(trace.outputs.prediction).mean()
    if trace.plant.estimator.method != "off" and idle > 0.5:
        yield (
            f"At {idle:.0%} of the steps the process models had too few records, too little skill "
            "or no inputs, and the forecast rests on learning alone."
        )
