"""Telling a survey, a table with named places and an influent table from a plant's records."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.replay.tables.header import Column, Header
from clearwell.replay.tables.influent import header_at
from clearwell.replay.tables.influent_times import PER_DAY
from clearwell.replay.tables.recognise import check_widths, is_chosen
from clearwell.replay.tables.sheets import Sheet
from clearwell.replay.tables.survey_names import Names
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wanted import wanted
from clearwell.replay.tables.wording import quote

_MOST_TITLE_ROWS = 30
_SAMPLE = 200  # rows in which to look for places
_UNITS = {*PER_DAY, "1/d", "1/h"}


class Form(NamedTuple):
    kind: Literal["rows", "columns", "influent"]  # what names the places
    table: Table
    known: int  # columns
    places: Column | None = None


def find_form(plant: Plant, names: Names, sheets: Sequence[Sheet]) -> Form | None:
    """Return the table with the most known columns, or None if the file has none of these forms."""
    chosen = [sheet for sheet in sheets if is_chosen(sheet, plant.table)] or sheets
    tables = [table for sheet in chosen for table in _tables(plant, sheet)]
    forms = [form for table in tables if (form := _form(plant, names, table))]
    # Half of a header of two rows may look like a table of its own.
    if any(_holds_records(plant, table.header) for table in tables):
        forms = [form for form in forms if form.kind == "rows"]
    if not forms:
        return None
    best = max(forms, key=lambda form: (form.kind != "influent", form.known))
    table, sheet = best.table, best.table.sheet
    if not len(table):
        raise InputError(f"{sheet.name}: has a header but no rows under it")
    check_widths(table, _width(table))
    others = {quote(f.table.sheet.title or ""): 0 for f in forms if f.table.sheet is not sheet}
    if others:
        table.note(f"Did not read {', '.join(others)}; table.sheet chooses the sheet.", warn=True)
    return best


def _width(table: Table) -> int:
    end = int(table.kept[0])
    return int(table.sheet.widths[end - len(table.header.rows) : end].max())


def _tables(plant: Plant, sheet: Sheet) -> Iterator[Table]:
    zone = plant.table.time_zone or plant.time_zone
    for start in range(min(_MOST_TITLE_ROWS + 1, len(sheet.cells))):
        if header := header_at(sheet, start, plant.table.header_rows, _UNITS):
            rows = np.arange(start + len(header.rows), len(sheet.cells))
            yield Table(sheet, "online", plant.table, zone, header, rows)


def _form(plant: Plant, names: Names, table: Table) -> Form | None:
    header, columns = table.header, table.header.columns
    quantities = [found[0] for column in columns if (found := names.quantity(header, column))]
    for column in (c for c in columns[:3] if quantities and not names.quantity(header, c)):
        headed = names.heads_places(header, column)
        places = {names.place(text, headed) for text in table.texts(column)[:_SAMPLE]} - {None}
        labels = {*table.texts(column)[:_SAMPLE]}
        # An export may well have a column that says where its one analyser stands.
        if (places or headed) and (len(labels) > 1 or not _holds_records(plant, header)):
            return Form("rows", table, len(quantities), column)
    if located := sum(bool(names.located(header, column)) for column in columns):
        return Form("columns", table, located)
    return Form("influent", table, len(quantities)) if "Q" in quantities else None


def _holds_records(plant: Plant, header: Header) -> bool:
    """The plant file's word comes first, but a trajectory is no export for having "influent Q"."""
    if plant.lab and header.has(plant.lab.sampled):
        return True
    signals = {item.name: item.columns for item in wanted(plant, "online")}
    claimed = {c for spellings in signals.values() for s in spellings for c in header.candidates(s)}
    has_target = header.has(signals.get(plant.target, ()))
    return has_target or (bool(claimed) and 2 * len(claimed) >= len(header.columns) - 1)
