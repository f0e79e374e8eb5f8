"""Times of day: after a date, or in a column of their own."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from clearwell.plant.clock import DAY, HOUR
from clearwell.replay.tables.calendars import midnight
from clearwell.replay.tables.header import tidy
from clearwell.replay.tables.records import Floats, Integers, Mask, Texts
from clearwell.replay.tables.serials import SERIAL, SERIAL_OF_1970, day_fractions

_CLOCK = re.compile(
    r"[T_日]? ?(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[AP])\.?M\.?)? ?(?P<zone>Z|UTC|GMT|[-+](?:0\d|1[0-4])(?::?[0-5]\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_IN_WORDS = re.compile(r"(\d\d?)[時时시h] ?(?:(\d\d?)[分분]? ?(?:(\d\d?)[秒초])?)?", re.ASCII)
_COMPACT = re.compile(r"(\d\d)(\d\d)(\d\d)?(Z|[-+]\d{4})?", re.ASCII)
_FRACTION = re.compile(r"0?[.,]\d+", re.ASCII)
_WITH_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ](.+))?", re.ASCII)
_HALVES = {
    **dict.fromkeys(("am", "午前", "上午", "오전"), "AM"),
    **dict.fromkeys(("pm", "午後", "下午", "오후"), "PM"),
}
_HALF = "午前|午後|上午|下午|오전|오후"
_HALF_FIRST = re.compile(rf"({_HALF}) ?(\d\d?:[\d:]+)")
_HALF_LAST = re.compile(rf"(?<=\d) ?({_HALF}|[ap]\. ?m\.)$", re.IGNORECASE)
_PERIOD = re.compile(r"\s*\d\d?:\d\d ?-(\d\d:\d\d)\s*")


def half_of_day(text: str) -> str:
    """Return "AM" or "PM" if that is what `text` says, and otherwise nothing."""
    return _HALVES.get(re.sub(r"[. ]", "", tidy(text).lower()), "")


def with_am_pm(text: str) -> str:
    """Write the 12-hour clocks of other locales as English does."""
    if ":" not in text or (text.isascii() and not text.endswith(".")):
        return text
    text = _HALF_FIRST.sub(lambda match: f"{match[2]} {half_of_day(match[1])}", text)
    return _HALF_LAST.sub(lambda match: f" {half_of_day(match[1])}", text)


def without_periods(texts: Sequence[str], most_offsets: int) -> list[str]:
    """Make "07:00-08:00" unreadable where it is a period, and no time with its offset from UTC."""
    ends = [_PERIOD.fullmatch(text) for text in texts]
    if len({end[1] for end in ends if end}) <= most_offsets:
        return list(texts)
    return ["?" if end else text for end, text in zip(ends, texts, strict=True)]


def clock_time(text: str) -> tuple[float, bool]:
    """Return the seconds after midnight, less any offset from UTC, and whether there is one."""
    text = with_am_pm(tidy(text))
    if short := _IN_WORDS.fullmatch(text) or _COMPACT.fullmatch(text):
        hour, minute, second, *offset = short.groups("")
        text = f"{hour}:{minute:0>2}:{second:0>2}{''.join(offset)}"
    if not (match := _CLOCK.fullmatch(text)):
        return np.nan, False
    hours, minutes = int(match["hour"]), int(match["minute"])
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if match["half"]:
        if hours > 12:
            return np.nan, False
        hours = hours % 12 + (12 if match["half"].upper() == "P" else 0)
    # Rounded, because spreadsheets hold times as fractions of a day and 01:00 becomes 00:59:59.999.
    total = hours * HOUR + minutes * 60 + round(seconds)
    if minutes >= 60 or seconds >= 61 or total > DAY:  # 24:00 ends the day
        return np.nan, False
    zone = (match["zone"] or "").replace(":", "")
    if zone[1:].isdigit():
        total -= int(f"{zone[0]}1") * (int(zone[1:3]) * HOUR + int(zone[3:] or 0) * 60)
    return total, bool(zone)


def read_clock_column(cells: Texts, days: Floats) -> tuple[Floats, Mask]:
    """Return `clock_time` for each row. A cell that has a date too must have that in `days`."""
    codes, found = pd.factorize(cells)
    texts = without_periods([tidy(text) for text in found], 0)
    clocks, dates = np.full(len(texts), np.nan), np.full(len(texts), np.nan)
    in_utc = np.zeros(len(texts), bool)
    for code, text in enumerate(_without_bare_numbers(texts, np.bincount(codes))):
        if match := _WITH_DATE.fullmatch(text):
            text = match[4] or "00:00"
            if int(match[1]) > 1904:
                dates[code] = midnight(*map(int, match.groups()[:3]))
            elif match[0] == "1900-01-01":  # a spreadsheet's day 1; its day 0 is no date at all
                text = "24:00"
        clocks[code], in_utc[code] = clock_time(text)
    other_day = ~np.isnan(dates[codes]) & (dates[codes] != days)
    return np.where(other_day, np.nan, clocks[codes]), in_utc[codes]


def _without_bare_numbers(texts: Sequence[str], uses: Integers) -> list[str]:
    """Spell out 700, 7 or 0.2917 as 07:00, whichever kind most of the column's numbers are."""
    whole = [code for code, text in enumerate(texts) if text.isascii() and text.isdigit()]
    parts = [c for c, t in enumerate(texts) if _FRACTION.fullmatch(t) or SERIAL.fullmatch(t)]
    parts = sorted({*parts} - {*whole})
    long = [code for code in whole if len(texts[code]) > 2]
    as_parts, as_long, as_whole = (uses[codes].sum() for codes in (parts, long, whole))
    spelt = [("" if text.isdigit() else text) for text in texts]
    if as_parts > as_whole:
        parts += [code for code in whole if texts[code] in ("0", "1")]
        for code, seconds in zip(parts, day_fractions([texts[c] for c in parts]), strict=True):
            if not np.isnan(seconds):
                time = np.datetime64(int(seconds) - SERIAL_OF_1970 * DAY, "s")
                spelt[code] = "24:00" if seconds == DAY else str(time)
    elif 2 * as_long >= as_whole:
        with_seconds = 2 * uses[[code for code in long if len(texts[code]) > 4]].sum() > as_long
        for code in whole:
            fits = len(texts[code]) <= (width := 6 if with_seconds else 4)
            spelt[code] = texts[code].zfill(width) if fits else ""
    else:
        for code in whole:
            spelt[code] = f"{texts[code]}:00"
    return spelt
