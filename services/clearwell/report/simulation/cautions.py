"""Signs that a simulated plant is in trouble, or that the model is out of its depth."""

from collections.abc import Iterator

import numpy as np

from clearwell.models.sludge.dynamic import Run
from clearwell.models.sludge.indices import in_tanks, mean
from clearwell.models.sludge.layout import EFFLUENT
from clearwell.models.sludge.works import Works
from clearwell.replay.simulation import Simulation
from clearwell.report.simulation.wording import figure, listed, share, stated

_WASHED_OUT = 0.01  # of a population's seed, which is what a working plant holds
_DWINDLED = 0.25  # of its steady state
_LEAST_ALKALINITY = 1.0  # mol/m3
# The blanket is at the top when that layer holds this share of the feed's solids, and so many g/m3.
_BLANKET_SHARE, _BLANKET_SOLIDS = 0.1, 100.0
_WITH_SOLIDS = ("TSS", "COD", "BOD5", "TKN", "TN", "TP")
_AT_LIMIT = 0.002  # of a loop's range
_OFTEN = 0.05  # of the time


def cautions(simulation: Simulation) -> list[str]:
    runs = simulation.judged, simulation.first_pass
    return [
        *_window(simulation),
        *_populations(simulation),
        *next(filter(None, map(_alkalinity, runs)), []),
        *next(filter(None, map(_blanket, runs)), []),
        *_ideal_settler(simulation),
        *_loops(simulation.window),
        *_parameters(simulation.steady.works),
    ]


def _window(simulation: Simulation) -> Iterator[str]:
    plan, days = simulation.plan, simulation.window.days
    if plan.too_short:
        skipped = plan.sludge.evaluation.warm_up and not plan.lead_ins
        yield (
            f"The influent lasts {stated(plan.influent.days)} d, but sludge.evaluation.from is "
            f"{stated(plan.asked_start)} d. The indices are of the whole run instead"
            f"{', with no warm-up' if skipped else ''}."
        )
    elif days[-1] - days[0] < 0.98:
        yield f"The indices cover only {stated(24 * (days[-1] - days[0]))} h, not a whole day."


def _populations(simulation: Simulation) -> Iterator[str]:
    works, layout = simulation.steady.works, simulation.steady.works.layout
    contents = layout.model.contents(works.parameters)
    # Of what is seeded, only organisms both hold nitrogen and can be degraded.
    living = contents["N"].keys() & contents["BOD5"].keys()
    for component in (c for c in layout.model.states if c.seed and c.name in living):
        at_rest = max(simulation.steady[f"{tank} {component.name}"] for tank in layout.tanks)
        last = float(in_tanks(simulation.judged, component.name)[-1].max())
        who = f"The {component.meaning}, {component.name},"
        if at_rest < _WASHED_OUT * component.seed:
            yield (
                f"{who} are washed out at the steady state, so the run starts without them. "
                "Check the sludge age, the aeration and the temperature."
            )
        elif last < _DWINDLED * at_rest:
            yield (
                f"{who} are washing out: from {figure(at_rest)} {component.unit} at the steady "
                f"state to {figure(last)} at the end."
            )


def _alkalinity(run: Run) -> list[str]:
    alkalinity = in_tanks(run, "alkalinity")
    if alkalinity.min() >= _LEAST_ALKALINITY:
        return []
    row, tank = np.unravel_index(alkalinity.argmin(), alkalinity.shape)
    return [
        f"Alkalinity falls to {figure(float(alkalinity.min()), 2)} mol/m3 in "
        f"{run.works.layout.tanks[tank]} on day {run.days[row]:.1f}. Under "
        f"{_LEAST_ALKALINITY:g} mol/m3 the pH drops and slows nitrification; the model has no pH."
    ]


def _blanket(run: Run) -> list[str]:
    layout = run.works.layout
    if not layout.layers:
        return []
    top, feed = run["layer1 TSS"], run[f"{layout.tanks[-1]} TSS"]
    spilling = top > np.maximum(_BLANKET_SHARE * feed, _BLANKET_SOLIDS)
    if not spilling.any():
        return []
    return [
        f"The sludge blanket reaches the top of the settler, first on day "
        f"{run.days[spilling.argmax()]:.1f}, and up to {figure(float(top.max()))} g/m3 of solids "
        "leave with the effluent."
    ]


def _ideal_settler(simulation: Simulation) -> Iterator[str]:
    works, ceilings = simulation.steady.works, simulation.plan.sludge.ceilings
    flattered = [name for name in _WITH_SOLIDS if f"{EFFLUENT} {name}" in ceilings]
    if flattered and not works.layout.layers and not works["settler f_ns"]:
        yield (
            f"The ideal settler lets no solids through, which flatters the effluent's "
            f'{listed(flattered)}. Give the settler model = "takacs", or set its f_ns.'
        )


def _loops(window: Run) -> Iterator[str]:
    works, layout = window.works, window.works.layout
    for loop in layout.loops:
        ends = {end: works[f"{loop.name} {end}"] for end in ("lowest", "highest")}
        near = _AT_LIMIT * (ends["highest"] - ends["lowest"])
        for end, value in ends.items():
            stuck = mean(window, (np.abs(window[loop.moves] - value) <= near).astype(float))
            if stuck >= _OFTEN:
                amount = f"{stated(value)} {layout.units[loop.moves]}".removesuffix(" -")
                yield (
                    f"The {loop.name} loop has {loop.moves} at its {end}, {amount}, for "
                    f"{share(round(stuck, 9))} of the time, and then cannot hold its set-point."
                )


def _parameters(works: Works) -> Iterator[str]:
    for name in works.layout.constants:
        if (parameter := works.described(name)) is None:
            continue
        low, high = parameter.bounds
        if not low * (1 - 1e-9) <= works[name] <= high * (1 + 1e-9):
            yield (
                f"{name} ({parameter.meaning}) is {works[name]:.4g}, outside the plausible "
                f"{low:.3g} to {high:.3g} {parameter.unit}".removesuffix(" -")
                + "."
            )
