"""One plant's records, put through every part of the assessment."""

from collections.abc import Iterable
from dataclasses import replace

from clearwell.plant.units import conversion
from clearwell.processes.disinfection.compliance.analysers import AnalyserRecord
from clearwell.processes.disinfection.compliance.by_products import NetworkRecord
from clearwell.processes.disinfection.compliance.daily import DailyAssessment
from clearwell.processes.disinfection.compliance.readings import altered, validate
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.sections import Compliance
from clearwell.replay.checking import lab_queries
from clearwell.tables.records import LabResult, Records


class Study:
    """What a plant's records show under its rule, or under the US rule if its file names none."""

    def __init__(self, plant: DisinfectionPlant, records: Records) -> None:
        self.is_rule_stated = plant.compliance is not None
        self.rules = plant.compliance or Compliance()
        self.plant = plant = altered(plant, compliance=self.rules)
        self.readings = validate(plant, records)
        queried = lab_queries(plant, records)
        left_out = (f"A lab result is left out: {why}." for why in queried.values())
        self.warnings = [*records.warnings, *left_out]  # about the records themselves
        lab = _last_reports(plant, (result for result in records.lab if result not in queried))
        start, end = self.readings.span
        grabs = [r for r in lab if r.analyte in plant.grab_samples and start <= r.sampled < end]
        floors = {plant.series.last.residual.signal: plant.entry_floor or 0.0}
        self.analysers = {
            name: AnalyserRecord(self.readings, analyser, floors.get(name, 0.0), grabs)
            for analyser in (segment.residual for segment in plant.series.segments)
            if (name := analyser.signal)
        }
        self.entry = self.analysers[plant.series.last.residual.signal]
        assessment = DailyAssessment(self.readings, self.entry, self.rules)
        self.days, self.hours = list(assessment.days.values()), assessment.hours
        has_network = plant.by_products or plant.network
        self.network = NetworkRecord(self.readings, self.hours, lab) if has_network else None

    def local(self, time: int | None) -> str | None:
        """Return a time in ISO 8601, in the plant's zone."""
        return None if time is None else self.plant.clock.local(time).isoformat()


def _last_reports(plant: DisinfectionPlant, results: Iterable[LabResult]) -> list[LabResult]:
    """Return the last report of each sample, in mg/L and in order of sampling."""
    analytes = plant.lab.analytes if plant.lab else {}
    newest = {(r.sampled, r.analyte): r for r in sorted(results, key=lambda r: r.reported)}
    return [
        replace(result, value=conversion(analytes[result.analyte].unit, "mg/L")(result.value))
        for _, result in sorted(newest.items())
    ]
