"""From a file to grids of text, whatever its format."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from python_calamine import CalamineWorkbook

from clearwell.errors import InputError
from clearwell.replay.tables.encoding import decode
from clearwell.replay.tables.records import Integers, Mask, Texts
from clearwell.replay.tables.wording import count, quote

_ZIP_MARK = b"PK\x03\x04"
_WORKBOOK_MARKS = (_ZIP_MARK, b"\xd0\xcf\x11\xe0")
_ERROR_CELL = re.compile(rb'<c r="([A-Z]+\d+)"[^>]* t="e"')
# Commas come last because they also turn up inside the numbers of files that use the others.
_SEPARATORS = "\t;|,"


@dataclass(frozen=True, eq=False)
class Sheet:
    """A text file, or one sheet of a workbook, without its blank rows."""

    file: str
    title: str | None  # None for a text file
    cells: Texts  # [row, column]
    typed: Mask  # the cells that a workbook holds as numbers or dates, so that no locale applies
    rows: Integers  # the numbers that an editor shows
    widths: Integers  # how many cells each row was written with
    notes: tuple[str, ...] = ()  # about the whole file

    @property
    def name(self) -> str:
        return self.file if self.title is None else f"{self.file}, sheet {quote(self.title)}"


def read_sheets(path: Path, name: str, expected: Collection[str]) -> list[Sheet]:
    """Open the file at `path`. `expected` holds words that are likely to be in it."""
    if path.is_dir():
        raise InputError(f"{name}: is a folder; name the tables in it, such as {path / '*.csv'}")
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the table: {error.strerror}") from error
    if raw.startswith(_WORKBOOK_MARKS):
        sheets = _workbook(raw, name)
    else:
        sheets = [_text(raw, name, expected)]
    if not any(sheet.cells.size for sheet in sheets):
        raise InputError(f"{name}: is empty")
    return sheets


def _workbook(raw: bytes, name: str) -> list[Sheet]:
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
            pages = [book.get_sheet_by_name(title) for title in book.sheet_names]
            contents = [(page.name, page.to_python(skip_empty_area=False)) for page in pages]
        notes = _error_cells(raw)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust library is no Exception
        raise InputError(
            f"{name}: cannot be opened as a workbook; it may be damaged or have a password. "
            "Save it again as xlsx or CSV"
        ) from error
    sheets = []
    for title, rows in contents:
        numbers = [n for n, row in enumerate(rows, 1) if any(str(cell).strip() for cell in row)]
        kept = [rows[number - 1] for number in numbers]
        cells, widths = _grid([[_spell(cell) for cell in row] for row in kept])
        typed = np.array([[not isinstance(cell, str) for cell in row] for row in kept], dtype=bool)
        typed = typed.reshape(cells.shape)
        sheets.append(Sheet(name, title, cells, typed, np.array(numbers), widths, notes))
    return sheets


def _error_cells(raw: bytes) -> tuple[str, ...]:
    """Note failed formulas, which calamine hands over as empty cells."""
    if not raw.startswith(_ZIP_MARK):
        return ()
    with ZipFile(io.BytesIO(raw)) as archive:
        parts = (n for n in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", n))
        cells = [cell for part in parts for cell in _ERROR_CELL.findall(archive.read(part))]
    if not cells:
        return ()
    return (
        f"Took {count(len(cells), 'cell')} with an error such as #REF! as empty, "
        f"first cell {cells[0].decode()}.",
    )


def _spell(cell: object) -> str:
    if isinstance(cell, date):
        return cell.isoformat()
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _text(raw: bytes, name: str, expected: Collection[str]) -> Sheet:
    text, code_page = decode(raw, name, expected)
    notes = [f"Not UTF-8; read as {code_page}."] if code_page else []
    separator = max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows, numbers = [], []
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            if "".join(row).strip():
                rows.append(row)
                numbers.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {line}: a quotation mark is never closed") from error
    if len(rows) > 2 and text[-1] not in "\r\n" and len(rows[-1]) < min(map(len, rows[-4:-1])):
        # Its last number may have lost digits.
        rows.pop()
        notes.append(f"Row {numbers.pop()} was left out: the file ends in the middle of it.")
    cells, widths = _grid(rows)
    typed = np.zeros(cells.shape, dtype=bool)
    return Sheet(name, None, cells, typed, np.array(numbers), widths, tuple(notes))


def _regularity(text: str, separator: str) -> int:
    """Count the opening lines that `separator` splits into the same number of cells."""
    lines = islice(io.StringIO(text[:100_000], newline=None), 200)
    widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
    return max(widths.values(), default=0)


def _swallows_rows(row: Sequence[str], separator: str) -> bool:
    """Tell a stray quotation mark from a remark that runs over several lines."""
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(
        line.count(separator) >= max(1, len(row) - 1) and any(map(str.isdigit, line))
        for line in later_lines
    )


def _grid(rows: Sequence[list[str]]) -> tuple[Texts, Integers]:
    widths = np.array([len(row) for row in rows], dtype=np.int64)
    width = int(widths.max(initial=0))
    padded = [row if len(row) == width else row + [""] * (width - len(row)) for row in rows]
    return np.array(padded, dtype=object).reshape(len(rows), width), widths
