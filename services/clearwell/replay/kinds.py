"""What a replay does differently for each kind of process."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

from clearwell.models.arrays import Floats
from clearwell.plant.kinetics import Kinetics
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.plant.wiring import reported

if TYPE_CHECKING:
    from clearwell.replay.trace import Trace


def _model_and_learning(trace: "Trace") -> dict[str, Floats]:
    if trace.held is trace.outputs:
        return {}
    return {"model": trace.outputs.prediction, "learning": trace.held.forecast}


def _cases(trace: "Trace") -> dict[str, Floats]:
    """Matsumoto's four: with the lab values held or estimated, and with or without correction."""
    outputs, held = trace.outputs, trace.held
    cases = {"A": held.prediction, "B": held.forecast} if trace.plant.named(Role.DOSE) else {}
    return cases | ({} if held is outputs else {"C": outputs.prediction, "D": outputs.forecast})


class Replayed(NamedTuple):
    unknowns: Callable[[Plant], tuple[str, ...]]  # the names of an estimate's states
    # What a part is worth shows only beside the same services run without it. These give the
    # estimator's method in that second run, if any, and the forecasts to score beside the twin's.
    without: Callable[[Plant], Literal["off", "held"] | None] = lambda _: "off"
    parts: Callable[["Trace"], dict[str, Floats]] = _model_and_learning
    doses: bool = False  # whether its setpoints are dose advice, which the report scores
    recommends: bool = False  # whether they are an operating point, which the report quotes


KINDS = {
    "disinfection": Replayed(
        unknowns=lambda plant: Kinetics(plant).unknowns,
        without=lambda plant: "held" if plant.named(Role.DOSE) else None,
        parts=_cases,
        doses=True,
    ),
    "activated-sludge": Replayed(lambda plant: tuple(reported(plant.works.layout))),
    "settling": Replayed(lambda _: ("order",)),
    "turbidity": Replayed(lambda _: (), recommends=True),
}
