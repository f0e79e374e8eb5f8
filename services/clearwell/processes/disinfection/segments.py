"""The disinfection segments in series, and the credit that a regulator gives them.

A segment earns its outlet residual times t10, the time in which the first tenth of the water
passes. See US EPA (2020), "Disinfection Profiling and Benchmarking Technical Guidance Manual".
`values` always has the plant's signals along its last axis, in a frame's units, and NaN for any
without a good reading.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import inf, isnan, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.models.chlorine.inactivation import TABLE_LOGS, TABLES, Organism, required_ct
from clearwell.plant.fields import KeyedError
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role, Signal, limit_in
from clearwell.plant.units import Conversion, UnitError, conversion
from clearwell.processes.disinfection.sections import (
    WHO_PH,
    WHO_RESIDUAL,
    Compliance,
    Disinfection,
    Measure,
    Segment,
)
from clearwell.wording import did_you_mean, listed, listed_few, rounded_down, stated

UNBAFFLED = 0.1  # t10 over the mean residence time, where nothing better is stated
ORGANISMS: dict[Measure, Organism] = {"giardia_log": "giardia", "virus_log": "virus"}

_LEVEL_TOLERANCE = 0.1  # of the span; a level further beyond full or empty is a fault
_WORDING: dict[Measure, str] = {
    "giardia_log": "{} log of Giardia",
    "virus_log": "{} log of viruses",
    "ct": "a CT of {} mg min/L",
    "contact_time": f"{{}} min at {WHO_RESIDUAL} mg/L below pH {WHO_PH:g}",
}
_UNITS = {Role.RESIDUAL: "mg/L", Role.FLOW: "m3/h", Role.TEMPERATURE: "degC", Role.PH: ""}


def in_words(measure: Measure, amount: float) -> str:
    """Return an amount as text, such as "0.5 log of Giardia". It is never rounded up."""
    return _WORDING[measure].format(stated(rounded_down(amount)))


class Input(NamedTuple):
    """Where one quantity comes from: a signal, a stated constant, or nowhere."""

    signal: str = ""
    column: int = 0
    to_unit: Conversion = Conversion()
    possible: tuple[float, float] = (-inf, inf)
    constant: float = nan

    @property
    def is_given(self) -> bool:
        """Whether the plant file gives a signal or a constant."""
        return bool(self.signal) or not isnan(self.constant)

    def read(self, values: Floats) -> Floats:
        """Return the quantity, or NaN where it has no reading or an impossible one."""
        if not self.signal:
            return np.full(values.shape[:-1], self.constant)
        found = values[..., self.column] * self.to_unit.scale + self.to_unit.offset
        return np.where((self.possible[0] <= found) & (found <= self.possible[1]), found, nan)


def find_input(
    plant: Plant, key: str, source: str | float | None, unit: str, possible: tuple[float, float]
) -> Input:
    """Return the input for a signal's name or a constant. Raise KeyedError for a wrong name."""
    if not isinstance(source, str):
        return Input(constant=nan if source is None else source)
    if source not in plant.signals:
        fix = did_you_mean(source, plant.signals, f"[signals] has {listed_few([*plant.signals])}")
        raise KeyedError(key, f"unknown signal; {fix}")
    try:
        to_unit = conversion(plant.signals[source].internal_unit, unit) if unit else Conversion()
    except UnitError:
        raise KeyedError(key, f'signals.{source} needs a unit such as "{unit}"') from None
    return Input(source, plant.signal_index(source), to_unit, possible)


def _role_input(plant: Plant, key: str, source: str | float | None, role: Role) -> Input:
    """Return the input for a quantity that is by default the signal with `role`."""
    source = plant.named(role) if source is None else source
    possible = Signal(role=role, unit=_UNITS[role]).plausible
    if isinstance(source, str) and (signal := plant.signals.get(source)):
        if signal.role not in (role, Role.OTHER):
            raise KeyedError(key, f'{source} has role = "{signal.role}"')
        possible = (-inf, inf) if signal.role is role else possible  # the gateway has checked it
    return find_input(plant, key, source, _UNITS[role], possible)


class Level:
    """The share of a basin's volume that its level shows. Its walls are taken to be vertical."""

    def __init__(self, plant: Plant, key: str, section: Disinfection | Segment) -> None:
        self.input = find_input(plant, f"{key}.level", section.level, "", (-inf, inf))
        self._unit = plant.signals[section.level].internal_unit if section.level else ""
        self._empty, self._span = 0.0, 1.0
        if section.level is None:
            self.input = Input(constant=1.0)
            return
        if section.full_level is None and self._unit != "%":
            raise KeyedError(f"{key}.full_level", "is missing; give the level at the whole volume")
        self._empty = self._stated(f"{key}.empty_level", section.empty_level)
        full = 100.0 if section.full_level is None else section.full_level
        self._span = self._stated(f"{key}.full_level", full) - self._empty
        if self._span <= 0:
            raise KeyedError(f"{key}.full_level", "must be above empty_level")
        lowest = self._empty - _LEVEL_TOLERANCE * self._span
        highest = self._empty + (1 + _LEVEL_TOLERANCE) * self._span
        self.input = self.input._replace(possible=(lowest, highest))

    def fill(self, values: Floats) -> Floats:
        """Return the share of the volume that holds water, from 0 to 1."""
        return np.asarray(np.clip((self.input.read(values) - self._empty) / self._span, 0, 1))

    def fill_at(self, key: str, level: float | str | None) -> float:
        """Return the share at a level that the plant file states under `key`, or 1 for none."""
        if level is not None and not self.input.signal:
            raise KeyedError(key, "a test's level needs the basin's level signal")
        return 1.0 if level is None else (self._stated(key, level) - self._empty) / self._span

    def _stated(self, key: str, level: float | str) -> float:
        try:
            return float(str(limit_in(self._unit, level)))
        except ValueError as error:
            raise KeyedError(key, str(error)) from error


class Contact(NamedTuple):
    """What the water met in one segment: mg/L, minutes, pH and degrees C. The fields broadcast."""

    residual: Floats
    t10: Floats
    ph: Floats
    temperature: Floats


class ContactSegment:
    """One segment: its inputs, its t10, and what it earns. Its file's `key` is named in errors."""

    def __init__(
        self,
        plant: Plant,
        key: str,
        section: Segment,
        rules: Compliance,
        upstream: Sequence["ContactSegment"],
        target_is_total: bool,
    ) -> None:
        self.name, self.section, self.method = key.rpartition(".")[2], section, rules.ct_method
        self.residual = _role_input(plant, f"{key}.residual", section.residual, Role.RESIDUAL)
        logged = _role_input(plant, f"{key}.flow", section.flow, Role.FLOW)
        self.flow = logged._replace(to_unit=Conversion(logged.to_unit.scale * rules.peak_factor))
        self.ph = _role_input(plant, f"{key}.ph", section.ph, Role.PH)
        self.temperature = _role_input(
            plant, f"{key}.temperature", section.temperature, Role.TEMPERATURE
        )
        flow_unit = plant.signals[self.flow.signal].unit.lower() if self.flow.signal else ""
        self._volume_unit = "gal" if flow_unit in ("gpm", "mgd") or "gal" in flow_unit else "m3"
        self.level = Level(plant, key, section)
        if section.volume and not self.flow.signal:
            raise KeyedError(f"{key}.volume", 'needs a signal with role = "flow"')
        if not section.volume and (section.tracer or section.level):
            raise KeyedError(f"{key}.{'tracer' if section.tracer else 'level'}", "needs a volume")
        self.tests = sorted(self._tracer_factors(f"{key}.tracer"))  # flows, with their factors
        before = [segment.section.disinfectant for segment in upstream]
        # Segments with the same number have had the same dose.
        is_dosed = section.dosed or before[-1:] != [section.disinfectant]
        self.dosing_point: int = (upstream[-1].dosing_point if upstream else 0) + is_dosed
        # The measures to which the rules let it add nothing.
        self.barred: set[Measure] = set()
        if section.disinfectant != "free chlorine":
            self.barred.add("contact_time")
        if before and before[0] != section.disinfectant:
            self.barred.add("ct")  # the CTs of different disinfectants do not add up
        is_chlorine_first = section.chlorine_first or "free chlorine" in before
        if section.disinfectant == "chloramine" and not is_chlorine_first:
            self.barred.add("virus_log")
        self.is_at_target = self.residual.signal == plant.target  # the forecast's analyser
        is_free = section.disinfectant == "free chlorine"
        self.reads_total = is_free and self.is_at_target and target_is_total

    @property
    def inputs(self) -> tuple[Input, ...]:
        """All that it reads."""
        return self.residual, self.flow, self.level.input, self.ph, self.temperature

    @property
    def has_hydraulics(self) -> bool:
        """Whether the plant file gives it a volume or a residence time."""
        return bool(self.section.volume or self.section.residence_time)

    def baffling_factor(self, flow: Floats) -> Floats:
        """Return t10 over the mean residence time. Beyond the flows tested it is their lowest."""
        if not self.tests:
            return np.full(np.shape(flow), self.section.baffling_factor or UNBAFFLED)
        flows, factors = zip(*self.tests, strict=True)
        return np.asarray(np.interp(flow, flows, factors, min(factors), min(factors)))

    def residence_minutes(self, values: Floats) -> Floats:
        """Return the volume over the flow, or the stated time. It is NaN without a flow."""
        volume, time = self.section.volume, self.section.residence_time
        if not volume:
            return np.full(values.shape[:-1], time.total_seconds() / 60 if time else nan)
        flow = self.flow.read(values)
        return 60 * volume * self.level.fill(values) / np.where(flow > 0, flow, nan)

    def contact(self, values: Floats) -> Contact:
        """Return the segment's conditions."""
        t10 = self.residence_minutes(values) * self.baffling_factor(self.flow.read(values))
        residual = self.residual.read(values) + (nan if self.reads_total else 0.0)
        return Contact(residual, t10, self.ph.read(values), self.temperature.read(values))

    def required_ct(self, organism: Organism, contact: Contact) -> Floats:
        """Return the table's CT for 3 log of Giardia or 4 log of viruses, in mg min/L."""
        conditions = contact.residual, contact.ph, contact.temperature
        return required_ct(self.section.disinfectant, organism, self.method, *conditions)

    def credit(self, measure: Measure, contact: Contact) -> Floats:
        """Return what the segment adds to a measure, or NaN where it can be given no credit."""
        ct = np.asarray(contact.residual * contact.t10)
        if measure in self.barred:
            return np.zeros(ct.shape)
        if measure in ORGANISMS:
            organism = ORGANISMS[measure]
            return TABLE_LOGS[organism] * ct / self.required_ct(organism, contact)
        if measure == "ct":
            return ct
        counts = (np.round(contact.residual, 6) >= WHO_RESIDUAL) & (contact.ph < WHO_PH)
        return np.where(np.isnan(ct + contact.ph), nan, contact.t10 * counts)

    def lacks(self, measure: Measure) -> str:
        """Return what the plant file lacks for the segment ever to earn a measure, or ""."""
        if self.reads_total:
            return "the analyser measures total chlorine, and free chlorine is unknown"
        if not self.has_hydraulics:
            return "the plant file gives no volume or residence_time"
        for name, needed in self._conditions(measure).items():
            if not needed.is_given:
                return f"the plant file gives no {name}"
        return ""

    def why_no_credit(self, measure: Measure, values: Floats) -> str:
        """Return why one row of values earns nothing towards a measure."""
        if lack := self.lacks(measure):
            return lack
        hydraulic = [self.flow, self.level.input] if self.section.volume else []
        needed = [self.residual, *hydraulic, *self._conditions(measure).values()]
        if unread := [source.signal for source in needed if np.isnan(source.read(values))]:
            return f"{listed(unread)} had no good reading"
        residual, t10, ph, _ = map(float, self.contact(values))
        if isnan(t10):
            return f"{self.flow.signal} showed no flow"
        table = TABLES[self.section.disinfectant, ORGANISMS[measure]]
        if residual > table.highest_residual:
            return f"{residual:.2f} mg/L is above the table's {table.highest_residual:g} mg/L"
        return f"pH {ph:.2f} is outside the table"

    def assumptions(self) -> Iterator[str]:
        """Yield what its credit rests on, in words."""
        section, level = self.section, self.level.input.signal
        if not self.has_hydraulics:
            return
        of = "the stated residence_time, which must hold at the peak flow"
        if section.volume:
            volume = conversion("m3", self._volume_unit)(section.volume)
            of = f"{stated(volume)} {self._volume_unit} over {self.flow.signal}"
            of += f", scaled by {level}" if level else ", with the basin taken as always that full"
        if self.tests:
            factors = listed([f"{factor:.2f} at {stated(q)} m3/h" for q, factor in self.tests])
            yield f"t10 is the tracer's share ({factors}) of {of}"
        elif section.baffling_factor:
            yield f"t10 is the stated {stated(section.baffling_factor)} of {of}"
        else:
            yield (
                f"no baffling_factor or tracer is stated, so t10 is that of an unbaffled tank: "
                f"{UNBAFFLED} of {of}"
            )
        for name, source in (("pH", self.ph), ("temperature in C", self.temperature)):
            if source.is_given and not source.signal:
                yield f"the {name} is not measured, and is taken as {stated(source.constant)}"
        if "virus_log" in self.barred:
            yield "chloramine gets no credit for viruses, since chlorine_first is not set"

    def _conditions(self, measure: Measure) -> dict[str, Input]:
        """Return those of the pH and the temperature on which a measure depends."""
        if measure not in ORGANISMS:
            return {"pH": self.ph} if measure == "contact_time" else {}
        has_ph = TABLES[self.section.disinfectant, ORGANISMS[measure]].ph is not None
        return ({"pH": self.ph} if has_ph else {}) | {"temperature": self.temperature}

    def _tracer_factors(self, key: str) -> Iterator[tuple[float, float]]:
        for test in self.section.tracer:
            whole = self.section.volume or 0.0
            volume = test.volume or whole * self.level.fill_at(key, test.level)
            passed = test.flow * test.t10.total_seconds() / 3600
            if passed > volume:
                raise KeyedError(
                    key,
                    f"{stated(passed)} m3 pass in that t10, and the basin held {stated(volume)} "
                    "m3; check the flow, the volume and their units",
                )
            yield test.flow, passed / volume


class Total(NamedTuple):
    """The segments' credits added up. It is a lower bound where it is not complete."""

    amount: Floats  # NaN if no segment has any
    complete: NDArray[np.bool_]


def add_up(credits: Sequence[Floats]) -> Total:
    """Return the sum of the segments' credits, in which NaN counts for nothing."""
    stacked = np.array(np.broadcast_arrays(*credits))
    unknown, amount = np.isnan(stacked), np.nansum(stacked, axis=0)
    return Total(np.where(unknown.any(axis=0) & (amount == 0), nan, amount), ~unknown.any(axis=0))


class SegmentSeries:
    """A plant's segments in the water's order. By default `[disinfection]` is the only one."""

    def __init__(
        self, plant: Plant, whole: Disinfection, parts: Mapping[str, Segment], rules: Compliance
    ) -> None:
        shared = Segment.model_fields.keys() & Disinfection.model_fields.keys()
        sections = {f"segments.{name}": section for name, section in parts.items()} or {
            "disinfection": Segment.model_construct(**{key: getattr(whole, key) for key in shared})
        }
        self.segments: list[ContactSegment] = []
        is_total = whole.measures == "total"
        for key, part in sections.items():
            self.segments.append(ContactSegment(plant, key, part, rules, self.segments, is_total))
        self._check_analysers()
        self.last = self.segments[-1]  # whose outlet is the entry to the network
        self.at_target = [segment for segment in self.segments if segment.is_at_target]
        # The measures that are worked out: the logs always, and any other that the rule requires.
        self.measures: list[Measure] = list(dict.fromkeys([*ORGANISMS, *rules.required]))

    def _check_analysers(self) -> None:
        """Raise KeyedError if a segment names an analyser that cannot be at or after its outlet."""
        seen: dict[str, ContactSegment] = {}  # the last segment so far, by its analyser
        for before, segment in zip([None, *self.segments], self.segments, strict=False):
            name, key = segment.residual.signal, f"segments.{segment.name}.residual"
            if (earlier := seen.get(name)) and earlier is not before:
                raise KeyedError(key, f"{name} is upstream, at {earlier.name}; name its own")
            if earlier and earlier.dosing_point != segment.dosing_point:
                raise KeyedError(
                    key, f"{name} cannot also measure {earlier.name}, which has had another dose"
                )
            seen[name] = segment

    def contacts(self, values: Floats) -> list[Contact]:
        """Return each segment's conditions."""
        return [segment.contact(values) for segment in self.segments]

    def total(self, measure: Measure, contacts: Sequence[Contact]) -> Total:
        """Return what the segments earn together under these conditions."""
        pairs = zip(self.segments, contacts, strict=True)
        return add_up([segment.credit(measure, contact) for segment, contact in pairs])

    def times_to_target(self, values: Floats) -> tuple[Floats, Floats]:
        """Return t10 and the mean residence time up to the forecast's analyser, in minutes."""
        none = np.zeros(values.shape[:-1])
        t10 = sum((segment.contact(values).t10 for segment in self.at_target), none)
        return t10, sum((segment.residence_minutes(values) for segment in self.at_target), none)

    def is_delivering(self, values: Floats) -> NDArray[np.bool_]:
        """Return whether water may be leaving the last segment."""
        return ~(self.last.flow.read(values) <= 0)

    def why_incomplete(self, measure: Measure, values: Floats) -> str:
        """Return why segments get no credit for one row of values, or "" if all do."""
        return "; ".join(
            self.about(segment, segment.why_no_credit(measure, values))
            for segment in self.segments
            if np.isnan(segment.credit(measure, segment.contact(values)))
        )

    def assumptions(self) -> list[str]:
        """Return what the credits rest on, as sentences."""
        texts = [self.about(s, text) for s in self.segments for text in s.assumptions()]
        if len(self.segments) > 1:
            pairs = [f"{s.residual.signal} for {s.name}" for s in self.segments]
            texts.insert(0, f"the analyser at or after each outlet is {listed(pairs)}")
        return [
            f"{text if text.startswith('t10') else text[0].upper() + text[1:]}." for text in texts
        ]

    def about(self, segment: ContactSegment, text: str) -> str:
        """Return text that names its segment, if there are several."""
        return f"in {segment.name}, {text}" if len(self.segments) > 1 else text
