"""What the model makes of an influent table, and where that may not be what was meant."""

from collections.abc import Collection, Mapping

import numpy as np

from clearwell.models.sludge.dynamic import Schedule
from clearwell.models.sludge.influent import MOST_PARTICULATE, measurable, organic, overridden
from clearwell.models.sludge.kinetics import total
from clearwell.models.sludge.layout import INFLUENT, WASTE
from clearwell.models.sludge.works import Works
from clearwell.replay.tables.influent_columns import Source
from clearwell.replay.tables.records import Floats, Mask
from clearwell.replay.tables.table import Table
from clearwell.replay.tables.wording import count, quote

_FLOW = f"{INFLUENT} Q"
_WILD = 3.0  # times the plant's mean flow, either way; wet weather stays within it
_DISAGREES, _ROUNDING = 0.05, 0.05  # a share, and g/m3


def review(table: Table, works: Works, schedule: Schedule, given: Mapping[Source, Floats]) -> None:
    """Add notes and warnings to `table`."""
    _check_measurements(table, works, schedule, given)
    _check_flow(table, works, schedule, next((s for s in given if s.quantity == _FLOW), None))


def constant(works: Works, given: Collection[str]) -> list[str]:
    """Return the parts of the influent that none of the `given` quantities moves."""
    model = works.layout.model
    names = {quantity.removeprefix(f"{INFLUENT} ") for quantity in given}
    names -= set(overridden(model, names))
    moved = names | {name for measure, name in model.known_as.items() if measure in names}
    if names & {"COD", "TSS"}:
        scaled = {n for n in organic(model) if "COD" in names or n in model.names[model.solubles :]}
        moved |= scaled | {n for n, (carrier, _) in model.carried.items() if carrier in scaled}
    known_as = {name: measure for measure, name in model.known_as.items()}
    return [known_as.get(n, n) for n in ("Q", "temperature", *model.names) if n not in moved]


def _check_measurements(
    table: Table, works: Works, schedule: Schedule, given: Mapping[Source, Floats]
) -> None:
    layout, model = works.layout, works.layout.model
    sources = {source.quantity.removeprefix(f"{INFLUENT} "): source for source in given}
    water = {n: schedule.rows[:, layout.settings[f"{INFLUENT} {n}"]] for n in model.names}
    unused, measures = overridden(model, sources), model.measures(works.parameters)
    for name in (name for name in measurable(model) if name in sources):
        source, modelled = sources[name], total(water, measures[name])
        stated = given[source]
        if name in unused:
            table.note(f"{quote(source.column.name)} is not used: components in the table set it.")
            if (off := np.abs(modelled - stated) > _DISAGREES * stated + _ROUNDING).any():
                table.note(
                    f"{name} disagrees with the components in {_rows(table, off, source)}, where "
                    f"they make {modelled[off.argmax()]:.4g}. The components are used.",
                    warn=True,
                )
        elif name == "TSS" and (short := modelled < stated * (1 - 1e-6)).any():
            table.note(
                f"TSS would need over {MOST_PARTICULATE:.0%} of the COD in "
                f"{_rows(table, short, source)}. {model.name} has no mineral solids, so it was "
                f"given less: {modelled[short.argmax()]:.4g} g/m3 in that row.",
                warn=True,
            )


def _check_flow(table: Table, works: Works, schedule: Schedule, source: Source | None) -> None:
    layout, waste = works.layout, works.layout.streams[1]
    flow = schedule.rows[:, layout.settings[_FLOW]]
    usual = float(np.median(flow))
    if source and not 1 / _WILD < usual / works[_FLOW] < _WILD:
        fix = "Check its unit" if source.unit else 'State its unit, as in "Q [L/s]" or "Q [m3/h]"'
        table.note(
            f"The flow in {quote(source.column.name)} is typically {usual:,.5g} m3/d, but the "
            f"plant's mean flow is {works[_FLOW]:,.5g} m3/d. {fix}.",
            warn=True,
        )
    wasted = schedule.rows[:, layout.settings[waste.setting]]
    if (capped := flow < wasted * (flow if waste.set_by == "ratio" else 1)).any():
        table.note(
            f"The flow is below the {WASTE} flow in {count(capped.sum(), 'row')}, first row "
            f"{table.rows[capped.argmax()]}. The tanks stay full, so only what comes in is wasted.",
            warn=True,
        )


def _rows(table: Table, rows: Mask, source: Source) -> str:
    return f"{count(rows.sum(), 'row')}, first {table.example(rows, source.column)}"
