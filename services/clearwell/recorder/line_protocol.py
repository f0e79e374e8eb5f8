"""The pieces of a line of InfluxDB's line protocol: names, times, numbers and text."""

import re
from functools import lru_cache
from math import isfinite
from typing import Any

from google.protobuf.message import Message

from clearwell.plant.fields import IDENTIFIER
from clearwell.runtime.history_reader import NANOSECONDS

LAST_SECOND = 2**63 // NANOSECONDS - 1  # InfluxDB's times run this far either side of 1970
_MILLISECOND = 10**6
_LONGEST_TEXT = 2000  # even when every character is escaped, within InfluxDB's 64 KB

# The measurement, the tags after those of the subject, the fields, and the time in nanoseconds.
Point = tuple[str, str, str, int]


@lru_cache(maxsize=65536)
def identifier(name: str) -> str:
    """Return a name that needs no escaping. Raise ValueError if it is not an identifier."""
    if not re.fullmatch(IDENTIFIER, name):
        raise ValueError(f"{name[:80]!r} is not an identifier")
    return name


def escaped_name(name: str) -> str:
    """Return a parameter's name, such as `tank5 kla`, escaped as a tag's value."""
    if not name or not name.isprintable() or "\\" in name:
        raise ValueError(f"{name[:80]!r} is not a parameter's name")
    return re.sub("[ ,=]", r"\\\g<0>", name)


def nanoseconds(message: Any, field: str = "time") -> int:
    """Return a message's timestamp in nanoseconds since 1970 UTC, or raise ValueError."""
    if not message.HasField(field):
        raise ValueError(f"{type(message).__name__}.{field} is absent")
    time = getattr(message, field)
    seconds, nanos = time.seconds, time.nanos
    if abs(seconds) > LAST_SECOND or not 0 <= nanos < NANOSECONDS:
        raise ValueError(f"{type(message).__name__}.{field} is not a time from 1678 to 2261")
    return int(seconds * NANOSECONDS + nanos)


def whole_seconds(message: Message, field: str) -> int:
    """Return a message's timestamp in whole seconds since 1970 UTC, or raise ValueError."""
    return nanoseconds(message, field) // NANOSECONDS


def revision_time(time: int, known: int) -> int:
    """Return a time in nanoseconds, within the second `time`, that differs for each `known`.

    A second report would otherwise overwrite the first, and a tag for it would add a series each.
    """
    return time * NANOSECONDS + (known - time) % NANOSECONDS


def audit_time(entry: Any) -> int:
    """Return an audit entry's time in nanoseconds, with its number added to keep entries apart.

    That works because an interlock's time never goes back, and its numbers rise.
    """
    return nanoseconds(entry) + int(entry.number) % _MILLISECOND


def floats(**fields: float) -> str:
    """Return a field set of floats, leaving out any that is not finite."""
    # All floats, because a field keeps the first type that it was given.
    return ",".join([f"{key}={float(value)!r}" for key, value in fields.items() if isfinite(value)])


def boolean(value: bool) -> str:
    """Return a boolean field's value."""
    return "true" if value else "false"


def _quoted(text: str) -> str:
    """Return free text as a field's value. A line end would end the point, so it is spelled out."""
    shown = text[:_LONGEST_TEXT]
    if not shown.isprintable():
        shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in shown)
    return '"' + shown.replace("\\", "\\\\").replace('"', '\\"') + '"'


def strings(**fields: str) -> str:
    """Return a field set of strings, quoted and escaped."""
    return ",".join(f"{key}={_quoted(text)}" for key, text in fields.items())
