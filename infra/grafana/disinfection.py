"""A disinfection plant, for its operator."""

from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.builders import timeseries
from grafana_foundation_sdk.builders.dashboard import Dashboard

from . import plant
from .influxql import BUCKETS, IN_RANGE, Query
from .pages import Panels, each, plant_page
from .panels import chart, prose, style, table, words

# Any other priority is the name of the residual, whose own floor binds.
_LIMITS = words(
    {
        "giardia_log": ("Giardia inactivation", "text"),
        "virus_log": ("Virus inactivation", "text"),
        "ct": ("The plant's own CT", "text"),
        "contact_time": ("WHO contact time", "text"),
        "entry_residual": ("The floor at the outlet", "text"),
        "tap_residual": ("The floor at the far tap", "text"),
        "cost": ("None: the lowest dose is enough", "green"),
    }
)


def disinfection() -> Dashboard:
    panels: Panels = [
        *plant.heading(),
        plant.forecast("Residual and its forecast [mg/L]"),
        plant.paths(),
        plant.crossings(),
        *_disinfection(),
        _binding_limit(),
        table(
            "Notes",
            "Why a figure is missing now, or is outside the range of its model.",
            f'SELECT "notes" {plant.NOW} ORDER BY time DESC LIMIT 1',
            {"notes": prose("Notes")},
            "None now. They come with [compliance] or [by_products]",
            (14, 5),
        ),
        plant.advice(14),
        plant.interlocks(10),
        plant.actuators(),
        chart(
            "Estimated demand [mg/L]",
            "The dose less the residual that the estimated raw water implies. It is not measured.",
            Query(f'SELECT mean("demand") AS "Demand" FROM "estimate" WHERE {IN_RANGE} {BUCKETS}'),
        ).no_value("No estimate"),
        *_network(),
        plant.audit(),
    ]
    made = plant_page("disinfection", "Disinfection", "12h", "disinfection", panels)
    return made.with_variable(each("actuator", "advice"))


def _disinfection() -> list[timeseries.Panel]:
    logs = "Needs [compliance], pH, temperature, and a volume or residence time"
    return [
        _inactivation("Giardia inactivation [log]", "giardia_log").no_value(logs),
        _inactivation("Virus inactivation [log]", "virus_log").no_value(logs),
        _inactivation("Own CT [mg min/L] or WHO contact time [min]", "ct", "contact_time").no_value(
            'Needs [compliance] with a CT as its rule, or rule = "who"'
        ),
        _figures(
            "CT at the analyser [mg min/L]",
            "The residual times t10, from the stated baffling factor or tracer results. With "
            "neither, t10 is a tenth of the residence time, as in an unbaffled tank.",
            'min("figure_ct") AS "CT"',
        ).no_value("Needs [limits] or [compliance], and a volume or residence time"),
    ]


def _inactivation(title: str, *measures: str) -> timeseries.Panel:
    """A chart of whichever of these measures the plant has. No rule has two of them."""
    either = " OR ".join(f""""measure" = '{measure}'""" for measure in measures)
    where = f"{IN_RANGE} AND ({either})"
    # The lowest, since a mean would hide a shortfall once the range is wide.
    outcome = 'min("measured") AS "Measured", max("required") AS "Required"'
    panel = chart(
        title,
        "Over all the segments: the lowest measured in each interval, and the newest forecast "
        "with its 90% interval. That stays when the plant is stale: see Status. "
        "clearwell compliance gives the daily figures for a regulator.",
        plant.newest_path("inactivation_path", where),
        Query(f'SELECT {outcome} FROM "inactivation" WHERE {where} {BUCKETS}'),
    )
    return plant.with_band(panel).axis_soft_min(0).override_by_name("Required", plant.LIMIT)


def _binding_limit() -> tables.Panel:
    return table(
        "Limit that binds",
        "The one that needs the highest residual at the analyser. The advice keeps the forecast "
        "interval above that.",
        f'SELECT "priority", "needed_residual" {plant.NOW} AND "needed_residual" >= 0 '
        "ORDER BY time DESC LIMIT 1",
        {
            "priority": prose("Limit") + style(mappings=_LIMITS),
            "needed_residual": style(displayName="Residual needed [mg/L]", decimals=2),
        },
        "Needs current dose advice, and [compliance] or [network]",
        (10, 5),
    )


def _network() -> list[timeseries.Panel]:
    days = style(custom_axisPlacement="right", custom_lineWidth=1, decimals=0, max=365)
    return [
        _figures(
            "Estimated residual at the far tap [mg/L]",
            "What the water then leaving will have at the stated water age. It is not measured.",
            'min("figure_tap_residual") AS "Far tap"',
        ).no_value("Needs [network]"),
        _by_product(
            "Estimated total THM [ug/L]",
            "From a model, scaled to the plant's lab results once it has any. It is not measured.",
            "tthm",
        ).no_value("Needs [by_products]"),
        _by_product(
            "Rough estimate of HAA5 [ug/L]",
            "The published models disagree, so it shows a trend at best.",
            "haa5",
        ).no_value("Needs [by_products] with a regression, or a lab result for HAA5"),
        _figures(
            "Estimated running annual mean of total THM [ug/L]",
            "Of the daily estimates at the sampling point. With few days behind it, it shows a "
            "season and not a year. A regulator goes by the lab's results.",
            'last("figure_tthm_annual_mean") AS "Mean", '
            'last("figure_tthm_annual_days") AS "Days behind it"',
            width=8,
        )
        .override_by_name("Days behind it", days)
        .no_value("Needs [by_products]"),
    ]


def _by_product(title: str, about: str, name: str) -> timeseries.Panel:
    places = f'mean("figure_{name}") AS "Outlet", mean("figure_tap_{name}") AS "Far tap"'
    return _figures(title, f"{about} The far tap needs [network].", places, width=8)


def _figures(title: str, about: str, columns: str, width: int = 12) -> timeseries.Panel:
    query = Query(f'SELECT {columns} FROM "setpoint" WHERE {IN_RANGE} {BUCKETS}')
    return chart(title, about, query, width=width).axis_soft_min(0)
