"""Months by name, and the calendars that plants date their records in."""

from datetime import date

import numpy as np

from clearwell.plant.clock import DAY
from clearwell.replay.tables.header import key

SOLAR_HIJRI_YEARS = range(1350, 1420)  # 1971 to 2041
JAPANESE_ERAS = {"平成": 1988, "h": 1988, "令和": 2018, "r": 2018}  # the year before their first

_EPOCH = date(1970, 1, 1).toordinal()
_ENGLISH = "january february march april may june july august september october november december"
_PERSIAN = "فروردین اردیبهشت خرداد تیر مرداد شهریور مهر آبان آذر دی بهمن اسفند"
MONTHS = {"sept": 9} | {
    spelling: number
    for number, name in enumerate(_ENGLISH.split(), 1)
    for spelling in (name, name[:3])
}
SOLAR_HIJRI_MONTHS = {key(name): number for number, name in enumerate(_PERSIAN.split(), 1)}


def midnight(year: int, month: int, day: int, *, solar_hijri: bool = False) -> float:
    """Return the seconds from 1970 to the start of a day, or NaN if there is no such day."""
    try:
        if solar_hijri:
            from persiantools.jdatetime import JalaliDate

            start = JalaliDate(year, month, day).to_gregorian()  # type: ignore[no-untyped-call]
        else:
            start = date(year, month, day)
    except ValueError:
        return np.nan
    return float((start.toordinal() - _EPOCH) * DAY)
