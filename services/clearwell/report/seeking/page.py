"""report.html for a trial of seeking strategies."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

from clearwell.plant.control import Strategy
from clearwell.plant.tariff import COST
from clearwell.replay.closed_loop import ClosedLoop
from clearwell.replay.sweep import Sweep
from clearwell.replay.trial import Trial
from clearwell.report.rendering import render
from clearwell.report.seeking import charts
from clearwell.report.seeking.columns import columns
from clearwell.report.simulation import wording

_LIMIT_COLOURS = ("#5b3a96", "#cc79a7", "#f0e442", "#8a6d3b", "#1c2730")


def report_html(
    trial: Trial, swept: Sweep, loops: Mapping[Strategy, ClosedLoop], summary: dict[str, Any]
) -> str:
    actuators, terms = columns(trial.plant, swept.tariff)
    (place, best), limits = swept.best(), swept.tariff.limits
    figures, courses, slices = {}, [], []
    for index, column in enumerate(actuators):
        moves = {str(name): loop.positions[:, index] for name, loop in loops.items()}
        figures[f"moved{index}"] = charts.overlay(column, moves, place[index], is_limit=False)
        courses.append((f"moved{index}", column.name))
    for number, term in enumerate(terms):
        values = {str(name): loop.terms[:, number] for name, loop in loops.items()}
        level = [*limits, best[-1]][number]
        figures[f"term{number}"] = charts.overlay(term, values, level, number < len(limits))
        courses.append((f"term{number}", term.name))
        for index, column in enumerate(actuators):
            figures[f"swept{number}-{index}"] = charts.slice_of(swept, index, column, number, term)
            slices.append((f"swept{number}-{index}", term.name))
    if len(actuators) > 1:
        paths = {str(name): loop.centres for name, loop in loops.items()}
        figures["map"] = charts.cost_map(swept, actuators, paths)
    pursuits = dict(zip(summary["limits"], cycle(_LIMIT_COLOURS), strict=False))
    return render(
        "seek.html",
        figures,
        filters={"figure": wording.figure, "stated": wording.stated},
        **summary,
        courses=courses,
        slices=slices,
        colours=charts.COLOURS,
        pursuits={None: "#dde3e8", **pursuits, COST: "#56b4e9"},
    )
