"""What the dashboards have in common: their frame, their variables and their words."""

from collections.abc import Sequence

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.models import dashboard as models

from clearwell.recorder.watch import InterlockAlarm, LimitStatus

from .influxql import IN_RANGE, PLANT, SOURCE, Query
from .panels import badge, words

Panels = Sequence[Builder[models.Panel]]

_TAG = "clearwell"
_STALE = "Stale", "purple"
# Grafana's own quick ranges all end now, which would cut the forecast off.
_RANGES = (("3h", "6h"), ("12h", "6h"), ("2d", "6h"), ("7d", "1d"), ("30d", "2d"), ("180d", "7d"))

STATUS = words(
    {
        "0": _STALE,
        f"{LimitStatus.NO_LIMITS}": ("No limit applies", "blue"),
        f"{LimitStatus.WITHIN}": ("Within limits", "green"),
        f"{LimitStatus.POSSIBLE_BREACH}": ("Possible breach", "yellow"),
        f"{LimitStatus.LIKELY_BREACH}": ("Likely breach", "red"),
    },
    absent=_STALE,
)
STATUS_MEANS = (
    "A breach is likely if the forecast is beyond a limit, and possible if only its 90% interval "
    "is. Stale means that the forecast is overdue or its readings are unusable."
)
ORIGIN = badge(
    "Data", words({"true": ("Simulated", "orange"), "false": ("Measured", "transparent")}), 100
)
ALARM = badge(
    "Alarm",
    words(
        {
            f"{InterlockAlarm.NONE}": ("None", "transparent"),
            f"{InterlockAlarm.OVERRIDE}": ("Overridden", "orange"),
            f"{InterlockAlarm.TRIP}": ("Tripped", "red"),
        }
    ),
    110,
)


def page(uid: str, title: str, since: str, panels: Panels) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("Clearwell").type(models.DashboardLinkType.DASHBOARDS)
    # The SDK's default would hide them in a menu.
    others.build().placement = None  # type: ignore[assignment]
    made = (
        dashboard.Dashboard(title)
        .uid(f"clearwell-{uid}")
        .tags([_TAG])
        .readonly()
        .timezone("browser")
        .refresh("1m")
        .time(f"now-{since}", "now")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(others.tags([_TAG]))
    )
    for number, panel in enumerate(panels, 1):
        panel.build().id_val = number
        made.with_panel(panel)
    return made


def plant_page(uid: str, title: str, since: str, kind: str, panels: Panels) -> dashboard.Dashboard:
    """A page for one plant of a kind, or of any if that is empty. It reaches into the future."""
    ranges: list[Builder[models.TimeOption]] = [
        dashboard.TimeOption()
        .display(f"{back} back, {ahead} ahead")
        .from_val(f"now-{back}")
        .to(f"now+{ahead}")
        for back, ahead in _RANGES
    ]
    plants = 'SHOW TAG VALUES FROM "current" WITH KEY = "plant"'
    plants += f""" WHERE "kind" = '{kind}'""" if kind else ""
    events = Query(
        f'SELECT "detail" AS "text", "event" AS "title" FROM "audit" WHERE {IN_RANGE} '
        'AND "event" =~ /^(order|trip|override)/',
        "table",
    )
    alarms = Query(
        'SELECT "message" AS "text", "alarm" AS "title", "event" AS "tags" FROM "alarm" '
        f"WHERE {IN_RANGE}",
        "table",
    )
    return (
        page(uid, title, since, panels)
        .time(f"now-{since}", f"now+{dict(_RANGES)[since]}")
        .timepicker(dashboard.TimePicker().quick_ranges(ranges))
        .with_variable(_variable("plant", plants).label("Plant"))
        .with_variable(each("signal", "path", "target"))
        .annotation(_annotation("Orders and trips", "orange", events))
        .annotation(_annotation("Alarms", "red", alarms))
    )


def _annotation(name: str, colour: str, query: Query) -> dashboard.AnnotationQuery:
    marks = dashboard.AnnotationQuery().name(name).icon_color(colour)
    marks.build().placement = None  # type: ignore[assignment]  # as for the links
    return marks.datasource(SOURCE).enable(True).target(query)


def each(tag: str, measurement: str, name: str = "") -> dashboard.QueryVariable:
    """A hidden variable that holds all the plant's values of a tag, for a panel to repeat over."""
    values = f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}" WHERE {PLANT}'
    return (
        _variable(name or tag, values)
        .multi(True)
        .include_all(True)
        .current(models.VariableOption(text="All", value="$__all"))
        .hide(models.VariableHide.HIDE_VARIABLE)
    )


def _variable(name: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .datasource(SOURCE)
        .query(query)
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
        .allow_custom_value(False)
    )
