"""Small pieces of notes and errors."""

from collections.abc import Sequence

_LONGEST_QUOTE = 80


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def few(names: Sequence[str | int], most: int = 6) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quote, names[:most] or [""])) + more


def printable(text: str) -> str:
    """Put a space for each character that a terminal would act on, or that UTF-8 cannot hold."""
    return "".join(c if c.isprintable() or c == "\N{IDEOGRAPHIC SPACE}" else " " for c in text)


def quote(text: str | int) -> str:
    """Show a file's own text on one line, without characters that a terminal would act on."""
    if isinstance(text, int):  # a column's position
        return str(text)
    return f'"{printable(text[:_LONGEST_QUOTE])}{"..." if len(text) > _LONGEST_QUOTE else ""}"'
