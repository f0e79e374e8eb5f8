"""Telling a survey, a table with named places and an influent table from a plant's records."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from clearwell.plant.plant import Plant
from clearwell.replay.tables.files import NoTableError
from clearwell.replay.tables.framing import is_chosen, note_other_sheets, possible_tables, settle
from clearwell.replay.tables.header import Column, Header
from clearwell.replay.tables.influent_times import PER_DAY
from clearwell.replay.tables.sheets import Sheet
from clearwell.replay.tables.spreading import as_list, spread
from clearwell.replay.tables.survey_names import Names
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wanted import wanted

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
    tables = [t for s in chosen for t in possible_tables(s, plant.table, plant.time_zone, _UNITS)]
    tables = [as_list(table, _UNITS) for table in tables]
    forms = [form for table in tables if (form := _form(plant, names, table))]
    # Half of a header of two rows may look like a table of its own.
    if any(_holds_records(plant, table.names) for table in tables):
        forms = [form for form in forms if form.kind == "rows"]
    if not forms:
        return None
    best = max(forms, key=lambda form: (form.kind != "influent", form.known))
    table, sheet = best.table, best.table.sheet
    if not len(table):
        raise NoTableError(f"{sheet.name}: has a header but no rows under it")
    note_other_sheets(settle(table), (form.table for form in forms))
    if table.listing and best.kind == "columns":
        return best._replace(table=spread(table, table.listing))
    return best


def _form(plant: Plant, names: Names, table: Table) -> Form | None:
    header, columns = table.header, table.header.columns
    quantities = [found[0] for column in columns if (found := names.quantity(header, column))]
    for column in (c for c in columns[:3] if quantities and not names.quantity(header, c)):
        headed = names.heads_places(header, column)
        places = {names.place(text, headed) for text in table.sample(column, _SAMPLE)} - {None}
        labels = {*table.sample(column, _SAMPLE)}
        # An export may well have a column that says where its one analyser stands.
        if (places or headed) and (len(labels) > 1 or not _holds_records(plant, header)):
            return Form("rows", table, len(quantities), column)
    if located := sum(bool(names.located(table.names, c)) for c in table.names.columns):
        return Form("columns", table, located)
    return Form("influent", table, len(quantities)) if "Q" in quantities else None


def _holds_records(plant: Plant, header: Header) -> bool:
    """The plant file's word comes first, but a trajectory is no export for having "influent Q"."""
    if plant.lab and header.has(plant.lab.sampled):
        return True
    signals = {item.name: item.names for item in wanted(plant, "online")}
    claimed = {c for spellings in signals.values() for s in spellings for c in header.candidates(s)}
    has_target = header.has(signals.get(plant.target, ()))
    return has_target or (bool(claimed) and 2 * len(claimed) >= len(header.columns) - 1)
