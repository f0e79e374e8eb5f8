"""From the bytes of a text file to its text."""

import codecs
import re
from collections.abc import Collection

from charset_normalizer import from_bytes

from clearwell.errors import InputError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# All of these keep ASCII digits and separators. A wrong choice can therefore lose a column name or
# garble a unit, both of which are reported, but it cannot change a number.
_CODE_PAGES = ("cp1252", "cp932", "cp949", "gb18030", "cp1250", "cp1251")
_TRADE_WORDS = (
    "µg/",
    "μg/",
    "µS/",
    "μS/",
    "°C",
    "°F",
    "℃",
    "m³",
    "m²",
    "不検出",
    "欠測",
    "불검출",
    "未检出",
)
_DATE_IN_WORDS = re.compile(r"\d ?[年月日時년월일]")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAMPLE = 65536


def decode(raw: bytes, name: str, expected: Collection[str]) -> tuple[str, str]:
    """Return the text and its encoding.

    The `expected` words tell code pages apart better than statistics can in a file of numbers.
    """
    declared = _declared(raw)
    code_page = None
    try:
        text = raw.decode(declared or "utf-8")
    except UnicodeDecodeError:
        code_page = None if declared else _code_page(raw, expected)
        text = raw.decode(code_page) if code_page else "\0"
    text = text.rstrip("\x1a")  # the end-of-file mark of old loggers
    if _CONTROL.search(text):
        raise InputError(
            f"{name}: is damaged, or is neither text nor a workbook; save it as CSV UTF-8 or xlsx"
        )
    # Joining exports end to end leaves their marks in the middle.
    return text.replace("\ufeff", ""), code_page or declared or "utf-8"


def _declared(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    sample = raw[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(raw: bytes, expected: Collection[str]) -> str | None:
    words = {word.casefold() for word in (*expected, *_TRADE_WORDS) if not word.isascii()}
    telling = b"\n".join(line for line in raw.splitlines() if not line.isascii())
    found = {}
    for page in _CODE_PAGES:
        try:
            text = telling.decode(page).casefold()
        except UnicodeDecodeError:
            continue
        found[page] = sum(word in text for word in words) + bool(_DATE_IN_WORDS.search(text))
    tied = [page for page, hits in found.items() if hits == max(found.values())]
    if len(tied) > 1 and not found[tied[0]]:
        likeliest = from_bytes(telling[:_SAMPLE], cp_isolation=tied).best()
        if likeliest is not None and likeliest.encoding in tied:
            return likeliest.encoding
    return tied[0] if tied else None
