"""What every protocol does with a value."""

import re
from collections.abc import Mapping
from math import isfinite

from clearwell.runtime.wall import timestamp
from clearwell.v1.inputs_pb2 import Reading

# float() would also take "nan", "1_000" and digits of other scripts.
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_MOST_LISTED = 3


def number(value: object) -> float | None:
    """Return a finite number, also from text. True and false are not numbers."""
    if isinstance(value, str):
        value = float(text) if _NUMBER.fullmatch(text := value.strip()) else None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if isfinite(value) else None


def plausible_time(seconds: float) -> bool:
    """Is it from 2001 to 2286? That is so narrow that no count fits in both s and ms."""
    return 1e9 <= seconds < 1e10


def reading(signal: str, time: float, value: float | None) -> Reading:
    return Reading(signal=signal, time=timestamp(time), value=value)


def summary(faults: Mapping[str, str]) -> str | None:
    """Return one line about the signals that have something wrong with them."""
    listed = [f"{signal}: {fault}" for signal, fault in faults.items()]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED:] = [f"and {len(listed) - _MOST_LISTED} more"]
    return "; ".join(listed) or None
