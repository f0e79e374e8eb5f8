"""The values of signals and analytes in one table, in the plant file's units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.units import Conversion, UnitError, conversion
from clearwell.replay.tables.header import Column, key, tidy
from clearwell.replay.tables.numbers import Numbers, read_numbers
from clearwell.replay.tables.records import Floats, Mask
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wanted import Wanted
from clearwell.replay.tables.wording import count, quote

_LARGE_SHARE = 0.2
_NOT_DETECTED = re.compile(
    r"n\.?d\.?|b\.?d\.?l\.?|not detected|non-?detect|n\.n\.|不検出|検出せず|불검출|未检出"
    r"|< ?(?:lod|loq|lor|dl|mdl|mrl|rl)?"
)


@dataclass(frozen=True, eq=False)
class Quantity:
    """One signal or analyte, row by row."""

    wanted: Wanted
    column: Column
    values: Floats  # NaN where there is no number
    below: Mask  # below detection; a value there is the limit


def read_quantities(table: Table, asked: Sequence[Wanted]) -> list[Quantity]:
    """Read those of `asked` that the table has. One under two of its names comes back twice."""
    found = [(item, col) for item in asked for col in table.find(item.columns, item.setting)]
    present = {item for item, _ in found}
    if absent := [item.name for item in asked if item not in present]:
        table.note(f"No column for {', '.join(absent)}.")
    numbers = read_numbers(table, [column for _, column in found])
    return [_quantity(table, item, column, numbers[column]) for item, column in found]


def _quantity(table: Table, item: Wanted, column: Column, numbers: Numbers) -> Quantity:
    below, unreadable = numbers.below.copy(), numbers.unreadable.copy()
    values = numbers.values
    if table.kind == "lab":
        texts = table.texts(column)[unreadable]
        below[unreadable] = [bool(_NOT_DETECTED.fullmatch(tidy(text).lower())) for text in texts]
        unreadable = (unreadable & ~below) | (values < 0)
        values = np.where(unreadable, np.nan, values)
    elif below.any():
        # Leaving them out would hide the very times when the residual ran out.
        table.note(
            f"Read {count(below.sum(), 'cell')} below a limit as that limit, "
            f"first {table.example(below, column)}.",
            warn=True,
        )
    if unreadable.any():
        filled = (unreadable | below | ~np.isnan(values)).sum()
        table.note(
            f"Could not read {unreadable.sum():,} of {count(filled, 'cell')} for {item.name}, "
            f"first {table.example(unreadable, column)}.",
            warn=unreadable.sum() >= _LARGE_SHARE * filled,
        )
    convert = _conversion(table, item, column)
    if convert != Conversion():
        table.note(f"Converted {item.name} from {column.unit} to {item.unit}.")
    with np.errstate(over="ignore"):
        values = values * convert.scale + convert.offset
    return Quantity(item, column, np.where(np.isinf(values), np.nan, values), below)


def _conversion(table: Table, item: Wanted, column: Column) -> Conversion:
    if not column.unit or not item.unit or key(column.unit) == key(item.unit):
        return Conversion()
    try:
        return conversion(column.unit, item.unit)
    except UnitError as error:
        # Naming the column with its unit says that the mismatch is known and meant.
        for name in item.names:
            parts = (table.header.split(part)[1] or part for part in tidy(name).split(" / "))
            if key(column.unit) in map(key, parts):
                return Conversion()
        raise InputError(
            f"{table.sheet.name}, column {quote(column.name)}: cannot convert "
            f'{quote(column.unit)} to "{item.unit}". Change {item.section}.unit, or, if the '
            f"numbers are in {item.unit} already, set {item.setting} = {quote(column.name)}"
        ) from error
