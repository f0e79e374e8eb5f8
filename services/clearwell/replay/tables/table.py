"""A sheet whose header is known, with what has been noticed while reading it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.tables import Layout
from clearwell.replay.tables.header import Column, Header, key
from clearwell.replay.tables.records import Integers, Kind, Mask, Texts
from clearwell.replay.tables.sheets import Sheet
from clearwell.replay.tables.wording import quote

SECTIONS: dict[Kind, str] = {"online": "table", "lab": "lab", "outlook": "outlook"}


@dataclass(eq=False)
class Table:
    """The rows under a header. Methods take a row as a position among those still kept."""

    sheet: Sheet
    kind: Kind
    layout: Layout
    zone: str
    header: Header
    kept: Integers  # positions in the sheet
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.kept)

    @property
    def rows(self) -> Integers:
        """The rows' numbers as an editor shows them."""
        return self.sheet.rows[self.kept]

    def texts(self, column: Column) -> Texts:
        return self.sheet.cells[:, column.index][self.kept]

    def typed(self, column: Column) -> Mask:
        return self.sheet.typed[:, column.index][self.kept]

    def keep(self, rows: Mask) -> None:
        self.kept = self.kept[rows]

    def setting(self, name: str) -> str:
        """Return the plant file's key for one of this table's layout settings."""
        return f"{SECTIONS[self.kind]}.{name}"

    def find(self, names: Sequence[str | int], setting: str) -> list[Column]:
        """Return the columns that go by any of `names`, which come from `setting`."""
        found = []
        for name in names:
            candidates = self.header.candidates(name)
            if len(candidates) > 1:
                listed = ", ".join(f"{quote(c.name)} (column {c.index + 1})" for c in candidates)
                alike = len({key(column.name) for column in candidates}) == 1
                fix = "rename all but one" if alike else f"give the full name in {setting}"
                raise InputError(f"{self.sheet.name}: {quote(name)} could be {listed}; {fix}")
            found += candidates
        return list(dict.fromkeys(found))

    def require(self, names: Sequence[str | int], setting: str) -> Column:
        found = self.find(names, setting)
        if not found:
            raise InputError(
                f"{self.sheet.name}: has no column {quote(names[0])}"
                f"{nearest(names, [self.header])}; name the right one in {setting}"
            )
        return found[0]

    def error(self, row: int, column: Column, problem: str) -> InputError:
        return InputError(f"{self.sheet.name}, {self._place(row, column)}: {problem}")

    def example(self, rows: Mask, column: Column) -> str:
        """Point to the first of `rows`."""
        row = int(np.argmax(rows))
        return f"{quote(self.texts(column)[row])} in {self._place(row, column)}"

    def note(self, sentence: str, *, warn: bool = False) -> None:
        """Record something for the report, and with `warn` for the terminal too."""
        title = self.sheet.title
        self.notes.append(sentence if title is None else f"Sheet {quote(title)}: {sentence}")
        if warn:
            self.warnings.append(f"{self.sheet.name}: {sentence}")

    def _place(self, row: int, column: Column) -> str:
        return f"row {self.rows[row]}, column {column.label}"


def nearest(names: Sequence[str | int], headers: Sequence[Header]) -> str:
    """Return a remark on the column name most like one of `names`, or nothing."""
    known = {
        key(header.split(part)[0]): column.name
        for header in headers
        for column in header.columns
        for part in (*column.name.split(" / "), column.name)
    }
    for name in names:
        if isinstance(name, str) and (close := get_close_matches(key(name), known, 1, 0.5)):
            return f" (the nearest is {quote(known[close[0]])})"
    return ""
