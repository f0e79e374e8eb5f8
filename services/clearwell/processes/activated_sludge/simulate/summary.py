"""summary.json: a simulation's figures, for programs and for the page."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from clearwell.models.sludge import indices
from clearwell.models.sludge.dynamic import Trajectory
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, UNDERFLOW
from clearwell.models.sludge.steady import SteadyState
from clearwell.processes.activated_sludge.simulate.cautions import assumptions, cautions, protocol
from clearwell.processes.activated_sludge.simulate.simulation import Influent, Simulation
from clearwell.report.outputs import summary_header
from clearwell.wording import listed, share, sig_figs, stated

_FORMAT = 1


def summarise(simulation: Simulation) -> dict[str, Any]:
    """Return the summary. It holds no timing and no path, so equal runs give equal files."""
    plan, steady, window = simulation.plan, simulation.steady, simulation.window
    layout, ceilings = steady.flowsheet.layout, plan.plant.sludge.ceilings
    at_rest = indices.steady_day(steady)
    judged, first_pass = judged_figures(window, ceilings), None
    if simulation.first_pass is not simulation.judged:
        first_pass = judged_figures(
            indices.since(simulation.first_pass, simulation.start_row), ceilings
        )
    return {
        **summary_header(_FORMAT, plan.plant, True),
        "model": layout.model.name,
        "calibrated": dict(plan.plant.values),
        "verdict": _verdict(simulation, judged),
        "warnings": [*dict.fromkeys(plan.table_warnings), *cautions(simulation)],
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
            "balances": {name: indices.BALANCE_UNITS[name] for name in _balances(at_rest)},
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


def judged_figures(window: Trajectory, ceilings: Mapping[str, float]) -> dict[str, Any]:
    """Return the indices, effluent means, dosing and limits of the judged part of a run."""
    units = window.flowsheet.layout.units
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


def _places(steady: SteadyState) -> dict[str, Any]:
    layout = steady.flowsheet.layout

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


def _balances(run: Trajectory) -> dict[str, dict[str, float]]:
    return {name: asdict(balance) for name, balance in indices.balances(run).items()}


def _verdict(simulation: Simulation, judged: dict[str, Any]) -> dict[str, Any]:
    """Return whether the plant kept its limits, in words, from the `judged` indices and limits."""
    plan, days = simulation.plan, simulation.window.days
    limits, scores = judged["limits"], judged["indices"]
    broken = [name for name, limit in limits.items() if limit["occasions"]]
    kept = [name for name in limits if name not in broken]
    if broken:
        outcome = "exceeded"
        headline = f"The simulated plant goes over its limit for {listed(_short(broken))}"
    elif limits:
        outcome = "kept"
        headline = f"The simulated plant keeps {'all its limits' if kept[1:] else 'its limit'}"
    else:
        outcome = "no limits"
        headline = "The plant was simulated, but has no limits to be judged by"
    after = f", after a warm-up of {stated(plan.warm_up)} d" if plan.warm_up else ""
    if plan.lead_ins:
        after = f", after {listed([lead_in.name for lead_in in plan.lead_ins])}"
    details = [
        f"Judged from day {days[0]:.6g} to day {days[-1]:.6g} of {plan.influent.name}{after}.",
        *(_exceedance(name, limits[name]) for name in broken),
    ]
    if kept:
        peaks = [
            f"{short} (peak {sig_figs(limits[name]['peak'])}, limit {_limit(limits[name])})"
            for name, short in zip(kept, _short(kept), strict=True)
        ]
        details.append(f"Always within the limit: {listed(peaks)}.")
    if not limits:
        details.append('Add them under [sludge.limits], such as "effluent NH4-N" = "4 g/m3".')
    details.append(
        f"The effluent quality index is {sig_figs(scores['EQI'])} kg/d, and the overall cost index "
        f"{sig_figs(scores['OCI'])}. Lower is better for both."
    )
    if plan.plant.values:
        details.append("Calibrated values take the place of the plant file's own.")
    return {"outcome": outcome, "headline": headline, "details": details}


def _exceedance(name: str, limit: dict[str, Any]) -> str:
    times = {1: "once", 2: "twice"}.get(limit["occasions"], f"{limit['occasions']:,} times")
    when = f"for {share(limit['share'])} of the time ({times})"
    if limit["share"] == 1:
        when = "all the time"
    return f"The {name} is above {_limit(limit)} {when}, and peaks at {sig_figs(limit['peak'])}."


def _limit(limit: dict[str, Any]) -> str:
    return f"{stated(limit['limit'])} {limit['unit']}".removesuffix(" -")


def _short(names: list[str]) -> list[str]:
    return [name.removeprefix("effluent ") for name in names]
