"""The dates in a column, each different text read once."""

import re
from collections.abc import Sequence

import numpy as np

from clearwell.replay.tables.calendars import JAPANESE_ERAS, MONTHS, SOLAR_HIJRI_YEARS, midnight
from clearwell.replay.tables.clock_times import with_am_pm
from clearwell.replay.tables.header import Column, tidy
from clearwell.replay.tables.records import Floats, Integers
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import quote

_MONTH_AND_DAY = r" ?[-/.年년] ?(?P<month>\d\d?) ?[-/.月월] ?(?P<day>\d\d?)[日일.]?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_FORMS = [
    re.compile(rf"{_WEEKDAY}{form}(?: ?\(\D{{1,3}}\))?[ ,T_]*", re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})" + _MONTH_AND_DAY,
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<day>\d\d?)[- /]?(?P<month>[a-z]{3,9})[- /]?(?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
        rf"(?P<era>{'|'.join(JAPANESE_ERAS)}) ?(?P<year>\d\d?|元)" + _MONTH_AND_DAY,
    )
]

Parts = dict[str, str]


def date_parts(text: str) -> Parts | None:
    """Return year, month and day, or year, first and second where their order is open."""
    text = tidy(text)
    for form in _FORMS:
        if match := form.fullmatch(text):
            return match.groupdict()
    return None


def read_dates(table: Table, column: Column, texts: Sequence[str], codes: Integers) -> Floats:
    """Return each row's midnight, or NaN. `codes` give its place in `texts`, or -1 for none."""
    used = np.flatnonzero(np.bincount(codes[codes >= 0], minlength=len(texts))).tolist()
    spelt = {code: parts for code in used if (parts := date_parts(texts[code]))}
    if table.layout.time_format:
        spelt = {code: parts for code, parts in spelt.items() if "first" not in parts}
    _settle_order(table, column, spelt, codes)
    numbers = {code: _numbers(parts) for code, parts in spelt.items()}
    solar_hijri = bool(spelt) and all(year in SOLAR_HIJRI_YEARS for year, _, _ in numbers.values())
    if solar_hijri:
        table.note(f"Read column {column.label} as Solar Hijri dates.")
    days = np.full(len(texts) + 1, np.nan)
    days[list(numbers)] = [midnight(*date, solar_hijri=solar_hijri) for date in numbers.values()]
    return days[codes]


def possible_days(text: str) -> set[float]:
    """Return the midnights that one date could stand for, in either order of day and month."""
    if (parts := date_parts(text)) is None:
        return set()
    pair = [parts[name] for name in ("first", "second") if name in parts]
    orders = [{"day": d, "month": m} for d, m in (pair, pair[::-1])] if pair else [{}]
    return {day for order in orders if not np.isnan(day := midnight(*_numbers(parts | order)))}


def _numbers(parts: Parts) -> tuple[int, int, int]:
    year = int(parts["year"].replace("元", "1")) + JAPANESE_ERAS.get(
        parts.get("era", "").lower(), 0
    )
    month = parts["month"].lower()
    return year, int(month) if month.isdigit() else MONTHS.get(month, 0), int(parts["day"])


def _settle_order(table: Table, column: Column, spelt: dict[int, Parts], codes: Integers) -> None:
    """Decide between day/month and month/day once, from dates that can be only one of them."""
    open_dates = {code: parts for code, parts in spelt.items() if "first" in parts}
    if not open_dates:
        return
    proofs = {
        day: code
        for code, parts in reversed(open_dates.items())
        for day, month in (("first", "second"), ("second", "first"))
        if int(parts[month]) <= 12 < int(parts[day]) <= 31
    }
    if len(proofs) == 2:
        one, other = (int(np.argmax(codes == proofs[day])) for day in ("first", "second"))
        raise table.error(
            one,
            column,
            f"{quote(table.text(one, column))} has the day first, but "
            f"{quote(table.text(other, column))} in {table.line(other)} has the month first; "
            "write all dates one way",
        )
    if not proofs:
        row = int(np.argmax(codes == next(iter(open_dates))))
        text = table.text(row, column)
        day_first, month_first = likely_formats(text)[:2]
        raise table.choice(
            row,
            column,
            f"{quote(text)} could have the day or the month first; set "
            f'{table.setting("time_format")} to "{day_first}" or "{month_first}"',
            "time_format",
            (day_first, month_first),
        )
    day, month = ("first", "second") if "first" in proofs else ("second", "first")
    for parts in open_dates.values():
        parts["day"], parts["month"] = parts[day], parts[month]


def likely_formats(text: str) -> list[str]:
    """Return the values of time_format that a date of three numbers may need."""
    match = re.search(
        r"(?<!\d)(?<!\d[-/.])(\d\d?)([-/.])(?:\d\d?|([A-Za-z]{3}))([-/.])(\d{4}|\d\d)",
        with_am_pm(tidy(text)),
    )
    if match is None:
        return []
    before, after = match.string[: match.start()], match.string[match.end() :]
    after = re.sub(r"(?<=:\d\d)( ?)[-+]\d\d:?\d\d$", r"\1%z", after)
    around = re.sub(r"(?i)[AP]M", "%p", f"{before}\n{after}")
    clock = "%I" if "%p" in around else "%H"
    for pattern, codes in (
        (r"\d\d?:\d\d:\d\d\.\d+", ":%M:%S.%f"),
        (r"\d\d?:\d\d:\d\d", ":%M:%S"),
        (r"\d\d?:\d\d", ":%M"),
        (r"\d\d?\.\d\d\.\d\d", ".%M.%S"),
        (r"\d\d?\.\d\d", ".%M"),
        (r"\d{4}", "%M"),
    ):
        around = re.sub(pattern, clock + codes, around, count=1)
    before, after = around.split("\n")
    year, month = "Y" if len(match[5]) == 4 else "y", "b" if match[3] else "m"
    orders = [f"d{month}{year}", *([f"md{year}"] if month == "m" else [])]
    orders += [f"y{month}d"] if year == "y" and len(match[1]) == 2 else []
    return [f"{before}%{a}{match[2]}%{b}{match[4]}%{c}{after}" for a, b, c in map(tuple, orders)]
