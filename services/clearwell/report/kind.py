"""The interface through which a kind of process adds to the replay's report."""

from collections.abc import Iterable
from typing import Any, ClassVar, Generic, TypeVar, cast

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant import registry
from clearwell.plant.plant import Plant
from clearwell.replay.scoring import Scores
from clearwell.replay.trace import Trace
from clearwell.tables.records import Records

P = TypeVar("P", bound=Plant)
Figures = dict[str, Any]  # Plotly figures, by the name of the element that each is drawn in


def ablation_cases(trace: Trace) -> dict[str, Floats]:
    """Return the forecasts of the model alone and of learning alone, if the replay has both."""
    learning = trace.ablation("off")
    is_modelled = trace.target == trace.plant.target or not np.isnan(trace.outputs.prediction).all()
    if learning is None or not is_modelled:
        return {}
    return {"model": trace.outputs.prediction, "learning": learning.forecast}


class KindReport(Generic[P]):
    """One kind's part of a replay's outputs. As it stands, it adds nothing to the shared frame."""

    # In the kind's templates/ folder. It extends replay.html, and fills in that page's blocks.
    template: ClassVar[str] = "replay.html"

    def __init__(self, trace: Trace) -> None:
        self.trace, self.plant = trace, cast("P", trace.plant)

    def cases(self) -> dict[str, Floats]:
        """Return the ablation's forecasts by name, which are scored beside the twin's."""
        return ablation_cases(self.trace)

    def columns(self) -> dict[str, Any]:
        """Return further columns of forecasts.csv, each with a value for every step."""
        return {}

    def summary(self, scores: Scores) -> dict[str, Any]:
        """Return further keys of summary.json. The template is given them too."""
        return {}

    def cautions(self) -> Iterable[str]:
        """Return what a reader must know before trusting the verdict."""
        return ()

    def checks_made(self) -> Iterable[str]:
        """Return what the kind checks in order to raise alarms, beside what every plant has."""
        return ()

    def page(self, records: Records, summary: dict[str, Any]) -> tuple[Figures, dict[str, Any]]:
        """Return the kind's charts, and what else its template needs beside the summary."""
        return {}, {}


def kind_report(trace: Trace) -> KindReport[Plant]:
    """Return the part of the report that belongs to the replayed plant's kind."""
    make: type[KindReport[Plant]] = registry.part(trace.plant.kind, "report", KindReport)
    return make(trace)
