"""Whether a plant's forecasts deserve trust, for a plant of any kind."""

from grafana_foundation_sdk.builders import common, stat, timeseries
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.models import common as kinds

from clearwell.corrector.blend import MEMBERS

from . import plant
from .influxql import BUCKETS, IN_RANGE, PLANT, Query, chosen
from .pages import Panels, each, plant_page
from .panels import chart, figure, steps, style, table

# Not negative if the measurement is inside the interval. InfluxQL has no IF, and so the floor of
# x / (|x| + 1) stands in for one.
_MARGIN = '(("observed" - "low") * ("high" - "observed"))'
# A comparison with an absent field is false, so both errors are taken on the same steps.
_SCORED = (
    '(SELECT abs("forecast" - "observed") AS "twin", abs("persistence" - "observed") AS "naive", '
    f'floor({_MARGIN} / (abs({_MARGIN}) + 1)) + 1 AS "inside" FROM "score" WHERE {IN_RANGE} '
    'AND "forecast" >= "low" AND "observed" = "observed" AND "persistence" = "persistence") '
    "WHERE $timeFilter"
)
_NONE = "None scored"


def model_health() -> Dashboard:
    weights = ", ".join(f'mean("weight_{name}") AS "{name}"' for name in MEMBERS)
    panels: Panels = [
        *plant.heading(),
        *_figures(),
        _by_period(
            "Mean absolute error",
            "The twin should be below persistence, which forecasts no change.",
            'mean("twin") AS "Twin", mean("naive") AS "Persistence"',
        ).min(0),
        _by_period("Coverage", "The aim is 90%.", 'mean("inside") AS "Inside the interval"')
        .unit("percentunit")
        .min(0)
        .max(1)
        .thresholds(steps("transparent", (0.9, "green")))
        .thresholds_style(
            common.GraphThresholdsStyleConfig().mode(kinds.GraphThresholdsStyleMode.DASHED)
        ),
        plant.forecast("Forecast and outcome"),
        plant.paths(),
        plant.crossings(),
        chart(
            "Weight of each member",
            "The blend leans on whichever member has lately been right.",
            Query(f'SELECT {weights} FROM "forecast" WHERE {IN_RANGE} {BUCKETS}'),
        )
        .unit("percentunit")
        .min(0)
        .max(1),
        _drift(),
        chart(
            "$name",
            "The value put into use at each of the calibrator's decisions.",
            Query(
                f'SELECT "value" AS "Value" FROM "parameter" WHERE {IN_RANGE} AND {chosen("name")}'
            ),
            width=24,
        )
        .height(6)
        .repeat("name")
        .repeat_direction("h")
        .max_per_row(4)
        .show_points(kinds.VisibilityMode.ALWAYS)
        .line_interpolation(kinds.LineInterpolation.STEP_AFTER)
        .no_value("No calibration in this time range"),
        plant.advice(14),
        plant.interlocks(10),
        plant.actuators(),
    ]
    made = plant_page("model-health", "Model health", "7d", "", panels)
    return made.with_variable(each("name", "parameter")).with_variable(each("actuator", "advice"))


def _figures() -> list[stat.Panel]:
    def scored(title: str, about: str, selected: str, width: int = 5) -> stat.Panel:
        return figure(title, about, f"SELECT {selected} FROM {_SCORED}", _NONE, width)

    return [
        scored(
            "Skill against persistence",
            "The share of the error of forecasting no change that the twin removes, over the time "
            "range. Below zero the twin is worse. A few days prove little.",
            # InfluxQL divides by zero to give zero, which must not come out as a perfect score.
            '(sum("naive") - sum("twin")) / sum("naive")',
        )
        .unit("percentunit")
        .decimals(0)
        .thresholds(steps("orange", (0.005, "green"))),
        scored("Coverage", "The share of measurements inside the 90% interval.", 'mean("inside")')
        .unit("percentunit")
        .decimals(0)
        .thresholds(steps("orange", (0.85, "green"))),
        scored("Twin's error", "Mean absolute, in the signal's unit.", 'mean("twin")').decimals(3),
        scored("Persistence's error", "On the same steps.", 'mean("naive")').decimals(3),
        scored(
            "Steps scored",
            "Those with a forecast, and a measurement both when it was issued and when it was due.",
            'count("twin")',
            width=4,
        ),
    ]


def _by_period(title: str, about: str, selected: str) -> timeseries.Panel:
    return (
        chart(title, about, Query(f"SELECT {selected} FROM {_SCORED} {BUCKETS}"))
        .interval("1h")
        .max_data_points(30)
        .show_points(kinds.VisibilityMode.ALWAYS)
        .no_value(_NONE)
    )


def _drift() -> tables.Panel:
    return table(
        "Parameter drift",
        "From the first calibration on record to the last, whatever the time range. After a "
        "return to the plant file's own values, the last is no longer in use.",
        'SELECT first("value") AS "first", last("value") AS "last", '
        '(last("value") - first("value")) / abs(first("value")) AS "change", '
        f'last("version") AS "version" FROM "parameter" WHERE {PLANT} GROUP BY "name"',
        {
            "name": style(displayName="Parameter"),
            "first": style(displayName="First"),
            "last": style(displayName="Last"),
            "change": style(displayName="Change", unit="percentunit", decimals=1),
            "version": style(displayName="Version"),
        },
        "Never recalibrated",
        (12, 8),
    )
