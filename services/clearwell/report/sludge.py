"""An activated-sludge plant's part of the replay's report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clearwell.plant.drive import FURTHEST, believable
from clearwell.plant.wiring import Wiring
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.report import charts


def page(trace: Trace, _: Records) -> tuple[dict[str, Any], dict[str, Any]]:
    return {} if np.isnan(trace.states).all() else {"states": charts.states_chart(trace)}, {}


def cautions(trace: Trace) -> list[str]:
    return [*_without_the_model(trace), *_unbelievable(trace)]


def _without_the_model(trace: Trace) -> Iterator[str]:
    plant = trace.plant
    failed = np.isnan(trace.outputs.prediction).mean()
    if plant.estimator.method != "off" and failed > 0.01:
        yield (
            f"The model could not be solved at {failed:.0%} of the steps, where the forecast rests "
            "on the signals alone. Check the units of the flows, and try clearwell simulate."
        )


def _unbelievable(trace: Trace) -> Iterator[str]:
    plant = trace.plant
    wiring = Wiring(plant, plant.works)
    for wire, (least, most) in zip(wiring.drivers, believable(plant.works, wiring), strict=True):
        values = trace.good_values[:, list(plant.signals).index(wire.name)]
        if count := np.count_nonzero(values < least):
            yield (
                f"{wire.name} was at or near zero in {count:,} steps, which the model took as a "
                "stop. If that is the meter dropping out, set its zero_is_missing or range."
            )
        if count := np.count_nonzero(values > most):
            yield (
                f"{wire.name} was over {FURTHEST} times the plant file's value in {count:,} steps, "
                "which the model left out. Check its unit."
            )
