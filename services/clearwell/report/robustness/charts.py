"""Skill on unseen periods, Monte Carlo box plots, and what robustness costs."""

from collections.abc import Sequence

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.replay.robustness import Tried
from clearwell.report.simulation.charts import BLUE, FAULT, GREY, INK, Chart, styled, titled

_MOST_POINTS = 2000


def label(caution: float | None) -> str:
    return "Practice" if caution is None else f"λ = {caution:g}"


def scatter(measured: Floats, predicted: Floats, unit: str) -> Chart:
    # The highest are always among those drawn, for they are the ones that matter.
    rows = np.argsort(-measured)[:: -(-len(measured) // _MOST_POINTS)]
    ends = _plain(np.array([measured.min(), measured.max()]))
    marker = {"color": BLUE, "size": 4, "opacity": 0.5}
    points = {"x": _plain(measured[rows]), "y": _plain(predicted[rows]), "name": ""}
    data: list[Chart] = [
        points | {"mode": "markers", "marker": marker},
        {"x": ends, "y": ends, "mode": "lines", "line": {"color": GREY}, "hoverinfo": "skip"},
    ]
    return _styled(data, _axis("Measured", unit), _axis("Predicted unseen", unit))


def boxes(
    tried: Sequence[Tried], normal: bool, chosen: float, limit: float | None, unit: str
) -> Chart:
    data = [
        {
            "type": "box",
            "name": "Practice" if own.caution is None else f"{own.caution:g}",
            "y": _plain(own.normal_outlets if normal else own.outlets),
            "marker": {"color": _colour(own, chosen), "size": 3},
            "line": {"width": 1.5},
        }
        for own in tried
    ]
    chart = _styled(
        data,
        _axis("λ", "") | {"type": "category", "tickangle": 0},
        _axis("Outlet", unit) | {"rangemode": "tozero"},
    )
    if limit is not None:
        line = {"color": FAULT, "dash": "dot", "width": 1.5}
        span = {"xref": "paper", "x0": 0, "x1": 1, "y0": limit, "y1": limit}
        chart["layout"]["shapes"] = [{"type": "line", "line": line} | span]
    return chart


def trade_off(tried: Sequence[Tried], chosen: float, unit: str, currency: str) -> Chart:
    def points(own: Sequence[Tried], mode: str) -> Chart:
        places = [(float(f"{1000 * t.outcome.cost:.3g}"), t.outcome.sd) for t in own]
        # Several lambdas can have one answer, and their labels would cover each other.
        shown = [place not in places[:index] for index, place in enumerate(places)]
        return {
            "x": [1000 * t.outcome.cost for t in own],
            "y": [t.outcome.sd for t in own],
            "text": [label(t.caution) * show for t, show in zip(own, shown, strict=True)],
            "marker": {"color": [_colour(t, chosen) for t in own], "size": 9},
            "line": {"color": GREY, "width": 1},
            "textposition": "top right",
            "cliponaxis": False,
            "mode": mode,
            "name": "",
        }

    data = [points(tried[:1], "markers+text"), points(tried[1:], "lines+markers+text")]
    chart = _styled(data, _axis("Cost of 1,000 m3", currency), _axis("Outlet's sd", unit))
    chart["layout"]["margin"] |= {"r": 56, "t": 24}
    return chart


def _colour(tried: Tried, chosen: float) -> str:
    return INK if tried.caution is None else BLUE if tried.caution == chosen else GREY


def _styled(data: list[Chart], x: Chart, y: Chart) -> Chart:
    chart = styled(data, x, y, 280)
    chart["layout"] |= {"showlegend": False, "hovermode": "closest"}
    chart["layout"]["margin"]["t"] = 8
    return chart


def _axis(title: str, unit: str) -> Chart:
    return titled(f"{title} [{unit}]" if unit else title)


def _plain(values: Floats) -> list[float]:
    return [float(f"{value:.4g}") for value in values.tolist()]
