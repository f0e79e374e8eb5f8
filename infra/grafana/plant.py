"""Panels that suit a plant of any kind."""

from grafana_foundation_sdk.builders import stat, timeseries
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.models.common import BigValueColorMode, LineInterpolation

from .alarms import standing_alarms
from .influxql import (
    BUCKETS,
    CURRENT,
    EACH_PLANT,
    IN_RANGE,
    LAST_INTERLOCK,
    PLANT,
    Query,
    chosen,
    if_usable,
)
from .pages import ALARM, ORIGIN, STATUS, STATUS_MEANS
from .panels import Style, chart, colour, figure, prose, steps, style, table

NOW = f"{CURRENT} AND {PLANT}"
# Points and no line, so that a gap in the readings stays a gap.
MEASURED = style(
    color=colour("text"), custom_drawStyle="points", custom_showPoints="always", custom_pointSize=3
)
LIMIT = style(
    color=colour("red"),
    custom_lineStyle={"fill": "dash", "dash": [10, 10]},
    custom_lineWidth=1,
    custom_showPoints="never",
)


def heading() -> list[stat.Panel | tables.Panel]:
    """Which plant this is, and how it stands at this moment whatever the time range."""
    columns: dict[str, Style] = {
        "name": style(displayName="Plant"),
        "simulated": ORIGIN,
        "signal": style(displayName="Signal"),
        "unit": style(displayName="Unit", custom_width=70),
    }
    identity = (
        'SELECT last("name") AS "name", last("signal") AS "signal", last("unit") AS "unit" '
        f"{NOW} {EACH_PLANT}"
    )
    return [
        table("Plant", "And what is forecast.", identity, columns, "Not being served", (10, 4)),
        figure("Status", STATUS_MEANS, f"SELECT {if_usable('standing')} {NOW}", "Stale")
        .mappings(STATUS)
        .thresholds(steps("purple"))
        .color_mode(BigValueColorMode.BACKGROUND),
        figure(
            "Measured", "In the newest step.", f'SELECT last("measured") {NOW}', "None", 3
        ).decimals(2),
        figure(
            "Forecast", "At the horizon.", f"SELECT {if_usable('forecast')} {NOW}", "Stale", 3
        ).decimals(2),
        figure(
            "For", "The time it is for.", f"SELECT 1000 * {if_usable('due')} {NOW}", "Stale"
        ).unit("time:ddd HH:mm"),
        standing_alarms(PLANT, {}, 5),
    ]


def forecast(title: str) -> timeseries.Panel:
    band = 'mean("value") AS "Forecast", min("low") AS "Low", max("high") AS "High"'
    outcome = (
        'mean("observed") AS "Measured", last("floor") AS "Floor", last("ceiling") AS "Ceiling"'
    )
    panel = chart(
        title,
        "Each forecast is drawn at the time it is for, with its 90% interval. Those already "
        "issued stay when the plant is stale, and a line bridges any gap: see Status.",
        Query(f'SELECT {band} FROM "forecast" WHERE {IN_RANGE} {BUCKETS}'),
        Query(f'SELECT {outcome} FROM "score" WHERE {IN_RANGE} {BUCKETS}'),
        width=24,
    )
    return (
        with_band(panel)
        .height(10)
        .axis_soft_min(0)
        .override_by_name("Floor", LIMIT)
        .override_by_name("Ceiling", LIMIT)
    )


def paths() -> timeseries.Panel:
    """A chart for each value of the variable `target`. It needs a row to itself."""
    signal = f"{IN_RANGE} AND {chosen('signal', 'target')}"
    good = f"""{signal} AND "quality" = 'good'"""
    panel = chart(
        "$target: the way to the horizon",
        "The newest forecast for each moment ahead, with its 90% interval, in a frame's units. It "
        "stays when the plant is stale: see Status.",
        newest_path("path", signal),
        Query(f'SELECT mean("value") AS "Measured" FROM "frame" WHERE {good} {BUCKETS}'),
        width=24,
    )
    return with_band(panel).repeat("target").repeat_direction("h").max_per_row(2)


def newest_path(measurement: str, condition: str) -> Query:
    """The newest forecast for each moment ahead, as the series that `with_band` draws."""
    # Several paths reach each moment. A selector brings along the fields of the newest.
    newest = (
        f'SELECT max("issued"), "value", "low", "high" FROM "{measurement}" WHERE {condition} '
        "AND time > now() GROUP BY time(1m) fill(none)"
    )
    band = 'SELECT "value" AS "Forecast", "low" AS "Low", "high" AS "High"'
    return Query(f"{band} FROM ({newest}) WHERE $timeFilter")


def with_band(panel: timeseries.Panel) -> timeseries.Panel:
    edge = style(color=colour("blue"), custom_lineWidth=0, custom_showPoints="never")
    return (
        panel.span_nulls(True)
        .override_by_name("Forecast", style(color=colour("blue")))
        .override_by_name("Low", edge)
        .override_by_name("High", edge + style(custom_fillBelowTo="Low", custom_fillOpacity=20))
        .override_by_name("Measured", MEASURED)
    )


def crossings() -> tables.Panel:
    times = '1000 * "expected" AS "expected", 1000 * "issued" AS "issued"'
    return table(
        "Chance of crossing a limit",
        "Between the forecast's issue and its horizon. There is none until enough paths have been "
        "scored, and a time is given from a chance of 5%.",
        f'SELECT "value", "chance", {times} FROM "crossing" WHERE {PLANT} AND time > now() '
        'GROUP BY "signal", "limit" ORDER BY time DESC LIMIT 1',
        {
            "signal": style(displayName="Signal"),
            "limit": style(displayName="Limit"),
            "value": style(displayName="At"),
            "chance": style(displayName="Chance", unit="percentunit", decimals=0),
            "expected": style(displayName="Expected", unit="time:ddd HH:mm"),
            "issued": style(displayName="As of", unit="dateTimeFromNow"),
        },
        "No limit, or no forecast",
        (24, 5),
    )


def advice(width: int) -> tables.Panel:
    return table(
        "Advice now",
        "With its reason, in the plant file's units. It goes when the next is overdue.",
        f'SELECT "advice", "warnings" {NOW} ORDER BY time DESC LIMIT 1',
        {"advice": prose("Advice"), "warnings": prose("Warnings")},
        "No current advice",
        (width, 6),
    )


def interlocks(width: int) -> tables.Panel:
    return table(
        "Interlocks",
        "As last heard. An alarm stands until an operator's next order.",
        f'SELECT "mode", "alarm", "reason" FROM "interlock" WHERE {PLANT} AND {LAST_INTERLOCK} '
        'GROUP BY "actuator" ORDER BY time DESC LIMIT 1',
        {
            "actuator": style(displayName="Actuator"),
            "mode": style(displayName="Mode", custom_width=90),
            "alarm": ALARM,
            "reason": prose("Reason"),
            "Time": style(displayName="As of", unit="dateTimeFromNow", custom_width=120),
        },
        "No actuator",
        (width, 6),
    )


def actuators() -> timeseries.Panel:
    """A chart for each value of the variable `actuator`. It needs a row to itself."""
    applied = f"""{IN_RANGE} AND {chosen("signal", "actuator")} AND "quality" = 'good'"""
    advised = f"{IN_RANGE} AND {chosen('actuator')}"
    return (
        chart(
            "$actuator: advised and read back",
            "In a frame's units: mg/L for a dose, and m3/d for a flow in a sludge plant.",
            Query(f'SELECT mean("value") AS "Advised" FROM "advice" WHERE {advised} {BUCKETS}'),
            Query(f'SELECT mean("value") AS "Read back" FROM "frame" WHERE {applied} {BUCKETS}'),
            width=24,
        )
        .repeat("actuator")
        .repeat_direction("h")
        .max_per_row(2)
        .no_value("No advice")
        .line_interpolation(LineInterpolation.STEP_AFTER)
        .override_by_name("Read back", MEASURED)
    )


def audit() -> tables.Panel:
    return table(
        "Audit trail",
        "The newest 100 entries in the time range, without the routine writes.",
        f'SELECT "actuator", "event", "mode", "operator", "detail" FROM "audit" WHERE {IN_RANGE} '
        """AND "event" != 'write' ORDER BY time DESC LIMIT 100""",
        {
            "Time": style(custom_width=170),
            **{
                name: style(displayName=name.title(), custom_width=140)
                for name in ("actuator", "event", "mode", "operator")
            },
            "detail": prose("Detail"),
        },
        "No entries",
    )
