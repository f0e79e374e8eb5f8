"""Drafts a disinfection plant's file, from columns that name a residual or a chlorine dose."""

from clearwell.drafting.columns import Candidate, candidates, is_convertible
from clearwell.drafting.drafter import Drafter, assign_role
from clearwell.drafting.sheets import REPORTED, SAMPLED, SheetGroup
from clearwell.drafting.toml_writer import TomlWriter, one_or_all
from clearwell.drafting.vocabulary import analyte_of, matches
from clearwell.plant.units import conversion
from clearwell.wording import few, quote

# In mg/L. A median above this, without a unit, is more likely in ug/L.
_LIKELY_MOST = {"As": 0.1, "TOC": 50}
_LIKELY_MOST_OTHERWISE = 3


class DisinfectionDrafter(Drafter):
    """Recognises a disinfection plant, and writes its `[lab]` and `[disinfection]` sections.

    It is tried first, since a works that measures its residual measures much else too.
    """

    order = 10
    is_default = True
    kind_remark = "guess"
    further_roles = ("dose", "flow", "temperature", "ph", "alkalinity", "sunlight")
    lab_results = "As, Zn, Fe, Mn, NO2-N, NH3-N and TOC in mg/L or ug/L"

    def detect(self) -> bool:
        self.target = assign_role(self.columns, "residual")
        return any(column.topic in ("residual", "dose") for column in self.columns)

    def ask_for_target(self) -> str:
        found = "No column is recognisably a residual."
        near = [c for c in self.columns if c.topic == "residual" or matches(r"\bcl\b", c.heading)]
        if near:
            why = near[0].left_out or f"usually {near[0].median:g} {near[0].unit}".strip()
            found = f"{quote(near[0].label)} was not taken for the residual: it is {why}."
        return (
            f'{found} Under [signals], give the one to forecast role = "residual" and its unit, '
            'such as unit = "mg/L". For solids or turbidity leaving a tank, set kind = "settling" '
            'and use role = "outlet". For anything else, set kind = "signal", remove '
            '[disinfection], and name it in a line under kind: forecast = "NAME".'
        )

    def write_lab(self, toml: TomlWriter, lab: SheetGroup) -> bool:
        columns = [column for column in candidates(lab.sheets) if len(column.values)]
        analytes: dict[str, Candidate] = {}
        # The model wants the water as it is before the dose.
        for column in sorted(columns, key=lambda c: (c.place != "raw", c.place == "treated")):
            if column.addressable and (name := analyte_of(column.heading)):
                analytes.setdefault(name, column)
        if all(_unit_problem(name, column) for name, column in analytes.items()):
            return False
        toml.section("lab")
        times = [sheet.time for sheet in lab.sheets if isinstance(sheet.time, str)]
        if sampled := lab.headings(SAMPLED) or times:
            toml.set("sampled", one_or_all(sampled), "guess")
        if reported := lab.headings(REPORTED):
            toml.set("reported", one_or_all(reported), "guess")
        toml.set("reporting_delay", "7 d", "guess: until a result is known, where no column says")
        lab.write(toml)
        toml.section("lab.analytes")
        for name, column in analytes.items():
            _write_analyte(toml, name, column)
        if unused := [column.label for column in columns if column not in analytes.values()]:
            toml.comment(f"Not used: {few(unused)}.")
        return True

    def write_section(self, toml: TomlWriter, has_lab: bool) -> None:
        residual = self.target.heading if self.target else ""
        toml.section("disinfection")
        if has_lab and matches(r"\bpaa\b|peracetic|dioxide|\bclo 2|二酸化", residual):
            toml.set("kinetics", "decay", "guess: the disinfectant is not chlorine")
        if matches(r"\btotal\b|\btrc\b|[全総]残", residual):
            toml.set("measures", "total", "guess")
        toml.comment("From the dosing point to the analyser. Until you say, it takes the horizon.")
        if any(column.role == "flow" for column in self.columns):
            toml.offer("volume", "5000 m3")
        else:
            toml.offer("residence_time", "2 h")
        toml.comment(
            "For CT and clearwell compliance. Until you say, the tank counts as unbaffled."
        )
        toml.offer("baffling_factor", 0.3)


def _write_analyte(toml: TomlWriter, name: str, column: Candidate) -> None:
    unit = column.unit or "mg/L"
    entry = {"column": column.column, "unit": unit}
    if problem := _unit_problem(name, column):
        toml.comment(f"Left out: {problem}")
        toml.offer(name, entry)
        return
    remark = "guess" if column.unit else "guess; unit assumed"
    if name.endswith("-N"):
        remark += "; as N"
    if any(part.undetected for part in column.parts):
        lowest = min(column.values[column.values > 0], default=0)
        entry["detection_limit"] = f"{conversion(unit, 'mg/L')(lowest):g} mg/L"
        remark += "; the lowest result stands in for the detection limit"
    toml.set(name, entry, remark)


def _unit_problem(name: str, column: Candidate) -> str:
    """Return why an analyte's unit cannot be trusted, or ""."""
    if not is_convertible(column.unit, "mg/L") or matches(r"\bas n[ho] \d", column.heading):
        return "it must be in mg/L or ug/L, with nitrogen as N."
    if not column.unit and column.median > _LIKELY_MOST.get(name, _LIKELY_MOST_OTHERWISE):
        return "it states no unit, and is high for mg/L."
    return ""


DRAFTER = DisinfectionDrafter
