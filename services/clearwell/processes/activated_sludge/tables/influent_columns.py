"""An influent table's columns: the quantity that each gives, and its values in the model's unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from clearwell.models.sludge.asm1 import ASM1
from clearwell.models.sludge.asm2d import ASM2D
from clearwell.models.sludge.asm3 import ASM3
from clearwell.models.sludge.flowsheet import TEMPERATURES
from clearwell.models.sludge.influent import measurable, organic
from clearwell.models.sludge.layout import INFLUENT, Layout
from clearwell.plant.signals import Signal
from clearwell.plant.units import UnitError, looks_like_unit
from clearwell.tables.header import Column, Header
from clearwell.tables.numbers import Numbers, read_numbers
from clearwell.tables.records import Floats, Mask
from clearwell.tables.table import Table
from clearwell.tables.times.columns import clock_column, has_dates
from clearwell.tables.values import BELOW_LIMIT_NOTE, LARGE_SHARE, convert_units
from clearwell.wording import nearest, quote

_SPELLINGS = {
    "Q": ("flow", "flow rate", "inflow", "Qin"),
    "COD": ("TCOD", "CODt", "total COD"),
    "TSS": ("SS", "X_TSS", "suspended solids"),
    "NH4-N": ("NH4", "NH4+", "NH4+-N", "N-NH4", "NH3-N", "ammonia", "ammonium"),
    "NO3-N": ("NO3", "N-NO3", "NOx-N", "NOx", "nitrate"),
    "PO4-P": ("PO4", "P-PO4", "ortho-P", "phosphate", "orthophosphate"),
    "DO": ("O2", "oxygen", "dissolved oxygen"),
    "alkalinity": ("alk",),
}
# ASM3 reads a table of ASM1's components, such as BSM1's, but for those that it has no state for.
_ASM3_SPELLINGS = {"S_O": "S_O2", "S_NO": "S_NOX", "S_NH": "S_NH4", "X_BH": "X_H", "X_BA": "X_A"}
_ASM3_SPELLINGS |= {"X_SS": "TSS"}
_NOT_IN_ASM3 = {
    "S_ND": "asm3 takes it as a share of S_S, i_N_SS",
    "X_ND": "asm3 takes it as a share of X_S, i_N_XS",
    "X_P": "asm3 counts the products of decay in X_I",
}
_TEMPERATURES = ("temperature", "temp", "T", "water temperature")
_SEPARATORS = re.compile(r"[\s_.-]+")

_ALSO_TAKES = {"m3/d": ", m3/h, L/s or MGD", "mol/m3": ' or "mg/L as CaCO3"', "degC": " or degF"}


@dataclass(frozen=True)
class InputColumn:
    """A column of an influent table or survey, with the quantity of the model that it gives."""

    column: Column
    quantity: str  # a setting, or a measurement such as "influent COD"
    unit: str  # as the header or else the plant file states it, or ""
    signal: Signal | None = None


def plain(name: str) -> str:
    """Return the form in which names are compared, without separators: "S_NH" is "snh"."""
    return _SEPARATORS.sub("", name).casefold()


def _folded(name: str) -> str:
    """Return `name` in lower case, keeping the underscores that tell S_S from SS."""
    return re.sub(rf"^{INFLUENT}[\s_.-]+", f"{INFLUENT} ", name.casefold())


def bare_name(header: Header, column: Column) -> str:
    """Return a column's header cells without its unit."""
    parts = (header.split(part)[0] for part in column.name.split(" / "))
    return " ".join(part for part in parts if part and part != column.unit)


class InfluentVocabulary:
    """The names that the columns of one plant's influent tables can have."""

    def __init__(self, layout: Layout, signals: Mapping[str, Signal]) -> None:
        self._layout, self.signals = layout, signals
        model = layout.model
        inflow = {name: f"{INFLUENT} {name}" for name in ("Q", *measurable(model), *model.names)}
        self._inputs = {*inflow.values(), *layout.settings}
        self.names = inflow | {s: s for s in layout.settings if s not in inflow.values()}
        aliases = {
            text: inflow[n] for n, texts in _SPELLINGS.items() if n in inflow for text in texts
        }
        renamed = _ASM3_SPELLINGS if model is ASM3 else {}
        aliases |= {text: inflow[name] for text, name in renamed.items()}
        self._left_out = {plain(name): name for name in _NOT_IN_ASM3 if model is ASM3}
        aliases = inflow | dict.fromkeys(_TEMPERATURES, "temperature") | aliases
        aliases |= {f"{INFLUENT} {name}": quantity for name, quantity in aliases.items()}
        pumps = {s.removesuffix("Q") + "flow": s for s in layout.settings if s.endswith(" Q")}
        self._exact = {name.casefold(): q for name, q in (aliases | self.names).items()}
        # "SS" is the suspended solids here, until `sources` has seen the other columns.
        self._loose = {plain(name): q for name, q in (pumps | self.names | aliases).items()}
        self._other_models = {
            plain(prefix + name): other.name
            for other in (ASM3, ASM1, ASM2D)
            for name in other.names
            for prefix in ("", INFLUENT)
            if plain(name) not in map(plain, (*model.names, *renamed))
        }

    def score(self, header: Header) -> int:
        """Count the columns that look like an influent's."""
        return len(self._claimed(header)) + sum(
            bool(self.source(header, column))
            or plain(bare_name(header, column)) in self._other_models
            for column in header.columns
        )

    def source(self, header: Header, column: Column) -> InputColumn | None:
        """Return what a column gives, by its name alone, or None if that is unknown."""
        name = bare_name(header, column)
        if quantity := self._quantity(name):
            return InputColumn(column, quantity, column.unit)
        # A unit may follow without brackets: "Flow, L/s".
        for gap in re.finditer(r"[ _,]+", name):
            quantity, unit = self._quantity(name[: gap.start()]), name[gap.end() :]
            if quantity and not column.unit and looks_like_unit(unit):
                return InputColumn(column, quantity, unit)
        return None

    def sources(self, table: Table, time: Column) -> list[InputColumn]:
        """Return the columns to use, and note the others."""
        header, claimed = table.header, self._claimed(table.header)
        found, observed = [], []
        times = (time, clock_column(table, time) if has_dates(table, time) else None)
        for column in (c for c in header.columns if c not in times and c.name):
            if (signal := claimed.get(column)) is None:
                if self._note_not_in_asm3(table, column):
                    continue
                self._refuse_other_model(table, column)
                if source := self.source(header, column):
                    found.append(source)
                else:
                    self._note_unknown(table, column)
            elif signal.measures and self._is_input(signal.measures):
                unit = column.unit or signal.unit
                found.append(InputColumn(column, signal.measures, unit, signal))
            else:
                observed.append(quote(column.name))
        if observed:
            table.note(f"Left out {', '.join(observed)}: in [signals], but not driving the model.")
        self._resolve_ss(table, found)
        self._refuse_conflicts(table, found)
        return found

    def _quantity(self, name: str) -> str | None:
        return self._exact.get(_folded(name)) or self._loose.get(plain(name))

    def _is_input(self, quantity: str) -> bool:
        return quantity in self._inputs and all(lp.moves != quantity for lp in self._layout.loops)

    def _claimed(self, header: Header) -> dict[Column, Signal]:
        """Return the columns that [signals] names. These come first: "ammonia" may be a tank's."""
        return {
            column: signal
            for name, signal in self.signals.items()
            for spelling in signal.column or (name,)
            if isinstance(spelling, str)  # a position says nothing of a table from elsewhere
            for column in header.candidates(spelling)
            if signal.measures or not self.source(header, column)
        }

    def _note_not_in_asm3(self, table: Table, column: Column) -> bool:
        """Return whether a column is one of ASM1's that ASM3 does without, and note it if so."""
        name = self._left_out.get(plain(bare_name(table.header, column)).removeprefix(INFLUENT))
        if name is not None:
            is_lost = name == "X_P" and (read_numbers(table, [column])[column].values > 0).any()
            table.note(f"Left out {quote(column.name)}: {_NOT_IN_ASM3[name]}.", warn=bool(is_lost))
        return name is not None

    def _refuse_other_model(self, table: Table, column: Column) -> None:
        name, model = bare_name(table.header, column), self._layout.model
        solids = _folded(name).removeprefix(f"{INFLUENT} ") == "ss"
        if not solids and (other := self._other_models.get(plain(name))):
            raise table.column_error(
                column,
                f"is a component of {other}, but the plant's model is {model.name}. Give its "
                f"components ({', '.join(model.names)}), or measurements "
                f"({', '.join(measurable(model))})",
            )

    def _note_unknown(self, table: Table, column: Column) -> None:
        name, layout = bare_name(table.header, column), self._layout
        known = {plain(known): known for known in self.names}
        first_word = self._quantity(re.split(r"[ _(,]", name)[0])
        close = nearest(plain(name), known, cutoff=0.5) or ""
        likely = first_word.removeprefix(f"{INFLUENT} ") if first_word else known.get(close)
        phosphate = plain(name) in map(plain, ("PO4-P", *_SPELLINGS["PO4-P"]))
        place = name.partition(" ")[0]
        if phosphate:
            table.note(f"Left out {quote(column.name)}: {layout.model.name} has no phosphorus.")
        elif name in layout.outputs and place in layout.places[1:-1]:
            table.note(f"Left out {quote(column.name)}: it is a result, not an input.")
        else:
            # A near miss is probably meant to be used, so the terminal hears of it too.
            near = first_word or nearest(plain(name), known, cutoff=0.65)
            hint = f"; the nearest known name is {quote(likely)}" if likely else ""
            table.note(f"Left out the unknown column {quote(column.name)}{hint}.", warn=bool(near))

    def _resolve_ss(self, table: Table, found: list[InputColumn]) -> None:
        """Take "SS" for S_S, and not the solids, among components written without underscores."""
        model, substrate = self._layout.model, f"{INFLUENT} S_S"
        given = {source.quantity.removeprefix(f"{INFLUENT} ") for source in found}
        if "S_S" not in model.names or "S_S" in given or given.isdisjoint(organic(model)):
            return
        for at, source in enumerate(found):
            name = plain(bare_name(table.header, source.column)).removeprefix(INFLUENT)
            if name == "ss" and source.signal is None:
                table.note(f"Took {quote(source.column.name)} as S_S, as it is among components.")
                found[at] = replace(source, quantity=substrate)
                return

    def _refuse_conflicts(self, table: Table, found: list[InputColumn]) -> None:
        """Refuse a quantity that is given twice, or that a control loop manipulates."""
        first: dict[str, Column] = {}
        loops = {loop.moves: loop.name for loop in self._layout.loops}
        for source in found:
            column, quantity = source.column, source.quantity
            if (other := first.setdefault(quantity, column)) != column:
                earlier = f"{other.label} (column {other.index + 1})"
                raise table.column_error(column, f"gives {quantity}, as {earlier} does; keep one")
            if loop_name := loops.get(quantity):
                fix = f'give "{loop_name} setpoint" instead'
                raise table.column_error(column, f"a loop moves {quantity}; {fix}")


def in_model_unit(table: Table, source: InputColumn, numbers: Numbers, unit: str) -> Floats:
    """Return a column in `unit`, with NaN where it has no reading."""
    column = source.column
    try:
        values = convert_units(table, source.quantity, numbers.values, source.unit, unit)
    except UnitError as error:
        takes = "is a plain number" if unit == "-" else f"takes {unit}{_ALSO_TAKES.get(unit, '')}"
        problem = f"cannot use the unit {quote(source.unit)}; {source.quantity} {takes}"
        raise table.column_error(column, problem) from error
    faulty = _faulty(source, numbers.values, values)
    values[faulty] = np.nan
    for sentence, rows in (
        ("Took {} without a number as empty", numbers.unreadable),
        ("Took {} that [signals] rules out as empty", faulty),
        (BELOW_LIMIT_NOTE, numbers.below),
    ):
        large = bool(rows.any() and rows.mean() >= LARGE_SHARE)
        table.note_rows(sentence, rows, column, "cell", warn=large)
    low, high = TEMPERATURES if source.quantity == "temperature" else (0, np.inf)
    if (out_of_range := (values < low) | (values > high) | np.isinf(values)).any():
        row = int(out_of_range.argmax())
        allowed = "zero or more" if high == np.inf else f"from {low:g} to {high:g} degC"
        raise table.error(
            row,
            column,
            f"{source.quantity} must be {allowed}, not {table.quoted(row, column)}. "
            "If that stands for no reading, list it in table.missing",
        )
    return values


def _faulty(source: InputColumn, written: Floats, values: Floats) -> Mask:
    """Mark what the plant file says that this signal cannot truly read."""
    faulty, signal = np.zeros(len(values), bool), source.signal
    if signal and signal.zero_is_missing:
        faulty |= written == 0
    if signal and signal.range:
        faulty |= (values < signal.plausible[0]) | (values > signal.plausible[1])
    return faulty
