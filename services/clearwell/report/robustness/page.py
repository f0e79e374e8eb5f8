"""report.html for a robustness study."""

from collections.abc import Sequence
from typing import Any

from clearwell.replay.robustness import Case, Robustness
from clearwell.report.rendering import render
from clearwell.report.robustness import charts
from clearwell.report.simulation import wording


def report_html(robustness: Robustness, cases: Sequence[Case], summary: dict[str, Any]) -> str:
    study, train, chosen = robustness.study, robustness.train, robustness.aim.caution
    figures = {}
    outlets = [*(span.stop for span in train.spans), -1]
    for index, (column, unseen) in enumerate(zip(outlets, study.unseen, strict=False)):
        unit = robustness.plant.signals[train.columns[column]].unit
        figures[f"skill{index}"] = charts.scatter(study.parcels[:, column], unseen, unit)
    limit, unit = summary["limit"], summary["unit"]
    for index, case in enumerate(cases):
        if case.tried:
            figures[f"days{index}"] = charts.boxes(case.tried, False, chosen, limit, unit)
            figures[f"normal{index}"] = charts.boxes(case.tried, True, chosen, limit, unit)
            if case.tried[0].outcome.cost:
                trade = charts.trade_off(case.tried, chosen, unit, summary["currency"])
                figures[f"trade{index}"] = trade
    filters = {"figure": wording.figure, "stated": wording.stated, "label": charts.label}
    return render("robustness.html", figures, filters, **summary, chosen=chosen)
