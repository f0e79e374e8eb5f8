"""report.html for a calibration."""

from math import log
from typing import Any

from clearwell.calibrator.result import Calibration
from clearwell.report.calibration.charts import course, profile
from clearwell.report.rendering import render
from clearwell.report.simulation.wording import figure


def report_html(calibration: Calibration, summary: dict[str, Any]) -> str:
    series, steady = summary["series"], summary["data"] == "steady"
    groups: dict[str, list[str]] = {}
    for name in series:
        groups.setdefault(name.rpartition(" ")[2] if steady else name, []).append(name)
    misfits = {misfit["what"] for misfit in summary["misfits"]}
    off = {name for name in series if misfits & {name, name.rpartition(" ")[2]}}
    titles = sorted(groups, key=lambda title: off.isdisjoint(groups[title]))
    figures = {}
    for number, title in enumerate(titles):
        unit = series[groups[title][0]]["unit"]
        figures[f"fit{number}"] = (
            profile(calibration, groups[title], unit)
            if steady
            else course(calibration, title, unit)
        )
    return render(
        "calibrate.html",
        figures,
        {"figure": figure, "along": _along, "digits": _digits},
        **summary,
        drawn=[(title, not off.isdisjoint(groups[title])) for title in titles],
        off=off,
    )


def _along(value: float | None, bounds: tuple[float, float]) -> float:
    """Return how far along its range `value` is, in percent of a logarithmic scale."""
    low, high = max(bounds[0], bounds[1] * 1e-9), bounds[1]
    return round(100 * log(min(max(value or low, low), high) / low) / log(high / low), 1)


def _digits(value: float | None) -> str:
    """Rate constants span many orders of magnitude."""
    return figure(value) if value is None or 0.01 <= abs(value) < 1e6 else f"{value:.3g}"
