"""A disinfection plant's part of the replay's report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from clearwell.plant.contact import Conditions
from clearwell.replay.samples import kinetics_fit, lab_samples
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.report import charts

_OFTEN = 0.2


def page(trace: Trace, records: Records) -> tuple[dict[str, Any], dict[str, Any]]:
    samples = lab_samples(trace, records)
    estimated = not np.isnan(trace.demand).all()
    figures = {"demand": charts.demand_chart(trace, samples)} if estimated else {}
    return figures, {"samples": len(samples), "fits": kinetics_fit(trace)}


def cautions(trace: Trace) -> Iterator[str]:
    dose = trace.conditions[:, Conditions._fields.index("dose")]
    known = ~np.isnan(dose + trace.measured)
    if known.any() and (share := np.mean(trace.measured[known] > dose[known])) > _OFTEN:
        yield (
            f"The residual was above the dose at {share:.0%} of the steps, which no chemistry "
            "explains. Check the units, and whether there is a second dosing point."
        )
