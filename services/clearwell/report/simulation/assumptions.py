"""How a simulation was run, and what it took for granted."""

from clearwell.models.sludge.influent import organic, overridden
from clearwell.models.sludge.layout import INFLUENT
from clearwell.replay.simulation import Plan, Simulation
from clearwell.report.simulation.wording import listed, stated


def protocol(simulation: Simulation) -> str:
    """Say which run the indices come from, and which one is in trajectory.csv."""
    plan, days = simulation.plan, simulation.window.days
    window = f"day {days[0]:.6g} to day {days[-1]:.6g}"
    if plan.warm_up:
        return (
            f"The indices and limits come from {window} of a second run. It starts from the steady "
            f"state, repeats the influent's first {stated(plan.asked_start)} d for "
            f"{stated(plan.warm_up)} d as a warm-up, and then makes the pass. trajectory.csv holds "
            "the first pass, which starts from the steady state. Its indices are given too."
        )
    start = "the steady state"
    if plan.lead_ins:
        names = ", then ".join(lead_in.name for lead_in in plan.lead_ins)
        start = f"where the lead-in ends: the steady state, then {names}. No warm-up is added"
    return (
        f"The indices and limits come from {window} of the pass in trajectory.csv, which starts "
        f"from {start}."
    )


def assumptions(simulation: Simulation) -> list[str]:
    return [*_of_influent(simulation.plan), *_of_plant(simulation.plan)]


def _of_influent(plan: Plan) -> list[str]:
    sludge, works, table = plan.sludge, plan.works, plan.influent.table
    model, water = works.layout.model, works.influent
    if table is None:
        said = [
            "The influent is a made-up daily pattern, not a record. It has the mean flow and loads "
            f"of the plant file's constant influent, and its flow swings by about "
            f"{sludge.diurnal.swing:.0%}. Give a real one with --influent."
        ]
    else:
        said = [
            f"The influent changes in a straight line from each row of {table.name} to the next."
        ]
        if table.constant:
            names = ["the flow" if name == "Q" else name for name in table.constant]
            said.append(f"Not in the table, so held at the constant influent: {listed(names)}.")
    given = [name.removeprefix(f"{INFLUENT} ") for name in table.columns] if table else []
    measured = {"COD", "TSS"}.intersection(given).difference(overridden(model, given))
    if (measured or "COD" in sludge.influent) and (cod := sum(water[n] for n in organic(model))):
        shares = [f"{name} {water[name] / cod:.0%}" for name in organic(model) if water[name]]
        usual = "COD" in sludge.influent and not sludge.fractions
        said.append(
            f"The constant influent's COD is {listed(shares)}"
            f"{', from default fractions and not from this sewage' if usual else ''}. A measured "
            "COD is shared out likewise, and a measured TSS sets how much of it is particulate."
        )
    alkalinity = model.known_as["alkalinity"]
    if not sludge.influent.keys() & {"alkalinity", alkalinity}:
        said.append(
            f"The plant file gives no alkalinity, so it is {stated(water[alkalinity])} mol/m3."
        )
    return said


def _of_plant(plan: Plan) -> list[str]:
    sludge, works, layout = plan.sludge, plan.works, plan.works.layout
    own = list(dict.fromkeys([*sludge.parameters, *sludge.works.layout.local]))
    parameters = (
        f"The plant file sets {listed(own)}; the other parameters are defaults."
        if own
        else "Its parameters are the defaults, not fitted to this plant."
    )
    if plan.calibrated:
        values = listed([f"{name} {stated(value)}" for name, value in plan.calibrated.items()])
        parameters = (
            f"Calibrated values are in use: {values}. The rest are the plant file's or defaults."
        )
    settler = (
        f"The settler has {layout.layers} layers after Takács, and nothing reacts in it."
        if layout.layers
        else "The settler is ideal: it holds nothing, cannot be overloaded, and lets "
        f"{works['settler f_ns']:.2%} of its feed's TSS through."
    )
    said = [
        f"The model is {layout.model.name}, in well-mixed tanks. {parameters}",
        f"The steady state is at {stated(works['temperature'])} °C. Oxygen saturates at "
        f"{stated(works['oxygen saturation'])} g/m3, whatever the temperature.",
        settler,
    ]
    if layout.loops:
        said.append("The loops' sensors and actuators lag, but have no noise and never fail.")
    return said
