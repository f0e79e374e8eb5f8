"""report.html for a simulation."""

from typing import Any

from clearwell.models.sludge.layout import EFFLUENT, INFLUENT
from clearwell.replay.simulation import Simulation
from clearwell.report.rendering import render
from clearwell.report.simulation import charts, flowsheet, wording

_ALWAYS_DRAWN = ("NH4-N", "TN", "TP", "TSS")


def report_html(simulation: Simulation, summary: dict[str, Any]) -> str:
    steady, ceilings = simulation.steady, simulation.plan.sludge.ceilings
    layout = steady.works.layout
    usual = [f"{EFFLUENT} {name}" for name in _ALWAYS_DRAWN if name in layout.quantity_units]
    drawn = list(dict.fromkeys([*ceilings, *usual, f"{INFLUENT} Q"]))
    figures = {"tanks": charts.tank_profile(steady)}
    if layout.layers:
        figures["settler"] = charts.settler_profile(steady)
    for number, name in enumerate(drawn):
        figures[f"course{number}"] = charts.course(simulation, name, ceilings.get(name))
    for number, loop in enumerate(layout.loops):
        figures[f"held{number}"] = charts.held_by(simulation, loop)
        figures[f"moved{number}"] = charts.course(simulation, loop.moves)
    return render(
        "simulate.html",
        figures,
        filters={"figure": wording.figure, "stated": wording.stated, "share": wording.share},
        **summary,
        sheet=flowsheet.flow_sheet(steady),
        box_width=flowsheet.WIDTH,
        drawn=drawn,
        shaded=simulation.start_row > 0,
        loops=layout.loops,
        measures=[name for name in layout.quantity_units if name not in layout.model.names],
    )
