"""The kinds of panel, styled once. Widths are in 24ths of the page."""

from collections.abc import Mapping
from dataclasses import replace
from string import ascii_uppercase

from grafana_foundation_sdk.builders import common, dashboard, stat, timeseries
from grafana_foundation_sdk.builders import table as tables
from grafana_foundation_sdk.models import common as kinds
from grafana_foundation_sdk.models import dashboard as models

from .influxql import SOURCE, Query

Style = list[models.DynamicConfigValue]
Words = list[models.ValueMapping]


def style(**properties: object) -> Style:
    """Return a field's overrides. `custom_width` stands for `custom.width`."""
    return [
        models.DynamicConfigValue(name.replace("custom_", "custom."), value)
        for name, value in properties.items()
    ]


def colour(name: str) -> models.FieldColor:
    return models.FieldColor(mode=models.FieldColorModeId.FIXED, fixed_color=name)


def words(meanings: Mapping[str, tuple[str, str]], absent: tuple[str, str] | None = None) -> Words:
    """Show each value, and the lack of one, as a text in a colour."""
    mappings: Words = [
        models.ValueMap({key: models.ValueMappingResult(*said) for key, said in meanings.items()})
    ]
    if absent:
        null = models.DashboardSpecialValueMapOptions(
            models.SpecialValueMatch.NULL_AND_NAN, models.ValueMappingResult(*absent)
        )
        mappings.append(models.SpecialValueMap(null))
    return mappings


def badge(title: str, mappings: Words, width: int) -> Style:
    cell = {"type": "color-background", "mode": "basic"}
    return style(
        displayName=title,
        mappings=mappings,
        color=colour("transparent"),
        custom_cellOptions=cell,
        custom_width=width,
    )


def prose(title: str) -> Style:
    """A column of sentences. Where Grafana looks for `wrapText` changed within version 12."""
    cell = {"type": "auto", "wrapText": True}
    return style(
        displayName=title, custom_cellOptions=cell, custom_wrapText=True, custom_inspect=True
    )


def steps(base: str, *above: tuple[float, str]) -> dashboard.ThresholdsConfig:
    levels = [models.Threshold(None, base), *(models.Threshold(*level) for level in above)]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(levels)


def chart(title: str, about: str, *queries: Query, width: int = 12) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(kinds.LegendPlacement.BOTTOM)
    return (
        timeseries.Panel()
        .title(title)
        .description(about)
        .datasource(SOURCE)
        .targets([replace(q, ref=ref) for q, ref in zip(queries, ascii_uppercase, strict=False)])
        .span(width)
        .height(8)
        .line_width(2)
        .show_points(kinds.VisibilityMode.AUTO)
        .legend(legend.display_mode(kinds.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(kinds.TooltipDisplayMode.MULTI))
    )


def figure(title: str, about: str, query: str, absent: str, width: int = 4) -> stat.Panel:
    """One number. It is the last and not the last known, so that an absence shows."""
    return (
        stat.Panel()
        .title(title)
        .description(about)
        .datasource(SOURCE)
        .with_target(Query(query))
        .span(width)
        .height(4)
        .no_value(absent)
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
        .graph_mode(kinds.BigValueGraphMode.NONE)
        .thresholds(steps("text"))
    )


def table(
    title: str,
    about: str,
    query: str,
    columns: Mapping[str, Style],
    absent: str,
    size: tuple[int, int] = (24, 8),
) -> tables.Panel:
    """Show only `columns`, in that order. Grafana would put tags in a different one each time."""
    order = {name: index for index, name in enumerate(columns)}
    panel = (
        tables.Panel()
        .title(title)
        .description(about)
        .datasource(SOURCE)
        .with_target(Query(query, "table"))
        .span(size[0])
        .height(size[1])
        .no_value(absent)
        .min_width(70)
        .with_transformation(_transformation("filterFieldsByName", include={"names": [*columns]}))
        .with_transformation(_transformation("organize", indexByName=order))
    )
    for name, overrides in columns.items():
        # What is said of an empty table would otherwise fill each empty cell.
        panel.override_by_name(name, [*style(noValue="-"), *overrides])
    return panel


def descending(title: str) -> common.TableSortByFieldState:
    return common.TableSortByFieldState().display_name(title).desc(True)


def _transformation(name: str, **options: object) -> models.DataTransformerConfig:
    return models.DataTransformerConfig(name, options=options)
