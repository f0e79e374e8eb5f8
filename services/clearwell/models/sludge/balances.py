"""Mass balances around a whole plant, taken from a run's results and not from its equations.

No term is found as the remainder of the others, so the gap is a true check.
"""

from dataclasses import dataclass

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Run
from clearwell.models.sludge.indices import dosed, in_settler, in_tanks, mean, volumes
from clearwell.models.sludge.kinetics import CONSERVED, Amounts, Named, total
from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, WASTE

UNITS = {"COD": "kg COD/d", "N": "kg N/d", "P": "kg P/d", "charge": "kmol/d"}


@dataclass(frozen=True)
class Balance:
    """Means over a run. As COD, oxygen, nitrate and nitrogen gas are negative."""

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


def balances(run: Run) -> dict[str, Balance]:
    """Return the balance of each quantity that the model conserves, in `UNITS`."""
    works, model = run.works, run.works.layout.model
    doses = dosed(run)
    dosing = {
        name: 1000 * sum(doses[c] * adds.get(name, 0.0) for c, adds in model.chemicals.items())
        for name in model.names
    }
    deficit = works["oxygen saturation"] - in_tanks(run, "DO")
    oxygen = {model.known_as["DO"]: mean(run, (in_tanks(run, "kla") * deficit) @ volumes(run))}
    entering = _carried(run, INFLUENT), dosing, oxygen
    leaving = _carried(run, EFFLUENT), _carried(run, WASTE), _gases(run), _stored(run)

    def balance(content: Amounts) -> Balance:
        influent, chemicals, air = (float(total(term, content)) / 1000 for term in entering)
        effluent, waste, gas, stored = (float(total(term, content)) / 1000 for term in leaving)
        gap = influent + chemicals + air - effluent - waste - gas - stored
        brought = sum(abs(t[n] * content.get(n, 0.0)) for t in entering[:2] for n in t) / 1000
        relative = float(gap / brought) if brought else 0.0
        return Balance(influent, chemicals, air, effluent, waste, gas, stored, gap, relative)

    contents = model.contents(works.parameters)
    return {quantity: balance(contents[quantity]) for quantity in CONSERVED if quantity in contents}


def _carried(run: Run, place: str) -> dict[str, float]:
    """Return the g/d of each component that pass `place`."""
    flow = run[f"{place} Q"]
    return {name: mean(run, flow * run[f"{place} {name}"]) for name in run.works.layout.model.names}


def _gases(run: Run) -> dict[str, float]:
    """Return the g/d of each gas that the processes give off."""
    works, model = run.works, run.works.layout.model
    gases = {component.name: 0.0 for component in model.components if component.phase == "gas"}
    c = Named(**{name: np.maximum(in_tanks(run, name), 0) for name in model.names})
    warmer = run["temperature"][:, None] - works["reference temperature"]
    p = model.warmed(works.parameters, lambda theta: theta**warmer)
    for process, row in zip(model.processes, model.stoichiometry(works.parameters), strict=True):
        for gas in gases.keys() & row.keys():
            gases[gas] += mean(run, np.asarray(row[gas] * process.rate(c, p)) @ volumes(run))
    return gases


def _stored(run: Run) -> dict[str, float]:
    """Return the g/d of each component by which the plant's store grows."""
    layout, model = run.works.layout, run.works.layout.model
    # The settler's solids have the make-up of its feed.
    feed = run[f"{layout.tanks[-1]} TSS"]
    as_feed = np.divide(in_settler(run, "TSS"), feed, out=np.zeros_like(feed), where=feed > 0)

    def gain(name: str) -> float:
        tanks = in_tanks(run, name)
        soluble = model.names.index(name) < model.solubles
        settled = in_settler(run, name) if soluble else as_feed * tanks[:, -1]
        grams: Floats = tanks @ volumes(run) + settled
        return float((grams[-1] - grams[0]) / (run.days[-1] - run.days[0]))

    return {name: gain(name) for name in model.names}
