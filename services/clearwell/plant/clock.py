"""The plant's grid of steps. Times are whole seconds since 1970 UTC."""

from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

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
    likely = get_close_matches(name, sorted(zones), n=1) or ["Europe/London"]
    raise ValueError(f'unknown time zone {name!r}; use an IANA name such as "{likely[0]}"')


class Clock:
    """Numbers the steps. Step n covers the time after `end(n - 1)` up to and including `end(n)`.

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
        return datetime.fromtimestamp(time, self.zone)

    def steps(self, duration: timedelta) -> int:
        """Return how many steps it takes to cover `duration`."""
        return -(-(duration // _SECOND) // self.step)

    def _utc_offset(self, time: float) -> int:
        return (self.local(time).utcoffset() or timedelta()) // _SECOND
