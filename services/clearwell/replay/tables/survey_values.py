"""A survey's numbers in the model's units, and the slips of unit that would spoil a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clearwell.calibrator.sludge import Series
from clearwell.errors import InputError
from clearwell.replay.tables.influent_columns import Source
from clearwell.replay.tables.influent_values import converted
from clearwell.replay.tables.numbers import Numbers
from clearwell.replay.tables.records import Floats
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count, quote

_ZERO_DRIFT = 0.2  # g/m3; an instrument may read this far below nothing
_MOST_ALKALINITY = 30.0  # mol/m3
_LEAST_SOLIDS = 30.0  # g/m3, in a tank
# Sludge has over 1 g of COD per g, and hardly a plant runs on under 1,000 g/m3 of it.
_LEAST_COD_PER_SOLIDS, _USUAL_LEAST_SOLIDS = 0.5, 1000.0


def values_of(table: Table, source: Source, numbers: Numbers, unit: str) -> Floats:
    """Return a column in `unit`, with NaN where it has no reading."""
    values, quantity = numbers.values / (1 + numbers.below), source.quantity.rpartition(" ")[2]
    if numbers.below.any():
        table.note(
            f"Read {count(numbers.below.sum(), 'cell')} below a limit as half that limit, first "
            f"{table.example(numbers.below, source.column)}."
        )
    if unit.startswith("g"):
        values = np.where((values < 0) & (values > -_ZERO_DRIFT), 0.0, values)
    if quantity == "alkalinity" and not source.unit and (values > _MOST_ALKALINITY).any():
        source = replace(source, unit="mg/L as CaCO3")
        table.note(f"Took {quote(source.column.name)} as mg/L of CaCO3, by its size.", warn=True)
    elif quantity == "Q" and not source.unit:
        table.note(f"{quote(source.column.name)} states no unit; took it as {unit}.", warn=True)
    halved = Numbers(values, np.zeros(len(values), bool), numbers.unreadable)
    return converted(table, source, halved, unit)


def settle_cod(table: Table, tanks: Sequence[str], series: list[Series]) -> list[Series]:
    """The model's COD includes the sludge. A laboratory's, from a tank, is usually filtered."""
    means = {s.quantity: float(s.values.mean()) for s in series}
    filtered = []
    for tank in tanks:
        solids = means.get(f"{tank} TSS", _USUAL_LEAST_SOLIDS)
        if solids < _LEAST_SOLIDS:
            raise InputError(
                f"{table.sheet.name}: {tank} has {solids:.3g} g/m3 of solids, which is no "
                'activated sludge; if that is in g/L, say so in the header: "MLSS [g/L]"'
            )
        if means.get(f"{tank} COD", np.inf) < _LEAST_COD_PER_SOLIDS * solids:
            if f"{tank} SCOD" in means:
                raise InputError(
                    f"{table.sheet.name}: {tank} COD is {means[f'{tank} COD']:.3g} g/m3, too low "
                    "to include the sludge, and SCOD is given too; leave one of them out"
                )
            filtered.append(f"{tank} COD")
    if filtered:
        table.note(
            "The COD in the tanks is too low to include the sludge, so it was read as filtered "
            "(SCOD). Any COD of the influent or effluent was read as total.",
            warn=True,
        )
    return [
        s._replace(quantity=s.quantity.replace(" COD", " SCOD")) if s.quantity in filtered else s
        for s in series
    ]
