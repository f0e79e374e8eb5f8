"""Finding the header in a sheet, and from it the kind of table."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.plant.tables import LabTable, Layout, OutlookTable
from clearwell.replay.tables.header import Header, tidy
from clearwell.replay.tables.records import Kind
from clearwell.replay.tables.sheets import Sheet
from clearwell.replay.tables.table import SECTIONS, Table, nearest
from clearwell.replay.tables.wanted import Wanted, layouts, wanted
from clearwell.replay.tables.wording import count, quote

_MOST_TITLE_ROWS = 30
_FIGURE = re.compile(r"[<>+-]? ?\d[\d .,:/T+Z-]*")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+")


def recognise(plant: Plant, sheet: Sheet) -> Table | None:
    """Return the table in `sheet`, or None if it has none of the plant's columns."""
    for kind, layout in layouts(plant).items():
        if not sheet.cells.size or not is_chosen(sheet, layout):
            continue
        asked = wanted(plant, kind)
        header, start = _best_header(sheet, layout, asked)
        marked = not _marker(layout) or header.has(_marker(layout))
        if marked and any(header.has(item.columns) for item in asked):
            if kind == "online":
                _refuse_samples(plant, sheet, header)
            return _table(plant, sheet, kind, layout, header, start)
        if marked and kind == "outlook":
            # Read as online records, these forecasts would pass for measurements.
            raise InputError(
                f"{sheet.name}: is an outlook table, as it has a column "
                f"{quote(_marker(layout)[0])}, but no signal's outlook_column is in it"
            )
    return None


def unrecognised(plant: Plant, sheets: Sequence[Sheet]) -> InputError:
    """Say why none of a file's sheets holds a table."""
    titles = [sheet.title for sheet in sheets if sheet.title is not None]
    for kind, layout in reversed(layouts(plant).items()):
        if titles and not any(is_chosen(sheet, layout) for sheet in sheets):
            return InputError(
                f"{sheets[0].file}: has no sheet {quote(layout.sheet or '')}; "
                f"set {SECTIONS[kind]}.sheet to one of {', '.join(map(quote, titles))}"
            )
    filled = [sheet for sheet in sheets if sheet.cells.size]
    sheet = next((sheet for sheet in filled if is_chosen(sheet, plant.table)), filled[0])
    header = Header(sheet.cells[: plant.table.header_rows].tolist(), ())
    names = [quote(column.name) for column in header.columns if column.name]
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    target = next(item for item in wanted(plant, "online") if item.name == plant.target)
    if plant.lab and any(header.has(item.columns) for item in wanted(plant, "lab")):
        fix = "If it is a lab table, name its sampling time in lab.sampled"
    elif header.has(plant.lab.sampled if plant.lab else ("sampled",)):
        fix = "If it is a lab table, name its columns under [lab.analytes]"
    else:
        fix = (
            f"{target.setting} asks for {quote(target.columns[0])}"
            f"{nearest(target.columns, [header])}; check that and table.header_rows. "
            "A table needs a row for each time and a column for each signal"
        )
    return InputError(f"{sheet.name}: has none of the plant's columns, only {listed}. {fix}")


def _refuse_samples(plant: Plant, sheet: Sheet, header: Header) -> None:
    """Read as online records, a lab's results would count as known before they were reported."""
    if header.has(["sampled"]) and isinstance(plant.table.time, int):
        raise InputError(
            f'{sheet.name}: is a lab table, as it has a column "sampled", but none of its columns '
            'is under [lab.analytes]. If it holds online readings, set table.time = "sampled"'
        )


def is_chosen(sheet: Sheet, layout: Layout) -> bool:
    if sheet.title is None or layout.sheet is None:
        return True
    return tidy(sheet.title).casefold() == tidy(layout.sheet).casefold()


def _marker(layout: Layout) -> tuple[str, ...]:
    """Return the names of the column that marks this kind of table."""
    if isinstance(layout, LabTable):
        return layout.sampled
    return layout.issued if isinstance(layout, OutlookTable) else ()


def _best_header(sheet: Sheet, layout: Layout, asked: Sequence[Wanted]) -> tuple[Header, int]:
    """Return the header that has the most of the plant's columns, and the row it starts in."""
    units = [item.unit for item in asked]
    names = [_marker(layout), *(item.columns for item in asked)]
    if not layout.header_rows:
        return Header([], units, sheet.cells.shape[1]), 0
    options = []
    for start in range(min(_MOST_TITLE_ROWS + 1, len(sheet.cells))):
        header = Header(sheet.cells[start : start + layout.header_rows].tolist(), units)
        options.append((sum(map(header.has, names)), start, header))
    _, start, header = max(options, key=lambda option: option[0])
    # A unit row that header_rows does not count must not be skipped as if it were a remark.
    end = start + len(header.rows)
    for last in range(end, min(end + 3, len(sheet.cells))):
        cells = [tidy(cell) for cell in sheet.cells[last]]
        if any(_FIGURE.fullmatch(cell) and not _DATE.match(cell) for cell in cells):
            break
        if any(header.split(cell)[1] for cell in cells):
            return Header(sheet.cells[start : last + 1].tolist(), units), start
    return header, start


def _table(
    plant: Plant, sheet: Sheet, kind: Kind, layout: Layout, header: Header, start: int
) -> Table:
    end = start + len(header.rows)
    zone = layout.time_zone or plant.time_zone
    table = Table(sheet, kind, layout, zone, header, np.arange(end, len(sheet.cells)))
    last = [cell for row in header.rows[-1:] for cell in row if cell]
    figures = [cell for cell in last if _FIGURE.fullmatch(cell) or _DATE.search(cell)]
    if len(figures) > 1 and any(map(_DATE.search, last)) and 2 * len(figures) >= len(last):
        raise InputError(
            f"{sheet.name}, row {sheet.rows[end - 1]}: holds readings, "
            f"but {table.setting('header_rows')} = {layout.header_rows} counts it as a header"
        )
    if start:
        table.note(f"Skipped {count(start, 'row')} above the header.")
    if len(table) and header.rows:
        if blank := int(sheet.rows[-1] - sheet.rows[end - 1]) - len(table):
            table.note(f"Skipped {count(blank, 'blank row')}.")
        check_widths(table, int(sheet.widths[start:end].max()))
    return table


def check_widths(table: Table, width: int) -> None:
    """Refuse rows with more cells than the header, since their values may have slipped."""
    widths = table.sheet.widths[table.kept]
    if widths.max() <= width:
        return
    # Some exports end every row but the header with a separator.
    usual = Counter(widths.tolist()).most_common(1)[0][0]
    spilt = (table.sheet.cells[table.kept, width:] != "").any(axis=1) | (widths > max(width, usual))
    if spilt.any():
        row = int(np.argmax(spilt))
        raise InputError(
            f"{table.sheet.name}, row {table.rows[row]}: has {widths[row]} cells, but the header "
            f"has {width}. If numbers contain commas, export with semicolons or as xlsx; "
            f"otherwise mend the row, or check {table.setting('header_rows')}"
        )
