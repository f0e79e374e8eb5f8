"""A grid of text, which is what every format of file becomes."""

from dataclasses import dataclass

from clearwell.replay.tables.records import Integers, Mask, Texts
from clearwell.replay.tables.wording import quote

MOST_TITLE_ROWS = 30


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
    doubts: tuple[str, ...] = ()  # about this sheet, for the terminal too
    alone: bool = True  # in its file
    encoding: str | None = None  # of a text file, as is the separator
    separator: str | None = None
    # A report with days across is turned upright, so its `rows` are the editor's columns.
    turned_from: "Sheet | None" = None

    @property
    def name(self) -> str:
        return self.file if self.title is None else f"{self.file}, sheet {quote(self.title)}"
