"""Finding fields and reading times in JSON that anyone may have written."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

from clearwell.gateway.sources.shape import MalformedError
from clearwell.gateway.sources.values import number, plausible_time

ABSENT = object()  # unlike None, which is JSON's null
_NEAR_ARRIVAL = 15 * 60  # seconds


def parse(payload: bytes) -> object:
    try:
        # As floats, so that an integer of a thousand digits is merely infinite.
        return json.loads(payload, parse_int=float)
    except (ValueError, RecursionError):
        raise MalformedError("not JSON, or nested too deeply") from None


def find(document: object, path: str) -> object:
    """Follow a dotted path. Keys may hold dots themselves, and the longest that leads on wins."""
    end = len(path)
    while end > 0:
        found = _child(document, path[:end])
        if found is not ABSENT and end < len(path):
            found = find(found, path[end + 1 :])
        if found is not ABSENT:
            return found
        end = path.rfind(".", 0, end)
    return ABSENT


def _child(parent: object, key: str) -> object:
    if isinstance(parent, dict):
        return parent.get(key, ABSENT)
    if isinstance(parent, list) and key.isdecimal() and int(key) < len(parent):
        return parent[int(key)]
    return ABSENT


def read_time(value: object, zone: ZoneInfo, now: float) -> float:
    """Return the seconds since 1970 of an ISO 8601 time, or of epoch seconds or milliseconds."""
    seconds = number(value)
    if seconds is None:
        seconds = _iso_time(value, zone, now)
    elif not plausible_time(seconds):
        seconds /= 1000
    if not plausible_time(seconds):
        raise MalformedError("the time is not after 2001 in ISO 8601, seconds or milliseconds")
    return seconds


def _iso_time(value: object, zone: ZoneInfo, now: float) -> float:
    if not isinstance(value, str):
        raise MalformedError("the time is missing")
    try:
        time = datetime.fromisoformat(value.strip())
        first, second = (
            time.replace(tzinfo=time.tzinfo or zone, fold=fold).timestamp() for fold in (0, 1)
        )
    except (ValueError, OverflowError):
        raise MalformedError("the time is not ISO 8601, such as 2025-01-31T08:00:00Z") from None
    if first == second:
        return first
    # The clocks are changing. Only a message that is fresh shows which hour it means.
    nearest = min(first, second, key=lambda seconds: abs(seconds - now))
    if abs(nearest - now) > _NEAR_ARRIVAL:
        raise MalformedError("the time falls in a clock change; send it with its offset")
    return nearest
