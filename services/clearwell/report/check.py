"""What `clearwell check` says, as lines of plain text."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.replay.checking import (
    LEAST_BLOCKS,
    CheckedRecords,
    block_steps,
    constant_spells_sentence,
    lab_queries,
    running_flow,
    within_constant_spells,
)
from clearwell.tables.records import ColumnRead, FileSummary, Integers, Records
from clearwell.v1 import frame_pb2 as v1
from clearwell.wording import count, few, quote

_FLAGS = {
    v1.QUALITY_RANGE: "out of range",
    v1.QUALITY_SPIKE: "spike",
    v1.QUALITY_FLAT: "flat line",
    v1.QUALITY_DOUBTED: "out of service",
}
_KEYS = {v1.QUALITY_FLAT: "flat_after", v1.QUALITY_DOUBTED: "status signals, which may be inverted"}
_MOST_RANGES = 6
_MOST_UNUSED = 60
_MOST_QUERIES = 10
_FEW_FILES = 12  # of more, those with nothing amiss get one line each


def records_lines(records: Records, checked: CheckedRecords) -> Iterator[str]:
    """Yield the report on a plant's records: files, signals, flags, lab results and warnings."""
    plant = checked.plant
    yield "Files"
    for file in records.files:
        yield from _file_lines(plant, records, file)
    yield f"\nSignals, over {count(len(checked.steps), 'step')}"
    yield from _signal_lines(records, checked)
    for (name, signal), values in zip(plant.signals.items(), records.values.T, strict=True):
        if signal.zero_is_missing and (zeros := int(np.sum(values == 0))):
            yield f"  Took {count(zeros, 'zero')} of {name} as missing, as zero_is_missing says."
    if flagged := [*_flag_lines(records, checked)]:
        yield "\nFlagged, and so not learnt from"
        yield from flagged
    if records.lab:
        yield "\nLab results"
        yield from _lab_lines(plant, records)
        yield from _query_lines(plant, records)
    if records.unused:
        yield "\nColumns not used"
        yield f"  {few(records.unused, _MOST_UNUSED)}"
    flow = running_flow(plant, checked.good)
    for title, lines in (
        ("What the plant file implies", plant.implications(flow)),
        ("What cannot be seen", plant.blind_spots()),
        ("Warnings", [*records.warnings, *_constant_spells(checked)]),
        (
            "Warning: the plant file is implausible",
            [*plant.objections(flow), *_far_from_the_floor(checked)],
        ),
    ):
        if lines:
            yield f"\n{title}"
            yield from (f"  {line}" for line in lines)
    yield ""
    yield from (_sufficiency(checked, target) for target in plant.targets)


def _far_from_the_floor(checked: CheckedRecords) -> Iterator[str]:
    """Yield an objection if the forecast signal's readings and its floor are in different units."""
    plant, floor = checked.plant, checked.plant.limits.floor
    readings = checked.good[:, plant.signal_index(plant.target)]
    readings = readings[readings > 0]
    if floor and len(readings) and plant.signals[plant.target].is_analyser:
        median = plant.signals[plant.target].to_internal(float(np.median(readings)))
        if not floor / 100 < median < 100 * floor:
            yield (
                f"signals.{plant.target}.unit: its median is {median / floor:.2g} times the floor; "
                "is one of them in ug/L and the other in mg/L?"
            )


def _local_time(plant: Plant, time: int) -> str:
    return f"{plant.clock.local(time):%Y-%m-%d %H:%M}"


def _file_lines(plant: Plant, records: Records, file: FileSummary) -> Iterator[str]:
    period = f"{_local_time(plant, file.first)} to {_local_time(plant, file.last)}"
    yield f"  {file.name}: {file.kind}, {count(file.rows, 'row')}, {period}"
    left_out = defaultdict(list)
    for rows in records.left_out:
        if rows.file == file.name:
            left_out[rows.sheet, rows.reason, rows.name].append(rows.rows)
    read: dict[str, int] = defaultdict(int)
    for column in records.columns:
        if (column.file, column.kind) == (file.name, file.kind):
            read[column.name] += len(column.values)
    if len(records.files) <= _FEW_FILES or left_out:
        full = [name for name, number in read.items() if number == file.rows]
        parts = [f"{name} {number:,}" for name, number in read.items() if name not in full]
        if full:
            parts.append(f"{', '.join(full)} in every row")
        yield f"    Read: {'; '.join(parts)}."
    # A warning has its own place below.
    yield from (f"    {note}" for note in file.notes if not _is_warning(note, file, records))
    for (sheet, reason, name), parts_left in left_out.items():
        where = f"sheet {quote(sheet)}, " if sheet else ""
        of = f" of {name}" if name else ""
        yield f"    Left out{of} ({reason}): {where}{_row_ranges(np.concatenate(parts_left))}."


def _is_warning(note: str, file: FileSummary, records: Records) -> bool:
    return any(text.startswith(file.name) and text.endswith(note) for text in records.warnings)


def _row_ranges(rows: Integers) -> str:
    """Return row numbers as ranges: "rows 4, 9-12 and 30 more"."""
    rows = np.unique(rows)
    shown = np.split(rows, np.flatnonzero(np.diff(rows) > 1)[:_MOST_RANGES] + 1)[:_MOST_RANGES]
    named = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in shown)
    more = len(rows) - sum(map(len, shown))
    return f"{'rows' if len(rows) > 1 else 'row'} {named}{f' and {more:,} more' if more else ''}"


def _sources(records: Records, name: str, kind: str = "online") -> list[ColumnRead]:
    return [column for column in records.columns if (column.name, column.kind) == (name, kind)]


def _origin(sources: Sequence[ColumnRead], unit: str) -> str:
    names = [*{str(source.column).casefold(): source.column for source in sources}.values()]
    if not names:
        return "in no table"
    prefix = "column " if isinstance(names[0], int) else ""
    return f"{unit} from {prefix}{few(names, 2)}".strip()


def _signal_lines(records: Records, checked: CheckedRecords) -> Iterator[str]:
    rows = [["", "role", "good", "missing", "flagged", "lowest", "median", "highest", ""]]
    for index, (name, signal) in enumerate(checked.plant.signals.items()):
        quality = checked.quality[:, index]
        good = checked.values[quality == v1.QUALITY_GOOD, index]
        flagged = int(np.isin(quality, [*_FLAGS]).sum())
        quantiles = np.quantile(good, [0, 0.5, 1]).tolist() if len(good) else []
        role = "" if signal.role is Role.OTHER else signal.role.value
        role = f"checks {signal.checks}" if signal.checks else role
        rows.append(
            [
                name,
                signal.measures or role,
                *(f"{n:,}" for n in (len(good), len(quality) - len(good) - flagged, flagged)),
                *([_figure(value) for value in quantiles] or ["-"] * 3),
                _origin(_sources(records, name), signal.unit),
            ]
        )
    return _aligned(rows, 2)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:z.3g}"


def _aligned(rows: Sequence[Sequence[str]], labels: int) -> Iterator[str]:
    """Yield rows as aligned columns, the first `labels` of them to the left.

    The last cell of a row is the file's own text, whose width on the screen is not known.
    """
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)][:-1]
    for *cells, last in rows:
        padded = (
            cell.ljust(width) if n < labels else cell.rjust(width)
            for n, (cell, width) in enumerate(zip(cells, widths, strict=True))
        )
        yield f"  {'  '.join(padded)}  {last}".rstrip()


def _flag_lines(records: Records, checked: CheckedRecords) -> Iterator[str]:
    plant = checked.plant
    for index, name in enumerate(plant.signals):
        quality, values = checked.quality[:, index], checked.values[:, index]
        for flag, words in _FLAGS.items():
            if not len(steps := np.flatnonzero(quality == flag)):
                continue
            step = checked.steps[steps[0]]
            start, end = plant.clock.end(step - 1), plant.clock.end(step)
            value = "" if np.isnan(values[steps[0]]) else f"{_figure(values[steps[0]])} "
            line = (
                f"  {name}: {words} in {count(len(steps), 'step')}, first "
                f"{value}at {_local_time(plant, end)}"
                f"{_source_rows(_sources(records, name), start, end)}."
            )
            if 2 * len(steps) > np.count_nonzero(~np.isnan(values)):
                line += f" That is most of them; check its {_KEYS.get(flag, 'unit and range')}."
            yield line


def _source_rows(sources: Sequence[ColumnRead], start: int, end: int) -> str:
    for source in sources:
        if len(rows := source.rows[(source.times > start) & (source.times <= end)]):
            sheet = f", sheet {quote(source.sheet)}" if source.sheet else ""
            return f" ({source.file}{sheet}, {_row_ranges(rows)})"
    return ""


def _lab_lines(plant: Plant, records: Records) -> Iterator[str]:
    rows = [["", "results", "below detection", "highest", ""]]
    for name, analyte in (plant.lab.analytes if plant.lab else {}).items():
        results = [result for result in records.lab if result.analyte == name]
        detected = [result.value for result in results if not result.below_detection]
        rows.append(
            [
                name,
                f"{len(results):,}",
                f"{len(results) - len(detected):,}",
                _figure(max(detected)) if detected else "-",
                _origin(_sources(records, name, "lab"), analyte.unit),
            ]
        )
    return _aligned(rows, 1)


def _query_lines(plant: Plant, records: Records) -> Iterator[str]:
    queries = list(lab_queries(plant, records).items())
    for result, why in queries[:_MOST_QUERIES]:
        sampled = _local_time(plant, result.sampled)
        yield f"  Queried, and so not used: {why}, in the sample of {sampled}. Check its unit."
    if len(queries) > _MOST_QUERIES:
        yield f"  And {len(queries) - _MOST_QUERIES:,} more."


def _constant_spells(checked: CheckedRecords) -> Iterator[str]:
    for target in checked.plant.targets:
        values, scorable = checked.scored_values(target), checked.scorable(target)
        horizon = checked.plant.horizon_steps
        constants = values[scorable[within_constant_spells(values, horizon)[scorable]] + horizon]
        if sentence := constant_spells_sentence(constants, len(scorable)):
            fix = "flat_after" if constants.any() else "zero_is_missing"
            yield f"{target}: {sentence} If the instrument was dead, set its {fix}."


def _sufficiency(checked: CheckedRecords, target: str) -> str:
    plant, scorable = checked.plant, checked.scorable(target)
    if not plant.signals[target].fitted:
        return f"{target} has no probe, so a replay will estimate it, and score nothing."
    if not (checked.quality[:, plant.signal_index(target)] == v1.QUALITY_GOOD).any():
        return f"Not enough to replay: {target} has no good reading."
    if not len(scorable):
        return f"Not enough to replay: no two readings of {target} are a horizon apart."
    scored = f"up to {count(len(scorable), 'forecast')} of {target} can be scored"
    if len(np.unique(scorable // block_steps(plant))) >= LEAST_BLOCKS:
        return f"Enough to replay: {scored}."
    days = math.ceil(LEAST_BLOCKS * block_steps(plant) * plant.clock.step / DAY)
    return f"Enough to replay, but not for a verdict, which takes about {days} days: {scored}."
