"""Units as plants write them, and conversion between them."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pint

_SPELLINGS = {
    "c": "degC",
    "°c": "degC",
    "f": "degF",
    "°f": "degF",
    "ppm": "mg/L",  # in dilute water
    "ppb": "ug/L",
    "mgd": "megagallon/day",  # US gallons
    "mgal/d": "megagallon/day",
    "mgal/day": "megagallon/day",
    "gpm": "gallon/minute",
    "mld": "ML/day",
    "cfs": "ft3/s",
    # Capitals are common in headers, and pint would read Mg as a tonne and H as a henry.
    "mg/l": "mg/L",
    "ug/l": "ug/L",
    "μg/l": "ug/L",
    "g/m3": "g/m3",
    "m3/h": "m3/h",
    "m3/hr": "m3/h",
    "m3/d": "m3/d",
    "m3/s": "m3/s",
    "l/s": "L/s",
    "ml/d": "ML/d",  # nobody counts millilitres by the day
    "ml/day": "ML/d",
    "meq/l": "mmol/L",  # of alkalinity
    "mol hco3/m3": "mol/m3",
    "degc": "degC",
    "deg c": "degC",
    "degf": "degF",
    "deg f": "degF",
    # Air is counted at 20 C. A normal cubic metre is at 0 C.
    "nm3/h": "normal_cubic_metre/hour",
    "nm3/min": "normal_cubic_metre/minute",
    "nm3/d": "normal_cubic_metre/day",
    "sm3/h": "m3/h",
    "scfm": "ft3/min",
    "m3/時": "m3/h",
    "m3/日": "m3/d",
}
# "mg Cl2/L" and "mg/L as CaCO3" name what is weighed; pint needs only the mass. Any other basis,
# such as "as NH4", would need a factor and stays unknown.
_WEIGHED = "Cl2?|CaCO3|COD|O2|N|C|P|Fe|Mn|Zn|As"
_BASIS = re.compile(
    rf"(?<=[lL3m])\s+\(?(?:as\s+)?(?:{_WEIGHED})\)?$|(?<=g)[ -]?(?:{_WEIGHED})(?=/)"
)
_INVERSE = re.compile(r"[ .·]([A-Za-z]+)\^?[-\N{MINUS SIGN}]1$")  # "mg L-1"
_POWER = re.compile(r"(?<=[A-Za-z])\^?([23])\b")
_UNIT = re.compile(r"[\w°/ ]{1,40}")
# pint cannot say what is meant as a unit: to it "pH" is a picohenry and "R/W" a quotient.
_AMOUNTS = r"\S{0,3}g|[kmc]?l|\S?m\^?3|ft3|k?gal|lbs?|[km]?[wj]|\S?(?:s|mol|eq)|mm|m"
_PER = r"l|m\^?[23]|cm|s|sec|min|h|hr|hour|d|day|時|日"
_TEMPERATURES = r"(?:deg ?|\W)[cf]|celsius|fahrenheit|k"
_OTHERS = r"%|[nfj]tu|fnu|s\.?u\.?|m[av]|[mc]?m|ft|m3|kg|bar|kpa|psi|hz|kw|rpm|pp[mb] .*"
_LIKE_A_UNIT = re.compile(
    rf"(?:{_AMOUNTS})(?:[ -]\w+)? ?/ ?(?:{_PER})\b.*|\S{{1,9}}/l|{_TEMPERATURES}|{_OTHERS}"
)
_QUANTITY = re.compile(
    r"\s*([-+]?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)\s*((?:(?<=\s)1/|[^\d\s.,]).*?)\s*"
)
# Loading pint takes half a second, which a file in these units need not wait for.
_COMMON_UNITS = ({"s": 1, "min": 60, "h": 3600, "d": 86400}, {"g/m3": 1, "mg/L": 1})
_CACO3_PER_EQUIVALENT = 50.04  # g of CaCO3 for each mole of alkalinity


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
def _registry() -> "pint.UnitRegistry[float]":
    import pint

    registry: pint.UnitRegistry[float] = pint.UnitRegistry()
    registry.define("normal_cubic_metre = 293.15 / 273.15 * meter ** 3")
    return registry


def looks_like_unit(text: str) -> bool:
    """Return whether text in a header is a unit and not a name. It need not be convertible."""
    text = _normalise(text).lower()
    return text in _SPELLINGS or _LIKE_A_UNIT.fullmatch(text) is not None


def _normalise(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("\N{DIVISION SLASH}", "/")
    return _INVERSE.sub(r"/\1", text.strip())


def _pint_spelling(unit: str) -> str:
    text = _BASIS.sub("", _normalise(unit))
    text = "megagallon" if text == "MG" else _SPELLINGS.get(text.lower(), text)
    return re.sub(r"^(?:/(\w+)|(\w+)\^?-1)$", r"1/\1\2", text)  # "/d" and "d-1"


def _parse(unit: str) -> "pint.Unit":
    text = _pint_spelling(unit)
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
    if target == "mol/m3" and "CaCO3" in source:
        return Conversion(conversion(source, "g/m3").scale / _CACO3_PER_EQUIVALENT)
    for sizes in _COMMON_UNITS:
        old, new = sizes.get(_pint_spelling(source)), sizes.get(_pint_spelling(target))
        if old and new:
            return Conversion(float(f"{old / new:.13g}"))
    import pint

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
