"""The baseline that a controller is compared with: the same plant under its default loops."""

from clearwell.errors import InputError
from clearwell.models.sludge.dynamic import Schedule
from clearwell.models.sludge.flowsheet import Flowsheet
from clearwell.models.sludge.layout import suggestion
from clearwell.plant.fields import KeyedError
from clearwell.plant.units import UnitError, magnitude
from clearwell.processes.activated_sludge.flowsheet_builder import build_flowsheet
from clearwell.processes.activated_sludge.sections import SludgeKeys
from clearwell.processes.activated_sludge.signal_map import drivable, manipulated_variables
from clearwell.processes.activated_sludge.simulate.sections import Baseline

_KEY = "benchmark.baseline"


def baseline_flowsheet(sludge: SludgeKeys, plant: Flowsheet, baseline: Baseline) -> Flowsheet:
    """Return `plant`, built from `sludge`, with the baseline's loops and settings.

    Raise KeyedError if they do not fit it.
    """
    flowsheet = plant
    if baseline.loops is not None:
        unlooped = dict.fromkeys(("oxygen", "max_kla", "max_airflow"))
        tanks = {name: tank.model_copy(update=unlooped) for name, tank in sludge.tanks.items()}
        try:
            built = build_flowsheet(
                sludge.model_copy(update={"tanks": tanks, "loops": baseline.loops})
            ).localised(f"{plant.layout.tanks[0]} {name}" for name in plant.layout.local)
        except KeyedError as error:
            raise KeyedError(f"{_KEY}.{error.key}", str(error)) from error
        # The plant may have calibrated values. Only the loops' own are the baseline's.
        shared = (*plant.layout.constants, *plant.layout.settings)
        known = {*built.layout.constants, *drivable(built.layout)}
        flowsheet = built.changed(
            {n: plant[n] for n in shared if n in known and n.split()[0] not in baseline.loops}
        )
    movable = manipulated_variables(flowsheet.layout)
    for name, amount in baseline.settings.items():
        key = f"{_KEY}.settings.{name}"
        if name not in movable:
            raise KeyedError(key, f"is no setting, or a loop moves it; {suggestion(name, movable)}")
        unit = flowsheet.layout.setting_units[name]
        try:
            value = amount if unit == "-" else magnitude(amount, unit, f"1 {unit}")
            flowsheet = flowsheet.changed({name: value})
        except (UnitError, InputError) as error:
            raise KeyedError(key, str(error)) from error
    for loop in plant.layout.loops:
        if loop.moves in movable and loop.moves not in baseline.settings:
            problem = f"give {loop.moves!r}, or a loop that moves it, since the plant's own is gone"
            raise KeyedError(f"{_KEY}.settings", problem)
    return flowsheet


def translated(schedule: Schedule, plant: Flowsheet, baseline: Flowsheet) -> Schedule:
    """Return a schedule for `plant` as one for `baseline`, with whatever it changes of both."""
    result = Schedule.holding(baseline, schedule.days)
    for name, column in plant.layout.settings.items():
        values = schedule.rows[:, column]
        if name in baseline.layout.settings and (values != plant.settings[column]).any():
            result.rows[:, baseline.layout.settings[name]] = values
    return result
