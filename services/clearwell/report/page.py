"""report.html: one file that opens anywhere, with no network."""

from functools import partial
from typing import Any

import numpy as np

from clearwell.corrector.blend import MEMBERS
from clearwell.replay.scoring import Scores
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.report import charts
from clearwell.report.advice import advice_chart
from clearwell.report.kinds import KINDS
from clearwell.report.rendering import render
from clearwell.report.verdict import duration_in_words, figure


def report_html(trace: Trace, scores: Scores, records: Records, summary: dict[str, Any]) -> str:
    figures = {"forecast": charts.forecast_chart(trace, scores)}
    if scores.months:
        figures["months"] = charts.monthly_error_chart(trace, scores)
        figures["coverage"] = charts.coverage_chart(scores)
    if (advice := summary["advice"]) and advice["dose"] and advice["dose"]["steps"]:
        figures["advice"] = advice_chart(trace)
    own_figures, own_context = KINDS[trace.plant.kind].page(trace, records)
    weights = trace.outputs.weights[trace.issued >= scores.score_from]
    weights = weights[~np.isnan(weights[:, 0])]

    return render(
        f"replay-{trace.plant.kind}.html",
        figures | own_figures,
        filters={"figure": partial(figure, size=scores.overall.errors["twin"].mae or 0)},
        **summary,
        plant_file=trace.plant,
        horizon=duration_in_words(trace.plant.horizon),
        step=duration_in_words(trace.plant.step),
        thinning=charts.thinning(trace),
        **own_context,
        weights=dict(zip(MEMBERS, weights.mean(axis=0), strict=True)) if len(weights) else None,
    )
