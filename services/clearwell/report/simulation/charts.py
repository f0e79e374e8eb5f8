"""The report's charts, as plain dictionaries: Plotly's classes take longer than the solver."""

from html import escape
from typing import Any

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.layout import Loop
from clearwell.models.sludge.steady import Steady
from clearwell.replay.simulation import Simulation

Chart = dict[str, Any]

# From the Okabe-Ito palette, which readers with any common colour blindness can tell apart.
BLUE, FAULT, INK, GREY = "#0072b2", "#d55e00", "#1c2730", "#98a2ab"
_PROFILES = {"NH4-N": FAULT, "NO3-N": "#009e73", "PO4-P": "#cc79a7", "DO": BLUE}
_MOST_POINTS = 4000  # per line


def thinned(days: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return few enough points to draw: the ends, and the lowest and highest of each stretch."""
    if len(values) <= _MOST_POINTS:
        return days, values
    size = -(-2 * len(values) // _MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(stretches))
    extremes = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
    rows = np.unique(np.concatenate([[0, len(values) - 1], *extremes]))
    return days[rows], values[rows]


def course(simulation: Simulation, name: str, limit: float | None = None) -> Chart:
    """An output over time. What comes before the evaluation is shaded."""
    run, first = simulation.judged, simulation.first_pass
    lines = [_line(run.days, run[name], "Simulated", color=BLUE, width=1.5)]
    if run is not first and not np.allclose(first[name], run[name]):
        lines[0]["name"] = "After warm-up"
        lines.insert(0, _line(first.days, first[name], "First pass", color=GREY, width=1))
    if limit is not None:
        lines.append(_line(run.days[[0, -1]], np.full(2, limit), "Limit", color=FAULT, dash="dot"))
    chart = styled(lines, {"title": {"text": "Day"}}, amounts(run.works.layout.units[name]))
    if simulation.start_row:
        span = {"x0": float(run.days[0]), "x1": float(run.days[simulation.start_row])}
        shade = {"fillcolor": GREY, "opacity": 0.15, "line": {"width": 0}, "layer": "below"}
        chart["layout"]["shapes"] = [
            {"type": "rect", "yref": "paper", "y0": 0, "y1": 1} | span | shade
        ]
    return chart


def held_by(simulation: Simulation, loop: Loop) -> Chart:
    """What a loop measures, against its set-point."""
    run, chart = simulation.judged, course(simulation, f"{loop.tank} {loop.quantity}")
    aim = run[f"{loop.name} setpoint"]
    chart["data"].append(_line(run.days, aim, "Set-point", color=INK, dash="dot", width=1))
    chart["layout"]["showlegend"] = True
    return chart


def tank_profile(steady: Steady) -> Chart:
    layout = steady.works.layout
    lines = [
        {
            "x": list(layout.tanks),
            "y": [round(steady[f"{tank} {name}"], 4) for tank in layout.tanks],
            "name": name,
            "mode": "lines+markers",
            "line": {"color": colour},
        }
        for name, colour in _PROFILES.items()
        if name in layout.quantity_units
    ]
    return styled(lines, {"type": "category"}, amounts("g/m3"), height=300)


def settler_profile(steady: Steady) -> Chart:
    layout = steady.works.layout
    numbers = range(layout.layers)
    bars = {
        "type": "bar",
        "orientation": "h",
        "name": "TSS",
        "x": [round(steady[f"layer{number + 1} TSS"], 2) for number in numbers],
        "y": [f"{'feed, ' if n == layout.feed_layer else ''}{n + 1}" for n in numbers],
        "marker": {"color": "#8a6d3b"},
    }
    solids = {"type": "log", "dtick": 1, "title": {"text": "TSS, g/m3"}}
    layers = {"type": "category", "autorange": "reversed", "title": {"text": "Layer"}}
    chart = styled([bars], solids, layers, height=300)
    chart["layout"]["hovermode"] = "closest"
    return chart


def _line(days: Floats, values: Floats, name: str, **style: Any) -> Chart:
    x, y = (np.round(part, 4).tolist() for part in thinned(days, values))
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": style}


def titled(title: str) -> Chart:
    """An axis whose title may be a user's text."""
    return {"title": {"text": escape(title, quote=False)}}  # Plotly reads tags in a title


def amounts(unit: str) -> Chart:
    return {"title": {"text": unit}, "rangemode": "tozero"}


def styled(data: list[Chart], x: Chart, y: Chart, height: int = 230) -> Chart:
    axis = {"gridcolor": "#ebf0f8", "zerolinecolor": "#dde3e8", "automargin": True}
    layout = {
        "height": height,
        "margin": {"l": 55, "r": 10, "t": 28, "b": 40},
        "font": {"family": "system-ui, sans-serif", "color": INK},
        "legend": {"orientation": "h", "x": 1, "xanchor": "right", "y": 1, "yanchor": "bottom"},
        "hovermode": "x unified",
        "xaxis": axis | x,
        "yaxis": axis | y,
    }
    return {"data": data, "layout": layout}
