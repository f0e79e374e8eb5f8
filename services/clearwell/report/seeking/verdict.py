"""How each strategy did, in plain words, from the summary's figures."""

from typing import Any

from clearwell.report.simulation.wording import figure, listed, stated

Figures = dict[str, Any]


def overall(summary: Figures) -> Figures:
    name, swept = summary["strategy"], summary["sweep"]
    own, best = summary["strategies"][name], swept["best"]
    broken = [term for term, limit in own["limits"].items() if limit["days_over"]]
    needless = [term for term in broken if term not in best["unmet"]]
    kept = [term for term in own["limits"] if term not in broken]
    if own["trips"]:
        outcome, did = "tripped", f"was stopped by the interlock on day {own['trips'][0]['day']}"
    elif needless:
        outcome, did = "exceeded", f"goes over the limit for {listed(needless)}"
    elif broken:
        holds = f"holds {listed(kept)}, but " if kept else ""
        outcome, did = "conflict", f"{holds}cannot meet the limit for {listed(broken)}"
    elif own["settled_day"] is None:
        keeps = "keeps every limit, but " if kept else ""
        outcome, did = "unsettled", f"{keeps}has not settled near the best cost"
    else:
        keeps = "keeps every limit, and " if kept else ""
        outcome, did = "settled", f"{keeps}settles near the best cost"
    place = listed([f"{n} {_amount(summary, n, v)}" for n, v in best["actuators"].items()])
    details = [
        f"Judged on true daily means, from day {summary['judged_from_day']} to {summary['days']}.",
        f"The sweep's best is {place}, at {_amount(summary, 'cost', best['cost'])}.",
    ]
    if best["unmet"]:
        left = [f"{n} at {_amount(summary, n, best['limited'][n])}" for n in best["unmet"]]
        details.append(
            f"No setting meets every limit. Taking them in their order leaves {listed(left)}."
        )
    elif not summary["limits"]:
        details.append("The plant has no limits, so only the cost counts.")
    headline = f"On the simulated plant, the {name} strategy {did}"
    return {"outcome": outcome, "headline": headline, "details": details}


def of_strategy(summary: Figures, own: Figures) -> str:
    judged = summary["days"] - summary["judged_from_day"] + 1
    kept = [name for name, limit in own["limits"].items() if not limit["days_over"]]
    said = [f"Keeps {listed(kept)}."] if kept else []
    said += [
        f"{name} is over {stated(summary['limits'][name])} on {limit['days_over']} of {judged} "
        f"days, and peaks at {_amount(summary, name, limit['peak'])}."
        for name, limit in own["limits"].items()
        if limit["days_over"]
    ]
    if (excess := own["cost_over_best"]) is not None:
        side = "less" if excess < 0 else "more"
        near = "the same as" if abs(excess) < 0.0005 else f"{abs(excess):.1%} {side} than"
        said.append(f"Costs {near} the sweep's best.")
    day = own["settled_day"]
    return " ".join([*said, f"Settled on day {day}." if day else "Not settled."])


def warnings(summary: Figures, usual_days: int) -> list[str]:
    said = [
        f"{name}: the interlock took {trip['actuator']} out of automatic on day {trip['day']} "
        f"({trip['why']}). It was not moved by seeking after that."
        for name, own in summary["strategies"].items()
        for trip in own["trips"]
    ]
    unsettled = summary["strategies"][summary["strategy"]]["settled_day"] is None
    if unsettled and summary["days"] < usual_days:
        said.append(
            f"{summary['days']} days may be too few to settle in. Without --days, this plant gets "
            f"{usual_days}."
        )
    if unsolved := summary["sweep"]["unsolved"]:
        said.append(f"The sweep leaves out {unsolved} of its points, which could not be solved.")
    if summary["twin_error"] and not summary["twin_factors"]:
        said.append("--twin-error changed nothing, for this model has none of its parameters.")
    return said


def _amount(summary: Figures, name: str, value: float) -> str:
    return f"{figure(value)} {summary['units'][name]}".strip()
