"""The alarm conditions of `[compliance]` that one frame shows, which the gateway raises.

`holds` says whether the condition with a name and a signal held at the step before. Only a reading
can show that one has returned to normal.
"""

from collections.abc import Callable
from math import isnan

from clearwell.models.arrays import Floats
from clearwell.plant.alarms import AlarmSettings
from clearwell.plant.plant import Plant
from clearwell.processes.disinfection.sections import Compliance
from clearwell.processes.disinfection.segments import SegmentSeries, in_words
from clearwell.v1.alarms_pb2 import Condition

Holds = Callable[[str, str], bool]


def entry_conditions(
    plant: Plant, series: SegmentSeries, floor: float, values: Floats, holds: Holds
) -> list[Condition]:
    """Return a condition if the last analyser is below the entry floor, which is in mg/L."""
    signal, name = series.last.residual.signal, "low_residual"
    if not floor or (series.last.is_at_target and (plant.limits.floor or 0.0) >= floor):
        return []  # the plant's own floor alarms first
    residual, was_low = float(series.last.residual.read(values)), holds(name, signal)
    if not (was_low if isnan(residual) else residual < _to_clear(plant, name, floor, was_low)):
        return []
    message = f"{signal} is below the entry floor of {floor:.2f} mg/L."
    return [Condition(name=name, signal=signal, message=message)]


def inactivation_conditions(
    plant: Plant, series: SegmentSeries, rules: Compliance, values: Floats, holds: Holds
) -> list[Condition]:
    """Return the conditions for the first measure that is short, and the first that is unknown."""
    short, messages = "low_inactivation", dict[str, str]()
    contacts, was_short = series.contacts(values), holds(short, plant.target)
    for measure, required in rules.required.items():
        amount, complete = series.total(measure, contacts)
        if amount >= _to_clear(plant, short, required, was_short):
            continue
        wanted = in_words(measure, required)
        if not complete:
            why = series.why_incomplete(measure, values)
            messages.setdefault("inactivation_unknown", f"Cannot show {wanted}: {why}.")
        if complete or was_short:
            had = in_words(measure, float(amount)) if complete else "too little"
            messages.setdefault(short, f"The water has had {had}, and needs {wanted}.")
    return [Condition(name=n, signal=plant.target, message=text) for n, text in messages.items()]


def _to_clear(plant: Plant, alarm: str, limit: float, is_held: bool) -> float:
    """Return a lower limit, raised by its alarm's deadband while the condition holds."""
    return limit * (1 + plant.alarms.get(alarm, AlarmSettings()).deadband) if is_held else limit
