"""Small pieces of notes and errors."""

from collections.abc import Sequence

_LONGEST_QUOTE = 80


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def few(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most] or [""])) + more


def quote(text: str | int) -> str:
    """Show a file's own text on one line, without characters that a terminal would act on."""
    if isinstance(text, int):  # a column's position
        return str(text)
    shown = "".join(c if c.isprintable() else " " for c in text[:_LONGEST_QUOTE])
    return f'"{shown}{"..." if len(text) > _LONGEST_QUOTE else ""}"'
