"""The plant's grid of steps. Times are whole seconds since 1970 UTC."""

from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from clearwell.errors import ArgumentError
from clearwell.wording import nearest

HOUR = 3600
DAY = 86400

_EPOCH = datetime(1970, 1, 1)
_SECOND = timedelta(seconds=1)
# Any fixed date serves: only the odd half or quarter hour of the zone's offset is taken from it.
_REFERENCE = datetime(2020, 1, 1, tzinfo=UTC)
_zones = cache(available_timezones)  # it walks a folder, which a fleet would do for every plant


def known_zone(name: str) -> str:
    """Return `name` if it is an IANA time zone, or raise with the likely one."""
    zones = _zones()
    if name in zones:
        return name
    likely = nearest(name, sorted(zones)) or "Europe/London"
    raise ValueError(f'unknown time zone {name!r}; use an IANA name such as "{likely}"')


class Clock:
    """A plant's sampling grid. Step n covers the time after `end(n - 1)`, up to `end(n)` itself.

    Steps of up to an hour run on elapsed time, through clock changes. Longer ones follow the wall
    clock, as log sheets do, so that a daily reading stays at local midnight all year.
    """

    def __init__(self, step: timedelta, offset: timedelta, zone: str) -> None:
        self.zone = ZoneInfo(zone)
        self.step = step // _SECOND
        self._on_wall_clock = self.step > HOUR
        self._origin = offset // _SECOND
        if not self._on_wall_clock:
            self._origin -= self._utc_offset(int(_REFERENCE.timestamp()))

    def end(self, index: int) -> int:
        """Return the time at which step `index` ends, which is the time its frame carries."""
        seconds = self._origin + index * self.step
        if not self._on_wall_clock:
            return seconds
        return int((_EPOCH + seconds * _SECOND).replace(tzinfo=self.zone).timestamp())

    def index(self, time: float) -> int:
        """Return the step that `time` falls in."""
        if not self._on_wall_clock:
            return -int((self._origin - time) // self.step)
        # Near a clock change the wall clock's answer can be one step out either way.
        index = -int((self._origin - time - self._utc_offset(time)) // self.step) - 1
        while self.end(index) < time:
            index += 1
        return index

    def local(self, time: float) -> datetime:
        """Return `time` as a date and time in the plant's zone."""
        return datetime.fromtimestamp(time, self.zone)

    def weekday(self, time: float) -> float:
        """Return the days from the local start of the week, on Monday, to `time`."""
        return ((time + self._utc_offset(time)) / DAY + _EPOCH.weekday()) % 7

    def steps(self, duration: timedelta) -> int:
        """Return how many steps it takes to cover `duration`."""
        return -(-(duration // _SECOND) // self.step)

    def _utc_offset(self, time: float) -> int:
        return (self.local(time).utcoffset() or timedelta()) // _SECOND


def read_time(name: str, text: str) -> datetime:
    """Return the time in ISO 8601 `text`, which was given as the argument `name`.

    `in_zone` is a second step, since a command may have to ask for the zone.
    """
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise _unreadable(name, text) from None


def in_zone(name: str, time: datetime, zone: tzinfo) -> datetime:
    """Return `time`, placed in `zone` if it has no offset. Refuse one that is ambiguous."""
    first, second = (time.replace(tzinfo=time.tzinfo or zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() != second.utcoffset():
        raise ArgumentError(
            f"{name}: a clock change in {zone} skips or repeats that time. Give its offset: "
            f"{first.isoformat()} or {second.isoformat()}"
        )
    try:
        first.astimezone(UTC).astimezone(zone)
    except OverflowError:  # at either end of the calendar
        raise _unreadable(name, time.isoformat()) from None
    return first


def _unreadable(name: str, text: str) -> ArgumentError:
    return ArgumentError(
        f"{name}: cannot read {text!r}; write it as 2021-07-01 or 2021-07-01T06:00"
    )


def parse_time(name: str, time: str | date, zone: tzinfo) -> int:
    """Return a time that a user gave as the argument `name`, in seconds since 1970 UTC."""
    text = time.isoformat() if isinstance(time, date) else str(time)
    return int(in_zone(name, read_time(name, text), zone).timestamp())
