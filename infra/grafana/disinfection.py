"""A disinfection plant, for its operator."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from . import plant
from .influxql import BUCKETS, IN_RANGE, Query
from .pages import Panels, each, plant_page
from .panels import chart


def disinfection() -> Dashboard:
    panels: Panels = [
        *plant.heading(),
        plant.forecast("Residual and its forecast [mg/L]"),
        plant.paths(),
        plant.crossings(),
        plant.advice(14),
        plant.interlocks(10),
        plant.actuators(),
        chart(
            "Estimated demand [mg/L]",
            "The dose less the residual that the estimated raw water implies. It is not measured.",
            Query(f'SELECT mean("demand") AS "Demand" FROM "estimate" WHERE {IN_RANGE} {BUCKETS}'),
        ).no_value("No estimate"),
        chart(
            "Estimated CT [mg min/L]",
            "From assumed hydraulics. It is not a compliance figure.",
            Query(f'SELECT min("figure_ct") AS "CT" FROM "setpoint" WHERE {IN_RANGE} {BUCKETS}'),
        )
        .axis_soft_min(0)
        .no_value("Needs limits, and a volume or residence time"),
        plant.audit(),
    ]
    made = plant_page("disinfection", "Disinfection", "12h", "disinfection", panels)
    return made.with_variable(each("actuator", "advice"))
