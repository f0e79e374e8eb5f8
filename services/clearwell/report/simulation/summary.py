"""summary.json: a simulation's figures, for programs and for the page."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from clearwell.models.sludge import balances, indices
from clearwell.models.sludge.dynamic import Run
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, UNDERFLOW
from clearwell.models.sludge.steady import Steady
from clearwell.plant.plant import Plant
from clearwell.replay.simulation import Influent, Simulation
from clearwell.report.simulation.assumptions import assumptions, protocol
from clearwell.report.simulation.cautions import cautions
from clearwell.report.simulation.verdict import verdict
from clearwell.report.summaries import heading

FORMAT = 1


def summarise(plant: Plant, simulation: Simulation) -> dict[str, Any]:
    """Return the summary. It holds no timing and no path, so equal runs give equal files."""
    plan, steady, window = simulation.plan, simulation.steady, simulation.window
    layout, ceilings, at_rest = steady.works.layout, plan.sludge.ceilings, indices.held(steady)
    judged, first_pass = _judged(window, ceilings), None
    if plan.warm_up:
        first_pass = _judged(indices.since(simulation.first_pass, simulation.start_row), ceilings)
    tables = [part.table for part in (*plan.lead_ins, plan.influent) if part.table]
    return {
        **heading(FORMAT, plant, True),
        "model": layout.model.name,
        "calibrated": dict(plan.calibrated),
        "verdict": verdict(simulation, judged),
        "warnings": [
            *dict.fromkeys(warning for table in tables for warning in table.warnings),
            *cautions(simulation),
        ],
        "influent": _influent(plan.influent),
        "lead_ins": [_influent(lead_in) for lead_in in plan.lead_ins],
        "evaluation": {
            "from_day": float(window.days[0]),
            "to_day": float(window.days[-1]),
            "warm_up_days": plan.warm_up,
            "protocol": protocol(simulation),
        },
        **judged,
        "first_pass": first_pass,
        "steady_state": {
            **_places(steady),
            "indices": indices.indices(at_rest),
            "retention": asdict(indices.retention(at_rest)),
        },
        "balances": {"steady_state": _balances(at_rest), "run": _balances(simulation.first_pass)},
        "units": {
            "indices": indices.UNITS,
            "quantities": layout.quantity_units | {"Q": "m3/d", "kla": "1/d"},
            "dosing": "kg/d",
            "balances": {name: balances.UNITS[name] for name in _balances(at_rest)},
        },
        "assumptions": assumptions(simulation),
    }


def _influent(influent: Influent) -> dict[str, Any]:
    table = influent.table
    return {
        "name": influent.name,
        "made_up": table is None,
        "rows": len(influent.schedule.days),
        "days": influent.days,
        "columns": table.columns if table else {},
        "constant": table.constant if table else (),
        "notes": table.notes if table else (),
    }


def _judged(window: Run, ceilings: Mapping[str, float]) -> dict[str, Any]:
    units = window.works.layout.units
    return {
        "indices": indices.indices(window),
        "effluent_means": indices.effluent_means(window),
        "dosing": indices.dosed(window),
        "limits": {
            name: {
                "limit": limit,
                "unit": units[name],
                **asdict(indices.violation(window.days, window[name], limit)),
            }
            for name, limit in ceilings.items()
        },
    }


def _places(steady: Steady) -> dict[str, Any]:
    layout = steady.works.layout

    def at(place: str, *more: str) -> dict[str, float]:
        return {name: steady[f"{place} {name}"] for name in (*layout.quantity_units, "Q", *more)}

    return {
        INFLUENT: at(INFLUENT),
        "tanks": {tank: at(tank, "kla") for tank in layout.tanks},
        EFFLUENT: at(EFFLUENT),
        UNDERFLOW: at(UNDERFLOW),
        "settler_layers": [steady[f"layer{number + 1} TSS"] for number in range(layout.layers)],
        "flows": {stream.name: steady[f"{stream.name} Q"] for stream in layout.streams},
    }


def _balances(run: Run) -> dict[str, dict[str, float]]:
    return {name: asdict(balance) for name, balance in balances.balances(run).items()}
