"""How large a table may be. Each limit is checked before the memory for it is taken."""

from clearwell.errors import InputError

MOST_BYTES = 1_000_000_000  # of a file, and of a workbook once unpacked
MOST_ROWS = 20_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 100_000_000
MOST_WORKBOOK_CELLS = 20_000_000  # in all its sheets; each takes several times the memory


def check_size(name: str, size: int, verb: str = "is") -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{name}: {verb} over {MOST_BYTES / 1e6:,g} MB, the most for one file; "
            "export a shorter period to each file"
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    for size, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if size > most:
            raise InputError(
                f"{name}: has over {most:,} {what}, the most for one table; "
                "export fewer columns, or a shorter period to each file"
            )


def check_workbook(name: str, cells: int, corner: str) -> None:
    if cells > MOST_WORKBOOK_CELLS:
        raise InputError(
            f"{name}: its sheets reach as far as {corner} and span over {MOST_WORKBOOK_CELLS:,} "
            "cells, the most for a workbook; clear any stray cell, or export it as CSV"
        )
