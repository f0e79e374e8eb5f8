"""Text files whose cells are parted by a separator."""

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from clearwell.errors import InputError
from clearwell.replay.tables import limits
from clearwell.replay.tables.encoding import decode
from clearwell.replay.tables.records import Integers, Texts
from clearwell.replay.tables.sheets import Sheet

# Commas come last because they also turn up inside the numbers of files that use the others.
_SEPARATORS = "\t;|,"
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|table|meta)\b", re.IGNORECASE)
_BLOCK = 200_000  # cells


def read_delimited(raw: bytes, name: str, expected: Collection[str]) -> Sheet:
    text, encoding = decode(raw, name, expected)
    if _MARKUP.match(text):
        raise InputError(
            f"{name}: is a web page or XML; open it in a spreadsheet and save it as xlsx or CSV"
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    notes = [] if encoding.startswith("utf") else [f"Not UTF-8; read as {encoding}."]
    separator = max(_SEPARATORS, key=lambda candidate: _regularity(text, candidate))
    limits.check_shape(name, text.count("\n"), 1)
    cells, numbers, widths = _grid(_rows(text, separator, name), name)
    if len(cells) > 2 and text[-1] != "\n" and widths[-1] < widths[-4:-1].min():
        # Its last number may have lost digits.
        notes.append(f"Row {numbers[-1]} was left out: the file ends in the middle of it.")
        cells, numbers, widths = cells[:-1], numbers[:-1], widths[:-1]
    typed = np.broadcast_to(False, cells.shape)
    sheet = Sheet(name, None, cells, typed, numbers, widths, tuple(notes))
    return replace(sheet, encoding=encoding, separator=separator)


def _regularity(text: str, separator: str) -> int:
    """Count the opening lines that `separator` splits into the same number of cells."""
    lines = islice(io.StringIO(text[:100_000]), 200)
    widths = Counter(len(row) for row in csv.reader(lines, delimiter=separator) if len(row) > 1)
    return max(widths.values(), default=0)


def _pieces(text: str) -> Iterator[io.StringIO]:
    """StringIO takes four bytes a character, so it is given a megabyte of lines at a time."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield io.StringIO(text[start:end])
        start = end


def _rows(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows that are not blank, each with the number of its first line."""
    lines = chain.from_iterable(_pieces(text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            if "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        quoted = reader.line_num > line
        problem = "a quotation mark is never closed" if quoted else "a cell is far too long"
        raise InputError(f"{name}, row {line}: {problem}") from error


def _swallows_rows(row: Sequence[str], separator: str) -> bool:
    """Tell a stray quotation mark from a remark that runs over several lines."""
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(
        line.count(separator) >= max(1, len(row) - 1) and any(map(str.isdigit, line))
        for line in later_lines
    )


def _grid(rows: Iterator[tuple[int, list[str]]], name: str) -> tuple[Texts, Integers, Integers]:
    """Return the cells, and each row's number and width."""
    numbers, widths = array("q"), array("q")
    blocks: list[Texts] = []
    waiting: list[str] = []  # flat, since so many rows would keep the garbage collector busy
    width = 0
    for number, row in rows:
        if len(row) > width or len(waiting) >= _BLOCK:
            limits.check_shape(name, len(numbers) + 1, max(width, len(row)))
            blocks.append(_block(waiting, width))
            waiting, width = [], max(width, len(row))
        waiting += row if len(row) == width else row + [""] * (width - len(row))
        numbers.append(number)
        widths.append(len(row))
    limits.check_shape(name, len(numbers), width)
    blocks.append(_block(waiting, width))
    cells, end = np.full((len(numbers), width), "", object, order="F"), len(numbers)
    while blocks:
        block = blocks.pop()
        cells[end - len(block) : end, : block.shape[1]] = block
        end -= len(block)
    return cells, np.array(numbers), np.array(widths)


def _block(cells: list[str], width: int) -> Texts:
    # Readings repeat, and equal texts that share one string take an eighth of the memory.
    codes, texts = pd.factorize(np.fromiter(cells, object, len(cells)))
    return np.asarray(texts)[codes].reshape(len(cells) // max(width, 1), width)
