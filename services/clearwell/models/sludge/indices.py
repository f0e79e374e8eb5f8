"""The IWA benchmark's performance indices, sludge age, and time over a limit.

The weights are those of Benchmark Simulation Model no. 1 (Alex et al., 2008).
"""

from dataclasses import dataclass, replace

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Run
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, OXYGEN_PER_KWH, WASTE
from clearwell.models.sludge.steady import Steady

UNITS = {"EQI": "kg/d", "OCI": "-", "AE": "kWh/d", "PE": "kWh/d", "ME": "kWh/d", "SP": "kg/d"}
UNITS |= {"EC": "kg COD/d"}
MIXED_BY_AIR = 20.0  # 1/d; a tank with a lower kLa needs a mixer

_POLLUTION = {"TSS": 2, "COD": 1, "TKN": 30, "NO3-N": 10, "BOD5": 2}
_MIXING = 0.005  # kW/m3
_SLUDGE_PRICE, _CARBON_PRICE = 5, 3


@dataclass(frozen=True)
class Violation:
    share: float  # of the time
    occasions: int
    peak: float  # whether or not it is over the limit


@dataclass(frozen=True)
class Retention:
    """Sludge ages are None if no solids leave."""

    hydraulic_hours: float  # in the tanks
    sludge_days: float | None  # of the solids in the tanks
    aerated_sludge_days: float | None
    sludge_days_with_settler: float | None


def held(steady: Steady) -> Run:
    """Return a day at the steady state, so that it can be judged as any run is."""
    states, outputs = (np.tile(row, (2, 1)) for row in (steady.state.values, steady.outputs))
    return Run(steady.works, np.array([0.0, 1.0]), np.arange(2), states, outputs, steady.state)


def since(run: Run, row: int) -> Run:
    """Return the end of `run`, from `row` on."""
    return replace(
        run,
        days=run.days[row:],
        given=run.given[run.given >= row] - row,
        states=run.states[row:],
        outputs=run.outputs[row:],
    )


def mean(run: Run, values: Floats) -> float:
    """Return the mean over time. The rows need not be evenly spaced."""
    return float(np.trapezoid(values, run.days) / (run.days[-1] - run.days[0]))


def in_tanks(run: Run, name: str) -> Floats:
    """Return an output of the tanks, with a row for each time and a column for each tank."""
    layout = run.works.layout
    return run.outputs[:, [layout.outputs[f"{tank} {name}"] for tank in layout.tanks]]


def volumes(run: Run) -> Floats:
    return np.array([run.works[f"{tank} volume"] for tank in run.works.layout.tanks])


def in_settler(run: Run, name: str) -> Floats:
    """Return the grams of TSS or of a soluble that the settler holds. An ideal one holds none."""
    works, layout = run.works, run.works.layout
    if not layout.layers:
        return np.zeros(len(run.days))
    layers = [layout.states[f"layer{number + 1} {name}"] for number in range(layout.layers)]
    return np.asarray(
        run.states[:, layers].mean(axis=1) * works["settler area"] * works["settler height"]
    )


def indices(run: Run) -> dict[str, float]:
    """Return the indices that `UNITS` names, over the whole of `run`."""
    works, volume, kla = run.works, volumes(run), in_tanks(run, "kla")
    pollution = sum(weight * run[f"{EFFLUENT} {name}"] for name, weight in _POLLUTION.items())
    solids = in_tanks(run, "TSS") @ volume + in_settler(run, "TSS")
    gained = float((solids[-1] - solids[0]) / (run.days[-1] - run.days[0]))
    costs = {
        "AE": mean(run, kla @ volume) * works["oxygen saturation"] / OXYGEN_PER_KWH,
        "PE": sum(
            stream.kwh_per_m3 * mean(run, run[f"{stream.name} Q"])
            for stream in works.layout.streams
        ),
        "ME": 24 * _MIXING * mean(run, (kla < MIXED_BY_AIR) @ volume),
        "SP": (_solids_leaving(run, WASTE) + gained) / 1000,
        "EC": dosed(run).get("carbon", 0.0),
    }
    energy = costs["AE"] + costs["PE"] + costs["ME"]
    return {
        "EQI": mean(run, run[f"{EFFLUENT} Q"] * pollution) / 1000,
        "OCI": energy + _SLUDGE_PRICE * costs["SP"] + _CARBON_PRICE * costs["EC"],
        **costs,
    }


def dosed(run: Run) -> dict[str, float]:
    """Return the mean dose of each chemical, in kg/d."""
    chemicals = run.works.layout.model.chemicals
    return {name: mean(run, in_tanks(run, name).sum(axis=1)) for name in chemicals}


def effluent_means(run: Run) -> dict[str, float | None]:
    """Return each component and measure, weighted by flow. They are None if nothing flows."""
    flow = run[f"{EFFLUENT} Q"]
    water = mean(run, flow)
    return {
        name: mean(run, flow * run[f"{EFFLUENT} {name}"]) / water if water > 0 else None
        for name in run.works.layout.quantity_units
    }


def violation(days: Floats, values: Floats, limit: float) -> Violation:
    """Say how long and how often `values` are over `limit`. They are straight between rows."""
    over = values > limit
    excess = values - limit
    crossing = over[:-1] != over[1:]
    shares = over[:-1].astype(float)
    before, after = excess[:-1][crossing], excess[1:][crossing]
    shares[crossing] = np.maximum(before, after) / np.abs(after - before)
    return Violation(
        share=float(np.average(shares, weights=np.diff(days))),
        occasions=int(over[0] + (crossing & over[1:]).sum()),
        peak=float(values.max()),
    )


def retention(run: Run) -> Retention:
    volume = volumes(run)
    solids = in_tanks(run, "TSS") * volume
    leaving = _solids_leaving(run, WASTE) + _solids_leaving(run, EFFLUENT)

    def age(grams: Floats) -> float | None:
        return mean(run, grams) / leaving if leaving > 0 else None

    return Retention(
        hydraulic_hours=24 * float(volume.sum()) / mean(run, run[f"{INFLUENT} Q"]),
        sludge_days=age(solids.sum(axis=1)),
        aerated_sludge_days=age((solids * (in_tanks(run, "kla") > 1e-6)).sum(axis=1)),
        sludge_days_with_settler=age(solids.sum(axis=1) + in_settler(run, "TSS")),
    )


def _solids_leaving(run: Run, outlet: str) -> float:
    """In g/d."""
    return mean(run, run[f"{outlet} Q"] * run[f"{outlet} TSS"])
