"""A trial's outputs: the trajectories, summary.json, and report.html with its charts."""

import csv
import io
import re
from collections.abc import Mapping
from itertools import chain, cycle, repeat
from pathlib import Path
from typing import Any

import numpy as np

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.seek.summary import Column, columns, summarise
from clearwell.processes.activated_sludge.seek.trial import ClosedLoop, Sweep, Trial, last_quarter
from clearwell.processes.activated_sludge.strategies import seeking_strategies
from clearwell.processes.activated_sludge.tariff import COST, Tariff
from clearwell.report.outputs import summary_json, write_files
from clearwell.report.page import BLUE, FAULT, GREY, INK, Chart, make_chart, render, titled_axis

_TRAJECTORIES = tuple(f"trajectory-{name}.csv" for name in seeking_strategies())
OUTPUTS = ("trajectory.csv", "summary.json", "report.html", *_TRAJECTORIES)
# From the Okabe-Ito palette. Strategies often coincide, so the later ones are drawn thinner.
_PALETTE = (GREY, "#e69f00", BLUE, "#009e73", "#cc79a7", "#56b4e9")
_COLOURS = dict(zip(seeking_strategies(), cycle(_PALETTE), strict=False))
_WIDTHS = dict(zip(seeking_strategies(), chain((3.0, 2.2, 1.4), repeat(1.2)), strict=False))
_FEASIBLE = "#bfe3d6"
_MAP_POINTS = 61
_LIMIT_COLOURS = ("#5b3a96", "#cc79a7", "#f0e442", "#8a6d3b", "#1c2730")

_Loops = Mapping[str, ClosedLoop]


def write_outputs(trial: Trial, sweep: Sweep, loops: _Loops, folder: Path) -> dict[str, Any]:
    """Write the trial's `OUTPUTS` into `folder`, and return the summary."""
    summary = summarise(trial, sweep, loops)
    texts = {
        summary["strategies"][name]["file"]: trajectory_csv(trial.plant, sweep.tariff, loop)
        for name, loop in loops.items()
    }
    texts["summary.json"] = summary_json(summary)
    texts["report.html"] = _report_html(trial, sweep, loops, summary)
    write_files(folder, texts)
    # The trajectories of an earlier run would pass for this one's.
    for path in (folder / name for name in _TRAJECTORIES if name not in texts):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"--out: cannot remove the old {path}: {error.strerror}") from error
    return summary


def trajectory_csv(plant: ActivatedSludgePlant, tariff: Tariff, loop: ClosedLoop) -> str:
    """Return the virtual plant's true means as CSV, with a row for each day."""
    actuators, terms = columns(plant, tariff)
    centres = [column._replace(name=f"{column.name} centre") for column in actuators]
    written = [*actuators, *terms, *centres]
    table = np.hstack([loop.positions, loop.terms, loop.centres])
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # The file may travel without its report, so it says itself that it is simulated.
    writer.writerow(["time [d]", *(_one_cell(column.label) for column in written), "simulated [-]"])
    for day, row in enumerate(table.tolist(), start=1):
        values = (f"{c.number(value):z.8g}" for c, value in zip(written, row, strict=True))
        writer.writerow([day, *values, 1])
    return text.getvalue()


def _one_cell(label: str) -> str:
    """Return a label without what would start a new cell in a spreadsheet of any locale.

    A label starts with a name, never as a formula does, but its currency is free text.
    """
    return re.sub(r"[;,\x00-\x1f]", " ", label)


def _report_html(trial: Trial, sweep: Sweep, loops: _Loops, summary: dict[str, Any]) -> str:
    actuators, terms = columns(trial.plant, sweep.tariff)
    optimum, best = sweep.best()
    limits = sweep.tariff.limits
    figures, courses, slices = {}, [], []
    for index, column in enumerate(actuators):
        moves = {name: loop.positions[:, index] for name, loop in loops.items()}
        figures[f"moved{index}"] = _trend_chart(column, moves, optimum[index], is_limit=False)
        courses.append((f"moved{index}", column.name))
    for number, term in enumerate(terms):
        values = {name: loop.terms[:, number] for name, loop in loops.items()}
        level = [*limits, best[-1]][number]
        figures[f"term{number}"] = _trend_chart(term, values, level, number < len(limits))
        courses.append((f"term{number}", term.name))
        for index, column in enumerate(actuators):
            figures[f"swept{number}-{index}"] = _slice_chart(sweep, index, column, number, term)
            slices.append((f"swept{number}-{index}", term.name))
    if len(actuators) > 1:
        figures["map"] = _cost_map(sweep, actuators, terms[-1], loops)
    pursuits = dict(zip(summary["limits"], cycle(_LIMIT_COLOURS), strict=False))
    return render(
        "seek.html",
        figures,
        kind_of_plant="activated-sludge",
        **summary,
        courses=courses,
        slices=slices,
        colours=_COLOURS,
        pursuits={None: "#dde3e8", **pursuits, COST: "#56b4e9"},
    )


def _trend_chart(
    column: Column, courses: Mapping[str, Floats], level: float, is_limit: bool
) -> Chart:
    """Return a chart of one quantity under each strategy, beside its limit or the sweep's best."""
    days = max(map(len, courses.values()))
    lines = [_line(name, x0=1, dx=1, y=column.plotted(values)) for name, values in courses.items()]
    lines.append(_level([1, days], column.number(level), is_limit))
    chart = _styled(lines, {"title": {"text": "Day"}}, titled_axis(column.unit))
    chart["layout"]["shapes"] = [_band(last_quarter(days).start, days, "#eef1f4")]
    return chart


def _slice_chart(sweep: Sweep, index: int, actuator: Column, number: int, term: Column) -> Chart:
    """Return a chart of a term along one actuator's range, with any others at the sweep's best."""
    optimum, best = sweep.best()
    axis, limits = sweep.axes[index], sweep.tariff.limits
    points = np.tile(optimum, (401, 1))
    points[:, index] = np.linspace(axis[0], axis[-1], len(points))
    terms, x = sweep.at(points), points[:, index] * actuator.scale + actuator.offset
    curve = {"x": actuator.plotted(points[:, index]), "y": term.plotted(terms[:, number])}
    lines: list[Chart] = [
        curve | {"name": "Sweep", "mode": "lines", "line": {"color": INK}},
        _star(actuator.number(optimum[index]), term.number(best[number])),
    ]
    if number < len(limits):
        lines.append(_level(x[[0, -1]].tolist(), term.number(limits[number]), is_limit=True))
    chart = _styled(lines, titled_axis(actuator.label), titled_axis(term.unit))
    feasible = (terms[:, :-1] <= limits).all(axis=1) & bool(len(limits))
    edges = np.flatnonzero(np.diff(feasible, prepend=False, append=False)).reshape(-1, 2)
    chart["layout"]["shapes"] = [_band(x[first], x[end - 1], _FEASIBLE) for first, end in edges]
    return chart


def _cost_map(sweep: Sweep, actuators: list[Column], cost: Column, loops: _Loops) -> Chart:
    """Return a contour map of the cost over the first two actuators, with each strategy's path."""
    optimum, _ = sweep.best()
    across, up = actuators[:2]
    x, y = (np.linspace(axis[0], axis[-1], _MAP_POINTS) for axis in sweep.axes[:2])
    points = np.tile(optimum, (_MAP_POINTS, _MAP_POINTS, 1))
    points[..., 0], points[..., 1] = np.meshgrid(x, y)
    terms = sweep.at(points)
    met = (terms[..., :-1] <= sweep.tariff.limits).all(axis=-1) & (terms.shape[-1] > 1)
    mesh = {"x": across.plotted(x), "y": up.plotted(y), "showscale": False}
    shade = {"colorscale": [[0, "white"], [1, _FEASIBLE]], "zmin": 0, "zmax": 1}
    contours = {"contours": {"coloring": "none", "showlabels": True}, "line": {"color": GREY}}
    costs = [*map(cost.plotted, terms[..., -1])]
    traces: list[Chart] = [
        {"type": "heatmap", "z": met.astype(int).tolist(), "hoverinfo": "skip", **mesh, **shade},
        {"type": "contour", "z": costs, "name": "cost", **mesh, **contours},
    ]
    for name, loop in loops.items():
        path = loop.centres.T
        traces.append(_line(name, 0.6, x=across.plotted(path[0]), y=up.plotted(path[1])))
    traces.append(_star(across.number(optimum[0]), up.number(optimum[1])))
    chart = _styled(traces, titled_axis(across.label), titled_axis(up.label), height=400)
    chart["layout"]["hovermode"] = "closest"
    return chart


def _styled(data: list[Chart], x: Chart, y: Chart, height: int = 240) -> Chart:
    chart = make_chart(data, x, y, height)
    # The page has one key for all its charts. Five entries would cover a chart on a phone.
    chart["layout"]["showlegend"], chart["layout"]["margin"]["t"] = False, 8
    return chart


def _line(strategy: str, thicker: float = 0.0, **points: Any) -> Chart:
    line = {"color": _COLOURS[strategy], "width": _WIDTHS[strategy] + thicker}
    return {**points, "name": strategy, "mode": "lines", "line": line}


def _star(x: float, y: float) -> Chart:
    marker = {"symbol": "star", "size": 13, "color": INK}
    return {"x": [x], "y": [y], "name": "Best", "mode": "markers", "marker": marker}


def _level(ends: list[Any], level: float, is_limit: bool) -> Chart:
    line = {"color": FAULT if is_limit else INK, "dash": "dot", "width": 1.5}
    name = "Limit" if is_limit else "Best"
    return {"x": ends, "y": [level, level], "name": name, "mode": "lines", "line": line}


def _band(start: float, end: float, colour: str) -> Chart:
    span = {"x0": float(start), "x1": float(end), "yref": "paper", "y0": 0, "y1": 1}
    return {"type": "rect", "fillcolor": colour, "line": {"width": 0}, "layer": "below"} | span
