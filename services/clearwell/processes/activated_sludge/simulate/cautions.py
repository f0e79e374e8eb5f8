"""What a reader should know beside a simulation's figures: cautions, protocol and assumptions."""

from collections.abc import Iterator

import numpy as np

from clearwell.models.sludge.dynamic import Trajectory
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.indices import in_tanks, mean
from clearwell.models.sludge.influent import organic, overridden
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT
from clearwell.processes.activated_sludge.simulate.simulation import Plan, Simulation
from clearwell.wording import listed, share, sig_figs, stated

_WASHED_OUT = 0.01  # of a population's seed, which is what a working plant holds
_DWINDLED = 0.25  # of its steady state
_LEAST_ALKALINITY = 1.0  # mol/m3
# The blanket is at the top when that layer holds this share of the feed's solids, and so many g/m3.
_BLANKET_SHARE, _BLANKET_SOLIDS = 0.1, 100.0
_WITH_SOLIDS = ("TSS", "COD", "BOD5", "TKN", "TN", "TP")
_AT_LIMIT = 0.002  # of a loop's range
_OFTEN = 0.05  # of the time


def cautions(simulation: Simulation) -> list[str]:
    """Return the signs that the plant is in trouble, or that the model does not apply."""
    return [
        *_short_window(simulation),
        *_washout(simulation),
        *(_alkalinity(simulation.judged) or _alkalinity(simulation.first_pass)),
        *(_blanket(simulation.judged) or _blanket(simulation.first_pass)),
        *_ideal_settler(simulation),
        *_saturated_loops(simulation.window),
        *_implausible_parameters(simulation.steady.flowsheet),
    ]


def _short_window(simulation: Simulation) -> Iterator[str]:
    plan, days = simulation.plan, simulation.window.days
    if plan.too_short:
        skipped = plan.plant.sludge.evaluation.warm_up and not plan.lead_ins
        yield (
            f"The influent lasts {stated(plan.influent.days)} d, but sludge.evaluation.from is "
            f"{stated(plan.evaluation_start)} d. The indices are of the whole run instead"
            f"{', with no warm-up' if skipped else ''}."
        )
    elif days[-1] - days[0] < 0.98:
        yield f"The indices cover only {stated(24 * (days[-1] - days[0]))} h, not a whole day."


def _washout(simulation: Simulation) -> Iterator[str]:
    flowsheet, layout = simulation.steady.flowsheet, simulation.steady.flowsheet.layout
    contents = layout.model.contents(flowsheet.parameters)
    # Of what is seeded, only organisms both hold nitrogen and can be degraded.
    living = contents["N"].keys() & contents["BOD5"].keys()
    for component in (c for c in layout.model.states if c.seed and c.name in living):
        steady = max(simulation.steady[f"{tank} {component.name}"] for tank in layout.tanks)
        last = float(in_tanks(simulation.judged, component.name)[-1].max())
        subject = f"The {component.meaning}, {component.name},"
        if steady < _WASHED_OUT * component.seed:
            yield (
                f"{subject} are washed out at the steady state, so the run starts without them. "
                "Check the sludge age, the aeration and the temperature."
            )
        elif last < _DWINDLED * steady:
            yield (
                f"{subject} are washing out: from {sig_figs(steady)} {component.unit} at the "
                f"steady state to {sig_figs(last)} at the end."
            )


def _alkalinity(run: Trajectory) -> list[str]:
    alkalinity = in_tanks(run, "alkalinity")
    if alkalinity.min() >= _LEAST_ALKALINITY:
        return []
    row, tank = np.unravel_index(alkalinity.argmin(), alkalinity.shape)
    return [
        f"Alkalinity falls to {sig_figs(float(alkalinity.min()), 2)} mol/m3 in "
        f"{run.flowsheet.layout.tanks[tank]} on day {run.days[row]:.1f}. Under "
        f"{_LEAST_ALKALINITY:g} mol/m3 the pH drops and slows nitrification; the model has no pH."
    ]


def _blanket(run: Trajectory) -> list[str]:
    layout = run.flowsheet.layout
    if not layout.layers:
        return []
    top, feed = run["layer1 TSS"], run[f"{layout.tanks[-1]} TSS"]
    spilling = top > np.maximum(_BLANKET_SHARE * feed, _BLANKET_SOLIDS)
    if not spilling.any():
        return []
    return [
        f"The sludge blanket reaches the top of the settler, first on day "
        f"{run.days[spilling.argmax()]:.1f}, and up to {sig_figs(float(top.max()))} g/m3 of solids "
        "leave with the effluent."
    ]


def _ideal_settler(simulation: Simulation) -> Iterator[str]:
    flowsheet, ceilings = simulation.steady.flowsheet, simulation.plan.plant.sludge.ceilings
    understated = [name for name in _WITH_SOLIDS if f"{EFFLUENT} {name}" in ceilings]
    if understated and not flowsheet.layout.layers and not flowsheet["settler f_ns"]:
        yield (
            f"The ideal settler lets no solids through, which flatters the effluent's "
            f'{listed(understated)}. Give the settler model = "takacs", or set its f_ns.'
        )


def _saturated_loops(window: Trajectory) -> Iterator[str]:
    flowsheet, layout = window.flowsheet, window.flowsheet.layout
    for loop in layout.loops:
        ends = {end: flowsheet[f"{loop.name} {end}"] for end in ("lowest", "highest")}
        near = _AT_LIMIT * (ends["highest"] - ends["lowest"])
        for end, value in ends.items():
            saturated = mean(window, (np.abs(window[loop.moves] - value) <= near).astype(float))
            if saturated >= _OFTEN:
                amount = f"{stated(value)} {layout.units[loop.moves]}".removesuffix(" -")
                yield (
                    f"The {loop.name} loop has {loop.moves} at its {end}, {amount}, for "
                    f"{share(round(saturated, 9))} of the time, and then cannot hold its set-point."
                )


def _implausible_parameters(flowsheet: Flowsheet) -> Iterator[str]:
    for name in flowsheet.layout.constants:
        if (parameter := flowsheet.described(name)) is None:
            continue
        low, high = parameter.bounds
        if not low * (1 - 1e-9) <= flowsheet[name] <= high * (1 + 1e-9):
            yield (
                f"{name} ({parameter.meaning}) is {flowsheet[name]:.4g}, outside the plausible "
                f"{low:.3g} to {high:.3g} {parameter.unit}".removesuffix(" -")
                + "."
            )


def protocol(simulation: Simulation) -> str:
    """Say which run the indices come from, and which one is in trajectory.csv."""
    plan, days = simulation.plan, simulation.window.days
    window = f"day {days[0]:.6g} to day {days[-1]:.6g}"
    if plan.warm_up and simulation.first_pass is simulation.judged:
        return (
            f"The indices and limits come from {window} of the pass in trajectory.csv. Before it "
            f"come the steady state, and the influent's first {stated(plan.evaluation_start)} d "
            f"repeated for {stated(plan.warm_up)} d as a warm-up."
        )
    if plan.warm_up:
        return (
            f"The indices and limits come from {window} of a second run. It starts from the steady "
            f"state, repeats the influent's first {stated(plan.evaluation_start)} d for "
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
    """Return what the simulation took for granted, as sentences."""
    plan = simulation.plan
    return [*_influent_assumptions(plan), *_plant_assumptions(plan), *_loop_assumptions(simulation)]


def _influent_assumptions(plan: Plan) -> list[str]:
    sludge, flowsheet, table = plan.plant.sludge, plan.plant.flowsheet, plan.influent.table
    model, water = flowsheet.layout.model, flowsheet.influent
    if table is None:
        sentences = [
            "The influent is a made-up daily pattern, not a record. It has the mean flow and loads "
            f"of the plant file's constant influent, and its flow swings by about "
            f"{sludge.diurnal.swing:.0%}. Give a real one with --influent."
        ]
    else:
        sentences = [
            f"The influent changes in a straight line from each row of {table.name} to the next."
        ]
        if table.constant:
            names = ["the flow" if name == "Q" else name for name in table.constant]
            sentences.append(
                f"Not in the table, so held at the constant influent: {listed(names)}."
            )
    given = [name.removeprefix(f"{INFLUENT} ") for name in table.columns] if table else []
    measured = {"COD", "TSS"}.intersection(given).difference(overridden(model, given))
    if (measured or "COD" in sludge.influent) and (cod := sum(water[n] for n in organic(model))):
        shares = [f"{name} {water[name] / cod:.0%}" for name in organic(model) if water[name]]
        by_default = "COD" in sludge.influent and not sludge.fractions
        sentences.append(
            f"The constant influent's COD is {listed(shares)}"
            f"{', from default fractions and not from this sewage' if by_default else ''}. "
            "A measured COD is shared out likewise, and a measured TSS sets how much of it is "
            "particulate."
        )
    alkalinity = model.known_as["alkalinity"]
    if not sludge.influent.keys() & {"alkalinity", alkalinity}:
        sentences.append(
            f"The plant file gives no alkalinity, so it is {stated(water[alkalinity])} mol/m3."
        )
    return sentences


def _plant_assumptions(plan: Plan) -> list[str]:
    sludge, flowsheet = plan.plant.sludge, plan.plant.flowsheet
    layout = flowsheet.layout
    overrides = list(dict.fromkeys([*sludge.parameters, *sludge.flowsheet.layout.local]))
    parameters = (
        f"The plant file sets {listed(overrides)}; the other parameters are defaults."
        if overrides
        else "Its parameters are the defaults, not fitted to this plant."
    )
    if plan.plant.values:
        values = listed([f"{name} {stated(value)}" for name, value in plan.plant.values.items()])
        parameters = (
            f"Calibrated values are in use: {values}. The rest are the plant file's or defaults."
        )
    settler = (
        f"The settler has {layout.layers} layers after Takács, and nothing reacts in it."
        if layout.layers
        else "The settler is ideal: it holds nothing, cannot be overloaded, and lets "
        f"{flowsheet['settler f_ns']:.2%} of its feed's TSS through."
    )
    saturation = (
        "what the temperature and [sludge.aeration] give, which also sets the blowers' power"
        if layout.diffusers
        else f"{stated(flowsheet['oxygen saturation'])} g/m3, whatever the temperature"
    )
    return [
        f"The model is {layout.model.name}, in well-mixed tanks. {parameters}",
        f"The steady state is at {stated(flowsheet['temperature'])} °C. Oxygen saturates at "
        f"{saturation}.",
        settler,
    ]


def _loop_assumptions(simulation: Simulation) -> list[str]:
    loops, noisy = simulation.steady.flowsheet.layout.loops, simulation.noisy_loops
    if not noisy:
        sentence = "The loops' sensors and actuators lag, but have no noise and never fail."
        return [sentence] if loops else []
    return [
        "The loops' sensors and actuators lag, and never fail. The sensors' noise reaches "
        f"{'every loop' if len(noisy) == len(loops) else f'only {listed(noisy)}'}."
    ]
