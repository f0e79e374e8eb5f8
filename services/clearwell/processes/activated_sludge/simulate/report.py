"""A simulation's outputs: trajectory.csv, summary.json, and report.html with its charts.

The charts are plain dictionaries, for Plotly's classes take longer than the solver.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Trajectory
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, UNDERFLOW, Loop
from clearwell.models.sludge.steady import SteadyState
from clearwell.plant.electricity import ElectricityTariff
from clearwell.processes.activated_sludge.simulate import diagram
from clearwell.processes.activated_sludge.simulate.benchmark import Benchmark, Outcome
from clearwell.processes.activated_sludge.simulate.comparison import summarise_comparison
from clearwell.processes.activated_sludge.simulate.simulation import Simulation
from clearwell.processes.activated_sludge.simulate.summary import summarise
from clearwell.report.outputs import summary_json, write_files
from clearwell.report.page import (
    BLUE,
    FAULT,
    GREY,
    INK,
    Chart,
    axis_from_zero,
    decimate,
    make_chart,
    render,
    titled_axis,
)
from clearwell.wording import share

OUTPUTS = ("trajectory.csv", "summary.json", "report.html")
_BASELINE = "Default loops"
_ALWAYS_DRAWN = ("NH4-N", "TN", "TP", "TSS")
_PROFILES = {"NH4-N": FAULT, "NO3-N": "#009e73", "PO4-P": "#cc79a7", "DO": BLUE}


def write_outputs(simulation: Simulation, folder: Path) -> dict[str, Any]:
    """Write the `OUTPUTS` into `folder`, and return the summary."""
    summary = summarise(simulation)
    return _write(folder, summary, _trajectory_csv(simulation), _report_html(simulation, summary))


def write_comparison(
    benchmark: Benchmark, controlled: Outcome, baseline: Outcome, folder: Path
) -> dict[str, Any]:
    """Write the `OUTPUTS` of a controlled run into `folder`, and return the summary."""
    summary = summarise_comparison(benchmark, controlled, baseline)
    simulation, settings = controlled.simulation, benchmark.plan.plant.actuator_settings.values()
    figures = _electricity_charts(controlled, baseline)
    for number, name in enumerate(settings):
        figures[f"set{number}"] = _trend_chart(simulation, name, baseline=baseline.leg.run)
    return _write(
        folder,
        summary,
        _trajectory_csv(simulation, [*settings, "blower power", "pump power"]),
        _report_html(simulation, summary, baseline.leg.run, figures),
    )


def _write(folder: Path, summary: dict[str, Any], trajectory: str, page: str) -> dict[str, Any]:
    texts = trajectory, summary_json(summary), page
    write_files(folder, dict(zip(OUTPUTS, texts, strict=True)))
    return summary


def _trajectory_csv(simulation: Simulation, more: Sequence[str] = ()) -> str:
    """Return the first pass as CSV, with a row for each of the influent's, and `more` outputs."""
    run, made_up = simulation.first_pass, simulation.plan.influent.table is None
    layout = run.flowsheet.layout
    flows = (EFFLUENT, INFLUENT, *(stream.name for stream in layout.streams))
    names = [
        *(f"{EFFLUENT} {name}" for name in layout.quantity_units),
        *(f"{tank} {name}" for tank in layout.tanks for name in (*layout.model.names, "TSS")),
        f"{UNDERFLOW} TSS",
        *(f"{name} Q" for name in flows),
        *(loop.moves for loop in layout.loops),
        *more,
    ]
    names = list(dict.fromkeys(names))  # a loop may move one of the flows
    # The file may travel without its report. The labels are numbers so that any reader takes them.
    labels = ["simulated [-]", *(["made-up influent [-]"] if made_up else [])]
    header = ["time [d]", *(f"{name} [{layout.units[name]}]" for name in names), *labels]
    values = run.outputs[:, [layout.outputs[name] for name in names]][run.given]
    # One format for a whole row is several times quicker than pandas or the csv module.
    line = ",".join(["%.10f", *["%.8g"] * len(names), *["1"] * len(labels)])
    rows = np.column_stack([run.days[run.given], values + 0.0])  # adding zero turns -0 into 0
    return "\n".join([",".join(header), *(line % tuple(row.tolist()) for row in rows), ""])


def _report_html(
    simulation: Simulation,
    summary: dict[str, Any],
    baseline: Trajectory | None = None,
    more: Mapping[str, Chart] | None = None,
) -> str:
    steady, ceilings = simulation.steady, simulation.plan.plant.sludge.ceilings
    layout = steady.flowsheet.layout
    usual = [f"{EFFLUENT} {name}" for name in _ALWAYS_DRAWN if name in layout.quantity_units]
    drawn = list(dict.fromkeys([*ceilings, *usual, f"{INFLUENT} Q"]))
    figures = {"tanks": _tank_profile(steady), **(more or {})}
    if layout.layers:
        figures["settler"] = _settler_profile(steady)
    for number, name in enumerate(drawn):
        figures[f"course{number}"] = _trend_chart(simulation, name, ceilings.get(name), baseline)
    for number, loop in enumerate(layout.loops):
        figures[f"held{number}"] = _loop_chart(simulation, loop)
        figures[f"moved{number}"] = _trend_chart(simulation, loop.moves)
    return render(
        "simulate.html",
        figures,
        filters={"share": share},
        kind_of_plant="activated-sludge",
        **summary,
        sheet=diagram.draw_flowsheet(steady),
        box_width=diagram.WIDTH,
        drawn=drawn,
        shaded=simulation.start_row > 0,
        loops=layout.loops,
        layered_particulates=layout.model.layered_particulates,
        measures=[name for name in layout.quantity_units if name not in layout.model.names],
    )


def _trend_chart(
    simulation: Simulation,
    name: str,
    limit: float | None = None,
    baseline: Trajectory | None = None,
) -> Chart:
    """Return a chart of an output over time. What comes before the evaluation is shaded."""
    run, first = simulation.judged, simulation.first_pass
    lines = [_line(run.days, run[name], "Simulated", color=BLUE, width=1.5)]
    if run is not first and not np.allclose(first[name], run[name]):
        lines[0]["name"] = "After warm-up"
        lines.insert(0, _line(first.days, first[name], "First pass", color=GREY, width=1))
    if baseline and name in baseline.flowsheet.layout.outputs and name != f"{INFLUENT} Q":
        lines[0]["name"] = "Controlled"
        lines.insert(0, _line(baseline.days, baseline[name], _BASELINE, color=GREY, width=1))
    if limit is not None:
        lines.append(_line(run.days[[0, -1]], np.full(2, limit), "Limit", color=FAULT, dash="dot"))
    chart = make_chart(
        lines, {"title": {"text": "Day"}}, axis_from_zero(run.flowsheet.layout.units[name])
    )
    if simulation.start_row:
        span = {"x0": float(run.days[0]), "x1": float(run.days[simulation.start_row])}
        shade = {"fillcolor": GREY, "opacity": 0.15, "line": {"width": 0}, "layer": "below"}
        chart["layout"]["shapes"] = [
            {"type": "rect", "yref": "paper", "y0": 0, "y1": 1} | span | shade
        ]
    return chart


def _electricity_charts(controlled: Outcome, baseline: Outcome) -> dict[str, Chart]:
    """Return the power of both runs over the judged time, and the price if that varies."""
    plant, days, times = controlled.simulation.plan.plant, controlled.window.days, controlled.times
    tariff, day_axis = ElectricityTariff(plant.prices, plant.time_zone), {"title": {"text": "Day"}}
    lines = []
    for outcome, name, colour in ((baseline, _BASELINE, GREY), (controlled, "Controlled", BLUE)):
        demand = tariff.demand(times, outcome.power)
        at = np.interp(demand.times, times, days)
        lines.append(_line(at, demand.power, name, color=colour, width=1.2))
    span = day_axis | {"range": days[[0, -1]].tolist()}
    charts = {"power": make_chart(lines, span, axis_from_zero("kW"), height=280)}
    if np.ptp(price := tariff.energy_price(times)):
        unit = titled_axis(f"{plant.prices.currency} a kWh".strip()) | {"rangemode": "tozero"}
        line = _line(days, price, "Price", color=INK, width=1, shape="hv")
        charts["price"] = make_chart([line], span, unit, height=170)
    return charts


def _loop_chart(simulation: Simulation, loop: Loop) -> Chart:
    """Return a chart of a loop's controlled variable against its setpoint."""
    run, chart = simulation.judged, _trend_chart(simulation, f"{loop.tank} {loop.quantity}")
    setpoint = run[f"{loop.name} setpoint"]
    chart["data"].append(_line(run.days, setpoint, "Set-point", color=INK, dash="dot", width=1))
    chart["layout"]["showlegend"] = True
    return chart


def _tank_profile(steady: SteadyState) -> Chart:
    layout = steady.flowsheet.layout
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
    return make_chart(lines, {"type": "category"}, axis_from_zero("g/m3"), height=300)


def _settler_profile(steady: SteadyState) -> Chart:
    layout = steady.flowsheet.layout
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
    chart = make_chart([bars], solids, layers, height=300)
    chart["layout"]["hovermode"] = "closest"
    return chart


def _line(days: Floats, values: Floats, name: str, **style: Any) -> Chart:
    x, y = (np.round(part, 4).tolist() for part in decimate(days, values))
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": style}
