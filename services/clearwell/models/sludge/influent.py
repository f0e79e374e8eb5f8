"""Influent fractionation, from measurements to a model's components, and a diurnal pattern."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from clearwell.errors import InputError
from clearwell.models.arrays import Floats
from clearwell.models.sludge.dynamic import Schedule
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.kinetics import Model, Named, total
from clearwell.models.sludge.layout import INFLUENT

MOST_PARTICULATE = 0.95  # of the COD, however much TSS there is; the rest of it is mineral
_LEAST_AMMONIUM = 0.3  # of the TKN, however much COD there is


def measurable(model: Model) -> list[str]:
    """Return the measurements that an influent can be given by."""
    return ["COD", "TSS", *(name for name in model.known_as if name != "N2"), "TKN"]


def organic(model: Model) -> list[str]:
    """Return the components over which the influent's COD is shared."""
    return [name for name in model.measures(model.defaults)["COD"] if name in model.names]


def sewage(model: Model) -> list[str]:
    """Return the influent's settings that come with the sewage, and not with any water."""
    tap_water = {model.known_as[name] for name in ("DO", "NO3-N", "alkalinity")}
    return [f"{INFLUENT} {name}" for name in model.names if name not in tap_water]


def overridden(model: Model, given: Collection[str]) -> list[str]:
    """Return the measurements among `given` that are not used, since components say the same."""
    parts = {"COD": organic(model), "TSS": model.contents(model.defaults)["TSS"].keys()}
    parts |= {measure: [name] for measure, name in model.known_as.items()}
    parts["TKN"] = []
    return [m for m in measurable(model) if m in given and any(name in given for name in parts[m])]


def components(
    model: Model, p: Named, base: Mapping[str, float], given: Mapping[str, ArrayLike]
) -> dict[str, Floats]:
    """Return the `base` influent, rescaled to agree with the measurements or components `given`.

    COD scales all the organic components. TSS then decides how much of it is particulate. Unless
    the ammonium is given, it is what the organic nitrogen leaves of the TKN.
    """
    unused = overridden(model, given)
    known = {name: np.asarray(value, float) for name, value in given.items() if name not in unused}
    result = {name: np.asarray(base.get(name, 0.0), float) for name in model.names}
    particulate = [n for n in organic(model) if model.names.index(n) >= model.solubles]
    soluble = [name for name in organic(model) if name not in particulate]
    solids = model.contents(p)["TSS"]

    solid_cod, soluble_cod = (sum(result[n] for n in part) for part in (particulate, soluble))
    wanted_solid, wanted_soluble = solid_cod, soluble_cod
    if "COD" in known:
        scale = known["COD"] / _divisor(solid_cod + soluble_cod, "COD", "no COD")
        wanted_solid, wanted_soluble = solid_cod * scale, soluble_cod * scale
    if "TSS" in known:
        organic_solids = total({name: result[name] for name in particulate}, solids)
        rest = np.maximum(known["TSS"] - (total(result, solids) - organic_solids), 0)
        wanted_solid = solid_cod * rest / _divisor(organic_solids, "TSS", "no particulate COD")
        if "COD" in known:
            wanted_solid = np.minimum(wanted_solid, MOST_PARTICULATE * known["COD"])
            wanted_soluble = known["COD"] - wanted_solid
            _divisor(soluble_cod, "COD with TSS", "no soluble COD")
    for part, present, wanted in (
        (particulate, solid_cod, wanted_solid),
        (soluble, soluble_cod, wanted_soluble),
    ):
        if present > 0:
            carried = [name for name, (carrier, _) in model.carried.items() if carrier in part]
            result |= {name: result[name] * (wanted / present) for name in (*part, *carried)}
    result |= {name: known[measure] for measure, name in model.known_as.items() if measure in known}
    result |= {name: value for name, value in known.items() if name in result}
    ammonium = model.known_as["NH4-N"]
    if "TKN" in known and not known.keys() & {"NH4-N", ammonium}:
        bound = total(result, model.measures(p)["TKN"]) - result[ammonium]
        result[ammonium] = np.maximum(known["TKN"] - bound, _LEAST_AMMONIUM * known["TKN"])
    return result


def split(flowsheet: Flowsheet, values: Mapping[str, ArrayLike]) -> dict[str, ArrayLike]:
    """Return `values`, with measurements of the influent ("influent COD") turned to components."""
    model = flowsheet.layout.model
    of_water = {f"{INFLUENT} {name}": name for name in (*measurable(model), *model.names)}
    given = {of_water[name]: value for name, value in values.items() if name in of_water}
    for name, value in given.items():
        if not (np.isfinite(value) & (np.asarray(value) >= 0)).all():
            raise InputError(f"{INFLUENT} {name} must be a finite number, zero or more")
    water = components(model, flowsheet.parameters, flowsheet.influent, given) if given else {}
    others = {name: value for name, value in values.items() if name not in of_water}
    return {f"{INFLUENT} {name}": value for name, value in water.items()} | others


def scheduled(flowsheet: Flowsheet, days: ArrayLike, columns: Mapping[str, ArrayLike]) -> Schedule:
    """Return a schedule of settings or influent measurements. The rest stay as in `flowsheet`."""
    schedule = Schedule.holding(flowsheet, np.asarray(days, float))
    for name, values in columns.items():
        if np.size(values) not in (1, len(schedule.days)):
            raise InputError(f"{name} has {np.size(values)} values for {len(schedule.days)} times")
    columns = split(flowsheet, columns)
    _, places = flowsheet.directions(list(columns))
    for (name, values), place in zip(columns.items(), places, strict=True):
        if not place.any():
            raise InputError(f"{name!r} cannot change during a run")
        schedule.rows[:, place.argmax()] = values
    return schedule


def diurnal(flowsheet: Flowsheet, days: float, swing: float) -> Schedule:
    """Return a made-up dry-weather pattern with the mean flow and loads of the constant influent.

    The flow is lowest before dawn and peaks late in the morning and again in the evening, about
    `swing` from its mean. Strength follows it with two thirds of the swing.
    """
    times = np.arange(max(round(days * 96), 1) + 1) / 96
    day = np.arange(96) / 96
    flow = 1 + swing * _daily_shape(day)
    strength = 1 + 2 / 3 * swing * _daily_shape(day + 0.03)
    strength /= np.mean(flow * strength)
    slot = np.arange(len(times)) % 96
    columns = {name: flowsheet[name] * strength[slot] for name in sewage(flowsheet.layout.model)}
    columns[f"{INFLUENT} Q"] = flowsheet[f"{INFLUENT} Q"] * flow[slot]
    return scheduled(flowsheet, times, columns)


def _daily_shape(day: Floats) -> Floats:
    angle = 2 * np.pi * day
    return np.asarray(-0.68 * np.cos(angle - 0.85) - 0.34 * np.cos(2 * angle - 2.1))


def _divisor(amount: ArrayLike, measure: str, lack: str) -> float:
    if not np.asarray(amount) > 0:
        raise InputError(f"{measure} cannot be shared out: the plant file's influent has {lack}")
    return float(np.asarray(amount))
