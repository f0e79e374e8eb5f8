"""What the places and quantities in a survey are called."""

import re
from collections.abc import Iterator

from clearwell.models.sludge.layout import EFFLUENT, INFLUENT, UNDERFLOW, WASTE, Layout
from clearwell.plant.units import looks_like_unit
from clearwell.plant.wiring import drivable
from clearwell.replay.tables.header import Column, Header
from clearwell.replay.tables.influent_columns import Vocabulary, bare_name, plain

# Beside those that an influent table takes.
_QUANTITIES = {
    "SCOD": ("CODs", "CODf", "FCOD", "soluble COD", "filtered COD", "dissolved COD"),
    "TSS": ("MLSS", "solids"),
    "BOD5": ("BOD",),
    "TN": ("total N", "total nitrogen"),
    "TP": ("total P", "total phosphorus"),
}
_PLACES = {
    INFLUENT: ("inlet", "inflow", "feed", "inf", "in"),
    EFFLUENT: ("outlet", "outflow", "final effluent", "eff", "out"),
    UNDERFLOW: ("return", "return sludge", "RAS"),
    WASTE: ("waste sludge", "WAS"),
}
_PLACE_HEADERS = ("place", "tank", "zone", "location", "reactor", "point", "samplingpoint")


class Names:
    """One plant's places and quantities, by their ordinary spellings."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.drivable = layout, drivable(layout)
        self.influent = Vocabulary(layout, {})
        own = (*layout.places, *(s.name for s in layout.streams if s.name != "return"))
        self._places = {plain(text): place for place, texts in _PLACES.items() for text in texts}
        self._places |= {plain(place): place for place in own}
        self._measures = {component: m for m, component in layout.model.known_as.items()}
        self._measurable = {*layout.quantity_units} - {*layout.model.names, "N2"}
        self._quantities = {plain(name): name for name in (*self._measurable, "kla")}
        self._quantities |= {plain(text): q for q, texts in _QUANTITIES.items() for text in texts}

    def place(self, text: str, numbered: bool = False) -> str | None:
        """With `numbered`, "3" is the third tank. "Tank 3" is, unless a tank has that name."""
        name, tanks = plain(text), self.layout.tanks
        number = re.fullmatch(rf"(?:tank|zone|reactor){'?' * numbered}(\d{{1,3}})", name)
        if name not in self._places and number and 1 <= int(number[1]) <= len(tanks):
            return tanks[int(number[1]) - 1]
        return self._places.get(name)

    def heads_places(self, header: Header, column: Column) -> bool:
        return plain(bare_name(header, column)) in _PLACE_HEADERS

    def quantity(self, header: Header, column: Column) -> tuple[str, str] | None:
        """Return the quantity and unit of a column such as "MLSS [g/L]"."""
        return self._quantity(header, bare_name(header, column), column.unit)

    def located(self, header: Header, column: Column) -> tuple[str, str] | None:
        """Return the full name and unit of a column such as "tank3 S_NH4 [g N/m3]"."""
        name = bare_name(header, column)
        for first, rest in _splits(name):
            if (place := self.place(first)) and (
                found := self._quantity(header, rest, column.unit)
            ):
                return self.full(place, found[0]), found[1]
        return (name, column.unit) if name in self.layout.outputs else None

    def full(self, place: str, quantity: str) -> str:
        if quantity == "temperature":
            return quantity
        return "return Q" if (place, quantity) == (UNDERFLOW, "Q") else f"{place} {quantity}"

    def observable(self, name: str) -> bool:
        """Whether a plant can measure `name`, and the model predicts it."""
        place, _, quantity = name.partition(" ")
        return place in self.layout.places[1:] and quantity in self._measurable

    def _quantity(self, header: Header, name: str, unit: str) -> tuple[str, str] | None:
        found = self._quantities.get(plain(name))
        if not found and (source := self.influent.source(header, Column(0, name, unit))):
            found, unit = source.quantity.removeprefix(f"{INFLUENT} "), source.unit
        for first, rest in _splits(name):
            if not (found or unit) and plain(first) in self._quantities and looks_like_unit(rest):
                found, unit = self._quantities[plain(first)], rest
        return (self._measures.get(found, found), unit) if found else None


def _splits(name: str) -> Iterator[tuple[str, str]]:
    return ((name[: gap.start()], name[gap.end() :]) for gap in re.finditer(r"[ _.,:]+", name))
