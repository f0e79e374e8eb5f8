"""Whether the plant kept its limits, in plain words."""

from typing import Any

from clearwell.replay.simulation import Simulation
from clearwell.report.simulation.wording import figure, listed, share, stated


def verdict(simulation: Simulation, judged: dict[str, Any]) -> dict[str, Any]:
    """`judged` holds the summary's indices and limits."""
    plan, days = simulation.plan, simulation.window.days
    limits, indices = judged["limits"], judged["indices"]
    broken = [name for name, limit in limits.items() if limit["occasions"]]
    kept = [name for name in limits if name not in broken]
    if broken:
        outcome = "exceeded"
        headline = f"The simulated plant goes over its limit for {listed(_short(broken))}"
    elif limits:
        outcome = "kept"
        headline = f"The simulated plant keeps {'all its limits' if kept[1:] else 'its limit'}"
    else:
        outcome, headline = (
            "no limits",
            "The plant was simulated, but has no limits to be judged by",
        )
    after = f", after a warm-up of {stated(plan.warm_up)} d" if plan.warm_up else ""
    if plan.lead_ins:
        after = f", after {listed([lead_in.name for lead_in in plan.lead_ins])}"
    details = [
        f"Judged from day {days[0]:.6g} to day {days[-1]:.6g} of {plan.influent.name}{after}.",
        *(_broken(name, limits[name]) for name in broken),
    ]
    if kept:
        peaks = [
            f"{short} (peak {figure(limits[name]['peak'])}, limit {_limit(limits[name])})"
            for name, short in zip(kept, _short(kept), strict=True)
        ]
        details.append(f"Always within the limit: {listed(peaks)}.")
    if not limits:
        details.append('Add them under [sludge.limits], such as "effluent NH4-N" = "4 g/m3".')
    details.append(
        f"The effluent quality index is {figure(indices['EQI'])} kg/d, and the overall cost index "
        f"{figure(indices['OCI'])}. Lower is better for both."
    )
    if plan.calibrated:
        details.append("Calibrated values take the place of the plant file's own.")
    return {"outcome": outcome, "headline": headline, "details": details}


def _broken(name: str, limit: dict[str, Any]) -> str:
    times = {1: "once", 2: "twice"}.get(limit["occasions"], f"{limit['occasions']:,} times")
    when = (
        "all the time"
        if limit["share"] == 1
        else f"for {share(limit['share'])} of the time ({times})"
    )
    return f"The {name} is above {_limit(limit)} {when}, and peaks at {figure(limit['peak'])}."


def _limit(limit: dict[str, Any]) -> str:
    return f"{stated(limit['limit'])} {limit['unit']}".removesuffix(" -")


def _short(names: list[str]) -> list[str]:
    return [name.removeprefix("effluent ") for name in names]
