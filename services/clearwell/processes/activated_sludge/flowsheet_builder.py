"""Builds a flowsheet from the `[sludge]` section. Each error names the key at fault."""

from collections.abc import Collection, Mapping
from datetime import timedelta
from math import isclose

import jax.numpy as jnp

from clearwell.errors import InputError
from clearwell.models.sludge import influent
from clearwell.models.sludge.aeration import Aeration, air_pressure
from clearwell.models.sludge.catalogue import model_named
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.kinetics import Model, Named
from clearwell.models.sludge.layout import (
    EFFLUENT,
    INFLUENT,
    RETURN,
    UNDERFLOW,
    WASTE,
    Layout,
    Loop,
    Stream,
    suggestion,
)
from clearwell.plant.fields import KeyedError
from clearwell.plant.units import UnitError, magnitude
from clearwell.processes.activated_sludge.sections import PiLoop, Pumped, SludgeKeys, Tank

_ASSUMED_ALKALINITY = 7.0  # mol/m3, the benchmark's
_UNMOVED = (" feed", " alpha")
_DAY = timedelta(days=1)
_RESERVED = (INFLUENT, EFFLUENT, UNDERFLOW, RETURN, WASTE, "settler", "blower", "pump")
# The loop behind a tank's oxygen setpoint. It is gentler than the benchmark's, which can
# oscillate in a lightly loaded tank.
_OXYGEN_LOOP = {"gain": 25.0, "integral_time": 0.01, "tracking_time": 0.005, "lowest": 0.0}
_OXYGEN_LOOP |= {"sensor_time": 1 / 1440, "actuator_time": 4 / 1440}
_MOST_KLA = 360.0  # 1/d
_EFFICIENCY_PER_METRE, _MOST_EFFICIENCY = 0.06, 0.6  # usual for fine bubbles


def build_flowsheet(section: SludgeKeys) -> Flowsheet:
    """Return the section's layout, with every parameter and setting in the model's units."""
    layout = _layout(section)
    values = _parameter_values(section, layout)
    values |= {"temperature": section.temperature} | _aeration_values(section)
    values |= _feed_shares(section.tanks)
    for name, tank in section.tanks.items():
        values |= _tank_values(section, layout, name, tank)
    pumps = section.return_sludge, section.waste, *section.recycles.values()
    for stream, pump in zip(layout.streams, pumps, strict=True):
        values[stream.setting] = pump.flow or pump.ratio or 0.0
    for name, loop in section.loops.items():
        values |= _loop_values(layout, name, loop)
    try:
        flowsheet = Flowsheet.of(layout, values)
    except InputError as error:
        raise _keyed_error(section, str(error)) from error
    flowsheet = Flowsheet.of(layout, values | _oxygen_loops_in_air(section, flowsheet))
    flowsheet = flowsheet.changed(_influent_values(section, layout, flowsheet.parameters))
    flow = flowsheet[f"{INFLUENT} Q"]
    if (section.waste.flow or 0) >= flow or (section.waste.ratio or 0) >= 1:
        raise KeyedError("waste", "must be less than the influent's flow")
    return flowsheet


def build_ceilings(section: SludgeKeys, layout: Layout) -> dict[str, float]:
    """Return the limits by output, each in the output's unit, the most important first."""
    limits = section.limits.items()
    return {name: _output_amount(layout, name, text, f"limits.{name}") for name, text in limits}


def _keyed_error(section: SludgeKeys, problem: str) -> KeyedError:
    """Put a problem that begins with the name of a constant under the key that gave its value."""
    keys = {f"settler {n}": f"settler.parameters.{n}" for n in section.settler.parameters}
    keys |= {name: f"parameters.{name}" for name in section.parameters}
    for tank, given in section.tanks.items():
        keys |= {f"{tank} {name}": f"parameters.{name}" for name in section.parameters}
        keys |= {f"{tank} {name}": f"tanks.{tank}.parameters.{name}" for name in given.parameters}
    for name, key in keys.items():
        if problem.startswith(f"{name} "):
            return KeyedError(key, problem.removeprefix(f"{name} "))
    return KeyedError("", problem)


def _output_amount(layout: Layout, name: str, text: object, key: str) -> float:
    """Return `text` in the unit of the output `name`."""
    _one_of(name, layout.outputs, key, "quantity")
    return _amount(text, layout.units[name], key)


def _amount(text: object, unit: str, key: str) -> float:
    if unit == "-":
        if isinstance(text, bool) or not isinstance(text, int | float):
            raise KeyedError(key, "write a plain number, such as 0.5")
        value = float(text)
    else:
        try:
            value = magnitude(text, unit, f"1 {unit}")
        except UnitError as error:
            raise KeyedError(key, str(error)) from error
    if not 0 <= value < float("inf"):
        raise KeyedError(key, "must be zero or more")
    return value


def _one_of(name: str, known: Collection[str], key: str, what: str) -> str:
    """Return `name` if it is among the `known`, and raise KeyedError if not."""
    if name not in known:
        raise KeyedError(key, f"there is no {what} {name!r}; {suggestion(name, known)}")
    return name


def _check_shares(shares: Mapping[str, float], key: str, whole: str) -> None:
    if shares and not isclose(total := sum(shares.values()), 1, abs_tol=0.011):
        raise KeyedError(key, f"the shares of the {whole} add up to {total:g}, not 1")


def _layout(section: SludgeKeys) -> Layout:
    try:
        model = model_named(section.model)
    except ValueError as error:
        raise KeyedError("model", str(error)) from error
    # All of these begin the names of outputs and settings.
    taken = {*_RESERVED, *(f"layer{number + 1}" for number in range(section.settler.layers))}
    for table in ("tanks", "recycles", "loops"):
        for name in getattr(section, table):
            if name in taken:
                raise KeyedError(f"{table}.{name}", "that name is in use; choose another")
            taken.add(name)
    layers = section.settler.layers if section.settler.model == "takacs" else 0
    feed_layer = section.settler.feed_layer or (layers + 1) // 2  # counted from 1
    return Layout(
        model,
        tuple(section.tanks),
        _streams(section),
        layers,
        feed_layer=feed_layer - 1 if layers else 0,
        loops=_loops(section, model),
        local=_local_parameters(section, model),
        diffusers=section.aeration is not None,
    )


def _streams(section: SludgeKeys) -> tuple[Stream, ...]:
    tanks = list(section.tanks)

    def stream(name: str, pump: Pumped, source: str, target: str | None) -> Stream:
        return Stream(name, source, target, "ratio" if pump.flow is None else "Q")

    to = section.return_sludge.to
    returned_to = tanks[0] if to is None else _one_of(to, tanks, "return.to", "tank")
    # From an earlier tank, wastage could leave too little to flow on.
    if section.waste.source not in (UNDERFLOW, tanks[-1]):
        raise KeyedError("waste.from", f'use "{UNDERFLOW}", or the last tank, "{tanks[-1]}"')
    streams = [
        stream(RETURN, section.return_sludge, UNDERFLOW, returned_to),
        stream(WASTE, section.waste, section.waste.source, None),
    ]
    for name, recycle in section.recycles.items():
        source = _one_of(recycle.source, tanks, f"recycles.{name}.from", "tank")
        target = _one_of(recycle.to, tanks, f"recycles.{name}.to", "tank")
        if tanks.index(target) >= tanks.index(source):
            raise KeyedError(f"recycles.{name}.to", f"must be a tank before {source}")
        streams.append(stream(name, recycle, source, target))
    return tuple(streams)


def _loops(section: SludgeKeys, model: Model) -> tuple[Loop, ...]:
    controlled = [name for name, tank in section.tanks.items() if tank.oxygen is not None]
    air = "airflow" if section.aeration else "kla"
    loops = [Loop(name, name, "DO", f"{name} {air}") for name in controlled]
    quantities = (*model.names, *model.measures(model.defaults))
    measurable = [f"{tank} {quantity}" for tank in section.tanks for quantity in quantities]
    for name, loop in section.loops.items():
        measured = _one_of(loop.measures, measurable, f"loops.{name}.measures", "tank quantity")
        if other := next((other.name for other in loops if other.moves == loop.moves), None):
            raise KeyedError(f"loops.{name}.moves", f"{other} moves {loop.moves!r} already")
        tank, _, quantity = measured.partition(" ")
        loops.append(Loop(name, tank, quantity, loop.moves))
    return tuple(loops)


def _local_parameters(section: SludgeKeys, model: Model) -> tuple[str, ...]:
    """Return the names of the parameters that some tank sets for itself."""
    known = [parameter.name for parameter in model.parameters]
    for tank, given in section.tanks.items():
        for name in given.parameters:
            key = f"tanks.{tank}.parameters.{name}"
            if not model.may_be_local(_one_of(name, known, key, "parameter")):
                raise KeyedError(key, "says what sludge is made of, so all tanks must share it")
    return tuple(n for n in known if any(n in tank.parameters for tank in section.tanks.values()))


def _parameter_values(section: SludgeKeys, layout: Layout) -> dict[str, float]:
    model, settler = layout.model, section.settler
    reference = model.temperature if section.parameters_at is None else section.parameters_at
    values = vars(model.warmed(model.defaults, lambda t: t ** (reference - model.temperature)))
    for name, value in section.parameters.items():
        values[_one_of(name, values, f"parameters.{name}", "parameter")] = value
    for tank, given in section.tanks.items():
        values |= {f"{tank} {n}": given.parameters.get(n, values[n]) for n in layout.local}
    settling = {p.name: p.default for p in layout.settler_parameters}
    sizes = {"area": settler.area or 0.0, "height": settler.height or 0.0}
    for name, value in settler.parameters.items():
        key = f"settler.parameters.{name}"
        settling[_one_of(name, [n for n in settling if n not in sizes], key, "parameter")] = value
    values |= {f"settler {name}": value for name, value in (settling | sizes).items()}
    return values | {"reference temperature": reference}


def _feed_shares(tanks: Mapping[str, Tank]) -> dict[str, float]:
    shares = {name: tank.feed for name, tank in tanks.items() if tank.feed is not None}
    _check_shares(shares, "tanks", "feed")
    shares = shares or {next(iter(tanks)): 1}
    return {f"{name} feed": share for name, share in shares.items()}


def _aeration_values(section: SludgeKeys) -> dict[str, float]:
    if (aeration := section.aeration) is None:
        return {"oxygen saturation": section.oxygen_saturation}
    if "oxygen_saturation" in section.model_fields_set:
        raise KeyedError("oxygen_saturation", "follows from [sludge.aeration]; leave it out")
    usual, blowers = min(_EFFICIENCY_PER_METRE * aeration.depth, _MOST_EFFICIENCY), aeration.blowers
    return {
        "diffuser depth": aeration.depth,
        "diffuser efficiency": aeration.efficiency or usual,
        "aeration beta": aeration.beta,
        "aeration pressure": air_pressure(aeration.elevation),
        "aeration lanes": aeration.lanes,
        "blower efficiency": blowers.efficiency,
        "blower losses": blowers.losses,
        "blower lowest": blowers.turndown * (blowers.capacity or 0.0),
    }


def _oxygen_loops_in_air(section: SludgeKeys, flowsheet: Flowsheet) -> dict[str, float]:
    """Return the gain, limit and start of the tanks' oxygen loops, where they move an airflow."""
    if (aeration := section.aeration) is None:
        return {}
    tanks = section.tanks
    volumes = jnp.array([tank.volume for tank in tanks.values()])
    blown = Aeration(flowsheet.layout, lambda name: jnp.array(flowsheet[name]), volumes)
    transfer = dict(zip(tanks, blown.transfer(jnp.array(flowsheet.settings)).tolist(), strict=True))
    controlled = {name: tank for name, tank in tanks.items() if tank.oxygen is not None}
    highest = {name: _MOST_KLA / transfer[name] for name in controlled}
    if (capacity := aeration.blowers.capacity) is not None:
        # What the other tanks leave is shared by volume among those with no limit of their own.
        stated = sum(tank.airflow or tank.max_airflow or 0.0 for tank in tanks.values())
        sharing = {name: t.volume for name, t in controlled.items() if t.max_airflow is None}
        spare = capacity / aeration.lanes - stated
        if spare < 0 or (sharing and not spare):
            raise KeyedError("aeration.blowers.capacity", "is too small for the tanks' airflows")
        highest |= {name: spare * size / sum(sharing.values()) for name, size in sharing.items()}
    values = {}
    for name, tank in controlled.items():
        most = highest[name] if tank.max_airflow is None else tank.max_airflow
        values[f"{name} gain"] = _OXYGEN_LOOP["gain"] / transfer[name]
        values |= {f"{name} highest": most, f"{name} airflow": most / 3}
    return values


def _tank_values(section: SludgeKeys, layout: Layout, name: str, tank: Tank) -> dict[str, float]:
    model, aeration = layout.model, section.aeration
    for key in ("kla", "max_kla") if aeration else ("airflow", "max_airflow", "alpha"):
        if getattr(tank, key) is not None:
            problem = "needs [sludge.aeration], with the diffusers' depth"
            if aeration:
                problem = f"with [sludge.aeration], give {key.replace('kla', 'airflow')} instead"
            raise KeyedError(f"tanks.{name}.{key}", problem)
    values = {"volume": tank.volume, layout.air: tank.kla or tank.airflow or 0.0}
    if aeration:
        values["alpha"] = tank.alpha or aeration.alpha
    for chemical, load in tank.dosing.items():
        if chemical not in model.chemicals:
            takes = " or ".join(model.chemicals) or "nothing"
            raise KeyedError(f"tanks.{name}.dosing.{chemical}", f"{model.name} can take {takes}")
        values[chemical] = load
    if tank.oxygen is not None:
        highest = _MOST_KLA if tank.max_kla is None else tank.max_kla
        values |= _OXYGEN_LOOP | {"setpoint": tank.oxygen, "highest": highest, "kla": highest / 3}
    return {f"{name} {key}": value for key, value in values.items()}


def _loop_values(layout: Layout, name: str, loop: PiLoop) -> dict[str, float]:
    key = f"loops.{name}"
    fixed = (f"{INFLUENT} ", "temperature", f"{name} setpoint")
    movable = [s for s in layout.settings if not s.startswith(fixed) and not s.endswith(_UNMOVED)]
    unit = layout.setting_units[_one_of(loop.moves, movable, f"{key}.moves", "movable setting")]
    lowest, highest = (_amount(text, unit, f"{key}.range") for text in loop.range)
    if lowest >= highest:
        raise KeyedError(f"{key}.range", "write it as [lowest, highest]")
    if not loop.gain:
        raise KeyedError(f"{key}.gain", "must not be zero")
    values = {
        "setpoint": _output_amount(layout, loop.measures, loop.setpoint, f"{key}.setpoint"),
        "gain": loop.gain,
        "lowest": lowest,
        "highest": highest,
        "integral_time": loop.integral_time / _DAY,
        "tracking_time": (loop.tracking_time or loop.integral_time / 2) / _DAY,
        "sensor_time": loop.sensor_time / _DAY,
        "actuator_time": loop.actuator_time / _DAY,
    }
    return {f"{name} {constant}": value for constant, value in values.items()}


def _influent_values(section: SludgeKeys, layout: Layout, parameters: Named) -> dict[str, float]:
    model = layout.model
    # A model without phosphorus has no use for PO4-P, but the same file should do for both.
    units = {"flow": "m3/d", "PO4-P": "g/m3"} | {
        name: layout.quantity_units[name] for name in (*influent.measurable(model), *model.names)
    }
    given = {}
    for name, text in section.influent.items():
        key = f"influent.{name}"
        given[name] = _amount(text, units[_one_of(name, units, key, "influent quantity")], key)
    if not given.get("flow"):
        raise KeyedError("influent.flow", 'give the mean flow, such as "18000 m3/d"')
    if duplicated := influent.overridden(model, given):
        raise KeyedError(
            f"influent.{duplicated[0]}", "its components are given too; keep one or the other"
        )
    by_components = any(name in given for name in influent.organic(model))
    if not by_components and "COD" not in given:
        raise KeyedError("influent", "give the COD, or the model's organic components")
    for needed in ("NH4-N", "PO4-P"):
        ways = {needed, model.known_as.get(needed), "TKN" if needed == "NH4-N" else needed}
        if needed in model.known_as and not ways & given.keys():
            raise KeyedError("influent", f"give {needed}; nothing grows without it")
    if by_components and section.fractions:
        raise KeyedError("fractions", "share out the influent's COD, which is given by components")
    base = {} if by_components else _fractions(section, model)
    base[model.known_as["alkalinity"]] = _ASSUMED_ALKALINITY
    try:
        water = influent.components(model, parameters, base, given)
    except InputError as error:
        raise KeyedError("influent", str(error)) from error
    solids = sum(
        water[name] * content for name, content in model.contents(parameters)["TSS"].items()
    )
    if "TSS" in given and not isclose(solids, given["TSS"], rel_tol=1e-6):
        raise KeyedError(
            "influent.TSS",
            f"this COD can account for {solids:.0f} g/m3 at most, and {model.name} has no mineral "
            "solids; lower it, or leave it out",
        )
    values = {f"{INFLUENT} {name}": float(value) for name, value in water.items()}
    return values | {f"{INFLUENT} Q": given["flow"]}


def _fractions(section: SludgeKeys, model: Model) -> dict[str, float]:
    """Return each organic component's share of the influent's COD."""
    organic = influent.organic(model)
    for name in section.fractions:
        _one_of(name, [*organic, *model.carried], f"fractions.{name}", "organic component")
    shares = {n: share for n, share in section.fractions.items() if n in organic}
    _check_shares(shares, "fractions", "COD")
    shares = shares or dict(model.fractions)
    return shares | {
        name: section.fractions.get(name, default) * shares.get(carrier, 0.0)
        for name, (carrier, default) in model.carried.items()
    }
