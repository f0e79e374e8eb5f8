"""The plant file of a treatment train: processes in series, and the waters they should withstand.

A stored hash takes the class and field names of the sections, so those cannot change.
"""

from datetime import timedelta
from typing import Annotated, Any, ClassVar

from pydantic import Field, StrictFloat, StrictInt

from clearwell.models.turbidity.train import Setting, Stage, Train
from clearwell.plant.actuators import Positive, Prices
from clearwell.plant.fields import Identifier, KeyedError, Offset, Section
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role, Signal
from clearwell.plant.units import UnitError, conversion
from clearwell.wording import did_you_mean

RECORDED = "recorded"  # the scenario that changes nothing
MOST_CONDITIONS, MOST_SETTINGS = 12, 6  # of one process
_PUMP_EFFICIENCY = 0.7
_KPA_PER_METRE = 9.81  # of water
_LONGEST_DELAY = timedelta(days=7)


class Process(Section):
    """An entry of `[turbidity.processes]`. Texts name signals; `limit` is in the outlet's unit."""

    inlet: Identifier | None = None  # by default, the outlet of the process before
    outlet: Identifier
    conditions: tuple[Identifier, ...] = Field((), max_length=MOST_CONDITIONS)
    settings: tuple[Identifier, ...] = Field((), max_length=MOST_SETTINGS)
    flow: Identifier | None = None
    pressure: Identifier | None = None  # the head loss, or the pressure across a membrane
    delay: Annotated[Offset, Field(le=_LONGEST_DELAY)] = timedelta()
    limit: Positive | None = None
    worth: Positive | None = None  # per m3, of one unit less at the outlet


class Scenario(Section):
    """An entry of `[turbidity.scenarios]`: the recorded water, scaled, shifted or by month."""

    times: dict[Identifier, Annotated[StrictFloat, Field(gt=0, le=1000)]] = Field({})
    plus: dict[Identifier, Annotated[StrictFloat, Field(ge=-1e9, le=1e9)]] = Field({})
    months: tuple[Annotated[StrictInt, Field(ge=1, le=12)], ...] = ()


class Turbidity(Section):
    """The `[turbidity]` section: the processes, the objective's weights and the scenarios."""

    caution: StrictFloat = Field(1.0, alias="lambda", ge=0, le=100)  # the risk weight
    penalty: StrictFloat = Field(10.0, ge=0, le=1e6)  # on the mean excess over a limit
    processes: dict[Identifier, Process] = Field(min_length=1, max_length=6)
    ranges: dict[Identifier, tuple[StrictFloat, StrictFloat]] = Field({})
    scenarios: dict[Identifier, Scenario] = Field({}, max_length=12)

    @property
    def outlet(self) -> str:
        """The name of the last process's outlet, which is the signal to forecast."""
        return [*self.processes.values()][-1].outlet


class TurbidityPlant(Plant):
    """A train of processes that remove turbidity, known only from its records."""

    roles = (Role.TEMPERATURE, Role.PH, Role.ALKALINITY, Role.FLOW, Role.DOSE)  # for their checks
    control_keys: ClassVar[dict[str, Any]] = {"prices": True}

    turbidity: Turbidity
    prices: Prices = Prices()

    @property
    def model_section(self) -> Turbidity:
        return self.turbidity

    @property
    def model_name(self) -> str:
        return "kpls"

    def find_target(self) -> str:
        return self.turbidity.outlet

    def check(self) -> None:
        _check_section(self)
        super().check()
        if self.estimator.method == "held":
            raise KeyedError(
                "estimator.method", 'in a turbidity plant, use "tracking", "paper" or "off"'
            )

    def state_shape(self) -> dict[str, str]:
        # The training windows keep the plant file's units.
        train = train_of(self)
        columns = ", ".join(f"{name} [{self.signals[name].unit}]" for name in train.columns)
        return {"processes": f"{columns}, delayed by {[stage.delay for stage in train.stages]}"}

    def target_limits(self) -> dict[str, float | None]:
        return {"limit": train_of(self).stages[-1].limit}

    @property
    def is_advised(self) -> bool:
        has_settings = any(process.settings for process in self.turbidity.processes.values())
        return has_settings and self.estimator.method != "off"


def train_of(plant: TurbidityPlant, only: str | None = None) -> Train:
    """Return the plant's processes in series, or the one named."""
    stages: list[Stage] = []
    for name, process in plant.turbidity.processes.items():
        stages.append(_stage(plant, name, process, stages[-1].outlet if stages else None))
    stages = [stage for stage in stages if only in (None, stage.name)]
    settings = {name: _setting(plant, name) for stage in stages for name in stage.settings}
    return Train(tuple(stages), settings, plant.estimator.method == "paper")


def is_priced(train: Train) -> bool:
    """Tell whether any chemical of the train, or its energy, has a price."""
    prices = [setting.price for setting in train.settings.values()]
    return any(prices) or any(stage.energy_price for stage in train.stages)


def _check_section(plant: TurbidityPlant) -> None:
    """Raise KeyedError if `[turbidity]` or `[prices]` does not fit the signals."""
    section = plant.turbidity
    for name, process in section.processes.items():
        for key in ("inlet", "outlet", "flow", "pressure", "conditions", "settings"):
            named = getattr(process, key) or ()
            for signal in [named] if isinstance(named, str) else named:
                _require_among(
                    f"turbidity.processes.{name}.{key}", signal, [*plant.signals], "a signal"
                )
    train = train_of(plant)
    _check_signal_uses(plant, train)
    for name, (low, high) in section.ranges.items():
        _require_among("turbidity.ranges", name, [*train.settings], "a setting")
        if low >= high:
            raise KeyedError(f"turbidity.ranges.{name}", "write it as [lowest, highest]")
    for name, scenario in section.scenarios.items():
        if name == RECORDED:
            raise KeyedError(f"turbidity.scenarios.{name}", "that name is taken; choose another")
        for signal in (*scenario.times, *scenario.plus):
            _require_among(
                f"turbidity.scenarios.{name}", signal, train.water, "the inlet or a condition"
            )
    _check_prices(plant, train)


def _check_prices(plant: TurbidityPlant, train: Train) -> None:
    for name in plant.prices.chemicals:
        _require_among("prices.chemicals", name, [*train.settings], "a setting")
    if unused := plant.prices.model_fields_set - {"currency", "energy", "chemicals"}:
        raise KeyedError(f"prices.{min(unused)}", "is for activated-sludge plants")
    last = train.stages[-1].name
    if is_priced(train) and plant.turbidity.processes[last].worth is None:
        raise KeyedError(
            f"turbidity.processes.{last}.worth",
            "is missing; to weigh the prices, say what one unit less turbidity is worth per m3",
        )


def _check_signal_uses(plant: TurbidityPlant, train: Train) -> None:
    """Refuse a signal with two uses, which would let a model read its own answer."""
    uses = {train.columns[0]: "an inlet"}
    for stage in train.stages:
        key = f"turbidity.processes.{stage.name}"
        stage_uses = dict.fromkeys(stage.inputs[1:], "a condition")
        stage_uses |= dict.fromkeys(stage.settings, "a setting")
        for name, use in (*stage_uses.items(), (stage.outlet, f"the outlet of {stage.name}")):
            if uses.setdefault(name, use) != use:
                raise KeyedError(key, f"{name} cannot be both {uses[name]} and {use}")
        if plant.signals[stage.outlet].role is not Role.OTHER:
            raise KeyedError(f"signals.{stage.outlet}.role", "a turbidity has no role")
        if plant.signals[stage.outlet].outlook_column is not None:
            raise KeyedError(f"signals.{stage.outlet}", "an outlet cannot have an outlook_column")


def _stage(plant: TurbidityPlant, name: str, process: Process, upstream: str | None) -> Stage:
    """Return a process as the model takes it. `upstream` is the outlet of the one before."""
    key = f"turbidity.processes.{name}"
    inlet = process.inlet or upstream
    if inlet is None:
        raise KeyedError(f"{key}.inlet", "is missing; name the signal of the raw turbidity")
    if upstream not in (None, inlet):
        raise KeyedError(f"{key}.inlet", f"processes are in series, so it must be {upstream}")
    if process.delay % plant.step:
        raise KeyedError(f"{key}.delay", "must be a whole number of steps")
    if process.flow and process.pressure in process.settings:
        raise KeyedError(
            f"{key}.settings", "the pressure follows the flow, so make that the setting"
        )
    others = (*process.conditions, *process.settings, process.flow, process.pressure)
    energy = 0.0
    if process.pressure and plant.prices.energy:
        kilopascals = _kilopascals(process.pressure, plant.signals[process.pressure])
        energy = plant.prices.energy * kilopascals / 3600 / _PUMP_EFFICIENCY
    return Stage(
        name,
        inputs=(inlet, *dict.fromkeys(filter(None, others))),
        outlet=process.outlet,
        settings=process.settings,
        delay=process.delay // plant.step,
        limit=process.limit,
        flow=process.flow,
        pressure=process.pressure,
        energy_price=energy,
    )


def _setting(plant: TurbidityPlant, name: str) -> Setting:
    """Return a setting's bounds, and its price per m3 for one of its unit."""
    grams = _scale(plant.signals[name].unit, "g/m3")
    price = plant.prices.chemicals.get(name)
    if price is not None and grams is None:
        raise KeyedError(f"signals.{name}.unit", 'a priced chemical is a dose, such as "mg/L"')
    bounds = plant.turbidity.ranges.get(name, Setting.bounds)
    hydraulic = any(name in (p.flow, p.pressure) for p in plant.turbidity.processes.values())
    return Setting(bounds, (price or 0.0) * (grams or 0.0) / 1000, is_dose=not hydraulic)


def _kilopascals(name: str, signal: Signal) -> float:
    """Return the kPa in one of a pressure signal's unit, which may be a head of water."""
    if (metres := _scale(signal.unit, "m")) is not None:
        return metres * _KPA_PER_METRE
    if (kilopascals := _scale(signal.unit, "kPa")) is None:
        raise KeyedError(f"signals.{name}.unit", 'to price energy, give "kPa", "bar", "m" or "cm"')
    return kilopascals


def _scale(unit: str, target: str) -> float | None:
    try:
        return conversion(unit, target).scale
    except UnitError:
        return None


def _require_among(key: str, name: str, known: list[str], what: str) -> None:
    if name not in known:
        fix = did_you_mean(name, known, f"those are {', '.join(known) or 'none'}")
        raise KeyedError(key, f"{name} is not {what}; {fix}")


PLANT = TurbidityPlant
