"""The evaluation of a run: performance indices, limit violations, sludge age and mass balances.

The indices and their weights are those of Alex et al. (2008), "Benchmark Simulation Model no. 1
(BSM1)", Lund University, report TEIE-7229.
"""

from dataclasses import dataclass, replace

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Trajectory
from clearwell.models.sludge.kinetics import CONSERVED, Amounts, Named, total
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, WASTE
from clearwell.models.sludge.steady import SteadyState

UNITS = {"EQI": "kg/d", "OCI": "-", "AE": "kWh/d", "PE": "kWh/d", "ME": "kWh/d", "SP": "kg/d"}
UNITS |= {"EC": "kg COD/d"}
BALANCE_UNITS = {"COD": "kg COD/d", "N": "kg N/d", "P": "kg P/d", "charge": "kmol/d"}

MIXED_BY_AIR = 20.0  # 1/d; a tank with a lower kLa needs a mixer
_POLLUTION = {"TSS": 2, "COD": 1, "TKN": 30, "NO3-N": 10, "BOD5": 2}
MIXING = 0.005  # kW/m3
_SLUDGE_PRICE, _CARBON_PRICE = 5, 3


@dataclass(frozen=True)
class Violation:
    """How much of a run an output spent over its limit, how often it passed it, and its peak."""

    share: float  # of the time
    occasions: int
    peak: float  # whether or not it is over the limit


@dataclass(frozen=True)
class Retention:
    """The hydraulic retention time, and the sludge ages, which are None if no solids leave."""

    hydraulic_hours: float  # in the tanks
    sludge_days: float | None  # of the solids in the tanks
    aerated_sludge_days: float | None
    sludge_days_with_settler: float | None


def steady_day(steady: SteadyState) -> Trajectory:
    """Return a day at the steady state, so that it can be judged as any run is."""
    states, outputs = (np.tile(row, (2, 1)) for row in (steady.state.values, steady.outputs))
    return Trajectory(
        steady.flowsheet, np.array([0.0, 1.0]), np.arange(2), states, outputs, steady.state
    )


def since(run: Trajectory, row: int) -> Trajectory:
    """Return the end of `run`, from `row` on."""
    return replace(
        run,
        days=run.days[row:],
        given=run.given[run.given >= row] - row,
        states=run.states[row:],
        outputs=run.outputs[row:],
    )


def mean(run: Trajectory, values: Floats) -> float:
    """Return the mean over time. The rows need not be evenly spaced."""
    return float(np.trapezoid(values, run.days) / (run.days[-1] - run.days[0]))


def in_tanks(run: Trajectory, name: str) -> Floats:
    """Return an output of the tanks, with a row for each time and a column for each tank."""
    layout = run.flowsheet.layout
    return run.outputs[:, [layout.outputs[f"{tank} {name}"] for tank in layout.tanks]]


def _volumes(run: Trajectory) -> Floats:
    return np.array([run.flowsheet[f"{tank} volume"] for tank in run.flowsheet.layout.tanks])


def _in_settler(run: Trajectory, name: str) -> Floats:
    """Return the grams of TSS or of a soluble that the settler holds. An ideal one holds none."""
    flowsheet, layout = run.flowsheet, run.flowsheet.layout
    if not layout.layers:
        return np.zeros(len(run.days))
    layers = [layout.states[f"layer{number + 1} {name}"] for number in range(layout.layers)]
    concentration: Floats = run.states[:, layers].mean(axis=1)
    return concentration * flowsheet["settler area"] * flowsheet["settler height"]


def mixer_power(run: Trajectory) -> Floats:
    """Return the power of the mixers at each row, in kW. They run where there is too little air."""
    return np.asarray(MIXING * (in_tanks(run, "kla") < MIXED_BY_AIR) @ _volumes(run))


def indices(run: Trajectory) -> dict[str, float]:
    """Return BSM1's indices over the whole of `run`, in `UNITS`.

    They are the effluent quality and overall cost indices, the aeration, pumping and mixing energy,
    the sludge production and the external carbon.
    """
    flowsheet, volume = run.flowsheet, _volumes(run)
    pollution = sum(weight * run[f"{EFFLUENT} {name}"] for name, weight in _POLLUTION.items())
    solids = in_tanks(run, "TSS") @ volume + _in_settler(run, "TSS")
    gained = float((solids[-1] - solids[0]) / (run.days[-1] - run.days[0]))
    costs = {
        "AE": 24 * mean(run, run["blower power"]),
        "PE": sum(
            stream.kwh_per_m3 * mean(run, run[f"{stream.name} Q"])
            for stream in flowsheet.layout.streams
        ),
        "ME": 24 * mean(run, mixer_power(run)),
        "SP": (_solids_leaving(run, WASTE) + gained) / 1000,
        "EC": dosed(run).get("carbon", 0.0),
    }
    energy = costs["AE"] + costs["PE"] + costs["ME"]
    return {
        "EQI": mean(run, run[f"{EFFLUENT} Q"] * pollution) / 1000,
        "OCI": energy + _SLUDGE_PRICE * costs["SP"] + _CARBON_PRICE * costs["EC"],
        **costs,
    }


def dosed(run: Trajectory) -> dict[str, float]:
    """Return the mean dose of each chemical, in kg/d."""
    chemicals = run.flowsheet.layout.model.chemicals
    return {name: mean(run, in_tanks(run, name).sum(axis=1)) for name in chemicals}


def effluent_means(run: Trajectory) -> dict[str, float | None]:
    """Return the flow-weighted mean of each component and measure, or None if nothing flows."""
    flow = run[f"{EFFLUENT} Q"]
    water = mean(run, flow)
    return {
        name: mean(run, flow * run[f"{EFFLUENT} {name}"]) / water if water > 0 else None
        for name in run.flowsheet.layout.quantity_units
    }


def violation(days: Floats, values: Floats, limit: float) -> Violation:
    """Return how long and how often `values` are over `limit`. They are linear between rows."""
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


def retention(run: Trajectory) -> Retention:
    """Return the mean hydraulic retention time and sludge ages of a run."""
    volume = _volumes(run)
    solids = in_tanks(run, "TSS") * volume
    leaving = _solids_leaving(run, WASTE) + _solids_leaving(run, EFFLUENT)

    def age(grams: Floats) -> float | None:
        return mean(run, grams) / leaving if leaving > 0 else None

    return Retention(
        hydraulic_hours=24 * float(volume.sum()) / mean(run, run[f"{INFLUENT} Q"]),
        sludge_days=age(solids.sum(axis=1)),
        aerated_sludge_days=age((solids * (in_tanks(run, "kla") > 1e-6)).sum(axis=1)),
        sludge_days_with_settler=age(solids.sum(axis=1) + _in_settler(run, "TSS")),
    )


def _solids_leaving(run: Trajectory, outlet: str) -> float:
    """Return the mean load of solids that leaves by `outlet`, in g/d."""
    return mean(run, run[f"{outlet} Q"] * run[f"{outlet} TSS"])


@dataclass(frozen=True)
class Balance:
    """A whole plant's mass balance of one quantity, as mean loads over a run.

    As COD, oxygen, nitrate and nitrogen gas are negative.
    """

    influent: float
    dosing: float
    oxygen: float  # transferred by aeration
    effluent: float
    waste: float
    gas: float
    stored: float  # the gain in the tanks and the settler
    gap: float  # the first three, less the next four
    # Of all that the influent and the dosing bring, whatever its sign: charges mostly cancel.
    relative_gap: float


def balances(run: Trajectory) -> dict[str, Balance]:
    """Return the balance of each quantity that the model conserves, in `BALANCE_UNITS`.

    The terms come from the run's results and not from its equations. None is found as the remainder
    of the others, so the gap is a true check.
    """
    flowsheet, model = run.flowsheet, run.flowsheet.layout.model
    doses = dosed(run)
    dosing = {
        name: 1000 * sum(doses[c] * adds.get(name, 0.0) for c, adds in model.chemicals.items())
        for name in model.names
    }
    name = "oxygen saturation"
    saturation = run[name][:, None] if flowsheet.layout.diffusers else flowsheet[name]
    deficit = saturation - in_tanks(run, "DO")
    oxygen = {model.known_as["DO"]: mean(run, (in_tanks(run, "kla") * deficit) @ _volumes(run))}
    entering = _loads(run, INFLUENT), dosing, oxygen
    leaving = _loads(run, EFFLUENT), _loads(run, WASTE), _gases(run), _accumulation(run)

    def balance(content: Amounts) -> Balance:
        influent, chemicals, air = (float(total(term, content)) / 1000 for term in entering)
        effluent, waste, gas, stored = (float(total(term, content)) / 1000 for term in leaving)
        gap = influent + chemicals + air - effluent - waste - gas - stored
        brought = sum(abs(t[n] * content.get(n, 0.0)) for t in entering[:2] for n in t) / 1000
        relative = float(gap / brought) if brought else 0.0
        return Balance(influent, chemicals, air, effluent, waste, gas, stored, gap, relative)

    contents = model.contents(flowsheet.parameters)
    return {quantity: balance(contents[quantity]) for quantity in CONSERVED if quantity in contents}


def _loads(run: Trajectory, place: str) -> dict[str, float]:
    """Return the g/d of each component that pass `place`."""
    flow, names = run[f"{place} Q"], run.flowsheet.layout.model.names
    return {name: mean(run, flow * run[f"{place} {name}"]) for name in names}


def _gases(run: Trajectory) -> dict[str, float]:
    """Return the g/d of each gas that the processes give off."""
    flowsheet, model = run.flowsheet, run.flowsheet.layout.model
    gases = {component.name: 0.0 for component in model.components if component.phase == "gas"}
    c = Named(**{name: np.maximum(in_tanks(run, name), 0) for name in model.names})
    rise = run["temperature"][:, None] - flowsheet["reference temperature"]
    p = model.warmed(flowsheet.parameters, lambda theta: theta**rise)
    rows = model.stoichiometry(flowsheet.parameters)
    for process, row in zip(model.processes, rows, strict=True):
        for gas in gases.keys() & row.keys():
            gases[gas] += mean(run, np.asarray(row[gas] * process.rate(c, p)) @ _volumes(run))
    return gases


def _accumulation(run: Trajectory) -> dict[str, float]:
    """Return the g/d of each component by which the plant's store grows."""
    layout, model = run.flowsheet.layout, run.flowsheet.layout.model
    flowsheet, solids = run.flowsheet, model.contents(run.flowsheet.parameters)["TSS"]

    def in_layers(name: str) -> Floats:
        """Without a state of its own there, a particulate has the make-up of the settler's feed."""
        if f"layer1 {name}" not in layout.states:
            return in_tanks(run, name)[:, -1:]
        return run.states[:, [layout.states[f"layer{n + 1} {name}"] for n in range(layout.layers)]]

    def in_settler(name: str) -> Floats:
        if not layout.layers or model.names.index(name) < model.solubles:
            return _in_settler(run, name)
        strength = sum(content * in_layers(part) for part, content in solids.items())
        held = in_layers(name) * in_layers("TSS") / np.maximum(strength, 1e-9)
        return np.asarray(
            held.mean(axis=1) * flowsheet["settler area"] * flowsheet["settler height"]
        )

    def gain(name: str) -> float:
        tanks, settled = in_tanks(run, name), in_settler(name)
        grams: Floats = tanks @ _volumes(run) + settled
        return float((grams[-1] - grams[0]) / (run.days[-1] - run.days[0]))

    return {name: gain(name) for name in model.names}
