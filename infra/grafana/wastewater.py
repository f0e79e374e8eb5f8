"""An activated-sludge plant, for its operator."""

from grafana_foundation_sdk.builders import common, statetimeline, timeseries
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.builders.dashboard import Dashboard, FieldColor
from grafana_foundation_sdk.models.common import LineInterpolation
from grafana_foundation_sdk.models.dashboard import FieldColorModeId

from . import plant
from .influxql import BUCKETS, IN_RANGE, SOURCE, Query, chosen
from .pages import Panels, each, plant_page
from .panels import chart, descending, prose, style, table, words

_PRIORITY = words({"": ("None yet", "gray"), "cost": ("cost", "green")})


def wastewater() -> Dashboard:
    panels: Panels = [
        *plant.heading(),
        plant.forecast("The forecast signal [mg/L]"),
        plant.paths(),
        plant.crossings(),
        _limits(),
        table(
            "Active priority",
            "The limited signal that is being held down, or the cost if no limit presses.",
            f'SELECT "priority" {plant.NOW} ORDER BY time DESC LIMIT 1',
            {"priority": prose("Pursuing") + style(mappings=_PRIORITY)},
            "None is current",
            (4, 6),
        ),
        _priorities(),
        _limited_signals(),
        plant.advice(14),
        plant.interlocks(10),
        plant.actuators(),
        chart(
            "Cost of a day",
            "Of the last whole day, from its means, at the plant file's prices and currency.",
            Query(
                f'SELECT last("figure_cost") AS "Cost" FROM "setpoint" WHERE {IN_RANGE} {BUCKETS}'
            ),
            width=24,
        )
        .unit("locale")
        .decimals(0)
        .line_interpolation(LineInterpolation.STEP_AFTER)
        .no_value("Needs an actuator, prices and a whole day"),
        plant.audit(),
    ]
    made = plant_page("wastewater", "Wastewater", "2d", "activated-sludge", panels)
    return made.with_variable(each("signal", "limits")).with_variable(each("actuator", "advice"))


def _limits() -> tables.Panel:
    return table(
        "Limits",
        "Those that a signal measures, the most important first.",
        'SELECT last("rank") AS "rank", last("ceiling") AS "ceiling", last("unit") AS "unit" '
        f'FROM "limits" WHERE {IN_RANGE} GROUP BY "signal"',
        {name: style(displayName=name.title()) for name in ("rank", "signal", "ceiling", "unit")},
        "No limits",
        (8, 6),
    ).sort_by([descending("Rank").desc(False)])


def _priorities() -> statetimeline.Panel:
    query = f'SELECT last("priority") AS "Priority" FROM "setpoint" WHERE {IN_RANGE} {BUCKETS}'
    return (
        statetimeline.Panel()
        .title("Priority over time")
        .description("Each is drawn until the next, and the last until now.")
        .datasource(SOURCE)
        .with_target(Query(query))
        .time_from("30d")  # ends now, or the last priority would be drawn on into the future
        .span(12)
        .height(6)
        .merge_values(True)
        .mappings(_PRIORITY)
        .color_scheme(FieldColor().mode(FieldColorModeId.PALETTE_CLASSIC))
        .legend(common.VizLegendOptions().show_legend(False))
    )


def _limited_signals() -> timeseries.Panel:
    signal = f"{IN_RANGE} AND {chosen('signal')}"
    good = f"""{signal} AND "quality" = 'good'"""
    return (
        chart(
            "$signal and its limit",
            "The controller holds daily means, not the peaks within a day.",
            Query(f'SELECT mean("value") AS "Measured" FROM "frame" WHERE {good} {BUCKETS}'),
            Query(f'SELECT last("ceiling") AS "Limit" FROM "limits" WHERE {signal} {BUCKETS}'),
            width=24,
        )
        .repeat("signal")
        .repeat_direction("h")
        .max_per_row(3)
        .axis_soft_min(0)
        .no_value("No limits")
        .override_by_name("Measured", plant.MEASURED)
        .override_by_name("Limit", plant.LIMIT)
    )
