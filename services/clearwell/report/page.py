"""report.html: one file that opens anywhere, with no network."""

import json
from functools import partial
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from clearwell.corrector.blend import MEMBERS
from clearwell.replay.samples import LabSample, kinetics_fit
from clearwell.replay.scoring import Scores
from clearwell.replay.trace import Trace
from clearwell.report import charts
from clearwell.report.verdict import duration_in_words, figure


def report_html(
    trace: Trace, scores: Scores, samples: list[LabSample], summary: dict[str, Any]
) -> str:
    figures = {"forecast": charts.forecast_chart(trace, scores)}
    if scores.months:
        figures["months"] = charts.monthly_error_chart(trace, scores)
        figures["coverage"] = charts.coverage_chart(scores)
    if not np.isnan(trace.demand).all():
        figures["demand"] = charts.demand_chart(trace, samples)
    weights = trace.outputs.weights[trace.issued >= scores.score_from]
    weights = weights[~np.isnan(weights[:, 0])]

    environment = Environment(
        loader=PackageLoader("clearwell.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["figure"] = partial(figure, size=scores.overall.errors["twin"].mae or 0)
    environment.filters["percent"] = lambda value, digits=0: f"{value:z.{digits}%}"
    environment.filters["count"] = "{:,}".format
    return environment.get_template("replay.html").render(
        **summary,
        plant_file=trace.plant,
        horizon=duration_in_words(trace.plant.horizon),
        step=duration_in_words(trace.plant.step),
        thinning=charts.thinning(trace),
        samples=len(samples),
        fits=kinetics_fit(trace),
        weights=dict(zip(MEMBERS, weights.mean(axis=0), strict=True)) if len(weights) else None,
        figures={name: json.loads(chart.to_json()) for name, chart in figures.items()},
        plotly=get_plotlyjs(),
    )
