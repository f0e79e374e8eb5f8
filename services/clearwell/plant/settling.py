"""The `[settling]` section, and the signals that a settling tank's model reads."""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, StrictInt

from clearwell.models.settling.arx import MOST_ORDER
from clearwell.plant.fields import Duration, Section
from clearwell.plant.signals import Role

if TYPE_CHECKING:
    from clearwell.models.settling.paper import PaperFit
    from clearwell.models.settling.tracking import TrackingFit
    from clearwell.plant.plant import Plant

MODELLED = (Role.OUTLET, Role.INLET, Role.FLOW)
_LEAST_USUAL_MEMORY = timedelta(days=7)  # at a short step too, it should have seen a weekend


class Settling(Section):
    order: Annotated[StrictInt, Field(ge=1, le=MOST_ORDER)] | None = None
    memory: Duration | None = None


def columns(plant: "Plant") -> list[int]:
    """Return where the model's signals are among the plant's, the outlet first."""
    return [list(plant.signals).index(name) for role in MODELLED if (name := plant.named(role))]


def tracking_fit(plant: "Plant", order: int | None) -> "TrackingFit":
    from clearwell.models.settling.tracking import MEMORY, TrackingFit  # late, for SciPy is slow

    steps, memory = plant.clock.steps, plant.settling.memory
    remembered = steps(memory) if memory else max(MEMORY, steps(_LEAST_USUAL_MEMORY))
    return TrackingFit(len(columns(plant)), order, remembered)


def paper_fit(plant: "Plant", order: int | None) -> "PaperFit":
    from clearwell.models.settling.paper import BEST_ORDER, PaperFit

    return PaperFit(len(columns(plant)), order or BEST_ORDER)
