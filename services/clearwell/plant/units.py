"""Units as plants write them, and conversion between them."""

import math
import re
from dataclasses import dataclass
from functools import cache

import pint

_SPELLINGS = {
    "c": "degC",
    "°c": "degC",
    "℃": "degC",
    "f": "degF",
    "°f": "degF",
    "ppm": "mg/L",  # in dilute water
    "ppb": "ug/L",
    "mgd": "megagallon/day",  # US gallons
    "gpm": "gallon/minute",
    "mld": "ML/day",
    "cfs": "ft3/s",
}
# "mg Cl2/L" and "mg/L as CaCO3" name what is weighed; pint needs only the mass.
_BASIS = re.compile(r"\s+as\s+\w+$|(?<=g)[ -](?:Cl2|CaCO3|N|C)(?=/)")
_POWER = re.compile(r"(?<=[A-Za-z])\^?([23])\b")
_UNIT = re.compile(r"[\w°/ ]{1,40}")
_QUANTITY = re.compile(r"\s*([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*?)\s*")


class UnitError(ValueError):
    """A unit is unknown, or measures something else than was asked for."""


@dataclass(frozen=True)
class Conversion:
    """A linear map from one unit to another."""

    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, value: float) -> float:
        return value * self.scale + self.offset


@cache
def _registry() -> pint.UnitRegistry[float]:
    return pint.UnitRegistry()


def _parse(unit: str) -> pint.Unit:
    text = _BASIS.sub("", unit.strip().replace("³", "3").replace("²", "2"))
    text = _SPELLINGS.get(text.lower(), text)
    # pint evaluates expressions, so only names, slashes and small powers may reach it.
    if not _UNIT.fullmatch(text.replace("^", "")):
        raise UnitError(f"unknown unit {unit!r}")
    try:
        return _registry().Unit(_POWER.sub(r"**\1", text).replace("^", "?"))
    except Exception as error:  # its parser raises anything from TokenError to AssertionError
        raise UnitError(f"unknown unit {unit!r}") from error


@cache
def conversion(source: str, target: str) -> Conversion:
    """Return the map from `source` to `target`. Equal spellings need not be known units."""
    if source == target:
        return Conversion()
    quantity, known, wanted = _registry().Quantity, _parse(source), _parse(target)
    try:
        zero, one = (float(quantity(value, known).to(wanted).magnitude) for value in (0.0, 1.0))
    except pint.PintError as error:
        raise UnitError(f"{source!r} cannot be converted to {target}") from error
    # pint goes through SI, which leaves noise in the last digits: 0.9999999999999999 for g/m3.
    return Conversion(float(f"{one - zero:.13g}"), float(f"{zero:.13g}"))


def magnitude(text: object, unit: str, example: str) -> float:
    """Return a quantity such as "5 ML" as a number in `unit`."""
    match = _QUANTITY.fullmatch(text) if isinstance(text, str) else None
    if match is None or not math.isfinite(float(match[1])):
        raise UnitError(f'write a number and its unit in quotes, such as "{example}"')
    try:
        return conversion(match[2], unit)(float(match[1]))
    except UnitError as error:
        raise UnitError(f'{error}; write something like "{example}"') from error
