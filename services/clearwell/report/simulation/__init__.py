"""A simulation's three outputs."""

from typing import Any

from clearwell.plant.plant import Plant
from clearwell.replay.simulation import Simulation
from clearwell.report.simulation.page import report_html
from clearwell.report.simulation.summary import summarise
from clearwell.report.simulation.trajectory import trajectory_csv
from clearwell.report.summaries import summary_json

OUTPUTS = ("trajectory.csv", "summary.json", "report.html")


def simulation_outputs(
    plant: Plant, simulation: Simulation
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the summary, and the text of each output by its file name."""
    summary = summarise(plant, simulation)
    texts = (
        trajectory_csv(simulation.first_pass, made_up=simulation.plan.influent.table is None),
        summary_json(summary),
        report_html(simulation, summary),
    )
    return summary, dict(zip(OUTPUTS, texts, strict=True))
