"""The building blocks of the plant file's sections."""

import re
from datetime import time, timedelta
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from clearwell.plant.units import magnitude

_LONGEST = timedelta(days=36525)


class KeyedError(ValueError):
    """An error from a check of several keys, which names the key that is wrong."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Section(BaseModel):
    """A table of the plant file. It is immutable, and refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _duration(text: object) -> timedelta:
    seconds = magnitude(text, "s", "4 h")
    if not 0 <= seconds <= _LONGEST.total_seconds():
        raise ValueError("must lie between 0 s and 100 years")
    return timedelta(seconds=round(seconds))


def _positive_duration(text: object) -> timedelta:
    duration = _duration(text)
    if not duration:
        raise ValueError("must be at least 1 s")
    return duration


def _time_of_day(value: object) -> timedelta:
    text = value.isoformat() if isinstance(value, time) else value
    if not isinstance(text, str) or not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:00)?", text):
        raise ValueError('write a time of day in quotes, such as "07:00"')
    hours, minutes = text.split(":")[:2]
    return timedelta(hours=int(hours), minutes=int(minutes))


def as_list(value: object) -> list[object] | tuple[object, ...]:
    """Return a list as it is, and anything else as a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _names(value: object) -> object:
    names = as_list(value)
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError("give a column's name in quotes, or a list of names, none of them empty")
    return names


def _names_or_positions(value: object) -> object:
    columns = as_list(value)
    for column in columns:
        is_name = isinstance(column, str) and column.strip()
        if not (is_name or (type(column) is int and column > 0)):
            raise ValueError(
                "give a column's name in quotes, its position counted from 1, "
                "or a list of names, none of them empty"
            )
    return columns


def _cells(value: object) -> list[str]:
    return [str(cell) for cell in as_list(value)]


Offset = Annotated[timedelta, BeforeValidator(_duration)]
Duration = Annotated[timedelta, BeforeValidator(_positive_duration)]
TimeOfDay = Annotated[timedelta, BeforeValidator(_time_of_day)]  # since midnight
CubicMetres = Annotated[
    float, BeforeValidator(lambda text: magnitude(text, "m3", "5000 m3")), Field(gt=0)
]
MilligramsPerLitre = Annotated[
    float, BeforeValidator(lambda text: magnitude(text, "mg/L", "0.2 mg/L")), Field(ge=0)
]

# The standard deviation of a measurement, as a share of it.
Accuracy = Annotated[float, Field(ge=0.001, le=1)]

# Identifiers end up in topics and file names, so they hold nothing that either would interpret.
IDENTIFIER = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"
Identifier = Annotated[str, StringConstraints(pattern=IDENTIFIER)]

# One signal's name, or a list of them.
SignalNames = Annotated[tuple[str, ...], BeforeValidator(as_list)]

# The names that one column has had over the years.
HeaderNames = Annotated[tuple[str, ...], BeforeValidator(_names), Field(min_length=1)]
# The same, where a position counted from 1 will do for a name.
ColumnNames = Annotated[
    tuple[str | int, ...], BeforeValidator(_names_or_positions), Field(min_length=1)
]

# Cells as a table writes them. People leave the quotes off -9999.
CellTexts = Annotated[tuple[str, ...], BeforeValidator(_cells)]
