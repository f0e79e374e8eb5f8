"""Names, lists and numbers as notes, errors and reports write them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from math import floor, log10

_LONGEST_QUOTE = 80


def printable(text: str, replacement: str = " ", keep: str = "\N{IDEOGRAPHIC SPACE}") -> str:
    """Return `text` without what a terminal would act on, or UTF-8 cannot hold.

    White space becomes a space unless it is in `keep`, and anything else becomes `replacement`.
    """
    unsafe = {c for c in text if not (c.isprintable() or c in keep)}
    return text.translate({ord(c): " " if c.isspace() else replacement for c in unsafe})


def quote(text: str | int) -> str:
    """Return a file's own text in quotes, printable and cut to one line."""
    if isinstance(text, int):  # a column's position
        return str(text)
    return f'"{printable(text[:_LONGEST_QUOTE])}{"..." if len(text) > _LONGEST_QUOTE else ""}"'


def few(names: Sequence[str | int], most: int = 6) -> str:
    """Return the first `most` of `names` in quotes, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most] or [""])) + more


def listed(names: Sequence[str]) -> str:
    """Return names as a list in words: "a, b and c"."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def listed_few(names: Sequence[str], most: int = 6) -> str:
    """Return the first `most` of `names` as a list in words, and how many more there are."""
    more = [f"{len(names) - most} more"] if len(names) > most else []
    return listed([*names[:most], *more])


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the known name most like `name`, if their similarity (0 to 1) reaches `cutoff`."""
    return next(iter(get_close_matches(name, list(known), 1, cutoff)), None)


def did_you_mean(name: str, known: Iterable[str], otherwise: str) -> str:
    """Return a question that offers the known name nearest to `name`, or else `otherwise`."""
    likely = nearest(name, known)
    return f"did you mean {likely}?" if likely else otherwise


def count(number: int, noun: str) -> str:
    """Return a number with its noun, such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def sig_figs(value: float | None, digits: int = 3) -> str:
    """Return `value` with at least `digits` significant digits, down to the fourth decimal."""
    if value is None:
        return "none"
    if abs(value) < 5e-5:
        return "0"
    decimals = min(max(digits - 1 - floor(log10(abs(value))), 0), 4)
    return f"{value:,.{decimals}f}"


def rounded_down(value: float, places: int = 2) -> float:
    """Return `value` cut to so many decimals, so that a shortfall never reads as enough."""
    scale = 10.0**places
    return floor(value * scale + 1e-9) / scale  # 0.29 * 100 is just under 29


def stated(value: float) -> str:
    """Return a number that somebody chose, such as a limit, without trailing zeros."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def share(value: float) -> str:
    """Return a share of the time as a percentage, which never rounds to 0% or 100%."""
    if 0 < value < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < value < 1 else f"{value:.0%}"
